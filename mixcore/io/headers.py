"""The columns' names, from a header of one row or of several."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.io.findings import Findings
from mixcore.io.grid import Grid
from mixcore.io.meaning.no_answer import is_no_answer
from mixcore.io.options import ReadOptions
from mixcore.io.window import Window
from mixcore.parsing.words import folded, words
from mixcore.utils.text import listed

_IMPORT_ID = re.compile(r"""\{\s*["']ImportId""")  # Qualtrics' third row


@dataclass(frozen=True)
class Header:
    """The records that head the table, and a name and perhaps a question for each column of the grid."""

    records: list[int]
    names: list[str]
    questions: list[str]


def read_header(grid: Grid, window: Window, record: int, options: ReadOptions) -> Header:
    """`record` is the one line that looks most like names. The lines next to it may belong to it."""
    row = int(np.searchsorted(window.records, record))
    rows = _header_rows(window, row, options)
    upper, *rest = [[" ".join(cell.split()) for cell in window.text[position]] for position in rows]
    records = window.records[rows].tolist()
    if not rest or any(map(_IMPORT_ID.match, rest[0])):
        return Header(records, upper, [""] * len(upper))
    lower = ["" if folded(cell) in words("answer_forms") else cell for cell in rest[0]]
    given = [name for name in upper if name]
    has_gaps = any(below and not above for above, below in zip(upper, lower, strict=True))
    if not has_gaps and len(set(given)) == len(given):
        letters = [[re.sub(r"\W", "", folded(cell)) for cell in line] for line in (upper, lower)]
        repeats = [name == text for name, text in zip(*letters, strict=True)]
        return Header(records, upper, ["" if is_name else text for is_name, text in zip(repeats, lower, strict=True)])
    spans = [(first, last) for span_record, first, last in grid.spans if span_record == records[0]]
    for column in range(1, len(upper)):
        is_spanned = any(first < column <= last for first, last in spans) if spans else bool(lower[column - 1])
        if is_spanned and lower[column] and not upper[column]:
            upper[column] = upper[column - 1]
    names = [" ".join(dict.fromkeys(filter(None, pair))) for pair in zip(upper, lower, strict=True)]
    return Header(records, names, [""] * len(names))


def _header_rows(window: Window, row: int, options: ReadOptions) -> list[int]:
    n_rows = len(window.records)
    if options.header_rows == 1 or not (options.header_rows or options.interpret):
        return [row]
    if row and options.skip_rows is None and not options.header_rows and any(map(_IMPORT_ID.match, window.text[row])):
        return list(range(max(row - 2, 0), row + 1))
    for last in range(row + 1, min(row + 3, n_rows)):
        if not options.header_rows and any(map(_IMPORT_ID.match, window.text[last])):
            return list(range(row, last + 1))
    if row and options.skip_rows is None and _groups_the_names(window, row - 1):
        row -= 1
    elif not options.header_rows and not _goes_on(window, row + 1):
        return [row]
    return list(range(row, min(row + (options.header_rows or 2), n_rows)))


def _groups_the_names(window: Window, row: int) -> bool:
    """Whether this line, right above the names, is more than a title: it completes them, or parts them in groups."""
    if window.records[row + 1] - window.records[row] > 1 or window.is_lone_first_cell(row):
        return False
    upper, lower = window.filled[row] & window.used, window.filled[row + 1] & window.used
    names = window.text[row + 1, lower]
    has_answer_forms = any(folded(name) in words("answer_forms") for name in names)
    if has_answer_forms and upper.sum() > 1 and window.words[row, upper].all():
        return window.is_full(row) or len(set(names)) < len(names) or (upper & ~lower).any()
    if (upper & ~lower)[1:].any() or (upper.sum() > 1 and ((upper & ~lower).any() or len(set(names)) < len(names))):
        return True
    if (lower & ~upper).any() and (window.text[row] == window.text[row + 1])[upper].any():  # merged over both lines
        return True
    starts = np.flatnonzero(upper)
    is_fact = any(cell.endswith(":") for cell in window.text[row])
    is_spread = len(starts) > 1 and (np.diff([*starts, window.used.sum()]) > 1).sum() > 1
    return bool(is_spread and not is_fact and window.words[row, upper].all())


def _goes_on(window: Window, row: int) -> bool:
    """Whether this line, right below the names, has cells that are foreign to their columns, and none that belongs."""
    if row + 4 > len(window.records):
        return False
    n_foreign = n_native = 0
    for column in np.flatnonzero(window.words[row] | window.numbers[row]):
        cell, below = window.text[row, column], window.text[row + 1 :, column]
        levels, n_filled = set(below) - {""}, int((below != "").sum())
        is_answer_form = folded(cell) in words("answer_forms")
        if is_answer_form or (levels == {cell} and n_filled < len(below)):
            if is_answer_form or not window.filled[row - 1, column]:
                n_foreign += 1
        elif cell in levels:
            n_native += 1
        elif window.numbers[row, column]:
            if re.fullmatch(r"(19|20)\d\d", cell) and not window.filled[row - 1, window.used].all():  # a year
                n_foreign += 1
            else:
                n_native += 1
        elif is_no_answer(cell) or re.match(r"[<>≤≥]|\d", cell):
            continue
        elif window.numeric[column] or 0 < 5 * len(levels) <= n_filled:
            n_foreign += 1
    return n_foreign >= 2 and n_native <= 0.1 * n_foreign


def name_columns(table: pd.DataFrame, names: list[str], has_header: bool, findings: Findings) -> pd.DataFrame:
    first = table.iloc[:, 0]
    if has_header and len(names) > 1 and names[0] in ("", "Unnamed: 0") and first.is_unique:
        start = first.iloc[0]
        if start in ("0", "1") and first.equals(pd.Series(np.arange(len(first)) + int(start)).astype("str")):
            findings.note("Left out the unnamed first column, which only numbers the rows.")
            table, names = table.iloc[:, 1:], names[1:]
        elif not first.str.fullmatch(r"-?\d+[.,]\d+").any():
            findings.note('The unnamed first column holds row names, and is called "row id".')
            names = ["row id", *names[1:]]
    if not has_header:
        text = "The first line is read as data, so the columns are numbered."
        findings.check(text, None, "Read it as names", header=True)
    return table.set_axis(distinct_names(names, findings if has_header else None), axis=1)


def distinct_names(names: list[str], findings: Findings | None = None) -> list[str]:
    """Blank names become "column 3"; repeats become "age (2)"."""
    given, result = set(names), dict[str, None]()
    for position, name in enumerate(names):
        base = candidate = name or f"column {position + 1}"
        copy = 1
        while candidate in result or (candidate != name and candidate in given):
            copy += 1
            candidate = f"{base} ({copy})"
        result[candidate] = None
    changed = [new for old, new in zip(names, result, strict=True) if old != new]
    if changed and findings:
        findings.note(f"Blank or repeated column names became {listed(changed)}.")
    return list(result)
