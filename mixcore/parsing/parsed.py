"""Columns whose cells have all been read and checked. Encoding starts from these, and guesses nothing."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize, read_counts, read_numbers
from mixcore.parsing.kinds import Guess, nothing_to_fit
from mixcore.parsing.levels import order_levels
from mixcore.utils.arrays import Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

MAX_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class ParsedColumn:
    """A column of numbers or of levels, with the Series that it was read from."""

    source: pd.Series
    kind: str
    cells: Any  # numbers with NaN where missing, or positions in `levels` with -1
    levels: list[Hashable] | None = None

    @classmethod
    def of(cls, column: pd.Series, kind: str) -> Self:
        """Read the column as this kind. An InputError names the first cell that does not suit it."""
        if kind == "continuous":
            return cls(column, kind, read_numbers(column))
        if kind == "count":
            return cls(column, kind, read_counts(column))
        if column.dtype.kind == "f":
            read_numbers(column)  # an infinite value is no level either
        return cls(column, kind, *factorize(column))

    @cached_property
    def ranked(self) -> tuple[Any, Ints]:
        """The distinct values in order, and each cell's position among them (-1: missing). Only a fit needs it."""
        if self.levels is not None:
            ordered = order_levels(self.source, self.levels)
            position = {level: rank for rank, level in enumerate(ordered)}
            return ordered, np.array([*map(position.get, self.levels), -1], np.int32)[self.cells]
        observed, ranks = ~np.isnan(self.cells), np.full(len(self.cells), -1, np.int32)
        values, ranks[observed] = np.unique(self.cells[observed], return_inverse=True)
        return values, ranks

    def take(self, index: Ints) -> Self:
        return replace(self, cells=self.cells[index])


def name_order(name: Hashable) -> tuple[int, str]:
    """The sort key of fitted columns. With it, moving a column changes nothing, not even the last digit of a sum."""
    return len(str(name)), str(name)


def parse_columns(
    table: pd.DataFrame, guesses: Mapping[Hashable, Guess]
) -> tuple[list[ParsedColumn], dict[Hashable, str]]:
    """The columns to fit, in order of name, and the reason for each that was set aside without the user's asking."""
    parsed, set_aside = [], {}
    for name, guess in guesses.items():
        if guess.kind == "ignore":
            if guess.reason:
                set_aside[name] = guess.reason
            continue
        column = ParsedColumn.of(table[name], guess.kind)
        _check_levels(column)
        if len(column.ranked[0]) < 2:
            set_aside[name] = "constant" if len(column.ranked[0]) else "empty"
        else:
            parsed.append(column)
    if not parsed:
        raise nothing_to_fit(table, set_aside)
    return sorted(parsed, key=lambda column: name_order(column.source.name)), set_aside


def _check_levels(column: ParsedColumn) -> None:
    name, found = quoted(column.source.name), column.levels or []
    if column.kind == "binary" and len(found) > 2:
        raise InputError(
            f"Column {name} is set to binary but has {len(found):,} values ({listed(found)}). "
            "Set its kind to nominal or ordinal."
        )
    if len(found) > MAX_LEVELS:
        raise InputError(
            f"Column {name} has {len(found):,} levels, and the limit is {MAX_LEVELS:,}. "
            "Set its kind to continuous or ignore, or merge its levels."
        )
