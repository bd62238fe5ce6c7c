"""Distances from rows to classes, and weighted sums of rows: all that the continuous distributions need.

Each distribution is a normal variance-mean mixture, x = μ + w·α + √w·L·z with Σ = L·Lᵀ and z standard normal.
The Gaussian has w = 1 and α = 0, Student has α = 0. Leaving coordinates out keeps that form, so
missing cells are handled here, once, for all three.

A cell that stands for an interval has a variance v within it. Adding v to the cell's square averages the distance over
the interval, and by Jensen's inequality the density at that distance is a lower bound on the density's average.

Weighted sums are laid out as the row features [1, x, upper triangle of x·xᵀ].
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from mixcore.distributions.covariance.factor import AnyScales
from mixcore.distributions.covariance.scales import Scales
from mixcore.utils.arrays import Floats, Ints

# Past this many columns, building g²/2 features per row costs more than it saves.
MAX_QUADRATIC_COLUMNS = 32


@dataclass(frozen=True, eq=False)
class Packing:
    """Index tables between symmetric g × g matrices and their upper triangles."""

    upper: Ints  # (g(g+1)/2,), positions in the flattened matrix
    full: Ints  # (g, g), positions in the triangle
    multiplicity: Floats  # (g(g+1)/2,), 1 on the diagonal and 2 off it


@cache
def packing(n_columns: int) -> Packing:
    first, second = np.triu_indices(n_columns)
    full = np.empty((n_columns, n_columns), np.intp)
    full[first, second] = full[second, first] = np.arange(len(first))
    return Packing(first * n_columns + second, full, np.where(first == second, 1.0, 2.0))


def n_features(n_columns: int) -> int:
    return (n_columns + 1) * (n_columns + 2) // 2


def unpack_statistics(statistics: Floats, n_columns: int) -> tuple[Floats, Floats, Floats]:
    """The sums of 1 (K,), of x (K, g) and of x·xᵀ (K, g, g). Later entries of `statistics` are ignored."""
    start = n_columns + 1
    return statistics[:, 0], statistics[:, 1:start], statistics[:, start:].take(packing(n_columns).full, axis=1)


class Geometry(Protocol):
    """The distances from n rows to K classes, and the rows' weighted sums, over each row's observed columns."""

    n_observed: Any  # one number, or one for each row
    log_dets: Floats  # (K, 1) or (K, n)

    def distances(self, factor: float = 1.0, offsets: Floats | float = 0.0) -> Floats:
        """factor · (x − μ)ᵀ Σ⁻¹ (x − μ) + offsets, a new array (K, n). `offsets` is (K, 1), or like `log_dets`."""

    def skew_terms(self, skews: Floats) -> tuple[Floats, Floats]:
        """(x − μ)ᵀ Σ⁻¹ α, shape (K, n), and αᵀ Σ⁻¹ α, shape (K, 1) or (K, n)."""

    def statistics(self, responsibilities: Floats, over_w: Floats) -> Floats:
        """Σ r·E[(1, x, x·xᵀ) / w] for α = 0, given `over_w` = r·E[1/w]."""

    def skewed_statistics(
        self, skews: Floats, responsibilities: Floats, over_w: Floats, times_w: Floats
    ) -> tuple[Floats, Floats]:
        """Σ r·E[(1, x, x·xᵀ) / w] and Σ r·E[x], given also `times_w` = r·E[w]."""


class ContinuousBlock(Protocol):
    """The continuous cells of some rows, ready for repeated E-steps."""

    def geometry(self, centres: Floats, scales: Any) -> Geometry: ...


class CompleteBlock:
    """Complete rows with few columns: distances and sums are one matrix product each."""

    def __init__(self, values: Floats, out: Floats | None = None, variances: Floats | None = None) -> None:
        """From `values` (g, n). The features [1, x, x·xᵀ] are written to `out`, if it is given."""
        n_columns, n_rows = values.shape
        self.features = np.empty((n_features(n_columns), n_rows)) if out is None else out
        self.features[0] = 1
        self.features[1 : n_columns + 1] = values
        self.values = self.features[1 : n_columns + 1]
        start = n_columns + 1
        for column in range(n_columns):
            stop = start + n_columns - column
            np.multiply(self.values[column:], self.values[column], out=self.features[start:stop])
            if variances is not None:
                self.features[start] += variances[column]
            start = stop

    def geometry(self, centres: Floats, scales: Scales) -> Geometry:
        return _CompleteGeometry(self, centres, scales)


def distance_coefficients(centres: Floats, scales: AnyScales) -> list[Floats]:
    """The constant, linear and quadratic coefficients of (x − μ)ᵀ Σ⁻¹ (x − μ) in the row features."""
    table, pulls = packing(centres.shape[1]), np.matvec(scales.precisions, centres)
    quadratic = scales.precisions.reshape(len(centres), -1).take(table.upper, axis=1) * table.multiplicity
    return [np.vecdot(pulls, centres)[:, None], -2 * pulls, quadratic]


class _CompleteGeometry:
    """A `Geometry` whose distances and sums are products with the row features."""

    def __init__(self, cells: CompleteBlock, centres: Floats, scales: Scales) -> None:
        self._cells, self._centres, self._precisions = cells, centres, scales.precisions
        self.n_observed = centres.shape[1]
        self._coefficients = np.concatenate(distance_coefficients(centres, scales), axis=1)
        self.log_dets = scales.log_dets[:, None]

    def distances(self, factor: float = 1.0, offsets: Floats | float = 0.0) -> Floats:
        coefficients = factor * self._coefficients
        coefficients[:, :1] += offsets
        return coefficients @ self._cells.features

    def skew_terms(self, skews: Floats) -> tuple[Floats, Floats]:
        pulls = np.matvec(self._precisions, skews)
        along = pulls @ self._cells.values - np.vecdot(pulls, self._centres)[:, None]
        return along, np.vecdot(pulls, skews)[:, None]

    def statistics(self, responsibilities: Floats, over_w: Floats) -> Floats:
        return over_w @ self._cells.features.T

    def skewed_statistics(
        self, skews: Floats, responsibilities: Floats, over_w: Floats, times_w: Floats
    ) -> tuple[Floats, Floats]:
        return self.statistics(responsibilities, over_w), responsibilities @ self._cells.values.T
