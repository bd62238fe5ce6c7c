"""The priors of a class's means and deviations, for standardised columns, in slopes 1/σ and shifts μ/σ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixcore.utils.arrays import Floats


class Conjugate(NamedTuple):
    """The normal-inverse-gamma prior: σ² ~ InvGamma(shape, scale), and μ | σ² ~ N(0, σ² / n_rows)."""

    shape: Floats | float
    scale: Floats | float
    n_rows: Floats | float

    def log_density(self, slopes: Floats, shifts: Floats) -> Floats:
        """Of the slopes and shifts, up to a constant."""
        return (2 * self.shape - 1) * np.log(slopes) - self.scale * slopes**2 - 0.5 * self.n_rows * shifts**2


@dataclass(frozen=True, eq=False)
class PaperPrior:
    """The conjugate prior of Eq. 10 and 11. It inflates the variance of a class that is narrow or far from the mean."""

    ranges: Floats  # of the columns

    def blurs(self, variance_floors: Floats) -> Floats:
        """The variance of noise added to each cell. Without it, collinear columns make the posterior improper."""
        return np.full(len(variance_floors), 1e-6)

    def conjugate(self, sizes: Floats) -> Conjugate:
        """The conjugate prior from which proposals are built, for classes of these sizes (..., 1)."""
        return Conjugate(1.28, 0.36, 2.6 / self.ranges)

    def log_density(self, slopes: Floats, shifts: Floats) -> Floats:
        return self.conjugate(slopes).log_density(slopes, shifts)


class WeakPrior(PaperPrior):
    """The mean is normal, as wide as the column's range. σ has the density σ^−power, cut off near that range.

    A power of 1 would set no scale at all, and be improper.
    """

    power = 0.9

    def blurs(self, variance_floors: Floats) -> Floats:
        """Half the variance of rounding: no class can collapse onto tied values, and others widen little."""
        return np.maximum(variance_floors / 2, 1e-11)

    def conjugate(self, sizes: Floats) -> Conjugate:
        """An improper conjugate approximation, or a proper one for a class of fewer than six rows."""
        is_small = sizes < 6
        shape, scale = np.where(is_small, 0.5, self.power / 2 - 1), np.where(is_small, 0.2, 0)
        return Conjugate(shape, scale, is_small / self.ranges**2)

    def log_density(self, slopes: Floats, shifts: Floats) -> Floats:
        return (self.power - 3) * np.log(slopes) - 0.5 * (shifts**2 + 16) / (slopes * self.ranges) ** 2


PRIORS = {"weak": WeakPrior, "paper": PaperPrior}
