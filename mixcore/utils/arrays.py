"""Array type aliases, and the few array routines that every layer needs."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# exp(-300) is far above the subnormal range, where processors slow down a hundredfold, and far
# below anything that matters. It also keeps every class's size above zero.
_SMALLEST_LOG = -300.0


def entropy_terms(shares: Any) -> Floats:
    """-p ln p for each share, and 0 at p = 0."""
    return -shares * np.log(np.maximum(shares, 1e-300))


def softmax_in_place(log_values: Floats) -> Floats:
    """Turn log values (classes, rows) into probabilities that sum to 1 over the classes.

    Returns the log of each row's normalising sum, shape (rows,).
    """
    top = np.maximum.reduce(log_values)
    log_values -= top
    np.maximum(log_values, _SMALLEST_LOG, out=log_values)
    np.exp(log_values, out=log_values)
    total = np.add.reduce(log_values)
    log_values /= total
    return top + np.log(total)


def outer(left: Floats, right: Floats) -> Floats:
    """One outer product per class: (K, a) and (K, b) give (K, a, b)."""
    return left[:, :, None] * right[:, None, :]


def symmetric_outer(left: Floats, right: Floats) -> Floats:
    """a·bᵀ + b·aᵀ per class, as one matrix product: adding a large transpose is several times slower."""
    pair = np.array([left, right]).swapaxes(0, 1)
    return pair.mT @ pair[:, ::-1].copy()


def draw_categories(probabilities: Floats, rng: np.random.Generator) -> Ints:
    """Draw one category for each row of `probabilities` (rows, categories)."""
    bounds = probabilities.cumsum(axis=1)[:, :-1]
    return (rng.random(len(probabilities))[:, None] >= bounds).sum(axis=1)


@cache
def sobol_points(n_dimensions: int, n_points: int) -> Floats:
    """Scrambled points (dimensions, n) in the unit cube. They never change, so a row's score is repeatable."""
    from scipy.stats import qmc

    return qmc.Sobol(n_dimensions, rng=0).random(n_points).T.clip(1e-10, 1 - 1e-10)


def shown_rows(n_rows: int, limit: int) -> Ints:
    """The positions of at most `limit` rows, in order: a random sample, the same on every call."""
    if n_rows <= limit:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, limit, replace=False))


def sum_by(groups: Ints, weights: Floats, n_groups: int = 0) -> Floats:
    """The total weight of each group 0, 1, 2, ... A group of -1, a missing cell, is left out."""
    return np.bincount(groups + 1, weights, n_groups + 1)[1:].astype(float, copy=False)


def summing_matrix(places: Ints, n_sums: int) -> Any:
    """The sparse matrix (n_sums, n) that adds each of n entries to its sum in every line of `places`, unless -1."""
    from scipy import sparse

    lines, entries = np.nonzero(places >= 0)
    return sparse.csr_array((np.ones(len(entries)), (places[lines, entries], entries)), (n_sums, places.shape[1]))


def nearest_place(ordered: Floats, values: Floats) -> Ints:
    """For each value, the position of the nearest of some increasing ones; -1 for NaN."""
    return np.where(np.isnan(values), -1, np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values))


def shared_information(counts: Floats) -> float:
    """The mutual information of a table's lines and columns, times its total: half the G statistic."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1e-300)
    return float((counts * np.log(np.maximum(counts, 1e-300) / np.maximum(expected, 1e-300))).sum())


def summing_to_zero(size: int) -> Floats:
    """A basis (size − 1, size) of the changes to some shares that keep their sum."""
    return (np.eye(size) - np.eye(size)[-1])[:-1]
