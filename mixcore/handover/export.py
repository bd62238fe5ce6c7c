"""The original rows with their classes, in files that a spreadsheet opens safely."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixcore.base.criteria import are_outliers
from mixcore.io.reader import Reading
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.text import level_text

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r" *[+-]?[$€£]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)? ?[%$€£]? *")


def labelled_rows(
    reading: Reading,
    labels: Ints,
    probabilities: Floats,
    outlying: Floats | None = None,
    extra: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """The table, then each row's class (numbered from 1) and its probability for every class.

    With `outlying`, each row's probability of being an outlier, the outliers are marked and keep
    the class that is nearest. `extra` holds further columns. A row that was left out has only the reason, and all the
    rows of one person have that person's class. One whose probabilities are NaN has no class.
    """
    added: dict[str, Any] = {"class": np.where(labels < 0, probabilities.argmax(axis=1), labels) + 1}
    if names is not None:
        added["class name"] = np.array(names)[added["class"] - 1]
    if outlying is not None:
        added["outlier"] = np.where(are_outliers(probabilities.T, outlying), "yes", "no")
        added["outlier probability"] = outlying.round(6)
    added |= {f"probability {index + 1}": column for index, column in enumerate(probabilities.round(6).T)}
    results = pd.DataFrame(added | dict(extra or {}))
    if (is_blank := np.isnan(probabilities).any(axis=1)).any():
        results = results.astype({"class": "Int64"})
        results.loc[is_blank, ["class"] if names is None else ["class", "class name"]] = None
    results = (results if reading.owners is None else results.take(reading.owners)).set_axis(reading.kept)
    if reading.left_out is not None:
        results = results.astype({"class": "Int64"}).reindex(reading.left_out.index)
        results = results.assign(**{"left out": reading.left_out})
    return pd.concat([reading.original, prefixed(dict(results.items()), reading.original)], axis=1)


def prefixed(columns: Mapping[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    """New columns for the table, under names that it does not use: it may have a "class" of its own."""
    used, prefix = {str(name).casefold() for name in table.columns}, ""
    while any((prefix + name).casefold() in used for name in columns):
        prefix += "mixcore "
    return pd.DataFrame({prefix + name: cells for name, cells in columns.items()}, index=table.index)


def with_numbers(rows: pd.DataFrame, reading: Reading, kinds: Mapping[Hashable, str]) -> pd.DataFrame:
    """Labelled rows for a workbook, with the reader's numbers and dates in place of the text that spells them."""
    rows = rows.copy(deep=False)
    if reading.values is None:
        return rows
    for name, values in reading.values.items():
        typed = reading.original[name]
        is_fitted = kinds.get(name, "ignore") != "ignore"
        if is_fitted or values.dtype.kind == "M" or not _are_codes(typed[values.notna()], values):
            has_text = (values.isna() & typed.notna()).any()
            rows[name] = values.astype(object).where(values.notna(), typed.astype(object)) if has_text else values
    return rows


def _are_codes(typed: pd.Series, numbers: pd.Series) -> bool:
    """Such as the items 1.1 and 1.10, or the article 3E7."""
    texts = typed.astype("str").str.strip()
    return texts.nunique() > numbers.nunique() or texts.str.contains(r"\d[eE]\d").any()


def readable_parameters(table: pd.DataFrame) -> pd.DataFrame:
    """A table of parameters with its classes numbered from 1, and its levels as text."""
    numbers = {name: table[name] + 1 for name in ("class", "component") if name in table}
    return table.assign(**numbers, detail=table["detail"].map(level_text, na_action="ignore"))


def to_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel garbles accents."""
    safe = pd.DataFrame({position: _escape_column(column) for position, (_, column) in enumerate(table.items())})
    names = [escape_formula(str(name)) for name in table.columns]
    # With this line ending the writer also quotes cells that hold a bare carriage return.
    return safe.to_csv(index=False, header=names, lineterminator="\r\n").encode("utf-8-sig")


def escape_formula(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers do not."""
    is_formula = isinstance(cell, str) and _FORMULA_START.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
    return "'" + cell if is_formula else cell


def _escape_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":  # whole numbers became floats only because a cell is missing
        is_whole = column.hasnans and (column.dropna() % 1 == 0).all() and column.abs().max() < 2**53
        return column.astype("Int64") if is_whole else column
    if column.dtype == "str":
        is_formula = column.str.match(_FORMULA_START.pattern) & ~column.str.fullmatch(_PLAIN_NUMBER.pattern)
        return column.mask(is_formula, "'" + column) if is_formula.any() else column
    return column if column.dtype.kind in "iubmM" else column.astype(object).map(escape_formula)
