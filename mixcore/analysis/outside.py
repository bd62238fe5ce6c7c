"""Columns that were not fitted: how to read them, and their profiles."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.classified import ClassifiedTable
from mixcore.analysis.profiles import Profile, profile_of
from mixcore.parsing.cells import is_number_dtype
from mixcore.parsing.dates import holds_dates
from mixcore.parsing.kinds import guess_kind, resolve_kinds
from mixcore.parsing.words import has_word
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed

_SHORTEST_RATING = 5  # points. Shorter runs of numbers are as often the codes of a choice


def column_names(columns: Any, table: pd.DataFrame) -> list[Hashable]:
    """One name or several, as a list of this table's columns."""
    is_one = isinstance(columns, str) or not isinstance(columns, Iterable)
    names = [columns] if is_one else list(dict.fromkeys(columns))
    if absent := [name for name in names if name not in table.columns]:
        raise InputError(f"X lacks the column {listed(absent)}. Its columns are {listed(list(table), 12)}.")
    return names


def required_columns(columns: Any, table: pd.DataFrame) -> list[Hashable]:
    """As `column_names`, for an argument that may not be empty."""
    if not (names := column_names(columns, table)):
        raise InputError("Name at least one column.")
    return names


def outside_kinds(table: pd.DataFrame, names: Sequence[Hashable], kinds: Any) -> dict[Hashable, str]:
    """The kinds that were given, or else guessed. A column that a fit would ignore is taken for what its cells are."""
    if not isinstance(kinds, Mapping | None):
        raise InputError("kinds must map column names to kinds.")
    outside = table[list(names)]
    given = {name: kind for name, kind in (kinds or {}).items() if name in names and kind != "ignore"}
    guessed = {name: guess_kind(column).kind for name, column in outside.items() if name not in given}
    resolved = {name: guess.kind for name, guess in resolve_kinds(outside, guessed | given).items()}
    for name, column in outside.items():
        if resolved[name] == "ignore":
            resolved[name] = "continuous" if is_number_dtype(column) or holds_dates(column) else "nominal"
    return resolved


def with_codes_as_levels(table: pd.DataFrame, kinds: Mapping[Hashable, str]) -> dict[Hashable, str]:
    """The kinds, with "nominal" for each ordinal column of numbers that may be codes, by their few values or its name.

    Nothing in 1, 2 and 3 tells a rating from a choice of three candidates, and only shares are right for both.
    """
    numbered = [name for name, kind in kinds.items() if kind == "ordinal" and is_number_dtype(table[name])]
    are_few = {name: table[name].max() - table[name].min() + 1 < _SHORTEST_RATING for name in numbered}
    return {**kinds, **{name: "nominal" for name in numbered if are_few[name] or has_word(name, "categories")}}


def outside_profiles(result: ClassifiedTable, outcomes: pd.DataFrame) -> list[Profile]:
    """The lines of `outcomes` as profiles, beside each column's values in all rows."""
    profiles, weights = [], np.array([result.weights] * 2)
    for name in dict.fromkeys(outcomes["column"]):
        lines = outcomes[[column == name for column in outcomes["column"]]]
        kind = "continuous" if lines["level"].isna().all() else "nominal"
        whole = profile_of(result.table[name], kind, weights, weights[:1])
        values, errors = (lines[key].to_numpy().reshape(-1, result.size) for key in ("estimate", "standard_error"))
        measures = [replace(one, values=values[at], errors=errors[at]) for at, one in enumerate(whole.measures)]
        profiles.append(replace(whole, measures=measures))
    return profiles
