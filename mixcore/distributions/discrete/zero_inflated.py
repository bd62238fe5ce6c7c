"""Counts with extra zeros: a share π of each class is 0 whatever its rate."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import gammaln

from mixcore.data.columns import CountColumn
from mixcore.distributions.discrete.base import DiscreteDistribution
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.distributions.discrete.log_linear import MIN_RATE
from mixcore.distributions.discrete.negative_binomial import MAX_SIZE, NegativeBinomial, best_sizes, log_rising_sums
from mixcore.utils.arrays import Floats, Ints

_MIN_SHARE = 1e-7
_POISSON_SIZE = 1e15  # a negative binomial of this size is a Poisson


@dataclass(frozen=True, eq=False)
class ZeroInflatedPoisson(DiscreteDistribution):
    """P(x) = π·[x = 0] + (1 − π)·Poisson(x; λ)."""

    name = "zero_inflated_poisson"
    words = "counts at a steady rate, with extra zeros (zero-inflated Poisson)"
    parameters: ClassVar = {"rate": "rates", "extra zeros": "extra_zeros"}
    upper_bounds: ClassVar = {"extra zeros": 1.0}
    has_extra_zeros = True

    rates: Floats  # (K, columns), λ
    extra_zeros: Floats  # (K, columns), π

    @classmethod
    def overall(cls, columns: tuple[CountColumn, ...]) -> Self:
        spread = NegativeBinomial.overall(columns)  # these have the same mean and variance
        return cls(columns, spread.rates * (1 + 1 / spread.sizes), 1 / (1 + spread.sizes))

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """The exact maximum: λ from the counts above zero, and π from the mean of all."""
        return cls(layout.columns, *_rates_and_zeros(*_sums(layout, statistics), _POISSON_SIZE))

    def coefficients(self, layout: IndicatorLayout) -> Floats:
        rates = layout.by_feature(self.rates)
        return _inflated(layout, layout.values * np.log(rates) - rates - gammaln(layout.values + 1), self.extra_zeros)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        counts = rng.poisson(self.rates[labels])
        return np.where(rng.random(counts.shape) < self.extra_zeros[labels], 0, counts).T


@dataclass(frozen=True, eq=False)
class ZeroInflatedNegativeBinomial(DiscreteDistribution):
    """P(x) = π·[x = 0] + (1 − π)·NB(x; λ, s)."""

    name = "zero_inflated_negative_binomial"
    words = "counts whose rate varies, with extra zeros (zero-inflated negative binomial)"
    parameters: ClassVar = {"rate": "rates", "size": "sizes", "extra zeros": "extra_zeros"}
    upper_bounds: ClassVar = {"size": MAX_SIZE, "extra zeros": 1.0}
    has_extra_zeros = True

    rates: Floats  # (K, columns), λ
    sizes: Floats  # (K, columns), s
    extra_zeros: Floats  # (K, columns), π

    @classmethod
    def overall(cls, columns: tuple[CountColumn, ...]) -> Self:
        plain = NegativeBinomial.overall(columns)
        return cls(columns, plain.rates, plain.sizes, np.full(plain.rates.shape, _MIN_SHARE))

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """A Newton step in s on the profile likelihood, in which λ and π are at their maximum."""
        totals, positives, events = _sums(layout, statistics)

        def profile(sizes: Floats) -> Floats:
            rates, zeros = _rates_and_zeros(totals, positives, events, sizes)
            log_zeros = np.log1p(-zeros) - sizes * np.log1p(rates / sizes)
            above = log_rising_sums(layout, statistics, sizes) + positives * log_zeros
            return above - events * np.log1p(sizes / rates) + (totals - positives) * np.log(zeros + np.exp(log_zeros))

        sizes = best_sizes(profile, previous.sizes if previous else None)
        rates, zeros = _rates_and_zeros(totals, positives, events, sizes)
        return cls(layout.columns, rates, sizes, zeros)

    def coefficients(self, layout: IndicatorLayout) -> Floats:
        plain = NegativeBinomial(self.columns, self.rates, self.sizes)
        return _inflated(layout, plain.coefficients(layout), self.extra_zeros)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        counts = NegativeBinomial(self.columns, self.rates, self.sizes).sample(labels, rng)
        return np.where(rng.random(counts.shape) < self.extra_zeros[labels].T, 0, counts)


def _inflated(layout: IndicatorLayout, logs: Floats, extra_zeros: Floats) -> Floats:
    """The log probabilities (K, F) once the extra zeros are added."""
    logs = logs + layout.by_feature(np.log1p(-extra_zeros))
    zeros = np.flatnonzero(layout.values == 0)
    logs[:, zeros] = np.logaddexp(logs[:, zeros], np.log(extra_zeros)[:, layout.owners[zeros]])
    return logs


def _sums(layout: IndicatorLayout, statistics: Floats) -> tuple[Floats, Floats, Floats]:
    """Σ r, Σ r·[x > 0] and Σ r·x for each class and column."""
    totals, events = layout.sizes_and_events(statistics)
    return totals, layout.by_column(statistics * (layout.values > 0)), events


def _rates_and_zeros(totals: Floats, positives: Floats, events: Floats, sizes: Floats | float) -> tuple[Floats, Floats]:
    """The best λ and π at these sizes.

    The counts above zero alone decide λ, through λ / (1 − P(0)) = their mean. That equation is convex, so Newton's
    method comes down to its root from above. π then matches the mean of all the counts, unless it would be negative.
    """
    means, above_zero = np.maximum(events / totals, MIN_RATE), np.maximum(events / np.maximum(positives, 1e-300), 1)
    rates = above_zero
    for _ in range(7):
        nonzero = -np.expm1(-sizes * np.log1p(rates / sizes))
        slopes = np.maximum(1 - above_zero * (1 - nonzero) / (1 + rates / sizes), 1e-12)
        rates = np.maximum(rates - (rates - above_zero * nonzero) / slopes, means)
    return rates, (1 - means / rates).clip(_MIN_SHARE, 1 - _MIN_SHARE)
