"""From a table to what a fit needs: parse the cells, find the redundant columns, and encode the rest."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixcore.data.checks import collinear_columns, table_warnings
from mixcore.data.columns import CategoricalColumn, ContinuousColumn, fit_column, is_missing
from mixcore.data.distinct import distinct_rows
from mixcore.data.known import Roles, fit_known, have_adjusters, missing_notes, parse_known
from mixcore.data.redundancy.search import Redundancies, RedundancyOptions, find_redundancies
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.data.weights import Weights, read_weights, scale_warning
from mixcore.parsing.frames import as_table
from mixcore.parsing.kinds import Guess, misspelt_names, resolve_kinds
from mixcore.parsing.parsed import ParsedColumn, parse_columns
from mixcore.utils.arrays import Bools, Floats, Ints, sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted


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


class _ParsedTable(NamedTuple):
    fitted: list[ParsedColumn]  # these and `known` hold only the used rows
    known: list[ParsedColumn]  # adjusters and covariates
    roles: Roles
    is_used: Bools  # for each row of the table: whether it has a positive weight and all its adjusters
    weights: Weights  # of each row of the table
    kinds: dict[Hashable, str]
    notes: list[str]


def encode_table(
    data: Any,
    kinds: Any = None,
    sample_weight: Any = None,
    redundancy: RedundancyOptions | None = None,
    roles: Roles | None = None,
) -> EncodedTable:
    """Turn a table into a schema and its distinct numeric rows.

    Parameters
    ----------
    data : DataFrame or array-like of shape (n_rows, n_columns)
    kinds : mapping or sequence, optional
        The kinds of some columns, or of all in order. The others are guessed.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
    redundancy : RedundancyOptions, optional
        If given, redundant columns are sought, and are merged, conditioned or left out.
    roles : Roles, optional
        The adjusters and covariates, which are conditioned on and not fitted.

    Returns
    -------
    EncodedTable
        Its schema and rows do not depend on the order of the table's rows or columns.
    """
    parsed = _parse(data, kinds, sample_weight, roles)
    schema, rows, places = _distinct(parsed)
    skip_notes = []
    if redundancy is not None:
        search = _search(parsed, schema, rows, redundancy)
        if search.found:
            schema = Schema(search.columns, schema, search.found, schema.known)
            rows, new_places = collapsed(schema, schema.resolve(rows))
            places = new_places[places]
        schema, skip_notes = replace(schema, doubts=search.doubts), search.notes

    collinear = collinear_columns(schema, rows)
    columns = tuple(_coarsen(column) if column.name in collinear else column for column in schema.columns)
    schema = replace(schema, columns=columns)
    notes = [*parsed.notes, *scale_warning(parsed.weights, schema)]
    if schema.known:
        notes += missing_notes(schema.known, rows.known, rows.n_copies)
    notes += [*skip_notes, *table_warnings(schema, rows, collinear)]
    inverse_index = np.full(len(parsed.is_used), -1)
    inverse_index[parsed.is_used] = places
    return EncodedTable(schema, rows, inverse_index, parsed.weights.values, parsed.kinds, tuple(notes))


def redundant_columns(data: Any, kinds: Any = None, sample_weight: Any = None) -> Redundancies:
    """What `encode_table` would find if it sought redundant columns, with nothing applied."""
    parsed = _parse(data, kinds, sample_weight, None)
    schema, rows, _ = _distinct(parsed)
    return _search(parsed, schema, rows, RedundancyOptions())


def _parse(data: Any, kinds: Any, sample_weight: Any, roles: Roles | None) -> _ParsedTable:
    """Choose the rows and the kinds, and read the cells. All guessing from names and words ends here."""
    table, roles = as_table(data), roles or Roles()
    weights = read_weights(sample_weight, len(table))
    if len(table) == 1:
        raise InputError("The table has only one row (1 sample). Finding clusters takes at least two.")
    if weights.values.sum() < 2:
        raise InputError("One row has nearly all the weight, so the effective sample size is under 2.")
    is_used = weights.values > 0
    if not is_used.all():
        table = table[is_used]
    guesses = resolve_kinds(table, kinds)
    is_complete, gap_notes = have_adjusters(table, guesses, roles)
    if gap_notes:
        is_used[is_used] = is_complete
        table = table[is_complete]

    known = parse_known(table, guesses, roles)
    guesses |= dict.fromkeys(roles.names, Guess("ignore", ""))
    fitted, set_aside = parse_columns(table, guesses)
    used_kinds = {name: "ignore" if name in set_aside else guess.kind for name, guess in guesses.items()}
    notes = [f"Column {quoted(name)} is set aside ({reason})." for name, reason in set_aside.items()]
    notes += [*misspelt_names(table, kinds), *gap_notes]
    return _ParsedTable(fitted, known, roles, is_used, weights, used_kinds, notes)


def _distinct(parsed: _ParsedTable) -> tuple[Schema, Rows, Ints]:
    """The schema of the columns as given, the distinct rows, and the place among them of each used row."""
    row_weights = parsed.weights.values[parsed.is_used]
    ranks = [column.ranked[1] for column in (*parsed.fitted, *parsed.known)]
    is_ordered = [column.levels is None for column in (*parsed.fitted, *parsed.known)]
    survey_weights = row_weights if parsed.weights.is_survey else None
    first, places = distinct_rows(ranks, is_ordered, row_weights, survey_weights)
    weights = sum_by(places, row_weights)

    schema = Schema(tuple(fit_column(column, first, weights) for column in parsed.fitted))
    rows = schema.encode_parsed([column.take(first) for column in parsed.fitted], weights)
    if survey_weights is not None:
        rows = replace(rows, unit_weights=survey_weights[first])
    if parsed.known:
        columns = [fit_column(column, first, weights) for column in parsed.known]
        pairs = zip(columns, parsed.known, strict=True)
        cells = np.array([column.encode(source.take(first)) for column, source in pairs], float)
        schema = replace(schema, known=fit_known(columns, cells, weights, rows.n_copies, parsed.roles))
        rows = replace(rows, known=cells)
    return schema, rows, places


def _search(parsed: _ParsedTable, schema: Schema, rows: Rows, options: RedundancyOptions) -> Redundancies:
    return find_redundancies(schema.columns, schema.known_columns, schema.by_name(rows), rows, parsed.kinds, options)


def collapsed(schema: Schema, rows: Rows) -> tuple[Rows, Ints]:
    """Merge the rows that are equal in the schema's columns. Returns them in canonical order, and each old row's place.

    So a redundant column that is left out has no more say in a fit than one that the user ignores.
    """
    cells, columns = schema.by_name(rows), (*schema.columns, *schema.known_columns)
    ranks = [
        np.where(is_missing(column, cells[column.name]), -1, pd.factorize(cells[column.name], sort=True)[0])
        for column in columns
    ]
    is_ordered = [not isinstance(column, CategoricalColumn) for column in columns]
    first, places = distinct_rows(ranks, is_ordered, rows.weights, rows.unit_weights)
    return replace(rows.take(first), weights=sum_by(places, rows.weights)), places


def counted_once(
    table: pd.DataFrame,
    kinds: Any,
    sample_weight: Any = None,
    redundancy: RedundancyOptions | None = None,
    roles: Roles | None = None,
) -> Schema | None:
    """The columns that an adaptive fit will see, with their redundancies; or None if the fit will refuse the table."""
    try:
        return encode_table(table, kinds, sample_weight, redundancy or RedundancyOptions(), roles).schema
    except InputError:
        return None


def _coarsen(column: Any) -> ContinuousColumn:
    """Raise the variance floor of a collinear column.

    Along an exact linear relation every class has the least variance allowed, so that must be the same for all classes.
    A step this coarse keeps it above the purely numerical floor, which varies from class to class.
    """
    return replace(column, step=max(column.step, 0.003 * column.scale))
