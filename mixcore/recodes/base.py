"""What every recode is, and how it finds a cell among the levels that it has learnt."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize
from mixcore.parsing.levels import match_levels
from mixcore.utils.arrays import Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted


class Recode(ABC):
    """A frozen dataclass of plain values, so that its `repr` is the code that makes it."""

    @property
    @abstractmethod
    def sources(self) -> tuple[Hashable, ...]:
        """The columns that it reads."""

    @property
    @abstractmethod
    def outputs(self) -> tuple[str, ...]:
        """The columns that take their place, once it is `learnt`."""

    @property
    def renamed(self) -> dict[Hashable, str]:
        """The new name of each source that becomes a column of its own."""
        return dict(zip(self.sources, self.outputs, strict=True))

    @property
    def reads_measurements(self) -> bool:
        """Whether its sources hold measurements, as opposed to levels."""
        return False

    @abstractmethod
    def learnt(self, table: pd.DataFrame) -> Self:
        """With whatever was left open taken from this table. Raises InputError if the columns do not suit it."""

    @abstractmethod
    def columns(self, table: pd.DataFrame, notes: list[str]) -> list[pd.Series]:
        """The `outputs`. A row's cells depend on no other row. Cells that cannot be read get a line in `notes`."""

    @abstractmethod
    def describe(self) -> str:
        """What was done, in a sentence or two."""

    def _hold_as_tuples(self, *fields: str) -> None:
        """Any sequence may be given, or one name alone."""
        for name in fields:
            if (value := getattr(self, name)) is not None:
                values = [value] if isinstance(value, str) or not isinstance(value, Iterable) else value
                object.__setattr__(self, name, tuple(map(plain, values)))


def plain(value: Any) -> Any:
    """As Python's own text or number."""
    return value.item() if isinstance(value, np.generic) else value


def places_among(column: pd.Series, levels: Sequence[Hashable]) -> Ints:
    """Each cell's position in `levels`, or -1. An export's apostrophe before a level such as "+1" is passed over."""
    codes, found = factorize(column)
    found = [level.removeprefix("'") if isinstance(level, str) and level not in levels else level for level in found]
    return np.array([*match_levels(found, levels), -1])[codes]


def note_unread(column: pd.Series, is_unread: Any, notes: list[str]) -> None:
    if len(cells := column[is_unread & column.notna().to_numpy()]):
        notes.append(
            f"Column {quoted(column.name)} has {len(cells):,} cell(s) that its recode does not know "
            f"({listed(cells.unique().tolist())}). They count as missing."
        )


def check_at_least(names: Sequence[Hashable], least: int, what: str) -> None:
    if len(names) < least:
        raise InputError(f"{what} takes at least {least} column(s), and has {len(names)}.")


def ordered(values: Any, levels: Sequence[Hashable], index: pd.Index) -> pd.Series:
    """A column that any fit takes for ordinal."""
    return pd.Series(pd.Categorical(values, levels, ordered=True), index)
