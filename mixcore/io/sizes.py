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
    """Counts lines and separators. Only if they are too many are those in quotes taken off, which is slower.

    Near a limit, the titles, notes and empty lines are taken off too.
    """
    if n_bytes < MAX_ROWS:
        return
    start = next(_chunks(stream))[:300_000]
    given = options.separator and SEPARATORS.get(options.separator, options.separator)
    separator = guess_separator(start, options.quotes) if given is None else given
    line_end = "\n" if "\n" in start else "\r"
    for skips_quotes in (False, options.quotes):
        n_lines = n_separators = is_in_quotes = 0
        for chunk in _chunks(stream):
            if skips_quotes:
                pieces = chunk.split('"')
                chunk, is_in_quotes = "".join(pieces[is_in_quotes::2]), (is_in_quotes + len(pieces) - 1) % 2
            n_lines += chunk.count(line_end)
            n_separators += chunk.count(separator) if separator.strip(" ") else 0
        if n_lines < MAX_ROWS and n_lines + n_separators < MAX_CELLS:
            return
    check_shape(n_lines - SPARE_LINES, 1 + n_separators // max(n_lines, 1))
    n_spare, n_columns = _layout_of_ends(stream, line_end, options)
    empty_line = re.compile(rf'{line_end}[ \t\r"{re.escape(separator)}]*(?={line_end})')
    n_empty = (
        0
        if options.keep_empty_rows
        else sum(len(empty_line.findall(lines)) for lines in _whole_lines(stream, line_end))
    )
    check_shape(n_lines - n_spare - n_empty, n_columns)


def _whole_lines(stream: IO[bytes], line_end: str) -> Iterator[str]:
    """Chunks that start and end with a line's end."""
    rest = line_end
    for chunk in _chunks(stream):
        lines, _, rest = (rest + chunk).rpartition(line_end)
        rest = line_end + rest
        yield lines + line_end


def _layout_of_ends(stream: IO[bytes], line_end: str, options: ReadOptions) -> tuple[int, int]:
    """How many line ends belong to titles, names and notes, and how many columns the table has, going by both ends."""
    first, last = list[str](), deque[str](maxlen=2)
    for chunk in _chunks(stream):
        (last if sum(part.count(line_end) for part in first) > _N_END_LINES else first).append(chunk)
    lines = (
        "".join(first).split(line_end, _N_END_LINES)[:-1] + "".join(last or first).rsplit(line_end, _N_END_LINES)[1:]
    )
    try:
        grid = parse(line_end.join(lines), options, Findings())
        n_rows, n_columns = find_table(grid, replace(options, keep_empty_rows=False), Findings()).shape
    except InputError:  # a quoted cell was cut in two, or the file has a fault that reading it will tell
        return SPARE_LINES, 1
    return int((grid.cells != "").any(axis=1).sum()) - n_rows - bool(lines[-1]), n_columns


def _chunks(stream: IO[bytes]) -> Iterator[str]:
    stream.seek(0)
    encoding = detect_encoding(stream.read(4000)) or "latin-1"
    stream.seek(0)
    return codecs.iterdecode(iter(lambda: stream.read(_CHUNK), b""), encoding, errors="replace")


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
