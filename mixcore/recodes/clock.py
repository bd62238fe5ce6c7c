"""Start the day at another hour, so that midnight does not cut a group in two."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize, is_number_dtype
from mixcore.recodes.base import Recode, note_unread
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, quoted

_TIME = r"(?i)(?:^|[\st])(\d\d?):([0-5]\d)(?::([0-5]\d))?(?:[.,]\d+)?\s*(?:([ap])\.?m)?"


@dataclass(frozen=True)
class Clock(Recode):
    """A time of day as hours on a day that begins at `start`, in the column "NAME (from 5:00)".

    Hours after midnight go on from 24, so with a start at 5, half past one at night is 25.5.

    Parameters
    ----------
    column : column
        Hours from 0 to 24, times such as 23:15 or 11:15 pm, or dates with their times.
    start : int, optional
        An hour from 0 to 23. By default, the quietest.
    """

    column: Hashable
    start: int | None = None

    def __post_init__(self) -> None:
        if self.start is not None:
            if not isinstance(self.start, Integral) or not 0 <= int(self.start) < 24:
                raise InputError(f"A day cannot start at {self.start!r}. Give a whole hour from 0 to 23.")
            object.__setattr__(self, "start", int(self.start))

    @property
    def sources(self) -> tuple[Hashable, ...]:
        return (self.column,)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (f"{self.column} (from {self.start}:00)",)

    def learnt(self, table: pd.DataFrame) -> Self:
        column = table[self.column]
        hours = hours_of(column)
        if len(strays := column[np.isnan(hours) & column.notna().to_numpy()]):
            raise InputError(
                f"Column {quoted(self.column)} has {quoted(strays.iloc[0])}, which is no time of day. "
                "It takes hours from 0 to 24, or times such as 23:15."
            )
        return self if self.start is not None else replace(self, start=quietest_hour(hours))

    def columns(self, table: pd.DataFrame, notes: list[str]) -> list[pd.Series]:
        hours = hours_of(table[self.column])
        note_unread(table[self.column], np.isnan(hours), notes)
        return [pd.Series(np.where(hours < (self.start or 0), hours + 24, hours), table.index)]

    def describe(self) -> str:
        later = ", and its hours after midnight go on from 24" if self.start else ""
        return f"The day of {quoted(self.column)} starts at {self.start}:00{later}."


def hours_of(column: pd.Series) -> Floats:
    """From 0 up to 24, with NaN for a cell that is no time of day."""
    if is_number_dtype(column):
        hours = column.to_numpy(float, na_value=np.nan)
    else:
        codes, levels = factorize(column)
        texts = pd.Series([*map(level_text, levels)], dtype=object)
        parts = texts.str.extract(_TIME)
        whole, minutes, seconds = parts[[0, 1, 2]].astype(float).to_numpy().T
        whole = np.where(parts[3].isna(), whole, whole % 12 + 12 * parts[3].isin(["p", "P"]))
        times = whole + minutes / 60 + np.nan_to_num(seconds) / 3600
        hours = np.append(np.where(np.isnan(times), pd.to_numeric(texts, errors="coerce"), times), np.nan)[codes]
    return np.where((hours >= 0) & (hours <= 24), hours, np.nan) % 24


def rows_by_hour(hours: Floats) -> np.ndarray:
    return np.bincount(hours[~np.isnan(hours)].astype(int), minlength=24)


def quietest_hour(hours: Floats) -> int:
    """The start that has the fewest rows close to it on either side. Farther rows only settle a draw."""
    distances = np.abs((np.arange(24) + 0.5 - np.arange(24)[:, None] + 12) % 24 - 12)
    return int((np.exp(-distances) @ rows_by_hour(hours)).argmin())
