"""The panel beside a map: how the selected rows differ, why one row is in its class, and what to do with them."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import streamlit as st

from mixcore import InputError
from mixcore.explore.contrast import Contrast
from mixcore.explore.selection import Selection, find_rows
from mixcore.io.row_numbers import as_mask
from mixcore.plots.style import class_colour
from mixcore.project.subsets import only_these, wider_rows, without_these
from mixcore.results.dataset import Dataset
from mixcore.results.result import Result
from mixcore.utils.arrays import Ints
from mixcore.utils.text import counted, level_text
from pages.panels.selection_figures import class_mix, contributions_table, differences_table
from pages.runtime.preloading import load_estimators
from pages.runtime.state import workspace
from pages.ui import selecting
from pages.ui.choices import change, show_last_step
from pages.ui.text import literal
from pages.ui.widgets import download, remembered, show_folded, show_table

if TYPE_CHECKING:
    from mixcore.explore.explanation import Explanation

_N_LINES = 6  # before the others are folded away
_MOST_LISTED = 1000
_FEWEST_TO_FIT = 10
_LEFT_OUT = "left out the selected "
_WHY = (
    "What a column adds is how far it moves the log odds, on average over the orders in which the row's cells could be "
    "seen (its Shapley value). Columns that say the same thing share the credit. 2.3 multiplies the odds by ten."
)


def show_finder(result: Result | None) -> None:
    """The ways to select without a mouse."""
    dataset = result.dataset if result else workspace().dataset

    def find() -> None:
        if text := st.session_state["find a row"].strip():
            try:
                selecting.pick_rows(dataset, find_rows(dataset, text))
                st.session_state["find a row"] = ""
            except InputError as error:
                st.toast(literal(error), icon=":material/search_off:")

    st.text_input("Find a row", key="find a row", placeholder="Its ID or number, then Enter", on_change=find)
    if result and result.size > 1:

        def pick() -> None:
            if (label := st.session_state["select a class"]) is not None:
                selecting.pick_class(result, label)
            st.session_state["select a class"] = None

        names = result.class_names
        st.selectbox("Select a class", range(result.size), None, names.__getitem__, "select a class", on_change=pick)


def show_selection(result: Result | None) -> None:
    """Nothing, unless rows are selected. It suits a column of about 390 pixels."""
    dataset = result.dataset if result else workspace().dataset
    selection, contrast = workspace().table.selection, selecting.contrast_of(dataset)
    if selection is None or contrast is None:
        return
    positions = np.flatnonzero(contrast.is_selected)
    with st.container(gap="xsmall", key="selection"):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(_heading(contrast, selection), width="stretch")
            st.button("Clear", "clear selection", type="tertiary", icon=":material/close:", on_click=selecting.clear)
        if len(positions) == 1:
            explanation = _show_reasons(result, int(positions[0]))
            _show_actions(result, contrast, selection)
            _show_cells(dataset, int(positions[0]), explanation)
        else:
            _show_differences(result, contrast)
            _show_actions(result, contrast, selection)
            _show_rows(result, dataset, positions)
            if (others := contrast.leading[_N_LINES:]) and not contrast.is_selected.all():
                show_folded("The other columns", lambda shown: st.html(differences_table(contrast, shown)), others)


def _heading(contrast: Contrast, selection: Selection) -> str:
    dataset, positions = contrast.dataset, np.flatnonzero(contrast.is_selected)
    if len(positions) == 1:
        known_as = "" if dataset.id_column is None else _cell(dataset.table[dataset.id_column].iloc[positions[0]])
        return f"**Row {dataset.row_numbers(positions)[0]:,}** :gray[{literal(known_as)}]".removesuffix(" :gray[]")
    share = "under 1%" if contrast.share < 0.005 else f"{contrast.share:.0%}"
    title = f"{literal(selection.title)}: " if selection.title else ""
    whole = "the table" if dataset.weights is None else "the weight"
    return f"**{title}{counted(len(positions), 'row')}** :gray[{share} of {whole}]"


def _cell(value: object) -> str:
    if pd.isna(value):
        return "missing"
    return f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else level_text(value)


def _show_differences(result: Result | None, contrast: Contrast) -> None:
    if result and result.size > 1:
        st.html(class_mix(result, contrast))
    if contrast.is_selected.all():
        st.caption("Every row is selected, so there is no rest to compare them with.")
    else:
        st.html(differences_table(contrast, contrast.leading[:_N_LINES]))


def _show_reasons(result: Result | None, position: int) -> "Explanation | None":
    if result is None or result.size < 2:
        st.caption("Once there are two classes or more, this says why the row is in its own.")
        return None
    with st.spinner("Weighing the row's cells"):  # it shows only if there are hundreds
        explanation = remembered("explanation", (result, position), partial(result.explain, position))
    pair = explanation.label, explanation.rival
    names = [result.class_names[label] for label in pair]
    own, rival = (_probability(result.probabilities[position, label]) for label in pair)
    place = "An outlier, nearest to" if result.labels[position] < 0 else "In"
    line = f"{place} **{literal(names[0])}** ({own}). Next best: {literal(names[1])} ({rival})."
    if explanation.log_odds < 0:
        line += " It stays where it was before the classes were regrouped."
    st.markdown(line, help=_WHY)
    colours = [class_colour(label, result.colours) for label in pair]
    st.html(contributions_table(_parts(result, explanation, position), explanation.log_odds, names, colours))
    return explanation


def _probability(value: float) -> str:
    if value > 0.995:
        return "over 99%"
    return "under 1%" if value < 0.005 else f"{value:.0%}"


def _parts(result: Result, explanation: "Explanation", position: int) -> list[tuple[str, str, float]]:
    """The largest contributions with their cells, then the others together, and the prior's."""
    contributions, row = explanation.contributions, result.table.iloc[[position]]
    n_named = len(contributions) if len(contributions) <= _N_LINES else _N_LINES - 1
    parts = [
        (result.titles.short(name), _cell(row[name].iloc[0]) if name in row else "", float(value))
        for name, value in contributions.iloc[:n_named].items()
    ]
    if len(others := contributions.iloc[n_named:]):
        parts.append((f"{len(others):,} other columns", "", float(others.sum())))
    return [*parts, ("Class sizes", "at its covariates" if result.dataset.covariates else "", explanation.prior)]


def _show_actions(result: Result | None, contrast: Contrast, selection: Selection) -> None:
    space = workspace()
    n_rows = int(selection.among(space.dataset).sum())
    n_others = len(space.dataset.table) - n_rows

    def leave_out() -> None:
        change(_LEFT_OUT + counted(n_rows, "row"), options=without_these(space.dataset, selection))

    def content() -> bytes:
        from mixcore.handover.export import to_csv  # late, as `preloading` explains
        from mixcore.handover.workbook import selected_rows

        return to_csv(selected_rows(result or contrast.dataset, selection))

    with st.container(horizontal=True, gap="xsmall"):
        if contrast.is_selected.sum() > 1:
            can_fit = n_rows >= _FEWEST_TO_FIT and n_others > 0
            about = None if can_fit else f"Select at least {_FEWEST_TO_FIT} rows, and not all."
            if st.button("Find K within", type="primary", help=about, disabled=not can_fit or space.runner.is_busy):
                _find_k_within(selection, n_rows)
        st.button("Leave out", on_click=leave_out, disabled=not n_rows or n_others < 2)
        download("Download", content, f"{contrast.dataset.file_stem} selection.csv")


def _find_k_within(selection: Selection, n_rows: int) -> None:
    load_estimators()
    from pages.runtime.fits import find_k

    space = workspace()
    before, options = space.dataset, only_these(space.dataset, selection)
    st.session_state[f"result of {before.key} {before.options.only_rows}"] = space.table.selected
    change(f"kept only the selected {counted(n_rows, 'row')}", options=options)
    if space.dataset is not before:
        selecting.clear()
        find_k()
        st.switch_page("pages/find_k.py")


def _show_cells(dataset: Dataset, position: int, explanation: "Explanation | None") -> None:
    row = dataset.table.iloc[[position]]
    cells = pd.DataFrame(
        {"column": [*map(dataset.titles.short, row)], "cell": [_cell(row[name].iloc[0]) for name in row]}
    )
    if explanation:
        cells["adds"] = explanation.contributions.reindex(row.columns).round(2).to_numpy()
    st.dataframe(cells, hide_index=True, height=min(38 + 28 * len(cells), 260), row_height=28, placeholder="")


def _show_rows(result: Result | None, dataset: Dataset, positions: Ints) -> None:
    listed = positions[:_MOST_LISTED]
    rows = dataset.table.iloc[listed].set_axis(pd.Index(dataset.row_numbers(listed), name="row"))
    if result and result.size > 1:
        name = "class" if "class" not in rows else "mixcore class"
        if name not in rows:
            rows.insert(0, name, np.array([*result.class_names, "outlier"])[result.labels[listed]])
    show_table(
        rows, hide_index=False, width="stretch", height=min(38 + 28 * len(rows), 260), row_height=28, placeholder=""
    )
    if len(listed) < len(positions):
        st.caption(f"The first {len(listed):,} are listed. The download has all {len(positions):,}.")


def show_way_back() -> None:
    """One line while the table is only a selection, or just after rows were left out; and any refusal."""
    space = workspace()
    dataset = space.dataset
    has_left_out = bool(dataset.steps) and dataset.steps[-1].title.startswith(_LEFT_OUT)
    if not (has_left_out or dataset.options.only_rows or "refusal" in st.session_state):
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        if dataset.options.only_rows:
            wider = wider_rows(dataset)
            label = "Back to the wider selection" if wider else "Back to all rows"
            st.button(label, icon=":material/arrow_back:", on_click=_go_back, args=(wider,))
            st.markdown(f"Within a selection of **{counted(len(dataset.table), 'row')}**.", width="content")
        if has_left_out or "refusal" in st.session_state:
            show_last_step(dataset)


def _go_back(wider: str) -> None:
    """The earlier result is the current one again, and the rows that were looked into are selected."""
    space = workspace()
    table, within = space.table, space.dataset
    space.runner.abandon_fit()
    change("went back from a selection", options=replace(within.options, only_rows=wider))
    table.selection = Selection(as_mask(within.options.only_rows, len(within.reading.original)))
    fresh = [number for number, result in table.results.items() if not table.is_stale(result)]
    earlier = st.session_state.get(f"result of {within.key} {wider}")
    if fresh:
        space.select(earlier if earlier in fresh else fresh[-1])
