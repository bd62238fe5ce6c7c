"""Guess each column's kind from its values, with the reason."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixcore.parsing.aside import set_aside
from mixcore.parsing.cells import factorize, is_number_dtype, to_numbers
from mixcore.parsing.dates import DATE_NAME, is_date, is_time
from mixcore.parsing.frames import as_table
from mixcore.parsing.identifiers import ID_NAME, is_code_name, naming_kind
from mixcore.parsing.levels import order_levels
from mixcore.parsing.scales import known_order
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted, suggestion

KINDS = ("continuous", "count", "binary", "ordinal", "nominal", "ignore")
CATEGORICAL_KINDS = ("binary", "ordinal", "nominal")
MAX_INFERRED_LEVELS = 100
_HEIGHT_NAME = re.compile(r"(?i)height|\btall\b")
_CLOCK_NAME = re.compile(r"\(from \d\d?:00\)$")  # a day that starts at its quietest hour thins out as counts do


@dataclass(frozen=True)
class Guess:
    """A column's kind, and why."""

    kind: str
    reason: str


def infer_kinds(table: Any) -> dict[Hashable, str]:
    """Guess the kind of each column from its cells and its name, as a fit does for those not in its `kinds`.

    Two values are `binary`. Short numeric scales, worded scales, bands and ordered categoricals are `ordinal`, and
    other words are `nominal`. Whole numbers that start near zero, vary about as much as a mixture of Poisson
    distributions and thin out at the top are a `count`; other numbers are `continuous`. Identifiers, free text, dates,
    constants and a survey tool's own records get `ignore`.

    Parameters
    ----------
    table : DataFrame or array-like of shape (n_rows, n_columns)
        Also a polars frame or an Arrow table. The columns of an array are named 0, 1, 2 and so on.

    Returns
    -------
    kinds : dict
        The kind of each column, by name and in the table's order. It can be edited and given to an estimator.
    """
    return {name: guess.kind for name, guess in resolve_kinds(as_table(table), None).items()}


def resolve_kinds(table: pd.DataFrame, kinds: Any) -> dict[Hashable, Guess]:
    """The kinds that the user gave, and a guess for each column they left out."""
    if kinds is None:
        kinds = {}
    elif isinstance(kinds, Sequence) and not isinstance(kinds, str) and len(kinds) == table.shape[1]:
        kinds = dict(zip(table.columns, kinds, strict=True))
    if not isinstance(kinds, Mapping):
        raise InputError("kinds must map column names to kinds, or list one kind for each column.")
    for name, kind in kinds.items():
        if kind not in KINDS:
            raise InputError(
                f"Column {quoted(name)} has the unknown kind {quoted(kind)}. Use one of: {', '.join(KINDS)}."
            )
    if absent := [name for name, kind in kinds.items() if name not in table.columns and kind != "ignore"]:
        raise InputError(
            f"kinds names {listed(absent)}, which the table lacks.{suggestion(absent[0], list(table.columns))} "
            f"Its columns are {listed(list(table.columns), 12)}."
        )
    guesses = {name: Guess(kinds[name], "") if name in kinds else guess_kind(column) for name, column in table.items()}
    guessed = dict.fromkeys(name for name in guesses if name not in kinds)
    return guesses | {name: Guess("ignore", reason) for name, reason in set_aside(table, guessed).items()}


def misspelt_names(table: pd.DataFrame, kinds: Any) -> list[str]:
    """An ignored column may be absent, as when one `kinds` serves several tables. But it may be a slip."""
    absent = [name for name in kinds if name not in table.columns] if isinstance(kinds, Mapping) else []
    others = [str(name) for name in table.columns if absent and name not in kinds]
    return [
        f"kinds sets {quoted(name)} to ignore, but the table has no such column.{suggestion(name, others)}"
        for name in absent
    ]


def nothing_to_fit(table: pd.DataFrame, unfitted: Mapping[Hashable, str]) -> InputError:
    """The error for a table with no column to fit. The reasons are guessed again, since the app gives every kind."""
    guesses = resolve_kinds(table.iloc[:, :5], None)
    known = {**unfitted, **{name: guess.reason for name, guess in guesses.items() if guess.kind == "ignore"}}
    reasons = [f"{quoted(name)} ({reason})" for name, reason in known.items()]
    why = f"Set aside: {', '.join(reasons[:5])}." if reasons else "Every column is set to ignore."
    return InputError(f"No column is left to fit. {why} Clusters need a column whose values vary.")


def guess_kind(column: pd.Series) -> Guess:
    """From the column alone. `resolve_kinds` also sets columns aside for what the others show."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return Guess("ignore", "dates or times")
    if is_number_dtype(column):
        values = to_numbers(column)
        return _guess_numbers(values[~np.isnan(values)], str(column.name))

    codes, levels = factorize(column)
    n_cells = int((codes >= 0).sum())
    if len(levels) < 2:
        return _guess_constant(levels)
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.dtype.ordered and len(levels) > 2:
            order = order_levels(column, levels)
            return Guess("ordinal", f"a scale from {quoted(order[0])} to {quoted(order[-1])}")
    elif not any(isinstance(level, bool) or re.match(r"0\d\d|\+\d{9}", str(level)) for level in levels):
        numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").to_numpy(float)
        if not np.isnan(numbers).any():
            return _guess_numbers(numbers[codes[codes >= 0]], str(column.name))
    return _guess_words(levels, n_cells, str(column.name))


def _guess_constant(levels: Sequence[Hashable]) -> Guess:
    return Guess("ignore", f"constant: always {quoted(levels[0])}" if levels else "empty")


def _guess_words(levels: list[Hashable], n_cells: int, name: str) -> Guess:
    first = levels[:1000]
    if sum(is_date(level) or is_time(level) for level in first) >= 0.9 * len(first):
        return Guess("ignore", "dates or times")
    if len(levels) == 2:
        return Guess("binary", "two values")
    mostly_distinct = len(levels) > n_cells / 2 and (len(levels) > 10 or len(levels) == n_cells > 4)
    is_named_as_code = len(levels) > 20 and (ID_NAME.search(name) or is_code_name(name))
    if mostly_distinct or is_named_as_code or len(levels) > MAX_INFERRED_LEVELS:
        words = np.mean([len(level_text(level).split()) for level in first])
        what = "free text" if words > 2.5 else "an identifier or a name"
        return Guess("ignore", f"{what}: {len(levels):,} different values in {n_cells:,} cells")
    if order := known_order(levels):
        return Guess("ordinal", f"a scale from {quoted(order[0])} to {quoted(order[-1])}")
    return Guess("nominal", f"{len(levels)} categories with no known order")


def _guess_numbers(values: Floats, name: str) -> Guess:
    levels, occurrences = np.unique(values, return_counts=True)
    if len(levels) < 2:
        # An infinite constant is left to the fit, which names the cell.
        return Guess("continuous", "infinite") if np.isinf(levels).any() else _guess_constant(levels.tolist())
    if len(levels) == 2:
        return Guess("binary", "two values")
    if not np.isfinite(levels).all() or (levels != np.round(levels)).any():
        if len(levels) <= 5 and len(values) >= 10 * len(levels):
            return Guess("ordinal", f"only {len(levels)} different numbers")
        return Guess("continuous", "numbers with decimals")

    low, high = levels[0], levels[-1]
    span = f"from {level_text(low)} to {level_text(high)}"
    if naming := naming_kind(name, levels, len(values)):
        return Guess(*naming)
    if len(levels) == len(values) >= 10 and high - low < 1.1 * len(values):
        return Guess("ignore", f"an identifier: each whole number {span} at most once")
    if _is_date_code(levels, name):
        return Guess("ignore", "dates written as numbers")
    if len(values) < 2 * len(levels) or np.abs(levels).max() > 1e9:
        return Guess("continuous", f"whole numbers {span}, mostly different")
    if low >= 36 and _HEIGHT_NAME.search(name):
        return Guess("continuous", f"heights {span}")
    if _CLOCK_NAME.search(name):
        return Guess("continuous", f"hours {span}")
    if _looks_like_counts(levels, occurrences):
        return Guess("count", f"small whole numbers {span} that thin out at the top")
    evenly_spaced = len(np.unique(np.diff(levels))) == 1
    if len(levels) <= 11 and low >= -5 and high <= 10 and high - low < len(levels) + 1:
        return Guess("ordinal", f"a short scale {span}")
    if len(levels) <= 7 and len(values) >= 5 * len(levels):
        if evenly_spaced:
            return Guess("ordinal", f"{len(levels)} evenly spaced values {span}")
        return Guess("nominal", f"{len(levels)} unevenly spaced codes")
    return Guess("continuous", f"whole numbers {span}, spread like a measurement")


def _is_date_code(levels: Floats, name: str) -> bool:
    """Either 20240131, or Excel's count of days in a column that is named like a date."""
    if levels[0] >= 19000101 and levels[-1] <= 21001231:
        days, months = levels % 100, levels // 100 % 100
        return bool(((days >= 1) & (days <= 31) & (months >= 1) & (months <= 12)).all())
    return bool(levels[0] > 10_000 and levels[-1] < 60_000 and DATE_NAME.search(name))


def _looks_like_counts(levels: Floats, occurrences: Any) -> bool:
    """Whether a mixture of a few Poisson distributions could have given these whole numbers.

    Counts of events start near zero, vary at least about as much as a Poisson distribution but not vastly
    more, and trail off. A rating scale stops short instead, and a measurement starts far from zero.
    """
    shares = occurrences / occurrences.sum()
    mean = shares @ levels
    if not 0 <= levels[0] <= 5 or levels[-1] < 5 or mean > 25:
        return False
    dispersion = shares @ (levels - mean) ** 2 / mean
    could_be_a_scale = levels[-1] <= 7 or levels[-1] == 10 or (levels[-1] == 9 and levels[-2] <= 7)
    if could_be_a_scale and levels[0] > 0:
        return False
    rare = max(0.02 if could_be_a_scale else 0.03, 2 / occurrences.sum())
    return bool((0.8 if could_be_a_scale else 0.7) <= dispersion <= 10 and shares[-1] <= rare)
