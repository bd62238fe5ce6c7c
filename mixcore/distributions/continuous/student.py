"""The multivariate Student law: a Gaussian whose precision is multiplied by u ~ Gamma(ν/2, ν/2)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln, zeta

from mixcore.distributions.continuous.base import ContinuousLaw, Summarise, draw_continuous
from mixcore.distributions.continuous.geometry import Cells
from mixcore.distributions.covariance.scales import Scales
from mixcore.utils.arrays import Floats, Ints

MIN_DEGREES, START_DEGREES, MAX_DEGREES = 2.0, 10.0, 200.0


@dataclass(frozen=True, eq=False)
class Student(ContinuousLaw):
    """Its sums end with Σ r and Σ r·E[u − ln u − 1]."""

    name = "student"

    degrees: Floats  # (K,), the degrees of freedom ν

    @classmethod
    def starting_at(cls, centres: Floats, scales: Scales) -> Self:
        return cls(centres, scales, np.full(len(centres), START_DEGREES))

    @property
    def n_sums(self) -> int:
        return super().n_sums + 2

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + len(self.degrees)

    def evaluate(self, cells: Cells) -> tuple[Floats, Summarise]:
        geometry = cells.measure(self.centres, self.scales)
        half = self.degrees[:, None] / 2
        shape = half + geometry.n_observed / 2  # given the row, u ~ Gamma(shape, rate)
        rates = geometry.distances(0.5, half)
        log_rates = np.log(rates)
        constant = gammaln(shape) - gammaln(half) + half * np.log(half)
        constant -= geometry.n_observed / 2 * np.log(2 * np.pi)
        log_densities = (constant - 0.5 * geometry.log_dets) - shape * log_rates

        def summarise(responsibilities: Floats) -> Floats:
            sums = geometry.sums(responsibilities, responsibilities * shape / rates)
            sizes = responsibilities.sum(axis=1)
            log_u = sizes * digamma(shape[:, 0]) - np.vecdot(responsibilities, log_rates)
            return np.concatenate([sums, sizes[:, None], (sums[:, 0] - log_u - sizes)[:, None]], axis=1)

        return log_densities, summarise

    def sizes(self, sums: Floats) -> Floats:
        return sums[:, -2]

    def locate(self, sums: Floats, cells: Iterable[Cells]) -> Self:
        return super().locate(sums, cells).but(degrees=solve_degrees(sums[:, -1] / self.sizes(sums)))

    def sample(self, labels: Ints, rng: np.random.Generator) -> Floats:
        return draw_continuous(labels, self.centres, self.scales.matrices, rng, degrees=self.degrees).T


def solve_degrees(excess: Floats) -> Floats:
    """The ν in [2, 200] for which ln(ν/2) − ψ(ν/2) equals `excess`, the mean of E[u − ln u − 1].

    This is Eq. 4 of Pruilh and Allassonnière. The left side is close to 1/ν + 1/(3ν²), which gives
    a start good enough for two Newton steps to reach nine digits.
    """
    excess = excess.clip(0.5 / MAX_DEGREES, 2 / MIN_DEGREES)
    half = (1 + np.sqrt(1 + 4 * excess / 3)) / (4 * excess)
    for _ in range(2):
        half -= (np.log(half) - digamma(half) - excess) / (1 / half - zeta(2, half))
    return (2 * half).clip(MIN_DEGREES, MAX_DEGREES)
