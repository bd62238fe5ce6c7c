"""The rows as points on the scales that a structure gives the columns, for the moves that rest on distances."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mixcore.data.columns import numbers_of
from mixcore.data.embedding import embed_evenly
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.margins.margin import mass_codes
from mixcore.models.em.adaptive.candidates import MarginOption
from mixcore.models.em.adaptive.chooser import Chooser
from mixcore.models.em.adaptive.structure import Structure
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.models.em.starts.ward import WardTree
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.caching import cached_property


class Points:
    """Columns that have a joint margin become standardised numbers, and the others indicators.

    Columns that may not discriminate are left out.

    Attributes
    ----------
    levels : ndarray of shape (indicators, n)
    """

    def __init__(self, chooser: Chooser, schema: Schema, rows: Rows) -> None:
        self._chooser, self._schema, self._rows = chooser, schema, rows
        columns, pooled = [own for own in chooser.columns if own.discriminates is not False], chooser.scores.pooled
        bics = dict(zip(chooser.scores.options, pooled.bics.round(6).tolist(), strict=True))
        self._best_joint = {own.column.name: min(own.joint, key=bics.__getitem__) for own in columns if own.joint}

        unordered = {own.column.name for own in columns if not own.joint}
        names = [column.name for column in schema.counts]
        names += [column.name for column in schema.categorical for _ in column.levels]
        is_used = np.array([name in unordered for name in names], bool)
        self.levels = schema.adjusted(embed_evenly(schema, rows)[len(schema.continuous) :][is_used], rows)
        self._level_columns = [name for name in names if name in unordered]

    def discriminating_levels(self, structure: Structure) -> Floats:
        """`levels` without those of non-discriminating columns: any one of these would look like a gap."""
        kept = {margin.column.name for margin in structure.discriminating.margins}
        return self.levels[np.array([name in kept for name in self._level_columns], bool)]

    def under(self, structure: Structure) -> Floats:
        """Shape (n, numbers and levels)."""
        return np.ascontiguousarray(np.vstack([self.numbers(structure)[0], self.levels]).T)

    @cached_property
    def overall(self) -> Floats:
        """Points (n, dimensions) on scales that suit a dozen compact classes, less levels that go with no column.

        Scales that suit one population would squeeze far groups together, and those between two limits tear the outer
        ones apart.
        """
        rough = partial(self._chooser.propose, is_rough=True, is_unbounded=True)
        structure = rough(np.ones((1, len(self._rows))))[0]
        numbers = self.numbers(structure)[0]
        if len(numbers) and structure.has_margin_parameters:
            labels = kmeans(np.ascontiguousarray(numbers.T), self._rows.weights, 12, np.random.default_rng(0))
            numbers = self.numbers(rough(one_hot(labels), covariance="EEI")[0])[0]
        numbering = {name: number for number, name in enumerate(self._level_columns)}
        owners = np.array([numbering[name] for name in self._level_columns], int)
        is_kept = _goes_with_others(self.levels, owners, numbers, self._rows.weights)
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
    def tree(self) -> WardTree:
        return WardTree(self.distances, self._rows.weights)

    def numbers(
        self, structure: Structure, shows_masses: bool = True, within: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The ordered columns (columns, n), and each cell's variance within the interval that it stands for.

        A cell at a point mass counts as missing unless it `shows_masses`. Any adjusters' shifts are those
        `within` the classes of these probabilities, or else of one population.
        """
        options = self._joint_options(structure)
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
        columns = self._with_masses(self._joint_options(structure))
        indicators = [mass_codes(cells, masses) > 0 for _, cells, masses in columns]
        return np.array(indicators, float).reshape(-1, len(self._rows))

    def _joint_options(self, structure: Structure) -> list[MarginOption]:
        """Each ordered column's margin in the structure; or if that is discrete, its best joint one."""
        chosen = {option.margin.column.name: option for option in structure.options if option.is_joint}
        return [chosen.get(name, best) for name, best in self._best_joint.items()]

    def _with_masses(self, options: list[MarginOption]) -> Iterator[tuple[int, Floats, tuple[float, ...]]]:
        """For each option that has point masses: its place among these, its column's numbers, and the masses."""
        for index, option in enumerate(options):
            if option.measurement and option.measurement.masses:
                column = option.measurement.column
                yield index, numbers_of(column, self._schema.cells(self._rows, [column])[0]), option.measurement.masses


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
