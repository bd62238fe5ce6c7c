"""Gaps on a map that are no groups: those between the levels of one column, inside a class."""

from collections.abc import Hashable

import numpy as np

from mixcore.parsing.cells import factorize
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats, Ints

_FAR = 5.0  # standard deviations between two clouds' centres, at which under 1% of their rows cross the middle
_LEAST_SHARE, _LEAST_ROWS = 0.05, 15  # of a cloud


def cloud_columns(result: Result, points: Floats) -> list[Hashable]:
    """The columns of levels that cut a class into far clouds on a map of the drawn rows (n, axes), farthest first."""
    labels, distances = result.labels[result.dataset.shown_positions], {}
    for name, kind in result.kinds.items():
        if kind in CATEGORICAL_KINDS:
            codes = factorize(result.dataset.shown[name])[0]
            parts = [(points[labels == label], codes[labels == label]) for label in range(result.size)]
            least = max(_LEAST_SHARE * len(points), _LEAST_ROWS)
            distances[name] = max(_widest_gap(*part, least) for part in parts)
    return sorted((name for name in distances if distances[name] > _FAR), key=lambda name: -distances[name])


def _widest_gap(points: Floats, codes: Ints, least: float) -> float:
    """The Mahalanobis distance from a level's centre to the nearest other one's, for the most isolated level."""
    clouds = [points[codes == code] for code in np.flatnonzero(np.bincount(codes + 1)[1:] >= least)]
    if len(clouds) < 2:
        return 0.0
    centres = np.array([cloud.mean(axis=0) for cloud in clouds])
    residuals = np.vstack([cloud - centre for cloud, centre in zip(clouds, centres, strict=True)])
    within = residuals.T @ residuals / len(residuals) + 1e-9 * np.eye(points.shape[1])
    gaps = centres[:, None] - centres
    squares = np.vecdot(gaps @ np.linalg.inv(within), gaps)
    np.fill_diagonal(squares, np.inf)
    return float(np.sqrt(squares.min(axis=1).max()))
