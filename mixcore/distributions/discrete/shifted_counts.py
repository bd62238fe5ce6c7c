"""Counts that shift with known columns: the rate is λ_k·exp(γ·z), as in a log-linear regression."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from mixcore.distributions.discrete.negative_binomial import MIN_RATE, NegativeBinomial, best_sizes, rising_sums
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.distributions.discrete.shifted import Shifted, StrataLayout
from mixcore.utils.arrays import Floats, Ints


class _ShiftedRates(Shifted):
    rates: Floats

    def means(self, terms: Floats) -> Floats:
        """Shape (K, strata, columns)."""
        return self.rates[:, None] * np.exp(self.predictors(terms))

    def at(self, labels: Ints, terms: Floats) -> Self:
        rates = np.minimum(self.rates[labels] * np.exp(self.predictors(terms)), 1e12)
        return self.replace(shifts=None).take(labels).replace(rates=rates)

    def with_better_rates(self, layout: StrataLayout, events: Floats, totals: Floats, sizes: Any = np.inf) -> Self:
        """Fisher scoring, from the events and the observed cells (K, strata, columns). Poisson's size is infinite."""
        means = self.means(layout.terms)
        weights = 1 / (1 + means / sizes)
        expected = (weights * totals * means).sum(axis=0)
        steps = layout.newton_steps((weights * events).sum(axis=0) - expected, expected, 1.0)
        moved = self.replace(rates=self.rates * np.exp(steps[:, 0]), shifts=self.shifts + steps[:, 1:])
        means = moved.means(layout.terms)
        weights = 1 / (1 + means / sizes)
        ratios = (weights * events).sum(axis=1) / (weights * totals * means).sum(axis=1)
        return moved.replace(rates=np.maximum(moved.rates * ratios, MIN_RATE))


@dataclass(frozen=True, eq=False)
class ShiftedPoisson(_ShiftedRates, Poisson):
    """Poisson regression with an intercept for each class."""

    has_fine_strata = True

    def improved(self, layout: StrataLayout, counts: Floats) -> Self:
        return self.with_better_rates(layout, *np.split(counts, 2, axis=2))

    def coefficients(self, layout: Any) -> Floats:
        means = self.means(layout.terms)
        return np.concatenate([np.log(means), -means], axis=2).reshape(len(means), -1)

    def expected_features(self, layout: Any) -> Floats:
        means = self.means(layout.terms)
        return (np.concatenate([means, np.ones_like(means)], axis=2) * layout.shares[:, None]).reshape(len(means), -1)


@dataclass(frozen=True, eq=False)
class ShiftedNegativeBinomial(_ShiftedRates, NegativeBinomial):
    """Negative binomial regression with an intercept and a size for each class."""

    def improved(self, layout: StrataLayout, counts: Floats) -> Self:
        inner, pooled = layout.inner, counts.sum(axis=1)
        events, totals = inner.by_column(counts * inner.values), inner.by_column(counts)
        moved = self.with_better_rates(layout, events, totals, self.sizes[:, None])
        means = moved.means(layout.terms)

        def log_likelihoods(sizes: Floats) -> Floats:
            each = sizes[:, :, None]
            rest = totals * each * np.log1p(means / each) + events * np.log1p(each / means)
            return rising_sums(inner, pooled, sizes) - rest.sum(axis=2)

        return moved.replace(sizes=best_sizes(log_likelihoods, best_sizes(log_likelihoods, self.sizes)))

    def coefficients(self, layout: Any) -> Floats:
        inner, means, sizes = layout.inner, self.means(layout.terms), self.sizes[:, None]
        constants, slopes = -gammaln(sizes) - sizes * np.log1p(means / sizes), -np.log1p(sizes / means)
        rising = gammaln(inner.values + inner.by_feature(sizes)) - gammaln(inner.values + 1)
        found = rising + inner.by_feature(constants) + inner.by_feature(slopes) * inner.values
        return found.reshape(len(means), -1)
