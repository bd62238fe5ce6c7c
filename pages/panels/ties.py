"""Columns that others determine: what is done about each, and the way back."""

from collections.abc import Callable, Hashable, Sequence

import streamlit as st

from mixcore.data.redundancy.types import Redundancy
from mixcore.results.dataset import Dataset
from mixcore.utils.text import listed
from pages.runtime.state import workspace
from pages.ui.choices import change
from pages.ui.text import literal
from pages.ui.widgets import bullets

_N_IN_VIEW, _N_WITH_BUTTONS = 3, 25


def show_ties(ties: Sequence[Redundancy], refit: Callable[[], None] | None = None) -> None:
    """A button changes the table's choices, and then calls `refit`."""
    space = workspace()
    as_given, is_busy = space.dataset.as_given, bool(refit) and space.runner.is_busy

    def spare(names: Sequence[Hashable]) -> None:
        change("changed which columns count once", as_given=tuple(dict.fromkeys(names)))
        if refit:
            refit()

    def show_line(text: str, label: str, names: Sequence[Hashable]) -> None:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.markdown(literal(text), width="stretch")
            st.button(label, key=f"tie {hash(text)}", on_click=spare, args=(names,), disabled=is_busy)

    def show_each(some: Sequence[Redundancy]) -> None:
        for tie in some:
            show_line(tie.describe(), "Fit as given", [*as_given, *tie.given_names(ties)])

    if not (ties or as_given):
        return
    with st.container(border=True, gap="small"):
        about = (
            "Columns that repeat each other would pass for groups. Every column stays in the profiles and downloads."
        )
        st.markdown("**Redundant columns, which count once**", help=about)
        show_each(ties[:_N_IN_VIEW])
        if len(ties) > _N_IN_VIEW:
            with st.expander(f"{len(ties) - _N_IN_VIEW:,} more"):
                show_each(ties[_N_IN_VIEW:_N_WITH_BUTTONS])
                if rest := ties[_N_WITH_BUTTONS:]:
                    st.markdown(bullets([tie.describe() for tie in rest]))
                st.button("Fit all as given", on_click=spare, args=(space.dataset.fitted_columns,), disabled=is_busy)
        if as_given:
            show_line(f"Fitted as given, at your wish: {listed(as_given)}.", "Look for redundant columns again", [])


def ask_about_skips(dataset: Dataset) -> None:
    for block in dataset.schema.doubts if dataset.schema else ():
        changes = {"filter_questions": (*dataset.filter_questions, block.sources[0].name)}
        with st.container(horizontal=True, vertical_alignment="center"):
            st.info(literal(block.question()), icon=":material/help:")
            key, title = f"skip {hash(block.question())}", "counted those questions as skipped"
            st.button("They were skipped", key, on_click=change, args=(title,), kwargs=changes)
