"""Merge or rename the levels of a column."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mixcore.data.checks import are_rare
from mixcore.parsing.cells import factorize, level_key
from mixcore.parsing.kinds import guess_kind
from mixcore.parsing.levels import ordered_codes
from mixcore.recodes.base import Recode, places_among
from mixcore.utils.arrays import Floats, sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted


@dataclass(frozen=True)
class MergeLevels(Recode):
    """Give levels new names, in the column "NAME (recoded)". Levels that get the same name become one.

    Parameters
    ----------
    column : column
    levels : dict
        The new name of each level that changes. Others stay as they are.
    order : list of str, optional
        The new levels from low to high, or empty if they have no order. By default, that of an ordinal column is kept.
    """

    column: Hashable
    levels: Mapping[Any, Any]
    order: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.levels, Mapping) or not self.levels:
            raise InputError(f"No level of {quoted(self.column)} has a new name. Give at least one.")
        levels = {level_text(old): " ".join(level_text(new).split()) for old, new in self.levels.items()}
        if blank := [old for old, new in levels.items() if not new]:
            raise InputError(f"The new name for {listed(blank)} is empty. Give a name.")
        object.__setattr__(self, "levels", levels)
        self._hold_as_tuples("order")

    @property
    def sources(self) -> tuple[Hashable, ...]:
        return (self.column,)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (f"{self.column} (recoded)",)

    def learnt(self, table: pd.DataFrame) -> Self:
        if self.order is not None:
            return self
        column = table[self.column]
        found = ordered_codes(column)[1]
        is_ordinal = guess_kind(column).kind == "ordinal"
        # Another spelling of a level is recoded with it, unless the table has both and so keeps them apart.
        texts = [*map(level_text, found)]
        named = {level_key(text) for text in texts if text in self.levels}
        apart = {text: text for text in texts if level_key(text) in named and text not in self.levels}
        merge = replace(self, levels={**self.levels, **apart})
        return replace(merge, order=tuple(dict.fromkeys(merge._new_names(found))) if is_ordinal else ())

    def unknown_levels(self, table: pd.DataFrame) -> list[str]:
        """Those that it would rename, and that the table does not have."""
        met = set(places_among(table[self.column], list(self.levels)).tolist())
        return [level for place, level in enumerate(self.levels) if place not in met]

    def columns(self, table: pd.DataFrame, notes: list[str]) -> list[pd.Series]:
        codes, found = factorize(table[self.column])
        names = self._new_names(found)
        order = self.order or ()
        levels = pd.Index(
            dict.fromkeys([*order, *sorted(names)]), dtype="str"
        )  # any unseen level is the model's matter
        codes = np.array([*levels.get_indexer(names), -1])[codes]
        numbers = pd.to_numeric(levels, errors="coerce")
        if order and numbers.is_unique and not numbers.hasnans:  # a rating stays one, with a mean
            levels = numbers
        return [pd.Series(pd.Categorical.from_codes(codes, levels, ordered=bool(order)), table.index)]

    def _new_names(self, found: list[Hashable]) -> list[str]:
        texts, new = pd.Series(map(level_text, found), dtype=object), list(self.levels.values())
        places = places_among(texts, list(self.levels))
        return [text if place < 0 else new[place] for text, place in zip(texts, places, strict=True)]

    def describe(self) -> str:
        olds: dict[str, list[str]] = {}
        for old, new in self.levels.items():
            if old != new:
                olds.setdefault(new, []).append(old)
        changes = "; ".join(f"{listed(old, 8)} became {quoted(new)}" for new, old in olds.items())
        return f"The levels of {quoted(self.column)} were recoded: {changes or 'none changed'}."


def rare_levels_merged(column: pd.Series, kind: str, frequencies: Floats | None = None) -> MergeLevels | None:
    """The merge after which no level is very rare; None if it would leave one level, or if none is rare.

    Unordered levels become "Other", with the next smallest if they are still too few. An ordered level joins its
    smaller neighbour, and takes its name.
    """
    codes, levels = ordered_codes(column)
    sizes = sum_by(codes, np.ones(len(codes)) if frequencies is None else frequencies, len(levels))
    names, total = [*map(level_text, levels)], len(codes) if frequencies is None else frequencies.sum()
    is_rare = are_rare(sizes, total)
    common = np.flatnonzero(~is_rare)
    if not is_rare.any() or not len(common):
        return None
    if kind == "ordinal":
        nearest = {rare: min(common, key=lambda at: (abs(at - rare), sizes[at])) for rare in np.flatnonzero(is_rare)}
        merged = {names[rare]: names[at] for rare, at in nearest.items()}
    else:
        if "Other" not in names and are_rare(sizes[is_rare].sum(keepdims=True), total).any():
            is_rare[common[sizes[common].argmin()]] = True
        merged = {names[rare]: "Other" for rare in np.flatnonzero(is_rare)}
    if len({merged.get(name, name) for name in names}) < 2:
        return None
    return MergeLevels(column.name, merged)
