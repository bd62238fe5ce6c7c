"""Fit the links to weighted points by damped Newton steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mixcore.models.mdgmm.links import Link
from mixcore.utils.arrays import Floats, Ints

# Weak Gaussian priors. Without them, a column that z predicts perfectly has infinite loadings.
LOADING_PRECISION, INTERCEPT_PRECISION = 1 / 2.5**2, 1e-3
_BLOCK_NUMBERS = 100_000
_LONGEST_STEP = 5.0


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """Weighted draws of z, each with the row that it belongs to."""

    rows: Ints  # (N,)
    points: Floats  # (r, N)
    weights: Floats  # (N,)


def newton_update(link: Link, cells: Floats, draws: WeightedPoints, n_steps: int = 1) -> Link:
    """The links' M-step: damped Newton steps on each column's log posterior, which never falls.

    The objective is Σ_m w_m·ln p(cell of row_m | z_m) − Σ precision·parameter² / 2.

    Parameters
    ----------
    link : Link
    cells : ndarray of shape (all discrete columns, n)
        From `link_cells`.
    draws : WeightedPoints
        The points z_m, with their rows and weights.
    n_steps : int

    Returns
    -------
    Link
    """
    blocks = list(_blocks(link, cells[link.column_indices], draws))
    is_loading = np.arange(link.parameters.shape[2]) >= link.n_intercepts
    precisions = np.where(is_loading, LOADING_PRECISION, INTERCEPT_PRECISION)

    def objectives(link: Link) -> Floats:
        fit = sum(link.log_likelihoods(block, points[:, None])[:, 0] @ weights for block, points, weights in blocks)
        return fit - 0.5 * (link.parameters**2 @ precisions).sum(axis=1)

    present = objectives(link)
    for _ in range(n_steps):
        gradient, information = -precisions * link.parameters, np.diag(precisions)
        for block in blocks:
            slope, curvature = link.parameter_derivatives(*block)
            gradient, information = gradient + slope, information + curvature
        steady = information * (1 + 1e-12 * np.eye(len(precisions)))
        step = np.linalg.solve(steady, gradient[..., None])[..., 0]
        if step.shape[1] > 1:  # a shift of all levels alike changes no probability, and the prior is best without one
            step -= (link.parameters + step).mean(axis=1, keepdims=True)
        step *= _LONGEST_STEP / np.maximum(np.abs(step).max(axis=(1, 2), keepdims=True), _LONGEST_STEP)
        promised = (gradient * step).sum(axis=(1, 2))
        is_pending = promised > 1e-4
        if not is_pending.any():
            break
        for length in 0.5 ** np.arange(12):
            trial = replace(link, parameters=link.parameters + length * step)
            reached = objectives(trial)
            is_good = is_pending & (reached >= present + 0.3 * length * promised)
            link = replace(link, parameters=np.where(is_good[:, None, None], trial.parameters, link.parameters))
            present, is_pending = np.where(is_good, reached, present), is_pending & ~is_good
            if not is_pending.any():
                break
    return link


def _blocks(link: Link, cells: Floats, draws: WeightedPoints) -> Iterator[tuple[Floats, Floats, Floats]]:
    size = max(_BLOCK_NUMBERS // max(link.intercepts.size, 10), 256)
    for start in range(0, len(draws.rows), size):
        block = slice(start, start + size)
        yield cells.take(draws.rows[block], axis=1), draws.points[:, block], draws.weights[block]
