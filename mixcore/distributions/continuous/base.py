"""What the E/M engine asks of the law of the continuous columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mixcore.distributions.classwise import Classwise
from mixcore.distributions.continuous.geometry import Cells, n_features, unpack_sums
from mixcore.distributions.covariance.m_step import ScaleRule, n_scale_parameters
from mixcore.distributions.covariance.scales import Scales
from mixcore.utils.arrays import Floats, Ints, symmetric_outer

# Takes weighted responsibilities (K, n) and returns the sums (K, width) that the M-step needs.
Summarise = Callable[[Floats], Floats]

LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True, eq=False)
class ContinuousLaw(Classwise, ABC):
    """One law per class. The M-step has two halves, `locate` and then `rescale`."""

    name: ClassVar[str]
    # Whether DEM-MD anneals the E-step and repeats it between the two halves of the M-step.
    needs_annealing: ClassVar[bool] = False

    centres: Floats  # (K, g)
    scales: Scales

    @classmethod
    def starting_at(cls, centres: Floats, scales: Scales) -> Self:
        """A law of this family that resembles the Gaussian with these parameters."""
        return cls(centres, scales)

    @property
    def n_columns(self) -> int:
        return self.centres.shape[1]

    @property
    def n_sums(self) -> int:
        return n_features(self.n_columns)

    @property
    def n_parameters(self) -> int:
        return self.centres.size + n_scale_parameters(self.scales)

    @property
    def means(self) -> Floats:
        return self.centres

    @property
    def spreads(self) -> Floats:
        """The covariance matrices, or the scale matrices where a covariance may not exist."""
        return self.scales.matrices

    @abstractmethod
    def evaluate(self, cells: Cells) -> tuple[Floats, Summarise]:
        """The log densities (K, n), and the function that finishes this E-step."""

    def locate(self, sums: Floats, cells: Iterable[Cells]) -> Self:
        """Maximise over everything but the scale matrices."""
        return self.but(centres=sums[:, 1 : self.n_columns + 1] / sums[:, :1])

    def rescale(self, sums: Floats, rule: ScaleRule) -> Self:
        """Maximise over the scale matrices."""
        return self.but(scales=rule.fit(self.scatters(sums), self.sizes(sums), self.centres, self.scales))

    def sizes(self, sums: Floats) -> Floats:
        """How many rows with an observed continuous cell each class holds."""
        return sums[:, 0]

    def scatters(self, sums: Floats) -> Floats:
        """Σ r·E[(x − μ)(x − μ)ᵀ / w] around the present centres."""
        total, first, second = unpack_sums(sums, self.n_columns)
        second -= symmetric_outer(first - 0.5 * total[:, None] * self.centres, self.centres)
        return second

    def for_fitting(self, class_size: float) -> Self:
        """The law as EM should see it when a class holds about this many rows."""
        return self

    def for_scoring(self) -> Self:
        """The exact law, undoing `for_fitting`."""
        return self

    def sample(self, labels: Ints, rng: np.random.Generator) -> Floats:
        """One row per label, shape (g, n)."""
        return draw_continuous(labels, self.centres, self.scales.matrices, rng).T


def draw_continuous(
    labels: Ints,
    centres: Floats,
    scales: Floats,
    rng: np.random.Generator,
    degrees: Floats | None = None,
    skews: Floats | None = None,
) -> Floats:
    """One row per label, shape (n, g): Student if `degrees` is given, SAL if `skews` is, else Gaussian."""
    values = rng.standard_normal((len(labels), centres.shape[1]))
    for label, root in enumerate(np.linalg.cholesky(scales)):  # a root per row would take n·g² memory
        values[labels == label] = values[labels == label] @ root.T
    if degrees is not None:
        values *= np.sqrt(degrees[labels] / rng.chisquare(degrees[labels]))[:, None]
    if skews is not None:
        stretch = rng.exponential(size=(len(labels), 1))
        values = stretch * skews[labels] + np.sqrt(stretch) * values
    return centres[labels] + values
