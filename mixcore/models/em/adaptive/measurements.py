"""The ways to fit a column of numbers as a measurement: its grid, point masses, limits and transforms."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import entr, ndtri

from mixcore.data.columns import CategoricalColumn, Column, ContinuousColumn
from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.distributions.margins.margin import CENSORED, WITH_MASS, MeasurementMargin, Tail
from mixcore.distributions.margins.transforms import CURVES, Transform
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property

MAX_COARSE_VALUES = 300
MAX_MASSES = 3
PILE_RATIO = 5  # a pile holds this many times the rows of the values next to it, and at least this many rows
PILE_SHARE = 0.01
STANDARD_SHARE = 0.15  # a value that so many rows share is a standard, such as 40 hours a week, and no mere heap
LEAST_PILED, MOST_CENSORED = 0.03, 0.6  # of the rows. Fewer make no class, and more hide too much of the scale
FEW_VALUES, ROWS_PER_VALUE = 15, 5  # such a number may be fitted as levels, like a rating
_STEEPEST, _STEEPEST_AT_ZERO = 2.5, 1.4  # zero can also be an answer of its own, so it needs the better proof
# So may more uneven values, if their entropy is that of FEW_VALUES; and still more, if the user names the margin.
_MOST_LEVELS, _NAMED_LEVELS = 40, 100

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


def has_few_values(values: Floats, counts: Floats, is_named: bool) -> bool:
    """Whether they can be fitted as levels. Off a grid, so can some more if a few of them hold nearly all the rows."""
    if is_named or not 2 < len(values) <= min(_MOST_LEVELS, counts.sum() / ROWS_PER_VALUE):
        return is_named and 2 < len(values) <= _NAMED_LEVELS
    if np.median(np.diff(values)) < 1.5 * (step := grid_step(values)):
        return len(values) <= FEW_VALUES and not _has_valley(values, counts, step)
    return bool(entr(counts / counts.sum()).sum() <= np.log(FEW_VALUES))


def _has_valley(values: Floats, counts: Floats, step: float) -> bool:
    """Whether values on a grid form two humps of three or more, which levels would hide. A pile at an end is none."""
    places = np.append(0, (np.diff(values) / step).round().clip(1, 4).cumsum()).astype(int)
    heights = np.convolve(np.bincount(places[1:-1], counts[1:-1], places[-1] + 1), [0.25, 0.5, 0.25], "same")
    humps = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    is_low = (heights < 0.6 * humps) & (humps - heights > 2 * np.sqrt(humps))
    return len(values) >= 6 and bool(is_low[places[2] : places[-3] + 1].any())


def measurements(
    column: Column, values: Floats, counts: Floats, repeats: Floats, is_named: bool
) -> Iterator["Measurement"]:
    """The ways to treat a column's piles: as ordinary values, as point masses, or as censoring.

    A pile is a value that far more rows share than its neighbours. It can be a point mass only if it is zero, an end
    of the range, or a standard value. Any other is heaping, as on round numbers, and only coarsens the grid.

    Parameters
    ----------
    column : Column
    values : ndarray of shape (m,)
        The distinct values, increasing.
    counts, repeats : ndarray of shape (m,)
        The weight of each value, and how many rows hold it. They differ under survey weights.
    is_named : bool
        Whether to allow all that a user may ask for, and not only what is plausible.
    """
    step, found = grid_step(values), piles(values, repeats)
    shares = {value: repeats[values == value].sum() / repeats.sum() for value in found}
    masses = tuple(value for value in found if value in (0, values[0], values[-1]) or shares[value] >= STANDARD_SHARE)
    if is_named and not masses and len(values) > 2 and repeats.max() > 1:
        masses = found or (float(values[repeats.argmax()]),)
    elif heaps := [value for value in found if value not in masses]:
        is_ordinary = ~np.isin(values, masses)
        step = _heaping_step(values[is_ordinary], repeats[is_ordinary], heaps, step)
    if step or is_named or not masses:  # among exact values, a pile has no density to compare with
        yield Measurement(column, values, counts, step)
    if masses:
        yield Measurement(column, values, counts, step, masses)
    # Beside a pile that is no floor or ceiling, the others are likely to be codes too.
    if masses and all(_is_reached(values, repeats, mass, is_named) for mass in masses):
        yield Measurement(column, values, counts, step, censored=masses)


def _heaping_step(values: Floats, counts: Floats, heaps: list[float], step: float) -> float:
    """A width around each heap that holds as many other rows as it does, so that none stands out."""
    for heap in heaps:
        order = np.argsort(np.abs(values - heap), kind="stable")
        reached = counts[order].cumsum()
        step = max(step, abs(values[order[min(reached.searchsorted(2 * reached[0]), len(order) - 1)]] - heap))
    return float(step)


def _is_reached(values: Floats, counts: Floats, pile: float, is_named: bool) -> bool:
    """Whether the pile is at an end, and the other values run up to it as they would if the scale went on unseen.

    On a normal probability plot, the first sixth of those values must not be much steeper than the next third.
    """
    side = 1 if pile == values[0] else -1
    ordered, reached = values[::side], counts[::side].cumsum() / counts.sum()
    if ordered[0] != pile or len(values) <= FEW_VALUES:
        return False
    shares = reached[0] + (1 - reached[0]) * np.array([0, 1 / 6, 1 / 2])
    near, further = np.abs(np.diff(np.interp(shares, reached, ordered)) / np.diff(ndtri(shares)))
    steepest = _STEEPEST if pile else _STEEPEST_AT_ZERO
    return is_named or bool(LEAST_PILED <= reached[0] <= MOST_CENSORED and near < steepest * further)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A column's distinct values and how often each occurs, with its piles as point masses, or else as censored."""

    column: Column
    values: Floats
    counts: Floats
    step: float
    masses: tuple[float, ...] = ()
    censored: tuple[float, ...] = ()

    def name(self, scale: MeasurementScale) -> str:
        return scale.name + (CENSORED if self.censored else WITH_MASS if self.masses else "")

    def tails(self, transform: Transform) -> tuple[Tail, ...]:
        """The mean, variance and entropy of the unseen values beyond each censored end, on this scale.

        They are those of a truncated Gaussian, fitted on a probability plot to the nearer half of the other values.
        """
        found = []
        for limit in self.censored:
            side = 1 if limit == self.values[-1] else -1
            values, counts = (line[::-side] for line in self._ordinary)
            reached = counts.cumsum() / counts.sum()
            shares = reached[0] + (1 - reached[0]) * np.linspace(0, 0.5, 11)
            scores, edge = -ndtri(shares), values - side * self.step / 2
            heights = transform.forward(np.interp(shares, reached, edge))
            rises = scores[1:] - scores[0]
            deviation = np.abs((heights[..., 1:] - heights[..., :1]) @ rises / (rises @ rises)) + 1e-12
            deviation = deviation[..., None] if heights.ndim > 1 else float(deviation)
            cut, hazard = scores[0], np.exp(-(scores[0] ** 2 + LOG_2PI) / 2) / reached[0]
            start = heights[:, :1] if heights.ndim > 1 else float(heights[0])
            moments = start + side * deviation * (hazard - cut), deviation**2 * (1 + cut * hazard - hazard**2)
            entropy = np.log(deviation * reached[0]) + (LOG_2PI + 1 + cut * hazard) / 2
            found.append(Tail(limit, side, *moments, entropy))
        return tuple(found)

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
        """The grid of transforms: none; powers and logs, from zero or from beyond either end; probits and logits,
        between two limits; and inverse hyperbolic sines, which shorten both tails."""
        values, counts = self._ordinary
        low, high = float(values[0] - self.step / 2), float(values[-1] + self.step / 2)
        median, span = float(self._quantiles[50]), high - low
        yield MeasurementScale("plain", Transform(), 0)
        if low > 1e-30 * median > 0:
            for power in _POWERS:
                width = median if power else 1.0
                ends = low / 100 / width, high / width if power < 0 else 1e100
                yield MeasurementScale("power" if power else "log", Transform("power", 0.0, width, power, *ends), 1)
        for edge, far, end in ((low, high, values[0]), (high, low, values[-1])):
            reach = median - edge or (far - edge) / 10
            for shift, power in _SHIFTS[-3:] if end in self.censored else _SHIFTS:
                ends = shift, shift + (far - edge) / reach if power < 0 else 1e100
                transform = Transform("power", edge - shift * reach, reach, power, *ends)
                yield MeasurementScale("power" if power else "log", transform, 4 if power else 3)

        for curve in () if self.censored else ("probit", "logit"):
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
        """The margin on this scale, standardised by the median and the spread of the transformed values."""
        transform, (values, _), name = option.transform, self._ordinary, self.column.name
        typical = transform.forward(np.concatenate([self._quantiles, values[[0, -1]]]))
        scale = float(np.sqrt((typical - typical[50]) ** 2 @ _SPREAD_WEIGHTS))
        # An interval's own variance keeps a class from collapsing. Exact values need the usual floor.
        resolution = self.column.step if isinstance(self.column, ContinuousColumn) and not self.step else 0.0
        step = max(resolution * float(transform.slopes(self._quantiles[50:51])[0]), 1e-7 * scale)
        if not self.step:
            step = max(step, scale * resolution / self.column.scale)  # type: ignore[union-attr]
        fitted = ContinuousColumn(name, float(typical[50]), scale, step)
        label, columns = self.name(option), (fitted, self.indicator) if self.masses else (fitted,)
        cells = self.step, self.masses, self._limits(transform), float(values[0]), self.tails(transform)
        return MeasurementMargin(self.column, label, columns, option.n_parameters, transform, *cells, self.step or 1.0)

    def _limits(self, transform: Transform) -> tuple[float, float]:
        """Draws stay within the transform's bounds, and do not pass zero or a point mass that no value passes."""
        ends = *self.masses, *self.censored
        low = self.values[0] if self.values[0] in ends else 0.0 if self.values[0] >= 0 else -np.inf
        high = self.values[-1] if self.values[-1] in ends else np.inf
        if transform.is_identity and not ends and not self.step:
            low = -np.inf
        if CURVES[transform.curve].is_bounded:
            low = max(low, min(transform.origin, self.values[0]))
            high = min(high, max(transform.origin + transform.width, self.values[-1]))
        return float(low), float(high)
