"""The kinds of redundancy. Each turns a table's encoded cells into those that are fitted, and simulated ones back."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mixcore.data.columns import CategoricalColumn, Column, cells_of, is_missing, missing_cell, numbers_of
from mixcore.data.rows import MISSING_CODE
from mixcore.utils.arrays import Bools, Floats, Ints, draw_categories, nearest_place
from mixcore.utils.text import level_text, listed, quoted

Cells = Mapping[Hashable, Any]  # by the column's name
LEFT_OUT, MERGED, CONDITIONED = "left out", "merged", "conditioned"


def _joined(names: Sequence[Hashable]) -> str:
    return f"{listed(names[:-1])} and {quoted(names[-1])}" if 1 < len(names) <= 6 else listed(names, 5)


def _names(columns: tuple[Column, ...]) -> str:
    return _joined([column.name for column in columns])


def cell_text(column: Column, cell: float) -> str:
    if isinstance(column, CategoricalColumn):
        return quoted(column.levels[int(cell)])
    return f"{numbers_of(column, np.array([cell]))[0]:z.10g}"


def _range_text(column: Column, low: float, high: float) -> str:
    if low == high:
        return cell_text(column, low)
    if np.isinf(low):
        return f"up to {cell_text(column, high)}"
    return f"{cell_text(column, low)} or more"


@dataclass(frozen=True, eq=False)
class Redundancy(ABC):
    """A relation that makes some columns redundant, wholly or in some rows.

    Attributes
    ----------
    columns : tuple of Column
        The columns that are changed.
    sources : tuple of Column
        The columns that determine them, which stay as they are.
    fitted : tuple of Column
        What is fitted in place of `columns`. Empty if they are left out.
    """

    treatment: ClassVar[str] = LEFT_OUT

    columns: tuple[Any, ...]
    sources: tuple[Any, ...]
    fitted: tuple[Any, ...]

    def apply(self, cells: Cells) -> list[Any]:
        """The cells of each fitted column."""
        return []

    def given_names(self, others: Sequence["Redundancy"]) -> list[Hashable]:
        """The table's own columns that it changes. A column that one of the `others` merged stands for its dummies."""
        dummies = {other.fitted[0].name: other.columns for other in others if other.treatment == MERGED}
        return [given.name for column in self.columns for given in dummies.get(column.name, [column])]

    def warnings(self, cells: Cells) -> list[str]:
        """Notes on new rows that are scored."""
        return []

    @abstractmethod
    def restore(self, cells: Cells, rng: np.random.Generator) -> list[Any]:
        """The cells of each of `columns`, from complete cells of the fitted columns and the sources."""

    @abstractmethod
    def describe(self) -> str:
        """What was found, and what is done about it."""


@dataclass(frozen=True, eq=False)
class Lookup(Redundancy):
    """A column that is a function of one other: a band, a wider category, or a figure of each category."""

    keys: Floats  # cells of the source, in order; never one that is a single row's
    results: Any  # the column's cell at each

    def restore(self, cells: Cells, rng: np.random.Generator) -> list[Any]:
        return [self.results[nearest_place(self.keys, cells[self.sources[0].name])]]

    def describe(self) -> str:
        return f"{_names(self.columns)} follows from {_names(self.sources)}, so it is left out."


@dataclass(frozen=True, eq=False)
class Nested(Redundancy):
    """Categories within wider ones, which say nothing more: P(town | province) is the same in all classes."""

    shares: Floats  # (the source's levels, the column's)

    def restore(self, cells: Cells, rng: np.random.Generator) -> list[Any]:
        return [draw_categories(self.shares[cells[self.sources[0].name]], rng)]

    def describe(self) -> str:
        return (
            f"Each {_names(self.columns)} lies within one {_names(self.sources)} and says little more about the "
            "other columns, so it is left out."
        )


@dataclass(frozen=True, eq=False)
class Formula(Redundancy):
    """A column y = intercept + slopes · x of its sources x, or the same in the logarithms of y and x."""

    slopes: Floats
    intercept: float
    is_in_logs: bool
    least: float  # the lowest value that a simulated cell may have
    n_decimals: int

    def restore(self, cells: Cells, rng: np.random.Generator) -> list[Any]:
        numbers = np.array([numbers_of(source, cells[source.name]) for source in self.sources])
        linear = self.intercept + self.slopes @ (np.log(numbers.clip(1e-12)) if self.is_in_logs else numbers)
        found = np.exp(linear.clip(None, 200)) if self.is_in_logs else linear
        return [cells_of(self.columns[0], found.clip(self.least).round(min(self.n_decimals, 100)))]

    def describe(self) -> str:
        return f"{_names(self.columns)} {self._relation()}, so it is left out."

    def _relation(self) -> str:
        sources = _names(self.sources)
        if len(self.sources) > 1:
            if self.is_in_logs:
                ordered = _names(tuple(self.sources[at] for at in np.argsort(self.slopes < 0, kind="stable")))
                return f"is a {'product' if (self.slopes > 0).all() else 'ratio'} of {ordered}"
            if np.allclose(self.slopes, -1, atol=0.03):
                return f"is what {sources} leave of a fixed whole"
            if np.allclose(self.slopes, 1, atol=0.03):
                return f"is the total of {sources}"
        return f"can be computed from {sources}"


@dataclass(frozen=True, eq=False)
class Dummies(Redundancy):
    """Binary columns of which no row has two. They are one nominal column, whose last level may be "none"."""

    treatment = MERGED

    code: int  # that says yes

    def apply(self, cells: Cells) -> list[Any]:
        codes = np.array([cells[column.name] for column in self.columns])
        n_chosen, n_unknown = (codes == self.code).sum(axis=0), (codes < 0).sum(axis=0)
        if len(self.fitted[0].levels) > len(codes):
            otherwise = np.where((n_chosen == 0) & (n_unknown == 0), len(codes), MISSING_CODE)
        else:
            otherwise = np.where((n_chosen == 0) & (n_unknown == 1), codes.argmin(axis=0), MISSING_CODE)
        return [np.where(n_chosen == 1, (codes == self.code).argmax(axis=0), otherwise)]

    def restore(self, cells: Cells, rng: np.random.Generator) -> list[Any]:
        merged = cells[self.fitted[0].name]
        return [np.where(merged == level, self.code, 1 - self.code) for level in range(len(self.columns))]

    def describe(self) -> str:
        how_many = "At most" if len(self.fitted[0].levels) > len(self.columns) else "Just"
        events = [  # a 1 goes without saying
            column.name if (level := column.levels[self.code]) == 1 else f"{column.name} = {level_text(level)}"
            for column in self.columns
        ]
        return (
            f"{how_many} one of {_joined(events)} holds for each row, so they are fitted as one column, "
            f"{_names(self.fitted)}."
        )


@dataclass(frozen=True, eq=False)
class Skipped(Redundancy):
    """A skip pattern: questions that hold a filler, such as 0, in the rows that a filter question excused from them.

    The filter question is the one source. The skipped cells are missing by design.
    """

    treatment = CONDITIONED

    closed: Floats  # (m, 2): the ranges of the source's cells in which they are skipped
    fillers: Floats  # each column's cell there
    n_strays: int = 0  # the rows that had an answer there all the same

    def is_skipped(self, cells: Cells) -> Bools:
        return is_within(cells[self.sources[0].name], self.closed)

    def _is_blank(self, cells: Cells) -> Bools:
        """Whether a row has nothing but fillers."""
        pairs = zip(self.columns, self.fillers, strict=True)
        return np.all(
            [(cells[column.name] == filler) | is_missing(column, cells[column.name]) for column, filler in pairs],
            axis=0,
        )

    def strays(self, cells: Cells) -> Bools:
        return self.is_skipped(cells) & ~self._is_blank(cells)

    def apply(self, cells: Cells) -> list[Any]:
        """Only a row with nothing but fillers was skipped: an answer stands whatever the source says."""
        found = [cells[column.name] for column in self.columns]
        is_unknown = is_missing(self.sources[0], cells[self.sources[0].name])
        is_unasked = (self.is_skipped(cells) | is_unknown) & self._is_blank(cells)
        return [
            _recoded(column, fitted, np.where(is_unasked, missing_cell(column), line))
            for column, fitted, line in zip(self.columns, self.fitted, found, strict=True)
        ]

    def restore(self, cells: Cells, rng: np.random.Generator) -> list[Any]:
        is_skipped, restored = self.is_skipped(cells), []
        for column, fitted, filler in zip(self.columns, self.fitted, self.fillers, strict=True):
            answers = _recoded(fitted, column, cells[column.name])
            restored.append(np.where(is_skipped, filler, answers).astype(answers.dtype))
        return restored

    def describe(self) -> str:
        text = f"{self._pattern()}. Those cells count as skipped questions, and not as answers."
        if self.n_strays:
            text += f" The {self.n_strays:,} row(s) with answers there keep them."
        return text

    def question(self) -> str:
        """What to ask the user about a pattern that is in doubt, and so was not applied."""
        text = self._pattern()
        if self.n_strays:
            text += f", in all but {self.n_strays:,} row(s)"
        return f"{text}. Were those questions skipped there? For now the cells are fitted as answers."

    def _pattern(self) -> str:
        source = self.sources[0]
        ranges = [_range_text(source, low, high) for low, high in self.closed]
        if len(ranges) > 4:
            ranges[4:] = ["others"]
        texts = [*map(cell_text, self.columns, self.fillers)]
        fillers = " or ".join({text.strip('"'): text for text in texts}.values())
        hold = "hold" if len(self.columns) > 1 else "holds"
        return f"{_names(self.columns)} {hold} {fillers} where {quoted(source.name)} is {' or '.join(ranges)}"


@dataclass(frozen=True, eq=False)
class Slip(Redundancy):
    """A few cells far beyond all others in their column. They count as missing, as do new ones that far out."""

    treatment = CONDITIONED

    limits: tuple[float, float]  # in the user's units
    values: tuple[float, ...] = ()  # not saved, since each is one person's cell

    def _numbers(self, cells: Cells) -> tuple[Floats, Bools]:
        numbers = numbers_of(self.columns[0], cells[self.columns[0].name])
        return numbers, (numbers < self.limits[0]) | (numbers > self.limits[1])

    def apply(self, cells: Cells) -> list[Any]:
        numbers, is_far = self._numbers(cells)
        return [cells_of(self.fitted[0], np.where(is_far, np.nan, numbers))]

    def warnings(self, cells: Cells) -> list[str]:
        numbers, is_far = self._numbers(cells)
        new = [value for value in np.unique(numbers[is_far]) if not np.isclose(value, self.values).any()]
        far = f"Column {_names(self.columns)} has values far beyond those that were fitted ({listed(new)})."
        return [f"{far} They count as missing."] if new else []

    def restore(self, cells: Cells, rng: np.random.Generator) -> list[Any]:
        return [cells_of(self.columns[0], numbers_of(self.fitted[0], cells[self.fitted[0].name]))]

    def describe(self) -> str:
        values = " and ".join(level_text(float(f"{value:.10g}")) for value in self.values)
        held = f"{values}," if values else "a few cells"
        return f"{_names(self.columns)} holds {held} far beyond its other values. Such a cell counts as missing."


def is_within(cells: Any, ranges: Floats) -> Bools:
    return ((ranges[:, :1] <= cells) & (cells <= ranges[:, 1:])).any(axis=0)


def _recoded(old: Column, new: Any, cells: Any) -> Ints:
    """A level that the new column lacks is missing."""
    if not isinstance(old, CategoricalColumn):
        return cells
    codes = {level: code for code, level in enumerate(new.levels)}
    return np.array([*(codes.get(level, MISSING_CODE) for level in old.levels), MISSING_CODE], np.int32)[cells]
