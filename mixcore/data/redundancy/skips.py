"""Skip patterns: blocks of questions that hold a filler, such as 0 or "No car", wherever they do not apply.

The filter question that decides this is called the gate. It is closed for the rows that skip the block.
"""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.columns import CategoricalColumn, Column, is_missing, numbers_of
from mixcore.data.redundancy.types import Skipped, cell_text, is_within
from mixcore.data.redundancy.working import TOLERATED, TOLERATED_OF_EXPECTED, WorkingTable
from mixcore.parsing.cells import to_numbers
from mixcore.parsing.scales import known_order
from mixcore.parsing.words import folded, words
from mixcore.utils.arrays import Bools, Floats, entropy_terms

_LEAST_ROWS, _MOST_LEVELS = 5, 30
_LEAST_SKIPPED = 0.03  # of the rows
_LEAST_ANSWERED = 0.25  # of those asked, in some question of a block. Zeros of sparse columns coincide by nature
_STRAY, _STRAY_OF_EXPECTED = 0.04, 0.08  # answers behind a closed gate: as a share of its rows, and of chance's
_AT_ONCE = 0.7  # of the usual share of answers, just beyond a gate on a scale
_EXCLUSIVE = 0.01  # a filler that fewer of those asked have is no answer at all
_MOST_BLANK = 0.05  # of those asked: the rows with nothing but fillers, beyond what independent answers would give
_END_ROWS = 25  # at each end of a number, which are screened for a filler


def apply_skip_patterns(table: WorkingTable, filter_questions: Collection[Hashable]) -> list[Skipped]:
    """Apply the blocks that are beyond doubt or lie behind one of the `filter_questions`, and return the others.

    The strongest block goes first. A column that it leaves can be the gate of a block within it.
    """
    while True:
        doubtful, doubted = [], set[Hashable]()
        for block in _Gates(table).blocks():
            if block.columns and (block.sources[0].name in filter_questions or _is_certain(table, block)):
                table.add(block)
                break
            names = {column.name for column in block.columns}
            if doubted.isdisjoint(names) and _is_plausible(table, block):
                doubtful.append(block)
                doubted |= names
        else:
            return doubtful


class _Gates:
    """Compares every possible filler with every value or range that could close a gate.

    `_fillers` lists the possible fillers of all columns, and `_owners` the column of each.
    """

    def __init__(self, table: WorkingTable) -> None:
        self._table, self._columns = table, list(table.columns.values())
        self._heads = np.array([table.head(column) for column in self._columns])
        common = [
            np.empty(0) if column.name in table.known else _common_cells(column, cells)
            for column, cells in zip(self._columns, self._heads, strict=True)
        ]
        self._owners = np.repeat(np.arange(len(common)), [len(cells) for cells in common])
        self._fillers = np.concatenate(common)
        self._is_filled = (self._heads[self._owners] == self._fillers[:, None]).astype(np.float32)
        self._is_seen, self._counts = (~np.isnan(self._heads)).astype(np.float32), table.counts.astype(np.float32)
        pairs = zip(self._owners, self._fillers, strict=True)
        self._is_nothing = np.array([_is_nothing(self._columns[owner], cell) for owner, cell in pairs], bool)

    def blocks(self) -> Iterator[Skipped]:
        """Those with the most evidence come first."""
        if not len(self._owners):
            return
        found = []
        for gate, closed in self._suspects():
            is_filler, evidence = self._behind(gate, closed)
            if is_filler.any():
                block = tuple(self._columns[owner] for owner in self._owners[is_filler])
                fillers = self._fillers[is_filler]
                # Of gates that are about as good, the one that was asked of all has few values and leaves one filler.
                n_values = min(len(np.unique(self._heads[gate])), _MOST_LEVELS) * len({*map(cell_text, block, fillers)})
                merit = round(evidence * (1 - 0.02 * np.log(n_values)), 1)
                found.append((merit, Skipped(block, (self._columns[gate],), block, closed, fillers)))
        for _, pattern in sorted(found, key=lambda entry: -entry[0]):
            yield _without_fillers(self._table, pattern)

    def _suspects(self) -> Iterator[tuple[int, Floats]]:
        """A column and ranges (m, 2) of its cells, in which some other column has one cell, and elsewhere often not."""
        owners, weighted = self._owners, self._is_filled * self._counts
        n_inside, n_filled = (weighted @ self._is_seen.T)[:, owners], weighted @ self._is_filled.T
        shares = n_filled.diagonal() / np.maximum((self._is_seen @ self._counts)[owners], 1)
        is_pure = (n_filled >= (1 - _STRAY) * n_inside) & (n_inside > 0) & (owners[:, None] != owners)
        is_pure &= n_inside - n_filled <= 3 * _STRAY_OF_EXPECTED * n_inside * (1 - shares)
        for gate in np.unique(owners[is_pure.any(axis=1)]):
            lines = owners == gate
            n_behind = n_inside[lines].sum(axis=0, where=is_pure[lines])
            is_telling = -np.log(shares + 1e-9) * n_behind > self._table.least_evidence / 2
            for is_closed in {line.tobytes(): line for line in is_pure[lines].T[is_telling]}.values():
                yield gate, self._fillers[lines][is_closed][:, None].repeat(2, axis=1)
        for gate, column in enumerate(self._columns):
            if not isinstance(column, CategoricalColumn):
                yield from ((gate, closed) for closed in self._thresholds(gate, shares))

    def _thresholds(self, gate: int, shares: Floats) -> Iterator[Floats]:
        """Ranges at either end of a number, such as the ages under 18."""
        cells = self._heads[gate]
        for side in (1, -1):
            order = np.argsort(side * cells, kind="stable")[: int(self._is_seen[gate].sum())]
            counts, ordered = self._counts[order], side * cells[order]
            end = order[: counts.cumsum().searchsorted(_END_ROWS) + 1]
            n_seen, n_filled = (lines[:, end] @ self._counts[end] for lines in (self._is_seen, self._is_filled))
            is_pure = (n_filled >= n_seen[self._owners] - 1) & (shares**n_filled < 1e-3) & (self._owners != gate)
            lasts = np.flatnonzero(np.diff(ordered) > 0)
            if is_pure.any() and len(lasts):
                gains = self._is_filled[is_pure] - (1 - _STRAY) * self._is_seen[self._owners[is_pure]]
                best = lasts[(gains[:, order] * counts).cumsum(axis=1)[:, lasts].argmax(axis=1)]
                for last in np.unique(best[best > lasts[0]]):
                    yield np.sort([[-side * np.inf, side * ordered[last]]])

    def _behind(self, gate: int, closed: Floats) -> tuple[Bools, float]:
        """Which fillers this gate accounts for, and the log-likelihood that they gain.

        A filler's gain is half the G statistic of its 2 × 2 table: gate closed or open, against filler or not.
        """
        is_closed = is_within(self._heads[gate], closed)
        sides = (np.array([is_closed, ~is_closed]) * self._is_seen[gate] * self._counts).T
        (inside, outside), (filled, also) = (self._is_seen @ sides)[self._owners].T, (self._is_filled @ sides).T
        evidence = _entropy(filled + also, inside + outside) - _entropy(filled, inside) - _entropy(also, outside)
        answered, is_exclusive = 1 - also / np.maximum(outside, 1), also <= _EXCLUSIVE * outside
        is_filler = (self._is_nothing | is_exclusive) & (self._owners != gate) & (evidence > self._table.least_evidence)
        is_filler &= inside >= _LEAST_SKIPPED * (inside + outside)
        if self._columns[gate].kind in ("binary", "nominal"):
            is_filler &= inside - filled <= inside * np.minimum(_STRAY, _STRAY_OF_EXPECTED * answered)
        elif is_filler.any():  # zeros grow rare along a scale by nature. A gate is exact, and opens at once
            is_filler &= inside - filled <= inside * np.minimum(TOLERATED, TOLERATED_OF_EXPECTED * answered)
            needed = np.maximum(_AT_ONCE * answered, _LEAST_ANSWERED)
            is_filler &= self._answered_next(gate, closed, is_closed) >= needed
            if self._columns[gate].kind == "ordinal" and closed[-1, 0] != len(closed) - 1:  # it must close at "none"
                is_filler &= is_exclusive
        least_answered = _LEAST_ANSWERED if is_filler.sum() > 1 else 2 * _LEAST_ANSWERED
        if not (answered[is_filler] >= least_answered).any():
            is_filler[:] = False
        return is_filler, float(evidence[is_filler].sum())

    def _answered_next(self, gate: int, closed: Floats, is_closed: Bools) -> Floats:
        """For each filler: the share that lack it, among the quarter of those asked who are nearest to the gate."""
        cells = self._heads[gate]
        distances = np.where(is_closed, np.nan, np.maximum(closed[:, :1] - cells, cells - closed[:, 1:]).min(axis=0))
        asked = np.sort(distances[~np.isnan(distances)])
        counts = self._counts * (distances <= asked[len(asked) // 4])
        return 1 - self._is_filled @ counts / np.maximum((self._is_seen @ counts)[self._owners], 1)


def _common_cells(column: Column, cells: Floats) -> Floats:
    """A column's levels; or a number's zero, and its commonest value if that is at an end."""
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    if isinstance(column, CategoricalColumn) or not len(values):
        return values if len(values) <= _MOST_LEVELS else np.empty(0)
    is_common = numbers_of(column, values) == 0
    is_common[counts.argmax()] |= counts.argmax() in (0, len(values) - 1)
    return values[is_common & (counts >= _LEAST_ROWS)]


def _is_nothing(column: Column, cell: float) -> bool:
    """Whether a cell says 0, no or never, which a filler can share with real answers."""
    if isinstance(column, CategoricalColumn):
        level = folded(column.levels[int(cell)])
        return level in words("unticked") or level in words("nothing")
    return bool(numbers_of(column, np.array([cell]))[0] == 0)


def _entropy(n_hits: Any, n_rows: Any) -> Floats:
    """Minus the Bernoulli log-likelihood at its maximum."""
    shares = (n_hits / np.maximum(n_rows, 1e-9)).clip(0, 1).astype(float)
    return n_rows * (entropy_terms(shares) + entropy_terms(1 - shares))


def _without_fillers(table: WorkingTable, block: Skipped) -> Skipped:
    """Without the levels that only fill gaps, and without the columns in which nothing else varies."""
    places, fitted = [], []
    for place, (column, answers) in enumerate(zip(block.columns, block.apply(table.cells), strict=True)):
        if isinstance(column, CategoricalColumn):
            counts = np.bincount(answers[answers >= 0], table.repeats[answers >= 0], len(column.levels))
            filler = int(block.fillers[place])
            if counts[filler] <= _EXCLUSIVE * counts.sum():
                counts[filler] = 0
            column = _with_levels(column, [level for level, count in zip(column.levels, counts, strict=True) if count])
            n_values = len(column.levels)
        else:
            n_values = len(np.unique(answers[~np.isnan(answers)]))
        if n_values > 1:
            places.append(place)
            fitted.append(column)
    columns = tuple(block.columns[place] for place in places)
    block = replace(block, columns=columns, fitted=tuple(fitted), fillers=block.fillers[places])
    return replace(block, n_strays=int(table.repeats @ block.strays(table.cells)))


def _with_levels(column: CategoricalColumn, levels: list[Any]) -> CategoricalColumn:
    """It may have been the filler alone that kept a scale from having an order."""
    kind = column.kind if len(levels) > 2 else "binary"
    if kind == "nominal" and len(levels) < len(column.levels):
        numbers = to_numbers(pd.Series(levels, dtype=object))
        is_scale = np.isfinite(numbers).all() and (np.diff(np.sort(numbers)) == 1).all()
        if order := [levels[at] for at in numbers.argsort()] if is_scale else known_order(levels):
            kind, levels = "ordinal", list(order)
    return replace(column, levels=tuple(levels), kind=kind)


def _is_certain(table: WorkingTable, block: Skipped) -> bool:
    """Whether nothing but the questionnaire could have made this block.

    Either a filler is no answer at all, as "No car" or a pay of 0. Or it is one, as "no", and then no row may break the
    pattern, and the gate must account for the blank rows: a class that says no throughout would have some among those
    who were asked too.
    """
    if not _is_plausible(table, block):
        return False
    is_filler, counts = _asked(table, block)
    n_closed, shares = table.repeats @ block.is_skipped(table.cells), is_filler @ counts / counts.sum()
    if shares.min() <= _EXCLUSIVE:
        return bool(block.n_strays <= TOLERATED * n_closed)
    excess = counts @ is_filler.all(axis=0) / counts.sum() - shares.prod()
    return block.n_strays == 0 and excess <= _MOST_BLANK and isinstance(block.sources[0], CategoricalColumn)


def _is_plausible(table: WorkingTable, block: Skipped) -> bool:
    """Whether the gate is more than one item of a class, and a direct effect could not serve as well."""
    gate, pairs = block.sources[0], zip(block.columns, block.fitted, strict=True)
    n_phrases = sum(old.kind == "nominal" and len(new.levels) < len(old.levels) for old, new in pairs)
    if len(block.columns) < 2:
        is_number = any(not isinstance(column, CategoricalColumn) for column in block.columns)
        if not (is_number if isinstance(gate, CategoricalColumn) else n_phrases):
            return False
    is_filler, counts = _asked(table, block)
    if (is_filler @ counts).min() > _EXCLUSIVE * counts.sum():
        n_exceptions = (is_filler & ~is_filler.all(axis=0)) @ counts  # if that column were taken for the gate
        if n_exceptions.min() < table.least_evidence * (1 + block.n_strays):
            return False
    is_shared_phrase = n_phrases > 1 and not is_filler.any()
    return is_shared_phrase or not table.marks_a_group(gate, block.closed, block.columns)


def _asked(table: WorkingTable, block: Skipped) -> tuple[Bools, Floats]:
    """For the rows behind an open gate: which cells (columns, n) hold the filler, and the rows' repeats."""
    gate = block.sources[0]
    is_asked = ~block.is_skipped(table.cells) & ~is_missing(gate, table.cells[gate.name])
    cells = np.array([table.cells[column.name][is_asked] for column in block.columns])
    return cells == block.fillers[:, None], table.repeats[is_asked]
