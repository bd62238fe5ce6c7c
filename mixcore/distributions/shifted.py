"""The regression of discrete columns on the adjusters, with the same slopes in every class.

Rows whose adjusters have the same terms z form a stratum, and each stratum has its own copy of the features. So the
E-step is still one matrix product, and the M-step sees a histogram for each class and stratum.
"""

# Its methods take the layout that its own `layout` makes.
# mypy: disable-error-code="override"

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.base import DiscreteDistribution, GeneralisedLinear
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.features import FeatureLayout, PoissonLayout
from mixcore.distributions.parameters import ParameterGroup
from mixcore.distributions.registry import DISCRETE
from mixcore.utils.arrays import Floats, Ints, sum_by

_POOLED_ROUNDS, _CLASS_ROUNDS = 6, 2  # of an M-step with no start: for one population, and then for the classes


class StrataLayout(FeatureLayout):
    """The F features of `inner`, once for each of the S strata of these rows."""

    def __init__(self, inner: Any, rows: Rows) -> None:
        super().__init__(inner.schema, inner.columns)
        self.inner, self.n_per_row = inner, inner.n_per_row
        known = inner.schema.known
        # With two features to a column, Poisson counts can afford the many strata that large ones need.
        self._known = known.finer if isinstance(inner, PoissonLayout) else known
        self._keys, first, strata = np.unique(self._known.strata(rows.known), return_index=True, return_inverse=True)
        self.terms: Floats = self._known.shift_terms(rows.take(first).known, is_rounded=True)  # (terms, S)
        self.shares = sum_by(strata, rows.weights) / (rows.total or 1.0)  # (S,)
        self.owners = np.tile(inner.owners, len(first))
        self.average = np.outer(self.shares, inner.average).ravel()
        self.pooled_shifts: Floats | None = None  # the slopes in one population, once an M-step has found them
        self.last: tuple[Shifted, GeneralisedLinear] | None = None  # see `Shifted._by_stratum`

    def features(self, rows: Rows, is_sparse: bool) -> Any:
        inner = self.inner.features(rows, is_sparse=True).tocoo()
        strata = self._keys.searchsorted(self._known.strata(rows.known))
        places = inner.row + inner.shape[0] * strata[inner.col], inner.col
        features = sparse.csc_array((inner.data, places), (len(self.owners), len(rows)))
        return features if is_sparse else features.toarray()

    def log_bases(self, rows: Rows) -> Floats:
        return self.inner.log_bases(rows)


def _base_of(column: Any) -> Any:
    return DISCRETE[column.distribution]


@dataclass(frozen=True, eq=False)
class Shifted(DiscreteDistribution):
    """A distribution whose linear predictors are η_k + γ·z, in class k and for a row with the adjusters' terms z.

    Attributes
    ----------
    base : GeneralisedLinear
        The classes at z = 0, which is an average row.
    shifts : ndarray of shape (K, predictors, terms)
        The slopes γ, repeated for each class. None before the first M-step, which stands for 0.
    """

    base: GeneralisedLinear
    shifts: Any = None

    @classmethod
    def layout(cls, schema: Schema, columns: Sequence[Any], rows: Rows) -> StrataLayout:
        return StrataLayout(_base_of(columns[0]).layout(schema, columns, rows), rows)

    @classmethod
    def overall(cls, columns: tuple[Any, ...]) -> Self:
        return cls(columns, _base_of(columns[0]).overall(columns))

    @property
    def _predictors(self) -> dict[Hashable, Sequence[Hashable]]:
        return {name: levels for column in self.columns for name, levels in self.base.predictors(column).items()}

    def _offsets(self, terms: Floats) -> Floats:
        """γ·z, of shape (n, predictors), from terms (terms, n)."""
        if self.shifts is None:
            return np.zeros((terms.shape[1], sum(map(len, self._predictors.values()))))
        return (self.shifts[0] @ terms).T.clip(-30, 30)

    def _by_stratum(self, layout: StrataLayout) -> GeneralisedLinear:
        """The last answer is kept on the layout, since an M-step starts from what the E-step computed."""
        last = layout.last
        if last is None or last[0] is not self:
            last = layout.last = self, self.base.by_stratum(self._offsets(layout.terms))
        return last[1]

    @classmethod
    def m_step(cls, layout: StrataLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """One round of conditional maximisation from `previous`, given statistics (K, S·F).

        With no start, the slopes are first fitted in one population, so that poor classes cannot absorb them.
        """
        statistics = statistics.reshape(len(statistics), len(layout.shares), -1)
        if previous is not None and previous.shifts is not None:
            return previous._improved(layout, statistics)
        if layout.pooled_shifts is None:
            pooled = statistics.sum(axis=0, keepdims=True)
            layout.pooled_shifts = cls._from_scratch(layout, pooled, _POOLED_ROUNDS).shifts[0]
        return cls._from_scratch(layout, statistics, _CLASS_ROUNDS)

    @classmethod
    def _from_scratch(cls, layout: StrataLayout, statistics: Floats, n_rounds: int) -> Self:
        fitted = cls(layout.columns, _base_of(layout.columns[0]).m_step(layout.inner, statistics.sum(axis=1)))
        shifts = layout.pooled_shifts
        if shifts is None:
            shifts = np.zeros((sum(map(len, fitted._predictors.values())), len(layout.terms)))
        fitted = fitted.replace(shifts=shifts[None].repeat(len(statistics), axis=0))
        for _ in range(n_rounds):
            fitted = fitted._improved(layout, statistics)
        return fitted

    def _improved(self, layout: StrataLayout, statistics: Floats) -> Self:
        """A Newton step in γ and a common intercept, shortened where it loses; then a step in the classes."""
        before = self._by_stratum(layout)
        statistics = before.completed(layout.inner, statistics)
        scores, information = before.offset_derivatives(layout.inner, statistics)
        steps = _newton_steps(layout.terms, scores, information, self.base.longest_step)
        for _ in range(3):
            moved = self.replace(base=self.base.with_offsets(steps[:, 0]), shifts=self.shifts + steps[:, 1:])
            after = moved._by_stratum(layout)
            is_worse = after.has_overshot(before, statistics)
            if not is_worse.any():
                break
            steps[is_worse] /= 4
        return moved.replace(base=moved.base.m_step_with_offsets(layout.inner, statistics, after))

    def coefficients(self, layout: StrataLayout) -> Floats:
        return self._by_stratum(layout).coefficients(layout.inner).reshape(-1, len(layout.owners))

    def expected_features(self, layout: StrataLayout) -> Floats:
        expected = self._by_stratum(layout).expected_features(layout.inner) * layout.shares[:, None]
        return expected.reshape(len(expected), -1)

    def sample(self, labels: Ints, rng: np.random.Generator, terms: Floats) -> Floats | Ints:
        """Draw rows that have these labels (n,) and these terms of the adjusters (terms, n)."""
        return self.base.take(labels).with_offsets(self._offsets(terms)).sample(np.arange(len(labels)), rng)

    @classmethod
    def count_parameters(cls, column: Any, n_classes: int) -> int:
        """Without the slopes."""
        return _base_of(column).count_parameters(column, n_classes)

    @classmethod
    def count_shifts(cls, column: Any) -> int:
        """Of a column's levels, one is the reference."""
        return sum(max(len(levels) - 1, 1) for levels in _base_of(column).predictors(column).values())

    @property
    def n_parameters(self) -> int:
        n_terms = 0 if self.shifts is None else self.shifts.shape[2]
        return self.base.n_parameters + n_terms * sum(map(self.count_shifts, self.columns))

    def contrasts(self) -> Iterator[tuple[Hashable, Hashable | None, Floats]]:
        """Each free predictor's column, level and slopes (terms,). A level's are against its column's first."""
        slopes = iter(self.shifts[0])
        for name, levels in self._predictors.items():
            first = next(slopes)
            if len(levels) == 1:
                yield name, None, first
            for level in levels[1:]:
                yield name, level, next(slopes) - first

    def parameter_groups(self) -> list[ParameterGroup]:
        return self.base.parameter_groups()

    def directions(self) -> Floats:
        return self.base.directions()

    def perturbations(self) -> Iterator[tuple[Self, Self, Floats]]:
        for up, down, steps in self.base.perturbations():
            yield self.replace(base=up), self.replace(base=down), steps

    def scores(self, layout: StrataLayout, features: Floats) -> Iterator[Floats]:
        if not isinstance(self.base, Categorical):
            return super().scores(layout, features)  # type: ignore[arg-type]
        stacked = features.reshape(len(layout.shares), -1, features.shape[1])
        strata = stacked.sum(axis=1).argmax(axis=0)
        return self.base.scores_at(layout.inner, stacked.sum(axis=0), self._offsets(layout.terms)[strata])


def _newton_steps(terms: Floats, scores: Floats, information: Floats, longest: float) -> Floats:
    """Each predictor's step (Xᵀ·W·X)⁻¹·Xᵀ·u in an intercept and the slopes, where X = [1, z].

    Parameters
    ----------
    terms : ndarray of shape (terms, S)
    scores, information : ndarray of shape (S, predictors)
        u and the diagonal of W.
    longest : float
        A step is scaled down if it would move some stratum's predictor by more.

    Returns
    -------
    ndarray of shape (predictors, 1 + terms)
    """
    design = np.vstack([np.ones(terms.shape[1]), terms])
    hessians = (design * information.T[:, None]) @ design.T
    hessians += (1e-6 * hessians[:, :1, :1] + 1e-12) * np.eye(len(design))
    steps = np.linalg.solve(hessians, (design @ scores).T[:, :, None])[:, :, 0]
    return steps * (longest / np.abs(steps @ design).max(axis=1, keepdims=True).clip(longest))
