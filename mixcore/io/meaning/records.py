"""What a survey tool or an office records about each response, beside the answers."""

import numpy as np

from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.parsing.aside import BOOKKEEPING, RECORDED, is_bookkeeping, survey_records
from mixcore.parsing.kinds import guess_kind
from mixcore.parsing.words import folded
from mixcore.utils.text import level_text, listed, quoted

# By column: the values that mark a row as no finished response, and what such rows are.
_DOUBTFUL_ROWS = {
    "status": ({"survey preview", "survey test", "spam", "1", "2", "8"}, "previews, tests or spam"),
    "finished": ({"false", "0"}, "unfinished"),
}


def set_aside_bookkeeping(draft: Draft) -> None:
    names = [name for name, cells in draft.columns.items() if draft.may_guess(name) and is_bookkeeping(name, cells)]
    if names:
        draft.findings.set_aside |= dict.fromkeys(names, BOOKKEEPING)
        text = (
            f"{of_columns(names)}: such a name marks bookkeeping, which says nothing of the people and is not fitted."
        )
        kinds = {name: guess_kind(draft.columns[name]).kind.replace("ignore", "nominal") for name in names}
        draft.findings.check(text, only(names), "Fit it after all", kinds=kinds)


def set_aside_records(draft: Draft) -> None:
    if names := [name for name in survey_records(draft.columns) if draft.may_guess(name)]:
        draft.findings.set_aside |= dict.fromkeys(names, RECORDED)
        draft.findings.note(f"Not fitted, since the survey tool recorded them: {listed(names, 20)}.")
    for name in names:
        if folded(name) in _DOUBTFUL_ROWS:
            _ask_about_rows(draft, name, *_DOUBTFUL_ROWS[folded(name)])


def _ask_about_rows(draft: Draft, name: str, marks: set[str], what: str) -> None:
    column = draft.columns[name]
    levels = [level for level in column.dropna().unique() if folded(level) in marks]
    texts = [level_text(level) for level in levels]
    n_rows = np.count_nonzero(column.isin(levels))
    if 0 < n_rows < len(column) and not set(texts) <= set(map(level_text, draft.options.leave_out.get(name, ()))):
        text = f"Column {quoted(name)} marks {n_rows:,} row(s) as {what}. They are fitted like the others."
        draft.findings.ask(text, name, "Leave them out", leave_out={name: texts})
