"""Latent coordinates made fit to look at: aligned from one iteration to the next, and explained by the columns."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from mixcore.data.encoded import encode_table
from mixcore.data.rows import MISSING_CODE
from mixcore.data.titles import Titles, level_labels
from mixcore.utils.arrays import Floats, Ints


def _turn(points: Floats, target: Floats) -> Floats:
    """The rotation or reflection that brings `points` (n, r) closest to `target` (Procrustes)."""
    left, _, right = np.linalg.svd(points.T @ target)
    return left @ right


def aligned(maps: Sequence[Floats], ends_in_place: bool) -> list[Floats]:
    """Each map (n, r) of the same rows, turned to face the one before. A narrower one is filled with zeros.

    With `ends_in_place`, all are then turned together so that the last keeps its own axes.
    """
    width = max(points.shape[1] for points in maps)
    padded = [np.pad(points.astype(float), ((0, 0), (0, width - points.shape[1]))) for points in maps]
    turned = padded[:1]
    for points in padded[1:]:
        turned.append(points @ _turn(points, turned[-1]))
    back = _turn(turned[-1], padded[-1]) if ends_in_place else np.eye(width)
    return [points @ back for points in turned]


def most_parting(points: Floats, labels: Ints, choices: Sequence[Sequence[int]]) -> int:
    """The place of the choice of axes on which the pairs of classes overlap least, by Bhattacharyya's bound."""
    groups = [points[labels == label] for label in np.unique(labels)]
    if len(choices) < 2 or len(groups) < 2:
        return 0
    means = np.array([group.mean(axis=0) for group in groups])
    within = np.cov(np.vstack([group - mean for group, mean in zip(groups, means, strict=True)]).T, bias=True)
    gaps = np.array([one - other for one, other in combinations(means, 2)])

    def log_overlap(axes: list[int]) -> float:
        pulls = np.linalg.solve(within[np.ix_(axes, axes)] + 1e-9 * np.eye(len(axes)), gaps[:, axes].T)
        return float(logsumexp(-np.vecdot(gaps[:, axes], pulls.T) / 8))

    return int(np.argmin([log_overlap(list(axes)) for axes in choices]))


def axis_correlations(
    table: pd.DataFrame, kinds: Mapping[Hashable, str], coordinates: Floats, weights: Floats | None = None
) -> pd.DataFrame:
    """How each column moves with each axis of `coordinates` (n, r), strongest first.

    An ordinal column counts by its rank. A nominal one has a line for each level, and a binary one for its second.
    """
    encoded = encode_table(table, kinds)
    schema, rows = encoded.schema, encoded.rows.take(encoded.inverse_index)
    numeric = [str(column.name) for column in schema.continuous] + [str(column.name) for column in schema.counts]
    features = list(zip(numeric, [*rows.continuous, *rows.counts], strict=True))
    weights = np.ones(len(coordinates)) if weights is None else weights.clip(1e-300)
    ends = Titles().directed(schema).ends
    for column, codes in zip(schema.categorical, rows.codes, strict=True):
        gaps = np.where(codes == MISSING_CODE, np.nan, 0)
        if column.kind == "ordinal" or len(column.levels) == 2:
            features.append((f"{column.name}{ends[column.name]}", codes + gaps))
        else:
            levels = enumerate(level_labels(column))
            features += [(f"{column.name} = {level}", (codes == code) + gaps) for code, level in levels]

    def correlations(values: Floats) -> Floats:
        seen = ~np.isnan(values)
        both = np.column_stack([values, coordinates])[seen]
        centred = (both - np.average(both, 0, weights[seen])) * np.sqrt(weights[seen])[:, None]
        cells, points = centred[:, 0], centred[:, 1:]
        return cells @ points / np.maximum(np.linalg.norm(cells) * np.linalg.norm(points, axis=0), 1e-300)

    values = np.array([correlations(feature) for _, feature in features])
    names = [f"axis {axis + 1}" for axis in range(coordinates.shape[1])]
    order = np.argsort(-np.abs(values).max(axis=1), kind="stable")
    return pd.DataFrame(values, [name for name, _ in features], names).iloc[order]


def axis_meaning(correlations: pd.Series, least: float = 0.3, n_named: int = 3) -> str:
    """One axis in words."""
    rising, falling = (
        ", ".join((sign * correlations).nlargest(n_named).loc[lambda values: values >= least].index) for sign in (1, -1)
    )
    parts = [f"{verb} with {names}" for verb, names in (("rises", rising), ("falls", falling)) if names]
    return "; ".join(parts) or "follows no column closely"
