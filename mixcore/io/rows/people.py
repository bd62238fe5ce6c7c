"""Tables with several rows for one person: finding their IDs, and making one row of each person's."""

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixcore.io.limits import check_shape
from mixcore.parsing.aside import N_ROWS
from mixcore.parsing.cells import factorize
from mixcore.parsing.dates import holds_dates
from mixcore.parsing.identifiers import named_thing
from mixcore.parsing.levels import ordered_codes
from mixcore.parsing.words import name_words, words
from mixcore.utils.arrays import Bools, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.text import level_text, quoted

_LEAST_PEOPLE, _LEAST_NAMED, _MOST_OCCASIONS = 10, 21, 60
_LEAST_FILL = 0.4  # of the grid of people and occasions
_N_LOOKED_AT = 20_000


class Repeats(NamedTuple):
    """The column of IDs, and the one that tells a person's rows apart, if any does."""

    person: str
    occasion: str | None

    def describe(self, n_rows: int, n_people: int) -> str:
        varying = "is their median or their commonest level"
        if self.occasion:
            varying = f"has a column for each {quoted(self.occasion)}"
        return (
            f"Column {quoted(self.person)}: {n_rows:,} rows became {n_people:,}, one for each value. "
            f"What varies among a person's rows {varying}."
        )


def find_repeats(table: pd.DataFrame) -> Repeats | None:
    """A column that is named like a person's ID and repeats, or any that names each row together with an occasion."""
    first = table.head(_N_LOOKED_AT)
    names = [str(name) for name in table]
    named = {name: table[name].nunique() for name in names if _is_person(name) and _may_name(first[name])}
    for name in sorted(named, key=named.__getitem__, reverse=True):
        if _LEAST_NAMED <= named[name] < table[name].count():
            return Repeats(name, _Occasions(table).of(name, is_named=True))
    occasions = _Occasions(first)
    for name in names:
        occasion = occasions.of(name, name in named)
        if occasion and _may_name(first[name]):
            return None if table.duplicated([name, occasion]).any() else Repeats(name, occasion)
    return None


def _is_person(name: str) -> bool:
    return named_thing(name) in words("people") or name_words(name) == "id"


def _may_name(column: pd.Series) -> bool:
    """Not if it holds decimals or dates, or is mostly one value, as a count is."""
    has_decimals = column.dtype.kind == "f" and (column % 1).any()
    return not (has_decimals or holds_dates(column)) and column.value_counts().max() < 0.3 * column.count()


class _Occasions:
    """The columns that could number a person's rows: they have few levels, and no missing cell."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table, self._n_values = table, table.nunique()
        few = self._n_values[self._n_values <= _MOST_OCCASIONS]
        complete = few[[not table[name].hasnans for name in few.index]]
        self._names, self._sizes = complete.index, complete.to_numpy()

    @cached_property
    def _codes(self) -> Ints:
        """Shape (first rows, columns)."""
        first = self._table.head(_N_LOOKED_AT)
        return np.column_stack([factorize(first[name])[0].astype(np.uint8) for name in self._names])

    def of(self, person: str, is_named: bool) -> str | None:
        """The first column in which no person has a level twice, and that fills much of their grid with the people.

        Unless the column is named like an ID, it must have at least as many people as there are occasions.
        """
        n_rows, n_people = len(self._table), self._n_values[person]
        if n_people < _LEAST_PEOPLE or n_rows < max(1.5 * n_people, n_people + _LEAST_PEOPLE):
            return None
        is_possible = (_LEAST_FILL * n_people * self._sizes <= n_rows) & (n_rows <= n_people * self._sizes)
        if not is_named:
            is_possible &= self._sizes <= n_people
        if not is_possible.any():
            return None
        for name in self._names[is_possible & self._tell_rows_apart(person)]:
            if name != person and not self._table.duplicated([person, name]).any():
                return str(name)
        return None

    def _tell_rows_apart(self, person: str) -> Bools:
        """Screen all columns at once, on the rows of the commonest person. Each level is one bit of a 64-bit word."""
        people = factorize(self._table[person].head(_N_LOOKED_AT))[0] + 1
        rows = np.flatnonzero(people == np.bincount(people).argmax())[: _MOST_OCCASIONS + 1]
        seen = np.bitwise_or.reduce(np.uint64(1) << self._codes[rows], axis=0)
        return np.bitwise_count(seen) == len(rows)


def people_of(ids: pd.Series) -> Ints:
    """Each row's person, numbered in order of appearance. A row with no ID is a person of its own."""
    codes = factorize(ids)[0]
    return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]


def by_person(
    table: pd.DataFrame, repeats: Repeats, unfitted: Collection[Hashable], expected: Collection[Hashable]
) -> pd.DataFrame:
    """A row for each person. A column that varies within people is spread over the occasions, or else summed up.

    Columns in `unfitted` are never spread. A fitted model names its own in `expected`, and gets those.
    """
    people, columns = people_of(table[repeats.person]), dict[Hashable, pd.Series]()
    n_people = people.max() + 1
    occasions, levels = ordered_codes(table[repeats.occasion]) if repeats.occasion else (people, [])
    for name, column in table.items():
        prefix = f"{name} ({repeats.occasion} "
        wanted = [other for other in expected if str(other).startswith(prefix)]
        may_spread = levels and name not in unfitted and name not in expected and name != repeats.occasion
        if wanted or (may_spread and (column.groupby(people).nunique() > 1).any()):
            check_shape(n_people, len(columns) + len(levels))
            columns |= {other: pd.Series(np.nan, range(n_people)) for other in wanted}
            for code, level in enumerate(levels):
                cells = _typical(column[occasions == code], people[occasions == code], n_people)
                columns[f"{prefix}{level_text(level)})"] = cells
        elif name != repeats.occasion:
            columns[name] = _typical(column, people, n_people)
    if np.ptp(counts := np.bincount(people)) or N_ROWS in expected:
        columns.setdefault(N_ROWS, pd.Series(counts))
    return pd.DataFrame(columns).astype({repeats.person: "category"})  # so that no ID passes for a measurement


def _typical(column: pd.Series, people: Ints, n_people: int) -> pd.Series:
    """Each person's lower median, or commonest level if the levels have no order. Either is one of their own cells."""
    cells = pd.DataFrame({"person": people, "cell": column.array}).dropna().sort_values("cell", kind="stable")
    if column.dtype.kind in "iufbmM" or (column.dtype == "category" and column.cat.ordered):
        own = cells.groupby("person")
        chosen = cells[own.cumcount() == (own["cell"].transform("size") - 1) // 2]
    else:
        counts = cells.groupby(["person", "cell"], observed=True)["person"].transform("size")
        chosen = cells.loc[counts.groupby(cells["person"]).idxmax()]
    return chosen.set_index("person")["cell"].reindex(range(n_people)).rename_axis(None)
