"""The one way in which a page changes the current table's choices, and the way back."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import streamlit as st

from mixcore import InputError
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed, undone
from mixcore.results.dataset import Dataset
from pages.runtime.state import workspace
from pages.ui.text import in_page_words, literal

_NO_EFFECT = "Nothing changed: that choice affects no row or cell of this table"


def change(title: str, **changes: Any) -> None:
    """One step that can be undone. The arguments are those of `changed`."""
    change_by(title, lambda dataset: changes)


def change_by(title: str, choose: Callable[[Dataset], dict[str, Any]]) -> None:
    """As `change`, with a function of the table that gives the changes, or refuses them with an InputError."""
    _try_step(lambda dataset: _changed(dataset, title, choose(dataset)))
    st.session_state.pop("failure", None)


def some_columns(names: Sequence[Hashable]) -> str:
    """For the title of a step."""
    return ", ".join(map(str, names)) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more columns"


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
    if sheet not in (None, dataset.options.sheet, dataset.reading.findings.settings.get("sheet")):
        return Dataset.of(dataset.file, ReadOptions(sheet=sheet))
    new = changed(dataset, title, **changes)
    if new is not dataset and _has_no_effect(new, dataset):
        return replace(new, steps=(*new.steps[:-1], new.steps[-1]._replace(title=_NO_EFFECT)))
    return new


def _has_no_effect(new: Dataset, old: Dataset) -> bool:
    """Whether the file was only read another way, which gave the same table and settled no doubt."""
    ours, theirs = (
        (data.choices | {"options": data.options.interpret}, data.kinds, [doubt.text for doubt in data.findings.doubts])
        for data in (new, old)
    )
    return ours == theirs and new.has_rows_of(old) and new.table.equals(old.table)


def scope(dataset: Dataset) -> str:
    """For the keys of the widgets that show choices. After a refusal, a new widget shows the old choice."""
    return f"{dataset.key} {len(dataset.steps)} {st.session_state.get('n_edits')}"


def _undo() -> None:
    if workspace().dataset.steps:
        _try_step(undone)


def show_last_step(dataset: Dataset) -> None:
    if refusal := st.session_state.pop("refusal", None):
        st.error(f"That change was not made. {literal(in_page_words(refusal))}", icon=":material/error:")
        st.toast(literal(in_page_words(refusal)), icon=":material/error:")  # the control may be far below
    if dataset.steps:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Undo", "undo", icon=":material/undo:", on_click=_undo)  # undo.js knows it by this key
            title = dataset.steps[-1].title
            mark = ":gray[:material/info:]" if title == _NO_EFFECT else ":green[:material/check:] Done:"
            st.markdown(f"{mark} {literal(title)}.", width="content")
