"""The interface of a joint distribution of the g continuous columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mixcore.data.schema import Schema
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.continuous.geometry import ContinuousBlock, unpack_statistics
from mixcore.distributions.covariance.factor import AnyScales
from mixcore.distributions.covariance.m_step import ScaleMStep
from mixcore.distributions.parameters import ParameterGroup
from mixcore.utils.arrays import Floats, Ints, symmetric_outer

# Takes weighted responsibilities (K, n) and returns the sums (K, width) that the M-step needs.
Accumulator = Callable[[Floats], Floats]

LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True, eq=False)
class ContinuousDistribution(Classwise, ABC):
    """The parameters of all K classes, for a distribution x = μ + w·α + √w·L·z that is Gaussian given a scale w.

    A subclass writes `evaluate` and `sample`. The M-step has two halves, `update_location` and then `update_scale`,
    which serve any such distribution with α = 0 under every covariance model.

    Attributes
    ----------
    centres : ndarray of shape (K, g)
        μ, in standardised units.
    scales : Scales or FactorScales
        The matrices Σ = L·Lᵀ.
    name : str
        In menus and in saved files.
    words : str
        Its shape, for the user.
    shape_parameters : dict
        From each further parameter's name in the parameter table to its attribute. That is either of shape (K, g)
        and in the columns' units, or of shape (K,) and positive.
    """

    name: ClassVar[str]
    words: ClassVar[str]
    shape_parameters: ClassVar[dict[str, str]] = {}
    moment_names: ClassVar[tuple[str, str]] = ("centre", "scale")
    is_exponential_family: ClassVar[bool] = False  # then `natural` gives its log density
    has_heavy_tails: ClassVar[bool] = False  # whether far rows get less weight, and need no class of their own
    is_expensive: ClassVar[bool] = False  # whether its density takes several times as long as a Gaussian one
    # Whether DEM-MD anneals the E-step and repeats it between the two halves of the M-step.
    needs_annealing: ClassVar[bool] = False

    centres: Floats  # (K, g)
    scales: AnyScales

    @classmethod
    def starting_at(cls, centres: Floats, scales: AnyScales) -> Self:
        """A distribution of this family that resembles the Gaussian with these parameters."""
        return cls(centres, scales)

    @property
    def n_columns(self) -> int:
        return self.centres.shape[1]

    @property
    def n_statistics(self) -> int:
        return self.scales.n_statistics

    @property
    def n_parameters(self) -> int:
        return self.centres.size + self.scales.n_parameters + sum(values.size for values in self.shapes().values())

    @property
    def means(self) -> Floats:
        return self.centres

    @property
    def spreads(self) -> Floats:
        """The covariance matrices, or the scale matrices where a covariance may not exist."""
        return self.scales.matrices

    def shapes(self, units: Floats | float = 1.0) -> dict[str, Floats]:
        """The shape parameters by attribute, with each column multiplied by its unit."""
        found = {attribute: getattr(self, attribute) for attribute in self.shape_parameters.values()}
        return {attribute: values * units if values.ndim > 1 else values for attribute, values in found.items()}

    def parameter_groups(self, schema: Schema) -> list[ParameterGroup]:
        names, units = [column.name for column in schema.continuous], schema.scales
        blank, (first, second) = [None] * len(names), np.triu_indices(len(names))
        matrices = self.scales.matrices[:, first, second] * units[first] * units[second]
        pairs = [names[i] for i in first], [names[i] for i in second]
        groups = [
            ParameterGroup(self.moment_names[0], names, blank, schema.centres + self.centres * units),
            ParameterGroup(self.moment_names[1], *pairs, matrices, np.where(first == second, 0, -np.inf)),
        ]
        for name, values in zip(self.shape_parameters, self.shapes(units).values(), strict=True):
            if values.ndim > 1:
                groups.append(ParameterGroup(name, names, blank, values))
            else:
                groups.append(ParameterGroup(name, [None], [None], values[:, None], 0))
        return groups

    def natural(self) -> Floats:
        """The log density of a complete row is this (K, features) times the row's features."""
        raise NotImplementedError(f"The {self.name} distribution is no exponential family.")

    def affinities(self) -> Floats | None:
        """∫ √(f_a·f_b) for each two classes (K, K), where that has a closed form."""
        return None

    @abstractmethod
    def evaluate(self, cells: ContinuousBlock) -> tuple[Floats, Accumulator]:
        """The E-step on some rows.

        Parameters
        ----------
        cells : ContinuousBlock
            The rows. Its `geometry` gives distances and sums over each row's observed columns.

        Returns
        -------
        log_densities : ndarray of shape (K, n)
        accumulate : callable
            From weighted responsibilities r (K, n) to the statistics (K, n_statistics). They start with
            Σ r·E[(1, x, x·xᵀ) / w], as `Geometry.statistics` returns them.
        """

    def update_location(self, statistics: Floats, cells: Iterable[ContinuousBlock]) -> Self:
        """Maximise over everything but the scale matrices: μ = Σ r·E[x / w] / Σ r·E[1 / w].

        Parameters
        ----------
        statistics : ndarray of shape (K, n_statistics)
            Summed over all the rows.
        cells : iterable of ContinuousBlock
            The rows, for a distribution that must check its new centres against them.
        """
        return self.replace(centres=statistics[:, 1 : self.n_columns + 1] / statistics[:, :1])

    def update_scale(self, statistics: Floats, rule: ScaleMStep) -> Self:
        """Maximise over the scale matrices: Σ = `scatters` / `sizes`, under the rule's prior and constraints."""
        return self.replace(scales=rule.update(self, statistics))

    def sizes(self, statistics: Floats) -> Floats:
        """Each class's weight Σ r (K,) among the rows that have a continuous cell.

        The default is Σ r·E[1 / w]. That is exact for a Gaussian, and has the same fixed point if 1 / w is gamma with
        mean 1. Any other distribution must add Σ r to its statistics, and return it here.
        """
        return statistics[:, 0]

    def scatters(self, statistics: Floats) -> Floats:
        """Σ r·E[(x − μ)(x − μ)ᵀ / w] around the present centres, of shape (K, g, g)."""
        total, first, second = unpack_statistics(statistics, self.n_columns)
        second -= symmetric_outer(first - 0.5 * total[:, None] * self.centres, self.centres)
        return second

    def for_fitting(self, class_size: float) -> Self:
        """The distribution as EM should see it when a class holds about this many rows."""
        return self

    def for_scoring(self) -> Self:
        """The exact distribution, undoing `for_fitting`."""
        return self

    def sample(self, labels: Ints, rng: np.random.Generator) -> Floats:
        """Draw a row from the class of each label (n,). Returns shape (g, n)."""
        raise NotImplementedError(f"The {self.name} distribution needs a `sample` method to draw rows.")
