"""Turn columns of first, second and third choice into a rank for each option."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize
from mixcore.recodes.base import Recode, check_at_least, note_unread, ordered, places_among
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted

MAX_OPTIONS = 50


@dataclass(frozen=True)
class Ranks(Recode):
    """A column "OPTION (rank)" for each option, with 1 for the first choice.

    An option that a row did not choose ranks just after the last choice. One that it chose twice has the better rank.
    A row with no choice at all has no ranks.

    Parameters
    ----------
    choices : list of columns
        The first choice, the second, and so on.
    options : list of str, optional
        By default, all that occur in those columns.
    """

    choices: tuple[Hashable, ...]
    options: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self._hold_as_tuples("choices", "options")
        check_at_least(self.choices, 2, "Turning choices into ranks")

    @property
    def sources(self) -> tuple[Hashable, ...]:
        return self.choices

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(f"{option} (rank)" for option in self.options or ())

    @property
    def renamed(self) -> dict[Hashable, str]:
        return {}

    def learnt(self, table: pd.DataFrame) -> Self:
        if self.options is not None:
            return self
        found = {name: {*map(level_text, factorize(table[name])[1])} for name in self.choices}
        options = sorted(set().union(*found.values()))
        if len(options) > MAX_OPTIONS:
            raise InputError(f"{listed(self.choices)} have {len(options):,} options, and the limit is {MAX_OPTIONS}.")
        if apart := [name for name in self.choices[1:] if not found[name] & found[self.choices[0]]]:
            raise InputError(
                f"Column {quoted(apart[0])} shares no option with {quoted(self.choices[0])}. "
                "Choose columns that each name one of the same options."
            )
        learnt = replace(self, options=tuple(options))
        if share_with_repeats(learnt.places(table, [])) > 0.5:
            raise InputError(f"Most rows have the same answer twice in {listed(self.choices)}, so they are no choices.")
        return learnt

    def places(self, table: pd.DataFrame, notes: list[str]) -> np.ndarray:
        """Shape (choices, n): the position of each choice among the options, or -1."""
        places = np.array([places_among(table[name], self.options or ()) for name in self.choices])
        for name, line in zip(self.choices, places, strict=True):
            note_unread(table[name], line < 0, notes)
        return places

    def columns(self, table: pd.DataFrame, notes: list[str]) -> list[pd.Series]:
        places, last = self.places(table, notes), len(self.choices) + 1
        has_chosen, columns = (places >= 0).any(axis=0), []
        for option in range(len(self.outputs)):
            is_chosen = places == option
            ranks = np.where(is_chosen.any(axis=0), is_chosen.argmax(axis=0) + 1, last)
            columns.append(ordered(np.where(has_chosen, ranks, np.nan), range(1, last + 1), table.index))
        return columns

    def describe(self) -> str:
        return (
            f"The choices {listed(self.choices, 8)}, in that order, became a rank for each of {len(self.outputs)} "
            f"options: 1 for the first choice, and {len(self.choices) + 1} for an option that was not chosen."
        )


def share_with_repeats(places: np.ndarray) -> float:
    """Of the rows of `Ranks.places`: those that name some option twice."""
    places = np.sort(places, axis=0)
    return float(((np.diff(places, axis=0) == 0) & (places[1:] >= 0)).any(axis=0).mean())
