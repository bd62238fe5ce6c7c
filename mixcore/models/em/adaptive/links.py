"""Which pairs of columns of levels get a direct effect, by BIC given the rows' class probabilities."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import entr, rel_entr

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.linked import Pair
from mixcore.models.em.adaptive.options import Menu
from mixcore.models.options import AUTO, IDLE
from mixcore.utils.arrays import Bools, Floats, Ints, sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

# An iteration's time grows with the cells of the table of all the columns that are linked together.
_MOST_CELLS_OF_PAIR, _MOST_CELLS_OF_TREE, _MOST_CELLS_ASKED = 400, 128, 2500
_MOST_PAIRS, _MOST_LEVELS = 60, 3000  # that are scored at each K; and in all the columns that are screened


def wished_links(direct_effects: Any) -> dict[Pair, bool]:
    """Each pair that the user named, and whether it is to have a direct effect."""
    if direct_effects is None or direct_effects is False:
        return {}
    is_listed = isinstance(direct_effects, Mapping | list | tuple)
    if not (
        is_listed
        and all(isinstance(pair, list | tuple) and len(set(pair)) == len(pair) == 2 for pair in direct_effects)
    ):
        raise InputError(
            f'direct_effects is {direct_effects!r}. Use pairs of columns, such as [("job", "degree")], a mapping '
            "from pairs to True or False, or False for none."
        )
    wishes = direct_effects if isinstance(direct_effects, Mapping) else {tuple(pair): True for pair in direct_effects}
    return {(first, second): bool(is_wanted) for (first, second), is_wanted in wishes.items()}


def check_link_names(wishes: Mapping[Pair, bool], schema: Schema) -> None:
    names = {column.name for column in (*schema.columns, *schema.given.columns)}
    if absent := [name for pair in wishes for name in pair if name not in names]:
        raise InputError(f"direct_effects names {listed(absent)}, which is not among the fitted columns.")


def with_links(menus: Sequence[Menu], wishes: Mapping[Pair, bool]) -> list[Menu]:
    """The columns of a direct effect that the user wants keep only the margins that can have one."""
    pairs, found = [pair for pair, is_wanted in wishes.items() if is_wanted], []
    for menu in menus:
        if any(menu.column.name in pair for pair in pairs):
            if menu.wish not in (None, AUTO) and (menu.linkable is None or menu.wish == IDLE):
                raise InputError(
                    f"Column {quoted(menu.column.name)} has a direct effect, so it cannot have the margin "
                    f"{menu.wish!r}. Remove one or the other."
                )
            shares = [option for option in menu.options if option.name == Categorical.name]
            options = shares or [option for option in menu.options if option.has_masses]
            menu = replace(menu, options=tuple(options) or menu.options, is_linked=True)
        found.append(menu)
    if pairs:
        _check_trees(
            pairs, {menu.column.name: len(margin.fitted[-1].levels) for menu in found if (margin := menu.linkable)}
        )
    return found


def _check_trees(pairs: Sequence[Pair], sizes: Mapping[Hashable, int]) -> None:
    trees = {name: {name} for name in sizes}
    for pair in pairs:
        if unfit := [name for name in pair if name not in sizes]:
            raise InputError(
                f"A direct effect needs two fitted columns of levels, and {quoted(unfit[0])} is not one. Numbers "
                "depend on each other through their covariances, and a column that others determine is left out."
            )
        if pair[1] in trees[pair[0]]:
            raise InputError(f"{listed(pair)} are already joined through other direct effects. Remove one of those.")
        joined = trees[pair[0]] | trees[pair[1]]
        trees |= dict.fromkeys(joined, joined)
        if (n_cells := prod(sizes[name] for name in joined)) > _MOST_CELLS_ASKED:
            raise InputError(
                f"With a direct effect of {listed(pair)}, the linked columns would have {n_cells:,} combinations of "
                f"levels, and the limit is {_MOST_CELLS_ASKED:,}. Remove a direct effect, or group some levels."
            )


class Tree(NamedTuple):
    """Columns that are linked, by their positions, and the BIC of all of them in each role."""

    members: tuple[int, ...]
    edges: tuple[int, ...]  # positions among the pairs
    active: float
    idle: float
    best: float  # in the better role; for one column, under any of its margins
    n_cells: int
    gain: float = 0.0  # of its edges, when it is active


class LinkScores:
    """Columns go by their positions among the menus. Only pairs that go together in the table are scored."""

    def __init__(self, menus: Sequence[Menu], schema: Schema, rows: Rows, direct_effects: Any) -> None:
        margins = {at: margin for at, menu in enumerate(menus) if (margin := menu.linkable)}
        columns, cells = {at: margin.fitted[-1] for at, margin in margins.items()}, schema.by_name(rows)
        self._sizes = {at: len(column.levels) for at, column in columns.items()}
        self._names: dict[int, Hashable] = {at: column.name for at, column in columns.items()}
        self._log_n, places = float(np.log(max(rows.total, 3))), {menus[at].column.name: at for at in margins}
        codes = {at: margins[at].forward(cells[menus[at].column.name]).cells[name] for at, name in self._names.items()}
        wishes = wished_links(direct_effects)
        is_free = direct_effects is not False and any(menu.wish is not None for menu in menus)
        named = {(places[a], places[b]): wanted for (a, b), wanted in wishes.items() if a in places and b in places}
        forced = [pair for pair, is_wanted in named.items() if is_wanted]
        at_masses = {at: codes[at] > 0 for at, margin in margins.items() if len(margin.fitted) > 1}
        is_group = _are_a_group([*at_masses.values()], len(menus), rows.weights)
        free = {at: found for at, found in codes.items() if not (is_group and at in at_masses)}
        screened = self._screened(free, rows.weights) if is_free and len(free) > 1 else []
        self.pairs = forced + [pair for pair in screened if pair not in named and pair[::-1] not in named]
        self.n_forced, self._strata = len(forced), None
        if schema.known and schema.adjusters:
            self._strata = np.unique(schema.known.strata(rows.known), return_inverse=True)[1]
        if self.pairs:
            self._tabulate(codes, len(rows))
            self.overall = self.gains(rows.weights[None], 1)

    def _screened(self, codes: Mapping[int, Any], weights: Floats) -> list[tuple[int, int]]:
        """The pairs that gain most in one population, from the table of all levels against all."""
        narrowest = sorted(codes, key=self._sizes.__getitem__)
        kept = np.sort(np.array(narrowest)[np.cumsum([self._sizes[at] for at in narrowest]) <= _MOST_LEVELS])
        sizes = np.array([self._sizes[at] for at in kept])
        levels = np.vstack([codes[at] == np.arange(self._sizes[at])[:, None] for at in kept]).astype(float)
        table, starts = (levels * weights) @ levels.T, sizes.cumsum() - sizes
        by_column = np.add.reduceat(table, starts)
        margins = np.add.reduceat(entr(by_column), starts, axis=1)
        cells = np.add.reduceat(np.add.reduceat(entr(table), starts), starts, axis=1)
        deviances = 2 * (margins + margins.T - cells - entr(np.add.reduceat(by_column, starts, axis=1)))
        gains = np.triu(deviances - self._log_n * np.outer(sizes - 1, sizes - 1), 1).round(6)
        first, second = np.nonzero((gains > 0) & (np.outer(sizes, sizes) <= _MOST_CELLS_OF_PAIR))
        best = np.argsort(-gains[first, second], kind="stable")[:_MOST_PAIRS]
        return list(zip(kept[first[best]].tolist(), kept[second[best]].tolist(), strict=True))

    def _tabulate(self, codes: Mapping[int, Any], n_rows: int) -> None:
        """The matrices that make each pair's table from the rows' weights, and its three margins from that."""
        places, margins, owners, signs, n_cells = [], [], list[int](), list[int](), 0
        for owner, (first, second) in enumerate(self.pairs):
            height, width = self._sizes[first], self._sizes[second]
            is_seen = (codes[first] >= 0) & (codes[second] >= 0)
            places.append(np.where(is_seen, n_cells + codes[first] * width + codes[second], -1))
            lines, columns = np.indices((height, width)).reshape(2, -1)
            margins.append(
                len(signs)
                + np.array([0 * lines, 1 + lines, 1 + height + columns, 1 + height + width + lines * width + columns])
            )
            signs += [-1, *[1] * (height + width), *[-1] * (height * width)]
            owners += [owner] * (len(signs) - len(owners))
            n_cells += height * width
        self._tally, self._margins = _summing(np.array(places), n_cells), _summing(np.hstack(margins), len(signs))
        self._owners, self._signs, self._sums_of_cells = np.array(owners), np.array(signs), np.hstack(margins)
        self._freedoms = np.array(
            [(self._sizes[first] - 1) * (self._sizes[second] - 1) for first, second in self.pairs]
        )

    def gains(self, shares: Floats, n_charged: int) -> Floats:
        """For each pair: G² for independence within the classes, less the price of a table in each."""
        prices = self._log_n * n_charged * self._freedoms
        if self._strata is not None:
            return self._stratified_deviances(shares, self._strata) - prices
        entropies = entr(self._margins @ (self._tally @ shares.T)).sum(axis=1)
        return 2 * np.bincount(self._owners, self._signs * entropies) - prices

    def _stratified_deviances(self, shares: Floats, strata: Ints) -> Floats:
        """Adjusters make columns go together too. So each class's table is compared with what independence within the
        adjusters' strata would give, as in the test of Mantel and Haenszel."""
        n_strata, (whole, line, column, cell) = strata.max() + 1, self._sums_of_cells
        places = (
            np.tile(np.arange(len(strata)), len(shares)),
            (strata + n_strata * np.arange(len(shares))[:, None]).ravel(),
        )
        spread = sparse.csr_array((shares.ravel(), places), (len(strata), n_strata * len(shares)))
        sums = (self._margins @ (self._tally @ spread).toarray()).reshape(len(self._signs), len(shares), n_strata)
        expected = (sums[line] * sums[column] / (sums[whole] + 1e-100)).sum(axis=2)
        return 2 * sum_by(self._owners[cell], rel_entr(sums[cell].sum(axis=2), expected + 1e-100).sum(axis=1))

    def forest(self, gains: Floats, active: Floats, idle: Floats, best: Floats, is_free: Bools) -> list[Tree]:
        """Kruskal's algorithm: the strongest pairs first, each if it lowers BIC. The arrays have each column's BIC."""
        trees = {at: Tree((at,), (), active[at], idle[at], best[at], size) for at, size in self._sizes.items()}
        strengths = np.maximum(gains, self.overall).round(6)
        strengths[: self.n_forced] = np.inf
        for edge in np.argsort(-strengths, kind="stable").tolist():
            first, second = self.pairs[edge]
            one, other = trees[first], trees[second]
            as_active, as_idle = one.active + other.active - gains[edge], one.idle + other.idle - self.overall[edge]
            edges, n_cells = (*one.edges, *other.edges, edge), one.n_cells * other.n_cells
            pays = min(as_active, as_idle) < one.best + other.best - 1e-6 and is_free[first] and is_free[second]
            if edge < self.n_forced or (
                pays and one is not other and (n_cells <= _MOST_CELLS_OF_TREE or not edges[1:])
            ):
                tree = Tree(
                    one.members + other.members,
                    edges,
                    as_active,
                    as_idle,
                    min(as_active, as_idle),
                    n_cells,
                    one.gain + other.gain + gains[edge],
                )
                trees |= dict.fromkeys(tree.members, tree)
        return [tree for at, tree in trees.items() if tree.edges and tree.members[0] == at]

    def by_role(self, trees: Sequence[Tree], is_idle: Bools) -> tuple[tuple[Pair, ...], tuple[Pair, ...], float]:
        """The pairs among the active columns, those among the idle ones, and the gain in BIC from all."""
        active, idle = ([tree for tree in trees if is_idle[tree.members[0]] == role] for role in (False, True))
        gain = sum(tree.gain for tree in active) + sum(self.overall[edge] for tree in idle for edge in tree.edges)
        return self._named(active), self._named(idle), gain

    def _named(self, trees: Sequence[Tree]) -> tuple[Pair, ...]:
        edges = [edge for tree in trees for edge in tree.edges]
        return tuple((self._names[self.pairs[edge][0]], self._names[self.pairs[edge][1]]) for edge in sorted(edges))


def _are_a_group(at_masses: Sequence[Bools], n_columns: int, weights: Floats) -> bool:
    """Whether the same rows are at a point mass in nearly all the columns, as people who buy nothing are. They differ
    from the others in everything, and direct effects must not explain them away."""
    if len(at_masses) < max(3, 0.75 * n_columns):
        return False
    return bool(np.all(at_masses, axis=0) @ weights > 0.7 * np.median(np.array(at_masses) @ weights))


def _summing(places: Any, n_sums: int) -> Any:
    """The sparse matrix that adds each entry to its sum in every line of `places`, unless that is −1."""
    lines, entries = np.nonzero(places >= 0)
    return sparse.csr_array((np.ones(len(entries)), (places[lines, entries], entries)), (n_sums, places.shape[1]))
