"""The shifted asymmetric Laplace (SAL) law: x = μ + w·α + √w·L·z with w exponential."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import k0e, k1e

from mixcore.distributions.continuous.base import LOG_2PI, ContinuousLaw, Summarise, draw_continuous
from mixcore.distributions.continuous.geometry import Cells
from mixcore.distributions.covariance.scales import Scales
from mixcore.utils.arrays import Floats, Ints, outer, symmetric_outer

# With two columns or more the density is infinite at the centre. No row is scored as nearer than
# this, in squared Mahalanobis distance, nor as nearer than its rounding can tell.
NEAREST_SCORED = 1e-8


@dataclass(frozen=True, eq=False)
class SAL(ContinuousLaw):
    """Its sums end with Σ r·E[x], Σ r and Σ r·E[w].

    The infinite peak pulls a centre onto the nearest row and holds it there, short of the true
    maximum. While fitting, `softening` is added to every squared distance. That is exact EM for
    the law with w's density multiplied by exp(−softening / 2w), whose peak is finite.
    """

    name = "sal"
    needs_annealing = True

    skews: Floats  # (K, g), α
    softening: float = 0.0

    @classmethod
    def starting_at(cls, centres: Floats, scales: Scales) -> Self:
        return cls(centres, scales, np.zeros_like(centres))

    @property
    def n_sums(self) -> int:
        return super().n_sums + self.n_columns + 2

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + self.skews.size

    @property
    def means(self) -> Floats:
        return self.centres + self.skews

    @property
    def spreads(self) -> Floats:
        return self.scales.matrices + outer(self.skews, self.skews)

    def for_fitting(self, class_size: float) -> Self:
        # About the squared distance from a centre to its nearest row, so no one row can dominate.
        spacing = min(0.1, 0.5 * self.n_columns / class_size)
        return self.but(softening=max(spacing, min(1.0, float(np.median(self.scales.roundings)))))

    def for_scoring(self) -> Self:
        return self.but(softening=0.0)

    def evaluate(self, cells: Cells) -> tuple[Floats, Summarise]:
        geometry = cells.measure(self.centres, self.scales)
        along, skew_norms = geometry.skew_terms(self.skews)
        if self.softening:
            distances = geometry.distances(offsets=self.softening)
        else:
            distances = np.maximum(geometry.distances(), self.scales.roundings.clip(NEAREST_SCORED)[:, None])
        ratios = np.sqrt(distances / (2 + skew_norms))
        arguments = ratios * (2 + skew_norms)
        log_bessel, below, above = bessel_terms(geometry.n_observed, arguments)
        log_densities = along + (1 - geometry.n_observed / 2) * np.log(ratios) + log_bessel
        log_densities += np.log(2) - 0.5 * (geometry.n_observed * LOG_2PI + geometry.log_dets)

        def summarise(responsibilities: Floats) -> Floats:
            times_w = responsibilities * ratios * below  # Eq. 38
            over_w = responsibilities * above / ratios  # Eq. 39, in a form that has no cancellation
            sums, plain = geometry.skewed_sums(self.skews, responsibilities, over_w, times_w)
            ends = np.stack([responsibilities.sum(axis=1), times_w.sum(axis=1)], axis=1)
            return np.concatenate([sums, plain, ends], axis=1)

        return log_densities, summarise

    def sizes(self, sums: Floats) -> Floats:
        return sums[:, -2]

    def _row_sums(self, sums: Floats) -> Floats:
        return sums[:, -2 - self.n_columns : -2]

    def locate(self, sums: Floats, cells: Iterable[Cells]) -> Self:
        sizes, times_w = sums[:, -2:-1], sums[:, -1:]
        over_w, rows_over_w = sums[:, :1], sums[:, 1 : self.n_columns + 1]
        row_sums = self._row_sums(sums)
        # Written with means, since a product of two sums underflows for a class that has emptied.
        mean_w = times_w / sizes
        centres = (mean_w * rows_over_w - row_sums) / np.maximum(mean_w * over_w - sizes, 1e-12 * sizes)

        # Algorithm 1: a centre that would land on a row stays where it was.
        nearest = np.full(len(centres), np.inf)
        for part in cells:
            geometry = part.measure(centres, self.scales)
            if geometry.n_observed > 1:
                nearest = np.minimum(nearest, geometry.distances().min(axis=1))
        landed = nearest < max(1e-4 * self.softening, NEAREST_SCORED)
        centres[landed] = self.centres[landed]
        return self.but(centres=centres, skews=(row_sums - sizes * centres) / times_w)  # Eq. 5

    def scatters(self, sums: Floats) -> Floats:
        offsets = self._row_sums(sums) - sums[:, -2:-1] * self.centres
        return super().scatters(sums) - symmetric_outer(offsets - 0.5 * sums[:, -1:] * self.skews, self.skews)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Floats:
        return draw_continuous(labels, self.centres, self.scales.matrices, rng, skews=self.skews).T


def bessel_terms(n_columns: int, arguments: Floats) -> tuple[Floats, Floats, Floats]:
    """ln K_v, K_{v−1} / K_v and K_{v+1} / K_v for the order v = g/2 − 1.

    The order is a whole or half number, so the stable recurrence K_{v+1} = K_{v−1} + (2v/x)·K_v
    reaches it from K_0 and K_1, or from the elementary K_{±1/2}. That is many times faster than a
    general Bessel routine, and ratios cannot overflow.
    """
    inverses = 1 / arguments
    if n_columns % 2:
        order = -0.5
        log_values = 0.5 * np.log(np.pi / 2 * inverses) - arguments
        below, above = 1 + inverses, np.ones_like(arguments)
    else:
        order = 0.0
        scaled = k0e(arguments)
        log_values = np.log(scaled) - arguments
        below = above = k1e(arguments) / scaled
    while order < n_columns / 2 - 1:
        order += 1
        log_values += np.log(above)
        below = 1 / above
        above = below + 2 * order * inverses
    return log_values, below, above
