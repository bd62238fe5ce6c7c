"""From a table to what a fit needs, in steps that each feed only the next."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.checks import collinear_columns, table_warnings
from mixcore.data.columns import CategoricalColumn, ContinuousColumn, ParsedColumn, is_missing
from mixcore.data.distinct import distinct_rows
from mixcore.data.known import Roles, fit_known, have_adjusters, missing_notes, parse_known
from mixcore.data.redundancy.search import RedundancyOptions, find_redundancies
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.data.weights import read_weights, scale_warning
from mixcore.parsing.frames import as_table
from mixcore.parsing.kinds import Guess, misspelt_names, nothing_to_fit, resolve_kinds
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

MAX_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class EncodedTable:
    """A table as a fit sees it."""

    schema: Schema
    rows: Rows  # distinct, in canonical order, and weighted by how often each occurs
    inverse_index: Ints  # for each row of the table, its place in `rows`; -1 if it has weight 0 or lacks an adjuster
    table_weights: Floats  # of each row of the table
    kinds: dict[Hashable, str]  # of every column, the ignored ones too
    notes: tuple[str, ...]

    @property
    def repeats(self) -> Floats:
        """How often each of the rows was seen."""
        return self.rows.n_copies

    @property
    def is_weighted(self) -> bool:
        """Whether any row of the table counts other than once."""
        return not np.allclose(self.table_weights, 1)


def encode_table(
    data: Any,
    kinds: Any = None,
    sample_weight: Any = None,
    redundancy: RedundancyOptions | None = None,
    roles: Roles | None = None,
) -> EncodedTable:
    """Ties are sought only if there are options for them. The columns that have `roles` are known, and not fitted."""
    table = as_table(data)
    weights, is_survey = given_weights = read_weights(sample_weight, len(table))
    if len(table) == 1:
        raise InputError("The table has only one row (1 sample). Finding clusters takes at least two.")
    if weights.sum() < 2:
        raise InputError("One row has nearly all the weight, so the effective sample size is under 2.")
    counted, inverse_index = weights > 0, np.full(len(table), -1)
    if not counted.all():
        table, weights = table[counted], weights[counted]

    guesses, roles = resolve_kinds(table, kinds), roles or Roles()
    is_complete, gap_notes = have_adjusters(table, guesses, roles)
    if gap_notes:
        counted[counted] = is_complete
        table, weights = table[is_complete], weights[is_complete]
    known = parse_known(table, guesses, roles)
    guesses |= dict.fromkeys(roles.names, Guess("ignore", ""))
    fitted, set_aside = parse_columns(table, guesses)
    parsed = fitted + known
    ranks, is_ordered = [column.ranked[1] for column in parsed], [column.levels is None for column in parsed]
    if is_survey:  # respondents with different weights stay apart
        ranks, is_ordered = [*ranks, np.unique(weights, return_inverse=True)[1]], [*is_ordered, True]
    first, inverse_index[counted] = distinct_rows(ranks, is_ordered, weights)
    unit_weights, weights = weights[first] if is_survey else None, sum_by(inverse_index[counted], weights)
    schema = Schema(tuple(column.fit(first, weights) for column in fitted))
    rows = replace(schema.encode_parsed([column.take(first) for column in fitted], weights), unit_weights=unit_weights)
    if known:
        given = [column.fit(first, weights) for column in known]
        cells = np.array([column.encode(found.take(first)) for column, found in zip(given, known, strict=True)], float)
        schema = replace(schema, known=fit_known(given, cells, weights, rows.n_copies, roles))
        rows = replace(rows, known=cells)
    skip_notes = []
    if redundancy is not None:
        search = find_redundancies(
            schema.columns, schema.known_columns, schema.by_name(rows), rows, guesses, redundancy
        )
        if search.found:
            schema = Schema(search.columns, schema, search.found, schema.known)
        schema, skip_notes = replace(schema, doubts=search.doubts), search.notes
    if schema.redundancies:
        rows, places = collapsed(schema, schema.resolve(rows))
        inverse_index[counted] = places[inverse_index[counted]]

    collinear = collinear_columns(schema, rows)
    columns = tuple(_coarsen(column) if column.name in collinear else column for column in schema.columns)
    schema = replace(schema, columns=columns)
    notes = [f"Column {quoted(name)} is set aside ({reason})." for name, reason in set_aside.items()]
    notes += [*misspelt_names(table, kinds), *scale_warning(given_weights, schema), *gap_notes]
    notes += missing_notes(schema.known, rows.known, rows.n_copies) if schema.known else []
    notes += skip_notes
    used = {name: "ignore" if name in set_aside else guess.kind for name, guess in guesses.items()}
    notes += table_warnings(schema, rows, collinear)
    return EncodedTable(schema, rows, inverse_index, given_weights.values, used, tuple(notes))


def collapsed(schema: Schema, rows: Rows) -> tuple[Rows, Ints]:
    """The rows collapsed and ordered by the columns that the ties leave, and each one's place among those.

    So a column that a tie leaves out has no more say in a fit than one that the user ignores.
    """
    cells, columns = schema.by_name(rows), (*schema.columns, *schema.known_columns)
    ranks = [
        np.where(is_missing(column, cells[column.name]), -1, pd.factorize(cells[column.name], sort=True)[0])
        for column in columns
    ]
    is_ordered = [not isinstance(column, CategoricalColumn) for column in columns]
    if rows.unit_weights is not None:
        ranks, is_ordered = [*ranks, pd.factorize(rows.unit_weights, sort=True)[0]], [*is_ordered, True]
    first, places = distinct_rows(ranks, is_ordered, rows.weights)
    return replace(rows.take(first), weights=sum_by(places, rows.weights)), places


def counted_once(
    table: pd.DataFrame,
    kinds: Any,
    sample_weight: Any = None,
    ties: RedundancyOptions | None = None,
    roles: Roles | None = None,
) -> Schema | None:
    """The columns that an adaptive fit will see, with their ties; or None if the fit will refuse the table."""
    try:
        return encode_table(table, kinds, sample_weight, ties or RedundancyOptions(), roles).schema
    except InputError:
        return None


def parse_columns(
    table: pd.DataFrame, guesses: Mapping[Hashable, Guess]
) -> tuple[list[ParsedColumn], dict[Hashable, str]]:
    """The columns to fit, and why each other one was set aside unasked. Every error in a cell is raised here."""
    parsed, set_aside = [], {}
    for name, guess in guesses.items():
        if guess.kind == "ignore":
            if guess.reason:
                set_aside[name] = guess.reason
            continue
        column = ParsedColumn.of(table[name], guess.kind)
        _check_levels(column)
        if len(column.ranked[0]) < 2:
            set_aside[name] = "constant" if len(column.ranked[0]) else "empty"
        else:
            parsed.append(column)
    if not parsed:
        raise nothing_to_fit(table, set_aside)
    # In order of name, so that moving a column changes nothing, not even the last digit of a sum.
    return sorted(parsed, key=lambda column: (len(str(column.source.name)), str(column.source.name))), set_aside


def _check_levels(column: ParsedColumn) -> None:
    name, found = quoted(column.source.name), column.levels or []
    if column.kind == "binary" and len(found) > 2:
        raise InputError(
            f"Column {name} is set to binary but has {len(found):,} values ({listed(found)}). "
            "Set its kind to nominal or ordinal."
        )
    if len(found) > MAX_LEVELS:
        raise InputError(
            f"Column {name} has {len(found):,} levels, and the limit is {MAX_LEVELS:,}. "
            "Set its kind to continuous or ignore, or group its levels."
        )


def _coarsen(column: Any) -> ContinuousColumn:
    """Across a linear relation every class sits on its floor, so the floor must be the same for all.

    A step this coarse keeps it above the purely numerical floor, which varies from class to class.
    """
    return replace(column, step=max(column.step, 0.003 * column.scale))
