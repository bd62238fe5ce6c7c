"""Whether the classes only repeat one column of levels."""

from collections.abc import Hashable

import numpy as np

from mixcore.data.columns import is_missing
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.metrics.partitions import adjusted_rand
from mixcore.utils.arrays import Ints, sum_by

_MOST_LEVELS, _ROWS_PER_LEVEL = 30, 8
_EQUAL = 0.9  # in the adjusted Rand index, between the classes and what a column says of them


class LevelColumns:
    """The columns that have few values. A missing cell is a value of its own."""

    def __init__(self, schema: Schema, rows: Rows) -> None:
        most, cells = np.clip(rows.total / _ROWS_PER_LEVEL, 2, _MOST_LEVELS), schema.by_name(rows)
        self._weights, self._codes = rows.weights, dict[Hashable, Ints]()
        for column in schema.columns:
            values, codes = np.unique(cells[column.name], return_inverse=True)
            if (~is_missing(column, values)).sum() <= most:
                self._codes[column.name] = codes

    def equal_to(self, labels: Ints) -> tuple[Hashable, ...]:
        """The column that gives these classes best, if each of its values stands for its commonest class; or none."""
        size, found = int(labels.max()) + 1, {}
        for name, codes in self._codes.items() if size > 1 else ():
            counts = sum_by(codes * size + labels, self._weights, (codes.max() + 1) * size).reshape(-1, size)
            found[name] = round(adjusted_rand(counts.argmax(axis=1)[codes], labels, self._weights), 6)
        best = max(found, key=found.__getitem__, default=None)
        return (best,) if found and found[best] >= _EQUAL else ()
