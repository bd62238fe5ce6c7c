"""Direct effects: columns of levels that depend on each other within a class, along the edges of a tree."""

# The methods of `Linked` take the layout that its own `layout` makes.
# mypy: disable-error-code="override"

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from mixcore.data.columns import CategoricalColumn
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.categorical import Categorical, split_levels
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

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(member.levels) for member in self.members)

    def join(self, cells: Mapping[Hashable, Any]) -> Ints:
        """The codes (n,) of the joint column, from those of its members by name."""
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
        cells = np.indices(self.shape).reshape(len(self.members), 1, -1)
        return ((known < 0) | (known == cells)).all(axis=0).astype(float)

    @cached_property
    def factorisation(self) -> tuple[Floats, Floats]:
        """Indicators (margins, cells) and powers: p = Π p(a, b) / Π p(a)^(degree − 1), over the edges and nodes."""
        nodes, degrees = _member_indicators(self.shape), np.bincount(np.ravel(self.edges))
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
        tree = trees[column.name]
        if tree[0] is column:
            places = {member.name: place for place, member in enumerate(tree)}
            edges = tuple((places[first], places[second]) for first, second in pairs if first in places)
            found.append(_linked(tuple(tree), edges) if edges else column)
    return tuple(found)


class LinkedLayout(IndicatorLayout):
    """An indicator for each cell of a joint table, and one for each pattern of partly missing members in the rows."""

    def __init__(self, schema: Schema, columns: Sequence[Any], rows: Rows) -> None:
        super().__init__(schema, columns, rows)
        self.runs = [slice(start, start + width) for start, width in zip(self.starts, self.widths, strict=True)]
        # For each column: which cells each of its patterns may stand for, of shape (patterns, cells).
        self.partials = [
            column.cells_within(codes[len(column.levels) :].astype(int))
            for column, codes in zip(columns, self._values, strict=True)
        ]
        self.is_complete = not any(map(len, self.partials))

    def _histogram(self, column: Any, rows: Rows) -> tuple[Floats, Floats]:
        codes = self.schema.cells(rows, [column])[0]
        partial = np.unique(codes[codes >= len(column.levels)])
        return np.append(np.arange(len(column.levels)), partial), np.append(column.frequencies, 0 * partial)

    def _positions(self, cells: Any) -> Ints:
        return np.where(cells < 0, -1, [*map(np.searchsorted, self._values, cells)])


@dataclass(frozen=True, eq=False)
class Linked(Categorical):
    """Columns whose dependence within a class follows a tree, as in Chow and Liu's approximation.

    P(x | class k) = Π_edges p_k(x_a, x_b) / Π_members p_k(x_a)^(degree − 1). `probabilities` holds the joint tables.
    """

    name = "linked"
    words = "a free share for each level, with direct effects"
    kinds: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def layout(cls, schema: Schema, columns: Sequence[Any], rows: Rows) -> LinkedLayout:
        return LinkedLayout(schema, columns, rows)

    @classmethod
    def m_step(cls, layout: LinkedLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """Fit each tree to its table, once `previous` has completed the rows that lack some members."""
        if not layout.is_complete:
            if previous is None:
                previous = cls(layout.columns, _fit_trees(layout.columns, statistics[:, layout.average > 0]))
            statistics = previous.completed(layout, statistics)
        return cls(layout.columns, _fit_trees(layout.columns, statistics))

    def completed(self, layout: LinkedLayout, statistics: Floats) -> Floats:
        if layout.is_complete:
            return statistics
        completed = []
        for table, run, partial in zip(self.tables, layout.runs, layout.partials, strict=True):
            own, n_cells = statistics[..., run], table.shape[-1]
            completed.append(own[..., :n_cells] + table * (own[..., n_cells:] / (table @ partial.T) @ partial))
        return np.concatenate(completed, axis=-1)

    def coefficients(self, layout: LinkedLayout) -> Floats:
        if layout.is_complete:
            return np.log(self.probabilities)
        probabilities = []
        for table, partial in zip(self.tables, layout.partials, strict=True):
            probabilities += [table, table @ partial.T]
        return np.log(np.concatenate(probabilities, axis=-1))

    def expected_features(self, layout: LinkedLayout) -> Floats:
        return np.exp(self.coefficients(layout)) * (layout.average > 0)

    @classmethod
    def count_parameters(cls, column: Any, n_classes: int) -> int:
        free = [size - 1 for size in column.shape]
        return n_classes * (sum(free) + sum(free[first] * free[second] for first, second in column.edges))

    @classmethod
    def predictors(cls, column: Any) -> dict[Hashable, Sequence[Hashable]]:
        """Each member has its own, which add up in a cell of the joint table."""
        return {member.name: member.levels for member in column.members}

    @property
    def _design(self) -> Floats:
        return _margin_matrix(tuple(column.shape for column in self.columns))

    def _fitting_ratios(self, layout: LinkedLayout, observed: Floats, expected: Floats) -> Floats:
        """The ratio of two tables of the tree's form, so that the product has that form too."""
        return _fit_trees(self.columns, observed.sum(axis=1)) / _fit_trees(self.columns, expected.sum(axis=1))

    def parameter_groups(self) -> list[ParameterGroup]:
        members = tuple(member for column in self.columns for member in column.members)
        margins = Categorical(members, self._to_predictors(self.probabilities)).parameter_groups()
        return [*margins, replace(super().parameter_groups()[0], name=JOINT_PROBABILITY)]

    def scores_at(self, layout: LinkedLayout, features: Floats, offsets: Floats) -> Iterator[Floats]:
        """The members' own probabilities follow from the cells', which carry all of the score."""
        yield from np.zeros((len(self._design), len(self.probabilities), features.shape[1]))
        yield from super().scores_at(layout, features, offsets)

    def directions(self) -> Floats:
        """Those of the log-linear model with a term for each member and each edge."""
        by_class = []
        for tables in zip(*self.tables, strict=True):
            changes = []
            for column, table in zip(self.columns, tables, strict=True):
                nodes = [indicators[1:] for indicators in _member_indicators(column.shape)]
                edges = [(nodes[a][:, None] * nodes[b]).reshape(-1, len(table)) for a, b in column.edges]
                terms = np.vstack([*nodes, *edges])
                changes.append(table * (terms - (terms @ table)[:, None]))
            cells = block_diag(*changes)
            by_class.append(np.hstack([self._to_predictors(cells), cells]))
        return block_diag(*by_class).reshape(-1, len(by_class), by_class[0].shape[1])


def _fit_trees(columns: Sequence[Any], counts: Floats) -> Floats:
    """The maximum-likelihood probabilities (K, cells), which keep the margins of the counts on every edge."""
    tables = []
    for column, own in zip(columns, split_levels(columns, counts), strict=True):
        shares = own / own.sum(axis=1, keepdims=True)
        if len(column.edges) > 1:
            indicators, powers = column.factorisation
            shares = np.exp((np.log(shares @ indicators.T) * powers) @ indicators)
        tables.append(shares)
    return np.concatenate(tables, axis=1)


def _member_indicators(shape: tuple[int, ...]) -> list[Floats]:
    """For each member of a joint table, which cells have each of its levels: shape (its levels, cells)."""
    return [np.eye(size)[:, codes.ravel()] for size, codes in zip(shape, np.indices(shape), strict=True)]


@lru_cache(16)
def _margin_matrix(shapes: tuple[tuple[int, ...], ...]) -> Floats:
    """The matrix (all members' levels, all cells) that sums some joint tables to their members' margins."""
    return block_diag(*(np.vstack(_member_indicators(shape)) for shape in shapes))
