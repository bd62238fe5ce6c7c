"""Find the table in a grid: below its titles, above its notes, with a name for each column."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.io.grid import Grid
from mixcore.io.numbers import MISSING_AMONG_NUMBERS, MISSING_WORDS, scan
from mixcore.io.options import Findings, ReadOptions
from mixcore.utils.arrays import Bools, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

_WINDOW = 120  # records looked at, at each end
TOTAL = r"(grand |sub-?)?totals?\s*:?"
_SUMMARY = re.compile(rf"{TOTAL}|(sum|mean|average|median|sd|stdev|std\.?( dev\.?)?)\s*:?", re.IGNORECASE)
_SET_OFF_SUMMARY = re.compile(r"(min|max|minimum|maximum|count|n)\s*:?", re.IGNORECASE)  # Max may be a person
_NOTE = re.compile(r"[#*©(]|.*:(\s|$)|(\S+\s+){3}|(source|note|end of|generated|exported)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Window:
    """The records at one end of the file, each cell sorted into blank, number or word."""

    records: Ints
    text: np.ndarray
    filled: Bools
    numbers: Bools
    words: Bools
    used: Bools  # the columns that hold the table
    numeric: Bools  # the columns that hold numbers

    @classmethod
    def of(cls, cells: pd.DataFrame) -> "_Window":
        text = cells.to_numpy(dtype=object)
        flat = pd.Series(text.ravel(), dtype="str")
        filled = text != ""
        numbers = scan(flat).is_number.reshape(text.shape)
        words = ~numbers & ~flat.isin(MISSING_WORDS + MISSING_AMONG_NUMBERS).to_numpy().reshape(text.shape)
        full = filled.sum(axis=1) > np.percentile(filled.sum(axis=1), 90) / 2
        numeric = numbers[full].sum(axis=0) >= np.maximum(words[full].sum(axis=0), 1)
        return cls(cells.index.to_numpy(), text, filled, numbers, words, filled[full].any(axis=0), numeric)

    def is_lone_first_cell(self, row: int) -> bool:
        first = self.used.argmax()
        return bool(self.used.sum() > 1 and self.filled[row].sum() == 1 and self.filled[row, : first + 1].any())

    def is_full(self, row: int) -> bool:
        return bool(self.filled[row].sum() > self.used.sum() / 2)

    def is_new(self, row: int, column: int | np.integer) -> bool:
        return bool((self.text[:, column] == self.text[row, column]).sum() == 1)

    def reads_as_names(self, row: int) -> bool:
        if self.is_lone_first_cell(row):
            return False
        if self.numeric.any():
            return bool(self.words[row, self.numeric].sum() > self.numbers[row, self.numeric].sum())
        return bool(np.mean([self.is_new(row, column) for column in np.flatnonzero(self.filled[row])]) > 0.7)

    def reads_as_units(self, row: int) -> bool:
        """A second line of names, such as (mm), (kg): words over several columns of numbers, and no number."""
        if row >= len(self.text) or self.numbers[row].any():
            return False
        columns = np.flatnonzero(self.words[row] & self.numeric)
        is_censored = any(re.match(r"[<>≤≥]=?\s*[\d.]", cell) for cell in self.text[row])
        return len(columns) > 1 and not is_censored and not self.words[row + 1 :, columns].any()

    def has_numbers_as_names(self, row: int) -> bool:
        """Names such as 2019, 2020 or 0, 1, 2: numbers in order that are unlike the values below them."""
        columns = np.flatnonzero(self.numbers[row])
        if not len(columns) or row + 3 > len(self.text):
            return False
        parsed = pd.DataFrame(self.text[row:, columns]).apply(pd.to_numeric, errors="coerce")
        names, below = parsed.iloc[0].to_numpy(float), parsed.iloc[1:]
        steps = np.diff(names)
        if not np.isfinite(names).all() or not ((steps > 0).all() or (steps < 0).all()):
            return False
        is_whole, is_even = (names % 1 == 0).all(), len(names) > 2 and np.allclose(steps, steps[0], rtol=0.05)
        if not (is_whole or is_even):
            return False
        are_years = len(names) > 1 and is_whole and names.min() >= 1900 and names.max() <= 2100
        if are_years and ((below >= 1900) & (below <= 2100)).mean(axis=None) < 0.3:
            return True
        span = below.max() - below.min()
        unlike = (
            (names < below.min() - span) | (names > below.max() + span) | (is_whole & ((below % 1 > 0).mean() > 0.7))
        )
        repeating = [
            column for column in np.flatnonzero(self.words[row]) if len(set(self.text[:, column])) < len(self.text) / 5
        ]
        if repeating:
            return all(self.is_new(row, column) for column in repeating)
        counts_up = len(names) > 2 and names[0] == 0 and (np.diff(names) == 1).all()
        return bool(len(names) > 1 and (unlike.all() or (counts_up and unlike.any())))


def find_table(grid: Grid, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """The table's cells as text, under distinct names."""
    cells = grid.cells
    filled = (cells != "").to_numpy()
    records = np.flatnonzero(filled.any(axis=1))
    if not len(records):
        raise InputError("The file is empty. It needs a line of column names and then the rows.")
    start = options.skip_rows or 0
    end = records[-1] + 1 - (options.skip_footer or 0)
    records = records[(records >= start) & (records < end)]
    if not len(records):
        raise InputError("No line is left after skipping. Lower the lines to skip above or below the table.")

    top = _Window.of(cells.iloc[records[:_WINDOW]])
    first, has_header = _find_start(top, options)
    header = first if has_header else None
    body = records[records >= first + has_header]
    if has_header and options.skip_rows is None and len(body) > 3 and top.reads_as_units(len(records) - len(body)):
        _report_skipped(cells, body[:1], "of units or descriptions below the names of", findings)
        body = body[1:]
    if not len(body):
        raise InputError("The file has column names but no rows. Add the data below the names.")
    if options.skip_footer is None:
        body = body[: len(body) - _count_notes(_Window.of(cells.iloc[body[-_WINDOW:]]), grid.widths)]
    _report_skipped(cells, records[records < first], "above", findings)
    _report_skipped(cells, records[records > body[-1]], "below", findings)
    n_below = (options.skip_footer or 0) + int(records[-1] - body[-1])
    findings.settings |= {"skip_rows": int(first), "header": has_header, "skip_footer": n_below}

    names = _header_names(grid, header, body, filled, findings)
    used = [position for position, name in enumerate(names) if name or filled[body, position].any()]
    if (n_empty := int(grid.widths[body].max()) - len(used)) > 0:
        findings.notes.append(f"Left out {n_empty} empty column(s) with no name.")
    last = len(cells) - 1 if body[-1] == np.flatnonzero(filled.any(axis=1))[-1] else body[-1]
    between = np.arange(records[records < body[0]].max(initial=first - 1) + 1, last + 1)
    # In a file of one column, an empty cell and an empty row are the same thing.
    if options.keep_empty_rows or len(used) == 1:
        body = between[grid.widths[between] > 0]
    elif n_empty := int((between <= body[-1]).sum() + (grid.widths[body[-1] + 1 : last + 1] > 1).sum()) - len(body):
        findings.notes.append(f"Left out {n_empty:,} empty row(s).")
    table = cells.iloc[body, used].reset_index(drop=True)
    return _name_columns(table, [names[position] for position in used], has_header, findings)


def _find_start(window: _Window, options: ReadOptions) -> tuple[int, bool]:
    """The table's first record, and whether it holds the column names."""
    n_rows = len(window.records)
    if options.skip_rows is not None:
        looks_like_names = window.reads_as_names(0) or window.has_numbers_as_names(0)
        return window.records[0], looks_like_names if options.header is None else options.header

    # Facts about the file, a blank line, and then names over numbers.
    for row in np.flatnonzero(np.diff(window.records[:12]) > 1)[::-1] + 1:
        is_header = window.numeric.any() and window.is_full(row) and window.reads_as_names(row)
        if is_header and 2 * row <= n_rows and window.is_new(row, window.filled[row].argmax()):
            return window.records[row], options.header is not False

    candidates, data_in_a_row = [], 0
    for row in range(n_rows):
        if window.reads_as_names(row):
            candidates.append(row)
            data_in_a_row = 0
        elif window.is_full(row):
            data_in_a_row += 1
            is_complete = window.filled[row, window.used].all() and window.used.sum() > 2
            if data_in_a_row == 3 or candidates or is_complete:
                break
    if candidates:
        first_used = window.used.argmax()

        def n_names(row: int) -> int:
            count = window.filled[row, window.used].sum()
            return count + (count == window.used.sum() - 1 and not window.filled[row, first_used])  # an index column

        return window.records[max(candidates, key=n_names)], options.header is not False

    titles = (window.is_lone_first_cell(row) and window.words[row].any() for row in range(n_rows))
    row = next((row for row, is_title in enumerate(titles) if not is_title), 0)
    return window.records[row], window.has_numbers_as_names(row) if options.header is None else options.header


def _count_notes(window: _Window, widths: Ints) -> int:
    """How many of the last records are notes or totals. In doubt, a record is a row."""
    n_rows = len(window.records)
    after_gap = np.append(False, np.diff(window.records) > 1)
    gaps = np.flatnonzero(after_gap)
    # Blank lines mark off the notes only where they are not all over the table.
    set_off = gaps[0] if 0 < len(gaps) <= 3 and gaps[0] >= n_rows - 15 else gaps[-1] if len(gaps) == 1 else n_rows
    usual_width = np.median(widths[window.records])
    for row in range(n_rows - 1, 0, -1):
        column = window.filled[row].argmax()
        cell = window.text[row, column]
        is_summary = _SUMMARY.fullmatch(cell) or (row >= set_off and _SET_OFF_SUMMARY.fullmatch(cell))
        is_in_front = bool(is_summary) or column <= window.used.argmax()
        is_own_text = window.words[row, column] and is_in_front and window.is_new(row, column)
        others_are_short = np.mean([bool(_NOTE.match(text)) for text in window.text[:row, column]]) < 0.2
        sounds_like_note = bool(_NOTE.match(cell)) and others_are_short
        has_no_data = window.numeric.any() and not window.numbers[row, window.numeric].any()
        is_short = widths[window.records[row]] < usual_width
        if window.is_lone_first_cell(row):
            is_note = window.numeric[column] or sounds_like_note or is_short or row >= set_off
        else:
            is_thin = has_no_data or cell.endswith(":") or (is_short and not window.numeric.any())
            is_note = bool(is_summary) and window.numbers[row].any()
            is_note = is_note or (is_thin and (sounds_like_note or (row >= set_off and has_no_data)))
        if not (is_own_text and is_note):
            return n_rows - 1 - row
    return n_rows - 1


def _report_skipped(cells: pd.DataFrame, records: Ints, side: str, findings: Findings) -> None:
    if len(records):
        lines = [" ".join(filter(None, cells.iloc[record])) for record in records[:3]]
        message = f"Skipped {len(records)} line(s) {side} the table: {listed(lines)}."
        # A skipped line with several cells might have been a row.
        has_cells = ((cells.iloc[records] != "").sum(axis=1) > 1).any()
        (findings.warnings if has_cells else findings.notes).append(message)


def _header_names(grid: Grid, header: int | None, body: Ints, filled: Bools, findings: Findings) -> list[str]:
    """A name or "" for each of the grid's columns. Checks that the rows agree with the header."""
    widths = grid.widths[body]
    names = [""] * grid.cells.shape[1]
    expected = int(np.bincount(widths).argmax())
    if header is not None:
        names = [" ".join(name.split()) for name in grid.cells.iloc[header]]
        named = int(grid.widths[header])
        if names[0] == "#" and (widths < named).all():  # NumPy writes the header as a comment
            names, named = [*names[1:], ""], named - 1
        if (widths == named + 1).all() and filled[body, named].mean() > 0.5 and grid.cells.iloc[body, 0].is_unique:
            names, named = ["", *names[:-1]], named + 1
            findings.warnings.append(
                "Every row has one more cell than the header, so the first is taken as a row name, as R writes them. "
                "If instead a cell holds the separator, such as a decimal comma, put quotes around those cells."
            )
        expected = named
    if (too_long := filled[body, expected:].any(axis=1)).any():
        record = body[too_long.argmax()]
        raise InputError(
            f"Line {record + 1:,} has {grid.widths[record]} cells where the table has {expected} columns "
            f"(it ends with {quoted(next(filter(None, grid.cells.iloc[record][::-1])))}). Put quotes around "
            "cells that contain the separator, or set the separator or the lines to skip."
        )
    n_needed = max((position + 1 for position, name in enumerate(names) if name), default=expected)
    if (too_short := widths < n_needed).any():
        findings.warnings.append(
            f"{too_short.sum():,} line(s) have fewer than {n_needed} cells, first line "
            f"{body[too_short.argmax()] + 1:,}. The cells at their end count as missing; check that none is shifted."
        )
    return names


def _name_columns(table: pd.DataFrame, names: list[str], has_header: bool, findings: Findings) -> pd.DataFrame:
    first = table.iloc[:, 0]
    if has_header and len(names) > 1 and names[0] in ("", "Unnamed: 0") and first.is_unique:
        if first.iloc[0] in ("0", "1") and first.equals(
            pd.Series(range(len(first))).add(int(first.iloc[0])).astype("str")
        ):
            findings.notes.append("Left out the unnamed first column, which only numbers the rows.")
            table, names = table.iloc[:, 1:], names[1:]
        elif not first.str.fullmatch(r"-?\d+[.,]\d+").any():
            findings.notes.append('The unnamed first column holds row names, and is called "row id".')
            names = ["row id", *names[1:]]
    if not has_header:
        findings.warnings.append(
            "The first line is read as data, so the columns are numbered. If it holds their names, set the header."
        )
    return table.set_axis(distinct_names(names, findings if has_header else Findings()), axis=1)


def distinct_names(names: list[str], findings: Findings) -> list[str]:
    """Blank names become "column 3"; repeats become "age (2)"."""
    given, result = set(names), dict[str, None]()
    for position, name in enumerate(names):
        base = candidate = name or f"column {position + 1}"
        copy = 1
        while candidate in result or (candidate != name and candidate in given):
            copy += 1
            candidate = f"{base} ({copy})"
        result[candidate] = None
    if changed := [new for old, new in zip(names, result, strict=True) if old != new]:
        findings.notes.append(f"Blank or repeated column names became {listed(changed)}.")
    return list(result)
