"""A margin turns one of the user's columns into the columns that the engine fits, and their draws back."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from mixcore.data.columns import CategoricalColumn, Column, ContinuousColumn, cells_of, numbers_of
from mixcore.data.rows import MISSING_CODE
from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.distributions.margins.transforms import Transform
from mixcore.distributions.registry import DISCRETE
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

WITH_MASS, CENSORED = "+mass", "+censored"
MEASUREMENT_WORDS = {
    "plain": "a measurement, as it is",
    "log": "a skewed measurement, on a log scale",
    "power": "a skewed measurement, raised to a power",
    "bounded": "a measurement between two limits",
    "asinh": "a measurement with long tails on both sides",
}
THRESHOLDS = "thresholds"
THRESHOLD_WORDS = "ratings cut from a hidden scale, which can move with other columns (ordered probit)"


class Tail(NamedTuple):
    """The moments of a censored cell: of a Gaussian's tail beyond a floor or a ceiling, on the transformed scale."""

    limit: float  # in the user's units
    side: int  # −1 for a floor, 1 for a ceiling
    mean: Any
    variance: Any
    entropy: Any


def spread_cells(transform: Transform, numbers: Floats, step: float, tails: Sequence[Tail]) -> tuple[Floats, ...]:
    """`Transform.of_cells`, with the cells at or beyond a limit spread over its tail."""
    found = transform.of_cells(numbers, step)
    for tail in tails:
        is_beyond = tail.side * (numbers - tail.limit) >= -1e-12 * abs(tail.limit)
        moments = tail.mean, tail.variance, tail.entropy - np.log(step or 1)
        found = tuple(np.where(is_beyond, *pair) for pair in zip(moments, found, strict=True))  # type: ignore[assignment]
    return found


class FittedCells(NamedTuple):
    """One of the user's columns, as the engine sees it.

    A row's log density in the user's units is the engine's plus `log_jacobians`.
    """

    cells: dict[Hashable, Any]  # by the name of each fitted column
    variances: Floats | None = None  # within the intervals that its continuous cells stand for
    log_jacobians: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Margin(ABC):
    """How one column is modelled within classes: the engine's columns that stand for it, and the maps to and fro.

    A cell that is rounded, censored or cut from a latent scale stands for an interval. It enters with the mean and
    variance of a fixed density q on that interval, and q's entropy is added to its log density. The result is the
    variational lower bound on the interval's log probability.
    """

    column: Column  # the user's
    name: str  # as in the option `margins`
    fitted: tuple[Any, ...]  # the engine's columns; the first has the same name
    n_parameters: int  # that all classes share, beyond those of the engine's columns

    @property
    def assumed_precision(self) -> float:
        """The precision of q, where that is a truncated Gaussian."""
        return 0.0

    @abstractmethod
    def forward(self, cells: Any) -> FittedCells:
        """The engine's cells, from the user's encoded ones (n,)."""

    @abstractmethod
    def backward(self, cells: Mapping[Hashable, Any]) -> Any:
        """The user's encoded cells, from draws of the engine's columns."""

    @abstractmethod
    def describe(self) -> str:
        """A phrase for the user."""

    @property
    def is_exact(self) -> bool:
        """Whether the engine sees each value as one point of a continuous column."""
        return False

    @property
    def has_probabilities(self) -> bool:
        """Whether it gives some values of a measurement a probability, where other models give them a density."""
        return False

    def restate(self, parameter: str, is_centre: bool) -> tuple[str, Transform]:
        """The user's name for one of the engine's parameters, and the transform from the user's units to its own."""
        return parameter, Transform()


@dataclass(frozen=True, eq=False)
class DiscreteMargin(Margin):
    """One of the distributions in `DISCRETE`. A measurement that is fitted as a count is read to the nearest one."""

    def forward(self, cells: Any) -> FittedCells:
        if isinstance(self.column, ContinuousColumn):
            cells = self.column.decode(cells).round()
            if (cells < 0).any():
                raise InputError(
                    f"Column {quoted(self.column.name)} was fitted as a count, and holds {np.nanmin(cells):g} here. "
                    "If that is a code for missing, declare it missing."
                )
        return FittedCells({self.column.name: cells})

    def backward(self, cells: Mapping[Hashable, Any]) -> Any:
        drawn = cells[self.column.name]
        return cells_of(self.column, drawn) if isinstance(self.column, ContinuousColumn) else drawn

    def describe(self) -> str:
        return DISCRETE[self.name].words


@dataclass(frozen=True, eq=False)
class MeasurementMargin(Margin):
    """A transformed number among the continuous columns.

    A second, categorical column says which point mass a cell is at, if any. The first is then missing. A cell at a
    floor or a ceiling stands for all that lies beyond it, and is spread there as a Gaussian's tail.
    """

    transform: Transform
    step: float  # of the grid that the values lie on, or 0 if they are taken as exact
    masses: tuple[float, ...]
    limits: tuple[float, float]  # of draws
    anchor: float  # a value on the grid
    tails: tuple[Tail, ...] = ()
    mass_width: float = 1.0  # a point mass's probability is divided by this; the grid's step makes it a density

    def forward(self, cells: Floats) -> FittedCells:
        numbers, fitted = numbers_of(self.column, cells), {}
        at_masses: Floats | float = 0.0
        if self.masses:
            fitted[self.fitted[1].name] = codes = mass_codes(numbers, self.masses)
            numbers = np.where(codes > 0, np.nan, numbers)
            at_masses = np.where(codes > 0, -np.log(self.mass_width), 0)
        values, variances, log_jacobians = spread_cells(self.transform, numbers, self.step, self.tails)
        column, is_observed = self.fitted[0], ~np.isnan(numbers)
        fitted[column.name] = cells_of(column, values).clip(-1e100, 1e100)
        spread = np.where(is_observed, variances / column.scale**2, 0) if self.step or self.tails else None
        return FittedCells(fitted, spread, np.where(is_observed, log_jacobians, at_masses))

    def backward(self, cells: Mapping[Hashable, Any]) -> Floats:
        numbers = self.transform.backward(self.fitted[0].decode(cells[self.column.name]))
        if self.step:
            numbers = self.anchor + self.step * ((numbers - self.anchor) / self.step).round()
        numbers = numbers.clip(*self.limits)
        if self.masses:
            codes = cells[self.fitted[1].name]
            numbers = np.where(codes > 0, np.array(self.masses)[codes - 1], numbers)
        return cells_of(self.column, numbers)

    def describe(self) -> str:
        words = MEASUREMENT_WORDS[self.name.partition("+")[0]]
        if not self.transform.is_identity:
            words += f": {self.transform.formula()}"
        if self.masses:
            words += f", with a share of its own for exactly {' and '.join(f'{mass:z.6g}' for mass in self.masses)}"
        for tail in self.tails:
            words += f", where {tail.limit:z.6g} means that or {'more' if tail.side > 0 else 'less'} (censored)"
        return words

    @property
    def is_exact(self) -> bool:
        return not (self.masses or self.step or self.tails)

    @property
    def has_probabilities(self) -> bool:
        return bool(self.masses or self.tails) and not self.step

    def restate(self, parameter: str, is_centre: bool) -> tuple[str, Transform]:
        if self.transform.is_identity:
            return parameter, self.transform
        if is_centre:
            return "median" if parameter == "mean" else parameter, self.transform
        return f"transformed {parameter}", Transform()


def mass_codes(numbers: Floats, masses: tuple[float, ...]) -> Any:
    """0 for an ordinary value, and from 1 up for each mass."""
    codes = np.where(np.isnan(numbers), MISSING_CODE, 0)
    for code, mass in enumerate(masses, 1):
        codes[np.abs(numbers - mass) <= 1e-12 * abs(mass)] = code
    return codes


@dataclass(frozen=True, eq=False)
class ThresholdMargin(Margin):
    """An ordered probit: level l is the interval of a latent column that ends at Φ⁻¹(the share of levels up to l).

    Within its interval, a cell has the moments of a truncated standard Gaussian.
    """

    column: CategoricalColumn

    @property
    def assumed_precision(self) -> float:
        return 1.0

    @cached_property
    def _cuts(self) -> Floats:
        return ndtri(np.cumsum(self.column.frequencies)[:-1].clip(1e-12, 1 - 1e-12))

    @cached_property
    def _moments(self) -> Floats:
        """For each level and then for a missing cell: the mean, the variance and the entropy within its interval."""
        shares, heights = np.array(self.column.frequencies), np.exp(-(self._cuts**2 + LOG_2PI) / 2)
        means = -np.diff(heights, prepend=0, append=0) / shares
        squares = 1 - np.diff(self._cuts * heights, prepend=0, append=0) / shares
        moments = [means, (squares - means**2).clip(0), np.log(shares) + (LOG_2PI + squares) / 2]
        return np.column_stack([moments, [np.nan, 0, 0]])

    def forward(self, cells: Any) -> FittedCells:
        means, variances, entropies = self._moments[:, cells]
        return FittedCells({self.column.name: means}, variances, entropies)

    def backward(self, cells: Mapping[Hashable, Any]) -> Any:
        return np.searchsorted(self._cuts, cells[self.column.name])

    def describe(self) -> str:
        return THRESHOLD_WORDS

    def restate(self, parameter: str, is_centre: bool) -> tuple[str, Transform]:
        return f"latent {parameter}", Transform()


@dataclass(frozen=True, eq=False)
class LevelsMargin(Margin):
    """A number with few values, which are fitted as ordered levels. A new value is read as the nearest of them."""

    inner: Margin  # of the levels
    step: float  # of the values' grid, or 0. On a grid, probabilities are given per unit, as densities are

    @property
    def assumed_precision(self) -> float:
        return self.inner.assumed_precision

    @property
    def has_probabilities(self) -> bool:
        return not self.step

    def forward(self, cells: Any) -> FittedCells:
        codes = cells_of(self.inner.column, numbers_of(self.column, cells))
        fitted = self.inner.forward(codes)
        return fitted._replace(log_jacobians=fitted.log_jacobians - np.where(codes >= 0, np.log(self.step or 1), 0))

    def backward(self, cells: Mapping[Hashable, Any]) -> Any:
        return cells_of(self.column, numbers_of(self.inner.column, self.inner.backward(cells)))

    def describe(self) -> str:
        return f"its few values as levels: {self.inner.describe()}"

    def restate(self, parameter: str, is_centre: bool) -> tuple[str, Transform]:
        return self.inner.restate(parameter, is_centre)
