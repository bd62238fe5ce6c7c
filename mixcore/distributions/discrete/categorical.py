"""The categorical distribution: a free probability for each level. A binary column has two."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from mixcore.data.columns import CategoricalColumn
from mixcore.distributions.discrete.base import GeneralisedLinear
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.distributions.parameters import ParameterGroup
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.utils.arrays import Bools, Floats, Ints, draw_categories, summing_to_zero


@dataclass(frozen=True, eq=False)
class Categorical(GeneralisedLinear):
    """P(level l | class k) = p_kl. With offsets η it is a multinomial logit, P ∝ p_kl·exp(η_l)."""

    name = "categorical"
    words = "a free share for each level"
    kinds: ClassVar[tuple[str, ...]] = CATEGORICAL_KINDS
    parameters: ClassVar = {"probability": "probabilities"}
    longest_step = 1.5

    probabilities: Floats  # (K, levels), with the levels of all its columns side by side

    @classmethod
    def overall(cls, columns: tuple[CategoricalColumn, ...]) -> Self:
        return cls(columns, np.concatenate([column.frequencies for column in columns])[None])

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """p_kl = n_kl / Σ_l n_kl, where n_kl is the weight of level l in class k."""
        return cls(layout.columns, statistics / layout.by_feature(layout.by_column(statistics)))

    def coefficients(self, layout: IndicatorLayout) -> Floats:
        return np.log(self.probabilities)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        return np.array([draw_categories(shares[labels], rng) for shares in self.tables])

    @property
    def tables(self) -> list[Floats]:
        """Each column's probabilities (K, its levels)."""
        return split_levels(self.columns, self.probabilities)

    def _column_totals(self, values: Floats) -> Floats:
        """For each entry of `values` (..., levels), the sum over its column."""
        widths = [len(column.levels) for column in self.columns]
        return np.add.reduceat(values, [0, *accumulate(widths[:-1])], axis=-1).repeat(widths, axis=-1)

    def _proportional_to(self, values: Floats) -> Self:
        return self.replace(probabilities=np.maximum(values / self._column_totals(values), 1e-200))

    @classmethod
    def predictors(cls, column: Any) -> dict[Hashable, Sequence[Hashable]]:
        return {column.name: column.levels}

    @property
    def _design(self) -> Floats | None:
        """The effect (predictors, levels) of each predictor on the log probabilities. None is the identity."""
        return None

    def _to_levels(self, values: Floats) -> Floats:
        design = self._design
        return values if design is None else values @ design

    def _to_predictors(self, values: Floats) -> Floats:
        design = self._design
        return values if design is None else values @ design.T

    def with_offsets(self, offsets: Floats) -> Self:
        return self._proportional_to(self.probabilities * np.exp(self._to_levels(offsets).clip(-200, 200)))

    def offset_derivatives(self, layout: IndicatorLayout, statistics: Floats) -> tuple[Floats, Floats]:
        expected = self._column_totals(statistics) * self.probabilities
        return self._to_predictors((statistics - expected).sum(axis=0)), self._information(expected)

    def _information(self, expected: Floats) -> Floats:
        """Σ_k n·p·(1 − p), of shape (S, predictors), from the expected counts n·p.

        Each level's Newton step ignores the others', and so is cut by (L − 1) / L, which is exact where the L levels
        are equally common.
        """
        widths = np.array([len(levels) for column in self.columns for levels in self.predictors(column).values()])
        variances = self._to_predictors(expected) * (1 - self._to_predictors(self.probabilities)).clip(0)
        return variances.sum(axis=0) / (1 - 1 / widths).repeat(widths)

    def has_overshot(self, before: Self, statistics: Floats) -> Bools:
        gains = (statistics * np.log(self.probabilities / before.probabilities)).sum(axis=(0, 1))
        is_worse = self._column_totals(gains) < -1e-9
        return self._to_predictors(is_worse.astype(float)) > 0

    def m_step_with_offsets(self, layout: IndicatorLayout, statistics: Floats, by_stratum: Self) -> Self:
        """A step of iterative proportional fitting."""
        expected = self._column_totals(statistics) * by_stratum.probabilities
        return self._proportional_to(self.probabilities * self._fitting_ratios(layout, statistics, expected))

    def _fitting_ratios(self, layout: IndicatorLayout, observed: Floats, expected: Floats) -> Floats:
        """The factors (K, levels) that take the expected counts (K, S, levels) towards the observed ones."""
        return observed.sum(axis=1) / expected.sum(axis=1)

    @classmethod
    def count_parameters(cls, column: CategoricalColumn, n_classes: int) -> int:
        return n_classes * (len(column.levels) - 1)

    @classmethod
    def entropy(cls, column: CategoricalColumn) -> float:
        return -np.dot(column.frequencies, np.log(column.frequencies))

    def affinities(self) -> Floats | None:
        return np.prod([np.sqrt(shares) @ np.sqrt(shares).T for shares in self.tables], axis=0)

    def parameter_groups(self) -> list[ParameterGroup]:
        owners = [column.name for column in self.columns for _ in column.levels]
        levels = [level for column in self.columns for level in column.levels]
        return [ParameterGroup("probability", owners, levels, self.probabilities, 0, 1)]

    def scores(self, layout: IndicatorLayout, features: Floats) -> Iterator[Floats]:
        n_predictors = len(self._to_predictors(self.probabilities[0]))
        return self.scores_at(layout, features, np.zeros((1, n_predictors)))

    def scores_at(self, layout: IndicatorLayout, features: Floats, offsets: Floats) -> Iterator[Floats]:
        """`scores` for rows with these offsets (n, predictors): ([x_i = l] − P(l | k, offsets)) / p_kl."""
        by_row = self.by_stratum(offsets)
        observed = by_row.completed(layout, features.T[None])
        residuals = observed - self._column_totals(observed) * by_row.probabilities
        return iter((residuals / self.probabilities[:, None]).transpose(2, 0, 1))

    def directions(self) -> Floats:
        one_class = block_diag(*(summing_to_zero(len(column.levels)) for column in self.columns))
        return np.kron(np.eye(len(self.probabilities)), one_class).reshape(-1, *self.probabilities.shape)


def split_levels(columns: Sequence[Any], values: Floats) -> list[Floats]:
    """Cut (..., levels) into the levels of each column."""
    ends = accumulate((len(column.levels) for column in columns), initial=0)
    return [values[..., start:end] for start, end in pairwise(ends)]
