"""Find all of a table's ties."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import NamedTuple

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.data.tie import Skipped
from mixcore.data.ties.dummies import merge_dummies
from mixcore.data.ties.formulas import leave_out_formulas
from mixcore.data.ties.lookups import leave_out_lookups
from mixcore.data.ties.skips import condition_on_gates
from mixcore.data.ties.slips import set_slips_aside
from mixcore.data.ties.working import WorkingTable
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

MOST_COLUMNS = 500  # the search compares all pairs of columns


class TieOptions(NamedTuple):
    """Where the search is to hold back."""

    as_given: Collection[Hashable] = ()  # these take no part in any tie
    kept: Collection[Hashable] = ()  # these are not left out
    seeks_slips: bool = True
    filter_questions: Collection[Hashable] = ()  # a block of fillers behind one of these is skipped, though in doubt


def with_ties(given: Schema, rows: Rows, repeats: Floats, names: Collection[Hashable], options: TieOptions) -> Schema:
    """`names` are those of all the table's columns, fitted or not."""
    table = WorkingTable(given, rows, repeats, options.as_given, options.kept)
    doubts = []
    if options.seeks_slips:
        set_slips_aside(table)
    if 1 < len(table.columns) <= MOST_COLUMNS:
        merge_dummies(table, names)
        waiting = leave_out_lookups(table)
        leave_out_formulas(table)
        doubts = condition_on_gates(table, options.filter_questions)
        for tie in waiting:
            gates = [source for other in table.ties if other.fitted for source in other.sources]
            is_intact = all(table.columns.get(column.name) is column for column in (*tie.columns, *tie.sources))
            if is_intact and tie.columns[0] not in gates:
                table.add(tie)
    if not table.ties:
        return replace(given, doubts=tuple(doubts))
    columns = [column for name, column in table.columns.items() if name not in table.known]
    columns += [column for column in given.columns if column.name in options.as_given]
    if not columns:
        known = listed([column.name for column in given.known_columns])
        raise InputError(f"Every fitted column follows from {known}, so nothing lies beyond. Fit other columns too.")
    columns.sort(key=lambda column: (len(str(column.name)), str(column.name)))
    return Schema(tuple(columns), given, tuple(table.ties), given.known, tuple(doubts))


def skip_notes(schema: Schema, options: TieOptions) -> list[str]:
    """A question for each block that is in doubt, and a word on any filter question that has no block."""
    notes = [
        f"{block.question()} If they were, add {quoted(block.sources[0].name)} to filter_questions."
        for block in schema.doubts
    ]
    gates = {tie.sources[0].name for tie in schema.ties if isinstance(tie, Skipped)}
    if unused := [name for name in options.filter_questions if name not in gates]:
        notes.append(
            f"No fitted column holds one value, such as 0, for all who gave one answer to {listed(unused)}. So no cell "
            "counts as skipped there."
        )
    return notes
