"""Whether the rows thin out between two classes. It needs no model, so skew and tails cannot fool it."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from mixcore.data.embedding import embed_evenly
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Bools, Floats, Ints

_MOST_ROWS = 3000
_CLEAR = 3.0  # standard errors
# For the line between the means, and for Fisher's discriminant. With fewer, they part any two sets of rows.
_ROWS_PER_COLUMN = 3, 10


def n_apart(schema: Schema, rows: Rows, labels: Ints) -> int:
    """How many groups are left when all classes with no gap between them on the continuous columns are joined."""
    rows, labels = _one_by_one(rows, labels)
    # Spreading each value over its step keeps the empty space between rounded values from counting as a gap.
    widths = np.sqrt(12 * schema.variance_floors)[:, None]
    points = rows.continuous + widths * np.random.default_rng(0).uniform(-0.5, 0.5, rows.continuous.shape)
    classes = np.unique(labels)
    touching = np.zeros((len(classes), len(classes)))
    for one, other in combinations(range(len(classes)), 2):
        own = np.isin(labels, classes[[one, other]])
        is_testable, is_fishers = (own.sum() >= least * len(points) > 0 for least in _ROWS_PER_COLUMN)
        touching[one, other] = not (is_testable and _has_gap(points[:, own], labels[own] == classes[one], is_fishers))
    return int(connected_components(touching, directed=False)[0])


def has_density_gap(schema: Schema, rows: Rows, labels: Ints) -> bool:
    """Whether a gap parts two classes on the plain sum of all columns, in which no single column can make one."""
    rows, labels = _one_by_one(rows, labels)
    points = embed_evenly(schema, rows)
    blur = np.random.default_rng(0).uniform(-0.5, 0.5, points.shape)
    blur[: len(schema.continuous)] = 0
    return _has_gap(points + np.sqrt(2) * blur, labels == 0, is_fishers=False)


def _one_by_one(rows: Rows, labels: Ints) -> tuple[Rows, Ints]:
    """Each copy of a row on its own, so that each is spread on its own; but no more than a few thousand."""
    size = min(round(rows.total), _MOST_ROWS)
    copies = np.searchsorted(rows.weights.cumsum()[:-1], (np.arange(size) + 0.5) * rows.total / size)
    return rows.take(copies), labels[copies]


def _has_gap(points: Floats, is_first: Bools, is_fishers: bool) -> bool:
    """Along Fisher's discriminant, or the line between the means: whether a valley lies clearly below both sides."""
    if is_first.all() or not is_first.any():
        return False
    limits = np.quantile(np.nan_to_num(points), [0.03, 0.97], axis=1)[:, :, None]
    reach = limits[1] - limits[0]
    seen = np.abs(points - limits.mean(axis=0)) <= 3 * reach  # a far outlier would turn the direction
    cells = np.where(seen, points, 0)
    means = [cells[:, own].sum(axis=1) / np.maximum(seen[:, own].sum(axis=1), 1) for own in (is_first, ~is_first)]
    residuals = np.where(seen, cells - np.where(is_first, means[0][:, None], means[1][:, None]), 0)
    direction: Any = means[0] - means[1]
    if is_fishers:
        direction = np.linalg.solve(residuals @ residuals.T + 1e-6 * np.eye(len(points)), direction)
    # A missing cell sits halfway between the classes, which can only fill a gap.
    places = direction @ np.where(seen, cells, (means[0] + means[1])[:, None] / 2)
    low, high = sorted(float(np.median(places[own])) for own in (is_first, ~is_first))
    if high - low < 1e-12:
        return False
    counts = np.histogram((places - low) / (high - low), np.linspace(-0.5, 1.5, 41))[0]
    depths = []
    for width in (3, 6):
        windows = np.convolve(counts, np.ones(width), "valid")
        sides = np.minimum(np.maximum.accumulate(windows), np.maximum.accumulate(windows[::-1])[::-1])
        depths.append(((sides - windows) / np.sqrt(sides + windows + 1)).max())
    return bool(max(depths) >= _CLEAR)
