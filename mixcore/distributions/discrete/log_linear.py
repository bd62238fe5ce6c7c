"""Counts whose mean is log-linear, as in a generalised linear model."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mixcore.distributions.discrete.base import GeneralisedLinear
from mixcore.distributions.discrete.features import IndicatorLayout, PoissonLayout
from mixcore.utils.arrays import Bools, Floats

MIN_RATE, MAX_RATE = 1e-12, 1e15


@dataclass(frozen=True, eq=False)
class LogLinear(GeneralisedLinear):
    """Counts from an exponential family with mean λ, whose linear predictor is ln λ.

    With the dispersion φ = Var(x) / λ, a cell's score in that predictor is (x − λ) / φ, and its Fisher information is
    λ / φ. So `dispersions` is all that a regression on other columns needs. A subclass must define it, as well as
    `overall`, `m_step`, `coefficients` and `sample`.

    `rates` must hold the mean of the counts as they are in the table. Derive any other parametrisation from it.
    """

    parameters: ClassVar = {"rate": "rates"}
    longest_step = 1.0

    rates: Floats  # (K, columns), λ

    @property
    @abstractmethod
    def dispersions(self) -> Floats | float:
        """The variances over the means, of the shape of `rates`."""

    def with_offsets(self, offsets: Floats) -> Self:
        return self.replace(rates=np.minimum(self.rates * np.exp(offsets), MAX_RATE))

    def _weighted_events(self, layout: IndicatorLayout | PoissonLayout, statistics: Floats) -> tuple[Floats, Floats]:
        """Σ r·x / φ and its expectation Σ r·λ / φ, both of shape (K, S, columns)."""
        sizes, events = layout.sizes_and_events(statistics)
        weights = 1 / self.dispersions
        return weights * events, weights * sizes * self.rates

    def offset_derivatives(self, layout: IndicatorLayout | PoissonLayout, statistics: Floats) -> tuple[Floats, Floats]:
        observed, expected = self._weighted_events(layout, statistics)
        information = expected.sum(axis=0)
        return observed.sum(axis=0) - information, information

    def has_overshot(self, before: Self, statistics: Floats) -> Bools:
        """Fisher scoring is trusted over a step this short."""
        return np.zeros(len(self.columns), bool)

    def m_step_with_offsets(
        self, layout: IndicatorLayout | PoissonLayout, statistics: Floats, by_stratum: Self
    ) -> Self:
        """Multiply each rate by its observed over its expected events. For a Poisson that is the maximum."""
        observed, expected = by_stratum._weighted_events(layout, statistics)
        ratios = observed.sum(axis=1) / expected.sum(axis=1)
        return self.replace(rates=np.maximum(self.rates * ratios, MIN_RATE))
