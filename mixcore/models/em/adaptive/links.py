"""Direct effects: pairs of columns of levels that depend on each other within a class.

The pairs form trees, as in Chow and Liu's method, so that each tree's gain is the sum of its pairs'.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import entr, rel_entr

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.linked import Pair
from mixcore.models.em.adaptive.candidates import MarginCandidates, Selection
from mixcore.models.em.adaptive.scoring import Evidence
from mixcore.models.options import AUTO, IDLE
from mixcore.utils.arrays import Bools, Floats, Ints, sum_by, summing_matrix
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


def with_links(columns: Sequence[MarginCandidates], wishes: Mapping[Pair, bool]) -> list[MarginCandidates]:
    """The columns of a direct effect that the user wants keep only the margins that can have one."""
    pairs, found = [pair for pair, is_wanted in wishes.items() if is_wanted], []
    for own in columns:
        if any(own.column.name in pair for pair in pairs):
            if own.wish not in (None, AUTO) and (own.linkable is None or own.wish == IDLE):
                raise InputError(
                    f"Column {quoted(own.column.name)} has a direct effect, so it cannot have the margin "
                    f"{own.wish!r}. Remove one or the other."
                )
            options = [own.multinomial] if own.multinomial else [option for option in own.joint if option.has_masses]
            own = replace(own, options=tuple(options) or own.options, is_linked=True)
        found.append(own)
    if pairs:
        _check_trees(pairs, {own.column.name: len(own.linkable.fitted[-1].levels) for own in found if own.linkable})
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
                f"levels, and the limit is {_MOST_CELLS_ASKED:,}. Remove a direct effect, or merge some levels."
            )


class Tree(NamedTuple):
    """Columns that direct effects join, or one column on its own."""

    members: tuple[MarginCandidates, ...]
    n_cells: int  # the combinations of their levels
    bic: float  # if they discriminate; infinite if one may not
    pooled_bic: float  # if they do not, with the threshold for that; infinite if one must
    lowest_bic: float  # the lower of those; for one column, under the margin that it has without a direct effect
    edges: tuple[int, ...] = ()  # places in `LinkFinder.pairs`
    gain: float = 0.0  # of its edges, within the classes
    pooled_gain: float = 0.0  # and in one population

    def joined(self, other: "Tree", edge: int, gain: float, pooled_gain: float) -> "Tree":
        bic, pooled_bic = self.bic + other.bic - gain, self.pooled_bic + other.pooled_bic - pooled_gain
        return Tree(
            self.members + other.members,
            self.n_cells * other.n_cells,
            bic,
            pooled_bic,
            min(bic, pooled_bic),
            (*self.edges, *other.edges, edge),
            self.gain + other.gain + gain,
            self.pooled_gain + other.pooled_gain + pooled_gain,
        )


class _Levels(NamedTuple):
    """What a direct effect joins: a column of levels, or the indicator of a measurement's point masses."""

    name: Hashable
    size: int
    codes: Ints  # (n,), with −1 where missing


class LinkFinder:
    """Step 3 of `Chooser.propose`.

    Attributes
    ----------
    pairs : list of pairs of MarginCandidates
        Those that are scored: first the user's, and then those that are most associated in the whole table.
    """

    def __init__(self, columns: Sequence[MarginCandidates], schema: Schema, rows: Rows, direct_effects: Any) -> None:
        self._levels: dict[MarginCandidates, _Levels] = {}
        self._log_n, cells = float(np.log(max(rows.total, 3))), schema.by_name(rows)
        for own in columns:
            if margin := own.linkable:
                name, size = margin.fitted[-1].name, len(margin.fitted[-1].levels)
                self._levels[own] = _Levels(name, size, margin.forward(cells[own.column.name]).cells[name])

        by_name, wishes = {own.column.name: own for own in self._levels}, wished_links(direct_effects)
        named = {(by_name[a], by_name[b]): wish for (a, b), wish in wishes.items() if a in by_name and b in by_name}
        self.pairs = [pair for pair, is_wanted in named.items() if is_wanted]
        self._n_forced = len(self.pairs)
        if direct_effects is not False and any(own.wish is not None for own in columns):
            screened = self._screened(len(columns), rows.weights)
            self.pairs += [pair for pair in screened if pair not in named and pair[::-1] not in named]

        self._strata = None
        if schema.known and schema.adjusters:
            self._strata = np.unique(schema.known.strata(rows.known), return_inverse=True)[1]
        if self.pairs:
            self._tabulate()
            self._pooled_gains = self._gains(rows.weights[None], 1)

    def add_direct_effects(
        self,
        selections: Sequence[Selection],
        evidence: Evidence,
        dependence: Mapping[MarginCandidates, float],
        is_rough: bool,
    ) -> list[tuple[Selection, list[Tree]]]:
        """Add the local dependencies that lower BIC. Linked columns of levels become unrestricted multinomials.

        Parameters
        ----------
        selections : sequence of Selection
        evidence : Evidence
        dependence : mapping from column to float
            What it gains from its correlations under a joint margin, and so loses as a multinomial.
        is_rough : bool
            Whether to add only the user's direct effects.

        Returns
        -------
        list of (Selection, list of Tree)
            Each different selection that results, with its trees.
        """
        distinct = {tuple(selection.values()): selection for selection in selections}.values()
        if not self.pairs or (is_rough and not self._n_forced):
            return [(selection, []) for selection in distinct]
        gains, found = self._gains(evidence.shares, evidence.n_charged), {}
        paired = {own for pair in self.pairs for own in pair}
        for selection in distinct:
            leaves = {own: self._leaf(own, selection, evidence, dependence) for own in selection if own in paired}
            free = set() if is_rough else {own for own in paired if _can_link(own, selection)}
            trees = self._forest(leaves, free, gains)
            linked = selection | {own: own.multinomial for tree in trees for own in tree.members if own.multinomial}
            found[tuple(linked.values())] = linked, trees
        return list(found.values())

    def named(self, trees: Sequence[Tree]) -> tuple[Pair, ...]:
        """The direct effects in these trees, by the names of the fitted columns."""
        pairs = [self.pairs[edge] for edge in sorted(edge for tree in trees for edge in tree.edges)]
        return tuple((self._levels[first].name, self._levels[second].name) for first, second in pairs)

    def _leaf(
        self,
        own: MarginCandidates,
        selection: Selection,
        evidence: Evidence,
        dependence: Mapping[MarginCandidates, float],
    ) -> Tree:
        chosen = selection[own]
        linked, lowest_bic = own.multinomial or chosen, evidence.bic(chosen)
        if not evidence.discriminates(chosen):
            lowest_bic += evidence.threshold
        if chosen.is_joint and own.multinomial:
            lowest_bic -= dependence.get(own, 0)
        bic = np.inf if own.discriminates is False else evidence.within.bic(linked)
        pooled_bic = np.inf if own.discriminates else evidence.pooled.bic(linked) + evidence.threshold
        return Tree((own,), self._levels[own].size, bic, pooled_bic, lowest_bic)

    def _forest(self, trees: dict[MarginCandidates, Tree], free: set[MarginCandidates], gains: Floats) -> list[Tree]:
        """Kruskal's algorithm: the user's pairs, and then from the strongest down each that lowers BIC."""
        order = np.argsort(-np.maximum(gains, self._pooled_gains).round(6), kind="stable").tolist()
        for edge in (*range(self._n_forced), *(edge for edge in order if edge >= self._n_forced)):
            (first, second), is_forced = self.pairs[edge], edge < self._n_forced
            one, other = trees[first], trees[second]
            if one is other or not (is_forced or (first in free and second in free)):
                continue
            tree = one.joined(other, edge, gains.item(edge), self._pooled_gains.item(edge))
            is_affordable = tree.n_cells <= _MOST_CELLS_OF_TREE or len(tree.edges) == 1
            if is_forced or (is_affordable and tree.lowest_bic < one.lowest_bic + other.lowest_bic - 1e-6):
                trees |= dict.fromkeys(tree.members, tree)
        return [tree for own, tree in trees.items() if tree.edges and tree.members[0] is own]

    def _screened(self, n_columns: int, weights: Floats) -> list[tuple[MarginCandidates, MarginCandidates]]:
        """The pairs that gain most in one population, from the Burt table of all levels against all."""
        found = self._levels
        at_masses = [levels.codes > 0 for own, levels in found.items() if not own.multinomial]
        if _are_a_group(at_masses, n_columns, weights):
            found = {own: levels for own, levels in found.items() if own.multinomial}
        if len(found) < 2:
            return []
        narrowest = sorted(found, key=lambda own: found[own].size)
        too_many = set(narrowest[np.cumsum([found[own].size for own in narrowest]).searchsorted(_MOST_LEVELS + 1) :])
        kept = [own for own in found if own not in too_many]

        sizes = np.array([found[own].size for own in kept])
        indicators = np.vstack([found[own].codes == np.arange(found[own].size)[:, None] for own in kept]).astype(float)
        table, starts = (indicators * weights) @ indicators.T, sizes.cumsum() - sizes
        by_column = np.add.reduceat(table, starts)
        margins = np.add.reduceat(entr(by_column), starts, axis=1)
        cells = np.add.reduceat(np.add.reduceat(entr(table), starts), starts, axis=1)
        deviances = 2 * (margins + margins.T - cells - entr(np.add.reduceat(by_column, starts, axis=1)))
        gains = np.triu(deviances - self._log_n * np.outer(sizes - 1, sizes - 1), 1).round(6)
        first, second = np.nonzero((gains > 0) & (np.outer(sizes, sizes) <= _MOST_CELLS_OF_PAIR))
        best = np.argsort(-gains[first, second], kind="stable")[:_MOST_PAIRS]
        return [(kept[first[place]], kept[second[place]]) for place in best]

    def _tabulate(self) -> None:
        """The matrices that make each pair's two-way table from the rows' weights, and its totals from that."""
        places, totals, shapes = [], [], []
        n_cells = n_totals = 0
        for first, second in ((self._levels[a], self._levels[b]) for a, b in self.pairs):
            is_seen = (first.codes >= 0) & (second.codes >= 0)
            places.append(np.where(is_seen, n_cells + first.codes * second.size + second.codes, -1))
            lines, columns = np.indices((first.size, second.size)).reshape(2, -1)
            totals.append(n_totals + np.array([np.zeros_like(lines), 1 + lines, 1 + first.size + columns]))
            shapes.append((first.size, second.size))
            n_cells, n_totals = n_cells + first.size * second.size, n_totals + 1 + first.size + second.size
        self._totals_of_cells = np.hstack(totals)  # (3, cells): each cell's table, line and column among the totals
        self._tally = summing_matrix(np.array(places), n_cells)
        self._totals = summing_matrix(self._totals_of_cells, n_totals)
        self._pair_of_cells = np.repeat(np.arange(len(shapes)), np.prod(shapes, axis=1))
        self._freedoms = np.prod(np.subtract(shapes, 1), axis=1)

    def _gains(self, shares: Floats, n_charged: int) -> Floats:
        """For each pair: G² = 2·Σ o·ln(o/e) for independence within the classes, less BIC's charge for each class.

        Adjusters make columns go together too. With them, e is what independence within their strata would give, as
        in the test of Mantel and Haenszel.
        """
        n_classes, n_rows = shares.shape
        if self._strata is None:
            counts = self._tally @ shares.T
        else:
            groups = self._strata + (self._strata.max() + 1) * np.arange(n_classes)[:, None]
            by_group = sparse.csr_array((shares.ravel(), (np.tile(np.arange(n_rows), n_classes), groups.ravel())))
            counts = (self._tally @ by_group).toarray()
        wholes, lines, columns = (self._totals @ counts)[self._totals_of_cells]
        expected = (lines * columns / (wholes + 1e-100)).reshape(len(counts), n_classes, -1).sum(axis=2)
        observed = counts.reshape(len(counts), n_classes, -1).sum(axis=2)
        deviances = 2 * sum_by(self._pair_of_cells, rel_entr(observed, expected + 1e-100).sum(axis=1))
        return deviances - self._log_n * n_charged * self._freedoms


def _can_link(candidates: MarginCandidates, selection: Selection) -> bool:
    """Whether BIC may give it a direct effect: levels outside a trait, or a measurement with point masses."""
    option = selection[candidates]
    return not option.has_trait if candidates.multinomial else option.has_masses


def _are_a_group(at_masses: Sequence[Bools], n_columns: int, weights: Floats) -> bool:
    """Whether the same rows are at a point mass in nearly all the columns, as people who buy nothing are. They differ
    from the others in everything, and direct effects must not explain them away."""
    if len(at_masses) < max(3, 0.75 * n_columns):
        return False
    return bool(np.all(at_masses, axis=0) @ weights > 0.7 * np.median(np.array(at_masses) @ weights))
