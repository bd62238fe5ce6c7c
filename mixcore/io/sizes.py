"""The size of the table in a file, found without loading it, so that one past a limit is refused at once."""

import codecs
import re
import zipfile
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from mixcore.io.delimited import guess_separator, parse
from mixcore.io.encoding import detect_encoding
from mixcore.io.findings import Findings
from mixcore.io.layout import find_table
from mixcore.io.limits import MAX_CELLS, MAX_ROWS, SPARE_LINES, check_shape, check_size
from mixcore.io.options import SEPARATORS, ReadOptions
from mixcore.utils.errors import InputError

_CHUNK, _N_END_LINES = 2**22, 2 * SPARE_LINES
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>/]*>')


def check_text(stream: IO[bytes], n_bytes: int, options: ReadOptions) -> None:
    """Count lines and separators in ever slower and more exact ways, for as long as they seem too many.

    First all count. Then those in quotes are taken off, and near a limit the titles, notes and empty lines too.
    """
    if n_bytes < MAX_ROWS:
        return
    stream.seek(0)
    if (encoding := detect_encoding(stream.read(4000))) is None:
        return  # decoding the file will say that it is no text

    def chunks() -> Iterator[str]:
        stream.seek(0)
        return codecs.iterdecode(iter(lambda: stream.read(_CHUNK), b""), encoding, errors="replace")

    start = next(chunks())[:300_000]
    if options.separator is None:
        separator = guess_separator(start, options.quotes)
    else:
        separator = SEPARATORS.get(options.separator, options.separator)
    line_end = "\n" if "\n" in start else "\r"
    for skips_quotes in (False, options.quotes):
        n_lines = n_separators = 0
        for chunk in _outside_quotes(chunks()) if skips_quotes else chunks():
            n_lines += chunk.count(line_end)
            if separator not in ("", " "):
                n_separators += chunk.count(separator)
        if n_lines < MAX_ROWS and n_lines + n_separators < MAX_CELLS:
            return
    check_shape(n_lines - SPARE_LINES, 1 + n_separators // max(n_lines, 1))
    n_spare, n_columns = _layout_of_ends(chunks(), line_end, options)
    if not options.keep_empty_rows:
        n_spare += _count_empty_lines(chunks(), line_end, separator)
    check_shape(n_lines - n_spare, n_columns)


def _outside_quotes(chunks: Iterator[str]) -> Iterator[str]:
    n_quotes = 0
    for chunk in chunks:
        pieces = chunk.split('"')
        yield "".join(pieces[n_quotes % 2 :: 2])
        n_quotes += len(pieces) - 1


def _count_empty_lines(chunks: Iterator[str], line_end: str, separator: str) -> int:
    empty_line = re.compile(rf'{line_end}[ \t\r"{re.escape(separator)}]*(?={line_end})')
    count, rest = 0, ""
    for chunk in chunks:
        lines, _, rest = (line_end + rest + chunk).rpartition(line_end)
        count += len(empty_line.findall(lines + line_end))
    return count


def _layout_of_ends(chunks: Iterator[str], line_end: str, options: ReadOptions) -> tuple[int, int]:
    """How many line ends belong to titles, names and notes, and how many columns the table has, going by both ends."""
    head, tail = "", deque[str](maxlen=2)
    while head.count(line_end) <= _N_END_LINES and (chunk := next(chunks, "")):
        head += chunk
    tail.extend(chunks)
    lines = head.split(line_end, _N_END_LINES)[:-1] + ("".join(tail) or head).rsplit(line_end, _N_END_LINES)[1:]
    try:
        grid = parse(line_end.join(lines), options, Findings())
        n_rows, n_columns = find_table(grid, replace(options, keep_empty_rows=False), Findings()).shape
    except InputError:  # a quoted cell was cut in two, or the file has a fault that reading it will tell
        return SPARE_LINES, 1
    n_spare = int((grid.cells != "").any(axis=1).sum()) - n_rows
    if lines[-1]:  # the last line has no line end
        n_spare -= 1
    return n_spare, n_columns


def check_workbook(archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell costs as much as a full sheet."""
    check_size(sum(part.file_size for part in archive.infolist()), unpacked=True)
    for name in archive.namelist():
        if "worksheets/" in name and name.endswith(".xml"):
            with archive.open(name) as stream:
                _check_excel_sheet(stream)


def _check_excel_sheet(stream: IO[bytes]) -> None:
    n_rows, n_columns, tail = 0, 0, b""
    while chunk := stream.read(_CHUNK):
        if cells := _FILLED_CELL.findall(tail + chunk):
            letters, numbers = zip(*cells, strict=True)
            n_columns = max(n_columns, *map(_column_number, set(letters)))
            n_rows = max(n_rows, *map(int, set(numbers)))
            check_shape(n_rows - SPARE_LINES, n_columns)
        tail = chunk[-200:]


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
