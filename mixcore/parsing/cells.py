"""Read the cells of one column as numbers or as levels, and say which cell is at fault."""

import unicodedata
from collections.abc import Hashable

import numpy as np
import pandas as pd

from mixcore.parsing.dates import holds_dates, is_day_first, to_years
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, quoted

# Squares and their sums must stay finite.
LARGEST_NUMBER = 1e100

_TYPED_MARKS = str.maketrans("–—‐‘’“”", "---''\"\"")  # as a word processor turns them, and as they were typed

FILE_ROW = "position in the file"


def level_key(value: object) -> str:
    """What two spellings of one level have in common."""
    text = unicodedata.normalize("NFKC", level_text(value)).translate(_TYPED_MARKS)
    return " ".join(text.split()).casefold().removesuffix(".")


def refuse_cells(column: pd.Series, faulty: Bools, problem: str, remedy: str) -> None:
    """Raise an InputError on the first faulty cell, if there is one.

    Rows are numbered from 1 by their position, or by the index if that is named FILE_ROW.
    """
    if faulty.any():
        row, others = int(faulty.argmax()), int(faulty.sum()) - 1
        more = f" (and {others:,} more)" if others else ""
        cell, number = quoted(column.iloc[row]), 1 + (column.index[row] if column.index.name == FILE_ROW else row)
        raise InputError(f"Column {quoted(column.name)} has {problem}: {cell} in row {number:,}{more}. {remedy}")


def is_number_dtype(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def to_numbers(column: pd.Series) -> Floats:
    """The column as floats, with NaN for every cell that is missing or is no number. Dates become years."""
    if holds_dates(column):
        return to_years(column)
    if column.dtype.kind not in "iufb":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(dtype=float, na_value=np.nan)


def read_numbers(column: pd.Series) -> Floats:
    """The cells of a continuous column, with NaN where missing."""
    if column.dtype.kind in "mc":
        raise InputError(
            f"Column {quoted(column.name)} holds durations or complex numbers. "
            "Convert it to plain numbers, or set its kind to ignore."
        )
    are_dates = holds_dates(column)
    if are_dates and column.dtype.kind != "M" and is_day_first(column) is None:
        raise InputError(
            f"Column {quoted(column.name)} has dates such as {quoted(column.dropna().iloc[0])}, and none tells whether "
            'the day or the month comes first. Read it as "day first" or as "month first".'
        )
    values = to_numbers(column)
    if column.dtype.kind not in "iufb":
        problem = f"a value that is not a {'date' if are_dates else 'number'}"
        remedy = "Correct the cell, or set the column's kind to nominal."
        refuse_cells(column, np.isnan(values) & column.notna().to_numpy(), problem, remedy)
    remedy = "Replace it with a number or leave the cell empty."
    refuse_cells(column, np.isinf(values), "an infinite value", remedy)
    refuse_cells(column, np.abs(values) > LARGEST_NUMBER, "a value too large to compute with", remedy)
    return values


def read_counts(column: pd.Series) -> Floats:
    """The cells of a count column, with NaN where missing."""
    values = read_numbers(column)
    remedy = "Correct the cell, or set the column's kind to continuous."
    refuse_cells(column, values < 0, "a negative count", remedy)
    refuse_cells(column, values > np.floor(values), "a count that is not a whole number", remedy)
    refuse_cells(column, values > 1e12, "a count too large for a Poisson model", remedy)
    return values


def factorize(column: pd.Series) -> tuple[Ints, list[Hashable]]:
    """Each cell's position among the distinct values (-1 where missing), and those values."""
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise InputError(
            f"Column {quoted(column.name)} holds lists or other objects. Give each cell one number or one word."
        ) from error
    return codes, values.tolist()
