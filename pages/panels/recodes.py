"""The recodes on the Data page: the forms of those that need one, and the list of those that were made."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from mixcore import InputError
from mixcore.parsing.kinds import MAX_INFERRED_LEVELS
from mixcore.parsing.labels import MAX_LABEL_LENGTH
from mixcore.parsing.levels import ordered_codes
from mixcore.project.choices import changed
from mixcore.project.recoding import adding, merging, ordering, removing
from mixcore.recodes import Clock, MergeLevels, Ranks, Reverse, Scale, WithinPerson, propose_scales
from mixcore.recodes.clock import hours_of, rows_by_hour
from mixcore.recodes.proposals import one_scale
from mixcore.results.dataset import Dataset
from mixcore.utils.text import level_text, quoted
from pages.runtime.state import workspace
from pages.ui.choices import change, change_by, scope, some_columns
from pages.ui.text import in_page_words, literal

_OPEN_FORM = "recode form"
Names = Sequence[Hashable]


def begin(action: str, names: Names) -> None:
    """Apply one of ACTIONS to these columns, or open its form."""
    if action in _AT_ONCE:
        make, title = _AT_ONCE[action]
        change_by(title.format(some_columns(names)), lambda dataset: adding(dataset, [make(tuple(names))]))
    else:
        _open(action.removesuffix("…"), partial(_FORMS[action], names=names))


def name_scales(scales: Sequence[Scale]) -> None:
    """Open the form with scales that a doubt proposes."""
    _open("Name the scales", lambda dataset: _edit_scales(dataset, scales, dataset.fitted_columns))


def _open(title: str, form: Callable[[Dataset], None]) -> None:
    st.session_state[_OPEN_FORM] = scope(workspace().dataset), title, form


def _close() -> None:
    st.session_state.pop(_OPEN_FORM, None)


def show_form(dataset: Dataset) -> None:
    """A form closes once the table or any of its choices has changed."""
    opened_on, title, form = st.session_state.get(_OPEN_FORM, (None, "", None))
    if opened_on != scope(dataset):
        return

    @st.dialog(title, width="large" if "scales" in title else "medium", on_dismiss=_close)
    def show() -> None:
        try:
            form(dataset)
        except InputError as error:
            st.error(literal(in_page_words(str(error))), icon=":material/error:")

    show()


def _finish(dataset: Dataset, title: str, changes: dict[str, Any]) -> None:
    changed(dataset, title, **changes)  # a refusal is raised here, while the form is open
    change(title, **changes)
    _close()
    st.rerun()


def show_recodes(dataset: Dataset) -> None:
    if not dataset.recodes:
        return
    with st.container(border=True, gap="small"):
        about = "A saved model applies them to any file that it scores. Downloads keep your own cells."
        st.markdown("**Recodes**", help=about)
        for index, one in enumerate(dataset.learnt_recodes):
            with st.container(horizontal=True, vertical_alignment="center", wrap=False):
                st.markdown(literal(one.describe()), width="stretch")
                arguments = f"removed the recode of {some_columns(one.sources)}", partial(removing, index=index)
                st.button("Remove", f"remove recode {index} {scope(dataset)}", on_click=change_by, args=arguments)


def _rows_by_level(dataset: Dataset, names: Names) -> pd.Series:
    """For the levels of all these columns, as text and in their order."""
    counts: dict[str, int] = {}
    for name in sorted(names, key=lambda name: -dataset.table[name].nunique()):
        codes, levels = ordered_codes(dataset.table[name])
        if len(levels) > MAX_INFERRED_LEVELS:
            raise InputError(f"Column {quoted(name)} has {len(levels):,} levels, too many to edit here.")
        for code, level in enumerate(map(level_text, levels)):
            counts[level] = counts.get(level, 0) + int((codes == code).sum())
    return pd.Series(counts, dtype=int)


def _merge_levels(dataset: Dataset, names: Names) -> None:
    counts, key = _rows_by_level(dataset, names), f"levels {scope(dataset)} {names}"
    st.caption(f"{literal(some_columns(names))}: type a new name beside a level. Levels with one name become one.")
    typed = {}
    with st.container(height=420 if len(counts) > 8 else "content", border=False, gap="xsmall"):
        for level, count in counts.items():
            left, right = st.columns([1, 2], vertical_alignment="center")
            left.markdown(f"{literal(level)} :gray[({count:,})]")
            settings: dict[str, Any] = {"placeholder": "stays as it is", "label_visibility": "collapsed"}
            typed[level] = right.text_input(f"New name for {literal(level)}", key=f"{key} {level}", **settings).strip()
    if st.button("Use these names", type="primary"):
        merges = []
        for name in names:
            own = _rows_by_level(dataset, [name]).index
            if levels := {old: typed[old] for old in own if typed[old] not in ("", old)}:
                merges.append(MergeLevels(name, levels))
        if not merges:
            raise InputError("No level has a new name yet.")
        _finish(dataset, f"recoded the levels of {some_columns(names)}", merging(dataset, merges))


def _order_levels(dataset: Dataset, names: Names) -> None:
    levels = list(_rows_by_level(dataset, names).index)
    key = f"order {scope(dataset)} {names}"
    about = "Levels that you do not pick follow in their present order."
    picked = st.multiselect("Pick the levels from low to high", levels, key=key, help=about)
    order = picked + [level for level in levels if level not in picked]
    st.markdown(f"{literal(some_columns(names))}, from low to high: " + " < ".join(map(literal, order)))
    if st.button("Use this order", type="primary"):
        _finish(dataset, f"ordered {some_columns(names)}", ordering(dataset, names, order))


def _start_clock(dataset: Dataset, names: Names) -> None:
    quietest, *_ = [Clock(name).learnt(dataset.table).start for name in names]  # each is checked
    counts = sum(rows_by_hour(hours_of(dataset.table[name])) for name in names)
    st.bar_chart(pd.DataFrame({"rows": counts}), x_label="hour", height=200)
    start = st.selectbox(
        "The day starts at", range(24), quietest, "{}:00".format, key=f"start {scope(dataset)} {names}"
    )
    st.caption(f"The quietest hour is {quietest}:00. A start there cuts the fewest rows off from their neighbours.")
    if st.button("Start the day then", type="primary"):
        title = f"started the day of {some_columns(names)} at {start}:00"
        _finish(dataset, title, adding(dataset, [Clock(name, start) for name in names]))


def _rank_choices(dataset: Dataset, names: Names) -> None:
    key, about = f"choices {scope(dataset)} {names}", "Remove and add columns to change their order."
    choices = st.multiselect("From the first choice to the last", names, names, dataset.titles.short, key, about)
    ranks = Ranks(tuple(choices))
    st.caption(literal(f"The new columns: {', '.join(ranks.learnt(dataset.table).outputs)}."))
    if st.button("Make the ranks", type="primary"):
        _finish(dataset, f"turned {some_columns(choices)} into ranks", adding(dataset, [ranks]))


def _make_scales(dataset: Dataset, names: Names) -> None:
    if len(names) < 2:
        raise InputError("A scale is made of several columns. Tick its items, or all the items of several scales.")
    scales = propose_scales(dataset.table, names)
    if len(scales) > 1:
        ways = [f"The {len(scales)} scales that the loadings show", "One scale of them all"]
        if st.radio("Make", ways, horizontal=True, key=f"ways {scope(dataset)} {names}") == ways[1]:
            scales = []
    _edit_scales(dataset, scales if len(scales) > 1 else [one_scale(dataset.table, names)], names)


def _edit_scales(dataset: Dataset, proposed: Sequence[Scale], names: Names) -> None:
    titles, scales = dataset.titles, []
    st.caption(
        "A scale is the mean of its items, with those marked ↺ reversed. Its reliability, Cronbach's α, says how well "
        "they agree: 0.7 is commonly asked for."
    )
    lines, details = st.container(gap="xsmall"), st.expander("Change the items")
    for number, scale in enumerate(proposed, 1):
        key = f"scale {scope(dataset)} {scale.items}"
        left, right = details.columns([3, 2])
        items = left.multiselect(f"Items of scale {number}", names, scale.items, titles.short, f"{key} items")
        turned = [name for name in scale.reverse if name in items]
        turned = right.multiselect(f"Reversed in scale {number}", items, turned, titles.short, f"{key} {items}")
        box, listing, reliability = lines.columns([2, 5, 1], vertical_alignment="center")
        settings: dict[str, Any] = {"max_chars": MAX_LABEL_LENGTH, "label_visibility": "collapsed"}
        name = box.text_input(f"Name of scale {number}", key=f"{key} name", placeholder=scale.name, **settings)
        if len(items) < 2:
            listing.caption("Left out: a scale needs two items.")
            continue
        scales.append(Scale(name.strip() or scale.name, tuple(items), tuple(turned)).learnt(dataset.table))
        listing.markdown(literal(", ".join(titles.short(item) + " ↺" * (item in turned) for item in items)))
        reliability.markdown("no α" if pd.isna(scales[-1].alpha) else f"α = {scales[-1].alpha:z.2f}")
    with st.container(horizontal=True):
        is_fitted = st.button("Fit the scales in place of their items", type="primary", disabled=not scales)
        is_describing = st.button("Fit the items, and only describe by the scales", disabled=not scales)
    if is_fitted or is_describing:
        title = f"made the scale{'s' * (len(scales) > 1)} {', '.join(scale.name for scale in scales)}"
        _finish(dataset, title, adding(dataset, [replace(scale, fitted=is_fitted) for scale in scales]))


_FORMS: dict[str, Any] = {
    "Merge or rename levels…": _merge_levels,
    "Order the levels…": _order_levels,
    "Make scales…": _make_scales,
    "Turn choices into ranks…": _rank_choices,
    "Start the clock at another hour…": _start_clock,
}
_AT_ONCE: dict[str, Any] = {
    "Reverse": (Reverse, "reversed {}"),
    "Standardise within each person": (WithinPerson, "standardised {} within each person"),
}
ACTIONS = *_FORMS, *_AT_ONCE
