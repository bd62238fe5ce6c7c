"""Per-class subspaces: a few leading directions with their own variances, and one variance for the rest."""

import numpy as np

from mixcore.distributions.covariance.scales import Scales
from mixcore.utils.arrays import Floats, Ints

SCREE_THRESHOLD = 0.2  # of the largest drop between two eigenvalues; a smaller drop is taken for noise
MAX_RANK = 30  # leading directions of one class
_EXACT_UP_TO = 150  # columns


def scree_ranks(values: Floats, limits: Ints) -> Ints:
    """Cattell's test on decreasing eigenvalues (K, m): the last drop that is a fifth of the largest or more."""
    drops = np.where(np.arange(1, values.shape[1]) <= limits[:, None], values[:, :-1] - values[:, 1:], -1.0)
    steep = drops >= SCREE_THRESHOLD * drops.max(axis=1, keepdims=True)
    return drops.shape[1] - steep[:, ::-1].argmax(axis=1)


def fit_subspaces(matrices: Floats, sizes: Floats, floor: float) -> Scales:
    """Keep each matrix's leading eigenvalues, as many as the scree test picks, and replace the rest by their mean.

    Parameters
    ----------
    matrices : ndarray of shape (K, g, g)
        The unconstrained estimates.
    sizes : ndarray of shape (K,)
        The classes' sizes, which limit their dimensions.
    floor : float
        The least variance in any direction.

    Returns
    -------
    Scales
    """
    n_columns = matrices.shape[1]
    values, axes = _leading_eigenpairs(matrices)
    # A class of m rows spans m − 1 directions. The drop to zero after those is no evidence of structure.
    ranks = scree_ranks(values, np.clip(np.floor(sizes - 3).astype(int), 1, MAX_RANK))
    inside = np.arange(values.shape[1]) < ranks[:, None]
    rest = (np.trace(matrices, axis1=1, axis2=2) - (values * inside).sum(axis=1)) / (n_columns - ranks)
    rest = np.maximum(rest, np.maximum(floor, 1e-8 * values[:, 0]))[:, None]
    width = ranks.max()
    values, axes = np.where(inside, np.maximum(values, rest), rest)[:, :width], axes[:, :, :width]

    def assemble(leading: Floats, others: Floats) -> Floats:
        whole = (axes * (leading - others)[:, None, :]) @ axes.mT
        whole.reshape(len(whole), -1, copy=False)[:, :: n_columns + 1] += others
        return whole

    log_dets = np.log(values).sum(axis=1) + (n_columns - width) * np.log(rest[:, 0])
    return Scales(assemble(values, rest), assemble(1 / values, 1 / rest), log_dets, np.zeros(len(ranks)), ranks=ranks)


def _leading_eigenpairs(matrices: Floats) -> tuple[Floats, Floats]:
    """Decreasing eigenvalues (K, m) and their vectors (K, g, m). Block power steps spare large matrices the g³."""
    basis = None
    if matrices.shape[1] > _EXACT_UP_TO:
        basis = np.random.default_rng(0).standard_normal((matrices.shape[1], 2 * MAX_RANK))
        for _ in range(3):
            basis = np.linalg.qr(matrices @ basis)[0]
        matrices = basis.mT @ matrices @ basis
    values, axes = np.linalg.eigh(matrices)
    values, axes = values[:, : -MAX_RANK - 2 : -1], axes[:, :, : -MAX_RANK - 2 : -1]
    return values, axes if basis is None else basis @ axes
