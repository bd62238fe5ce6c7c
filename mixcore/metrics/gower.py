"""Gower's distance between encoded rows, and the silhouette that rests on it."""

import numpy as np

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats, Ints

SILHOUETTE_ROWS = 1500


class Gower:
    """The mean, over the columns that two rows both have, of a difference from 0 to 1.

    Numbers and ordinal ranks differ by their share of the range in `rows`; other levels are equal or not.
    """

    def __init__(self, schema: Schema, rows: Rows) -> None:
        self._is_ordinal = np.array([column.kind == "ordinal" for column in schema.categorical], bool)
        numbers = self._numbers(rows)
        spans = np.fmax.reduce(numbers, axis=1) - np.fmin.reduce(numbers, axis=1)
        self._spans = np.where(spans > 0, spans, 1.0)

    def _numbers(self, rows: Rows) -> Floats:
        ranks = rows.codes[self._is_ordinal]
        return np.vstack([rows.continuous, rows.counts, np.where(ranks == MISSING_CODE, np.nan, ranks)])

    def distances(self, rows: Rows, others: Rows | None = None) -> Floats:
        """Shape (n, others). Rows with no column in common are as far apart as rows can be."""
        others = rows if others is None else others
        numbers, other_numbers = ((self._numbers(part) / self._spans[:, None]) for part in (rows, others))
        codes, other_codes = (part.codes[~self._is_ordinal] for part in (rows, others))
        seen, other_seen = (
            np.vstack([~np.isnan(values), levels != MISSING_CODE]).astype(np.float32)
            for values, levels in ((numbers, codes), (other_numbers, other_codes))
        )
        other_codes = np.where(other_codes == MISSING_CODE, MISSING_CODE - 1, other_codes)  # so that gaps never match
        distances = np.empty((len(rows), len(others)))
        for start in range(0, len(rows), 32):
            block = slice(start, start + 32)
            total = (seen[len(numbers) :, block].T @ other_seen[len(numbers) :]).astype(float)
            total -= (codes[:, block, None] == other_codes[:, None]).sum(axis=0, dtype=np.int16)
            for values, other in zip(numbers[:, block], other_numbers, strict=True):
                total += np.fmax(np.abs(values[:, None] - other), 0)
            n_shared = seen[:, block].T @ other_seen
            distances[block] = np.where(n_shared > 0, total / np.maximum(n_shared, 1), 1.0)
        if others is rows:
            np.fill_diagonal(distances, 0)
        return distances


def silhouette(distances: Floats, labels: Ints, weights: Floats) -> float:
    """Rousseeuw's mean silhouette, where a row counts as often as its weight says. NaN with one class."""
    members = (labels == np.unique(labels)[:, None]) * weights
    return mean_width(members.astype(distances.dtype) @ distances, labels, weights)


def mean_width(sums: Floats, labels: Ints, weights: Floats) -> float:
    """The silhouette, from each row's summed distances (K, n) to the rows of each class that has any."""
    is_member = labels == np.unique(labels)[:, None]
    if len(is_member) < 2:
        return np.nan
    sizes = is_member @ weights
    others = sizes @ is_member - np.minimum(weights, 1)
    inside = (sums * is_member).sum(axis=0) / np.maximum(others, 1e-12)
    outside = np.where(is_member, np.inf, sums / sizes[:, None]).min(axis=0)
    widths = (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-300)
    return float(np.where(others > 1e-9, widths, 0) @ weights / sizes.sum())


class Silhouettes:
    """Scores many partitions of the same distinct rows. Distances cost n², so a large table has a fixed sample."""

    def __init__(self, schema: Schema, rows: Rows) -> None:
        self._sample = rows.head(SILHOUETTE_ROWS)
        self._distances = Gower(schema, rows).distances(self._sample)

    def __call__(self, labels: Ints) -> float:
        return silhouette(self._distances, labels[: len(self._sample)], self._sample.weights)
