"""Scoring a file with a run's model, or with a saved one."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import streamlit as st

from mixcore import InputError
from mixcore.results.dataset import File
from mixcore.results.export import to_csv
from mixcore.results.run import Run
from mixcore.results.scoring import read_for, scored_rows
from pages.runtime.state import workspace
from pages.ui.text import literal
from pages.ui.widgets import download, remembered, show_rows, show_warnings

_PREVIEW_ROWS = 200


def show_scoring(run: Run) -> None:
    if uploaded := st.file_uploader("A table with the same columns. The model is not refitted.", key="new rows"):
        file = File(uploaded.name, uploaded.getvalue(), uploaded.file_id)
        _show_scored(run.model, file, run.class_names if run.names else None)


def show_saved_model() -> None:
    space = workspace()
    if space.saved_model is None:
        return
    name, model = space.saved_model
    with st.container(border=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**Score with {literal(name)}:** {model.n_components_} classes", width="stretch")
            st.button("Close", icon=":material/close:", on_click=setattr, args=(space, "saved_model", None))
        if space.dataset.file.is_example:
            st.caption("Now upload the table to score. It is read as the model's own table was.")
        else:
            _show_scored(model, space.dataset.file, None)


def _show_scored(model: Any, file: File, names: Sequence[str] | None) -> None:
    def score() -> tuple[pd.DataFrame, list[str]]:
        reading = read_for(model, file.content, {"keep_empty_rows": True})
        rows, notes = scored_rows(model, reading, names)
        return rows, [*(doubt.text for doubt in reading.findings.doubts), *notes]

    try:
        rows, notes = remembered("scored", (model, file.token, names), score)
    except InputError as error:
        st.error(f"**{literal(file.name)}** could not be scored. {literal(error)}", icon=":material/error:")
        return
    show_warnings(notes)
    st.markdown(f"**{len(rows):,} rows are scored.** Their classes are in the last columns.")
    download("Download scored rows", lambda: to_csv(rows), "scored rows.csv", type="primary")
    show_rows(rows.head(_PREVIEW_ROWS).rename(index=lambda position: position + 1))
