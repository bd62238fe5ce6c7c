"""The ways to steer Find K: look beyond a column, ask for usable segments, and merge or split classes."""

from collections.abc import Callable, Hashable, Sequence

import streamlit as st

from mixcore import InputError
from mixcore.analysis.groups import repeated_column
from mixcore.base.estimator import MixtureEstimator
from mixcore.data.redundancy.types import MERGED
from mixcore.handover.workbook import named_model
from mixcore.plots.style import shortened
from mixcore.results.result import Result
from mixcore.selection.editing import can_edit, merge_classes, split_class
from mixcore.utils.text import listed, quoted
from pages.panels.columns import choose_adjusters
from pages.runtime.fits import FIND_K, refit, widget_key
from pages.runtime.state import workspace
from pages.ui.choices import change
from pages.ui.settings import Settings
from pages.ui.text import in_page_words, literal
from pages.ui.widgets import remembered

_SHARES = 0.0, 0.01, 0.02, 0.03, 0.05, 0.08, 0.1, 0.15, 0.2, 0.25


def show_steering(settings: Settings, expert_settings: Callable[[], None]) -> None:
    """One menu, whose button names whatever steers the fit."""
    dataset, given = workspace().dataset, FIND_K.estimator().get_params()
    least, most, share = (
        st.session_state.get(widget_key(FIND_K, name), given[name])
        for name in ("min_components", "max_components", "min_share")
    )
    parts = []
    if dataset.adjust_for:
        parts.append(f"beyond {', '.join(map(dataset.titles.short, dataset.adjust_for))}")
    if most != given["max_components"]:
        parts.append(f"{least} to {most} classes")
    elif least > 1:
        parts.append(f"{least} classes or more")
    if share:
        parts.append(f"each at least {share:.0%}")
    title = literal(shortened(f"Steered: {'; '.join(parts)}", 48)) if parts else "Settings"
    with st.popover(title, icon=":material/tune:", key="steering"):
        st.markdown("**Steer it:** look beyond a column, or ask for usable segments")
        _steer(settings, share)
        st.markdown("**For experts**")
        expert_settings()


def _steer(settings: Settings, share: float) -> None:
    choose_adjusters(workspace().dataset, width=512)
    with st.container(horizontal=True):
        settings.number("min_components", 1, 100, width=150)
        settings.number("max_components", 1, 100, width=150)
        st.selectbox(
            FIND_K.option("min_share").label,
            sorted({*_SHARES, share}),
            format_func=lambda share: f"{share:.0%} of the rows" if share else "Any",
            width=180,
            **settings.keyed("min_share"),
        )


def _look_beyond(result: Result, names: Sequence[Hashable], has_levels: bool) -> None:
    dataset = workspace().dataset
    numbers = [name for name in names if has_levels and dataset.own_kind(name) in ("continuous", "count", "ignore")]
    kinds = {**dataset.chosen_kinds, **dict.fromkeys(numbers, "nominal")}
    change(f"looked beyond {', '.join(map(str, names))}", adjust_for=(*dataset.adjust_for, *names), chosen_kinds=kinds)
    refit(result, {})


def _repeated_column(result: Result) -> Hashable | None:
    dataset, shown = result.dataset, result.dataset.shown_positions
    others = [name for name in dataset.guesses if name not in (*dataset.adjust_for, dataset.weight_column)]
    found = dataset.shown, others, result.model.labels_[shown], result.weights[shown]
    return remembered("repeated", result, lambda: repeated_column(*found))


def beyond_notes(result: Result) -> list[str]:
    """Why `offer_beyond` has a button, unless the verdict says so itself."""
    name = _repeated_column(result)
    if name is None or result.verdict.restates or any(quoted(name) in line for line in result.verdict.reasons):
        return []
    return [f"These classes are nearly the column “{result.dataset.titles.short(name)}”, which you know already."]


def offer_beyond(result: Result) -> None:
    """If the classes are a column, fitted or not, a button looks beyond it."""
    dataset, restated, repeated = result.dataset, result.verdict.restates, _repeated_column(result)
    if (name := restated[0] if restated else repeated) is None:
        return
    ties = result.schema.redundancies
    merged = {tie.fitted[0].name: tie.given_names(ties) for tie in ties if tie.treatment == MERGED}
    title = literal(shortened(dataset.titles.short(name) if name in dataset.guesses else name, 24))
    st.button(
        f"Look beyond {title}",
        help="Let every fitted column shift with it, and find the groups that remain.",
        on_click=_look_beyond,
        args=(result, merged.get(name, [name]), name == repeated),
        disabled=workspace().runner.is_busy,
    )


def _edit(result: Result, edit: Callable[..., MixtureEstimator], classes: list[int] | int) -> None:
    try:
        edited = edit(named_model(result), result.table, classes, sample_weight=result.dataset.weights)
        workspace().derive(result, edited)
    except InputError as error:
        st.toast(literal(in_page_words(str(error))), icon=":material/error:", duration="long")


def offer_edits(result: Result) -> None:
    if not can_edit(result.model) or result.is_unfinished:
        return
    labels, named = range(result.size), result.class_names.__getitem__
    with st.popover("Merge or split", icon=":material/call_merge:", key=f"edit {result.number}"):
        st.caption("Either makes a new result, and this one stays.")
        picked = st.multiselect("Classes to merge", labels, format_func=named, key=f"merge {result.number}")
        st.button("Merge them", disabled=len(picked) < 2, on_click=_edit, args=(result, merge_classes, picked))
        label = st.selectbox("Class to split", labels, format_func=named, key=f"split {result.number}")
        st.button("Split it in two", on_click=_edit, args=(result, split_class, label))


def refuse_known(family: str) -> None:
    """Ends the page of a family that cannot condition on columns, while the table has any."""
    dataset = workspace().dataset
    if names := dataset.known.names:
        controls = {"**Look beyond**": dataset.adjust_for, "**Covariates**": dataset.covariates}
        roles = " or ".join(title for title, columns in controls.items() if columns)
        st.info(f"{family} has no {roles}, which you set to {literal(listed(names))}. Find K and Fixed K do.")
        cleared = {"adjust_for": (), "covariates": (), "profile_columns": (*dataset.profile_columns, *names)}
        st.button(
            "Make them profile columns", on_click=lambda: change("made the known columns profile columns", **cleared)
        )
        st.stop()
