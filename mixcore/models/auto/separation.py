"""How far apart the classes of any partition lie, whatever model made it."""

import numpy as np

from mixcore.metrics.gower import silhouette
from mixcore.utils.arrays import Floats, Ints

_FAR = 8.0  # further apart than this is no clearer


class Space:
    """The rows as points: ordered columns on their fitted scales, and indicators of the other columns' levels."""

    def __init__(self, numbers: Floats, variances: Floats, levels: Floats, weights: Floats) -> None:
        self._points, self._weights = np.vstack([numbers, levels]).T, weights
        # Neither rounding nor one level that a class happens to share may look like a tight class.
        self._noise = np.append(variances @ weights / weights.sum(), 0.25 * levels.var(axis=1)) + 1e-3
        squares = np.vecdot(self._points, self._points)
        self._distances = np.sqrt((squares[:, None] + squares - 2 * self._points @ self._points.T).clip(0))
        np.fill_diagonal(self._distances, 0)

    def silhouette(self, labels: Ints) -> float:
        return float(np.nan_to_num(silhouette(self._distances, labels, self._weights)))

    def separation(self, labels: Ints) -> float:
        """The distance from a row's class to the nearest other, in deviations along Fisher's discriminant; the mean
        over the rows. One Gaussian cut in half gives 2.7, and at 4 two classes overlap by 2%."""
        present, labels = np.unique(labels, return_inverse=True)
        members = (labels == np.arange(len(present))[:, None]) * self._weights
        sizes, n_dimensions = members.sum(axis=1), self._points.shape[1]
        if len(sizes) < 2:
            return 0.0
        means = members @ self._points / sizes[:, None]
        residuals = self._points - means[labels]
        first, second = np.triu_indices(len(sizes), 1)
        gaps = means[first] - means[second]
        spreads = self._weights @ residuals**2 / max(sizes.sum() - len(sizes), 1) + self._noise
        directions = gaps / spreads
        if (shrinkage := n_dimensions / sizes.sum()) < 1:  # towards the diagonal, the more the fewer rows there are
            within = (1 - shrinkage) * (residuals.T * self._weights) @ residuals / max(sizes.sum() - len(sizes), 1)
            np.fill_diagonal(within, spreads)
            directions = np.linalg.solve(within, gaps.T).T
        variances = (
            members @ (residuals @ directions.T) ** 2 / np.maximum(sizes - 1, 1)[:, None] + directions**2 @ self._noise
        )
        pairs = np.arange(len(first))
        widths = (np.sqrt(variances[first, pairs]) + np.sqrt(variances[second, pairs])) / 2
        # Any two samples differ by chance, by this much in squared distance.
        squares = (np.vecdot(gaps, directions) / (widths + 1e-100)) ** 2 - n_dimensions * (
            1 / sizes[first] + 1 / sizes[second]
        )
        distances = np.full((len(sizes), len(sizes)), _FAR)
        distances[first, second] = distances[second, first] = np.sqrt(squares.clip(0))
        return float(distances.min(axis=1) @ sizes / sizes.sum())
