"""Each option's BIC for its column alone, given the rows' class probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.distributions.discrete.ordered import Ordered
from mixcore.distributions.independent import DiscreteFeatures
from mixcore.distributions.margins.margin import mass_codes, numbers_of
from mixcore.distributions.margins.transforms import Transform
from mixcore.models.em.adaptive.options import Menu, Option
from mixcore.utils.arrays import Floats, Ints


class DiscreteScores:
    """For columns that all follow one distribution."""

    def __init__(self, columns: Sequence[Any], cells: Sequence[Any], weights: Floats) -> None:
        schema = Schema(tuple(columns))
        rows = schema.stack({column.name: own for column, own in zip(columns, cells, strict=True)}, weights)
        features = DiscreteFeatures(schema, rows)
        self._distribution, self._layout = features.distributions[0], features.layouts[0]
        self._features, self._prior = features.of(rows, features.is_sparse), features.pseudo_counts(1.0)
        alone = [self._distribution.layout(schema, [column], rows).log_base(rows) for column in columns]
        self._bases = np.array([np.sum(weights * own) for own in alone])

    def deviances(self, shares: Floats) -> Floats:
        statistics = shares @ self._features.T
        coefficients = self._distribution.m_step(self._layout, statistics + self._prior).coefficients(self._layout)
        return -2 * (np.bincount(self._layout.owners, (statistics * coefficients).sum(axis=0)) + self._bases)

    def n_parameters(self, n_classes: int) -> Ints:
        return np.array([self._distribution.count_parameters(column, n_classes) for column in self._layout.columns])


@dataclass(frozen=True, eq=False)
class ClassMoments:
    """Of some columns in each class, all of shape (K, columns)."""

    counts: Floats
    means: Floats
    squares: Floats  # around the class's mean

    @classmethod
    def of(cls, counts: Floats, sums: Floats, raw_squares: Floats, floors: Floats | float) -> "ClassMoments":
        means = sums / np.maximum(counts, 1e-9)
        return cls(counts, means, np.maximum(raw_squares - means * sums, floors * counts))

    @property
    def pooled(self) -> Floats:
        return np.maximum(self.squares.sum(axis=0) / np.maximum(self.counts.sum(axis=0), 1e-9), 1e-12)

    @property
    def variances(self) -> Floats:
        """With a prior worth one row, as in the fit."""
        return (self.squares + self.pooled) / (self.counts + 1)

    def shared_deviances(self) -> Floats:
        """Under one variance for all classes, less ln 2πe for each cell."""
        return self.counts.sum(axis=0) * np.log(self.pooled)

    def own_deviances(self) -> Floats:
        variances = self.variances
        return (self.counts * (np.log(variances) - 1) + self.squares / variances).sum(axis=0)

    def take(self, index: Ints) -> "ClassMoments":
        return ClassMoments(self.counts[:, index], self.means[:, index], self.squares[:, index])


class OptionScores:
    """All the columns' options in one line, scored on a sample of the rows.

    A joint option is scored as a Gaussian whatever the family. The scores only propose: a fit has the last word.
    """

    def __init__(self, menus: Sequence[Menu], schema: Schema, rows: Rows) -> None:
        self.options = [option for menu in menus for option in menu.options]
        self.owners = np.repeat(np.arange(len(menus)), [len(menu.options) for menu in menus])
        self.is_joint = np.array([option.is_joint for option in self.options])
        self.places = self.is_joint.cumsum() - 1  # of a joint option, in the arrays below
        self.weights, self.price = rows.weights, float(np.log(max(rows.total, 3)))
        cells = [schema.cells(rows, [menu.column])[0] for menu in menus]
        self._tabulate_joint(cells)
        self._tabulate_discrete(cells)

    def _tabulate_joint(self, cells: Sequence[Any]) -> None:
        """A table for each run of options that see the same cells, and the matrix that makes their histograms."""
        runs = groupby(np.flatnonzero(self.is_joint), lambda at: (self.owners[at], self.options[at].measurement))
        self._tables = [
            _Table([self.options[at] for at in own], cells[owner], self.weights) for (owner, _), own in runs
        ]
        self._lines = [(table, line) for table in self._tables for line in range(len(table.deviances))]
        self._constants = np.array(
            [table.deviances[line] + self.price * table.n_parameters[line] for table, line in self._lines]
        )
        self._floors = np.array([table.floor for table, _ in self._lines])
        self._ends = np.cumsum([0, *(table.powers.shape[2] for table in self._tables)])
        places = np.array([own.positions + start for own, start in zip(self._tables, self._ends, strict=False)], int)
        rows = np.tile(np.arange(len(self.weights)), len(places))
        self._tally = sparse.csr_array(
            (np.ones(len(rows)), (places.ravel(), rows)), (self._ends[-1], len(self.weights))
        )

    def cells(self, options: Ints) -> tuple[Floats, Floats, Floats]:
        """Under these joint options (options, n): the standardised cells, their squares, and whether observed."""
        found = np.empty((3, len(options), len(self.weights)))
        for index, place in enumerate(self.places[options]):
            table, line = self._lines[place]
            found[:, index] = table.powers[:, line].take(table.positions, axis=1)
        return found[1], found[2], found[0]

    def _tabulate_discrete(self, cells: Sequence[Any]) -> None:
        """For each distribution: its scores, the options that they count for, and each option's column in them."""
        entries: dict[str, dict[Any, tuple[Any, Any, list[int]]]] = {}
        for at, (option, owner) in enumerate(zip(self.options, self.owners.tolist(), strict=True)):
            if option.has_trait:  # what the trait adds is scored with the correlations
                column = replace(option.margin.fitted[0], distribution=Ordered.name)
            elif not option.is_joint:
                column = option.margin.fitted[0]
            elif option.measurement and option.measurement.masses:
                column = option.measurement.indicator
            else:
                continue
            own = entries.setdefault(column.distribution, {})
            if column.name not in own:
                own[column.name] = column, option.margin.forward(cells[owner]).cells[column.name], []
            own[column.name][2].append(at)
        self._discrete = []
        for own in entries.values():
            columns, own_cells, members = zip(*own.values(), strict=True)
            positions = np.repeat(np.arange(len(members)), [len(each) for each in members])
            self._discrete.append(
                (DiscreteScores(columns, own_cells, self.weights), np.concatenate(members), positions)
            )

    def score(self, responsibilities: Floats, n_charged: int) -> tuple[Floats, Floats, ClassMoments]:
        """Each option's BIC; that BIC less its continuous column's variances; and the joint options' moments.

        Parameters are counted as for `n_charged` classes.
        """
        shares, fixed = responsibilities * self.weights, np.zeros(len(self.options))
        for scores, members, positions in self._discrete:
            fixed[members] += (scores.deviances(shares) + self.price * scores.n_parameters(n_charged))[positions]
        fixed[self.is_joint] += self._constants + self.price * n_charged
        histograms = self._tally @ shares.T
        sums = [
            own.powers @ histograms[start:end]
            for own, start, end in zip(self._tables, self._ends, self._ends[1:], strict=False)
        ]
        counts, firsts, seconds = np.concatenate([np.empty((3, 0, len(shares))), *sums], axis=1).mT
        moments = ClassMoments.of(counts, firsts, seconds, self._floors)
        whole = fixed.copy()
        whole[self.is_joint] += np.minimum(
            moments.shared_deviances() + self.price, moments.own_deviances() + self.price * n_charged
        )
        return whole, fixed, moments


class _Table:
    """One column's distinct values under some of its joint options. A missing cell is a value whose powers are 0."""

    def __init__(self, options: Sequence[Option], cells: Any, weights: Floats) -> None:
        measurement, margin = options[0].measurement, options[0].margin
        if measurement is None:
            distinct, self.positions = np.unique(cells, return_inverse=True)
            own, self.n_parameters = margin.forward(distinct), [margin.n_parameters]
            values = own.cells[margin.column.name][None]
            variances = 0.0 if own.variances is None else own.variances
            log_jacobians = own.log_jacobians - np.log(margin.fitted[0].scale)
        else:
            numbers = numbers_of(measurement.column, cells)
            numbers = np.where(mass_codes(numbers, measurement.masses) > 0, np.nan, numbers)
            distinct, self.positions = np.unique(numbers, return_inverse=True)
            candidates: Any = [option.candidate for option in options]
            by_curve = groupby((one.transform for one in candidates), lambda transform: transform.curve)
            parts = [Transform.stack(list(own)).of_cells(distinct, measurement.step) for _, own in by_curve]
            values, variances, log_jacobians = np.concatenate(parts, axis=1)
            self.n_parameters = [one.n_parameters for one in candidates]
        is_observed = ~np.isnan(values)
        counts = np.bincount(self.positions, weights) * is_observed[0]
        total = max(counts.sum(), 1e-9)
        values, variances, log_jacobians = (np.where(is_observed, own, 0) for own in (values, variances, log_jacobians))
        values = np.where(is_observed, values - (values @ counts / total)[:, None], 0)
        spreads = np.maximum((values**2 + variances) @ counts / total, 1e-200)[:, None]
        self.floor = margin.fitted[0].variance_floor
        self.powers = np.array([is_observed, values / np.sqrt(spreads), (values**2 + variances) / spreads])
        self.deviances = total * (np.log(spreads[:, 0]) + LOG_2PI + 1) - 2 * log_jacobians @ counts
