"""A file's cells as text, before anything is known about headers or types."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa

from mixcore.io.limits import SPARE_LINES, check_shape
from mixcore.utils.arrays import Ints

_CHUNK_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Grid:
    """The records of a file, padded to one width."""

    cells: pd.DataFrame  # trimmed text, "" where empty; the index counts the file's records from 0
    widths: Ints  # how many fields each record had
    spans: tuple[tuple[int, int, int], ...] = ()  # cells merged across: the record, and the first and last column


def build_grid(records: Iterable[Sequence[str]]) -> Grid:
    """Pack the records a chunk at a time: as Python strings, all cells would take ten times the memory."""
    records = iter(records)
    chunks: list[list[pa.Array]] = []
    widths: list[int] = []
    widest, size = 0, 20
    while chunk := list(islice(records, size)):
        widths += map(len, chunk)
        widest = max(widest, *widths[-len(chunk) :], 1)
        check_shape(len(widths) - SPARE_LINES, widest)
        columns = [pa.array(column, pa.large_string()) for column in zip_longest(*chunk, fillvalue="")]
        chunks.append(columns or [_blanks(len(chunk))])
        size = max(_CHUNK_CELLS // widest, 500)

    def column(position: int) -> pd.Series:
        parts = [chunk[position] if position < len(chunk) else _blanks(len(chunk[0])) for chunk in chunks]
        return pd.Series(pa.chunked_array(parts), dtype="str").str.strip().str.strip("\u200b\ufeff")

    return Grid(pd.DataFrame({position: column(position) for position in range(widest)}), np.array(widths, int))


def _blanks(length: int) -> pa.Array:
    return pa.repeat(pa.scalar("", pa.large_string()), length)
