"""What a survey tool or an office records about each response, beside the answers."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from mixcore.data.cells import is_number_dtype
from mixcore.data.identifiers import named_thing
from mixcore.data.words import folded, name_words, sequences, values
from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.io.options import PLAIN
from mixcore.utils.text import level_text, listed, quoted

# By column: the values that mark a row as no finished response, and what such rows are.
_DOUBTFUL_ROWS = {
    "status": ({"survey preview", "survey test", "spam", "1", "2", "8"}, "previews, tests or spam"),
    "finished": ({"false", "0"}, "unfinished"),
}
_FORMULA_ERROR = re.compile(r"#(VALUE!|REF!|NAME\?|DIV/0!|N/A|NUM!|NULL!|SPILL!|WERT!|BEZUG!|VALEUR!)( \(\d+\))?")


def set_aside_bookkeeping(draft: Draft) -> None:
    """Device and interviewer numbers, and columns headed by a spreadsheet's error."""
    names = [name for name, cells in draft.columns.items() if draft.may_guess(name) and _is_bookkeeping(name, cells)]
    if names:
        draft.findings.set_aside |= dict.fromkeys(names, "bookkeeping, by its name")
        text = (
            f"{of_columns(names)}: such a name marks bookkeeping, which says nothing of the people and is not fitted."
        )
        draft.findings.check(text, only(names), "Fit it after all", read_as=dict.fromkeys(names, PLAIN))


def _is_bookkeeping(name: str, column: pd.Series) -> bool:
    thing = named_thing(name)
    if thing not in values("bookkeeping"):
        return bool(_FORMULA_ERROR.fullmatch(name))
    is_numbered = is_number_dtype(column) and column.nunique() > 3 and not (column % 1).any()
    is_named_so = bool(values("bookkeeping")[thing]) or thing != name_words(name)
    return (is_named_so or is_numbered) and 1 < column.nunique() < len(column)  # others are set aside in any case


def set_aside_records(draft: Draft) -> None:
    """Only a run of them at the start of the table counts, or many anywhere: a lone "Status" or "Progress" is data."""
    if not draft.options.interpret:
        return
    tools = [{step[0] for step in line} for line in sequences("survey_records")]
    known = max(tools, key=lambda tool: len(_recorded(draft, tool)))
    if not (recorded := _recorded(draft, known)):
        return
    names = [name for name in draft.columns if name in recorded or (name.startswith("Q_") and folded(name) in known)]
    names = [name for name in names if draft.may_guess(name)]
    draft.findings.set_aside |= dict.fromkeys(names, "recorded by the survey tool, and not an answer")
    draft.findings.note(f"Not fitted, since the survey tool recorded them: {listed(names, 20)}.")
    for name in names:
        if folded(name) in _DOUBTFUL_ROWS:
            _ask_about_rows(draft, name, *_DOUBTFUL_ROWS[folded(name)])


def _recorded(draft: Draft, known: set[str]) -> list[str]:
    leading = list(takewhile(lambda name: folded(name) in known, draft.columns))
    anywhere = [name for name in draft.columns if folded(name) in known]
    return leading if len(leading) >= 4 else anywhere if len(anywhere) >= 6 else []


def _ask_about_rows(draft: Draft, name: str, marks: set[str], what: str) -> None:
    column = draft.columns[name]
    levels = [level for level in column.dropna().unique() if folded(level) in marks]
    texts = [level_text(level) for level in levels]
    n_rows = np.count_nonzero(column.isin(levels))
    if 0 < n_rows < len(column) and not set(texts) <= set(map(level_text, draft.options.leave_out.get(name, ()))):
        text = f"Column {quoted(name)} marks {n_rows:,} row(s) as {what}. They are fitted like the others."
        draft.findings.ask(text, name, "Leave them out", leave_out={name: texts})
