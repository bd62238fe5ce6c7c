"""The table while its ties are sought: each one that is found is applied before the next is looked for."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixcore.data.columns import CategoricalColumn, Column, is_missing
from mixcore.data.redundancy.types import Cells, Redundancy, is_within
from mixcore.data.rows import Rows
from mixcore.utils.arrays import Floats, sum_by

TOLERATED = 0.01  # the share of the rows that may break a tie, as typing errors do
TOLERATED_OF_EXPECTED = 0.03  # and their share of the rows that would break it by chance
_APART = 2.5  # in deviations, on ranks: nine rows in ten could be told by the other columns
_CHECKED_CELLS, _LEAST_ROWS, _MOST_ROWS = 400_000, 500, 4000


class WorkingTable:
    """`columns` may take part in a tie, but those in `kept` must still be fitted, and the `known` ones can only be
    its sources. `counts` are the rows' repeats."""

    def __init__(
        self,
        fitted: Sequence[Column],
        known: Sequence[Column],
        cells: Cells,
        rows: Rows,
        as_given: Collection[Hashable],
        kept: Collection[Hashable],
    ) -> None:
        self.columns: dict[Hashable, Column] = {col.name: col for col in (*fitted, *known) if col.name not in as_given}
        self.cells, self.known = dict(cells), {column.name for column in known}
        self.weights, self.repeats = rows.weights, rows.n_copies
        self.kept, self.ties = {*kept, *self.known}, list[Redundancy]()
        self.n_checked = int(np.clip(_CHECKED_CELLS / len(fitted), _LEAST_ROWS, _MOST_ROWS))
        self.counts = self.repeats[: self.n_checked]
        # In log-likelihood: what a tie must gain, so that no pair of columns shows one by chance.
        self.least_evidence = 10 + 2 * np.log(len(fitted))
        self._ranks: dict[Hashable, Floats] = {}

    def head(self, column: Column) -> Floats:
        """The column's cells in the rows that are checked, with NaN where missing."""
        cells = self.cells[column.name][: self.n_checked]
        return np.where(is_missing(column, cells), np.nan, cells)

    def ranks(self, columns: Collection[Column]) -> Floats:
        """Their mid-ranks (columns, checked rows), from −½ to ½, with NaN where missing."""
        for column in columns:
            if column.name not in self._ranks:
                cells = self.head(column)
                ordered = np.sort(cells[~np.isnan(cells)])
                sums = ordered.searchsorted(cells) + ordered.searchsorted(cells, "right")
                self._ranks[column.name] = np.where(np.isnan(cells), np.nan, sums / max(2 * len(ordered), 1) - 0.5)
        return np.array([self._ranks[column.name] for column in columns]).reshape(len(columns), len(self.counts))

    def standardised_others(self, *excluded: Column) -> Floats:
        """The other columns' ranks with variance 1, and 0 where missing."""
        names = {column.name for column in excluded}
        ranks = np.nan_to_num(self.ranks([column for name, column in self.columns.items() if name not in names]))
        ranks -= (ranks @ self.counts / self.counts.sum())[:, None]
        return ranks / np.sqrt(ranks**2 @ self.counts / self.counts.sum() + 1e-12)[:, None]

    def marks_a_group(self, column: Column, ranges: Floats, tied: Collection[Column]) -> bool:
        """Whether the rows in these ranges of cells stand apart in the columns that are not tied to this one."""
        others, found = self.standardised_others(column, *tied), self.head(column)
        counts, is_marked = self.counts * ~np.isnan(found), is_within(found, ranges)
        total, share = counts.sum(), counts @ is_marked / counts.sum()
        others -= (others @ counts / total)[:, None]
        covariances = others @ (counts * is_marked) / total
        scatter = (others * counts) @ others.T / total + 0.01 * np.eye(len(others))
        explained = covariances @ np.linalg.solve(scatter, covariances) / (share * (1 - share))
        adjusted = 1 - (1 - explained) * total / max(total - len(others), 1)
        return bool(adjusted >= _APART**2 * share * (1 - share) * (1 - adjusted))  # Mahalanobis' distance, from R²

    def add(self, tie: Redundancy) -> None:
        """Apply the tie. Its fitted columns of levels get their frequencies here."""
        found = tie.apply(self.cells)
        tie = replace(tie, fitted=tuple(map(self._with_frequencies, tie.fitted, found)))
        for column in tie.columns:
            del self.columns[column.name]
            self._ranks.pop(column.name, None)
        for column, cells in zip(tie.fitted, found, strict=True):
            self.columns[column.name], self.cells[column.name] = column, cells
        self.ties.append(tie)

    def _with_frequencies(self, column: Column, cells: Any) -> Column:
        if not isinstance(column, CategoricalColumn):
            return column
        counts = np.maximum(sum_by(cells, self.weights, len(column.levels)), 1e-3 * self.weights.min())
        return replace(column, frequencies=tuple((counts / counts.sum()).tolist()))
