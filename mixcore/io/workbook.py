"""Excel workbooks."""

import datetime
import io
import re
import zipfile
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mixcore.io.grid import Grid, build_grid
from mixcore.io.limits import SPARE_LINES, check_shape, check_size
from mixcore.io.options import Findings
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>/]*>')


def read_workbook(content: bytes, sheet: str | int | None, findings: Findings) -> Grid:
    if content.startswith(b"PK"):
        _check_archive(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    findings.sheets = names = [entry.name for entry in sheets]
    if sheet is None:
        visible = [entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible] or names
        sheet = _first_table(book, visible)
        if len(visible) > 1:
            others = [name for name in visible if name != sheet]
            findings.warnings.append(f"Read the sheet {quoted(sheet)}. The workbook also has {listed(others)}.")
    elif isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    elif sheet not in names:
        raise InputError(f"The workbook has no sheet {quoted(sheet)}. Choose from {listed(names, 20)}.")
    findings.settings["sheet"] = sheet
    rows = book.get_sheet_by_name(str(sheet)).to_python(skip_empty_area=False)
    return build_grid([_cell_text(cell) for cell in row] for row in rows)


def _first_table(book: CalamineWorkbook, names: list[str]) -> str:
    """The first sheet that is more than a cover page, or else the largest."""
    sizes = {}
    for name in names if len(names) > 1 else ():
        sheet = book.get_sheet_by_name(name)
        if sheet.height > 20 and sheet.width > 1:
            return name
        sizes[name] = sheet.height * sheet.width
    return max(sizes, key=sizes.__getitem__, default=names[0])


def _check_archive(content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell costs as much as a full sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        if not any(part.filename.endswith("workbook.xml") for part in parts):
            raise InputError("This is a zip archive, not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        check_size(sum(part.file_size for part in parts), unpacked=True)
        for part in parts:
            if "worksheets/" not in part.filename or not part.filename.endswith(".xml"):
                continue
            n_rows = n_columns = 0
            with archive.open(part) as stream:
                tail = b""
                while chunk := stream.read(2**22):
                    if cells := _FILLED_CELL.findall(tail + chunk):
                        letters, numbers = zip(*cells, strict=True)
                        n_columns = max(n_columns, *map(_column_number, set(letters)))
                        n_rows = max(n_rows, *map(int, set(numbers)))
                        check_shape(n_rows - SPARE_LINES, n_columns)
                    tail = chunk[-200:]


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _cell_text(cell: Any) -> str:
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", str(cell)):
        return f"{cell}0"  # a real number must not look like the text "1.234", which may mean 1234
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else level_text(cell)
