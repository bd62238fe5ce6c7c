"""Find the columns of a table that other columns determine."""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

from mixcore.data.columns import Column
from mixcore.data.redundancy.dummies import merge_dummies
from mixcore.data.redundancy.formulas import leave_out_formulas
from mixcore.data.redundancy.lookups import leave_out_lookups
from mixcore.data.redundancy.skips import apply_skip_patterns
from mixcore.data.redundancy.slips import set_slips_aside
from mixcore.data.redundancy.types import Cells, Redundancy, Skipped
from mixcore.data.redundancy.working import WorkingTable
from mixcore.data.rows import Rows
from mixcore.parsing.parsed import name_order
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

MOST_COLUMNS = 500  # the search compares all pairs of columns


class RedundancyOptions(NamedTuple):
    """The user's limits on the search for redundant columns."""

    as_given: Collection[Hashable] = ()  # these columns take no part in it
    kept: Collection[Hashable] = ()  # these are never left out
    seeks_slips: bool = True
    filter_questions: Collection[Hashable] = ()  # a doubtful skip pattern behind one of these is applied


class Redundancies(NamedTuple):
    """The result of the search for redundant columns."""

    found: tuple[Redundancy, ...]  # in the order in which they apply
    columns: tuple[Column, ...]  # those to fit once they are applied
    doubts: tuple[Skipped, ...]  # possible skip patterns, which are only put to the user
    notes: list[str]


def find_redundancies(
    fitted: Sequence[Column],
    known: Sequence[Column],
    cells: Cells,
    rows: Rows,
    names: Collection[Hashable],
    options: RedundancyOptions,
) -> Redundancies:
    """Find the columns that others determine, in all rows or in some. Nothing that is passed in is changed.

    A mixture takes its columns for independent within a class, so it would spend classes on any exact relation between
    them. The relations are sought in this order, each in the columns that the earlier ones leave: isolated extreme
    cells, dummy-coded categories, functions of one other column, linear and log-linear formulas, and skip patterns.

    Parameters
    ----------
    fitted : sequence of Column
        The columns to be fitted.
    known : sequence of Column
        Adjusters and covariates. They can determine other columns, and are never changed.
    cells : mapping of name to ndarray of shape (n_rows,)
        The encoded cells of all those columns.
    rows : Rows
        The distinct rows that the cells belong to, for their weights.
    names : collection
        The names of all the table's columns, which a merged column must not take.
    options : RedundancyOptions

    Returns
    -------
    Redundancies
    """
    table = WorkingTable(fitted, known, cells, rows, options.as_given, options.kept)
    doubts = []
    if options.seeks_slips:
        set_slips_aside(table)
    if 1 < len(table.columns) <= MOST_COLUMNS:
        merge_dummies(table, names)
        possible_filters = leave_out_lookups(table)
        leave_out_formulas(table)
        doubts = apply_skip_patterns(table, options.filter_questions)
        _leave_out_unused_filters(table, possible_filters)
    columns = [column for name, column in table.columns.items() if name not in table.known]
    columns += [column for column in fitted if column.name in options.as_given]
    if not columns:
        sources = listed([column.name for column in known])
        raise InputError(f"Every fitted column follows from {sources}, so nothing lies beyond. Fit other columns too.")
    columns.sort(key=lambda column: name_order(column.name))
    return Redundancies(tuple(table.found), tuple(columns), tuple(doubts), _skip_notes(table.found, doubts, options))


def _leave_out_unused_filters(table: WorkingTable, lookups: list[Redundancy]) -> None:
    """Apply the lookups that were held back, where the column turned out to be no filter question."""
    for lookup in lookups:
        filters = [source for other in table.found if other.fitted for source in other.sources]
        is_intact = all(table.columns.get(column.name) is column for column in (*lookup.columns, *lookup.sources))
        if is_intact and lookup.columns[0] not in filters:
            table.add(lookup)


def _skip_notes(found: list[Redundancy], doubts: list[Skipped], options: RedundancyOptions) -> list[str]:
    """A question on each doubtful skip pattern, and a note on any filter question that has no pattern."""
    notes = [
        f"{block.question()} If they were, add {quoted(block.sources[0].name)} to filter_questions." for block in doubts
    ]
    filters = {block.sources[0].name for block in found if isinstance(block, Skipped)}
    if unused := [name for name in options.filter_questions if name not in filters]:
        notes.append(
            f"No fitted column holds one value, such as 0, for all who gave one answer to {listed(unused)}. So no cell "
            "counts as skipped there."
        )
    return notes
