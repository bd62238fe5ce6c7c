"""The one way in which a page changes the current table's choices, and the way back."""

import math
import time
from collections.abc import Callable
from typing import Any

import streamlit as st

from mixcore import InputError
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed, undone
from mixcore.results.dataset import Dataset
from pages.runtime.state import workspace
from pages.ui.text import in_page_words, literal

DOUBLE_CLICK_SECONDS = 0.6


def change(title: str, **changes: Any) -> None:
    """One step that can be undone. The arguments are those of `changed`."""
    _try_step(lambda dataset: _changed(dataset, title, changes))
    st.session_state.pop("failure", None)


def _try_step(step: Callable[[Dataset], Dataset]) -> None:
    """A step that the table cannot take is refused, and all else stays."""
    space = workspace()
    st.session_state["n_edits"] = st.session_state.get("n_edits", 0) + 1
    try:
        space.use(step(space.dataset))
    except InputError as error:
        st.session_state["refusal"] = str(error)


def _changed(dataset: Dataset, title: str, changes: dict[str, Any]) -> Dataset:
    """Another sheet is another table, which takes none of this one's choices."""
    sheet = changes.get("options", dataset.options).sheet
    if sheet in (None, dataset.options.sheet, dataset.reading.findings.settings.get("sheet")):
        return changed(dataset, title, **changes)
    return Dataset.of(dataset.file, ReadOptions(sheet=sheet))


def scope(dataset: Dataset) -> str:
    """For the keys of the widgets that show choices. After a refusal, a new widget shows the old choice."""
    return f"{dataset.key} {len(dataset.steps)} {st.session_state.get('n_edits')}"


def _undo() -> None:
    is_double_click = time.monotonic() <= st.session_state.get("undone at", -math.inf) + DOUBLE_CLICK_SECONDS
    if workspace().dataset.steps and not is_double_click:
        _try_step(undone)
        st.session_state["undone at"] = time.monotonic()


def show_last_step(dataset: Dataset) -> None:
    if refusal := st.session_state.pop("refusal", None):
        st.error(f"That change was not made. {literal(in_page_words(refusal))}", icon=":material/error:")
        st.toast(literal(in_page_words(refusal)), icon=":material/error:")  # the control may be far below
    if dataset.steps:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Undo", "undo", icon=":material/undo:", on_click=_undo)
            st.markdown(f":green[:material/check:] Done: {literal(dataset.steps[-1].title)}.", width="content")
