"""The Poisson distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from mixcore.data.columns import CountColumn
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.base import DiscreteDistribution
from mixcore.distributions.discrete.features import FeatureLayout
from mixcore.utils.arrays import Floats, Ints


class PoissonLayout(FeatureLayout):
    """Two features for each column, however many values it has: the counts, then whether each is observed."""

    def __init__(self, schema: Schema, columns: Sequence[CountColumn]) -> None:
        super().__init__(schema, columns)
        self.owners, self.n_per_row = np.tile(np.arange(len(columns)), 2), 2 * len(columns)
        self.average = np.append([column.mean for column in columns], np.ones(len(columns)))

    def features(self, rows: Rows, is_sparse: bool) -> Any:
        counts = self.schema.cells(rows, self.columns)
        features = np.vstack([np.nan_to_num(counts), ~np.isnan(counts)])
        return sparse.csc_array(features) if is_sparse else features

    def log_bases(self, rows: Rows) -> Floats:
        return -gammaln(np.nan_to_num(self.schema.cells(rows, self.columns)) + 1)


@dataclass(frozen=True, eq=False)
class Poisson(DiscreteDistribution):
    """P(x) = exp(−λ)·λˣ / x!, with mean and variance λ."""

    name = "poisson"
    words = "counts at a steady rate (Poisson)"
    parameters: ClassVar = {"rate": "rates"}

    rates: Floats  # (K, columns)

    @classmethod
    def layout(cls, schema: Schema, columns: Sequence[CountColumn], rows: Rows) -> PoissonLayout:
        return PoissonLayout(schema, columns)

    @classmethod
    def overall(cls, columns: tuple[CountColumn, ...]) -> Self:
        return cls(columns, np.array([[column.mean for column in columns]]))

    @classmethod
    def m_step(cls, layout: PoissonLayout, statistics: Floats, previous: Self | None = None) -> Self:
        n_columns = len(layout.columns)
        return cls(layout.columns, statistics[:, :n_columns] / statistics[:, n_columns:])

    def coefficients(self, layout: PoissonLayout) -> Floats:
        return np.concatenate([np.log(self.rates), -self.rates], axis=1)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        return rng.poisson(self.rates[labels]).T

    def expected_features(self, layout: PoissonLayout) -> Floats:
        return np.hstack([self.rates, np.ones_like(self.rates)])

    @classmethod
    def entropy(cls, column: CountColumn) -> float:
        return 0.5 * np.log(2 * np.pi * math.e * (column.mean + 1 / 12))

    def affinities(self) -> Floats:
        roots = np.sqrt(self.rates)
        return np.exp(-0.5 * ((roots[:, None] - roots) ** 2).sum(axis=2))
