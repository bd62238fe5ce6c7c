"""The negative binomial distribution: Poisson counts whose rate varies from row to row as a gamma."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln

from mixcore.data.columns import CountColumn
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.distributions.discrete.log_linear import MIN_RATE, LogLinear
from mixcore.utils.arrays import Floats, Ints

MIN_SIZE, MAX_SIZE = 1e-3, 1e5
_LOG_SIZES = np.linspace(np.log(MIN_SIZE), np.log(MAX_SIZE), 13)


@dataclass(frozen=True, eq=False)
class NegativeBinomial(LogLinear):
    """P(x) = Γ(x + s) / (Γ(s)·x!) · (s / (s + λ))ˢ · (λ / (s + λ))ˣ, with mean λ and variance λ + λ²/s."""

    name = "negative_binomial"
    words = "counts whose rate varies from row to row (negative binomial)"
    parameters: ClassVar = {"rate": "rates", "size": "sizes"}
    upper_bounds: ClassVar = {"size": MAX_SIZE}

    sizes: Floats  # (K, columns), s

    @classmethod
    def overall(cls, columns: tuple[CountColumn, ...]) -> Self:
        """By the method of moments."""
        means = np.array([[column.mean for column in columns]])
        variances = np.array([[column.deviation**2 for column in columns]])
        return cls(columns, means, means**2 / np.maximum(variances - means, means**2 / MAX_SIZE))

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """λ is the class's weighted mean, whatever s is. Then s takes a Newton step."""
        totals, events = layout.sizes_and_events(statistics)
        rates = np.maximum(events / totals, MIN_RATE)

        def log_likelihoods(sizes: Floats) -> Floats:
            rising = log_rising_sums(layout, statistics, sizes)
            return rising - totals * sizes * np.log1p(rates / sizes) - events * np.log1p(sizes / rates)

        return cls(layout.columns, rates, best_sizes(log_likelihoods, previous.sizes if previous else None))

    def m_step_with_offsets(self, layout: Any, statistics: Floats, by_stratum: Self) -> Self:
        """A step in λ, and then two Newton steps in s."""
        moved = super().m_step_with_offsets(layout, statistics, by_stratum)
        means = by_stratum.rates * (moved.rates / self.rates)[:, None]
        totals, events = layout.sizes_and_events(statistics)
        pooled = statistics.sum(axis=1)

        def log_likelihoods(sizes: Floats) -> Floats:
            each = sizes[:, :, None]
            rest = totals * each * np.log1p(means / each) + events * np.log1p(each / means)
            return log_rising_sums(layout, pooled, sizes) - rest.sum(axis=2)

        return moved.replace(sizes=best_sizes(log_likelihoods, best_sizes(log_likelihoods, self.sizes)))

    @property
    def dispersions(self) -> Floats:
        return 1 + self.rates / self.sizes

    def coefficients(self, layout: IndicatorLayout) -> Floats:
        rates, sizes, counts = self.rates, self.sizes, layout.values
        constants = -gammaln(sizes) - sizes * np.log1p(rates / sizes)
        slopes = -np.log1p(sizes / rates)
        rising = gammaln(counts + layout.by_feature(sizes)) - gammaln(counts + 1)
        return rising + layout.by_feature(constants) + layout.by_feature(slopes) * counts

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        return rng.poisson(rng.gamma(self.sizes[labels], (self.rates / self.sizes)[labels])).T


def log_rising_sums(layout: IndicatorLayout, statistics: Floats, sizes: Floats) -> Floats:
    """Σ r·ln(Γ(x + s) / Γ(s)) over each histogram. One size may stand for all the classes and columns."""
    rising = gammaln(layout.values + sizes.take(layout.owners, axis=-1, mode="clip"))
    return layout.by_column(statistics * rising) - layout.by_column(statistics) * gammaln(sizes)


def best_sizes(log_likelihoods: Callable[[Floats], Floats], previous: Floats | None) -> Floats:
    """Raise the log-likelihoods in s, by Newton's method in ln s with numerical derivatives.

    Parameters
    ----------
    log_likelihoods : callable
        From sizes to log-likelihoods, both of shape (trials, K, columns).
    previous : ndarray of shape (K, columns), or None
        The start of one step. Without it, two steps are taken from the best point of a grid.

    Returns
    -------
    ndarray of shape (K, columns)
        Sizes that are no worse than the start.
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
