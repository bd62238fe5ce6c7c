"""The ways to fit a column of numbers as a measurement: its grid, its point masses, and the transforms to try."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixcore.data.columns import CategoricalColumn, Column, ContinuousColumn
from mixcore.distributions.margins.margin import WITH_MASS, MeasurementMargin
from mixcore.distributions.margins.transforms import CURVES, Transform
from mixcore.utils.arrays import Floats

MAX_COARSE_VALUES = 300
MAX_MASSES = 3
PILE_RATIO = 5  # a pile holds this many times the rows of the values next to it, and at least this many rows
PILE_SHARE = 0.01

_SPREAD_WEIGHTS = np.append(np.ones(100), [0.01, 0.01]) / 100.02  # of the percentiles, and of the two extremes
_POWERS = (-1, -0.5, -0.25, 0, 0.125, 0.25, 1 / 3, 0.5, 0.75)
# How far the origin lies beyond the last value, as a share of that value's distance to the median; and the power.
_SHIFTS = ((0.003, 0.25), (0.003, 0.5), (0.03, 0), (0.03, 1 / 3), (0.1, 0), (0.3, 0), (1, 0), (1, -1))


class MeasurementScale(NamedTuple):
    """A scale on which a measurement may be fitted: a transform, and how many of its parameters came from the data.

    An end of the range counts twice. It is known to within 1/n and not 1/√n, which doubles its penalty in BIC.
    """

    name: str
    transform: Transform
    n_parameters: int


def are_whole(values: Floats) -> bool:
    return bool((values == values.round()).all() and np.abs(values).max() < 1e12)


def grid_step(values: Floats) -> float:
    """The spacing of distinct values that are whole or lie on a coarse grid; else 0."""
    gaps = np.sort(np.diff(values))
    step = float(gaps[len(gaps) // 4])
    if len(values) <= MAX_COARSE_VALUES and (np.abs(gaps - step) < 1e-3 * step).sum() >= max(2, 0.2 * len(gaps)):
        return step
    return 1.0 if are_whole(values) else 0.0


def piles(values: Floats, counts: Floats) -> tuple[float, ...]:
    """The values that far more rows share than their neighbours. Two ordinary values must remain."""
    found = []
    for index in np.argsort(-counts, kind="stable")[: min(MAX_MASSES, len(values) - 2)]:
        neighbours = np.concatenate([counts[max(index - 2, 0) : index], counts[index + 1 : index + 3]])
        if counts[index] >= max(PILE_RATIO * max(neighbours.mean(), 1), PILE_SHARE * counts.sum()):
            found.append(float(values[index]))
    return tuple(sorted(found))


@dataclass(frozen=True, eq=False)
class Measurement:
    """A column's distinct values and how often each occurs, with some of them set apart as point masses."""

    column: Column
    values: Floats
    counts: Floats
    step: float
    masses: tuple[float, ...] = ()

    @cached_property
    def _ordinary(self) -> tuple[Floats, Floats]:
        is_ordinary = (self.values != np.array(self.masses)[:, None]).all(axis=0)
        return self.values[is_ordinary], self.counts[is_ordinary]

    @property
    def n_ordinary(self) -> float:
        return float(self._ordinary[1].sum())

    @cached_property
    def _quantiles(self) -> Floats:
        """At 0.5%, 1.5%, ..., 99.5%, of the ordinary values."""
        values, counts = self._ordinary
        return values[np.searchsorted(counts.cumsum()[:-1], (np.arange(100) + 0.5) / 100 * counts.sum() + 1e-9)]

    @cached_property
    def indicator(self) -> CategoricalColumn:
        """The column that says which mass a cell is at."""
        counts = np.append(self._ordinary[1].sum(), self.counts[np.isin(self.values, self.masses)])
        levels = ("any other value", *(f"exactly {mass:.10g}" for mass in self.masses))
        shares = tuple((counts / counts.sum()).tolist())
        return CategoricalColumn((self.column.name, WITH_MASS), "nominal", levels, shares)

    def scales(self) -> Iterator[MeasurementScale]:
        values, counts = self._ordinary
        low, high = float(values[0] - self.step / 2), float(values[-1] + self.step / 2)
        median, span = float(self._quantiles[50]), high - low
        yield MeasurementScale("plain", Transform(), 0)
        if low > 1e-30 * median > 0:
            for power in _POWERS:
                width = median if power else 1.0
                ends = low / 100 / width, high / width if power < 0 else 1e100
                yield MeasurementScale("power" if power else "log", Transform("power", 0.0, width, power, *ends), 1)
        for edge, far in ((low, high), (high, low)):
            reach = median - edge or (far - edge) / 10
            for shift, power in _SHIFTS:
                ends = shift, shift + (far - edge) / reach if power < 0 else 1e100
                transform = Transform("power", edge - shift * reach, reach, power, *ends)
                yield MeasurementScale("power" if power else "log", transform, 4 if power else 3)

        for curve in ("probit", "logit"):
            for top in (1.0, 100.0):
                if low / top > 1e-12 and top / 10 < high < top * (1 - 1e-12):
                    ends = low / top / 100, 1 - (1 - high / top) / 100
                    yield MeasurementScale("bounded", Transform(curve, 0.0, top, 0.0, *ends), 1)
            for room in (max(1 / counts.sum(), 1e-4), 0.03):
                first = room / (1 + 2 * room)
                yield MeasurementScale(
                    "bounded", Transform(curve, low - room * span, span * (1 + 2 * room), 0, first, 1 - first), 4
                )
        spread = float(self._quantiles[75] - self._quantiles[25]) or span / 100
        for width in (0.1, 0.3, 1):
            yield MeasurementScale("asinh", Transform("asinh", median, width * spread), 2)

    def margin(self, option: MeasurementScale) -> MeasurementMargin:
        transform, (values, _), name = option.transform, self._ordinary, self.column.name
        typical = transform.forward(np.concatenate([self._quantiles, values[[0, -1]]]))
        scale = float(np.sqrt((typical - typical[50]) ** 2 @ _SPREAD_WEIGHTS))
        # An interval's own variance keeps a class from collapsing. Exact values need the usual floor.
        resolution = self.column.step if isinstance(self.column, ContinuousColumn) and not self.step else 0.0
        step = max(resolution * float(transform.slopes(self._quantiles[50:51])[0]), 1e-7 * scale)
        if not self.step:
            step = max(step, scale * resolution / self.column.scale)  # type: ignore[union-attr]
        fitted = ContinuousColumn(name, float(typical[50]), scale, step)
        label, columns = (
            (option.name + WITH_MASS, (fitted, self.indicator)) if self.masses else (option.name, (fitted,))
        )
        cells = self.step, self.masses, self._limits(transform), float(values[0])
        return MeasurementMargin(self.column, label, columns, option.n_parameters, transform, *cells)

    def _limits(self, transform: Transform) -> tuple[float, float]:
        """Draws stay within the transform's bounds, and do not pass zero or a point mass that no value passes."""
        low = self.values[0] if self.values[0] in self.masses else 0.0 if self.values[0] >= 0 else -np.inf
        high = self.values[-1] if self.values[-1] in self.masses else np.inf
        if transform.is_identity and not self.masses and not self.step:
            low = -np.inf
        if CURVES[transform.curve].is_bounded:
            low = max(low, min(transform.origin, self.values[0]))
            high = min(high, max(transform.origin + transform.width, self.values[-1]))
        return float(low), float(high)
