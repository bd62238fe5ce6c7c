"""How well one column alone predicts the classes."""

from collections.abc import Hashable

import numpy as np
from scipy import sparse

from mixcore.data.columns import is_missing
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.em.starts import one_hot
from mixcore.utils.arrays import Ints

_MOST_LEVELS, _ROWS_PER_LEVEL = 30, 8


class ColumnCodes:
    """Each column as a few codes: its levels, or else bins of equal size. A missing cell has a code of its own."""

    def __init__(self, schema: Schema, rows: Rows) -> None:
        self._names, self._weights, cells = (
            [column.name for column in schema.columns],
            rows.weights,
            schema.by_name(rows),
        )
        most, codes, has_levels = int(np.clip(rows.total / _ROWS_PER_LEVEL, 2, _MOST_LEVELS)), [], []
        for column in schema.columns:
            is_seen, found = ~is_missing(column, cells[column.name]), np.zeros(len(rows), np.intp)
            places = np.unique(cells[column.name][is_seen], return_inverse=True)[1]
            counts = np.bincount(places, rows.weights[is_seen])
            has_levels.append(len(counts) <= most)
            bins = np.arange(len(counts)) if has_levels[-1] else (most * (counts.cumsum() - counts / 2) / counts.sum())
            found[is_seen] = 1 + bins.astype(np.intp)[places]
            codes.append(found)
        self._codes, self._has_levels, self._width = np.array(codes), np.array(has_levels), most + 1
        places = (self._codes + self._width * np.arange(len(codes))[:, None]).T.ravel()
        entries = np.ones(len(places)), places, np.arange(len(rows) + 1) * len(codes)
        self._tally = sparse.csc_array(entries, (self._width * len(codes), len(rows)))

    def most_telling(self, labels: Ints, of_levels: bool) -> tuple[Hashable, float]:
        """Among all columns or those with few values: the one whose codes, each given its commonest class, get most
        rows right; and the adjusted Rand index of that with the classes."""
        if not labels.any() or (of_levels and not self._has_levels.any()):
            return None, 0.0
        tables = (self._tally @ (one_hot(labels) * self._weights).T).reshape(len(self._names), self._width, -1)
        best = int((tables.max(axis=2).sum(axis=1).round(6) * (self._has_levels | (not of_levels))).argmax())
        return self._names[best], adjusted_rand(tables[best].argmax(axis=1)[self._codes[best]], labels, self._weights)
