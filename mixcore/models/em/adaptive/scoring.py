"""Each option's BIC for its column alone, given the rows' class probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.distributions.discrete.ordered import Ordered
from mixcore.distributions.discrete.trait import Trait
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
        """Each joint option's standardised cells, with 0 where missing, and the deviance that no class changes."""
        joint = np.flatnonzero(self.is_joint)
        self.values, self.squares = np.empty((2, len(joint), len(self.weights)))
        self._constants, self.floors = np.empty((2, len(joint)))
        self.patterns, observed = np.empty(len(joint), int), []
        for (owner, _), group in groupby(joint, lambda at: (self.owners[at], self.options[at].measurement)):
            members = list(group)
            options, places = [self.options[at] for at in members], self.places[members]
            values, variances, log_jacobians, n_parameters = _transformed(options, cells[owner])
            is_observed = ~np.isnan(values[0])
            weights = self.weights * is_observed
            total = max(weights.sum(), 1e-9)
            values, variances = np.where(is_observed, values, 0), np.where(is_observed, variances, 0)
            values = (values - (values @ weights / total)[:, None]) * is_observed
            spreads = np.maximum((values**2 + variances) @ weights / total, 1e-200)
            self.values[places] = values / np.sqrt(spreads)[:, None]
            self.squares[places] = self.values[places] ** 2 + variances / spreads[:, None]
            deviances = total * (np.log(spreads) + LOG_2PI + 1) - 2 * np.where(is_observed, log_jacobians, 0) @ weights
            self._constants[places] = deviances + self.price * n_parameters
            self.floors[places] = options[0].margin.fitted[0].variance_floor
            self.patterns[places] = len(observed)
            observed.append(is_observed)
        self.observed = np.array(observed, float).reshape(-1, len(self.weights))

    def _tabulate_discrete(self, cells: Sequence[Any]) -> None:
        """For each distribution: its scores, the options that they count for, and each option's column in them."""
        entries: dict[str, dict[Any, tuple[Any, Any, list[int]]]] = {}
        for at, (option, owner) in enumerate(zip(self.options, self.owners, strict=True)):
            if option.name == Trait.name:  # what the trait adds is scored with the correlations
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
        counts = (shares @ self.observed.T)[:, self.patterns]
        moments = ClassMoments.of(counts, shares @ self.values.T, shares @ self.squares.T, self.floors)
        whole = fixed.copy()
        whole[self.is_joint] += np.minimum(
            moments.shared_deviances() + self.price, moments.own_deviances() + self.price * n_charged
        )
        return whole, fixed, moments


def _transformed(options: Sequence[Option], cells: Any) -> tuple[Floats, Floats, Floats, Any]:
    """One column under each of these options: its cells, their variances and log Jacobians, and the parameters."""
    measurement = options[0].measurement
    if measurement is None:
        margin = options[0].margin
        own = margin.forward(cells)
        values = own.cells[margin.column.name][None]
        variances = np.zeros(values.shape) if own.variances is None else own.variances[None]
        return (
            values,
            variances,
            own.log_jacobians - np.log(margin.fitted[0].scale) + 0 * variances,
            margin.n_parameters,
        )
    numbers = numbers_of(measurement.column, cells)
    values, positions = np.unique(
        np.where(mass_codes(numbers, measurement.masses) > 0, np.nan, numbers), return_inverse=True
    )
    candidates: Any = [option.candidate for option in options]
    stacks = [
        Transform.stack(list(own)) for _, own in groupby((one.transform for one in candidates), lambda t: t.curve)
    ]
    parts = np.concatenate([stack.of_cells(values, measurement.step) for stack in stacks], axis=1)
    return *parts.take(positions, axis=2), np.array([one.n_parameters for one in candidates])
