"""The table during the search for redundant columns. Each redundancy is applied before the next is sought."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixcore.data.columns import CategoricalColumn, Column, is_missing
from mixcore.data.redundancy.types import Cells, Redundancy, is_within
from mixcore.data.rows import Rows
from mixcore.utils.arrays import Floats, sum_by

TOLERATED = 0.01  # the share of the rows that may break a relation, as typing errors do
TOLERATED_OF_EXPECTED = 0.03  # and their share of the rows that would break it by chance
_APART = 2.5  # in deviations, on ranks: nine rows in ten could be told by the other columns
# Relations are sought on this many distinct rows: the wider the table, the fewer, since all pairs are compared.
_CHECKED_CELLS, _LEAST_ROWS, _MOST_ROWS = 400_000, 500, 4000


class WorkingTable:
    """The columns and cells as the redundancies found so far leave them.

    Attributes
    ----------
    columns : dict of Column
        Those that may take part in a redundancy, by name.
    kept, known : set
        The names of those that must not be left out, and of the adjusters and covariates among them.
    repeats : ndarray of shape (n_rows,)
        How many rows of the table each distinct row stands for.
    counts : ndarray of shape (n_checked,)
        The same for the first `n_checked` rows, a random sample in which the relations are sought.
    least_evidence : float
        The log-likelihood that a relation must gain, 10 + ln p² for p columns, so that no pair shows one by chance.
    found : list of Redundancy
    """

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
        self.kept, self.found = {*kept, *self.known}, list[Redundancy]()
        self.n_checked = int(np.clip(_CHECKED_CELLS / len(fitted), _LEAST_ROWS, _MOST_ROWS))
        self.counts = self.repeats[: self.n_checked]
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

    def marks_a_group(self, column: Column, ranges: Floats, related: Collection[Column]) -> bool:
        """Whether the rows in these ranges of the column's cells stand apart in the columns not `related` to it.

        The mark is regressed on the ranks of those columns. If a share s of the rows is marked, the adjusted R² gives
        the squared Mahalanobis distance between marked and other rows, R² / (s (1 − s) (1 − R²)).
        """
        others, found = self.standardised_others(column, *related), self.head(column)
        counts, is_marked = self.counts * ~np.isnan(found), is_within(found, ranges)
        total, share = counts.sum(), counts @ is_marked / counts.sum()
        others -= (others @ counts / total)[:, None]
        covariances = others @ (counts * is_marked) / total
        scatter = (others * counts) @ others.T / total + 0.01 * np.eye(len(others))
        explained = covariances @ np.linalg.solve(scatter, covariances) / (share * (1 - share))
        adjusted = 1 - (1 - explained) * total / max(total - len(others), 1)
        return bool(adjusted >= _APART**2 * share * (1 - share) * (1 - adjusted))

    def add(self, redundancy: Redundancy) -> None:
        """Apply the redundancy. Its fitted columns of levels get their frequencies here."""
        found = redundancy.apply(self.cells)
        redundancy = replace(redundancy, fitted=tuple(map(self._with_frequencies, redundancy.fitted, found)))
        for column in redundancy.columns:
            del self.columns[column.name]
            self._ranks.pop(column.name, None)
        for column, cells in zip(redundancy.fitted, found, strict=True):
            self.columns[column.name], self.cells[column.name] = column, cells
        self.found.append(redundancy)

    def _with_frequencies(self, column: Column, cells: Any) -> Column:
        if not isinstance(column, CategoricalColumn):
            return column
        counts = np.maximum(sum_by(cells, self.weights, len(column.levels)), 1e-3 * self.weights.min())
        return replace(column, frequencies=tuple((counts / counts.sum()).tolist()))
