"""The categorical distribution: a free probability for each level. A binary column has two."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from mixcore.data.columns import CategoricalColumn
from mixcore.distributions.discrete.base import DiscreteDistribution
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.distributions.parameters import ParameterGroup
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.utils.arrays import Floats, Ints, draw_categories, summing_to_zero


@dataclass(frozen=True, eq=False)
class Categorical(DiscreteDistribution):
    """P(level l | class k) = p_kl."""

    name = "categorical"
    words = "a free share for each level"
    kinds: ClassVar[tuple[str, ...]] = CATEGORICAL_KINDS
    parameters: ClassVar = {"probability": "probabilities"}

    probabilities: Floats  # (K, the levels of all its columns in one line)

    @classmethod
    def overall(cls, columns: tuple[CategoricalColumn, ...]) -> Self:
        return cls(columns, np.concatenate([column.frequencies for column in columns])[None])

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        return cls(layout.columns, statistics / layout.by_column(statistics).repeat(layout.widths, axis=1))

    def coefficients(self, layout: IndicatorLayout) -> Floats:
        return np.log(self.probabilities)

    def by_column(self) -> list[Floats]:
        """Each column's probabilities (K, levels)."""
        ends = accumulate((len(column.levels) for column in self.columns), initial=0)
        return [self.probabilities[:, start:end] for start, end in pairwise(ends)]

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        return np.array([draw_categories(shares[labels], rng) for shares in self.by_column()])

    @classmethod
    def count_parameters(cls, column: CategoricalColumn, n_classes: int) -> int:
        return n_classes * (len(column.levels) - 1)

    @classmethod
    def entropy(cls, column: CategoricalColumn) -> float:
        return -np.dot(column.frequencies, np.log(column.frequencies))

    def affinities(self) -> Floats:
        return np.prod([np.sqrt(shares) @ np.sqrt(shares).T for shares in self.by_column()], axis=0)

    def parameter_groups(self) -> list[ParameterGroup]:
        owners = [column.name for column in self.columns for _ in column.levels]
        levels = [level for column in self.columns for level in column.levels]
        return [ParameterGroup("probability", owners, levels, self.probabilities, 0, 1)]

    def slopes(self, layout: IndicatorLayout, features: Floats) -> Iterator[Floats]:
        return iter(features[:, None, :] / self.probabilities.T[:, :, None])

    def directions(self) -> Floats:
        one_class = block_diag(*(summing_to_zero(len(column.levels)) for column in self.columns))
        return np.kron(np.eye(len(self.probabilities)), one_class).reshape(-1, *self.probabilities.shape)
