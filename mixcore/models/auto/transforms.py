"""The table as the screened models see it: as it is, or with its skewed columns straightened."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from mixcore.data.rows import Rows
from mixcore.data.schema import ContinuousColumn, Schema
from mixcore.utils.arrays import Floats, sum_by

_SHIFTS = np.geomspace(1e-4, 10, 31)  # in standard deviations
_BEND = 0.05


@dataclass(frozen=True)
class Warp:
    """A shifted logarithm of one standardised column, ±ln|x − pole|, standardised again.

    It is written as an inverse hyperbolic sine, which agrees with the logarithm over the fitted range
    and goes on past the pole. So any new value has a density, and any drawn value a way back.
    """

    line: int  # the column's place among the continuous ones
    pole: float
    width: float
    centre: float = 0.0
    scale: float = 1.0

    def forward(self, values: Floats) -> Floats:
        return (np.arcsinh((values - self.pole) / self.width) - self.centre) / self.scale

    def backward(self, values: Floats) -> Floats:
        return self.pole + self.width * np.sinh((self.centre + self.scale * values).clip(-200, 200))

    def log_slopes(self, values: Floats) -> Floats:
        return -np.log(self.scale * np.hypot(values - self.pole, self.width))


@dataclass(frozen=True, eq=False)
class View:
    schema: Schema  # with the steps that hold after warping
    warps: tuple[Warp, ...]

    def forward(self, rows: Rows) -> Rows:
        values = rows.continuous.copy()
        for warp in self.warps:
            values[warp.line] = warp.forward(values[warp.line])
        return replace(rows, continuous=values)

    def backward(self, rows: Rows) -> Rows:
        values = rows.continuous.copy()
        for warp in self.warps:
            values[warp.line] = warp.backward(values[warp.line])
        return replace(rows, continuous=values)

    def log_jacobian(self, rows: Rows) -> Floats:
        """What to add to each row's log density in this view."""
        return sum(
            (np.nan_to_num(warp.log_slopes(rows.continuous[warp.line])) for warp in self.warps), np.zeros(len(rows))
        )


def views_of(schema: Schema, rows: Rows) -> tuple[View, View]:
    """The plain view and the straightened one. They are the same object if no column is skewed."""
    warps = [_best_warp(line, column, rows) for line, column in enumerate(schema.continuous)]
    plain = _view(schema, rows, ())
    return plain, _view(schema, rows, tuple(filter(None, warps))) if any(warps) else plain


def _distribution(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct values in order, and how often each occurs."""
    seen = ~np.isnan(values)
    distinct, places = np.unique(values[seen], return_inverse=True)
    return distinct, sum_by(places, weights[seen])


def _tie_width(n_tied: float, times: Floats) -> float:
    """How wide a slice of a standard bell curve holds that many of the rows."""
    return float(np.sqrt(2 * np.pi) * max(n_tied - 1, 0) / max(times.sum(), 1))


def _best_warp(line: int, column: ContinuousColumn, rows: Rows) -> Warp | None:
    """The shift that makes the normal quantile plot straightest, if that is worth a parameter.

    Maximum likelihood would put the pole on a tied smallest value, where the density is unbounded.
    """
    values, times = _distribution(rows.continuous[line], rows.weights)
    if len(values) < 5:
        return None
    shares = times / times.sum()
    scores = ndtri(shares.cumsum() - shares / 2)

    def standardising(warp: Warp) -> Warp:
        centre = float(shares @ warp.forward(values))
        return replace(warp, centre=centre, scale=float(np.sqrt(shares @ (warp.forward(values) - centre) ** 2)))

    options = [
        standardising(Warp(line, float(values[end] + side * shift), float(_BEND * shift)))
        for end, side in ((0, -1), (-1, 1))
        # A pole close to a spike of tied values would tear a gap beside it, and so make a cluster.
        for shift in np.unique(_SHIFTS.clip(max(0.5 * column.step / column.scale, _tie_width(times[end], times))))
    ]
    best = max(options, key=lambda warp: round((shares * scores) @ warp.forward(values), 12))
    gain = times @ best.log_slopes(values) + 0.5 * times.sum() * np.log(np.cov(values, aweights=shares, bias=True))
    return best if gain > np.log(rows.total) else None


def _view(schema: Schema, rows: Rows, warps: tuple[Warp, ...]) -> View:
    """A column's step sets its variance floor. A tie widens it, so that a class gains nothing by sitting on a spike."""
    steps = {}
    warped = {warp.line: warp for warp in warps}
    for line, column in enumerate(schema.continuous):
        values, times = _distribution(rows.continuous[line], rows.weights)
        step = column.step / column.scale
        if line in warped:
            step *= float(np.exp(np.average(warped[line].log_slopes(values), weights=times)))
        steps[column.name] = column.scale * max(step, _tie_width(times.max(initial=0), times))
    columns = [
        replace(own, step=steps[own.name]) if isinstance(own, ContinuousColumn) else own for own in schema.columns
    ]
    return View(Schema(tuple(columns)), warps)
