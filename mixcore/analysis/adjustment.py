"""Columns with the adjusters' effect taken out, so that they show what parts the classes.

As in an analysis of covariance, each column is regressed on the adjusters within the classes, and each row is moved to
the adjusters' average. A difference between two classes is then one between rows that are alike in the adjusters.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mixcore.data.completions import likeliest_completion
from mixcore.data.known import beyond, shifts_within
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.parsing.cells import to_numbers
from mixcore.utils.arrays import Floats, Ints, sum_by

if TYPE_CHECKING:
    from mixcore.distributions.margins.transforms import Transform

_LEVELS_AT_ONCE = 20


@dataclass(frozen=True, eq=False)
class Adjustment:
    """For the rows of one table. Without adjusters it changes nothing."""

    names: tuple[Hashable, ...] = ()  # of the adjusters
    terms: Floats = field(default_factory=lambda: np.empty(0))  # (terms, n)
    memberships: Floats = field(default_factory=lambda: np.empty(0))  # (K, n), the rows' weights in the classes
    transforms: Mapping[Hashable, "Transform"] = field(default_factory=dict)  # to the scale on which a column shifts

    @classmethod
    def of(cls, schema: Schema, rows: Rows, memberships: Floats) -> Self:
        return cls(tuple(terms.column.name for terms in schema.adjusters), schema.shift_terms(rows), memberships)

    @classmethod
    def under(cls, model: Any, rows: Rows, memberships: Floats) -> Self:
        """On a fitted model's own scales, and with its best guess at any missing adjuster."""
        from mixcore.distributions.margins.margin import MeasurementMargin  # late: the first page loads no SciPy

        if not model.schema.adjusters:
            return cls()
        found = cls.of(model.schema, likeliest_completion(model.schema, rows, lambda x: model.score(x)[0]), memberships)
        transforms = {
            margin.column.name: margin.transform
            for part in model.unmerged.parts
            for margin in part.margins
            if isinstance(margin, MeasurementMargin) and not margin.masses
        }
        return cls(found.names, found.terms, memberships, transforms)

    def numbers(self, column: pd.Series) -> Floats:
        """The column's adjusted values, in the user's units."""
        from mixcore.distributions.margins.transforms import Transform  # late, as in `under`

        if not self.names:
            return to_numbers(column)
        transform = self.transforms.get(column.name, Transform())
        return transform.backward(beyond(transform.forward(to_numbers(column))[None], self.terms, self.memberships)[0])

    def level_sums(self, codes: Ints, n_levels: int, weights: Floats) -> Floats:
        """For each line of `weights` (m, n), its adjusted sum at each level: shape (m, levels)."""
        sums = np.array([sum_by(codes, line, n_levels) for line in weights])
        if not (self.names and n_levels):
            return sums
        is_seen, sizes = codes >= 0, sums.sum(axis=1, keepdims=True)
        memberships, summed_terms = self.memberships * is_seen, (weights * is_seen) @ self.terms.T
        for levels in np.array_split(np.arange(n_levels), -(-n_levels // _LEVELS_AT_ONCE)):
            sums[:, levels] -= summed_terms @ shifts_within(1.0 * (codes == levels[:, None]), self.terms, memberships).T
        sums = sums.clip(0)  # a line can carry a rare level's share below 0
        return sums * sizes / sums.sum(axis=1, keepdims=True).clip(1e-300)


UNADJUSTED = Adjustment()
