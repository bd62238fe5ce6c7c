"""Columns of levels that shift with known columns: a multinomial logit with a term for the class."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.linked import Linked, tree_probabilities
from mixcore.distributions.discrete.ordered import Ordered
from mixcore.distributions.discrete.shifted import Shifted, StrataLayout
from mixcore.utils.arrays import Floats, Ints

_LONGEST_STEP = 1.5  # in log odds


@dataclass(frozen=True, eq=False)
class ShiftedCategorical(Shifted, Categorical):
    """P(level l | class k, z) ∝ p_kl·exp(γ_l·z)."""

    @property
    def members(self) -> tuple[Any, ...]:
        """The columns whose levels have the lines of γ."""
        return self.columns

    @property
    def shifted_lines(self) -> list[tuple[Hashable, Hashable | None]]:
        return [(column.name, level) for column in self.members for level in column.levels]

    @classmethod
    def count_shifts(cls, column: Any) -> int:
        return len(column.levels) - 1

    def _to_cells(self, by_line: Floats) -> Floats:
        return by_line

    def _to_lines(self, by_cell: Any) -> Floats:
        return by_cell

    def _completed(self, layout: StrataLayout, counts: Floats, tables: Floats) -> Floats:
        """The histograms over the cells, from those over the features."""
        return counts

    def _sums(self, values: Floats) -> Floats:
        """For each cell of `values` (..., cells), the sum over its column."""
        widths = np.array([len(column.levels) for column in self.columns])
        return np.add.reduceat(values, widths.cumsum() - widths, axis=-1).repeat(widths, axis=-1)

    def _tilted(self, probabilities: Floats, predictors: Floats) -> Floats:
        tilted = probabilities * np.exp(self._to_cells(predictors).clip(-200, 200))
        return np.maximum(tilted / self._sums(tilted), 1e-200)

    def tables(self, terms: Floats) -> Floats:
        """The probabilities (K, strata, cells)."""
        return self._tilted(self.probabilities[:, None], self.predictors(terms))

    def at(self, labels: Ints, terms: Floats) -> Self:
        return self.replace(probabilities=self._tilted(self.probabilities[labels], self.predictors(terms)))

    def coefficients(self, layout: Any) -> Floats:
        return np.log(self.tables(layout.terms)).reshape(len(self.probabilities), -1)

    def improved(self, layout: StrataLayout, counts: Floats) -> Self:
        tables = self.tables(layout.terms)
        counts = self._completed(layout, counts, tables)
        sizes = self._sums(counts)
        gradients = self._to_lines((counts - sizes * tables).sum(axis=0))
        steps = layout.newton_steps(gradients, self._curvatures(sizes, tables), _LONGEST_STEP)
        for _ in range(3):
            moved = self.replace(
                probabilities=self._tilted(self.probabilities, steps[:, 0]), shifts=self.shifts + steps[:, 1:]
            )
            new = moved.tables(layout.terms)
            is_worse = self._sums((counts * np.log(new / tables)).sum(axis=(0, 1))) < -1e-9
            if not is_worse.any():
                break
            steps[self._to_lines(1.0 * is_worse) > 0] /= 4
        scaled = moved.probabilities * self._class_factors(layout, counts, sizes * new)
        return moved.replace(probabilities=np.maximum(scaled / self._sums(scaled), 1e-200))

    def _curvatures(self, sizes: Floats, tables: Floats) -> Floats:
        """Shape (strata, lines). Each level's step ignores the others', and so is cut by (L − 1) / L, which is exact
        where the L levels are equally common."""
        widths = np.array([len(column.levels) for column in self.members])
        variances = (self._to_lines(sizes * tables) * (1 - self._to_lines(tables)).clip(0)).sum(axis=0)
        return variances / (1 - 1 / widths).repeat(widths)

    def _class_factors(self, layout: StrataLayout, counts: Floats, expected: Floats) -> Floats:
        """What each class's probabilities are multiplied by: a step of iterative proportional fitting."""
        return counts.sum(axis=1) / expected.sum(axis=1)

    def slopes(self, layout: Any, features: Floats) -> Iterator[Floats]:
        by_stratum = features.T.reshape(features.shape[1], len(layout.shares), -1)
        tables = self.tables(layout.terms)[:, by_stratum.sum(axis=2).argmax(axis=1)]
        counts = self._completed(layout, by_stratum.sum(axis=1)[None], tables)
        return iter(((counts - self._sums(counts) * tables) / self.probabilities[:, None]).transpose(2, 0, 1))

    def shift_lines(self) -> Iterator[tuple[Hashable, Hashable | None, Floats]]:
        """In log odds against each column's first level."""
        firsts: dict[Hashable, Floats] = {}
        for name, level, slopes in super().shift_lines():
            if name in firsts:
                yield name, level, slopes - firsts[name]
            firsts.setdefault(name, slopes)


@dataclass(frozen=True, eq=False)
class ShiftedOrdered(ShiftedCategorical, Ordered):
    """P(level l | class k, z) ∝ b_l·exp((θ_k + γ·z)·l): the known columns lean up or down the scale, as classes do."""

    @property
    def shifted_lines(self) -> list[tuple[Hashable, Hashable | None]]:
        return [(column.name, None) for column in self.columns]

    @classmethod
    def count_shifts(cls, column: Any) -> int:
        return 1

    @property
    def _scores(self) -> Floats:
        """Shape (columns, cells): each level's place in its column."""
        return _scores(tuple(len(column.levels) for column in self.columns))

    def _to_cells(self, by_line: Floats) -> Floats:
        return by_line @ self._scores

    def _to_lines(self, by_cell: Any) -> Floats:
        return by_cell @ self._scores.T

    def _curvatures(self, sizes: Floats, tables: Floats) -> Floats:
        levels = self._scores.sum(axis=0)
        return self._to_lines((sizes * tables * (levels - self._sums(tables * levels))).sum(axis=0)).clip(0)

    def _class_factors(self, layout: StrataLayout, counts: Floats, expected: Floats) -> Floats:
        """A step of iterative proportional fitting in b, and then a Newton step in θ."""
        inner, factors = layout.inner, counts.sum(axis=(0, 1)) / expected.sum(axis=(0, 1))
        shares = expected * factors + 1e-300
        shares /= self._sums(shares)
        offsets, expected = inner.values - self._sums(shares * inner.values), self._sums(counts) * shares
        gradients, curvatures = (inner.by_column(x.sum(axis=1)) for x in (counts * offsets, expected * offsets**2))
        longest = 2 / (inner.widths - 1)
        return factors * np.exp(self._to_cells((gradients / (curvatures + 1e-12)).clip(-longest, longest)))

    def shift_lines(self) -> Iterator[tuple[Hashable, Hashable | None, Floats]]:
        """In the log odds of each level against the one below."""
        return Shifted.shift_lines(self)


@lru_cache(16)
def _scores(widths: tuple[int, ...]) -> Floats:
    return block_diag(*(np.arange(float(width)) for width in widths))


@dataclass(frozen=True, eq=False)
class ShiftedLinked(ShiftedCategorical, Linked):
    """Each member of a tree has its own slopes, which add up in a cell of the joint table."""

    @property
    def members(self) -> tuple[Any, ...]:
        return tuple(member for column in self.columns for member in column.members)

    @classmethod
    def count_shifts(cls, column: Any) -> int:
        return sum(column.shape) - len(column.shape)

    def _to_cells(self, by_line: Floats) -> Floats:
        return by_line @ self.totals

    def _to_lines(self, by_cell: Any) -> Floats:
        return by_cell @ self.totals.T

    def _by_column(self, values: Floats) -> list[Floats]:
        return np.split(values, np.cumsum([len(column.levels) for column in self.columns])[:-1], axis=-1)

    def _completed(self, layout: StrataLayout, counts: Floats, tables: Floats) -> Floats:
        found = []
        for table, run, partial in zip(self._by_column(tables), layout.inner.runs, layout.inner.partials, strict=True):
            whole, rest = np.split(counts[..., run], [table.shape[-1]], axis=-1)
            found.append(whole + (0 * table if partial is None else table * (rest / (table @ partial.T) @ partial)))
        return np.concatenate(found, axis=-1)

    def coefficients(self, layout: Any) -> Floats:
        pairs = zip(self._by_column(self.tables(layout.terms)), layout.inner.partials, strict=True)
        found = [x for table, part in pairs for x in ([table] if part is None else [table, table @ part.T])]
        return np.log(np.concatenate(found, axis=-1)).reshape(len(self.probabilities), -1)

    def _class_factors(self, layout: StrataLayout, counts: Floats, expected: Floats) -> Floats:
        """The ratio of two tables of the tree's form, so that the product has that form too."""
        sums = zip(
            self.columns, self._by_column(counts.sum(axis=1)), self._by_column(expected.sum(axis=1)), strict=True
        )
        return np.hstack([tree_probabilities(tree, seen) / tree_probabilities(tree, due) for tree, seen, due in sums])

    def slopes(self, layout: Any, features: Floats) -> Iterator[Floats]:
        yield from np.zeros((len(self.totals), len(self.probabilities), features.shape[1]))
        yield from super().slopes(layout, features)
