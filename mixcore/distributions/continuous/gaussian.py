"""The multivariate Gaussian distribution."""

from dataclasses import dataclass

import numpy as np

from mixcore.distributions.continuous.base import LOG_2PI, Accumulator, ContinuousDistribution
from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.distributions.continuous.geometry import ContinuousBlock, distance_coefficients
from mixcore.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Gaussian(ContinuousDistribution):
    """f(x) = exp(−δ/2) / √|2πΣ|, where δ = (x − μ)ᵀ Σ⁻¹ (x − μ)."""

    name, words = "Gaussian", "bell-shaped"
    moment_names = ("mean", "covariance")
    is_exponential_family = True

    def natural(self) -> Floats:
        coefficients = np.concatenate(distance_coefficients(self.centres, self.scales), axis=1)
        coefficients[:, 0] += self.scales.log_dets + self.n_columns * LOG_2PI
        coefficients *= -0.5
        return coefficients

    def evaluate(self, cells: ContinuousBlock) -> tuple[Floats, Accumulator]:
        geometry = cells.geometry(self.centres, self.scales)
        log_densities = geometry.distances(-0.5, -0.5 * (geometry.log_dets + geometry.n_observed * LOG_2PI))
        return log_densities, lambda responsibilities: geometry.statistics(responsibilities, responsibilities)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Floats:
        return draw_continuous(labels, self.centres, self.scales.matrices, rng).T

    def affinities(self) -> Floats:
        """exp(−δ/8)·(|Σ_a|·|Σ_b|)^¼ / |Σ|^½, where δ is the centres' squared distance under the mean matrix Σ."""
        lines = []
        for centre, matrix, log_det in zip(self.centres, self.scales.matrices, self.scales.log_dets, strict=True):
            average, gaps = (matrix + self.scales.matrices) / 2, centre - self.centres
            distances = np.vecdot(gaps, np.linalg.solve(average, gaps[:, :, None])[:, :, 0])
            lines.append((log_det + self.scales.log_dets) / 4 - np.linalg.slogdet(average)[1] / 2 - distances / 8)
        return np.exp(lines)
