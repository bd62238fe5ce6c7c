"""Why a row is in its class: what each column adds to its log odds against the next best class.

For a set S of the row's cells, let v(S) = ln P(own | x_S) − ln P(rival | x_S), with all other cells integrated out as
if they were missing. A column's contribution is its Shapley value in v: its mean gain over all the orders in which
the cells could be revealed. In each order the gains sum to v(all) − v(none), by the chain rule, so the contributions
add up with the prior's term v(none) to the log odds. If the columns are independent within the classes, each is just
its log likelihood ratio. Columns that say the same thing share the credit.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import comb

from mixcore.analysis.classified import ClassifiedTable
from mixcore.base.inputs import encode
from mixcore.data.columns import Column
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.distributions.merged import Merged
from mixcore.utils.arrays import Bools, Floats
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread

_MOST_EXACT = 10  # cells, whose 1,024 subsets are all scored
_N_SCORED = 2048  # about so many subsets of more cells, from orders drawn at random
_FLOOR = 1e-125  # a model holds its probabilities just below this, however far a class is


@dataclass(frozen=True, eq=False)
class Explanation:
    """One row's log odds of its class against the next best, in parts that add up to it.

    Attributes
    ----------
    label, rival : int
        The row's class, supposing that it is no outlier, and the most probable of the others.
    log_odds : float
        ln P(label | row) − ln P(rival | row). It can be negative if classes were merged or split, which moves no row.
    prior : float
        The log odds before any cell is seen: from the classes' sizes, and the row's covariates if there are any.
    contributions : Series
        What each fitted column adds, the largest in size first. A missing cell adds 0. Redundant columns count once.
    is_exact : bool
        False for a row of more than ten cells. Its contributions still add up exactly, but they are means over a
        sample of the orders, so dependent columns share their credit only nearly as Shapley values do.
    """

    label: int
    rival: int
    log_odds: float
    prior: float
    contributions: pd.Series
    is_exact: bool


def explain(result: ClassifiedTable, position: Any) -> Explanation:
    """For the row at this position in the table."""
    if (
        isinstance(position, bool)
        or not isinstance(position, int | np.integer)
        or not 0 <= position < len(result.table)
    ):
        raise InputError(f"There is no row {position!r}. Give a position from 0 to {len(result.table) - 1:,}.")
    if result.size < 2:
        raise InputError("There is only one class, so no row has a next best.")
    model, row = result.model.solution_.model, encode(result.model, result.table.iloc[[position]])[0]
    names = _observed(model.schema, row)

    with single_blas_thread():
        label = int(model.assign(row, model.score(row)[1])[0])
        others = [other for other in range(result.size) if other != label]
        to_others = _log_odds(model, row, label, others)[:, 0]
        rival = others[int(to_others.argmin())]

        def log_odds(subsets: Bools) -> Floats:
            return _log_odds(model, _revealed(model.schema, row, names, subsets), label, [rival])[0]

        is_exact = len(names) <= _MOST_EXACT
        prior, gains = (_over_all_orders if is_exact else _over_some_orders)(log_odds, len(names))
    by_name = dict.fromkeys((column.name for column in model.schema.columns), 0.0) | dict(
        zip(names, gains, strict=True)
    )
    parts = pd.Series(list(by_name.values()), pd.Index(list(by_name), tupleize_cols=False), name="contribution")
    parts = parts.sort_values(key=np.abs, ascending=False, kind="stable")
    return Explanation(label, rival, float(to_others.min()), prior, parts, is_exact)


def _observed(schema: Schema, row: Rows) -> list[Hashable]:
    columns: tuple[Column, ...] = *schema.continuous, *schema.categorical, *schema.counts
    is_seen = np.concatenate([~np.isnan(row.continuous), row.codes != MISSING_CODE, ~np.isnan(row.counts)])[:, 0]
    return [column.name for column, seen in zip(columns, is_seen, strict=True) if seen]


def _revealed(schema: Schema, row: Rows, names: list[Hashable], subsets: Bools) -> Rows:
    """A copy of the row for each subset (m, names), in which the other cells are missing."""
    copies = row.take(np.zeros(len(subsets), int))
    cells = schema.by_name(copies)
    for name, is_shown in zip(names, subsets.T, strict=True):
        cells[name] = np.where(is_shown, cells[name], np.nan if cells[name].dtype.kind == "f" else MISSING_CODE)
    return schema.stack(cells, copies.weights, known=copies.known)


def _over_all_orders(value: Callable[[Bools], Floats], n_cells: int) -> tuple[float, Floats]:
    """v(none), and the Shapley values φ_j = Σ_{S ∌ j} (v(S + j) − v(S)) / (d·C(d − 1, |S|))."""
    subsets = (np.arange(2**n_cells)[:, None] >> np.arange(n_cells)) % 2 == 1
    values, sizes, gains = value(subsets), subsets.sum(axis=1), np.zeros(n_cells)
    for cell in range(n_cells):
        without = np.flatnonzero(~subsets[:, cell])
        gains[cell] = (
            np.sum((values[without + 2**cell] - values[without]) / comb(n_cells - 1, sizes[without])) / n_cells
        )
    return float(values[0]), gains


def _over_some_orders(value: Callable[[Bools], Floats], n_cells: int) -> tuple[float, Floats]:
    """As `_over_all_orders`. Each order comes with its reverse, which is exact for interactions of two cells."""
    n_pairs = max(_N_SCORED // (2 * n_cells), 1)
    turns = np.random.default_rng(0).permuted(np.tile(np.arange(n_cells), (n_pairs, 1)), axis=1)
    turns = np.vstack([turns, n_cells - 1 - turns])  # (orders, cells): when each is revealed
    subsets = turns[:, None, :] < np.arange(n_cells + 1)[:, None]
    values = value(subsets.reshape(-1, n_cells)).reshape(len(turns), -1)
    return float(values[0, 0]), np.take_along_axis(np.diff(values), turns, axis=1).mean(axis=0)


def _log_odds(model: Any, rows: Rows, label: int, others: list[int]) -> Floats:
    """Shape (others, n), for copies of one row. Odds beyond what probabilities can hold come from the densities."""
    probabilities = model.score(rows)[1][[label, *others]]
    log_odds = np.log(probabilities[0]) - np.log(probabilities[1:])
    is_beyond = (probabilities[0] < _FLOOR) | (probabilities[1:] < _FLOOR)
    if is_beyond.any() and not model.unmerged.classes.borders:
        blank = model.schema.with_only(rows.head(1), ())
        priors = np.log(model.score(blank)[1][[label, *others]])
        alone = [_class_alone(model, one) for one in (label, *others)]
        log_joint = priors + np.array([one.score(rows)[0] - one.score(blank)[0] for one in alone])
        log_odds = np.where(is_beyond, log_joint[0] - log_joint[1:], log_odds)
    return log_odds


def _class_alone(model: Any, label: int) -> Any:
    """A model whose density is this class's, up to a factor that all classes share or that no cell changes."""
    components = np.flatnonzero(model.owners == label) if isinstance(model, Merged) else np.array([label])
    whole, classes = model.unmerged, model.unmerged.classes
    if classes.architecture is not None:
        node = classes.class_node
        return whole.with_classes(classes.with_layers({node: classes.layers[node].take(components)}))
    taken = classes.take(components)
    return whole.with_classes(replace(taken, outliers=None) if taken.outliers else taken)
