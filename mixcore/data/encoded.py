"""Turn a table into what a fit needs: a schema, and the distinct rows in canonical order."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.cells import read_counts, read_levels, read_numbers
from mixcore.data.checks import collinear_columns, table_warnings
from mixcore.data.distinct import distinct_rows
from mixcore.data.frames import as_table, as_weights
from mixcore.data.kinds import CATEGORICAL_KINDS, guess_kind, resolve_kinds
from mixcore.data.levels import order_levels
from mixcore.data.rows import Rows
from mixcore.data.schema import CategoricalColumn, Column, ContinuousColumn, CountColumn, Schema
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

MAX_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class Training:
    schema: Schema
    rows: Rows  # distinct, weighted by how often each occurs
    groups: Ints  # for each row of the table, its place in `rows`; -1 if its weight is zero
    kinds: dict[Hashable, str]  # of every column, the ignored ones too
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Ranked:
    """A column as its distinct values in order, and each cell's position among them (-1: missing)."""

    name: Hashable
    kind: str
    values: Any
    ranks: Ints


def prepare(data: Any, kinds: Any = None, sample_weight: Any = None) -> Training:
    table = as_table(data)
    weights = as_weights(sample_weight, len(table))
    if len(table) == 1:
        raise InputError("The table has only one row (1 sample). Finding clusters takes at least two.")
    if weights.sum() < 2:
        raise InputError(
            f"sample_weight sums to {weights.sum():g}. A weight is the number of times a row occurs, "
            "so scale the weights to sum to the sample size."
        )
    counted = weights > 0
    columns, resolved, notes = _rank_columns(table if counted.all() else table[counted], kinds)
    # In order of name, so that moving a column changes nothing, not even the last digit of a sum.
    columns.sort(key=lambda column: (len(str(column.name)), str(column.name)))

    ordered = [column.kind not in CATEGORICAL_KINDS for column in columns]
    first, counted_groups = distinct_rows([column.ranks for column in columns], ordered, weights[counted])
    distinct_weights = sum_by(counted_groups, weights[counted])
    groups = np.full(len(table), -1)
    groups[counted] = counted_groups

    described = [_describe(column, column.ranks[first], distinct_weights) for column in columns]
    schema = Schema(tuple(column for column, _ in described))

    def block(kind: type, dtype: type) -> Any:
        lines = [cells for column, cells in described if isinstance(column, kind)]
        return np.array(lines, dtype).reshape(-1, len(first))

    rows = Rows(
        block(ContinuousColumn, float),
        block(CategoricalColumn, np.int32),
        block(CountColumn, float),
        distinct_weights,
    )
    collinear = collinear_columns(schema, rows)
    schema = Schema(tuple(_coarsened(column) if column.name in collinear else column for column in schema.columns))
    return Training(schema, rows, groups, resolved, (*notes, *table_warnings(schema, rows, collinear)))


def _coarsened(column: Any) -> ContinuousColumn:
    """Across a linear relation every class sits on its floor, so the floor must be the same for all.

    A step this coarse keeps it above the purely numerical floor, which varies from class to class.
    """
    return replace(column, step=max(column.step, 0.003 * column.scale))


def _rank_columns(table: pd.DataFrame, kinds: Any) -> tuple[list[_Ranked], dict[Hashable, str], list[str]]:
    """The columns to fit, every column's kind, and a note on each column that was not asked to go."""
    columns, resolved, set_aside = [], {}, {}
    for name, guess in resolve_kinds(table, kinds).items():
        resolved[name] = guess.kind
        if guess.kind == "ignore":
            if guess.reason:
                set_aside[name] = guess.reason
            continue
        column = _rank(table[name], guess.kind)
        if len(column.values) < 2:
            resolved[name], set_aside[name] = "ignore", "constant" if len(column.values) else "empty"
        else:
            columns.append(column)
    if not columns:
        guesses = {name: guess_kind(table[name]) for name in table.columns[:5]}
        set_aside |= {name: guess.reason for name, guess in guesses.items() if guess.kind == "ignore"}
        reasons = [f"{quoted(name)} ({reason})" for name, reason in set_aside.items()]
        why = f"Set aside: {', '.join(reasons[:5])}." if reasons else "Every column is set to ignore."
        raise InputError(f"No column is left to fit. {why} Clusters need a column whose values vary.")
    notes = [f"Column {quoted(name)} is set aside ({reason})." for name, reason in set_aside.items()]
    return columns, resolved, notes


def _rank(column: pd.Series, kind: str) -> _Ranked:
    if kind not in CATEGORICAL_KINDS:
        numbers = read_counts(column) if kind == "count" else read_numbers(column)
        observed = ~np.isnan(numbers)
        ranks = np.full(len(numbers), -1, np.int32)
        values, ranks[observed] = np.unique(numbers[observed], return_inverse=True)
        return _Ranked(column.name, kind, values, ranks)

    codes, found = read_levels(column)
    if kind == "binary" and len(found) > 2:
        raise InputError(
            f"Column {quoted(column.name)} is set to binary but has {len(found):,} values ({listed(found)}). "
            "Set its kind to nominal or ordinal."
        )
    if len(found) > MAX_LEVELS:
        raise InputError(
            f"Column {quoted(column.name)} has {len(found):,} levels, and the limit is {MAX_LEVELS:,}. "
            "Set its kind to continuous or ignore, or group its levels."
        )
    levels = order_levels(column, found)
    position = {level: rank for rank, level in enumerate(levels)}
    return _Ranked(column.name, kind, levels, np.array([*map(position.get, found), -1], np.int32)[codes])


def _describe(column: _Ranked, ranks: Ints, weights: Floats) -> tuple[Column, Any]:
    """The column's entry in the schema, and its encoded cells."""
    shares = sum_by(ranks, weights)
    shares /= shares.sum()
    if column.kind in CATEGORICAL_KINDS:
        return CategoricalColumn(column.name, column.kind, tuple(column.values), tuple(shares.tolist())), ranks

    values: Floats = column.values
    # Centring on the median keeps the bulk of the rows near zero, where floats are densest, even
    # when one wild value drags the mean away.
    median = float(values[np.searchsorted(shares.cumsum(), [0.5 - 1e-9, 0.5 + 1e-9])].mean())
    offsets = values - median
    mean_offset, reach = float(shares @ offsets), float(np.abs(offsets).max())
    deviation = reach * float(np.sqrt(shares @ ((offsets - mean_offset) / reach) ** 2))
    cells = np.append(values, np.nan)[ranks]
    if column.kind == "count":
        return CountColumn(column.name, median + mean_offset, deviation), cells
    # The lower quartile of the gaps, unlike the smallest, survives a few values off the grid.
    gaps = np.sort(np.diff(values))
    step = float(gaps[len(gaps) // 4])
    return ContinuousColumn(column.name, median, deviation, step), (cells - median) / deviation
