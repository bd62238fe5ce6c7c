"""The Data page's controls for choosing a file and for how it is read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

from mixcore import InputError
from mixcore.datasets.examples import EXAMPLES
from mixcore.io.numbers import MISSING_WORDS
from mixcore.io.options import READINGS, SEPARATORS, ReadOptions
from mixcore.project.table import Project
from mixcore.results.dataset import Dataset, File
from mixcore.utils.text import counted
from pages.panels.doubts import show_doubts, show_remarks
from pages.runtime.state import workspace
from pages.ui.bound import bound
from pages.ui.choices import change, scope
from pages.ui.kept_work import tell_renumbered
from pages.ui.text import literal
from pages.ui.widgets import show_folded

_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1257, 932, 949, 950)
_ENCODINGS = ["utf-8", "utf-16", *(f"cp{page}" for page in _CODE_PAGES), "gbk", "mac_roman"]
_MARKS = {".": "point (1.5)", ",": "comma (1,5)"}


@dataclass(frozen=True)
class _Failure:
    """A file that could not be read. It is kept so that other settings can be tried on it."""

    file: File
    options: ReadOptions
    message: str
    dataset: Dataset | None = None  # if it was read, and refused


def load(file: File, options: ReadOptions, is_checked: bool = True) -> None:
    """Read a file or a sheet, and make it the current table. A table that is only to be scored needs nothing to fit."""
    space = workspace()
    st.session_state.pop("failure", None)
    try:
        dataset = Dataset.of(file, options)
    except InputError as error:
        st.session_state["failure"] = _Failure(file, options, f"could not be read. {error}")
        return
    if space.recall(dataset):
        return
    if is_checked and not (dataset.fitted_columns or space.saved_model):
        reasons = "; ".join(f"{name}: {guess.reason}" for name, guess in list(dataset.guesses.items())[:4])
        st.session_state["failure"] = _Failure(file, options, f"has no column to fit ({reasons}).", dataset)
    else:
        space.go_to(dataset)


def _open_saved(name: str, content: bytes) -> None:
    from mixcore.storage.files import load_either  # late, as `preloading` explains

    try:
        saved = load_either(content)
    except InputError as error:
        st.session_state["failure"] = f"**{literal(name)}** could not be opened. {literal(error)}"
        return
    if isinstance(saved, Project):
        tell_renumbered(workspace().open(saved))
        st.toast(f"{literal(name)} is open. Its results are on the Compare and Clusters pages.")
    else:
        workspace().saved_model = name, saved


def choose_source(is_brief: bool = False) -> None:
    """If `is_brief`, what an example is about is only a tooltip."""
    space = workspace()

    def pick(title: str | None) -> None:
        if title:
            st.session_state.pop("failure", None)
            space.go_to(Dataset.example(title))

    left, right = st.columns(2)
    uploaded = left.file_uploader(
        "Drop your table here (CSV, Excel, Parquet, SPSS, Stata), or a saved project or model",
        key=f"upload {space.token}",
    )
    # Not an on_change callback: Streamlit drops one when a second rerun follows at once, and the file with it.
    if (arrival := uploaded and uploaded.file_id) != st.session_state.get("arrival"):
        st.session_state.pop("failure", None)
        if uploaded and uploaded.name.lower().endswith(".mixcore"):
            _open_saved(uploaded.name, uploaded.getvalue())
        elif uploaded:
            load(File(uploaded.name, uploaded.getvalue()), ReadOptions())
        st.session_state["arrival"] = arrival
    file = space.dataset.file
    example = EXAMPLES.get(file.name) if file.is_example else None
    about = f"{example.about} Source: {example.credit}" if example else None
    tip = about if is_brief else None
    bound(right.selectbox, "Or pick an example", file.name if example else None, pick, EXAMPLES, help=tip)
    if about and not is_brief:
        right.caption(about)
    if isinstance(problem := st.session_state.get("failure"), str):
        st.error(problem, icon=":material/error:")


def show_reading() -> None:
    """What the reader found, and a control for each of its guesses."""
    dataset = workspace().dataset
    findings = dataset.findings
    if isinstance(failure := st.session_state.get("failure"), _Failure):
        st.error(
            f"**{literal(failure.file.name)}** {literal(failure.message)} "
            f"The loaded table is still **{literal(dataset.file.name)}**.",
            icon=":material/error:",
        )
        with st.expander("Read that file another way"):
            _settings(failure.file, failure.options, failure.dataset, lambda new: load(failure.file, new))
            if failure.dataset:
                st.button(
                    "Open it, and set the kinds by hand", on_click=load, args=(failure.file, failure.options, False)
                )

    show_doubts(dataset)
    n_notes = f" ({counted(len(findings.notes), 'note')})" if findings.notes else ""
    show_folded(f"How the file was read{n_notes}", _show_details, dataset, "reading")


def _show_details(dataset: Dataset) -> None:
    def read_again(options: ReadOptions) -> None:
        if options.sheet != dataset.options.sheet:  # another sheet is another table, with choices of its own
            load(dataset.file, ReadOptions(sheet=options.sheet), is_checked=False)
        else:
            change("read the file another way", options=options)

    st.markdown(literal(dataset.reading.summary))
    _settings(dataset.file, dataset.options, dataset, read_again)
    _choose_meaning(dataset)
    show_remarks(dataset, dataset.findings.notes, "note")


def _choose_meaning(dataset: Dataset) -> None:
    options, token = dataset.options, scope(dataset)

    def read_as(how: str) -> None:
        others = {column: form for column, form in options.read_as.items() if column != name}
        forms = others if how == "guess" else others | {name: how}
        change(f"changed how {name} is read", options=replace(options, read_as=forms))

    with st.container(horizontal=True):
        names = dataset.reading.original.columns
        name = st.selectbox(
            "Read the column", names, format_func=dataset.titles.short, key=f"read {dataset.key}", width=300
        )
        form = options.read_as.get(name, "guess")
        bound(st.selectbox, "As", form, read_as, ["guess", *READINGS], token + name, width=175)


def _settings(file: File, options: ReadOptions, loaded: Dataset | None, read: Callable[[ReadOptions], None]) -> None:
    findings = loaded.reading.findings if loaded else None
    form = findings.settings["format"] if findings else "Excel" if file.content.startswith(b"PK") else "text"

    def control(widget: Any, label: str, option: str, choices: Any = None, **settings: Any) -> None:
        """A widget that shows one option and reads the file again when it changes."""
        value = getattr(options, option)
        if findings and option in findings.settings:
            settings["placeholder"] = f"guess: {settings.get('format_func', str)(findings.settings[option])}"

        def reread(chosen: Any) -> None:
            new: Any = tuple(chosen) if isinstance(chosen, list) else chosen
            read(replace(options, **{option: new}))

        bound(widget, label, value, reread, choices, scope(loaded) if loaded else file.token, **settings)

    def choose(label: str, option: str, choices: Any, **settings: Any) -> None:
        shown = settings.pop("format_func", str)
        named = {"format_func": lambda choice: "guess" if choice is None else shown(choice)}
        control(st.selectbox, label, option, [None, *choices], width=150, **{"placeholder": "guess"} | named | settings)

    with st.container(horizontal=True):
        if form in ("Excel", "OpenDocument"):
            choose("Sheet", "sheet", findings.sheets if findings else [], accept_new_options=not findings)
        if form in ("text", "SPSS", "Stata"):
            choose("Encoding", "encoding", _ENCODINGS, accept_new_options=True)
        if form == "text":
            choose("Separator", "separator", SEPARATORS)
        if form in ("text", "Excel", "OpenDocument"):
            choose("Decimal mark", "decimal", _MARKS, format_func=_MARKS.get)
            choose("First line", "header", [True, False], format_func=lambda is_names: "names" if is_names else "data")
            choose("Lines of names", "header_rows", [1, 2, 3])
            for label, option in (("Lines above the table", "skip_rows"), ("Lines below it", "skip_footer")):
                control(st.number_input, label, option, min_value=0, step=1, width=150, placeholder="guess")
    with st.container(horizontal=True):
        if isinstance(options.missing, dict):
            st.button(
                "Clear the declared missing codes",
                key=f"clear {file.token}",
                on_click=read,
                args=(replace(options, missing=()),),
            )
        else:
            # Nothing is suggested: Enter would take the suggestion 999 for a typed 99.
            typed = {"accept_new_options": True, "placeholder": "Type a code, such as 99"}
            control(st.multiselect, "Also means missing", "missing", options.missing, **typed)
        words = dict.fromkeys(filter(None, [*MISSING_WORDS, *options.not_missing]))
        control(st.multiselect, "Is a real level, not missing", "not_missing", words)
        names = dict.fromkeys([*(loaded.reading.original.columns if loaded else ()), *options.text_columns])
        control(st.multiselect, "Keep as text", "text_columns", names)
    with st.container(horizontal=True):
        control(st.checkbox, "Merge spellings (Yes, YES)", "merge_spellings")
        control(st.checkbox, "Guess what cells mean", "interpret")
        control(st.checkbox, "Keep empty rows", "keep_empty_rows")
        if form == "text":
            control(st.checkbox, "Quotation marks enclose cells", "quotes")
