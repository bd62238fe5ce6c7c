"""What a survey tool records about each response, beside the answers."""

from itertools import takewhile

import numpy as np

from mixcore.data.words import folded, sequences
from mixcore.io.draft import Draft
from mixcore.utils.text import level_text, listed, quoted

# By column: the values that mark a row as no finished response, and what such rows are.
_DOUBTFUL_ROWS = {
    "status": ({"survey preview", "survey test", "spam", "1", "2", "8"}, "previews, tests or spam"),
    "finished": ({"false", "0"}, "unfinished"),
}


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
