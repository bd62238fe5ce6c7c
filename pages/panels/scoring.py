"""Scoring a file with a result's model, or with a saved one."""

from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from mixcore import InputError
from mixcore.handover.export import to_csv
from mixcore.handover.scoring import read_for, scored_rows
from mixcore.results.dataset import Dataset
from mixcore.results.result import Result
from mixcore.utils.text import counted
from pages.runtime.state import workspace
from pages.ui.text import literal
from pages.ui.widgets import download, remembered, show_rows, show_warnings

_PREVIEW_ROWS = 200


def score_button(result: Result, **options: Any) -> None:
    """A file to score is read on the Data page, as any other is."""
    if st.button("Score a new file", icon=":material/upload:", **options):
        from mixcore.handover.workbook import named_model  # late, as `preloading` explains

        workspace().saved_model = f"{result.label} of {result.dataset.title}", named_model(result)
        st.switch_page("pages/data.py")


def show_saved_model() -> None:
    space = workspace()
    if space.saved_model is None:
        return
    name, model = space.saved_model
    with st.container(border=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**Score with {literal(name)}:** {counted(model.n_components_, 'class')}", width="stretch")
            st.button("Close", icon=":material/close:", on_click=setattr, args=(space, "saved_model", None))
        st.caption("Upload the table to score, or pick one of yours. The model is not refitted.")
        if not space.dataset.file.is_example:
            _show_scored(model, space.dataset)


def _show_scored(model: Any, dataset: Dataset) -> None:
    """Read as the model's own table was, but for the sheet and the choices that the page shows."""
    sheet = {"sheet": dataset.reading.findings.settings["sheet"]} if dataset.reading.findings.sheets else {}
    given = replace(dataset.options, missing=(), drop_rows="", only_rows="").given() | sheet | {"keep_empty_rows": True}

    def score() -> tuple[pd.DataFrame, list[str]]:
        reading = read_for(model, dataset.file.content, given, dataset.options.missing)
        rows, notes = scored_rows(model, reading)
        listed = {doubt.text for doubt in dataset.reading.findings.doubts}
        return rows, [*(doubt.text for doubt in reading.findings.doubts if doubt.text not in listed), *notes]

    try:
        rows, notes = remembered("scored", (model, dataset.key, dataset.options), score)
    except InputError as error:
        st.error(f"**{literal(dataset.title)}** could not be scored. {literal(error)}", icon=":material/error:")
        return
    show_warnings(notes)
    st.markdown(
        f"**Scored: {counted(len(rows), 'row')} of {literal(dataset.title)}.** The classes are in the last columns."
    )
    download("Download scored rows", lambda: to_csv(rows), f"{dataset.file_stem} scored.csv", type="primary")
    show_rows(rows.head(_PREVIEW_ROWS).rename(index=lambda position: position + 1))
