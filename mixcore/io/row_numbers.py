"""Sets of rows by their numbers from 1, written as a printer's pages are: "3,7-12"."""

import re
from typing import Any

import numpy as np

from mixcore.utils.arrays import Bools
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

DROPPED, NOT_SELECTED = "the row was picked to be left out", "the row is outside the selection"
_RANGE = re.compile(r"([1-9][0-9]{0,11})(?:-([1-9][0-9]{0,11}))?")


def as_ranges(rows: Any, option: str = "rows") -> str:
    """Row numbers as text, with each run as a range. Text is only checked."""
    if isinstance(rows, str):
        text = "".join(rows.split())
        _ends(text, option)
        return text
    numbers = np.unique(list(rows) if isinstance(rows, set) else [] if rows is None else rows)
    if not len(numbers):
        return ""
    if numbers.dtype.kind not in "iu" or numbers[0] < 1:
        raise InputError(f"{option} has {quoted(numbers[0])}. Give whole row numbers, counted from 1.")
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    runs = zip(numbers[np.append(0, breaks + 1)].tolist(), numbers[np.append(breaks, -1)].tolist(), strict=True)
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def as_mask(ranges: str, n_rows: int) -> Bools:
    """Whether each of so many rows is named."""
    is_named = np.zeros(n_rows, bool)
    for first, last in _ends(ranges, "rows"):
        if last > n_rows:
            raise InputError(f"Row {last:,} is picked by its number, but the table has only {n_rows:,} rows.")
        is_named[first - 1 : last] = True
    return is_named


def _ends(text: str, option: str) -> list[tuple[int, int]]:
    ends = []
    for part in text.split(",") if text else ():
        match = _RANGE.fullmatch(part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f'{option} has {quoted(part)}. Give row numbers from 1, as in "3,7-12".')
        ends.append((int(match[1]), int(match[2] or match[1])))
    return ends
