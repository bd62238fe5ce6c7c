"""The Poisson distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixcore.data.columns import CountColumn
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.features import FeatureLayout, IndicatorLayout, PoissonLayout
from mixcore.distributions.discrete.log_linear import LogLinear
from mixcore.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Poisson(LogLinear):
    """P(x) = exp(−λ)·λˣ / x!, with mean and variance λ."""

    name = "poisson"
    words = "counts at a steady rate (Poisson)"
    dispersions = 1.0

    @classmethod
    def layout(cls, schema: Schema, columns: Sequence[CountColumn], rows: Rows) -> PoissonLayout:
        return PoissonLayout(schema, columns)

    @classmethod
    def overall(cls, columns: tuple[CountColumn, ...]) -> Self:
        return cls(columns, np.array([[column.mean for column in columns]]))

    @classmethod
    def m_step(cls, layout: IndicatorLayout | PoissonLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """λ_k = Σ_i r_ik·x_i / Σ_i r_ik, over the observed cells."""
        sizes, events = layout.sizes_and_events(statistics)
        return cls(layout.columns, events / sizes)

    def coefficients(self, layout: FeatureLayout) -> Floats:
        """ln λ for each count, and −λ for its being observed."""
        return np.concatenate([np.log(self.rates), -self.rates], axis=-1)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        return rng.poisson(self.rates[labels]).T

    def expected_features(self, layout: FeatureLayout) -> Floats:
        return np.concatenate([self.rates, np.ones_like(self.rates)], axis=-1)

    @classmethod
    def entropy(cls, column: CountColumn) -> float:
        return 0.5 * np.log(2 * np.pi * math.e * (column.mean + 1 / 12))

    def affinities(self) -> Floats:
        roots = np.sqrt(self.rates)
        return np.exp(-0.5 * ((roots[:, None] - roots) ** 2).sum(axis=2))
