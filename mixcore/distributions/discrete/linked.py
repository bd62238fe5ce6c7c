"""Direct effects: columns of levels that depend on each other within a class, along the edges of a tree."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from mixcore.data.columns import CategoricalColumn
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.distributions.parameters import ParameterGroup
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property

Pair = tuple[Hashable, Hashable]
JOINT_PROBABILITY = "joint probability"


@dataclass(frozen=True)
class LinkedColumn(CategoricalColumn):
    """Several columns as one, with a level for each cell of their table. Its frequencies are those of independence.

    A row that lacks some of them has a code beyond those levels, which says what it has.
    """

    members: tuple[CategoricalColumn, ...] = ()
    edges: tuple[tuple[int, int], ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(member.levels) for member in self.members)

    def join(self, cells: Mapping[Hashable, Any]) -> Ints:
        codes = np.array([cells[member.name] for member in self.members])
        whole = np.ravel_multi_index(tuple(codes), self.shape, "clip")
        partial = len(self.levels) + np.ravel_multi_index(tuple(codes + 1), tuple(np.add(self.shape, 1)))
        return np.where((codes >= 0).all(axis=0), whole, np.where((codes >= 0).any(axis=0), partial, MISSING_CODE))

    def split(self, codes: Ints) -> dict[Hashable, Any]:
        """The members' codes, from complete ones."""
        return dict(zip((member.name for member in self.members), np.unravel_index(codes, self.shape), strict=True))

    def cells_within(self, codes: Ints) -> Floats:
        """For each of these partial codes, which cells it may stand for."""
        known = np.array(np.unravel_index(codes - len(self.levels), tuple(np.add(self.shape, 1))))[:, :, None] - 1
        return ((known < 0) | (known == self._grid[:, None])).all(axis=0).astype(float)

    @cached_property
    def _grid(self) -> Ints:
        return np.indices(self.shape).reshape(len(self.members), -1)

    @cached_property
    def member_indicators(self) -> list[Floats]:
        """For each member, shape (its levels, cells)."""
        return [np.eye(size)[:, codes] for size, codes in zip(self.shape, self._grid, strict=True)]

    @cached_property
    def factorisation(self) -> tuple[Floats, Floats]:
        """Indicators (margins, cells) and powers: p = Π p(a, b) / Π p(a)^(degree − 1), over the edges and nodes."""
        nodes, degrees = self.member_indicators, np.bincount(np.ravel(self.edges))
        terms = [((nodes[a][:, None] * nodes[b]).reshape(-1, len(self.levels)), 1) for a, b in self.edges]
        terms += [(node, 1 - degree) for node, degree in zip(nodes, degrees, strict=True) if degree > 1]
        return np.vstack([term for term, _ in terms]), np.concatenate([[power] * len(term) for term, power in terms])


@lru_cache(64)
def _linked(members: tuple[CategoricalColumn, ...], edges: tuple[tuple[int, int], ...]) -> LinkedColumn:
    name, levels = tuple(member.name for member in members), tuple(product(*(member.levels for member in members)))
    frequencies = reduce(np.multiply.outer, (np.array(member.frequencies) for member in members)).ravel()
    return LinkedColumn(name, "nominal", levels, tuple(frequencies.tolist()), Linked.name, members, edges)


def linked_columns(columns: Sequence[Any], pairs: Sequence[Pair]) -> tuple[Any, ...]:
    """With each set of columns that the pairs connect replaced by one. The pairs must form no cycle."""
    trees = {column.name: [column] for column in columns}
    for first, second in pairs:
        joined = trees[first] + trees[second]
        trees |= {column.name: joined for column in joined}
    found = []
    for column in columns:
        if (tree := trees[column.name])[0] is column:
            places = {member.name: place for place, member in enumerate(tree)}
            edges = tuple((places[first], places[second]) for first, second in pairs if first in places)
            found.append(_linked(tuple(tree), edges) if edges else column)
    return tuple(found)


class LinkedLayout(IndicatorLayout):
    """An indicator for each cell, and one for each partial pattern in the rows."""

    def __init__(self, schema: Schema, columns: Sequence[Any], rows: Rows) -> None:
        super().__init__(schema, columns, rows)
        self.runs = [slice(start, start + width) for start, width in zip(self.starts, self.widths, strict=True)]
        self.partials = [
            column.cells_within(codes[len(column.levels) :].astype(int)) if len(codes) > len(column.levels) else None
            for column, codes in zip(columns, self._values, strict=True)
        ]

    def _histogram(self, column: Any, rows: Rows) -> tuple[Floats, Floats]:
        codes = self.schema.cells(rows, [column])[0]
        partial = np.unique(codes[codes >= len(column.levels)])
        return np.append(np.arange(len(column.levels)), partial), np.append(column.frequencies, 0 * partial)

    def _positions(self, cells: Any) -> Ints:
        return np.where(cells < 0, -1, [*map(np.searchsorted, self._values, cells)])


@dataclass(frozen=True, eq=False)
class Linked(Categorical):
    """Each class has its own table for each edge of the tree, as in Chow and Liu's approximation."""

    name = "linked"
    words = "a free share for each level, with direct effects"
    kinds: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def layout(cls, schema: Schema, columns: Sequence[Any], rows: Rows) -> LinkedLayout:
        return LinkedLayout(schema, columns, rows)

    @classmethod
    def m_step(cls, layout: Any, statistics: Floats, previous: Self | None = None) -> Self:
        """A partial row is shared among the cells that it may stand for, as the last estimate has them."""
        starts, tables = previous.by_column() if previous else [None] * len(layout.columns), []
        for column, run, partial, table in zip(layout.columns, layout.runs, layout.partials, starts, strict=True):
            whole, rest = statistics[:, run][:, : len(column.levels)], statistics[:, run][:, len(column.levels) :]
            if partial is not None:
                table = tree_probabilities(column, whole) if table is None else table
                whole = whole + table * (rest / (table @ partial.T) @ partial)
            tables.append(tree_probabilities(column, whole))
        return cls(layout.columns, np.hstack(tables))

    def coefficients(self, layout: Any) -> Floats:
        if len(layout.owners) == self.probabilities.shape[1]:
            return np.log(self.probabilities)
        pairs = zip(self.by_column(), layout.partials, strict=True)
        return np.log(np.hstack([x if part is None else np.hstack([x, x @ part.T]) for x, part in pairs]))

    def expected_features(self, layout: Any) -> Floats:
        return np.exp(self.coefficients(layout)) * (layout.average > 0)

    @classmethod
    def count_parameters(cls, column: Any, n_classes: int) -> int:
        free = [size - 1 for size in column.shape]
        return n_classes * (sum(free) + sum(free[first] * free[second] for first, second in column.edges))

    @property
    def totals(self) -> Floats:
        """Shape (all the members' levels, all the cells). It is kept through the copies that EM makes."""
        if "_totals" not in self.__dict__:
            self.__dict__["_totals"] = (block_diag(*(np.vstack(column.member_indicators) for column in self.columns)),)
        return self.__dict__["_totals"][0]  # in a tuple, or `take` would cut it like a class's parameter

    def parameter_groups(self) -> list[ParameterGroup]:
        members, (cells,) = tuple(m for column in self.columns for m in column.members), super().parameter_groups()
        (margins,) = Categorical(members, self.probabilities @ self.totals.T).parameter_groups()
        return [margins, ParameterGroup(JOINT_PROBABILITY, cells.columns, cells.details, cells.values, 0, 1)]

    def slopes(self, layout: Any, features: Floats) -> Iterator[Floats]:
        """The members' own probabilities follow from the cells', which carry all of the slope."""
        yield from np.zeros((len(self.totals), len(self.probabilities), features.shape[1]))
        for table, run, partial in zip(self.by_column(), layout.runs, layout.partials, strict=True):
            within = np.vstack([np.eye(table.shape[1]), *([] if partial is None else [partial])])
            for cell in within.T:
                yield (cell / (table @ within.T)) @ features[run]

    def directions(self) -> Floats:
        """Those of the log-linear model with a term for each member and each edge."""
        by_class = []
        for tables in zip(*self.by_column(), strict=True):
            changes = []
            for column, table in zip(self.columns, tables, strict=True):
                nodes = [indicators[1:] for indicators in column.member_indicators]
                edges = [(nodes[a][:, None] * nodes[b]).reshape(-1, len(table)) for a, b in column.edges]
                terms = np.vstack([*nodes, *edges])
                changes.append(table * (terms - (terms @ table)[:, None]))
            cells = block_diag(*changes)
            by_class.append(np.hstack([cells @ self.totals.T, cells]))
        return block_diag(*by_class).reshape(-1, len(by_class), by_class[0].shape[1])


def tree_probabilities(column: LinkedColumn, counts: Floats) -> Floats:
    """The probabilities (K, cells) that keep the margins of these counts on every edge."""
    shares = counts / counts.sum(axis=1, keepdims=True)
    if len(column.edges) == 1:
        return shares
    indicators, powers = column.factorisation
    return np.exp((np.log(shares @ indicators.T) * powers) @ indicators)
