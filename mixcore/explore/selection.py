"""Rows that the user has picked: by a lasso on a map, by their class, or by an ID."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize, level_key
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted


@dataclass(frozen=True, eq=False)
class Selection:
    """Some rows of a file. They stay the same rows whatever is then fitted or left out."""

    in_file: Bools  # for each row of the reading's `original`. A person with several rows has them all
    title: str = ""  # such as the name of the class that was picked

    @classmethod
    def of(cls, dataset: Dataset, is_selected: Bools, title: str = "") -> "Selection":
        """From a mask of the table's rows."""
        reading = dataset.reading
        in_file = np.zeros(len(reading.original), bool)
        in_file[reading.kept] = is_selected if reading.owners is None else is_selected[reading.owners]
        return cls(in_file, title)

    def among(self, dataset: Dataset) -> Bools:
        """Whether each row of the table is selected. None is, if the file is now read as another number of rows."""
        if len(self.in_file) != len(dataset.reading.original):
            return np.zeros(len(dataset.table), bool)
        return self.in_file[dataset.reading.positions]


def in_area(axes: Sequence[Axis], polygon: Any, projection: Any = None, limits: Any = None) -> Bools:
    """Whether each row of the table, drawn or not, lies within a polygon on a map.

    Parameters
    ----------
    axes : sequence of Axis
    polygon : array-like of shape (corners, 2)
    projection : array-like of shape (2, axes), optional
        From the axes to the polygon's plane, for a view in three dimensions.
    limits : sequence of (low, high), optional
        For each axis, in place of its own. A row beyond them counts where it is drawn, on the edge.
    """
    ends = limits or [axis.limits for axis in axes]
    points = np.array([axis.all_values.clip(*end or (None, None)) for axis, end in zip(axes, ends, strict=True)])
    across, up = points if projection is None else np.asarray(projection, float) @ points
    return _encircled(across, up, np.asarray(polygon, float).reshape(-1, 2))


def _encircled(across: Floats, up: Floats, corners: Floats) -> Bools:
    """Whether the polygon winds round each point, so that a lasso which overshoots its start leaves no hole.

    The points are sorted by height, and each edge visits only those that are level with it.
    """
    order = np.argsort(up)  # NaN comes last, where no edge reaches
    x, y, turns = across[order], up[order], np.zeros(len(order), int)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        if y0 != y1:
            level = slice(*np.searchsorted(y, sorted((y0, y1))))
            turns[level] += (1 if y1 > y0 else -1) * (x[level] < x0 + (y[level] - y0) * (x1 - x0) / (y1 - y0))
    is_inside = np.empty(len(order), bool)
    is_inside[order] = turns != 0
    return is_inside


def find_rows(dataset: Dataset, text: str) -> Ints:
    """The positions of the rows with this ID, or else of the row with this number in the file.

    "row 12" is always a number. If no column is named as the ID, any that the reader set aside may hold it.
    """
    wanted, reading = level_key(text), dataset.reading
    names = [name for name, guess in dataset.guesses.items() if guess.kind == "ignore"]
    for name in names if dataset.id_column is None else [dataset.id_column]:
        if len(found := np.flatnonzero(_spells(dataset.table[name], wanted))):
            return found
    number = wanted.removeprefix("row").strip().replace(",", "")
    if not (number.isdecimal() and len(number) < 13 and 1 <= int(number) <= len(reading.original)):
        raise InputError(f"No row has the ID {quoted(text)}. Row numbers run from 1 to {len(reading.original):,}.")
    if reading.left_out is not None and (reason := reading.left_out.iloc[int(number) - 1]):
        raise InputError(f"Row {int(number):,} is left out, as {reason}.")
    place = np.searchsorted(reading.kept, [int(number) - 1])
    return place if reading.owners is None else reading.owners[place]


def _spells(column: pd.Series, key: str) -> Bools:
    if column.dtype.kind in "iuf":
        return (column == pd.to_numeric(key, errors="coerce")).to_numpy(bool, na_value=False)
    codes, levels = factorize(column)
    return np.array([*(level_key(level) == key for level in levels), False])[codes]
