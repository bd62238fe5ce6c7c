"""Blocks of questions that hold a filler, such as 0 or "No car", wherever another answer says they do not apply."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import entr

from mixcore.data.columns import CategoricalColumn, Column, numbers_of
from mixcore.data.ties.tie import Skipped, as_typed
from mixcore.data.ties.working import TOLERATED, TOLERATED_OF_EXPECTED, WorkingTable
from mixcore.data.words import folded, words
from mixcore.utils.arrays import Floats

_LEAST_ROWS, _MOST_LEVELS = 5, 30
_LEAST_SKIPPED = 0.03  # of the rows
_LEAST_ANSWERED = 0.25  # of those asked, in some question of a block. Zeros of sparse columns coincide by nature


def condition_on_gates(table: WorkingTable) -> None:
    """The strongest block first. A column that it leaves can be the gate of a block within it."""
    while block := next((block for block in _blocks(table) if _is_by_design(table, block)), None):
        table.add(block)


def _common_cells(table: WorkingTable, column: Column) -> Floats:
    """Those that could close a gate or fill a gap: a column's levels, or a number's commonest value if 0 or an end."""
    values, counts = np.unique(cells := table.head(column), return_counts=True)
    if isinstance(column, CategoricalColumn):
        return values[~np.isnan(values)][: _MOST_LEVELS * (len(column.levels) <= _MOST_LEVELS)]
    counts[np.isnan(values)] = 0
    mode = values[[counts.argmax()]]
    is_zero = numbers_of(column, values) == 0
    found = np.union1d(values[is_zero], mode[np.isin(mode, [np.fmin.reduce(cells), np.fmax.reduce(cells)])])
    return found[counts[values.searchsorted(found)] >= _LEAST_ROWS]


def _blocks(table: WorkingTable) -> Iterator[Skipped]:
    """For each column that is a gate, the block that it closes. The one with the most evidence comes first."""
    common = {name: cells for name, column in table.columns.items() if len(cells := _common_cells(table, column))}
    columns = [table.columns[name] for name in common]
    if len(columns) < 2:
        return
    owners = np.repeat(np.arange(len(columns)), [len(cells) for cells in common.values()])
    values, heads = np.concatenate(list(common.values())), np.array([table.head(column) for column in columns])
    is_at, is_seen = (heads[owners] == values[:, None]).astype(np.float32), (~np.isnan(heads)).astype(np.float32)
    counts = table.counts.astype(np.float32)
    # By a gate's cell and a filler: the rows that have the first and the filler's column, and those that have both.
    n_with = (is_at * counts) @ is_seen.T
    n_inside, n_filled = n_with[:, owners], (is_at * counts) @ is_at.T
    is_pure = (n_inside - n_filled <= TOLERATED * n_inside) & (n_inside > 0) & (owners[:, None] != owners)
    is_nothing = np.array([_is_nothing(columns[owner], value) for owner, value in zip(owners, values, strict=True)])

    found = []
    for gate in np.unique(owners[(is_pure & (n_inside >= _LEAST_ROWS)).any(axis=1)]):
        lines = owners == gate
        n_all, n_all_filled = ((is_seen[gate] * counts) @ is_seen.T)[owners], n_with[:, gate]
        best = 0.0, lines, lines
        for closed in np.unique(is_pure[lines].T, axis=0):
            inside, filled = closed @ n_inside[lines], closed @ n_filled[lines]
            outside, also = n_all - inside, n_all_filled - filled
            evidence = _entropy(n_all_filled, n_all) - _entropy(filled, inside) - _entropy(also, outside)
            n_expected = inside * (1 - also / np.maximum(outside, 1))
            is_filler = (
                (is_nothing | (also <= TOLERATED * outside)) & (owners != gate) & (inside >= _LEAST_SKIPPED * n_all)
            )
            is_filler &= inside - filled <= np.minimum(TOLERATED * inside, TOLERATED_OF_EXPECTED * n_expected)
            is_filler &= evidence > table.least_evidence
            least_answered = _LEAST_ANSWERED if is_filler.sum() > 1 else 2 * _LEAST_ANSWERED
            is_filler &= (is_filler & (also <= (1 - least_answered) * outside)).any()
            is_lowest = closed[: closed.sum()].all()
            if columns[gate].kind == "ordinal" and not is_lowest:  # on a scale, it is "none" that makes zeros
                is_filler &= also <= TOLERATED * outside
            best = max(best, (float(evidence[is_filler].sum()), closed, is_filler), key=lambda block: block[0])
        if best[0]:
            # Of gates that are about as good, the one that was asked of all has few values and leaves one filler.
            n_values = min(len(np.unique(heads[gate])), _MOST_LEVELS)
            n_fillers = len({as_typed(columns[owners[at]], values[at]) for at in np.flatnonzero(best[2])})
            found.append((best[0] * (1 - 0.02 * np.log(n_values * n_fillers)), -gate, values[lines][best[1]], best[2]))
    for _, gate, closed, is_filler in sorted(found, key=lambda block: (round(block[0], 1), block[1]), reverse=True):
        block = tuple(columns[owner] for owner in owners[is_filler])
        yield _skipped(table, Skipped(block, (columns[-gate],), block, closed, values[is_filler]))


def _is_nothing(column: Column, cell: float) -> bool:
    """Whether a cell says 0, no or never, which a filler can share with real answers."""
    if isinstance(column, CategoricalColumn):
        level = folded(column.levels[int(cell)])
        return level in words("unticked") or level in words("nothing")
    return bool(numbers_of(column, np.array([cell]))[0] == 0)


def _entropy(n_hits: Floats, n_rows: Floats) -> Floats:
    """Of that many rows with two outcomes."""
    shares = (n_hits / np.maximum(n_rows, 1e-9)).clip(0, 1).astype(float)
    return n_rows * (entr(shares) + entr(1 - shares))


def _skipped(table: WorkingTable, block: Skipped) -> Skipped:
    """Without the levels that only fill gaps, and without the columns in which nothing else varies."""
    places, fitted = [], []
    for place, (column, answers) in enumerate(zip(block.columns, block.apply(table.cells), strict=True)):
        if isinstance(column, CategoricalColumn):
            counts = np.bincount(answers[answers >= 0], table.repeats[answers >= 0], len(column.levels))
            filler = int(block.fillers[place])
            counts[filler] *= counts[filler] > TOLERATED * counts.sum()
            levels = tuple(level for level, count in zip(column.levels, counts, strict=True) if count)
            column, n_values = replace(column, levels=levels, kind=column.kind if levels[2:] else "binary"), len(levels)
        else:
            n_values = len(np.unique(answers[~np.isnan(answers)]))
        if n_values > 1:
            places.append(place)
            fitted.append(column)
    columns = tuple(block.columns[place] for place in places)
    return replace(block, columns=columns, fitted=tuple(fitted), fillers=block.fillers[places])


def _is_by_design(table: WorkingTable, block: Skipped) -> bool:
    """One column of levels is no block: a direct effect serves it."""
    levelled = [
        pair for pair in zip(block.columns, block.fitted, strict=True) if isinstance(pair[0], CategoricalColumn)
    ]
    if len(block.columns) + (len(block.columns) > len(levelled)) < 2:
        return False
    if sum(len(fitted.levels) < len(column.levels) and column.kind == "nominal" for column, fitted in levelled) > 1:
        return True
    return not table.marks_a_group(block.sources[0], block.closed, block.columns)
