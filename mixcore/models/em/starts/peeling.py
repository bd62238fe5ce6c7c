"""The mode-peeling start: fit a Gaussian at the densest row, remove the rows it explains, and repeat."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtri

from mixcore.utils.arrays import Floats, Ints

_CORE = 0.7


@dataclass(frozen=True, eq=False)
class _Bump:
    """A Gaussian around one dense spot."""

    distances: Floats  # of every row, squared Mahalanobis
    mass: float
    log_height: float


def peel_modes(points: Floats, weights: Floats, radii: Floats, n_classes: int) -> Ints:
    """Labels for `points` (n, dimensions). `radii` is small where the rows are dense."""
    n_first = max(3 * points.shape[1], len(points) // (10 * n_classes))
    reach = chdtri(points.shape[1], 0.001)
    left, log_joints = np.arange(len(points)), []
    for n_later in range(n_classes - 1, -1, -1):
        if not len(left):
            break
        mode = points[left[radii[left].round(9).argmin()]]
        nearest = left[((points[left] - mode) ** 2).sum(axis=1).round(9).argsort(kind="stable")]
        # A chance clump can hold a small start. A larger one wins if it is nearly as high.
        bumps = [_grow(points, weights, left, nearest[: factor * n_first]) for factor in (1, 3, 9)]
        lowest = max(bump.log_height for bump in bumps) - 0.5
        bump = max((bump for bump in bumps if bump.log_height >= lowest), key=lambda bump: bump.mass)
        log_joints.append(bump.log_height - 0.5 * bump.distances)
        # A mode that spans several classes must leave rows for the others.
        n_explained = min((bump.distances[left] <= reach).sum(), len(left) - n_later * n_first)
        left = np.sort(left[bump.distances[left].round(9).argsort(kind="stable")[max(n_explained, 1) :]])
    return np.round(log_joints, 9).argmax(axis=0)


def _grow(points: Floats, weights: Floats, allowed: Ints, members: Ints) -> _Bump:
    """Fit a Gaussian to the rows in its own central 70%, widened to undo that truncation.

    On the flat top of a mode this makes it grow, and it comes to rest at the mode's true width.
    """
    n_dimensions = points.shape[1]
    core = chdtri(n_dimensions, 1 - _CORE)
    widening = _CORE / chdtr(n_dimensions + 2, core)
    ridge = (1e-4 * points.var(axis=0).mean() + 1e-12) * np.eye(n_dimensions)
    for _ in range(20):
        mass = weights[members].sum()
        shares = weights[members] / mass
        residuals = points - shares @ points[members]
        covariance = widening * (residuals[members].T * shares) @ residuals[members] + ridge
        distances = np.vecdot(residuals @ np.linalg.inv(covariance), residuals)
        previous, members = members, allowed[distances[allowed] <= core]
        if len(members) in (0, len(previous)):
            break
    return _Bump(distances, float(mass), float(np.log(mass) - 0.5 * np.linalg.slogdet(covariance)[1]))
