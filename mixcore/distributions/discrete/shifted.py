"""Discrete columns that shift with known columns z, by the same slopes γ in every class.

Rows with the same z form a stratum, and each stratum has its own copy of the features. So the E-step is still one
matrix product, and the M-step sees a histogram for each class and stratum.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.base import DiscreteDistribution
from mixcore.distributions.discrete.features import FeatureLayout
from mixcore.utils.arrays import Floats, Ints, sum_by

_FIRST_ROUNDS, _CLASS_ROUNDS = 6, 2  # of an M-step with no start: for one population, and then for the classes


class StrataLayout(FeatureLayout):
    """The features of `inner`, once for each stratum of these rows."""

    def __init__(self, inner: Any, rows: Rows, is_fine: bool) -> None:
        super().__init__(inner.schema, inner.columns)
        self.inner, self.n_per_row = inner, inner.n_per_row
        self._known = inner.schema.known.finer if is_fine else inner.schema.known
        self._keys, first, strata = np.unique(self._known.strata(rows.known), return_index=True, return_inverse=True)
        self.terms: Floats = self._known.shift_terms(np.take(rows.known, first, axis=1), is_rounded=True)  # type: ignore[arg-type]
        self.shares = sum_by(strata, rows.weights) / rows.total
        self.owners, self.average = np.tile(inner.owners, len(first)), np.outer(self.shares, inner.average).ravel()
        self.overall_shifts: Floats | None = None  # those of one population, once an M-step has found them

    def features(self, rows: Rows, is_sparse: bool) -> Any:
        inner, strata = self.inner.features(rows, True).tocoo(), self._keys.searchsorted(self._known.strata(rows.known))
        places = inner.row + inner.shape[0] * strata[inner.col], inner.col
        found = sparse.csc_array((inner.data, places), (len(self.owners), len(rows)))
        return found if is_sparse else found.toarray()

    def log_bases(self, rows: Rows) -> Floats:
        return self.inner.log_bases(rows)

    def newton_steps(self, gradients: Floats, curvatures: Floats, longest: float) -> Floats:
        """Shape (lines, 1 + terms), for an intercept and the slopes, from each line's derivatives (strata, lines) in
        its linear predictor. No step moves a predictor by more than `longest`."""
        design = np.vstack([np.ones(len(self.shares)), self.terms])
        hessians = (design * curvatures.T[:, None]) @ design.T
        hessians += (1e-6 * hessians[:, :1, :1] + 1e-12) * np.eye(len(design))
        steps = np.linalg.solve(hessians, (design @ gradients).T[:, :, None])[:, :, 0]
        return steps * (longest / np.abs(steps @ design).max(axis=1, keepdims=True).clip(longest))


@dataclass(frozen=True, eq=False)
class Shifted(DiscreteDistribution):
    """Mixed into a distribution, whose own parameters then describe an average row, where z = 0."""

    has_fine_strata: ClassVar[bool] = False

    shifts: Any = None  # γ (K, lines, terms), the same in each class; None before the first M-step

    @classmethod
    def layout(cls, schema: Schema, columns: Sequence[Any], rows: Rows) -> Any:
        return StrataLayout(super().layout(schema, columns, rows), rows, cls.has_fine_strata)

    @classmethod
    def m_step(cls, layout: Any, statistics: Floats, previous: Self | None = None) -> Self:
        """A Newton step in γ, and then a step in the classes' own parameters."""
        counts = statistics.reshape(len(statistics), len(layout.shares), -1)
        if previous is not None and previous.shifts is not None:
            return previous.improved(layout, counts)
        if layout.overall_shifts is None:
            layout.overall_shifts = cls._started(layout, counts.sum(axis=0, keepdims=True), _FIRST_ROUNDS).shifts[0]
        return cls._started(layout, counts, _CLASS_ROUNDS)

    @classmethod
    def _started(cls, layout: StrataLayout, counts: Floats, n_rounds: int) -> Self:
        found = super().m_step(layout.inner, counts.sum(axis=1))
        shifts = layout.overall_shifts
        shifts = np.zeros((len(found.shifted_lines), len(layout.terms))) if shifts is None else shifts
        found = found.replace(shifts=shifts[None].repeat(len(counts), axis=0))
        for _ in range(n_rounds):
            found = found.improved(layout, counts)
        return found

    def improved(self, layout: StrataLayout, counts: Floats) -> Self:
        """One round of the M-step, from the histograms (K, strata, features)."""
        raise NotImplementedError

    @property
    def shifted_lines(self) -> list[tuple[Hashable, Hashable | None]]:
        """The column of each line of γ, and its level if it has one."""
        return [(column.name, None) for column in self.columns]

    def at(self, labels: Ints, terms: Floats) -> Self:
        """With a class for each of some rows, which is that row's own distribution."""
        raise NotImplementedError

    def predictors(self, terms: Floats) -> Floats:
        """γ·z, shape (n, lines)."""
        if self.shifts is None:
            return np.zeros((terms.shape[1], len(self.shifted_lines)))
        return (self.shifts[0] @ terms).T.clip(-30, 30)

    def sample_at(self, labels: Ints, terms: Any, rng: np.random.Generator) -> Floats | Ints:
        return self.at(labels, terms).sample(np.arange(len(labels)), rng)

    @classmethod
    def count_shifts(cls, column: Any) -> int:
        return 1

    @property
    def n_parameters(self) -> int:
        n_terms = 0 if self.shifts is None else self.shifts.shape[2]
        return super().n_parameters + n_terms * sum(map(self.count_shifts, self.columns))

    def expected_features(self, layout: Any) -> Floats:
        is_possible = layout.average > 0
        return np.exp(self.coefficients(layout)) * layout.shares.repeat(len(layout.inner.owners)) * is_possible

    def affinities(self) -> Any:
        return None

    def shift_lines(self) -> Iterator[tuple[Hashable, Hashable | None, Floats]]:
        for (name, level), slopes in zip(self.shifted_lines, self.shifts[0], strict=True):
            yield name, level, slopes
