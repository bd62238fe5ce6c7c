"""What python-calamine does not tell of an OpenDocument workbook: its merged cells, and its size before loading."""

import zipfile
from typing import IO
from xml.parsers import expat

from mixcore.io.limits import SPARE_LINES, check_shape

CellRange = tuple[tuple[int, int], tuple[int, int]]  # the row and column of the first cell and of the last, from 0


def scan_open_document(stream: IO[bytes]) -> dict[str, list[CellRange]] | None:
    """Each sheet's merged cells, or None for a workbook of another format. A sheet past the limits is refused."""
    if not zipfile.is_zipfile(stream):
        return None
    with zipfile.ZipFile(stream) as archive:
        if "content.xml" not in archive.namelist():
            return None
        walker, parser = _Walker(), expat.ParserCreate()
        parser.StartElementHandler = walker.visit
        with archive.open("content.xml") as content:
            parser.ParseFile(content)
    return walker.merged


class _Walker:
    """Keeps the position, since a row or a cell may say that it is repeated a million times."""

    def __init__(self) -> None:
        self.merged: dict[str, list[CellRange]] = {}
        self._ranges: list[CellRange] = []
        self._row = self._n_rows = self._n_columns = self._widest = 0

    def visit(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._n_rows = self._widest = 0
            self._ranges = self.merged.setdefault(attributes.get("table:name", ""), [])
        elif tag == "table:table-row":
            self._row, self._n_columns = self._n_rows, 0
            self._n_rows += int(attributes.get("table:number-rows-repeated", 1))
        elif tag.endswith("table-cell"):
            self._visit_cell(attributes)

    def _visit_cell(self, attributes: dict[str, str]) -> None:
        row, column = self._row, self._n_columns
        self._n_columns += int(attributes.get("table:number-columns-repeated", 1))
        if "office:value-type" in attributes or "office:value" in attributes:
            self._widest = max(self._widest, self._n_columns)
            check_shape(self._n_rows - SPARE_LINES, self._widest)
        height = int(attributes.get("table:number-rows-spanned", 1))
        width = int(attributes.get("table:number-columns-spanned", 1))
        if height > 1 or width > 1:
            self._ranges.append(((row, column), (row + height - 1, column + width - 1)))
