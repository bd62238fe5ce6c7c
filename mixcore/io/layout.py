"""Find the table in a grid: below its titles, above its notes, with a name for each column."""

import re

import numpy as np
import pandas as pd

from mixcore.io.findings import CHECK, NOTE, Findings, Remark
from mixcore.io.grid import Grid
from mixcore.io.headers import Header, name_columns, read_header
from mixcore.io.meaning.totals import TOTAL
from mixcore.io.options import ReadOptions
from mixcore.io.side_notes import set_aside_side_notes
from mixcore.io.window import Window
from mixcore.utils.arrays import Bools, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

_WINDOW = 120  # records looked at, at each end
_SUMMARY = re.compile(rf"{TOTAL}|(sum|mean|average|median|sd|stdev|std\.?( dev\.?)?)\s*:?", re.IGNORECASE)
_SET_OFF_SUMMARY = re.compile(r"(min|max|minimum|maximum|count|n)\s*:?", re.IGNORECASE)  # Max may be a person
_NOTE = re.compile(r"[#*©(]|.*:(\s|$)|(\S+\s+){3}|(source|note|end of|generated|exported)", re.IGNORECASE)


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

    top = Window.of(cells.iloc[records[:_WINDOW]])
    first, has_header = _find_start(top, options)
    header, body = None, records[records >= first]
    if has_header:
        header = read_header(grid, top, first, options)
        first, body = header.records[0], records[records > header.records[-1]]
    if header and len(header.records) > 1:
        text = f"The header has {len(header.records)} rows, such as {listed(_example(cells, header))}."
        findings.note(text, None, "Read only one", header_rows=1)
    elif header and _has_units(top, len(records) - len(body), options) and len(body) > 3:
        _report_skipped(cells, body[:1], "of units or descriptions below the names of", findings)
        body = body[1:]
    if not len(body):
        raise InputError("The file has column names but no rows. Add the data below the names.")
    if options.skip_footer is None:
        body = body[: len(body) - _count_notes(Window.of(cells.iloc[body[-_WINDOW:]]), grid.widths)]
    _report_skipped(cells, records[records < first], "above", findings)
    _report_skipped(cells, records[records > body[-1]], "below", findings)
    n_below = (options.skip_footer or 0) + int(records[-1] - body[-1])
    findings.settings |= {"skip_rows": int(first), "header": has_header, "skip_footer": n_below}

    names = _header_names(grid, header, body, filled, findings)
    used = [position for position, name in enumerate(names) if name or filled[body, position].any()]
    if (n_empty := int(grid.widths[body].max()) - len(used)) > 0:
        findings.note(f"Left out {n_empty} empty column(s) with no name.")
    last = body[-1] if filled[body[-1] + 1 :].any() else len(cells) - 1
    between = np.arange(records[records < body[0]].max(initial=first - 1) + 1, last + 1)
    # In a file of one column, an empty cell and an empty row are the same thing.
    if options.keep_empty_rows or len(used) == 1:
        body = between[grid.widths[between] > 0]
    elif n_empty := int((between <= body[-1]).sum() + (grid.widths[body[-1] + 1 : last + 1] > 1).sum()) - len(body):
        findings.note(f"Left out {n_empty:,} empty row(s).")
    table = cells.iloc[body, used].reset_index(drop=True)
    table = name_columns(table, [names[position] for position in used], has_header, findings)
    named = dict(zip(used[-table.shape[1] :], table.columns, strict=True))
    if header and len(header.records) > 1:
        findings.questions |= {name: text for position, name in named.items() if (text := header.questions[position])}
    if options.interpret:
        set_aside_side_notes(filled[first : body[-1] + 1], first, named, options, findings)
    return table


def _has_units(window: Window, row: int, options: ReadOptions) -> bool:
    return options.skip_rows is None and options.header_rows is None and window.reads_as_units(row)


def _example(cells: pd.DataFrame, header: Header) -> list[str]:
    """The header cells of the last column that has two."""
    pairs = cells.iloc[header.records[:2]].to_numpy().T.tolist()
    return next((pair for pair in reversed(pairs) if all(pair)), pairs[0])


def _find_start(window: Window, options: ReadOptions) -> tuple[int, bool]:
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
            has_unnamed_index = count == window.used.sum() - 1 and not window.filled[row, first_used]
            return count + 1 if has_unnamed_index else count

        return window.records[max(candidates, key=n_names)], options.header is not False

    titles = (window.is_lone_first_cell(row) and window.words[row].any() for row in range(n_rows))
    row = next((row for row, is_title in enumerate(titles) if not is_title), 0)
    return window.records[row], window.has_numbers_as_names(row) if options.header is None else options.header


def _count_notes(window: Window, widths: Ints) -> int:
    """How many of the last records are notes or totals. In doubt, a record is a row."""
    n_rows = len(window.records)
    gaps = np.flatnonzero(np.diff(window.records) > 1) + 1
    # Blank lines mark off the notes only where they are not all over the table.
    has_set_off_notes = len(gaps) == 1 or (1 < len(gaps) <= 3 and gaps[0] >= n_rows - 15)
    set_off = gaps[0] if has_set_off_notes else n_rows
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
        findings.remarks.append(Remark(message, CHECK if has_cells else NOTE))


def _header_names(grid: Grid, header: Header | None, body: Ints, filled: Bools, findings: Findings) -> list[str]:
    """A name or "" for each of the grid's columns. Checks that the rows agree with the header."""
    widths = grid.widths[body]
    names = [""] * grid.cells.shape[1]
    expected = int(np.bincount(widths).argmax())
    if header is not None:
        names, named = header.names, int(grid.widths[header.records].max())
        if names[0] == "#" and (widths < named).all():  # NumPy writes the header as a comment
            names, named = [*names[1:], ""], named - 1
        if (widths == named + 1).all() and filled[body, named].mean() > 0.5 and grid.cells.iloc[body, 0].is_unique:
            names, named = ["", *names[:-1]], named + 1
            findings.check(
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
        findings.check(
            f"{too_short.sum():,} line(s) have fewer than {n_needed} cells, first line "
            f"{body[too_short.argmax()] + 1:,}. The cells at their end count as missing; check that none is shifted."
        )
    return names
