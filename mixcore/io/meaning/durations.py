"""Lengths of time, as seconds: 4:35, 1:02:10, "1h 20m"."""

import numpy as np
import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.options import HOURS, MINUTES
from mixcore.parsing.words import values_in
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, quoted

_START = r"(PT?)?\d+( ?[dhmsDHMS]|:\d\d)"
_CLOCK = r"(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d))?([.,]\d{1,9})?"
_UNITS = r"(?:p?(\d{1,5}) ?d(?:ays?)? ?)?(?:p?t)?" + "".join(
    rf"(?:(\d{{1,6}}(?:\.\d+)?) ?{unit} ?)?" for unit in ("h(?:rs?|ours?)?", "m(?:ins?|inutes?)?", "s(?:ecs?|econds?)?")
)


def read_durations(draft: Draft) -> None:
    for name, column in list(draft.columns.items()):
        declared = draft.options.read_as.get(name)
        if not draft.may_guess(name) and declared not in (MINUTES, HOURS):
            continue
        if column.dtype.kind == "m":
            draft.recode(name, column.dt.total_seconds())
            draft.note_recoding(name, f"Column {quoted(name)} holds durations, which are read in seconds.", MINUTES)
        elif column.dtype == "str" and (declared or column.head(2000).str.match(_START).any()):
            _read_text(draft, name, str(declared) if declared else None)


def _read_text(draft: Draft, name: str, declared: str | None) -> None:
    column = draft.columns[name]
    cells = draft.filled(name, column)
    is_clock, has_units = cells.str.fullmatch(_CLOCK), cells.str.lower().str.fullmatch(_UNITS)
    if cells.empty or not (is_clock.all() or has_units.all()):
        if declared and len(cells):
            row = (~is_clock).idxmax()
            raise InputError(
                f"Column {quoted(name)} has {quoted(cells[row])} in row {row + 1:,}, which is no duration. "
                "Write it as 4:35 or 1:02:10, or declare it missing."
            )
        return
    codes, texts = pd.factorize(cells)
    pattern = f"^{_CLOCK if is_clock.all() else _UNITS}$"
    fields = pd.Series(texts).str.lower().str.extract(pattern).replace(",", ".", regex=True)
    fields = fields.replace("", np.nan).to_numpy(float, na_value=np.nan)
    if not is_clock.all():
        form = declared or (MINUTES if (~np.isnan(fields)).any(axis=0).sum() > 1 else None)  # "5 m" may be metres
        seconds = np.nan_to_num(fields) @ [86_400, 3600, 60, 1]
    else:
        form = declared or _guess_form(draft, name, fields[codes])
        is_short = np.isnan(fields[:, 3]) & (form == MINUTES)
        fields = np.nan_to_num(fields)
        seconds = fields @ [86_400, 3600, 60, 1, 0] / np.where(is_short, 60, 1) + fields[:, 4]
    if form:
        draft.recode(name, pd.Series(seconds[codes], cells.index).reindex(column.index))
        example = f"{quoted(texts[0])} is {level_text(round(seconds[0], 3))}"
        draft.note_recoding(name, f"Column {quoted(name)} holds durations, read in seconds: {example}.", form)


def _guess_form(draft: Draft, name: str, fields: np.ndarray) -> str | None:
    """None for what is, or may be, a time of day."""
    leading, named = fields[:, 1], values_in(name, "durations")
    is_no_clock = leading.max() > 24 or not np.isnan(fields[:, 0]).all()
    if 2 in named:
        return HOURS
    # Few things happen in the small hours, and most durations are short.
    if is_no_clock or 1 in named or (not named and np.mean(leading < 6) > 0.5 and np.mean(leading > 19) < 0.05):
        return MINUTES
    if not named:
        text = f"Column {quoted(name)} is taken for times of day, and is not fitted. It may hold durations."
        draft.findings.check(text, name, "Read it as durations", read_as={name: MINUTES})
    return None
