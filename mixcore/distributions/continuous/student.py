"""The multivariate Student distribution: a Gaussian whose precision is multiplied by u ~ Gamma(ν/2, ν/2)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import digamma, gammaln, zeta

from mixcore.distributions.continuous.base import Accumulator, ContinuousDistribution
from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.distributions.continuous.geometry import ContinuousBlock
from mixcore.distributions.covariance.factor import AnyScales
from mixcore.utils.arrays import Floats, Ints

# The least and the start are the DEM-MD paper's. Large values are poorly determined, since all are nearly Gaussian.
MIN_DEGREES, START_DEGREES, MAX_DEGREES = 2.0, 10.0, 200.0


@dataclass(frozen=True, eq=False)
class Student(ContinuousDistribution):
    """f(x) ∝ (1 + δ/ν)^(−(ν + g)/2), where δ = (x − μ)ᵀ Σ⁻¹ (x − μ)."""

    name, words = "Student", "heavy tails"
    has_heavy_tails = True
    shape_parameters: ClassVar = {"degrees of freedom": "degrees"}

    degrees: Floats  # (K,), the degrees of freedom ν

    @classmethod
    def starting_at(cls, centres: Floats, scales: AnyScales) -> Self:
        return cls(centres, scales, np.full(len(centres), START_DEGREES))

    @property
    def n_statistics(self) -> int:
        return super().n_statistics + 2

    def evaluate(self, cells: ContinuousBlock) -> tuple[Floats, Accumulator]:
        """The E-step. Given a row, u ~ Gamma((ν + g)/2, (ν + δ)/2), so its weight is E[u] = (ν + g) / (ν + δ).

        g counts the row's observed cells. The statistics end with Σ r and Σ r·E[u − ln u − 1].
        """
        geometry = cells.geometry(self.centres, self.scales)
        half = self.degrees[:, None] / 2
        shape = half + geometry.n_observed / 2  # given the row, u ~ Gamma(shape, rate)
        rates = geometry.distances(0.5, half)
        log_rates = np.log(rates)
        constant = gammaln(shape) - gammaln(half) + half * np.log(half)
        constant -= geometry.n_observed / 2 * np.log(2 * np.pi)
        log_densities = (constant - 0.5 * geometry.log_dets) - shape * log_rates

        def accumulate(responsibilities: Floats) -> Floats:
            statistics = geometry.statistics(responsibilities, responsibilities * shape / rates)
            sizes = responsibilities.sum(axis=1)
            by_shape = sizes[:, None] if shape.shape[1] == 1 else responsibilities
            log_u = np.vecdot(by_shape, digamma(shape)) - np.vecdot(responsibilities, log_rates)
            return np.concatenate([statistics, sizes[:, None], (statistics[:, 0] - log_u - sizes)[:, None]], axis=1)

        return log_densities, accumulate

    def sizes(self, statistics: Floats) -> Floats:
        return statistics[:, -2]

    def update_location(self, statistics: Floats, cells: Iterable[ContinuousBlock]) -> Self:
        """μ = Σ r·u·x / Σ r·u, and ν from `solve_degrees`."""
        degrees = solve_degrees(statistics[:, -1] / self.sizes(statistics))
        return super().update_location(statistics, cells).replace(degrees=degrees)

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
