"""What can be said of one population: the axes along which its columns move together, and what could hide in it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from mixcore.data.columns import Column, is_missing
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.auto.rule import CLEAR_GAIN
from mixcore.utils.arrays import Floats

_MOST_AXES = 8
_LEAST_EIGENVALUE = 1.3  # that of two columns with a correlation of 0.3
LEAST_VISIBLE, MOST_VISIBLE = 3.5, 20.0  # in deviations. Closer groups are a flat hump, which a transform fits as well


def normal_scores(schema: Schema, rows: Rows, columns: Sequence[Column]) -> Floats:
    """Of the weighted mid-ranks, shape (columns, n), with mean 0 and variance 1. A missing cell is 0. Any
    adjusters are regressed out."""
    scores, cells = np.zeros((len(columns), len(rows))), schema.by_name(rows)
    for line, column in zip(scores, columns, strict=True):
        is_seen = ~is_missing(column, cells[column.name])
        places = np.unique(cells[column.name][is_seen], return_inverse=True)[1]
        shares = np.bincount(places, rows.weights[is_seen]) / max(rows.weights[is_seen].sum(), 1e-300)
        values = ndtri(shares.cumsum() - shares / 2).clip(-8, 8)
        line[is_seen] = (values - values @ shares)[places]
    scores = schema.adjusted(scores, rows)
    return scores / np.sqrt(scores**2 @ rows.weights / rows.total + 1e-300)[:, None]


def common_axes(schema: Schema, rows: Rows) -> pd.DataFrame:
    """The loadings (ordered columns, axes) of the normal scores' principal axes that chance would not give, turned by
    varimax. Chance is the edge of the Marchenko-Pastur law."""
    columns = [column for column in schema.columns if column.kind != "nominal"]
    index = pd.Index([column.name for column in columns], tupleize_cols=False)
    if len(columns) < 2:
        return pd.DataFrame(index=index)
    scores = normal_scores(schema, rows, columns) * np.sqrt(rows.weights / rows.total)
    is_wide = len(scores) > scores.shape[1]
    values, axes = np.linalg.eigh(scores.T @ scores if is_wide else scores @ scores.T)
    edge = max(1.1 * (1 + np.sqrt(len(columns) / rows.total)) ** 2, _LEAST_EIGENVALUE)
    kept = np.flatnonzero(values > edge)[::-1][:_MOST_AXES]
    loadings = _varimax(scores @ axes[:, kept] if is_wide else axes[:, kept] * np.sqrt(values[kept]))
    loadings = loadings[:, np.argsort(-(loadings**2).sum(axis=0))]
    loadings *= np.where((loadings**3).sum(axis=0) < 0, -1, 1)
    return pd.DataFrame(loadings, index, [f"axis {number + 1}" for number in range(len(kept))])


def _varimax(loadings: Floats) -> Floats:
    """Kaiser's varimax: the orthogonal rotation of the loadings (columns, axes) that maximises the variance of their
    squares, summed over the axes.

    Each step takes the polar factor of the criterion's gradient. Adding a multiple of the current rotation to the
    gradient damps the iteration, which can otherwise alternate between two rotations without converging.
    """
    rotation = np.eye(loadings.shape[1])
    for _ in range(100 if loadings.shape[1] > 1 else 0):
        turned = loadings @ rotation
        gradient = loadings.T @ (turned * (turned**2 - (turned**2).mean(axis=0)))
        left, _, right = np.linalg.svd(gradient + np.linalg.norm(gradient) * rotation)
        rotation = left @ right
    return loadings @ rotation


def least_visible(n_rows: float, n_columns: int) -> float:
    """The distance, in deviations, at which two equal Gaussian groups would be expected to win clearly in BIC."""
    needed = ((n_columns + 1) * np.log(max(n_rows, 2)) + CLEAR_GAIN) / (2 * n_rows)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def excess(gap: float) -> float:
        """The Kullback-Leibler divergence of the mixture from the nearest Gaussian, less what is needed."""
        overlap = weights @ np.logaddexp(0, -gap * (nodes + gap / 2)) / weights.sum()
        return float(0.5 * np.log1p(gap**2 / 4) - np.log(2) + overlap - needed)

    if excess(LEAST_VISIBLE) >= 0 or excess(MOST_VISIBLE) <= 0:
        return LEAST_VISIBLE if excess(LEAST_VISIBLE) >= 0 else MOST_VISIBLE
    return float(brentq(excess, LEAST_VISIBLE, MOST_VISIBLE))
