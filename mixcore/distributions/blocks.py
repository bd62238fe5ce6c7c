"""Rows cut into blocks that fit the processor's cache, each with its features built."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.continuous.factored import FactoredBlock
from mixcore.distributions.continuous.geometry import MAX_QUADRATIC_COLUMNS, CompleteBlock, ContinuousBlock, n_features
from mixcore.distributions.continuous.incomplete import IncompleteBlock
from mixcore.distributions.independent import DiscreteFeatures
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.caching import cached_property
from mixcore.utils.threads import Result, in_threads

_BLOCK_ROWS = 2048
_LARGEST_ARRAY = 60_000  # numbers in a classes × rows working array
_LARGEST_INCOMPLETE_ARRAY = 1_000_000  # blocks with missing cells take more calls each, so they are larger
_BLOCK_COST = 10_000  # the NumPy calls for one block take about as long as this many operations for each class
_CACHED_NUMBERS = 1_000_000
_PART_ROWS = 12_000  # about the least that is worth a thread
_MOST_PARTS = 12
KEPT_NUMBERS = 50_000_000  # features past this (400 MB) are rebuilt on every pass


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows with their features."""

    index: Ints  # the rows' positions
    weights: Floats | None  # None if every row counts once
    continuous: ContinuousBlock | None  # None if these rows have no observed continuous cell
    discrete: Any  # the discrete features, or None if there are no discrete columns
    # [1, the discrete features, the continuous ones] in one array, of which the two above are views.
    # None if some continuous cell is missing, or the features are too many to be written out.
    features: Floats | None
    covariates: Floats | None = None  # (1 + terms, n), from `Known.covariate_terms`

    def weighted(self, values: Floats) -> Floats:
        """`values` (..., n) times the row weights."""
        return values if self.weights is None else values * self.weights


class Blocks:
    """The rows as an iterable of `Block`s, ready for repeated E-steps.

    Parameters
    ----------
    schema : Schema
    rows : Rows
    n_classes : int
        The most classes expected. It only sets the size of the blocks.
    keep : bool
        Whether to store the features, as far as `KEPT_NUMBERS` allows, or to build them on each pass.
    is_factored : bool
        Whether the blocks are for `FactorScales` rather than `Scales`.
    """

    def __init__(
        self, schema: Schema, rows: Rows, n_classes: int = 20, keep: bool = True, is_factored: bool = False
    ) -> None:
        self.schema, self.rows, self._is_factored = schema, rows, is_factored and bool(schema.continuous)
        self.discrete = DiscreteFeatures(schema, rows)
        # The part of each row's log density that no parameter changes.
        log_jacobian = schema.log_jacobian(rows)
        self.log_base = log_jacobian + self.discrete.log_base(rows)
        self.total_log_jacobian = float(log_jacobian @ rows.weights)
        self.total_log_base = float(self.log_base @ rows.weights)
        self._indices = list(_cut_factored(rows) if self._is_factored else _cut(rows, n_classes))

        n_columns = len(schema.continuous)
        width = 3 * n_columns if self._is_factored else n_features(min(n_columns, MAX_QUADRATIC_COLUMNS))
        width += 2 * self.discrete.n_per_row if self.discrete.is_sparse else self.discrete.size
        numbers = np.cumsum([len(index) * width for index in self._indices])
        n_kept = int((numbers <= KEPT_NUMBERS).sum()) if keep else 0
        self._kept = [self._build(index) for index in self._indices[:n_kept]]

        self._outgrows_cache = numbers[-1] > _CACHED_NUMBERS
        self._has_gaps = len(rows) > _PART_ROWS and np.isnan(rows.continuous).any(axis=0).mean() > 0.2
        n_parts = min(max(len(rows) // _PART_ROWS, 1), _MOST_PARTS, len(self._indices))
        self._parts = [range(first, len(self._indices), n_parts) for first in range(n_parts)]

    def __iter__(self) -> Iterator[Block]:
        return map(self._block, range(len(self._indices)))

    def in_parts(self, function: Callable[[Iterable[Block]], Result], is_expensive: bool) -> Iterable[Result]:
        """The function's result on each share of the blocks. The shares do not depend on the number of threads.

        Threads pay only where a block `is_expensive` or has gaps. Elsewhere Python's lock costs more.
        """
        if len(self._parts) == 1 or not (is_expensive or self._has_gaps):
            return [function(self)]
        return in_threads(lambda part: function(map(self._block, part)), self._parts)

    def _block(self, number: int) -> Block:
        if number >= len(self._kept):
            return self._build(self._indices[number])
        block = self._kept[number]
        if self._outgrows_cache and block.features is not None:
            # A product reads across the features, which the processor cannot foresee. Reading one number of
            # each cache line in order first fetches the block faster, and saves a third of an iteration.
            block.features.ravel()[::8].max()
        return block

    @cached_property
    def covariate_patterns(self) -> tuple[Floats, Floats]:
        """The distinct columns (1 + terms, m) of the covariates' terms, and the weight (m,) of the rows with each."""
        known: Any = self.schema.known
        terms = known.covariate_terms(self.rows.known)
        keys = np.sqrt(np.arange(2, len(terms) + 2) + np.pi) @ terms  # no two patterns give one irrational sum
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        return terms[:, first], sum_by(places, self.rows.weights)

    def cells(self) -> Iterator[ContinuousBlock]:
        return (block.continuous for block in self if block.continuous is not None)

    def _build(self, index: Ints) -> Block:
        rows = self.rows.take(index)
        n_columns, n_missing = len(rows.continuous), int(np.isnan(rows.continuous[:, 0]).sum())
        weights = None if (rows.weights == 1).all() else rows.weights
        discrete = self.discrete.of(rows, self.discrete.is_sparse) if self.discrete.size else None
        is_quadratic = _is_quadratic(n_columns, n_missing) and not self._is_factored
        known = self.schema.known
        covariates = known.covariate_terms(rows.known) if known and known.covariates else None
        if not is_quadratic or not isinstance(discrete, np.ndarray | None):
            continuous: ContinuousBlock | None
            if n_missing == n_columns:
                continuous = None
            elif self._is_factored:
                continuous = FactoredBlock(rows.continuous, rows.cell_variances)
            elif is_quadratic:
                continuous = CompleteBlock(rows.continuous, variances=rows.cell_variances)
            else:
                continuous = IncompleteBlock(rows.continuous, rows.cell_variances)
            return Block(index, weights, continuous, discrete, None, covariates)

        start = 1 if discrete is None else 1 + len(discrete)
        features = np.empty((start + n_features(n_columns) if n_columns else start, len(index)))
        features[0] = 1
        if discrete is not None:
            features[1:start] = discrete
            discrete = features[1:start]
        cells = CompleteBlock(rows.continuous, features[start:], rows.cell_variances) if n_columns else None
        return Block(index, weights, cells, discrete, features, covariates)


def _is_quadratic(n_columns: int, n_missing: int) -> bool:
    return n_missing == 0 and n_columns <= MAX_QUADRATIC_COLUMNS


def _cut(rows: Rows, n_classes: int) -> Iterator[Ints]:
    """Row positions by block. The rows of a block miss about the same number of continuous cells."""
    missing = np.isnan(rows.continuous)
    n_missing = missing.sum(axis=0)
    for fewest, count in _spans(np.bincount(n_missing), len(missing)):
        index = np.flatnonzero((n_missing >= fewest) & (n_missing <= count))
        if count:
            index = index[np.lexsort(np.packbits(missing[:, index], axis=0))]
        if _is_quadratic(len(missing), count):
            size = max(_LARGEST_ARRAY // n_classes, n_features(len(missing)))
        else:
            size = max(_LARGEST_INCOMPLETE_ARRAY // (n_classes * max(len(missing), count**2, 1)), 16)
        size = min(size, _BLOCK_ROWS)
        yield from np.array_split(index, ceil(len(index) / size))


def _spans(n_rows: Ints, n_columns: int) -> list[tuple[int, int]]:
    """The fewest and the most missing cells of the rows that share a block, given how many rows miss each number.

    Rows join those that miss more, where padding them costs less than the calls for a block of their own.
    """
    spans: list[tuple[int, int]] = []
    for count in np.flatnonzero(n_rows)[::-1].tolist():
        most = spans[-1][1] if spans else n_columns
        extra = n_rows[count] * (most**3 - count**3) + n_rows[count : most + 1].sum() * n_columns * (most - count)
        if count and most < n_columns and extra < _BLOCK_COST:
            spans[-1] = count, most
        else:
            spans.append((count, count))
    return spans[::-1]


def _cut_factored(rows: Rows) -> Iterator[Ints]:
    """The rows of a block have all their continuous cells, or some, or none."""
    missing = np.isnan(rows.continuous)
    lacks_some, lacks_all = missing.any(axis=0), missing.all(axis=0)
    for index in map(np.flatnonzero, (~lacks_some, lacks_some & ~lacks_all, lacks_all)):
        if len(index):
            yield from np.array_split(index, ceil(len(index) / _BLOCK_ROWS))
