"""Rows cut into blocks that fit the processor's cache, each with its features built."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixcore.arrays import Floats, Ints
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete import discrete_features, is_sparse, log_base_measure
from mixcore.distributions.gaps import GappedCells
from mixcore.distributions.geometry import MAX_QUADRATIC_COLUMNS, Cells, CompleteCells, n_features

_BLOCK_ROWS = 2048
_LARGEST_ARRAY = 60_000  # numbers in a classes × rows working array
_LARGEST_GAPPED_ARRAY = 1_000_000  # blocks with missing cells take more calls each, so they are larger
KEPT_NUMBERS = 50_000_000  # features past this (400 MB) are rebuilt on every pass


@dataclass(frozen=True, eq=False)
class Block:
    index: Ints  # the rows' positions
    weights: Floats | None  # None if every row counts once
    cells: Cells | None  # None if these rows have no observed continuous cell
    discrete: Any  # the discrete features, or None if there are no discrete columns

    def weighted(self, values: Floats) -> Floats:
        """`values` (..., n) times the row weights."""
        return values if self.weights is None else values * self.weights


class Blocks:
    """`n_classes` is the most classes expected, and only sets the size of the blocks."""

    def __init__(self, schema: Schema, rows: Rows, n_classes: int = 20, keep: bool = True) -> None:
        self.schema, self.rows = schema, rows
        # The part of each row's log density that no parameter changes.
        log_jacobian = schema.log_jacobian(rows)
        self.log_base = log_jacobian + log_base_measure(rows)
        self.total_log_jacobian = float(log_jacobian @ rows.weights)
        self.total_log_base = float(self.log_base @ rows.weights)
        self._indices = list(_cut(rows, n_classes))

        width = n_features(min(len(schema.continuous), MAX_QUADRATIC_COLUMNS)) + 2 * len(schema.counts)
        width += 2 * len(schema.categorical) if is_sparse(schema) else int(schema.level_starts[-1])
        numbers = np.cumsum([len(index) * width for index in self._indices])
        n_kept = int((numbers <= KEPT_NUMBERS).sum()) if keep else 0
        self._kept = [self._build(index) for index in self._indices[:n_kept]]

    def __iter__(self) -> Iterator[Block]:
        yield from self._kept
        for index in self._indices[len(self._kept) :]:
            yield self._build(index)

    def cells(self) -> Iterator[Cells]:
        return (block.cells for block in self if block.cells is not None)

    def _build(self, index: Ints) -> Block:
        rows = self.rows.take(index)
        n_columns, n_missing = len(rows.continuous), int(np.isnan(rows.continuous[:, 0]).sum())
        cells: Cells | None = None
        if n_missing < n_columns:
            cells = (CompleteCells if _is_quadratic(n_columns, n_missing) else GappedCells)(rows.continuous)
        discrete = discrete_features(self.schema, rows) if len(rows.codes) + len(rows.counts) else None
        return Block(index, None if (rows.weights == 1).all() else rows.weights, cells, discrete)


def _is_quadratic(n_columns: int, n_missing: int) -> bool:
    return n_missing == 0 and n_columns <= MAX_QUADRATIC_COLUMNS


def _cut(rows: Rows, n_classes: int) -> Iterator[Ints]:
    """Row positions by block. The rows of a block miss the same number of continuous cells."""
    missing = np.isnan(rows.continuous)
    n_missing = missing.sum(axis=0)
    for count in np.flatnonzero(np.bincount(n_missing)).tolist():
        index = np.flatnonzero(n_missing == count)
        if count:
            index = index[np.lexsort(np.packbits(missing[:, index], axis=0))]
        if _is_quadratic(len(missing), count):
            size = max(_LARGEST_ARRAY // n_classes, n_features(len(missing)))
        else:
            size = max(_LARGEST_GAPPED_ARRAY // (n_classes * max(len(missing), count**2, 1)), 16)
        size = min(size, _BLOCK_ROWS)
        yield from np.array_split(index, -(-len(index) // size))
