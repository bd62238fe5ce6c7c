"""Columns with the adjusters' effect taken out, so that they show what parts the classes.

As in an analysis of covariance, each column is regressed on the adjusters within the classes, and each row is moved to
the adjusters' average. A difference between two classes is then one between rows that are alike in the adjusters.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from math import ceil
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mixcore.data.known import residuals_within, shifts_within
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.parsing.cells import to_numbers
from mixcore.utils.arrays import Floats, Ints, sum_by

if TYPE_CHECKING:
    from mixcore.distributions.margins.transforms import Transform

_LEVELS_AT_ONCE = 20


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The regression on the adjusters within classes, for one table's rows. Without adjusters it does nothing."""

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
        if not model.schema.adjusters:
            return cls()
        return replace(cls.of(model.schema, model.imputed(rows), memberships), transforms=model.unmerged.transforms)

    def numbers(self, column: pd.Series) -> Floats:
        """The column's adjusted values (n,), in the user's units."""
        values = to_numbers(column)
        if not self.names:
            return values
        transform = self.transforms.get(column.name)
        if transform is None:
            return residuals_within(values[None], self.terms, self.memberships)[0]
        residuals = residuals_within(transform.forward(values)[None], self.terms, self.memberships)
        return transform.backward(residuals[0])

    def level_sums(self, codes: Ints, n_levels: int, weights: Floats) -> Floats:
        """Weighted counts of a column's levels, with each level's indicator adjusted.

        Parameters
        ----------
        codes : ndarray of shape (n,)
            −1 where missing.
        n_levels : int
        weights : ndarray of shape (m, n)
            Such as the rows' weights in each class.

        Returns
        -------
        ndarray of shape (m, n_levels)
            No count is negative, and each of the m keeps its total.
        """
        sums = np.array([sum_by(codes, own, n_levels) for own in weights])
        if not (self.names and n_levels):
            return sums
        is_seen, sizes = codes >= 0, sums.sum(axis=1, keepdims=True)
        memberships, summed_terms = self.memberships * is_seen, (weights * is_seen) @ self.terms.T
        for levels in np.array_split(np.arange(n_levels), ceil(n_levels / _LEVELS_AT_ONCE)):
            indicators = (codes == levels[:, None]).astype(float)
            sums[:, levels] -= summed_terms @ shifts_within(indicators, self.terms, memberships).T
        sums = sums.clip(0)  # a linear regression can take a rare level's share below 0
        return sums * sizes / sums.sum(axis=1, keepdims=True).clip(1e-300)


UNADJUSTED = Adjustment()
