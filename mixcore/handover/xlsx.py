"""Tables as the sheets of a workbook, in which text stays text."""

import datetime
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from mixcore.utils.errors import InputError

SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_575, 16_384, 32_767


def workbook_obstacle(table: pd.DataFrame) -> str:
    """Why a sheet cannot hold this table whole, or "" if it can."""
    if len(table) > SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
        return f"A sheet holds at most {SHEET_ROWS:,} rows and {SHEET_COLUMNS:,} columns. Use CSV."
    texts = (column.astype("str") for _, column in table.items() if column.dtype.kind == "O")
    if any(column.str.len().max() > CELL_CHARACTERS for column in texts):
        return f"A sheet's cell holds at most {CELL_CHARACTERS:,} characters, and one here has more. Use CSV."
    return ""


def to_xlsx(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """Text is always written as text, so no cell can become a formula or a link."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        day, moment = (workbook.add_format({"num_format": form}) for form in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"))
        for name, table in sheets.items():
            if obstacle := workbook_obstacle(table) if name != "about" else "":
                raise InputError(obstacle)
            sheet = workbook.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, heading in enumerate(map(str, table.columns)):
                least = 19 if any(map(_is_sheet_date, table.iloc[:1000, column])) else 10  # or a date shows as ###
                sheet.set_column(column, column, min(max(len(heading) + 2, least), 40))
                sheet.write_string(0, column, heading, bold)
            for row, cells in enumerate(table.itertuples(index=False, name=None), 1):
                for column, cell in enumerate(cells):
                    if _is_sheet_date(cell):
                        sheet.write_datetime(row, column, cell, day if cell.time() == datetime.time() else moment)
                    else:
                        _write_cell(sheet, row, column, cell)
    return buffer.getvalue()


def _is_sheet_date(cell: Any) -> bool:
    """A sheet has no time zones, and its calendar is right from 1901."""
    return isinstance(cell, pd.Timestamp) and cell.tz is None and cell.year > 1900


def _write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    if isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, bool(cell))
    elif (isinstance(cell, float | np.floating) and np.isfinite(cell)) or (
        isinstance(cell, int | np.integer) and abs(int(cell)) < 10**15
    ):
        sheet.write_number(row, column, cell)
    elif pd.isna(cell) is not True:
        is_day = isinstance(cell, pd.Timestamp) and cell.tz is None and cell == cell.normalize()
        sheet.write_string(row, column, str(cell.date() if is_day else cell))
