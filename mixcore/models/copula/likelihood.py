"""Eq. 5 of Marbac and others, and the latent means E[y | x, class].

Both come from conditioning the latent Gaussian on one observed column after another. A continuous
cell fixes its coordinate. A discrete cell confines it to an interval, whose mass is exact given the
coordinates before it; those are integrated out over fixed quasi-random points (the GHK method).
A missing cell is skipped, which marginalises it exactly.
"""

from collections.abc import Sequence

import numpy as np

from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.models.copula.intervals import Intervals
from mixcore.utils.arrays import Floats, sobol_points, softmax_in_place


def condition(
    correlations: Floats, scores: Floats, bounds: Sequence[Floats], observed: np.ndarray, n_points: int
) -> tuple[Floats, Floats]:
    """The log density (K, n) of the observed cells on the latent scale, and the latent means (K, e, n).

    `correlations` is (K, e, e); `scores` (K, c, n) holds the standardised continuous cells; `bounds`
    has an array (2, K, n) for each discrete column; `observed` is (e, n).
    """
    n_classes, n_continuous, n_rows = scores.shape
    deviations, gains = _conditioning_steps(correlations, observed)
    log_densities, means = np.zeros((n_classes, n_rows)), np.zeros((n_classes, len(observed), n_rows))
    for column in range(n_continuous):
        surprises = np.where(observed[column], (scores[:, column] - means[:, column]) / deviations[column], 0)
        log_densities -= observed[column] * (0.5 * (surprises**2 + LOG_2PI) + np.log(deviations[column]))
        means += gains[column] * surprises[:, None]
    if not bounds:
        return log_densities, means

    points = sobol_points(len(bounds) - 1, n_points) if len(bounds) > 1 else np.empty((0, 1))
    shape = (points.shape[1], n_classes, n_rows)
    log_weights, draws = np.zeros(shape), np.empty((len(bounds), *shape))
    for step, (lower, upper) in enumerate(bounds):
        column = n_continuous + step
        pulls = np.array([gain[:, column] for gain in gains[n_continuous:column]]).reshape(
            step, n_classes, -1 if step else 1
        )
        centres = means[:, column] + np.einsum("jskn,jkn->skn", draws[:step], pulls)
        intervals = Intervals((lower - centres) / deviations[column], (upper - centres) / deviations[column])
        log_weights += intervals.log_masses
        # Nothing depends on the last coordinate, so its exact mean can stand in for a draw.
        draws[step] = intervals.quantiles(points[step, :, None, None]) if step < len(points) else intervals.slopes()[0]
    log_densities += softmax_in_place(log_weights) - np.log(len(log_weights))
    for gain, surprises in zip(gains[n_continuous:], np.einsum("jskn,skn->jkn", draws, log_weights), strict=True):
        means += gain * surprises[:, None]
    return log_densities, means


def _conditioning_steps(correlations: Floats, observed: np.ndarray) -> tuple[list[Floats], list[Floats]]:
    """For each column: its deviation (K, n) given the observed columns before it, and how far a
    surprise of one such deviation moves every coordinate (K, e, n). If all rows miss the same cells, n is 1."""
    patterns, pattern_of_row = np.unique(observed, axis=1, return_inverse=True)
    which = pattern_of_row.ravel() if patterns.shape[1] > 1 else np.zeros(1, int)
    covariances = np.repeat(correlations[..., None], patterns.shape[1], axis=3)
    deviations, gains = [], []
    for column, is_seen in enumerate(patterns):
        deviation = np.sqrt(np.maximum(covariances[:, column, column], 1e-14))
        gain = covariances[:, column] * (is_seen / deviation)[:, None]
        covariances -= gain[:, :, None] * gain[:, None]
        deviations.append(deviation[..., which])
        gains.append(gain[..., which])
    return deviations, gains
