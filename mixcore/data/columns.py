"""The three types of column. Each is fitted to its parsed cells, and turns them into numbers and back."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mixcore.data.rows import MISSING_CODE
from mixcore.parsing.cells import LARGEST_NUMBER, refuse_cells
from mixcore.parsing.levels import match_levels
from mixcore.parsing.parsed import ParsedColumn
from mixcore.utils.arrays import Bools, Floats, Ints, nearest_place, sum_by


@dataclass(frozen=True)
class ContinuousColumn:
    """A measurement, which is fitted as (x − centre) / scale, with its median and its standard deviation."""

    kind: ClassVar[str] = "continuous"
    name: Hashable
    centre: float
    scale: float
    step: float  # the resolution of the measurement, in the user's units

    @classmethod
    def fit(cls, name: Hashable, kind: str, values: Floats, frequencies: Floats) -> Self:
        median, _, deviation = _moments(values, frequencies)
        # The lower quartile of the gaps, unlike the smallest, survives a few values off the grid.
        gaps = np.sort(np.diff(values))
        return cls(name, median, deviation, float(gaps[len(gaps) // 4]))

    @property
    def variance_floor(self) -> float:
        """The variance of rounding to its step, in standardised units."""
        return (self.step / self.scale) ** 2 / 12

    def encode(self, parsed: ParsedColumn) -> Floats:
        values = (parsed.cells - self.centre) / self.scale
        refuse_cells(parsed.source, np.abs(values) > LARGEST_NUMBER, "a value too far out to score", "Check its units.")
        return values

    def decode(self, values: Floats) -> Floats:
        """Whole numbers, and zero above all, come back exactly."""
        decoded = self.centre + self.scale * values
        whole = decoded.round()
        return np.where(np.abs(decoded - whole) <= 1e-15 * (abs(self.centre) + np.abs(whole)), whole, decoded)


@dataclass(frozen=True)
class CountColumn:
    """A number of events."""

    kind: ClassVar[str] = "count"
    name: Hashable
    mean: float
    deviation: float
    distribution: str = "poisson"  # within a class

    @classmethod
    def fit(cls, name: Hashable, kind: str, values: Floats, frequencies: Floats) -> Self:
        return cls(name, *_moments(values, frequencies)[1:])

    def encode(self, parsed: ParsedColumn) -> Floats:
        return parsed.cells

    def decode(self, values: Floats) -> Ints:
        return values.astype(np.int64)


@dataclass(frozen=True)
class CategoricalColumn:
    """A column of levels, which is fitted as their positions."""

    name: Hashable
    kind: str  # binary, ordinal or nominal
    levels: tuple[Hashable, ...]
    frequencies: tuple[float, ...]
    distribution: str = "categorical"  # within a class

    @classmethod
    def fit(cls, name: Hashable, kind: str, values: list[Hashable], frequencies: Floats) -> Self:
        return cls(name, kind, tuple(values), tuple(frequencies.tolist()))

    def encode(self, parsed: ParsedColumn) -> Ints:
        """A value that matches no level counts as missing."""
        return np.array([*match_levels(parsed.levels or [], self.levels), MISSING_CODE], np.int32)[parsed.cells]

    @property
    def numbers(self) -> Floats:
        """The levels if they are increasing numbers, and else their positions."""
        is_numeric = all(isinstance(level, Real) for level in self.levels)
        values = np.array(self.levels if is_numeric else range(len(self.levels)), float)
        return values if (np.diff(values) > 0).all() else np.arange(float(len(values)))

    def decode(self, codes: Ints) -> Any:
        if self.kind == "ordinal":
            return pd.Categorical.from_codes(codes.tolist(), pd.Index(self.levels), ordered=True)
        return pd.Series(self.levels).take(codes).array


DiscreteColumn = CategoricalColumn | CountColumn
Column = ContinuousColumn | DiscreteColumn


def fit_column(parsed: ParsedColumn, index: Ints, weights: Floats) -> Column:
    """The levels, or the centre and scale, of the rows at `index`, which count as often as `weights` says."""
    values, ranks = parsed.ranked
    occurrences = sum_by(ranks[index], weights)
    column_type: Any = {"continuous": ContinuousColumn, "count": CountColumn}.get(parsed.kind, CategoricalColumn)
    return column_type.fit(parsed.source.name, parsed.kind, values, occurrences / occurrences.sum())


def missing_cell(column: Column) -> float:
    return MISSING_CODE if isinstance(column, CategoricalColumn) else np.nan


def is_missing(column: Column, cells: Any) -> Bools:
    return cells == MISSING_CODE if isinstance(column, CategoricalColumn) else np.isnan(cells)


def numbers_of(column: Column, cells: Any) -> Floats:
    """Encoded cells in the user's units, with NaN where missing."""
    if isinstance(column, CategoricalColumn):
        return np.append(column.numbers, np.nan)[cells]
    if isinstance(column, ContinuousColumn):
        return column.decode(cells)
    return cells


def cells_of(column: Column, numbers: Floats) -> Any:
    """The encoded cells that are nearest to these numbers."""
    if isinstance(column, CategoricalColumn):
        return nearest_place(column.numbers, numbers)
    if isinstance(column, ContinuousColumn):
        return (numbers - column.centre) / column.scale
    return numbers.round().clip(0)


def _moments(values: Floats, frequencies: Floats) -> tuple[float, float, float]:
    """The median, the mean and the standard deviation.

    Working from the median keeps the bulk of the rows near zero, where floats are densest, even when one wild value
    drags the mean away.
    """
    median = float(values[np.searchsorted(frequencies.cumsum(), [0.5 - 1e-9, 0.5 + 1e-9])].mean())
    offsets = values - median
    mean_offset = float(frequencies @ offsets)
    reach = float(np.abs(offsets).max())  # in this unit no square overflows
    deviation = reach * float(np.sqrt(frequencies @ ((offsets - mean_offset) / reach) ** 2))
    return median, median + mean_offset, deviation
