"""The order of a column's levels: given, numeric, or by their words."""

from collections.abc import Hashable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize, level_key
from mixcore.parsing.scales import known_order, number_and_label
from mixcore.utils.arrays import Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted


def order_levels(column: pd.Series, levels: Sequence[Hashable]) -> list[Hashable]:
    """The column's `levels` in their natural order, which never depends on the order of the rows."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        present = set(levels)
        given = [level for level in column.dtype.categories if level in present]
        return given if column.dtype.ordered else known_order(given) or given
    if all(isinstance(level, Real) for level in levels):
        return sorted(levels, key=float)  # type: ignore[arg-type]
    return known_order(levels) or sorted(levels, key=lambda level: (level_key(level), level_text(level)))


def match_levels(values: Sequence[Hashable], levels: Sequence[Hashable]) -> list[int]:
    """The position in `levels` of each value, or -1. Case, spacing and the label on a number need not agree."""
    exact = {level: code for code, level in enumerate(levels)}
    if all(value in exact for value in values):
        return [exact[value] for value in values]
    by_spelling = {level_key(level): code for level, code in exact.items()}
    if len(by_spelling) < len(exact):  # the case of the letters carries meaning here
        by_spelling = {}
    for level, code in exact.items():  # the reader makes 5 of "5 - Very much"
        if isinstance(level, str) and (numbered := number_and_label(level)):
            by_spelling.setdefault(str(numbered[0]), code)
    return [exact.get(value, by_spelling.get(level_key(value), -1)) for value in values]


def with_order(column: pd.Series, order: Sequence[str]) -> pd.Series:
    """The column as an ordered Categorical. `order` names every level as text, from low to high."""
    levels = {level_text(level): level for level in factorize(column)[1]}
    if len(set(order)) < len(order) or set(levels) - set(order):
        raise InputError(
            f"The order for column {quoted(column.name)} must name each of its levels once: "
            f"{listed(sorted(levels), 20)}."
        )
    categories = [levels[text] for text in order if text in levels]
    return column.astype(object).astype(pd.CategoricalDtype(categories, ordered=True))


def ordered_codes(column: pd.Series) -> tuple[Ints, list[Hashable]]:
    """Each cell's position among the levels in their natural order (-1 where missing), and those levels."""
    codes, found = factorize(column)
    levels = order_levels(column, found)
    position = {level: index for index, level in enumerate(levels)}
    return np.array([*map(position.__getitem__, found), -1])[codes], levels
