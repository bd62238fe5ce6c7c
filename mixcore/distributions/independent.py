"""All the discrete columns of a class: each follows the distribution that the schema names, and they are independent.

Their features stand one above the other, so they share one matrix product whatever their distributions.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.discrete.base import DiscreteDistribution
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.distributions.parameters import ParameterGroup
from mixcore.distributions.registry import DISCRETE
from mixcore.distributions.shifted import Shifted
from mixcore.utils.arrays import Floats, Ints

# In a sparse product, a feature above zero takes as long as this many in a dense one, and so does the call itself.
_SPARSE_CELL_COST, _SPARSE_CALL_COST = 6, 150_000
SPARSE_RATIO = 25  # of all features to those above zero, past which sparse ones are kept in any case, to save memory


def columns_by_distribution(schema: Schema) -> Iterator[tuple[type[DiscreteDistribution], tuple[Any, ...]]]:
    """Each distribution that the schema uses, with its columns. With adjusters, `Shifted` wraps each."""
    for name, distribution in DISCRETE.items():
        if columns := tuple(column for column in schema.discrete if column.distribution == name):
            yield Shifted if schema.adjusters else distribution, columns


def _runs(widths: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]


class DiscreteFeatures:
    """The layouts of all discrete columns, for these rows and any part of them."""

    def __init__(self, schema: Schema, rows: Rows) -> None:
        groups = list(columns_by_distribution(schema))
        self.distributions = [distribution for distribution, _ in groups]
        self.layouts: list[Any] = [distribution.layout(schema, columns, rows) for distribution, columns in groups]
        widths = [len(layout.owners) for layout in self.layouts]
        n_sums = [width * len(kind.node_weights) for width, kind in zip(widths, self.distributions, strict=True)]
        self.feature_slices, self._statistic_slices = _runs(widths), _runs(n_sums)
        self.size, self.n_statistics = sum(widths), sum(n_sums)
        self.is_linear = self.size == self.n_statistics  # whether one product serves all the columns
        self.n_per_row = sum(layout.n_per_row for layout in self.layouts)
        is_faster = self.is_linear and len(rows) * (self.size - _SPARSE_CELL_COST * self.n_per_row) > _SPARSE_CALL_COST
        self.is_sparse = is_faster or self.size > SPARSE_RATIO * self.n_per_row

    def of(self, rows: Rows, is_sparse: bool = False) -> Any:
        """The features (size, n) of these rows."""
        parts = [layout.features(rows, is_sparse) for layout in self.layouts]
        if len(parts) == 1:
            return parts[0]
        return sparse.vstack(parts, format="csc") if is_sparse else np.vstack([np.empty((0, len(rows))), *parts])

    def log_base(self, rows: Rows) -> Floats | float:
        """The part (n,) of each row's log density that no parameter changes."""
        return sum(layout.log_bases(rows).sum(axis=0) for layout in self.layouts)

    def average(self) -> Floats:
        """The features (size,) of an average row."""
        return np.concatenate([[], *(layout.average for layout in self.layouts)])

    def pseudo_counts(self, prior_rows: float) -> Floats:
        """The statistics (n_statistics,) of a conjugate prior that is worth so many average rows."""
        pairs = zip(self.distributions, self.layouts, strict=True)
        counts = [np.outer(kind.node_weights, layout.pseudo_counts(prior_rows)).ravel() for kind, layout in pairs]
        return np.concatenate([[], *counts])

    def m_step(self, statistics: Floats, previous: "Independent | None" = None) -> "Independent":
        """Each distribution's M-step on its own part of `statistics` (K, n_statistics), which include the prior."""
        if previous and not self.layouts:
            return previous
        starts: Any = previous.parts if previous else [None] * len(self.layouts)
        steps = zip(self.distributions, self.layouts, self._statistic_slices, starts, strict=True)
        parts = [kind.m_step(layout, statistics[:, run], start) for kind, layout, run, start in steps]
        return Independent(tuple(parts))


@dataclass(frozen=True, eq=False)
class Independent(Classwise):
    """The product of the discrete columns' distributions, for K classes."""

    parts: tuple[DiscreteDistribution, ...]  # in the registry's order

    @classmethod
    def overall(cls, schema: Schema, n_classes: int = 1) -> Self:
        """Classes that all look like the table as a whole."""
        one = cls(tuple(distribution.overall(columns) for distribution, columns in columns_by_distribution(schema)))
        return one.take(np.zeros(n_classes, int))

    @classmethod
    def of(cls, schema: Schema, probabilities: Floats, rates: Floats) -> Self:
        """Categorical and Poisson columns, from (K, all their levels) and (K, count columns)."""
        parts = Categorical(schema.categorical, probabilities), Poisson(schema.counts, rates)
        return cls(tuple(part for part in parts if part.columns))

    def _combine(self, function: Callable[..., Any], *others: Self) -> Self:
        matched = zip(self.parts, *(other.parts for other in others), strict=True)
        return type(self)(tuple([part._combine(function, *others) for part, *others in matched]))

    @property
    def n_parameters(self) -> int:
        return sum(part.n_parameters for part in self.parts)

    def coefficients(self, features: DiscreteFeatures) -> list[Floats]:
        """Each part's coefficients. The last answer is kept, since an E-step and its prior both need it."""
        kept = self.__dict__.get("_coefficients")
        if kept is None or kept[0] is not features:
            found = [part.coefficients(layout) for part, layout in zip(self.parts, features.layouts, strict=True)]
            kept = self.__dict__["_coefficients"] = features, found
        return kept[1]

    def evaluate(self, layouts: DiscreteFeatures, features: Any) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The log densities (K, n) less `log_base`, and the function from responsibilities to statistics."""
        coefficients = self.coefficients(layouts)
        if layouts.is_linear:
            return self.parts[0].evaluate(np.concatenate(coefficients, axis=1), features)
        steps = zip(self.parts, coefficients, layouts.feature_slices, strict=True)
        densities, summers = zip(*(part.evaluate(slopes, features[run]) for part, slopes, run in steps), strict=True)
        return sum(densities[1:], densities[0]), lambda shares: np.hstack([summer(shares) for summer in summers])

    def log_densities(self, schema: Schema, rows: Rows) -> Floats:
        """ln p_k(x), of shape (K, n), or (1, n) if there is no discrete column."""
        features = DiscreteFeatures(schema, rows)
        if not self.parts:
            return np.zeros((1, len(rows)))
        return self.evaluate(features, features.of(rows, is_sparse=True))[0] + features.log_base(rows)

    def divergences(self, features: DiscreteFeatures) -> Floats | float:
        """KL(a‖b) for each two classes, shape (K, K)."""
        if not self.parts:
            return 0.0
        expected = [part.expected_features(layout) for part, layout in zip(self.parts, features.layouts, strict=True)]
        cross = np.hstack(expected) @ np.hstack(self.coefficients(features)).T
        return cross.diagonal()[:, None] - cross

    def parameter_groups(self) -> list[ParameterGroup]:
        return [group for part in self.parts for group in part.parameter_groups()]

    def sample(self, schema: Schema, labels: Ints, rng: np.random.Generator, known: Any = None) -> tuple[Ints, Floats]:
        """Draw codes (categorical columns, n) and counts (count columns, n), given any `known` cells."""
        cells: dict[Any, Any] = {}
        for part in self.parts:
            if schema.known and isinstance(part, Shifted):
                drawn = part.sample(labels, rng, schema.known.shift_terms(known))
            else:
                drawn = part.sample(labels, rng)
            cells.update(zip((column.name for column in part.columns), drawn, strict=True))
        blanks = {column.name: np.zeros(len(labels)) for column in schema.continuous}
        rows = schema.stack(cells | blanks, np.ones(len(labels)))
        return rows.codes, rows.counts
