"""Bernoulli, multinomial and Poisson columns, independent within a class.

A binary column is a multinomial with two levels. The row features are [one indicator per level,
the counts, whether each count is observed]; a missing cell has zeros there and so drops out.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.distributions.classwise import Classwise
from mixcore.utils.arrays import Floats, Ints, draw_categories


def is_sparse(schema: Schema) -> bool:
    """Whether so few features are non-zero that a sparse product is faster."""
    return int(schema.level_starts[-1]) > 25 * (len(schema.categorical) + 2 * len(schema.counts))


def discrete_features(schema: Schema, rows: Rows) -> Any:
    """Shape (levels + 2 · count columns, n), dense or sparse."""
    columns, positions = np.nonzero(rows.codes != MISSING_CODE)
    levels = schema.level_starts[columns] + rows.codes[columns, positions]
    shape = (schema.level_starts[-1], len(rows))
    counts = np.vstack([np.nan_to_num(rows.counts), ~np.isnan(rows.counts)])
    if is_sparse(schema):
        indicators = sparse.csc_array((np.ones(len(levels)), (levels, positions)), shape)
        return sparse.vstack([indicators, sparse.csc_array(counts)], format="csc")
    features = np.zeros((shape[0] + len(counts), len(rows)))
    features[levels, positions] = 1
    features[shape[0] :] = counts
    return features


def log_base_measure(rows: Rows) -> Floats:
    """−Σ ln(count!) for each row: the part of the density that is the same in every class."""
    return -gammaln(np.nan_to_num(rows.counts) + 1).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Discrete(Classwise):
    probabilities: Floats  # (K, levels of all categorical columns in one line)
    rates: Floats  # (K, count columns)
    natural: Floats  # (K, features): the log density is this times the row features

    @classmethod
    def of(cls, probabilities: Floats, rates: Floats) -> Self:
        natural = np.concatenate([np.log(probabilities), np.log(rates), -rates], axis=1)
        return cls(probabilities, rates, natural)

    @classmethod
    def overall(cls, schema: Schema, n_classes: int) -> Self:
        """Classes that all look like the table as a whole."""
        return cls.of(np.tile(schema.level_frequencies, (n_classes, 1)), np.tile(schema.count_means, (n_classes, 1)))

    def n_parameters(self, schema: Schema) -> int:
        return self.probabilities.size - len(self.rates) * len(schema.categorical) + self.rates.size

    def sample(self, schema: Schema, labels: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Codes (categorical columns, n) and counts (count columns, n)."""
        by_column = np.split(self.probabilities, schema.level_starts[1:], axis=1)[:-1]
        codes = np.array([draw_categories(shares[labels], rng) for shares in by_column], np.int32)
        return codes.reshape(-1, len(labels)), rng.poisson(self.rates[labels]).T.astype(float)


class DiscreteRule:
    """The M-step, with a prior worth `prior_rows` rows that look like the table as a whole.

    For a count column the prior is also capped at `max_prior_events` events: a whole average row
    would visibly raise a low rate when another class has a high one.
    """

    def __init__(self, schema: Schema, prior_rows: float, max_prior_events: float = 0.5) -> None:
        exposures = np.minimum(prior_rows, max_prior_events / schema.count_means)
        self._pseudo_sums = np.concatenate(
            [prior_rows * schema.level_frequencies, exposures * schema.count_means, exposures]
        )
        self._starts, self._widths = schema.level_starts[:-1], np.diff(schema.level_starts)
        self._n_levels = int(schema.level_starts[-1])
        self._end_of_counts = self._n_levels + len(schema.counts)

    def fit(self, sums: Floats) -> Discrete:
        sums = sums + self._pseudo_sums
        levels = sums[:, : self._n_levels]
        if self._n_levels:
            levels = levels / np.add.reduceat(levels, self._starts, axis=1).repeat(self._widths, axis=1)
        return Discrete.of(levels, sums[:, self._n_levels : self._end_of_counts] / sums[:, self._end_of_counts :])

    def log_prior(self, discrete: Discrete) -> float:
        return float(discrete.natural.sum(axis=0) @ self._pseudo_sums)
