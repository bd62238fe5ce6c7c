"""The shifted asymmetric Laplace (SAL) distribution: x = μ + w·α + √w·L·z with w exponential."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import k0e, k1e

from mixcore.distributions.continuous.base import LOG_2PI, Accumulator, ContinuousDistribution
from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.distributions.continuous.geometry import ContinuousBlock
from mixcore.distributions.covariance.factor import AnyScales
from mixcore.utils.arrays import Floats, Ints, outer, symmetric_outer

# With two columns or more the density is infinite at the centre. No row is scored as nearer than
# this, in squared Mahalanobis distance, nor as nearer than its rounding can tell.
NEAREST_SCORED = 1e-8


@dataclass(frozen=True, eq=False)
class SAL(ContinuousDistribution):
    """f(x) = 2·exp((x − μ)ᵀ Σ⁻¹ α)·(δ/a)^(v/2)·K_v(√(a·δ)) / √|2πΣ|.

    Here δ = (x − μ)ᵀ Σ⁻¹ (x − μ), a = 2 + αᵀ Σ⁻¹ α, v = 1 − g/2, and K is the modified Bessel function of the second
    kind. Equation numbers are those of Pruilh and Allassonnière.

    The infinite peak pulls a centre onto the nearest row and holds it there, short of the true maximum. While
    fitting, `softening` is added to every δ. That is exact EM for the distribution with w's density multiplied by
    exp(−softening / 2w), whose peak is finite.
    """

    name, words = "SAL", "skewed"
    shape_parameters: ClassVar = {"skew": "skews"}
    needs_annealing = is_expensive = True

    skews: Floats  # (K, g), α
    softening: float = 0.0

    @classmethod
    def starting_at(cls, centres: Floats, scales: AnyScales) -> Self:
        return cls(centres, scales, np.zeros_like(centres))

    @property
    def n_statistics(self) -> int:
        return super().n_statistics + self.n_columns + 2

    @property
    def means(self) -> Floats:
        return self.centres + self.skews

    @property
    def spreads(self) -> Floats:
        return self.scales.matrices + outer(self.skews, self.skews)

    def for_fitting(self, class_size: float) -> Self:
        # About the squared distance from a centre to its nearest row, so no one row can dominate.
        spacing = min(0.1, 0.5 * self.n_columns / class_size)
        return self.replace(softening=max(spacing, min(1.0, float(np.median(self.scales.roundings)))))

    def for_scoring(self) -> Self:
        return self.replace(softening=0.0)

    def evaluate(self, cells: ContinuousBlock) -> tuple[Floats, Accumulator]:
        """The E-step. Given a row, w is generalised inverse Gaussian, with E[w] = √(δ/a)·K_{v+1} / K_v.

        Likewise E[1/w] = √(a/δ)·K_{v−1} / K_v. The statistics end with Σ r·E[x], Σ r and Σ r·E[w].
        """
        geometry = cells.geometry(self.centres, self.scales)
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

        def accumulate(responsibilities: Floats) -> Floats:
            times_w = responsibilities * ratios * below  # Eq. 38
            over_w = responsibilities * above / ratios  # Eq. 39, in a form that has no cancellation
            statistics, plain = geometry.skewed_statistics(self.skews, responsibilities, over_w, times_w)
            ends = np.stack([responsibilities.sum(axis=1), times_w.sum(axis=1)], axis=1)
            return np.concatenate([statistics, plain, ends], axis=1)

        return log_densities, accumulate

    def sizes(self, statistics: Floats) -> Floats:
        return statistics[:, -2]

    def _row_sums(self, statistics: Floats) -> Floats:
        return statistics[:, -2 - self.n_columns : -2]

    def update_location(self, statistics: Floats, cells: Iterable[ContinuousBlock]) -> Self:
        """Maximise over μ and α together.

        With n = Σ r, A = Σ r·E[w] and B = Σ r·E[1/w]: μ = (A·Σ r·E[x/w] − n·Σ r·x) / (A·B − n²), and
        α = (Σ r·x − n·μ) / A.
        """
        sizes, times_w = statistics[:, -2:-1], statistics[:, -1:]
        over_w, rows_over_w = statistics[:, :1], statistics[:, 1 : self.n_columns + 1]
        row_sums = self._row_sums(statistics)
        # Written with means, since a product of two sums underflows for a class that has emptied.
        mean_w = times_w / sizes
        centres = (mean_w * rows_over_w - row_sums) / np.maximum(mean_w * over_w - sizes, 1e-12 * sizes)

        # Algorithm 1: a centre that would land on a row stays where it was.
        nearest = np.full(len(centres), np.inf)
        for part in cells:
            geometry = part.geometry(centres, self.scales)
            has_peak = np.greater(geometry.n_observed, 1)
            nearest = np.minimum(nearest, geometry.distances().min(axis=1, initial=np.inf, where=has_peak))
        landed = nearest < max(1e-4 * self.softening, NEAREST_SCORED)
        centres[landed] = self.centres[landed]
        return self.replace(centres=centres, skews=(row_sums - sizes * centres) / times_w)  # Eq. 5

    def scatters(self, statistics: Floats) -> Floats:
        """Σ r·E[(x − μ − w·α)(x − μ − w·α)ᵀ / w], of shape (K, g, g)."""
        offsets = self._row_sums(statistics) - statistics[:, -2:-1] * self.centres
        offsets -= 0.5 * statistics[:, -1:] * self.skews
        return super().scatters(statistics) - symmetric_outer(offsets, self.skews)

    def sample(self, labels: Ints, rng: np.random.Generator) -> Floats:
        return draw_continuous(labels, self.centres, self.scales.matrices, rng, skews=self.skews).T


def bessel_terms(n_columns: Any, arguments: Floats) -> tuple[Floats, Floats, Floats]:
    """ln K_v, K_{v−1} / K_v and K_{v+1} / K_v for the order v = g/2 − 1.

    The order is a whole or half number, so the stable recurrence K_{v+1} = K_{v−1} + (2v/x)·K_v
    reaches it from K_0 and K_1, or from the elementary K_{±1/2}. That is many times faster than a
    general Bessel routine, and ratios cannot overflow.
    """
    if np.ndim(n_columns):  # a number for each row
        terms = np.empty((3, *arguments.shape))
        for count in np.unique(n_columns):
            terms[:, :, n_columns == count] = bessel_terms(int(count), arguments[:, n_columns == count])
        return terms[0], terms[1], terms[2]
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
