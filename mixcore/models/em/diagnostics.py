"""Warnings about a fitted mixture."""

from collections.abc import Collection, Hashable
from math import isnan, prod

import numpy as np

from mixcore.base.model import Model
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.covariance.models import COVARIANCES
from mixcore.distributions.mixture import Mixture
from mixcore.utils.arrays import Ints, sum_by
from mixcore.utils.text import quoted

RESTS_ON_ONE_VALUE = "A class rests on a single value"
STARVED = (
    "A class has fewer rows than its covariance needs, so its likelihood and BIC look far better than they are. Use a "
    "simpler covariance model."
)


def collapsed_classes(schema: Schema, rows: Rows, labels: Ints, spared: Collection[Hashable] = ()) -> list[str]:
    """A note for each continuous column on which some class rests on a single value."""
    notes = []
    rows = rows.head(20_000)
    places = [place for place, column in enumerate(schema.continuous) if column.name not in spared]
    if not (places and rows.has_ties):
        return []
    labels = labels[: len(rows)].astype(np.intp)
    shape = len(places), max(labels.max(), 0) + 1
    observed = ~np.isnan(rows.continuous[places]) & (labels >= 0)
    groups = (labels + shape[1] * np.arange(shape[0])[:, None])[observed]  # a column's cells in one class
    cells, shares = rows.continuous[places][observed], (observed * rows.weights)[observed]
    sizes = sum_by(groups, shares, shape[0] * shape[1])
    spikes, resting = np.zeros(len(sizes)), np.full(len(sizes), np.nan)
    # A value that nearly all of a class shares is all but sure to be its first or its last.
    for direction in (-1, 1):
        spikes[groups[::direction]] = cells[::direction]
        on_spike = sum_by(groups, shares * (cells == spikes[groups]), len(sizes))
        resting = np.where((on_spike >= 0.95 * sizes) & (sizes >= 3), spikes, resting)
    for place, values in zip(places, resting.reshape(shape).tolist(), strict=True):
        if values := [value for value in values if not isnan(value)]:
            column = schema.continuous[place]
            value = column.centre + column.scale * values[0]
            shown = round(float(value), int(np.clip(2 - np.log10(column.step), 0, 300))) + 0.0
            notes.append(
                f"{RESTS_ON_ONE_VALUE} of column {quoted(column.name)} ({shown:.10g}). That can "
                "be a real group, or an effect of rounding or of a code for missing. If it is a code, "
                "declare it missing; if the column has few values, set its kind to ordinal or count."
            )
    return notes


def is_singular(mixture: Mixture) -> bool:
    """Whether some class has no spread in some direction, so that only rounding error bounds its likelihood."""
    distribution = mixture.continuous
    return distribution is not None and bool((distribution.scales.precisions.diagonal(axis1=1, axis2=2) > 1e7).any())


def starved_classes(mixture: Mixture, rows: Rows) -> list[str]:
    """A warning if a full covariance rests on fewer rows than columns, which leaves directions of no spread."""
    if (distribution := mixture.continuous) is None or (n_columns := len(mixture.schema.continuous)) < 10:
        return []
    sizes = {"V": mixture.weights.min() * rows.total, "E": rows.total - len(mixture)}
    code = distribution.scales.covariance
    return [STARVED] if code in COVARIANCES and sizes.get(code[2], np.inf) <= n_columns else []


def most_parameters(schema: Schema) -> float:
    """That a table of items can determine: its possible patterns, less one. For any other table it is infinite."""
    if len(schema.categorical) < len(schema.columns) or schema.known:
        return np.inf
    return prod(float(len(column.levels)) for column in schema.categorical) - 1


def n_parameters_at(model: Model, size: int) -> float:
    """Those that the model would have with this many classes."""
    return model.n_parameters + (size - len(model.weights)) * (model.n_own_parameters + 1)


def least_group_size(rows: Rows) -> float:
    return min(5, 0.05 * rows.total)


def tiny_classes(rows: Rows, labels: Ints) -> list[str]:
    """A warning if some classes hold too few rows to be groups."""
    sizes = rows.effective_sizes(labels.astype(np.intp))
    n_tiny = int((sizes < least_group_size(rows)).sum())
    if not n_tiny:
        return []
    counted = "" if rows.unit_weights is None else ", once their weights are allowed for"
    return [f"{n_tiny} of the classes hold fewer than five rows{counted}. Those rows may be outliers, not a group."]
