"""How far apart the classes of any partition lie, whatever model made it."""

import numpy as np

from mixcore.utils.arrays import Floats, Ints

FAR = 8.0  # further apart than this is no clearer
# So that one column's point mass parts two classes by 2.6, as a cut parts a Gaussian. It takes three to reach 4.
_MASS_NOISE = 0.15
_LEVEL_NOISE = 0.75  # as a share of a level's variance, so that one yes/no column parts its two sides by about 3.3


class PointCloud:
    """The rows as points: ordered columns on their fitted scales, and indicators of levels and of point masses."""

    def __init__(self, numbers: Floats, variances: Floats, levels: Floats, masses: Floats, weights: Floats) -> None:
        self._points, self._weights = np.vstack([numbers, levels, masses]).T.copy(), weights
        # Neither rounding nor one level that a class happens to share may look like a tight class.
        noise = (
            variances @ weights / weights.sum(),
            _LEVEL_NOISE * levels.var(axis=1),
            np.full(len(masses), _MASS_NOISE),
        )
        is_narrow = self._points.shape[1] < weights.sum()
        self._scatter = (self._points.T * weights) @ self._points if is_narrow else np.empty(0)
        self._noise = np.concatenate(noise) + 1e-5

    def distances(self, labels: Ints, n_classes: int) -> Floats:
        """Between each two classes, in deviations: by their centres or by their spreads, whichever parts them more.

        At 4, two Gaussian classes overlap by 2%. A class with no row is far from all others.
        """
        is_present, found = np.bincount(labels) > 0, np.full((n_classes, n_classes), np.inf)
        present, places = np.flatnonzero(is_present), (is_present.cumsum() - 1)[labels]
        if len(present) < 2:
            return np.where(np.eye(n_classes), np.inf, 0.0)
        members = (labels == present[:, None]) * self._weights
        sizes = members.sum(axis=1)
        means = members @ self._points / sizes[:, None]
        residuals = self._points - means.take(places, axis=0)
        squares = residuals**2
        spreads = self._weights @ squares / max(sizes.sum() - len(sizes), 1) + self._noise
        log_radii = np.log(squares @ (1 / spreads) + self._noise @ (1 / spreads))
        by_centre = self._by_centre(members, places, means, residuals, spreads)
        found[present[:, None], present] = np.maximum(by_centre, _by_spread(members, log_radii))
        np.fill_diagonal(found, np.inf)
        return found

    def _by_centre(self, members: Floats, places: Ints, means: Floats, residuals: Floats, spreads: Floats) -> Floats:
        """Between each two classes, along Fisher's discriminant, which is the difference of their `slopes`."""
        sizes, n_dimensions = members.sum(axis=1), len(spreads)
        slopes = means / spreads
        if (shrinkage := n_dimensions / sizes.sum()) < 1:  # towards the diagonal, the more the fewer rows there are
            within = (1 - shrinkage) * (self._scatter - (means.T * sizes) @ means) / max(sizes.sum() - len(sizes), 1)
            np.fill_diagonal(within, spreads)
            slopes = np.linalg.solve(within, means.T).T
        scores, directions = residuals @ slopes.T, slopes[:, None] - slopes
        scores -= scores[np.arange(len(places)), places][:, None]  # along the lines from a row's class to each other
        variances = members @ scores**2 / np.maximum(sizes - 1, 1)[:, None]
        deviations = np.sqrt(variances + directions**2 @ self._noise)
        lengths = np.vecdot(means[:, None] - means, directions) / ((deviations + deviations.T) / 2 + 1e-100)
        by_chance = n_dimensions * (1 / sizes[:, None] + 1 / sizes)  # any two samples differ by this much
        return np.sqrt(np.maximum(lengths**2 - by_chance, 0))


def _by_spread(members: Floats, log_radii: Floats) -> Floats:
    """Between each two classes, along the logarithm of a row's distance from its own centre."""
    sizes = members.sum(axis=1)
    means = members @ log_radii / sizes
    deviations = np.sqrt(np.vecdot(members, (log_radii - means[:, None]) ** 2) / np.maximum(sizes - 1, 1) + 0.01)
    return np.abs(means[:, None] - means) / ((deviations[:, None] + deviations) / 2)
