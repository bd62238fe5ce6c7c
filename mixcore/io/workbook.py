"""Excel and OpenDocument workbooks."""

import datetime
import re
from typing import IO, Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mixcore.io.findings import Findings
from mixcore.io.grid import Grid, build_grid
from mixcore.io.open_document import CellRange, scan_open_document
from mixcore.io.options import ReadOptions
from mixcore.parsing.words import has_word
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted

_MAX_CODEBOOK_CELLS = 100_000


def read_workbook(stream: IO[bytes], options: ReadOptions, findings: Findings) -> Grid:
    open_document = scan_open_document(stream)
    stream.seek(0)
    book, sheet = CalamineWorkbook.from_filelike(stream), options.sheet
    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    findings.sheets = names = [entry.name for entry in sheets]
    if sheet is None:
        visible = [entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible] or names
        sheet = _data_sheet(book, visible, findings) if options.interpret else _first_table(book, visible)
        if others := [name for name in visible if name != sheet]:
            text = f"Read the sheet {quoted(sheet)}. The workbook also has {listed(others)}."
            findings.check(text, None, f"Read {quoted(others[0])}", sheet=others[0])
    elif isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    elif sheet not in names:
        raise InputError(f"The workbook has no sheet {quoted(sheet)}. Choose from {listed(names, 20)}.")
    findings.settings["sheet"] = sheet
    chosen = book.get_sheet_by_name(str(sheet), load_merged_cells=open_document is None)
    rows = chosen.to_python(skip_empty_area=False)
    merged = chosen.merged_cell_ranges if open_document is None else open_document[str(sheet)]
    spans = _fill_merged(rows, merged, findings) if options.interpret else ()
    grid = build_grid([_cell_text(cell) for cell in row] for row in rows)
    return Grid(grid.cells, grid.widths, spans)


def _fill_merged(
    rows: list[list[Any]], merged: list[CellRange], findings: Findings
) -> tuple[tuple[int, int, int], ...]:
    """A cell merged down a column is repeated in each of its rows. Returns those that are merged across."""
    spans, filled = [], dict[int, int]()
    for (top, left), (bottom, right) in merged[: sum(map(len, rows))]:
        if left < right:
            spans.append((top, left, right))
        elif top < len(rows) and left < len(rows[top]) and rows[top][left] != "":
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
            filled[left] = filled.get(left, 0) + bottom - top
    for column in (column for column, count in filled.items() if count > 1):
        name = next(row[column] for row in rows if row[column] != "")
        text = f"Under {quoted(name)}, a cell that is merged over several rows is repeated in each."
        findings.note(text, None, "Read the file as typed", interpret=False)
    return tuple(spans)


def _first_table(book: CalamineWorkbook, names: list[str]) -> str:
    """The first sheet that is more than a cover page, or else the largest."""
    if len(names) == 1:
        return names[0]
    sizes = {}
    for name in names:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        if sheet.height > 20 and sheet.width > 1:
            return name
        sizes[name] = sheet.height * sheet.width
    return max(sizes, key=sizes.__getitem__)


def _data_sheet(book: CalamineWorkbook, names: list[str], findings: Findings) -> str:
    """A codebook is told by its name, or by a column that lists another sheet's columns. That gives their questions."""
    if len(names) == 1:
        return names[0]
    headers, small, tables = {}, {}, []
    for name in names[:12]:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        headers[name] = [{_cell_text(cell) for cell in row} - {""} for row in sheet.to_python(nrows=5)]
        if sheet.height * sheet.width <= _MAX_CODEBOOK_CELLS:
            small[name] = [[_cell_text(cell) for cell in row] for row in sheet.to_python()]
        if sheet.height > 5:
            tables.append(name)
    described = {
        (codebook, name): questions
        for codebook, rows in small.items()
        for name, header in headers.items()
        if name != codebook and (questions := _questions(rows, header)) is not None
    }
    codebooks = {codebook for codebook, _ in described} | {name for name in names if has_word(name, "codebooks")}
    others = [name for name in names if name not in codebooks]
    chosen = _first_table(book, others if set(others) & set(tables) else names)
    findings.questions = next((by_name for (_, name), by_name in described.items() if name == chosen), {})
    return chosen


def _questions(rows: list[list[str]], headers: list[set[str]]) -> dict[str, str] | None:
    """If a column of `rows` names most of a header's cells: the text beside each."""
    for column in range(min(len(rows[0]) - 1, 3) if rows else 0):
        entries = {row[column]: row[column + 1] for row in reversed(rows)}
        for header in headers:
            found = {name: entries[name] for name in sorted(header & entries.keys()) if re.search(r"[^\W\d]", name)}
            if len(found) >= max(0.6 * len(header), 3):
                are_texts = len(set(found.values())) > 0.8 * len(found)  # not a column of types
                return {name: text for name, text in found.items() if are_texts and re.search(r"[^\W\d]{2}", text)}
    return None


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", str(cell)):
        return f"{cell}0"  # a real number must not look like the text "1.234", which may mean 1234
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else level_text(cell)
