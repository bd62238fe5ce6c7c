"""The order of the copula's columns, and an index of the values that the discrete ones take."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.models.copula.margins import FAR, CountMargin, cuts_of
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.caching import cached_property


@dataclass(frozen=True, eq=False)
class CopulaColumns:
    """The copula holds the continuous columns, then the counts, then the ordinal and binary ones.

    Nominal columns have no order for a latent Gaussian to follow, so they stay outside it, as do those named in
    `outside`.
    """

    schema: Schema
    count_distributions: tuple[str, ...] = ()  # Poisson, if there are none
    outside: tuple[Hashable, ...] = ()

    @cached_property
    def ordered(self) -> Ints:
        """The ordinal and binary columns in the copula, as positions among the schema's categorical columns."""
        columns = self.schema.categorical
        has_order = np.array([column.kind != "nominal" or len(column.levels) == 2 for column in columns], bool)
        is_inside = np.array([column.name not in self.outside for column in columns], bool)
        return np.flatnonzero(has_order & is_inside)

    @cached_property
    def nominal(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.schema.categorical)), self.ordered)

    @property
    def n_continuous(self) -> int:
        return len(self.schema.continuous)

    def correlated_pairs(self, structure: str) -> tuple[Ints, ...]:
        """The lines and columns of the free entries of a correlation matrix, in the parameter table's order."""
        return _pairs(0 if structure == "independent" else len(self.names))

    def has_correlations(self, structure: str) -> bool:
        return structure != "independent" and len(self.names) > 1

    @cached_property
    def counts(self) -> list[CountMargin]:
        return [CountMargin(name) for name in self.count_distributions or ["poisson"] * len(self.schema.counts)]

    @cached_property
    def has_shapes(self) -> Bools:
        """Shape (counts, 2): whether each count margin has a dispersion parameter, and zero inflation."""
        return np.array([(own.has_dispersion, own.has_extra_zeros) for own in self.counts], bool).reshape(-1, 2)

    @cached_property
    def names(self) -> list[Hashable]:
        names = [column.name for column in self.schema.continuous] + [column.name for column in self.schema.counts]
        return names + [self.schema.categorical[index].name for index in self.ordered]

    @cached_property
    def is_level(self) -> Bools:
        """Shape (ordered columns, most levels): True for a real level, False for padding."""
        sizes = np.diff(self.schema.level_starts)[self.ordered]
        return np.arange(sizes.max(initial=2)) < sizes[:, None]

    @cached_property
    def ordered_levels(self) -> Ints:
        """The position, among all categorical levels, of each entry that `is_level` marks."""
        return (self.schema.level_starts[self.ordered, None] + np.arange(self.is_level.shape[1]))[self.is_level]

    def padded(self, by_level: Floats) -> Floats:
        """From (..., all levels) to (..., ordered columns, most levels)."""
        result = np.zeros((*by_level.shape[:-1], *self.is_level.shape))
        result[..., self.is_level] = by_level[..., self.ordered_levels]
        return result


@cache
def _pairs(n_columns: int) -> tuple[Ints, ...]:
    return np.triu_indices(n_columns, 1)


class Slots:
    """An index (a slot) for each distinct value of each discrete column, followed by one for a missing cell.

    `cells` is (n, discrete columns): first those of the copula, in its order, and then the nominal ones.
    """

    def __init__(self, layout: CopulaColumns, rows: Rows) -> None:
        self._layout, order = layout, np.append(layout.ordered, layout.nominal).astype(int)
        self.count_values = [np.unique(column[~np.isnan(column)]) for column in rows.counts]
        n_levels = np.diff(layout.schema.level_starts)
        self.starts = np.cumsum([0, *(len(values) + 1 for values in self.count_values), *(n_levels[order] + 1)])
        positions = [np.searchsorted(*pair) for pair in zip(self.count_values, rows.counts, strict=True)]
        for index in order:
            positions.append(np.where(rows.codes[index] == MISSING_CODE, n_levels[index], rows.codes[index]))
        self.cells = np.ascontiguousarray(np.reshape(positions, (-1, len(rows))).T + self.starts[:-1], np.int32)
        firsts = self.starts[len(self.count_values) : -1][np.argsort(order)]
        level_slots = [first + level for first, size in zip(firsts, n_levels, strict=True) for level in range(size)]
        self.of_levels = np.array(level_slots, int)
        self._count_edges = [np.unique(np.append(seen - 1, seen), return_inverse=True) for seen in self.count_values]

    def bounds(self, probabilities: Floats, counts: Floats) -> Floats:
        """Shape (..., slots, 2): the latent interval Φ⁻¹(F(x − 1)) to Φ⁻¹(F(x)). `counts` is (..., columns, 3)."""
        bounds = np.empty((*probabilities.shape[:-1], self.starts[-1], 2))
        bounds[..., 0], bounds[..., 1] = -FAR, FAR
        self.set_count_bounds(bounds, counts)
        self.set_level_bounds(bounds, self._layout.padded(probabilities))
        return bounds

    def set_count_bounds(self, bounds: Floats, counts: Floats) -> None:
        for index, (margin, (values, places)) in enumerate(zip(self._layout.counts, self._count_edges, strict=True)):
            lower, upper = np.split(margin.edges(counts[..., index, :], values).take(places, axis=-1), 2, axis=-1)
            column_bounds = bounds[..., self.starts[index] : self.starts[index + 1] - 1, :]
            column_bounds[..., 0], column_bounds[..., 1] = lower, np.maximum(upper, lower + 1e-12)

    def set_level_bounds(self, bounds: Floats, padded: Floats) -> None:
        is_level, slots = self._layout.is_level, self.of_levels[self._layout.ordered_levels]
        if len(slots):
            edges = np.full((*padded.shape[:-1], padded.shape[-1] + 1), FAR)
            edges[..., 0], edges[..., 1:-1] = -FAR, cuts_of(padded)
            bounds[..., slots, 0] = lower = edges[..., :-1][..., is_level]
            bounds[..., slots, 1] = np.maximum(edges[..., 1:][..., is_level], lower + 1e-12)

    def log_shares(self, probabilities: Floats) -> Floats:
        """Shape (..., slots): the log probability of each level, and 0 for every other slot."""
        logarithms = np.zeros((*probabilities.shape[:-1], self.starts[-1]))
        logarithms[..., self.of_levels] = np.log(probabilities)
        return logarithms
