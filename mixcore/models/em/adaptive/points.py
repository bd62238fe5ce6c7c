"""The rows as points on the scales that a structure gives the columns, for the moves that rest on distances."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from mixcore.data.columns import numbers_of
from mixcore.data.embedding import embed_evenly
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.margins.margin import mass_codes
from mixcore.metrics.gower import mean_width
from mixcore.models.em.adaptive.structure import Chooser, Structure
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.caching import cached_property

_NO_STRUCTURE = 0.25  # in silhouette, after Kaufman and Rousseeuw


class Points:
    """Columns with an order become standardised numbers. `levels` (indicators, n) stands for the others."""

    def __init__(self, chooser: Chooser, schema: Schema, rows: Rows) -> None:
        self._chooser, self._schema, self._rows = chooser, schema, rows
        self._best_cuts: dict[int, int] = {}
        menus = [menu for menu in chooser.menus if not menu.is_idle]
        unordered = {menu.column.name for menu in menus if not any(option.is_joint for option in menu.options)}
        is_used = [column.name in unordered for column in schema.counts]
        is_used += [column.name in unordered for column in schema.categorical for _ in column.levels]
        self.levels = schema.adjusted(
            embed_evenly(schema, rows)[len(schema.continuous) :][np.array(is_used, bool)], rows
        )
        self._names = [column.name for column in schema.counts] + [column.name for column in schema.categorical]
        widths = [1] * len(schema.counts) + [len(column.levels) for column in schema.categorical]
        self._owners = np.repeat(np.arange(len(widths)), widths)[np.array(is_used, bool)]

    def active_levels(self, structure: Structure) -> Floats:
        """Without those of idle columns: any one of these would look like a gap."""
        idle = {margin.column.name for margin in structure.idle.margins} if structure.idle else set()
        return self.levels[np.array([name not in idle for name in self._names], bool)[self._owners]]

    def under(self, structure: Structure) -> Floats:
        """Shape (n, numbers and levels)."""
        return np.ascontiguousarray(np.vstack([self.numbers(structure)[0], self.levels]).T)

    @cached_property
    def overall(self) -> Floats:
        """On the scales that suit a dozen compact classes, and without levels that go with no other column.

        Scales that suit one population would squeeze far groups together, and those between two limits tear the outer
        ones apart.
        """
        rough = partial(self._chooser.propose, is_rough=True, is_unbounded=True)
        numbers = self.numbers(structure := rough(np.ones((1, len(self._rows))))[0])[0]
        if len(numbers) and any(margin.n_parameters for margin in structure.margins):
            labels = kmeans(np.ascontiguousarray(numbers.T), self._rows.weights, 12, np.random.default_rng(0))
            numbers = self.numbers(rough(one_hot(labels), covariance="EEI")[0])[0]
        is_kept = _goes_with_others(self.levels, self._owners, numbers, self._rows.weights)
        levels = self.levels[is_kept] if is_kept.any() or len(numbers) else self.levels
        return np.ascontiguousarray(np.vstack([numbers, levels]).T)

    @cached_property
    def distances(self) -> Floats:
        """Euclidean, between all rows, on those scales. A matrix product is several times faster than `pdist`."""
        squares, distances = np.vecdot(self.overall, self.overall), (-2 * self.overall) @ self.overall.T
        distances += squares
        distances += squares[:, None]
        np.fill_diagonal(distances, 0)
        return np.sqrt(np.maximum(distances, 0, out=distances), out=distances)

    @cached_property
    def _branches(self) -> list[Ints]:
        """The rows that each of Ward's merges added, from the last merge back. It is cut too often for `fcluster`."""
        if (n_rows := len(self._rows)) < 2:
            return []
        tree = linkage(squareform(self.distances, checks=False).round(6), "ward")  # so that ties stay ties in any units
        order, sizes = leaves_list(tree), [1] * n_rows + tree[:, 3].astype(int).tolist()
        starts, found = {2 * n_rows - 2: 0}, []
        for node in range(2 * n_rows - 2, n_rows - 1, -1):
            left, right, height, _ = tree[node - n_rows].tolist()
            if height == 0:
                break
            starts[int(left)], starts[int(right)] = starts[node], starts[node] + sizes[int(left)]
            found.append(order[starts[int(right)] : starts[node] + sizes[node]])
        return found

    def ward(self, n_classes: int) -> Ints:
        """Each row's branch, with Ward's tree cut into at most so many."""
        labels = np.zeros(len(self._rows), np.intp)
        for label, rows in enumerate(self._branches[: n_classes - 1], 1):
            labels[rows] = label
        return labels

    def best_cut(self, limit: int) -> int:
        """The K up to `limit` at which Ward's tree has its best silhouette: a quick look for many groups."""
        if limit not in self._best_cuts:
            finest, weights = one_hot(self.ward(limit)), self._rows.weights
            sums, examples, widths = (finest * weights) @ self.distances, finest.argmax(axis=1), {}
            for size in np.unique(np.geomspace(1, limit, 30).round().astype(int)).tolist():
                labels = self.ward(size)
                widths[size] = (
                    mean_width(one_hot(labels[examples]) @ sums, labels, weights) if size > 1 else _NO_STRUCTURE
                )
            self._best_cuts[limit] = max(widths, key=lambda size: round(np.nan_to_num(widths[size]), 6))
        return self._best_cuts[limit]

    def numbers(
        self, structure: Structure, shows_masses: bool = True, within: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The ordered columns (columns, n), and each cell's variance within the interval that it stands for.

        A cell at a point mass counts as missing unless it `shows_masses`. Any adjusters' shifts are those
        `within` the classes of these probabilities, or else of one population.
        """
        options = self._chooser.joint_options(structure)
        numbers = self._chooser.scores.cells(options)
        variances = self._chooser.scores.cells(options, 2) - numbers**2
        if within is not None and self._schema.adjusters:
            seen = np.where(self._chooser.scores.cells(options, 0) > 0, numbers, np.nan)
            numbers = np.nan_to_num(self._schema.adjusted(seen, self._rows, within))
        for index, cells, masses in self._with_masses(options) if shows_masses else ():
            placed = _placing_masses(numbers[index], cells, masses, self._rows.weights)
            numbers[index] = self._schema.adjusted(placed[None], self._rows)[0]
        return numbers, variances

    def mass_indicators(self, structure: Structure) -> Floats:
        """For each column with point masses, whether a row is at one."""
        columns = self._with_masses(self._chooser.joint_options(structure))
        indicators = [mass_codes(cells, masses) > 0 for _, cells, masses in columns]
        return np.array(indicators, float).reshape(-1, len(self._rows))

    def _with_masses(self, options: Ints) -> Iterator[tuple[int, Floats, tuple[float, ...]]]:
        """For each option that has point masses: its place among these, its column's numbers, and the masses."""
        for index, option in enumerate(options):
            if (measurement := self._chooser.scores.options[option].measurement) and measurement.masses:
                cells = self._schema.cells(self._rows, [measurement.column])[0]
                yield index, numbers_of(measurement.column, cells), measurement.masses


def _goes_with_others(levels: Floats, owners: Ints, numbers: Floats, weights: Floats) -> Bools:
    """For each indicator: whether some level of its column correlates with another column, or with the distance of one
    from its centre, beyond what the largest of so many chance correlations reaches."""
    features, shares = np.vstack([levels, numbers, np.abs(numbers)]), weights / weights.sum()
    features -= (features @ shares)[:, None]
    features /= np.sqrt(features**2 @ shares + 1e-12)[:, None]
    squares = ((features[: len(levels)] * shares) @ features.T) ** 2
    squares[:, : len(levels)] *= owners[:, None] != owners
    n_tests = np.bincount(owners)[owners] * len(features)
    return np.isin(owners, owners[weights.sum() * squares.max(axis=1, initial=0) > 2 * np.log(n_tests) + 4])


def _placing_masses(scaled: Floats, numbers: Floats, masses: tuple[float, ...], weights: Floats) -> Floats:
    """A standardised column again, with each point mass put among the other values, or a deviation beyond them."""
    codes = mass_codes(numbers, masses)
    order = np.flatnonzero(codes == 0)[np.argsort(numbers[codes == 0], kind="stable")]
    if not len(order):
        return scaled
    rising, shares = np.sort(scaled[order]), (codes >= 0) * weights / ((codes >= 0) @ weights)
    low, high = np.interp(np.multiply([0.05, 0.95], len(order) - 1), np.arange(len(order)), rising)  # the quantiles
    placed = np.where(codes > 0, np.interp(numbers, numbers[order], rising, low - 1, high + 1), scaled)
    placed = (placed - placed @ shares) * (codes >= 0)
    return placed / np.sqrt(placed**2 @ shares + 1e-12)
