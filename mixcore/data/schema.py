"""What a model knows about its columns: enough to turn tables into numbers and back."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mixcore.data.cells import level_key, read_counts, read_levels, read_numbers, refuse_cells
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted


@dataclass(frozen=True)
class ContinuousColumn:
    kind: ClassVar[str] = "continuous"
    name: Hashable
    centre: float
    scale: float
    step: float  # the resolution of the measurement, in the user's units

    def encode(self, column: pd.Series) -> Floats:
        values = (read_numbers(column) - self.centre) / self.scale
        refuse_cells(column, np.abs(values) > 1e100, "a value too far out to score", "Check its units.")
        return values

    def decode(self, values: Floats) -> Floats:
        return self.centre + self.scale * values


@dataclass(frozen=True)
class CategoricalColumn:
    name: Hashable
    kind: str  # binary, ordinal or nominal
    levels: tuple[Hashable, ...]
    frequencies: tuple[float, ...]

    def encode(self, column: pd.Series) -> tuple[Ints, list[Hashable]]:
        """The cells' codes, and the values that match no level and so count as missing."""
        cells, values = read_levels(column)
        exact = {level: code for code, level in enumerate(self.levels)}
        by_spelling = {level_key(level): code for level, code in exact.items()}
        if len(by_spelling) < len(exact):  # the case of the letters carries meaning here
            by_spelling = {}
        codes = [exact.get(value, by_spelling.get(level_key(value), MISSING_CODE)) for value in values]
        unseen = [value for value, code in zip(values, codes, strict=True) if code == MISSING_CODE]
        return np.array([*codes, MISSING_CODE], np.int32)[cells], unseen

    def decode(self, codes: Ints) -> Any:
        if self.kind == "ordinal":
            return pd.Categorical.from_codes(codes.tolist(), pd.Index(self.levels), ordered=True)
        return pd.Series(self.levels).take(codes).array


@dataclass(frozen=True)
class CountColumn:
    kind: ClassVar[str] = "count"
    name: Hashable
    mean: float
    deviation: float


Column = ContinuousColumn | CategoricalColumn | CountColumn


@dataclass(frozen=True)
class Schema:
    """The fitted columns."""

    columns: tuple[Column, ...]

    @cached_property
    def continuous(self) -> tuple[ContinuousColumn, ...]:
        return tuple(column for column in self.columns if isinstance(column, ContinuousColumn))

    @cached_property
    def categorical(self) -> tuple[CategoricalColumn, ...]:
        return tuple(column for column in self.columns if isinstance(column, CategoricalColumn))

    @cached_property
    def counts(self) -> tuple[CountColumn, ...]:
        return tuple(column for column in self.columns if isinstance(column, CountColumn))

    @cached_property
    def level_starts(self) -> Ints:
        """Where each categorical column starts when all levels stand in one line; then the total."""
        return np.cumsum([0, *(len(column.levels) for column in self.categorical)])

    @property
    def width(self) -> int:
        """The numbers in a row when each level has its own."""
        return len(self.continuous) + len(self.counts) + int(self.level_starts[-1])

    @cached_property
    def level_frequencies(self) -> Floats:
        return np.array([share for column in self.categorical for share in column.frequencies])

    @cached_property
    def count_means(self) -> Floats:
        return np.array([column.mean for column in self.counts])

    @cached_property
    def scales(self) -> Floats:
        return np.array([column.scale for column in self.continuous])

    @cached_property
    def variance_floors(self) -> Floats:
        """The variance of rounding to each column's step, in standardised units."""
        return (np.array([column.step for column in self.continuous]) / self.scales) ** 2 / 12

    def log_jacobian(self, rows: Rows) -> Floats:
        """What to add to each row's standardised log density to get it in the user's units."""
        return -np.log(self.scales) @ ~np.isnan(rows.continuous)

    def encode(self, table: pd.DataFrame) -> tuple[Rows, list[str]]:
        """The table's rows as numbers, and a note for each column that has unseen levels."""
        if absent := [column.name for column in self.columns if column.name not in table.columns]:
            raise InputError(f"The table lacks the fitted column {listed(absent)}. Add it, even with empty cells.")
        notes, codes = [], []
        for column in self.categorical:
            cells, unseen = column.encode(table[column.name])
            codes.append(cells)
            if unseen:
                notes.append(
                    f"Column {quoted(column.name)} has levels that the fit never saw ({listed(unseen)}). "
                    "They count as missing."
                )
        shape = (-1, len(table))
        continuous = [column.encode(table[column.name]) for column in self.continuous]
        counts = [read_counts(table[column.name]) for column in self.counts]
        rows = Rows(
            np.array(continuous, float).reshape(shape),
            np.array(codes, np.int32).reshape(shape),
            np.array(counts, float).reshape(shape),
            np.ones(len(table)),
        )
        return rows, notes

    def decode(self, rows: Rows) -> pd.DataFrame:
        """Complete rows back in the user's units and level names."""
        cells: dict[Hashable, Any] = {}
        for continuous, values in zip(self.continuous, rows.continuous, strict=True):
            cells[continuous.name] = continuous.decode(values)
        for categorical, codes in zip(self.categorical, rows.codes, strict=True):
            cells[categorical.name] = categorical.decode(codes)
        for count, values in zip(self.counts, rows.counts, strict=True):
            cells[count.name] = values.astype(np.int64)
        return pd.DataFrame({column.name: cells[column.name] for column in self.columns})
