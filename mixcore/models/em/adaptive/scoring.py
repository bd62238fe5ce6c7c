"""The BIC of each column on its own under each of its margins, given the rows' class probabilities."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mixcore.data.columns import numbers_of
from mixcore.data.known import Known, beyond
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.ordered import Ordered
from mixcore.distributions.independent import DiscreteFeatures
from mixcore.distributions.margins.margin import mass_codes, spread_cells
from mixcore.distributions.margins.transforms import Transform
from mixcore.models.em.adaptive.options import MarginOption, Menu
from mixcore.utils.arrays import Floats, Ints


class DiscreteScores:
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


class ClassMoments(NamedTuple):
    """The number of cells, the mean and the sum of squares of some columns in each class, all (K, columns)."""

    counts: Floats
    means: Floats
    squares: Floats  # around the class's mean
    pooled: Floats  # (columns,), the variance within classes

    @classmethod
    def of(cls, counts: Floats, sums: Floats, raw_squares: Floats, floors: Floats | float) -> "ClassMoments":
        means = sums / np.maximum(counts, 1e-9)
        squares = np.maximum(raw_squares - means * sums, floors * counts)
        pooled = squares.sum(axis=0) / np.maximum(counts.sum(axis=0), 1e-9)
        return cls(counts, means, squares, np.maximum(pooled, 1e-12))

    @property
    def variances(self) -> Floats:
        """With a prior worth one row, as in the fit."""
        return (self.squares + self.pooled) / (self.counts + 1)

    def shared_deviances(self) -> Floats:
        """Under one variance for all classes, less ln 2πe for each cell."""
        return self.counts.sum(axis=0) * np.log(self.pooled)

    def separate_deviances(self) -> Floats:
        variances = self.variances
        return (self.counts * (np.log(variances) - 1) + self.squares / variances).sum(axis=0)

    def take(self, index: Ints) -> "ClassMoments":
        return ClassMoments(*[values.take(index, axis=-1) for values in self])


class Scores(NamedTuple):
    """How every option fits one partition."""

    bic: Floats  # (options,)
    fixed: Floats  # the part of that BIC which no covariance model changes
    moments: ClassMoments  # of the joint options


class OptionScores:
    """All the columns' options in one line, scored on a sample of the rows.

    A joint option is scored as a Gaussian whatever the family. The scores only propose: a fit has the last word.
    With adjusters, its cells are what one regression for all the rows leaves of them.
    """

    def __init__(self, menus: Sequence[Menu], schema: Schema, rows: Rows) -> None:
        self.options = [option for menu in menus for option in menu.options]
        self.owners = np.repeat(np.arange(len(menus)), [len(menu.options) for menu in menus])
        self.is_joint = np.array([option.is_joint for option in self.options])
        self.places = self.is_joint.cumsum() - 1  # of a joint option, among the joint ones
        self.weights, self.log_n = rows.weights, float(np.log(max(rows.total, 3)))
        cells = [schema.cells(rows, [menu.column])[0] for menu in menus]
        self._last: tuple[Floats, int, Scores] | None = None  # a fit is often asked about twice running
        self._tabulate_joint(cells, schema.shift_terms(rows))
        self._tabulate_discrete(cells, schema.known, rows)

    def _tabulate_joint(self, cells: Sequence[Any], terms: Floats) -> None:
        """A table for each run of options that see the same cells, and the matrix that makes their histograms."""
        runs = groupby(np.flatnonzero(self.is_joint), lambda at: (self.owners[at], self.options[at].measurement))
        tables = [
            _Table([self.options[at] for at in run], cells[owner], self.weights, terms) for (owner, _), run in runs
        ]
        self._lines = [(table, line) for table in tables for line in range(len(table.deviances))]
        constants = [table.deviances[line] + self.log_n * table.n_parameters[line] for table, line in self._lines]
        self._constants = np.array(constants) + self.log_n * len(terms)
        self._floors = np.array([table.floor for table, _ in self._lines])
        ends = np.cumsum([0, *(table.powers.shape[1] for table in tables)]).tolist()
        self._tables = [(table.powers, slice(*span)) for table, span in zip(tables, pairwise(ends), strict=True)]
        places = np.array([table.positions + start for table, start in zip(tables, ends, strict=False)], int)
        rows = np.tile(np.arange(len(self.weights)), len(places))
        self._tally = sparse.csr_array((np.ones(len(rows)), (places.ravel(), rows)), (ends[-1], len(self.weights)))
        # Where each option's three sums stand when the tables' lines are stacked.
        starts = dict(zip(tables, accumulate((len(table.powers) for table in tables), initial=0), strict=False))
        sums = [np.add(starts[table], table.lines_of(line)) for table, line in self._lines]
        self._sums = np.array(sums, int).reshape(-1, 3).T

    def cells(self, options: Ints, power: int = 1) -> Floats:
        """The standardised cells (options, n) under these joint options, to the power 0, 1 or 2; 0 where missing."""
        found = np.empty((len(options), len(self.weights)))
        for index, place in enumerate(self.places[options].tolist()):
            table, line = self._lines[place]
            found[index] = table.powers[table.lines_of(line)[power]].take(table.positions)
        return found

    def _tabulate_discrete(self, cells: Sequence[Any], known: Known | None, rows: Rows) -> None:
        """For each distribution: its scores, the options that they count for, and each option's column in them."""
        self._per_unit = np.zeros(len(self.options))  # what turns the probabilities of a number's levels into densities
        entries: dict[str, dict[Any, tuple[Any, Any, list[int]]]] = {}
        for at, (option, owner) in enumerate(zip(self.options, self.owners.tolist(), strict=True)):
            if option.has_trait:  # what the trait adds is scored with the correlations
                column = option.margin.fitted[0]
                column = replace(column, distribution=(Ordered if len(column.levels) > 2 else Categorical).name)
            elif not option.is_joint:
                column = option.margin.fitted[0]
                self._per_unit[at] = -2 * np.sum(option.margin.forward(cells[owner]).log_jacobians * self.weights)
            elif option.measurement and option.measurement.masses:
                column = option.measurement.indicator
            else:
                continue
            by_column = entries.setdefault(column.distribution, {})
            if column.name not in by_column:
                by_column[column.name] = column, option.margin.forward(cells[owner]).cells[column.name], []
            by_column[column.name][2].append(at)
        self._discrete = []
        for by_column in entries.values():
            columns, codes, members = zip(*by_column.values(), strict=True)
            positions = np.repeat(np.arange(len(members)), [len(options) for options in members])
            self._discrete.append((DiscreteScores(columns, codes, known, rows), np.concatenate(members), positions))

    def score(self, responsibilities: Floats, n_charged: int) -> Scores:
        """With parameters counted as for `n_charged` classes."""
        if self._last and self._last[0] is responsibilities and self._last[1] == n_charged:
            return self._last[2]
        shares, fixed = responsibilities * self.weights, self._per_unit.copy()
        for scores, members, positions in self._discrete:
            fixed[members] += scores.bic(shares, n_charged, self.log_n)[positions]
        fixed[self.is_joint] += self._constants + self.log_n * n_charged
        histograms = self._tally @ shares.T
        sums = np.concatenate([np.empty((0, len(shares))), *[powers @ histograms[run] for powers, run in self._tables]])
        counts, firsts, seconds = sums.T.take(self._sums, axis=1).swapaxes(0, 1)
        moments, bic = ClassMoments.of(counts, firsts, seconds, self._floors), fixed.copy()
        separate = moments.separate_deviances() + self.log_n * n_charged
        bic[self.is_joint] += np.minimum(moments.shared_deviances() + self.log_n, separate)
        self._last = responsibilities, n_charged, Scores(bic, fixed, moments)
        return self._last[2]


class _Table:
    """One column's distinct values under some of its joint options.

    `powers` has a line of ones, a line of standardised values for each option, and a line of their squares for each.
    A missing cell is a value whose powers are all 0.
    """

    def __init__(self, options: Sequence[MarginOption], cells: Any, weights: Floats, terms: Floats) -> None:
        measurement, margin, at_masses = options[0].measurement, options[0].margin, 0.0
        if measurement is None:
            distinct, self.positions = np.unique(cells, return_inverse=True)
            fitted, self.n_parameters = margin.forward(distinct), [margin.n_parameters]
            values = fitted.cells[margin.column.name][None]
            variances = 0.0 if fitted.variances is None else fitted.variances
            log_jacobians = fitted.log_jacobians - np.log(margin.fitted[0].scale)
        else:
            numbers = numbers_of(measurement.column, cells)
            is_at_mass = mass_codes(numbers, measurement.masses) > 0
            numbers, at_masses = (
                np.where(is_at_mass, np.nan, numbers),
                -np.log(measurement.step or 1) * (weights @ is_at_mass),
            )
            distinct, self.positions = np.unique(numbers, return_inverse=True)
            scales: Any = [option.scale for option in options]
            by_curve = groupby((scale.transform for scale in scales), lambda transform: transform.curve)
            stacks = (Transform.stack(list(run)) for _, run in by_curve)
            parts = [spread_cells(stack, distinct, measurement.step, measurement.tails(stack)) for stack in stacks]
            values, variances, log_jacobians = np.concatenate(parts, axis=1)
            self.n_parameters = [scale.n_parameters for scale in scales]
        if len(terms):  # each row now has a value of its own
            values, variances, log_jacobians = (
                np.broadcast_to(x, values.shape)[:, self.positions] for x in (values, variances, log_jacobians)
            )
            values, self.positions = beyond(values, terms, weights[None]), np.arange(len(weights))
        is_observed = ~np.isnan(values[0])
        counts = np.bincount(self.positions, weights) * is_observed
        total = max(counts.sum(), 1e-9)
        if not is_observed.all():
            values, variances, log_jacobians = (np.where(is_observed, x, 0) for x in (values, variances, log_jacobians))
        values = (values - (values @ counts / total)[:, None]) * is_observed
        squares = values**2 + variances
        spreads = np.maximum(squares @ counts / total, 1e-200)[:, None]
        self.floor = margin.fitted[0].variance_floor
        self.powers = np.concatenate([is_observed[None], values / np.sqrt(spreads), squares / spreads])
        self.deviances = total * (np.log(spreads[:, 0]) + LOG_2PI + 1) - 2 * (log_jacobians @ counts + at_masses)

    def lines_of(self, option: int) -> tuple[int, int, int]:
        return 0, 1 + option, 1 + len(self.deviances) + option
