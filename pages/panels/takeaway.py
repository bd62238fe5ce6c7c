"""The Clusters page's downloads."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from mixcore.handover.client import summable_columns
from mixcore.handover.export import readable_parameters, to_csv
from mixcore.handover.report import SECTIONS, html_report
from mixcore.handover.snippet import snippet
from mixcore.handover.typing_workbook import typing_workbook
from mixcore.handover.workbook import classified_rows, named_model, workbook
from mixcore.handover.xlsx import workbook_obstacle
from mixcore.results.parameters import listed_parameters, omits_covariances
from mixcore.results.result import Result
from mixcore.storage.files import model_bytes
from mixcore.utils.text import counted
from pages.panels.scoring import score_button
from pages.panels.typing_tool import show_typing_tool
from pages.ui.bound import bound
from pages.ui.text import literal
from pages.ui.widgets import download, remembered, save_project_button, show_folded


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

    hint = {"placeholder": f"The classes in {result.dataset.title}", "max_chars": 200}
    title = partial(setattr, notes, "report_title")
    bound(st.text_input, "Title of the report and the slides", notes.report_title, title, None, key, **hint)
    kept = [name for name in SECTIONS if name not in notes.omitted]
    bound(st.pills, "Their sections", kept, keep_sections, SECTIONS, key, selection_mode="multi", wrap=True)
    label = f"Your reason for K = {result.size}"
    bound(st.text_area, label, notes.reason, partial(setattr, notes, "reason"), None, key, max_chars=3000, height=80)
    if result.size > 1 and (amounts := summable_columns(result)):
        options = {"format_func": result.titles.short, "placeholder": "Such as spend"}
        label = "Slides on each class's share of a total"
        totals = [name for name in notes.totals if name in amounts]
        bound(
            st.multiselect, label, totals, lambda names: setattr(notes, "totals", tuple(names)), amounts, key, **options
        )


def _offer(about: str) -> Any:
    """A line of the list. Returns the place for its button."""
    place, beside = st.columns([2, 3], vertical_alignment="center")
    beside.caption(about)
    return place


def _list_files(result: Result) -> None:
    obstacle = remembered("workbook", result, lambda: workbook_obstacle(result.dataset.reading.original))
    n_questions = result.notes.n_questions
    questions = counted(n_questions, "question") if n_questions else "a few questions"
    offers: dict[str, tuple[Callable[[], bytes], str, str]] = {
        "Report (HTML)": (lambda: html_report(result), "report.html", "One file that opens offline, and prints."),
        "Slides (pptx)": (lambda: _deck(result), "segments.pptx", "For a client, with charts that can be edited."),
        "Workbook (xlsx)": (
            lambda: workbook(result),
            "classes.xlsx",
            obstacle or "Rows, banner table, classes, profile, fit, parameters.",
        ),
        "Typing tool (xlsx)": (
            lambda: typing_workbook(result, result.typing_tool()),
            "typing tool.xlsx",
            f"Classifies new people from {questions}, in a spreadsheet.",
        ),
        "Model": (
            lambda: model_bytes(named_model(result)),
            "model.mixcore",
            "Scores new files, also of just the typing tool's columns.",
        ),
    }
    if result.size == 1:
        del offers["Typing tool (xlsx)"]
    for label, (content, ending, about) in offers.items():
        with _offer(about):
            download(
                label, content, f"{result.dataset.file_stem} {ending}", width="stretch", disabled=about == obstacle
            )
    with _offer(
        f"{literal(result.dataset.title)} with its kinds, its results and their names. Open it on the Data page."
    ):
        save_project_button(width="stretch")
    with _offer("Gives its rows these classes, with no new fit."):
        score_button(result, width="stretch")


def _deck(result: Result) -> bytes:
    from mixcore.handover.deck import deck  # slow to import

    return deck(result)


def show_downloads(result: Result) -> None:
    files, words = st.columns([3, 2], gap="large")
    with files.container(gap="xsmall"):
        _list_files(result)
    with words:
        _edit_report(result)
    if result.size > 1:
        show_folded("Choose the typing tool's questions", show_typing_tool, result)
    with st.expander("The same result in Python"):
        st.code(snippet(result), "python", height=min(40 + 23 * snippet(result).count("\n"), 420))
        with st.container(horizontal=True):
            download("The table that it reads", lambda: result.dataset.file.content, result.dataset.file_name)
            name = f"{result.dataset.file_stem} parameters.csv"
            label = "Parameters, without covariances (CSV)" if omits_covariances(result) else "Parameters (CSV)"
            download(label, lambda: to_csv(readable_parameters(listed_parameters(result))), name)
