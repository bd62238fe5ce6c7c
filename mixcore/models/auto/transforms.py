"""The table as the screened models see it: as it is, or with its skewed columns straightened."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from mixcore.data.columns import ContinuousColumn
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats, sum_by

_SHIFTS = np.geomspace(1e-4, 10, 31)  # in standard deviations
_BEND = 0.05


@dataclass(frozen=True)
class ColumnTransform:
    """A shifted logarithm of one standardised column, ±ln|x − pole|, standardised again.

    It is written as an inverse hyperbolic sine, which agrees with the logarithm over the fitted range
    and goes on past the pole. So any new value has a density, and any drawn value a way back.
    """

    column_index: int  # the column's place among the continuous ones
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
class TableTransform:
    """The column transforms under which a candidate sees the rows."""

    schema: Schema  # with the steps that hold after warping
    transforms: tuple[ColumnTransform, ...]

    def forward(self, rows: Rows) -> Rows:
        values = rows.continuous.copy()
        for transform in self.transforms:
            values[transform.column_index] = transform.forward(values[transform.column_index])
        return replace(rows, continuous=values)

    def backward(self, rows: Rows) -> Rows:
        values = rows.continuous.copy()
        for transform in self.transforms:
            values[transform.column_index] = transform.backward(values[transform.column_index])
        return replace(rows, continuous=values)

    def log_jacobian(self, rows: Rows) -> Floats:
        """What to add to each row's log density in this view."""
        return sum(
            (
                np.nan_to_num(transform.log_slopes(rows.continuous[transform.column_index]))
                for transform in self.transforms
            ),
            np.zeros(len(rows)),
        )


def table_transforms(schema: Schema, rows: Rows) -> tuple[TableTransform, TableTransform]:
    """The plain view and the straightened one. They are the same object if no column is skewed."""
    transforms = [_best_transform(column_index, column, rows) for column_index, column in enumerate(schema.continuous)]
    plain = _table_transform(schema, rows, ())
    return plain, _table_transform(schema, rows, tuple(filter(None, transforms))) if any(transforms) else plain


def _distribution(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct values in order, and how often each occurs."""
    seen = ~np.isnan(values)
    distinct, places = np.unique(values[seen], return_inverse=True)
    return distinct, sum_by(places, weights[seen])


def _tie_width(n_tied: float, times: Floats) -> float:
    """How wide a slice of a standard bell curve holds that many of the rows."""
    return float(np.sqrt(2 * np.pi) * max(n_tied - 1, 0) / max(times.sum(), 1))


def _best_transform(column_index: int, column: ContinuousColumn, rows: Rows) -> ColumnTransform | None:
    """The shift that makes the normal quantile plot straightest, if that is worth a parameter.

    Maximum likelihood would put the pole on a tied smallest value, where the density is unbounded.
    """
    values, times = _distribution(rows.continuous[column_index], rows.weights)
    if len(values) < 5:
        return None
    shares = times / times.sum()
    scores = ndtri(shares.cumsum() - shares / 2)

    def standardising(transform: ColumnTransform) -> ColumnTransform:
        centre = float(shares @ transform.forward(values))
        return replace(
            transform, centre=centre, scale=float(np.sqrt(shares @ (transform.forward(values) - centre) ** 2))
        )

    options = [
        standardising(ColumnTransform(column_index, float(values[end] + side * shift), float(_BEND * shift)))
        for end, side in ((0, -1), (-1, 1))
        # A pole close to a spike of tied values would tear a gap beside it, and so make a cluster.
        for shift in np.unique(_SHIFTS.clip(max(0.5 * column.step / column.scale, _tie_width(times[end], times))))
    ]
    best = max(options, key=lambda transform: round((shares * scores) @ transform.forward(values), 12))
    gain = times @ best.log_slopes(values) + 0.5 * times.sum() * np.log(np.cov(values, aweights=shares, bias=True))
    return best if gain > np.log(rows.total) else None


def _table_transform(schema: Schema, rows: Rows, transforms: tuple[ColumnTransform, ...]) -> TableTransform:
    """A column's step sets its variance floor. A tie widens it, so that a class gains nothing by sitting on a spike."""
    steps = {}
    transformed = {transform.column_index: transform for transform in transforms}
    for column_index, column in enumerate(schema.continuous):
        values, times = _distribution(rows.continuous[column_index], rows.weights)
        step = column.step / column.scale
        if column_index in transformed:
            step *= float(np.exp(np.average(transformed[column_index].log_slopes(values), weights=times)))
        steps[column.name] = column.scale * max(step, _tie_width(times.max(initial=0), times))
    columns = [
        replace(own, step=steps[own.name]) if isinstance(own, ContinuousColumn) else own for own in schema.columns
    ]
    return TableTransform(Schema(tuple(columns)), transforms)
