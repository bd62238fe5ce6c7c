"""The negative binomial distribution: Poisson counts whose rate varies from row to row as a gamma."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import gammaln

from mixcore.data.columns import CountColumn
from mixcore.distributions.discrete.base import DiscreteDistribution
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.utils.arrays import Floats, Ints

MIN_SIZE, MAX_SIZE = 1e-3, 1e5
MIN_RATE = 1e-12
_LOG_SIZES = np.linspace(np.log(MIN_SIZE), np.log(MAX_SIZE), 13)


@dataclass(frozen=True, eq=False)
class NegativeBinomial(DiscreteDistribution):
    """P(x) = Γ(x + s) / (Γ(s)·x!) · (s / (s + λ))ˢ · (λ / (s + λ))ˣ, with mean λ and variance λ + λ²/s."""

    name = "negative_binomial"
    words = "counts whose rate varies from row to row (negative binomial)"
    parameters: ClassVar = {"rate": "rates", "size": "sizes"}
    upper_bounds: ClassVar = {"size": MAX_SIZE}

    rates: Floats  # (K, columns), λ
    sizes: Floats  # (K, columns), s

    @classmethod
    def overall(cls, columns: tuple[CountColumn, ...]) -> Self:
        means, variances = np.array([[(column.mean, column.deviation**2) for column in columns]]).transpose(2, 0, 1)
        return cls(columns, means, means**2 / np.maximum(variances - means, means**2 / MAX_SIZE))

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        totals, events = layout.by_column(statistics), layout.by_column(statistics * layout.values)
        rates = np.maximum(events / totals, MIN_RATE)

        def log_likelihoods(sizes: Floats) -> Floats:
            rising = rising_sums(layout, statistics, sizes)
            return rising - totals * sizes * np.log1p(rates / sizes) - events * np.log1p(sizes / rates)

        return cls(layout.columns, rates, best_sizes(log_likelihoods, previous.sizes if previous else None))

    def coefficients(self, layout: IndicatorLayout) -> Floats:
        return log_probabilities(layout, self.rates, self.sizes)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        return rng.poisson(rng.gamma(self.sizes[labels], (self.rates / self.sizes)[labels])).T


def log_probabilities(layout: IndicatorLayout, rates: Floats, sizes: Floats) -> Floats:
    """At the layout's values (K, F), from parameters (K, columns)."""
    constants, slopes = -gammaln(sizes) - sizes * np.log1p(rates / sizes), -np.log1p(sizes / rates)
    rising = gammaln(layout.values + sizes[:, layout.owners]) - gammaln(layout.values + 1)
    return rising + constants[:, layout.owners] + slopes[:, layout.owners] * layout.values


def rising_sums(layout: IndicatorLayout, statistics: Floats, sizes: Floats) -> Floats:
    """Σ ln(Γ(x + s) / Γ(s)) over each histogram. One size may stand for all the classes and columns."""
    rising = gammaln(layout.values + sizes.take(layout.owners, axis=-1, mode="clip"))
    return layout.by_column(statistics * rising) - layout.by_column(statistics) * gammaln(sizes)


def best_sizes(log_likelihoods: Callable[[Floats], Floats], previous: Floats | None) -> Floats:
    """Sizes (K, columns) no worse than `previous`, or without those the best: Newton's method in ln s.

    `log_likelihoods` takes and returns arrays (trials, K, columns).
    """
    if previous is None:
        logs = _LOG_SIZES[log_likelihoods(np.exp(_LOG_SIZES)[:, None, None]).argmax(axis=0)]
    else:
        logs = np.log(previous)
    for _ in range(2 if previous is None else 1):
        below, here, above = log_likelihoods(np.exp(logs + np.array([-0.01, 0, 0.01])[:, None, None]))
        steps = (0.005 * (above - below) / np.maximum(2 * here - above - below, 1e-100)).clip(-0.7, 0.7)
        trial = (logs + steps).clip(_LOG_SIZES[0], _LOG_SIZES[-1])
        logs = np.where(log_likelihoods(np.exp(trial)[None])[0] > here, trial, logs)
    return np.exp(logs)
