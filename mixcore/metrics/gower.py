"""Gower's distance between encoded rows, and the silhouette that rests on it."""

import numpy as np

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Bools, Floats, Ints

SILHOUETTE_ROWS = 1500  # it needs the distances between all pairs of rows


def gower(schema: Schema, table: Rows, rows: Rows) -> Floats:
    """Gower's distance (n, n) between `rows`, with each column's range taken from `table`.

    The public `gower_distances` has the formula.
    """
    is_ordinal = np.array([column.kind == "ordinal" for column in schema.categorical], bool)
    whole = _numbers(table, is_ordinal)
    spans = np.fmax.reduce(whole, axis=1) - np.fmin.reduce(whole, axis=1)
    numbers, codes = _numbers(rows, is_ordinal) / np.where(spans > 0, spans, 1.0)[:, None], rows.codes[~is_ordinal]
    seen = np.vstack([~np.isnan(numbers), codes != MISSING_CODE]).astype(np.float32)
    other_codes = np.where(codes == MISSING_CODE, MISSING_CODE - 1, codes)  # so that missing cells never match
    distances = np.empty((len(rows), len(rows)))
    for start in range(0, len(rows), 32):
        block = slice(start, start + 32)
        total = (seen[len(numbers) :, block].T @ seen[len(numbers) :]).astype(float)
        total -= (codes[:, block, None] == other_codes[:, None]).sum(axis=0, dtype=np.int16)
        for values in numbers:
            total += np.fmax(np.abs(values[block, None] - values), 0)
        n_shared = seen[:, block].T @ seen
        distances[block] = np.where(n_shared > 0, total / np.maximum(n_shared, 1), 1.0)
    np.fill_diagonal(distances, 0)
    return distances


def _numbers(rows: Rows, is_ordinal: Bools) -> Floats:
    ranks = rows.codes[is_ordinal]
    return np.vstack([rows.continuous, rows.counts, np.where(ranks == MISSING_CODE, np.nan, ranks)])


def silhouette(distances: Floats, labels: Ints, weights: Floats) -> float:
    """Rousseeuw's mean silhouette, where a row counts as often as its weight says. NaN with one class."""
    from scipy import sparse  # slow to import, and the app's first page needs this module

    classes, places = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        return np.nan
    members = sparse.csc_array((weights, places, np.arange(len(places) + 1)))  # so that the time does not grow with K
    return mean_width(members @ distances, places, weights)


def mean_width(sums: Floats, places: Ints, weights: Floats) -> float:
    """The silhouette, from each row's summed distances (K, n) to the rows of each class. No class may be empty."""
    if len(sums) < 2:
        return np.nan
    sizes, own = np.bincount(places, weights), (places, np.arange(len(places)))
    others, means = sizes[places] - np.minimum(weights, 1), sums / sizes[:, None]
    means[own] = np.inf
    inside, outside = sums[own] / np.maximum(others, 1e-12), means.min(axis=0)
    widths = (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-300)
    return float(np.where(others > 1e-9, widths, 0) @ weights / sizes.sum())


class Silhouettes:
    """Scores many partitions of the same distinct rows. Distances cost n², so a large table has a fixed sample."""

    def __init__(self, schema: Schema, rows: Rows) -> None:
        self._sample = rows.head(SILHOUETTE_ROWS)
        self._distances = gower(schema, rows, self._sample)

    def __call__(self, labels: Ints) -> float:
        return silhouette(self._distances, labels[: len(self._sample)], self._sample.weights)
