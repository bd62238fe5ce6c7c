"""The multivariate Gaussian law."""

from dataclasses import dataclass

import numpy as np

from mixcore.distributions.continuous.base import LOG_2PI, ContinuousLaw, Summarise
from mixcore.distributions.continuous.geometry import Cells, distance_coefficients
from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Gaussian(ContinuousLaw):
    name = "gaussian"

    def natural(self) -> Floats:
        """The log density of a complete row is this (K, features) times the row's features."""
        coefficients = np.concatenate(distance_coefficients(self.centres, self.scales), axis=1)
        coefficients[:, 0] += self.scales.log_dets + self.n_columns * LOG_2PI
        coefficients *= -0.5
        return coefficients

    def evaluate(self, cells: Cells) -> tuple[Floats, Summarise]:
        geometry = cells.measure(self.centres, self.scales)
        log_densities = geometry.distances(-0.5, -0.5 * (geometry.log_dets + geometry.n_observed * LOG_2PI))
        return log_densities, lambda responsibilities: geometry.sums(responsibilities, responsibilities)
