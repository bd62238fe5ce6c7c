"""Single cells that lie far beyond all others in their column, as a slipped decimal point leaves them."""

from collections.abc import Iterable

import numpy as np

from mixcore.data.columns import CategoricalColumn, numbers_of
from mixcore.data.redundancy.types import Slip
from mixcore.data.redundancy.working import WorkingTable
from mixcore.parsing.extremes import REACH, count_slips
from mixcore.utils.arrays import Bools, Floats, sum_by


def set_slips_aside(table: WorkingTable) -> None:
    """Make such cells missing, and take each column's centre and scale from its other cells."""
    free = [column for name, column in table.columns.items() if name not in table.known]
    measured = {col: numbers_of(col, table.cells[col.name]) for col in free if not isinstance(col, CategoricalColumn)}
    for column, numbers in measured.items():
        is_seen = ~np.isnan(numbers)
        values, positions = np.unique(numbers[is_seen], return_inverse=True)
        counts = sum_by(positions, table.repeats[is_seen])
        n_low, n_high, median = count_slips(values, counts)
        rest = slice(n_low, len(values) - n_high)
        others = (cells for other, cells in measured.items() if other is not column)
        if (n_low or n_high) and not _are_far_rows(np.isin(numbers, np.delete(values, rest)), others):
            weights, ends = sum_by(positions, table.weights[is_seen])[rest], values[rest][[0, -1]]
            fitted = column.fit(column.name, column.kind, values[rest], weights / weights.sum())
            low, high = np.where([n_low, n_high], median + REACH * (ends - median), [-np.inf, np.inf]).tolist()
            table.add(Slip((column,), (), (fitted,), (low, high), tuple(np.delete(values, rest).tolist())))


def _are_far_rows(is_chosen: Bools, others: Iterable[Floats]) -> bool:
    """Whether these rows are the most extreme in half the other columns too, as in a heavy tail. A slip is one cell."""
    is_extreme = [is_chosen[[np.nanargmin(cells), np.nanargmax(cells)]].any() for cells in others]
    return bool(2 * sum(is_extreme) >= max(len(is_extreme), 1))
