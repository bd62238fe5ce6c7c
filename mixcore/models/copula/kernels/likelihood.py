"""The copula's density (Eq. 5 of Marbac and others), and the latent means E[y | x, class].

Both come from conditioning the latent Gaussian on one observed column after another. A continuous
cell fixes its coordinate. A discrete cell confines it to an interval, whose mass is exact given the
coordinates before it; those are integrated out over fixed quasi-random points (the GHK method).
A missing cell is skipped, which marginalises it exactly.
"""

import math

import numpy as np

from mixcore.models.copula.kernels import kernel, rare_helper
from mixcore.models.copula.kernels.normal import LOG_ROOT_2PI, mass_and_point, mass_and_slopes, multiply
from mixcore.utils.arrays import Bools, Floats, Ints


@kernel
def condition(
    correlations: Floats, scores: Floats, bounds: Floats, slots: Ints, observed: Bools, points: Floats, means: Floats
) -> Floats:
    """For one class: each row's log density on the latent scale, and its latent mean.

    The density is φ(y_C; Γ_CC) · P(y_D in the cells' intervals | y_C), where C and D are the observed continuous and
    discrete columns. That is Eq. 5 without its factor 1/Πσ.

    Parameters
    ----------
    correlations : ndarray of shape (e, e)
    scores : ndarray of shape (n, c)
        The continuous cells as (x − μ)/σ.
    bounds : ndarray of shape (slots, 2)
        The latent interval of each discrete value.
    slots : ndarray of shape (n, discrete columns)
        Each discrete cell's line in `bounds`.
    observed : ndarray of shape (n, e)
    points : ndarray of shape (at least d − 1, m)
        Points in the unit cube, over which the probability is averaged.
    means : ndarray of shape (n, e)
        Filled with E[y | x]. It must start at 0.

    Returns
    -------
    ndarray of shape (n,)
    """
    (n_rows, n_columns), n_continuous, n_points = observed.shape, scores.shape[1], points.shape[1]
    log_densities, gains = np.zeros(n_rows), np.zeros((n_columns, n_columns))
    draws, centres = np.zeros((n_columns, n_points)), np.zeros(n_points)
    products, logarithms = np.zeros(n_points), np.zeros(n_points)
    for row in range(n_rows):
        is_new = row == 0
        for column in range(n_columns):
            is_new = is_new or observed[row, column] != observed[row - 1, column]
        if is_new:
            _find_gains(correlations, observed[row], gains)
        for point in range(n_points):
            products[point], logarithms[point] = 1.0, 0.0
        for column in range(n_columns):
            if not observed[row, column]:
                continue
            deviation = gains[column, column]
            if column < n_continuous:
                innovation = (scores[row, column] - means[row, column]) / deviation
                log_densities[row] -= 0.5 * innovation**2 + LOG_ROOT_2PI + math.log(deviation)
                for other in range(n_columns):
                    means[row, other] += gains[column, other] * innovation
                continue
            for point in range(n_points):
                centres[point] = means[row, column]
            for earlier in range(n_continuous, column):
                gain = gains[earlier, column]
                for point in range(n_points):
                    centres[point] += gain * draws[earlier, point]
            slot = slots[row, column - n_continuous]
            for point in range(n_points):
                low = (bounds[slot, 0] - centres[point]) / deviation
                high = (bounds[slot, 1] - centres[point]) / deviation
                if column < n_columns - 1:
                    inside, drawn = mass_and_point(low, high, points[column - n_continuous, point])
                else:  # nothing depends on the last coordinate, so its exact mean can stand in for a draw
                    inside, drawn, _ = mass_and_slopes(low, high)
                draws[column, point] = drawn
                products[point], logarithms[point] = multiply(products[point], logarithms[point], inside, low, high)

        largest, total = -np.inf, 0.0
        for point in range(n_points):
            logarithms[point] += math.log(products[point])
            largest = max(largest, logarithms[point])
        for point in range(n_points):
            products[point] = math.exp(logarithms[point] - largest)
            total += products[point]
        log_densities[row] += largest + math.log(total / n_points)
        for column in range(n_continuous, n_columns):
            innovation = 0.0
            for point in range(n_points):
                innovation += draws[column, point] * products[point] / total
            for other in range(n_columns):
                means[row, other] += gains[column, other] * innovation
    return log_densities


@rare_helper
def _find_gains(correlations: Floats, observed: Bools, gains: Floats) -> None:
    """Fill row j of `gains` with each coordinate's covariance with column j's standardised innovation."""
    for column in range(len(observed)):
        for other in range(len(observed)):
            gains[column, other] = correlations[column, other] if observed[column] else 0.0
        if observed[column]:
            for earlier in range(column):
                gain = gains[earlier, column]
                for other in range(len(observed)):
                    gains[column, other] -= gain * gains[earlier, other]
            deviation = math.sqrt(max(gains[column, column], 1e-14))
            for other in range(len(observed)):
                gains[column, other] /= deviation
            gains[column, column] = deviation
