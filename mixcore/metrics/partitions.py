"""Scores of a partition: on its own table, against known labels, and against another partition."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.encoded import encode_table
from mixcore.metrics import gower
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.errors import InputError

MAX_DISTANCE_ROWS = 20_000


def gower_distances(X: Any, kinds: Any = None) -> Floats:
    """Shape (rows, rows), from 0 to 1. Each pair is compared on the columns that both have."""
    encoded = encode_table(X, kinds)
    if len(encoded.inverse_index) > MAX_DISTANCE_ROWS:
        raise InputError(
            f"The distances between {len(encoded.inverse_index):,} rows would take too much memory. "
            f"Give a sample of at most {MAX_DISTANCE_ROWS:,}."
        )
    distinct = gower.Gower(encoded.schema, encoded.rows).distances(encoded.rows)
    return distinct[np.ix_(encoded.inverse_index, encoded.inverse_index)]


def silhouette(X: Any, labels: Any, kinds: Any = None) -> float:
    """The mean silhouette on Gower distances, from −1 to 1; NaN for a single class.

    Rows labelled −1 are outliers and do not count. Beyond 1,500 distinct rows, it is that of a fixed sample.
    """
    encoded = encode_table(X, kinds)
    codes = _codes("labels", labels, len(encoded.inverse_index))
    counted = (codes >= 0) & (encoded.inverse_index < gower.SILHOUETTE_ROWS)
    pairs, times = np.unique([encoded.inverse_index[counted], codes[counted]], axis=1, return_counts=True)
    distances = gower.Gower(encoded.schema, encoded.rows).distances(encoded.rows.take(pairs[0]))
    return gower.silhouette(distances, pairs[1], times.astype(float))


def micro_precision(truth: Any, labels: Any) -> float:
    """The share of rows in the class that stands for their group, under the best one-to-one matching."""
    hits, _, n_rows = _matched(truth, labels)
    return float(hits.sum() / n_rows)


def macro_precision(truth: Any, labels: Any) -> float:
    """The mean, over the known groups, of the share of the matched class that is in the group."""
    hits, sizes, _ = _matched(truth, labels)
    return float((hits / np.maximum(sizes, 1)).mean())


def adjusted_rand(first: Ints, second: Ints, weights: Floats | None = None) -> float:
    """Hubert and Arabie's index for labels from 0. scikit-learn's takes no weights, and is slow for a small table."""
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


def _matched(truth: Any, labels: Any) -> tuple[Floats, Floats, int]:
    """For each known group: its rows in the matched class, and that class's size. Unknown rows do not count."""
    groups = pd.factorize(np.asarray(truth, dtype=object).ravel())[0]
    classes, known = _codes("labels", labels, len(groups)), groups >= 0
    if not known.any():
        raise InputError("truth has no label at all. Give the known group of at least one row.")
    matched = matched_numbers(classes, groups, groups.max() + 1)  # each group's class
    hits, sizes = sum_by(groups, classes == matched[groups]), sum_by(classes, known.astype(float), len(matched))
    return hits, sizes[matched], int(known.sum())


def matched_numbers(truth: Ints, labels: Ints, n_classes: int) -> Ints:
    """For each class, the true class that it stands for. Those left over get new numbers. A label of -1 is no class."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and the app's first page needs this module

    counts, known = np.zeros((n_classes, max(truth.max() + 1, n_classes))), (truth >= 0) & (labels >= 0)
    np.add.at(counts, (labels[known], truth[known]), 1)
    return linear_sum_assignment(counts, maximize=True)[1]
