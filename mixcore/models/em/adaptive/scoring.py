"""The BIC of each column on its own under each of its margins, given the rows' class probabilities."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from mixcore.data.columns import numbers_of
from mixcore.data.known import Known, residuals_within
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.ordered import Ordered
from mixcore.distributions.independent import DiscreteFeatures
from mixcore.distributions.margins.margin import mass_codes, spread_cells
from mixcore.distributions.margins.transforms import Transform
from mixcore.models.em.adaptive.candidates import MarginCandidates, MarginOption, Selection
from mixcore.models.em.adaptive.covariances import ClassMoments, Residuals
from mixcore.utils.arrays import Floats, summing_matrix

_STICKINESS = 2.0  # a favoured margin is kept unless beaten by this in BIC: less is no evidence, and costs a fit
_TRAIT_HANDICAP = 1e-3  # a trait margin scores as the margin without a trait, which must win the tie


class Scores(NamedTuple):
    """How every candidate margin fits one set of classes. Each has a line in the arrays, the joint ones first."""

    lines: Mapping[MarginOption, int]
    bics: Floats
    fixed: Floats  # the part of each BIC that no covariance model changes
    moments: ClassMoments  # of the joint margins

    def bic(self, option: MarginOption) -> float:
        return self.bics.item(self.lines[option])

    def fixed_bic(self, options: Iterable[MarginOption]) -> float:
        return float(self.fixed[[self.lines[option] for option in options]].sum())


class MarginScores:
    """Scores all the columns' candidate margins at once, on a sample of the rows.

    A joint margin is scored as a Gaussian whatever the family, with equal or varying variances, whichever is better.
    With adjusters, its cells are the residuals of one regression for all the rows. The scores only propose: a fit has
    the last word.

    Attributes
    ----------
    options : list of MarginOption
        In the order of the lines of `Scores`.
    pooled : Scores
        In one population, as non-discriminating columns are.
    """

    def __init__(self, columns: Sequence[MarginCandidates], schema: Schema, rows: Rows) -> None:
        self.weights, self.log_n = rows.weights, float(np.log(max(rows.total, 3)))
        owners = {option: own for own in columns for option in own.joint}
        owners |= {option: own for own in columns for option in own.discrete}
        self.options = list(owners)
        self._lines = {option: line for line, option in enumerate(owners)}
        self.must_discriminate = np.array([own.discriminates is True for own in owners.values()])
        self.may_discriminate = np.array([own.discriminates is not False for own in owners.values()])
        self.has_trait = np.array([option.has_trait for option in owners])

        cells = {own: schema.cells(rows, [own.column])[0] for own in columns}
        self._tabulate_joint(cells, schema.shift_terms(rows))
        self._tabulate_discrete(cells, schema.known, rows)
        self.pooled = self._score(np.ones((1, len(rows))), 1)
        self._last: tuple[Floats, int, Scores] | None = None  # a fit is often asked about twice running

    def _tabulate_joint(self, cells: Mapping[MarginCandidates, Any], terms: Floats) -> None:
        """A table for each run of margins that see the same cells, and the matrix that makes all their histograms."""
        self._table_of: dict[MarginOption, _JointTable] = {}
        self._tables: list[tuple[_JointTable, slice]] = []  # each with its stretch of the histograms
        bins, sums, constants, floors = [], [], [], []
        n_bins = n_sums = 0
        for candidates, values in cells.items():
            for _, run in groupby(candidates.joint, lambda option: option.measurement):
                table = _JointTable(list(run), values, self.weights, terms)
                self._tables.append((table, slice(n_bins, n_bins + table.powers.shape[1])))
                bins.append(n_bins + table.bins)
                for (option, lines), deviance in zip(table.lines.items(), table.deviances.tolist(), strict=True):
                    self._table_of[option] = table
                    sums.append([n_sums + line for line in lines])
                    constants.append(deviance + self.log_n * (option.scale or option.margin).n_parameters)
                    floors.append(table.floor)
                n_sums, n_bins = n_sums + table.powers.shape[0], n_bins + table.powers.shape[1]
        self._tally = summing_matrix(np.array(bins, int).reshape(-1, len(self.weights)), n_bins)
        self._sums = np.array(sums, int).reshape(-1, 3).T  # where each margin's three sums stand among all the tables'
        self._constants, self._floors = np.array(constants) + self.log_n * len(terms), np.array(floors)

    def _tabulate_discrete(self, cells: Mapping[MarginCandidates, Any], known: Known | None, rows: Rows) -> None:
        """A table for each discrete distribution, of the columns that follow it under some margin."""
        self._log_widths = np.zeros(len(self.options))  # what turns the probabilities of numbers into densities
        entries: dict[str, dict[Hashable, _Entry]] = {}
        for candidates, values in cells.items():
            for option in candidates.options:
                if (column := _discrete_column(option)) is None:
                    continue
                by_column = entries.setdefault(column.distribution, {})
                if column.name not in by_column:
                    by_column[column.name] = _Entry(column, option.margin.forward(values).cells[column.name], [])
                by_column[column.name].lines.append(self._lines[option])
                if not (option.is_joint or option.has_trait):
                    log_jacobians = option.margin.forward(values).log_jacobians
                    self._log_widths[self._lines[option]] = -2 * np.sum(log_jacobians * self.weights)
        self._discrete = []
        for by_column in entries.values():
            columns, codes, lines = zip(*by_column.values(), strict=True)
            table = _DiscreteTable(columns, codes, known, rows)
            self._discrete.append((table, np.concatenate(lines), np.array([*map(len, lines)])))

    def cells(self, options: Iterable[MarginOption], power: int = 1) -> Floats:
        """The standardised cells (options, n) under these joint margins, to the power 0, 1 or 2; 0 where missing."""
        found = [self._table_of[option].cells(option, power) for option in options]
        return np.array(found).reshape(-1, len(self.weights))

    def residuals(self, selection: Selection, scores: Scores, shares: Floats) -> Residuals:
        """Of some columns under joint margins, within the classes (K, n) that gave these scores."""
        options = selection.values()
        moments = scores.moments.take([self._lines[option] for option in options])
        return Residuals([*selection], self.cells(options), self.cells(options, 0), moments, shares, self.log_n)

    def score(self, responsibilities: Floats, n_charged: int) -> Scores:
        """Fit every margin within these classes (K, n), and count its parameters as for `n_charged` classes."""
        if len(responsibilities) == 1:
            return self.pooled
        if not (self._last and self._last[0] is responsibilities and self._last[1] == n_charged):
            self._last = responsibilities, n_charged, self._score(responsibilities, n_charged)
        return self._last[2]

    def _score(self, responsibilities: Floats, n_charged: int) -> Scores:
        shares, fixed, joint = responsibilities * self.weights, self._log_widths.copy(), slice(len(self._constants))
        for discrete, lines, repeats in self._discrete:
            fixed[lines] += discrete.bic(shares, n_charged, self.log_n).repeat(repeats)
        fixed[joint] += self._constants + self.log_n * n_charged

        histograms = self._tally @ shares.T
        sums = np.concatenate([np.empty((0, len(shares))), *[t.powers @ histograms[bins] for t, bins in self._tables]])
        counts, firsts, seconds = sums.T.take(self._sums, axis=1).swapaxes(0, 1)
        moments, bics = ClassMoments.of(counts, firsts, seconds, self._floors), fixed.copy()
        separate = moments.separate_deviances() + self.log_n * n_charged
        bics[joint] += np.minimum(moments.shared_deviances() + self.log_n, separate)
        return Scores(self._lines, bics, fixed, moments)


class Evidence:
    """What one set of classes says of each candidate margin: its BIC, and whether its column then discriminates.

    Parameters
    ----------
    scores : MarginScores
    responsibilities : ndarray of shape (K, n)
    n_charged : int
        The number of classes whose parameters are counted.
    favoured : iterable of MarginOption
        These get a small bonus in `bic`.

    Attributes
    ----------
    within, pooled : Scores
        With parameters for each class, and in one population.
    threshold : float
        ½·(K − 1)·ln n, by which one population must beat the classes for a column to be non-discriminating. Small
        differences in many columns add up, and a column of noise among the discriminating ones costs little.
    """

    def __init__(
        self, scores: MarginScores, responsibilities: Floats, n_charged: int, favoured: Iterable[MarginOption]
    ) -> None:
        self.shares, self.n_charged = responsibilities * scores.weights, n_charged
        self.within, self.pooled = scores.score(responsibilities, n_charged), scores.pooled
        # A column discriminates unless one population beats the classes by this much in BIC.
        self.threshold = 0.5 * scores.log_n * (n_charged - 1) + 1e-6
        differs = self.pooled.bics >= self.within.bics - self.threshold
        self._discriminates = scores.must_discriminate | (scores.may_discriminate & differs)
        self._bics = np.where(self._discriminates, self.within.bics, self.pooled.bics)
        self._bics[scores.has_trait] += _TRAIT_HANDICAP
        self._bics[[self.within.lines[option] for option in favoured]] -= _STICKINESS
        self._rounded = dict(zip(scores.options, self._bics.round(6).tolist(), strict=True))

    def bic(self, option: MarginOption) -> float:
        """From `within` if its column discriminates, and else from `pooled`."""
        return self._bics.item(self.within.lines[option])

    def best(self, options: Iterable[MarginOption]) -> MarginOption:
        """The one with the lowest `bic`; of several that agree to six decimals, the first."""
        return min(options, key=self._rounded.__getitem__)

    def discriminates(self, option: MarginOption) -> bool:
        return self._discriminates.item(self.within.lines[option])

    def gain(self, option: MarginOption) -> float:
        """How much the classes lower its BIC."""
        return self.pooled.bic(option) - self.within.bic(option)


class _Entry(NamedTuple):
    """A discrete column, its cells, and the lines of the margins that it counts for."""

    column: Any
    codes: Any
    lines: list[int]


def _discrete_column(option: MarginOption) -> Any:
    """The discrete column that is scored for this margin, if it has one."""
    if option.has_trait:  # what the trait adds is scored with the correlations
        column: Any = option.margin.fitted[0]
        return replace(column, distribution=(Ordered if len(column.levels) > 2 else Categorical).name)
    if not option.is_joint:
        return option.margin.fitted[0]
    if option.measurement and option.measurement.masses:
        return option.measurement.indicator
    return None


class _DiscreteTable:
    """Scores columns that all follow one discrete distribution."""

    def __init__(self, columns: Sequence[Any], cells: Sequence[Any], known: Known | None, like: Rows) -> None:
        schema, weights = Schema(tuple(columns), known=known), like.weights
        rows = schema.stack(
            dict(zip((column.name for column in columns), cells, strict=True)), weights, known=like.known
        )
        features = DiscreteFeatures(schema, rows)
        self._distribution, self._layout = features.distributions[0], features.layouts[0]
        self._features, self._prior = features.of(rows, features.is_sparse), features.pseudo_counts(1.0)
        self._log_bases = np.sum(self._layout.log_bases(rows) * weights, axis=1)
        one, two = ([self._distribution.count_parameters(column, size) for column in columns] for size in (1, 2))
        shifts = np.array([*map(self._distribution.count_shifts, columns)]) * (known.n_shift_terms if known else 0)
        self._n_for_one, self._n_per_class = one + shifts, np.subtract(two, one)

    def bic(self, shares: Floats, n_classes: int, log_n: float) -> Floats:
        """For each column, after fitting it to the rows' weights (K, n) in the classes."""
        statistics = shares @ self._features.T
        coefficients = self._distribution.m_step(self._layout, statistics + self._prior).coefficients(self._layout)
        log_likelihoods = np.bincount(self._layout.owners, (statistics * coefficients).sum(axis=0)) + self._log_bases
        return -2 * log_likelihoods + log_n * (self._n_for_one + (n_classes - 1) * self._n_per_class)


class _JointTable:
    """One column's distinct values under some of its joint margins. Scoring them needs only each class's histogram.

    Attributes
    ----------
    bins : ndarray of shape (n,)
        Each row's place among the distinct values.
    powers : ndarray of shape (1 + 2·margins, distinct values)
        A line of ones, the standardised values under each margin, and their squares. A missing cell is a value whose
        powers are all 0.
    lines : dict from MarginOption to three ints
        Its lines in `powers`.
    deviances : ndarray of shape (margins,)
        −2·log-likelihood of one Gaussian, in the user's units.
    """

    def __init__(self, options: Sequence[MarginOption], cells: Any, weights: Floats, terms: Floats) -> None:
        measurement, margin, at_masses = options[0].measurement, options[0].margin, 0.0
        if measurement is None:
            distinct, self.bins = np.unique(cells, return_inverse=True)
            fitted = margin.forward(distinct)
            values = fitted.cells[margin.column.name][None]
            variances = 0.0 if fitted.variances is None else fitted.variances
            log_jacobians = fitted.log_jacobians - np.log(margin.fitted[0].scale)
        else:
            numbers = numbers_of(measurement.column, cells)
            is_at_mass = mass_codes(numbers, measurement.masses) > 0
            at_masses = -np.log(measurement.step or 1) * (weights @ is_at_mass)
            distinct, self.bins = np.unique(np.where(is_at_mass, np.nan, numbers), return_inverse=True)
            transforms = (option.scale.transform for option in options if option.scale)
            stacks = (Transform.stack(list(run)) for _, run in groupby(transforms, lambda transform: transform.curve))
            parts = [spread_cells(stack, distinct, measurement.step, measurement.tails(stack)) for stack in stacks]
            values, variances, log_jacobians = np.concatenate(parts, axis=1)
        if len(terms):  # each row now has a value of its own
            values, variances, log_jacobians = (
                np.broadcast_to(x, values.shape)[:, self.bins] for x in (values, variances, log_jacobians)
            )
            values, self.bins = residuals_within(values, terms, weights[None]), np.arange(len(weights))
        is_observed = ~np.isnan(values[0])
        counts = np.bincount(self.bins, weights) * is_observed
        total = max(counts.sum(), 1e-9)
        if not is_observed.all():
            values, variances, log_jacobians = (np.where(is_observed, x, 0) for x in (values, variances, log_jacobians))
        values = (values - (values @ counts / total)[:, None]) * is_observed
        squares = values**2 + variances
        spreads = np.maximum(squares @ counts / total, 1e-200)[:, None]
        self.floor = margin.fitted[0].variance_floor
        self.powers = np.concatenate([is_observed[None], values / np.sqrt(spreads), squares / spreads])
        self.lines = {option: (0, line, line + len(options)) for line, option in enumerate(options, 1)}
        self.deviances = total * (np.log(spreads[:, 0]) + LOG_2PI + 1) - 2 * (log_jacobians @ counts + at_masses)

    def cells(self, option: MarginOption, power: int) -> Floats:
        return self.powers[self.lines[option][power]].take(self.bins)
