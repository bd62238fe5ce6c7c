"""The multivariate Gaussian law."""

from dataclasses import dataclass

from mixcore.arrays import Floats
from mixcore.distributions.continuous import LOG_2PI, ContinuousLaw, Summarise
from mixcore.distributions.geometry import Cells


@dataclass(frozen=True, eq=False)
class Gaussian(ContinuousLaw):
    name = "gaussian"

    def evaluate(self, cells: Cells) -> tuple[Floats, Summarise]:
        geometry = cells.measure(self.centres, self.scales)
        log_densities = geometry.distances(-0.5, -0.5 * (geometry.log_dets + geometry.n_observed * LOG_2PI))
        return log_densities, lambda responsibilities: geometry.sums(responsibilities, responsibilities)
