"""The Clusters page's downloads."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from mixcore.handover.export import readable_parameters, to_csv
from mixcore.handover.report import SECTIONS, html_report
from mixcore.handover.snippet import snippet
from mixcore.handover.workbook import classified_rows, named_model, workbook
from mixcore.handover.xlsx import workbook_obstacle
from mixcore.results.result import Result
from mixcore.storage.files import model_bytes
from pages.panels.scoring import score_button
from pages.ui.bound import bound
from pages.ui.text import literal
from pages.ui.widgets import download, remembered, save_project_button


def rows_button(result: Result, **options: Any) -> None:
    about = "Every original row and column, with its class, the probability of each class, and its coordinates."
    name = f"{result.dataset.file_stem} classes.csv"
    download(
        "Download rows",
        lambda: to_csv(classified_rows(result)),
        name,
        help=about,
        **options,
    )


def _edit_report(result: Result) -> None:
    notes, key = result.notes, str(result.number)

    def keep_sections(names: list[str]) -> None:
        notes.omitted = tuple(name for name in SECTIONS if name not in names)

    left, right = st.columns(2)
    with left:
        hint = {"placeholder": f"The classes in {result.dataset.title}", "max_chars": 200}
        bound(
            st.text_input,
            "Title of the report",
            notes.report_title,
            partial(setattr, notes, "report_title"),
            None,
            key,
            **hint,
        )
        kept = [name for name in SECTIONS if name not in notes.omitted]
        bound(st.pills, "Its sections", kept, keep_sections, SECTIONS, key, selection_mode="multi")
    label = f"Your reason for K = {result.size}"
    bound(
        right.text_area, label, notes.reason, partial(setattr, notes, "reason"), None, key, max_chars=3000, height=125
    )


def show_downloads(result: Result) -> None:
    _edit_report(result)
    stem = result.dataset.file_stem
    obstacle = remembered("workbook", result, lambda: workbook_obstacle(result.dataset.reading.original))
    sheets = obstacle or "Rows, classes, profile, fit, parameters."

    def parameters() -> bytes:
        return to_csv(readable_parameters(result.model.parameters()))

    offers: dict[str, tuple[Callable[[], bytes], str, str]] = {
        "Report (HTML)": (lambda: html_report(result), "report.html", "One file that opens offline, and prints."),
        "Workbook (xlsx)": (lambda: workbook(result), "classes.xlsx", sheets),
        "Parameters (CSV)": (parameters, "parameters.csv", "A line for each parameter of the model."),
        "Model": (lambda: model_bytes(named_model(result)), "model.mixcore", "Scores new files, here or in Python."),
    }
    *places, last = st.columns([1] * len(offers) + [1.7])
    for place, (label, (content, ending, about)) in zip(places, offers.items(), strict=True):
        with place:
            download(label, content, f"{stem} {ending}", width="stretch", disabled=about == obstacle)
            st.caption(about)
    with last:
        save_project_button(width="stretch")
        title = literal(result.dataset.title)
        st.caption(f"{title} with its kinds, its results and their names. Open it on the Data page.")
    score_button(result)
    st.markdown("**The same result in Python**")
    st.code(snippet(result), "python", height=min(40 + 23 * snippet(result).count("\n"), 420))
    download("The table that it reads", lambda: result.dataset.file.content, result.dataset.file_name)
