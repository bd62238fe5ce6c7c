"""Totals, means and shares of a whole, which are linear in other columns; and ratios, which are so in logarithms."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from mixcore.data.columns import CategoricalColumn, Column, numbers_of
from mixcore.data.redundancy.types import Formula
from mixcore.data.redundancy.working import TOLERATED, WorkingTable
from mixcore.utils.arrays import Bools, Floats, Ints

_SPARE_ROWS = 15  # beyond the columns, or any of them could be computed from the rest
_TRIMMED = 0.03  # the share of the rows that a first fit sets aside, so that a few errors hide no relation
_EXACT, _LOOSEST = 1e-5, 0.01  # unexplained variance that always passes, and that passes if rounding accounts for it
_MOST_TERMS = 40


class _Numbers(NamedTuple):
    """Columns on rows that have them all."""

    columns: list[Column]
    values: Floats  # (columns, n)
    steps: Floats  # the same shape: to what each cell was rounded

    def take(self, index: Ints) -> "_Numbers":
        return _Numbers([self.columns[at] for at in index], self.values[index], self.steps[index])


def leave_out_formulas(table: WorkingTable) -> None:
    """Leave out one column of each exact linear relation, and then of each that is linear in the logarithms.

    A total that is left out can still be the denominator of a ratio.
    """
    columns = [column for column in table.columns.values() if column.kind != "nominal"]
    if len(columns) < 2 or all(isinstance(column, CategoricalColumn) for column in columns):
        return
    values = np.array([numbers_of(column, table.cells[column.name][: table.n_checked]) for column in columns])
    rises = np.diff(np.sort(values), axis=1)
    is_number = np.array([not isinstance(column, CategoricalColumn) for column in columns])
    steps = np.where(is_number, np.where(rises > 0, rises, np.inf).min(axis=1, initial=1e100), 0.0)
    linear = _Numbers(columns, values, np.broadcast_to(steps[:, None], values.shape))
    positive = linear.take(np.flatnonzero(~np.where(is_number[:, None], values < 0, values <= 0).any(axis=1)))
    cells = np.where(positive.values > 0, positive.values, np.nan)
    logs = _Numbers(positive.columns, np.log(cells), positive.steps / cells)

    gaps = {column.name: float(np.isnan(line).mean()) for column, line in zip(columns, values, strict=True)}
    parts = set[Hashable]()  # of the columns that are left out
    for numbers, is_in_logs in ((linear, False), (logs, True)):
        for relation, slopes in _relations(table, numbers):
            names = [column.name for column in relation.columns]
            is_intact = all(name in table.columns for name in names)
            barred = table.kept if is_intact else table.kept | parts
            if removable := {name: gaps[name] for name in names if name in table.columns and name not in barred}:
                formula = _formula(relation, slopes, removable, is_in_logs)
                table.add(formula)
                parts |= {source.name for source in formula.sources}


def _complete(numbers: _Numbers) -> _Numbers:
    """As many of the columns as leave enough complete rows, from the fullest down."""
    is_seen = ~np.isnan(numbers.values)
    order = np.argsort(-is_seen.sum(axis=1), kind="stable")
    n_rows = np.logical_and.accumulate(is_seen[order]).sum(axis=1)
    chosen = numbers.take(np.sort(order[n_rows >= 1.5 * np.arange(len(order)) + _SPARE_ROWS]))
    rows = ~np.isnan(chosen.values).any(axis=0)
    return _Numbers(chosen.columns, chosen.values[:, rows], chosen.steps[:, rows])


def _standardised(values: Floats) -> tuple[Floats, Floats]:
    """With lines of length 1, so that their products are correlations; and the deviations."""
    centred = values - values.mean(axis=1, keepdims=True)
    deviations = np.sqrt(np.vecdot(centred, centred) / values.shape[1]) + 1e-150
    return centred / (np.sqrt(values.shape[1]) * deviations[:, None]), deviations


def _relations(table: WorkingTable, whole: _Numbers) -> Iterator[tuple[_Numbers, Floats]]:
    """Each set of columns whose sum with these slopes is constant. A column left out for one is in no later one.

    Regressed on all the others, column j has the unexplained variance 1 / (R⁻¹)ⱼⱼ, where R holds the correlations in
    the rows of least leverage. It is a candidate if the rounding of the columns, step² / 12 each, accounts for that.
    It is found on the rows that have all the columns, and must hold on all that have its own.
    """
    if len((numbers := _complete(whole)).columns) < 2:
        return
    places = {column.name: place for place, column in enumerate(whole.columns)}
    units, ridge = _standardised(numbers.values)[0], 1e-10 * np.eye(len(numbers.columns))
    leverages = (units * (np.linalg.inv(units @ units.T + ridge) @ units)).sum(axis=0)
    is_typical = leverages.round(9) <= np.sort(leverages.round(9))[int((1 - _TRIMMED) * len(leverages))]
    units, deviations = _standardised(numbers.values[:, is_typical])
    correlations = units @ units.T
    is_open = (correlations.diagonal() > 0.5) & (deviations > 1e-9 * np.abs(numbers.values).max(axis=1))
    np.fill_diagonal(correlations, 1 + 1e-10)
    rounding_variances = (numbers.steps[:, is_typical] ** 2).mean(axis=1) / 12
    roundings = np.where(is_open, np.minimum(rounding_variances / deviations**2, 1), 0)
    precisions = np.linalg.inv(correlations)
    unexplained = 1 / precisions.diagonal()
    allowed = (2 * unexplained**2 * (precisions**2 @ roundings)).clip(_EXACT, _LOOSEST)
    for target in np.argsort((unexplained + _EXACT).round(9), kind="stable"):
        if is_open[target] and unexplained[target] <= allowed[target]:
            members, slopes = _fewest_terms(correlations, target, is_open, allowed[target])
            names, before = [numbers.columns[at].name for at in members], set(table.columns)
            relation = _complete(whole.take(np.array([places[name] for name in names])))
            if len(members) > 1 and _holds(relation, slopes / deviations[members], deviations[target]):
                yield relation, slopes / deviations[members]
                is_open &= [column.name in table.columns or column.name not in before for column in numbers.columns]


def _fewest_terms(correlations: Floats, target: int, is_open: Bools, allowed: float) -> tuple[Ints, Floats]:
    """Stepwise regression of the target: forward until its residual variance is `allowed`, and then backward.

    Returns the columns of the relation and their standardised slopes. The target comes first, with slope −1.
    """
    rest, chosen = correlations.copy(), list[int]()
    is_free = is_open & (np.arange(len(rest)) != target)
    while rest[target, target] > 0.1 * _EXACT and len(chosen) < _MOST_TERMS and is_free.any():
        gains = np.where(is_free, rest[target] ** 2 / np.maximum(rest.diagonal(), 1e-9), 0)
        best = int(gains.round(12).argmax())
        if not gains[best] or (rest[target, target] <= allowed and gains[best] < 0.3 * rest[target, target]):
            break
        rest -= np.outer(rest[best], rest[best]) / max(rest[best, best], 1e-9)
        chosen.append(best)
        is_free[best] = False
    while chosen and rest[target, target] <= allowed:
        inverse = np.linalg.inv(correlations[chosen][:, chosen])
        slopes = inverse @ correlations[chosen, target]
        losses = slopes**2 / inverse.diagonal()
        if losses.min() > max(0.3 * rest[target, target], 0.1 * _EXACT):
            return np.array([target, *chosen]), np.append(-1, slopes)
        del chosen[losses.argmin()]
    return np.array([target]), np.ones(1)


def _errors(relation: _Numbers, slopes: Floats) -> Floats:
    sums = slopes @ relation.values
    return np.abs(sums - np.median(sums))


def _holds(relation: _Numbers, slopes: Floats, deviation: float) -> bool:
    """Whether nearly all the rows keep to it as closely as rounding allows, in enough different ways."""
    # Beside the gap between groups that lie far apart, any error would look small.
    deciles = np.diff(np.sort(relation.values[0])[np.linspace(0, relation.values.shape[1] - 1, 11).astype(int)])
    unit = abs(slopes[0]) * min(deviation, 10 * np.median(deciles) or deviation)
    allowed = np.minimum(0.6 * np.abs(slopes) @ relation.steps, 0.4 * unit) + 3 * np.sqrt(_EXACT) * unit
    # Equal rows count once, or two sparse columns would agree by their zeros alone.
    ways = np.unique(np.sqrt(np.arange(2, len(slopes) + 2)) @ _standardised(relation.values)[0], return_index=True)[1]
    return len(ways) >= 2 * len(slopes) + 5 and np.mean((_errors(relation, slopes) > allowed)[ways]) <= 2 * TOLERATED


def _formula(relation: _Numbers, slopes: Floats, removable: dict[Hashable, float], is_in_logs: bool) -> Formula:
    """Solved for one of the `removable` columns, which come with their shares of missing cells.

    That is one with far more gaps, or else the one most likely computed: a number, that is a total or that only its own
    rounding keeps from the formula, that has the most digits, and that leaves the others least correlated.
    """
    errors, sizes = _errors(relation, slopes), np.abs(slopes) * relation.values.std(axis=1)
    coarsest = (np.abs(slopes) * relation.steps.mean(axis=1)).max() + 1e-300

    def merit(at: int) -> tuple[float, ...]:
        is_total = not is_in_logs and (np.sign(slopes) == np.sign(slopes[at])).sum() == 1
        share = np.mean(errors <= 0.6 * abs(slopes[at]) * relation.steps[at] + 1e-6)
        fineness = -np.log2(np.abs(slopes[at]) * relation.steps[at].mean() / coarsest + 1e-3).round()
        is_number = not isinstance(relation.columns[at], CategoricalColumn)
        has_many_values = len(np.unique(relation.values[at])) > 30
        is_scarce = removable[relation.columns[at].name] > min(removable.values()) + 0.2
        return is_scarce, is_number, is_total, has_many_values, share > 0.8, fineness, round(sizes[at], 6)

    places = [at for at, column in enumerate(relation.columns) if column.name in removable]
    at = max(places, key=merit)
    others = sorted(set(range(len(slopes))) - {at}, key=lambda other: str(relation.columns[other].name))
    solved, sources = -slopes[others] / slopes[at], tuple(relation.columns[other] for other in others)
    intercept = float(np.median(relation.values[at] - solved @ relation.values[others]))
    least = 0.0 if is_in_logs or relation.values[at].min() >= 0 else -np.inf
    step = relation.steps[at, 0] * (np.exp(relation.values[at, 0]) if is_in_logs else 1)
    n_decimals = int(np.ceil(-np.log10(step or 1e-15) - 0.01).clip(0))
    return Formula((relation.columns[at],), sources, (), solved, intercept, is_in_logs, least, n_decimals)
