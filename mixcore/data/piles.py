"""Classes that are one value of a measurement, such as the rows that spent nothing."""

from collections.abc import Hashable

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.text import quoted

_LEAST_VALUES = 16  # with fewer, a column is one of levels, and a class may well have one of them
_PURE, _MOST_COMMON, _LEAST_ROWS = 0.9, 0.6, 5  # the value's share in the class and in all rows


class Piles:
    """The commonest value of each measurement.

    Direct effects can account for rows that share such values. A copula or an MDGMM has none, and would spend a class
    on those rows.
    """

    def __init__(self, schema: Schema, rows: Rows) -> None:
        self._weights, self._piles = rows.weights, list[tuple[Hashable, float, Floats]]()
        for column, cells in zip(schema.continuous, rows.continuous, strict=True):
            values, places = np.unique(cells, return_inverse=True)
            totals = np.where(np.isnan(values), 0, sum_by(places, rows.weights))
            if len(values) >= _LEAST_VALUES and _LEAST_ROWS <= totals.max() < _MOST_COMMON * rows.total:
                value = float(column.decode(values[[totals.argmax()]])[0])
                self._piles.append((column.name, value, rows.weights * (places == totals.argmax())))

    def classes_on(self, labels: Ints) -> dict[int, tuple[Hashable, float]]:
        """For each class that nearly all lies on one pile: the column and the value."""
        labels = labels.astype(np.intp)
        needed = np.maximum(_PURE * sum_by(labels, self._weights), _LEAST_ROWS)
        return {
            int(label): (name, value)
            for name, value, weights in self._piles[::-1]
            for label in np.flatnonzero(sum_by(labels, weights) >= needed)
        }

    def warnings(self, labels: Ints) -> list[str]:
        return [
            f"Nearly all rows of a class have {value:.10g} in column {quoted(name)}. The class may be that value, "
            "and no group of its own. Lower K."
            for name, value in dict.fromkeys(self.classes_on(labels).values())
        ]
