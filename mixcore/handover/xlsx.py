"""Tables as the sheets of a workbook, in which text stays text.

XlsxWriter makes the file, with each table's headings. The rows are then put into its XML, a column at a time, which is
several times as fast as a call for each cell.
"""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from mixcore.parsing.cells import is_number_dtype
from mixcore.utils.errors import InputError

SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_575, 16_384, 32_767
INK, FAINT, RULE, PANEL = "#1F2937", "#6B7280", "#D1D5DB", "#F3F4F6"
HEADING = {"bold": True, "text_wrap": True, "valign": "vcenter", "bg_color": PANEL, "bottom": 1, "border_color": RULE}
DAY = "yyyy-mm-dd"
_STYLES = {
    "day": {"num_format": DAY},
    "moment": {"num_format": f"{DAY} hh:mm:ss"},
    "share": {"num_format": "0.0%", "valign": "top"},
    "decimal": {"num_format": "0.000", "valign": "top"},
    "tiny": {"num_format": "0.00E+00", "valign": "top"},
    "wrapped": {"text_wrap": True, "valign": "top", "indent": 1},
    "whole": {"valign": "top"},
}
_FIRST_DAY, _ONE_DAY = pd.Timestamp("1899-12-30"), datetime.timedelta(days=1)
_UNSPEAKABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")  # in XML
_CELLS_AT_ONCE, _WIDEST = 1_000_000, 70

Draw = Callable[[Any, Any], None]  # fills a sheet, given XlsxWriter's workbook and that sheet


def workbook_obstacle(table: pd.DataFrame) -> str:
    """Why a sheet cannot hold this table whole, or "" if it can."""
    if len(table) > SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
        return f"A sheet holds at most {SHEET_ROWS:,} rows and {SHEET_COLUMNS:,} columns. Use CSV."
    texts = (column.astype("str") for _, column in table.items() if column.dtype.kind == "O")
    if any(column.str.len().max() > CELL_CHARACTERS for column in texts):
        return f"A sheet's cell holds at most {CELL_CHARACTERS:,} characters, and one here has more. Use CSV."
    return ""


def to_xlsx(sheets: Mapping[str, pd.DataFrame | Draw]) -> bytes:
    """Text is always written as text, so no cell can become a formula or a link.

    A table's `attrs["shares"]` may name columns to show as percentages. In any sheet but "rows", long text is wrapped
    and numbers show three decimals.
    """
    draft, tables = io.BytesIO(), {}
    with xlsxwriter.Workbook(
        draft, {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    ) as book:
        headings = [book.add_format(HEADING | side) for side in ({"indent": 1}, {"align": "right"})]
        styles = {key: book.add_format(style) for key, style in _STYLES.items()}
        numbers = {key: style._get_xf_index() for key, style in styles.items()}  # which keeps them in the file
        for number, (name, content) in enumerate(sheets.items(), 1):
            sheet = book.add_worksheet(name)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            if not isinstance(content, pd.DataFrame):
                content(book, sheet)
                continue
            if obstacle := workbook_obstacle(content) if name != "about" else "":
                raise InputError(obstacle)
            _write_headings(sheet, content, headings)
            tables[f"xl/worksheets/sheet{number}.xml"] = content, name != "rows"

    whole = io.BytesIO()
    with zipfile.ZipFile(draft) as parts, zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as file:
        for path in parts.namelist():
            if path not in tables or tables[path][0].empty:
                file.writestr(path, parts.read(path))
                continue
            table, is_wrapped = tables[path]
            before, end, after = parts.read(path).decode().rpartition("</sheetData>")
            extent = f'<dimension ref="A1:{xl_rowcol_to_cell(len(table), table.shape[1] - 1)}"/>'
            with file.open(path, "w", force_zip64=table.size > 20_000_000) as part:
                part.write(re.sub("<dimension [^>]*>", extent, before, count=1).encode())
                for rows in _rows(table, numbers, is_wrapped):
                    part.write(rows.encode())
                part.write((end + after).encode())
    return whole.getvalue()


def write_text(sheet: Any, row: int, first: int, last: int, text: str, style: Any) -> None:
    """Text across some columns, which `merge_range` alone might take for a formula."""
    if last > first:
        sheet.merge_range(row, first, row, last, "", style)
    sheet.write_string(row, first, text, style)


def text_height(text: str, width: float, size: float = 11) -> float:
    """In points, of a row that holds the text wrapped in columns of this width. Merged cells do not find their own."""
    n_lines = sum(max(math.ceil(len(line) * 1.08 * size / 11 / width), 1) for line in text.split("\n"))
    return min(n_lines * size * 1.3 + 3, 409)


def _write_headings(sheet: Any, table: pd.DataFrame, styles: list[Any]) -> None:
    """`styles` are for a column of text, and for one of numbers."""
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    for place, (name, column) in enumerate(table.head(200).items()):
        longest = max((len(str(cell)) for cell in column.tolist() if not isinstance(cell, float)), default=0)
        sheet.set_column(place, place, max(min(len(str(name)) + 3, 24), min(longest + 4, _WIDEST + 4), 12))
        sheet.write_string(0, place, str(name), styles[is_number_dtype(column)])
    sheet.set_row(0, max((text_height(str(name), 22) for name in table.columns), default=15))


def _rows(table: pd.DataFrame, styles: Mapping[str, int], is_wrapped: bool) -> Iterator[str]:
    """The XML of the rows, in blocks."""
    shares, step = table.attrs.get("shares", ()), max(_CELLS_AT_ONCE // table.shape[1], 2000)
    plain = styles["wrapped"] if is_wrapped else 0
    for start in range(0, len(table), step):
        block = table.iloc[start : start + step]
        columns = [
            _cells(column, styles["share"] if name in shares else plain, styles) for name, column in block.items()
        ]
        heights = _heights(block) if is_wrapped else [""] * len(block)
        lines = enumerate(zip(heights, *columns, strict=True), start + 2)
        yield "".join(f'<row r="{number}"{height}>{"".join(cells)}</row>' for number, (height, *cells) in lines)


def _heights(table: pd.DataFrame) -> list[str]:
    """The attributes of each row whose text needs more than a line."""
    texts = [column.astype("str").fillna("").tolist() for _, column in table.items() if column.dtype.kind == "O"]
    longest = [max(cells, key=len) for cells in zip([""] * len(table), *texts, strict=True)]
    attributes = ' ht="{:.0f}" customHeight="1"'
    return [attributes.format(text_height(text, _WIDEST)) if len(text) > _WIDEST else "" for text in longest]


def _cells(column: pd.Series, style: int, styles: Mapping[str, int]) -> list[str]:
    if column.dtype == object:  # in which 1, 1.0 and True would count as one value
        return [_cell(value, style, styles) for value in column.tolist()]
    codes, values = pd.factorize(column)
    if not style and column.dtype == float and np.isfinite(values).all():  # most of a large sheet
        cells = [f"<c><v>{value:.16G}</v></c>" for value in values.tolist()]
    else:
        cells = [_cell(value, style, styles) for value in values.tolist()]
    return np.array([*cells, "<c/>"], object)[codes].tolist()


def _cell(value: Any, style: int, styles: Mapping[str, int]) -> str:
    if isinstance(value, float | np.floating) and math.isfinite(value):
        if style == styles["wrapped"]:
            style = styles["whole" if value % 1 == 0 else "tiny" if abs(float(value)) < 0.001 else "decimal"]
        return f'<c s="{style}"><v>{float(value):.16G}</v></c>'
    start = f'<c s="{style}"'
    if isinstance(value, bool | np.bool_):
        return f'{start} t="b"><v>{int(value)}</v></c>'
    if isinstance(value, int | np.integer) and abs(int(value)) < 10**15:
        return f'<c s="{styles["whole"] if style else 0}"><v>{value}</v></c>'
    if pd.isna(value) is True:
        return "<c/>"
    if isinstance(value, pd.Timestamp) and value.tz is None:  # a sheet has no time zones
        is_day = value.time() == datetime.time()
        if 1900 < value.year < 10_000:  # where its calendar is right
            days = (value.to_pydatetime(warn=False) - _FIRST_DAY.to_pydatetime()) / _ONE_DAY
            return f'<c s="{styles["day" if is_day else "moment"]}"><v>{days:.16G}</v></c>'
        value = value.date() if is_day else value
    text = _UNSPEAKABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value)[:CELL_CHARACTERS])
    return f'{start} t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is></c>'
