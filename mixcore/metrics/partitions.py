"""Scores of a partition: on its own table, against known labels, and against another partition."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.encoded import encode_table
from mixcore.data.weights import as_weights
from mixcore.metrics import gower
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.errors import InputError

MAX_DISTANCE_ROWS = 20_000


def gower_distances(X: Any, kinds: Any = None) -> Floats:
    """Gower's distance between each two rows: the mean of a difference over the columns that both have.

    For numbers and the ranks of ordinal levels, the difference is |a − b| / the column's range. For other levels it is
    0 if they are equal and 1 if not. Rows with no column in common are at a distance of 1.

    Parameters
    ----------
    X : DataFrame or array of shape (n, columns)
        At most 20,000 rows.
    kinds : mapping from column to kind, optional
        As in the estimators. Other columns' kinds are guessed.

    Returns
    -------
    ndarray of shape (n, n)
        From 0 to 1.
    """
    encoded = encode_table(X, kinds)
    if len(encoded.inverse_index) > MAX_DISTANCE_ROWS:
        raise InputError(
            f"The distances between {len(encoded.inverse_index):,} rows would take too much memory. "
            f"Give a sample of at most {MAX_DISTANCE_ROWS:,}."
        )
    distinct = gower.gower(encoded.schema, encoded.rows, encoded.rows)
    return distinct[np.ix_(encoded.inverse_index, encoded.inverse_index)]


def silhouette(X: Any, labels: Any, kinds: Any = None, sample_weight: Any = None) -> float:
    """Rousseeuw's silhouette on Gower distances: the mean over the rows of (b − a) / max(a, b).

    Here a is a row's mean distance to the other rows of its class, and b is that to the nearest other class. A row that
    is alone in its class has 0. Beyond 1,500 distinct rows, it is that of a fixed sample.

    Parameters
    ----------
    X : DataFrame or array of shape (n, columns)
    labels : array-like of shape (n,)
        The classes. Rows with −1 or a missing value do not count.
    kinds : mapping from column to kind, optional
        As in the estimators. Other columns' kinds are guessed.
    sample_weight : array-like of shape (n,), optional
        How many times each row counts.

    Returns
    -------
    float
        From −1 to 1, or NaN for a single class.
    """
    encoded = encode_table(X, kinds, sample_weight)
    codes = _codes("labels", labels, len(encoded.inverse_index))
    counted = (codes >= 0) & (encoded.inverse_index >= 0) & (encoded.inverse_index < gower.SILHOUETTE_ROWS)
    pairs, places = np.unique([encoded.inverse_index[counted], codes[counted]], axis=1, return_inverse=True)
    distances = gower.gower(encoded.schema, encoded.rows, encoded.rows.take(pairs[0]))
    return gower.silhouette(distances, pairs[1], sum_by(places.ravel(), as_weights(sample_weight, len(codes))[counted]))


def micro_precision(truth: Any, labels: Any, sample_weight: Any = None) -> float:
    """The accuracy: the share of rows that are in the class that is matched to their known group.

    Classes are matched one to one with the groups, so as to make this share largest.

    Parameters
    ----------
    truth : array-like of shape (n,)
        The known groups. Rows with a missing value do not count.
    labels : array-like of shape (n,)
        The classes. A row with −1 or a missing value is in none.
    sample_weight : array-like of shape (n,), optional
        How many times each row counts.

    Returns
    -------
    float
        From 0 to 1.
    """
    hits, _, n_rows = _matched(truth, labels, sample_weight)
    return float(hits.sum() / n_rows)


def macro_precision(truth: Any, labels: Any, sample_weight: Any = None) -> float:
    """The mean, over the known groups, of the share of the matched class that is in the group.

    The matching is that of `micro_precision`. A group that gets no class has a share of 0.

    Parameters
    ----------
    truth : array-like of shape (n,)
        The known groups. Rows with a missing value do not count.
    labels : array-like of shape (n,)
        The classes. A row with −1 or a missing value is in none.
    sample_weight : array-like of shape (n,), optional
        How many times each row counts.

    Returns
    -------
    float
        From 0 to 1.
    """
    hits, sizes, _ = _matched(truth, labels, sample_weight)
    return float((hits / np.maximum(sizes, 1e-300)).mean())


def adjusted_rand(first: Ints, second: Ints, weights: Floats | None = None) -> float:
    """Hubert and Arabie's adjusted Rand index: (I − E) / ((A + B)/2 − E), with E = A·B / N.

    Of the N pairs of rows, A share a class in the first partition, B in the second, and I in both. scikit-learn's takes
    no weights, and is slow for a small table.

    Parameters
    ----------
    first, second : ndarrays of shape (n,)
        Labels from 0.
    weights : ndarray of shape (n,), optional
        How many times each row counts.

    Returns
    -------
    float
        1 for equal partitions, and about 0 for unrelated ones.
    """
    width = int(second.max()) + 1
    cells = np.bincount(first * width + second, weights, (int(first.max()) + 1) * width).reshape(-1, width)
    both, rows, columns, total = (
        float((counts * np.maximum(counts - 1.0, 0)).sum())
        for counts in (cells, cells.sum(1), cells.sum(0), cells.sum())
    )
    chance = rows * columns / max(total, 1e-300)
    room = (rows + columns) / 2 - chance
    return (both - chance) / room if room > 1e-9 * total else 1.0


def _codes(name: str, labels: Any, n_rows: int) -> np.ndarray:
    """0, 1, 2, ... with −1 for a missing label or an outlier."""
    values = np.array(labels, dtype=object)
    if values.shape != (n_rows,):
        raise InputError(f"{name} has shape {values.shape}. Give one label for each of the {n_rows:,} rows.")
    values[pd.isna(values)] = -1
    values[values == -1] = None
    return pd.factorize(values)[0]


def _matched(truth: Any, labels: Any, sample_weight: Any) -> tuple[Floats, Floats, float]:
    """For each known group: its rows in the matched class, and that class's size. Unknown rows do not count."""
    values = np.array(truth, dtype=object).ravel()
    weights = as_weights(sample_weight, len(values))
    values[weights == 0] = None
    groups = pd.factorize(values)[0]
    classes, known = _codes("labels", labels, len(groups)), groups >= 0
    if not known.any():
        raise InputError("truth has no label at all. Give the known group of at least one row.")
    matched = matched_numbers(classes, groups, groups.max() + 1, weights)  # each group's class
    hits, sizes = sum_by(groups, weights * (classes == matched[groups])), sum_by(classes, weights * known, len(matched))
    return hits, sizes[matched], float(weights @ known)


def matched_numbers(truth: Ints, labels: Ints, n_classes: int, weights: Floats | None = None) -> Ints:
    """For each class, the true class that it stands for. Those left over get new numbers. A label of -1 is no class."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and the app's first page needs this module

    counts, known = np.zeros((n_classes, max(truth.max() + 1, n_classes))), (truth >= 0) & (labels >= 0)
    np.add.at(counts, (labels[known], truth[known]), 1 if weights is None else weights[known])
    return linear_sum_assignment(counts, maximize=True)[1]
