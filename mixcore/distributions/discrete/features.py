"""Discrete cells as row features, in which their log density is linear.

Features are never negative, and a missing cell has zeros in all of its own, so it drops out of every sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from mixcore.data.columns import CategoricalColumn, CountColumn, DiscreteColumn
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats, Ints, sum_by

# For a count, a prior worth a whole average row would visibly raise a low rate when another class has a high one.
MAX_PRIOR_EVENTS = 0.5
_LARGEST_MEMBERSHIP = 40_000  # features × columns, up to which a matrix product sums by column faster than `reduceat`


class FeatureLayout(ABC):
    """The F features of some columns that follow one distribution. It is made once for a set of rows."""

    owners: Ints  # (F,), the column of each feature
    average: Floats  # (F,), the features of an average row
    n_per_row: int  # the most features that a row has above zero

    def __init__(self, schema: Schema, columns: Sequence[DiscreteColumn]) -> None:
        self.schema, self.columns = schema, tuple(columns)

    @abstractmethod
    def features(self, rows: Rows, is_sparse: bool) -> Any:
        """The features (F, n) of these rows, as a dense or a sparse array."""

    def log_bases(self, rows: Rows) -> Floats:
        """The part of each cell's log density that no parameter changes, (columns, n), or (1, 1) if it is 0."""
        return np.zeros((1, 1))

    def pseudo_counts(self, prior_rows: float) -> Floats:
        """The statistics (F,) of a prior worth this many average rows."""
        caps = [
            MAX_PRIOR_EVENTS / column.mean if isinstance(column, CountColumn) else np.inf for column in self.columns
        ]
        return np.minimum(prior_rows, caps)[self.owners] * self.average


class IndicatorLayout(FeatureLayout):
    """One indicator for each level, or for each distinct count in the rows.

    A class's coefficients are then its log probabilities at `values`, and its statistics a weighted histogram, so
    even an iterative M-step never visits the rows.

    Attributes
    ----------
    values : ndarray of shape (F,)
        The count, or the level's code, that each feature indicates.
    widths, starts : ndarray of shape (columns,)
        The number of each column's features, and the position of its first.
    """

    def __init__(self, schema: Schema, columns: Sequence[DiscreteColumn], rows: Rows) -> None:
        super().__init__(schema, columns)
        self._values, frequencies = zip(*(self._histogram(column, rows) for column in columns), strict=True)
        self.widths = np.array([len(values) for values in self._values])
        self.starts = self.widths.cumsum() - self.widths
        self.values: Floats = np.concatenate(self._values)
        self.owners, self.average = np.arange(len(columns)).repeat(self.widths), np.concatenate(frequencies)
        self.n_per_row = len(columns)
        self._membership: Floats | None = None  # of the features in the columns, for summing by a matrix product
        if self.widths.min() == self.widths.max():  # as for ratings on one scale: one column's serves all
            self._membership = np.ones((self.widths[0], 1))
        elif len(columns) * len(self.owners) <= _LARGEST_MEMBERSHIP:
            self._membership = np.eye(len(columns))[self.owners]

    def _histogram(self, column: DiscreteColumn, rows: Rows) -> tuple[Floats, Floats]:
        """The column's values, and their shares in the rows."""
        if isinstance(column, CategoricalColumn):
            return np.arange(float(len(column.levels))), np.array(column.frequencies)
        counts = self.schema.cells(rows, [column])[0]
        observed = ~np.isnan(counts)
        if not observed.any():
            return np.ceil([column.mean]), np.ones(1)
        values, positions = np.unique(counts[observed], return_inverse=True)
        return values, sum_by(positions, rows.weights[observed]) / rows.weights[observed].sum()

    def by_column(self, values: Floats) -> Floats:
        """Sum (..., F) over each column's features."""
        if self._membership is None:
            return np.add.reduceat(values, self.starts, axis=-1)
        return (values.reshape(-1, len(self._membership)) @ self._membership).reshape(*values.shape[:-1], -1)

    def by_feature(self, values: Floats) -> Floats:
        """Repeat (..., columns) for each of a column's features."""
        return values.take(self.owners, axis=-1)

    def normalised(self, values: Floats) -> Floats:
        """Scale (..., F) to sum to 1 over each column's features, with none at 0."""
        return np.maximum(values / self.by_feature(self.by_column(values)), 1e-200)

    def sizes_and_events(self, statistics: Floats) -> tuple[Floats, Floats]:
        """Σ r and Σ r·x over each column's observed cells, both (..., columns), from histograms (..., F)."""
        return self.by_column(statistics), self.by_column(statistics * self.values)

    def _positions(self, cells: Any) -> Ints:
        """The position of each cell among its column's values, or -1 if it is missing."""
        if isinstance(self.columns[0], CategoricalColumn):
            return cells
        return np.where(np.isnan(cells), -1, [*map(np.searchsorted, self._values, cells)])

    def features(self, rows: Rows, is_sparse: bool) -> Any:
        cells = self._positions(self.schema.cells(rows, self.columns))
        if not is_sparse:
            codes = np.arange(len(self.owners)) - self.starts[self.owners]
            return (cells[self.owners] == codes[:, None]).astype(float)
        owners, row_numbers = np.nonzero(cells >= 0)
        places = self.starts[owners] + cells[owners, row_numbers], row_numbers
        return sparse.csc_array((np.ones(len(owners)), places), (len(self.values), len(rows)))


class PoissonLayout(FeatureLayout):
    """Two features for each column, however many values it has: the counts, then whether each is observed."""

    def __init__(self, schema: Schema, columns: Sequence[CountColumn]) -> None:
        super().__init__(schema, columns)
        self.owners, self.n_per_row = np.tile(np.arange(len(columns)), 2), 2 * len(columns)
        self.average = np.append([column.mean for column in columns], np.ones(len(columns)))

    def sizes_and_events(self, statistics: Floats) -> tuple[Floats, Floats]:
        n_columns = len(self.columns)
        return statistics[..., n_columns:], statistics[..., :n_columns]

    def features(self, rows: Rows, is_sparse: bool) -> Any:
        counts = self.schema.cells(rows, self.columns)
        features = np.vstack([np.nan_to_num(counts), ~np.isnan(counts)])
        return sparse.csc_array(features) if is_sparse else features

    def log_bases(self, rows: Rows) -> Floats:
        return -gammaln(np.nan_to_num(self.schema.cells(rows, self.columns)) + 1)
