"""The sampler's step for the rows' classes (Eq. 15), and the sums that its other steps need."""

import math

import numpy as np

from mixcore.models.copula.kernels import kernel
from mixcore.models.copula.kernels.normal import LOG_ROOT_2PI, mass, mass_and_point, multiply
from mixcore.utils.arrays import Floats, Ints


@kernel
def draw_classes(
    continuous: Floats,
    slots: Ints,
    labels: Ints,
    latent: Floats,
    constants: Floats,
    slopes: Floats,
    shifts: Floats,
    roots: Floats,
    bounds: Floats,
    log_shares: Floats,
    blurs: Floats,
    penalties: Floats,
    rng: np.random.Generator,
) -> float:
    """Draw each row's class z together with its latent vector y (Eq. 15), in place.

    The target is p(z = k, y | x) ∝ π_k·φ(y; Γ_k) / Π_j σ_kj, with the product over the observed continuous columns,
    and with each discrete cell's y_j inside its interval. A row keeps its y for its present class. For every other
    class, y is drawn a column at a time from the truncated conditional Gaussians. One class is then picked in
    proportion to the importance weights

        w_k = π_k · p_k(continuous cells) · Π_j P_k(y_j in its interval | y_1 … y_j−1) · p_k(nominal cells).

    With at most one discrete column and no missing cell, this is the exact Gibbs step. The paper proposes one class at
    random, with latent values that ignore the correlations, and that is seldom accepted where they are strong.

    Parameters
    ----------
    continuous : ndarray of shape (n, c)
        The centred continuous cells, NaN where missing.
    slots : ndarray of shape (n, discrete columns)
        Each discrete cell's line in `bounds` and `log_shares`.
    labels, latent : ndarrays of shapes (n,) and (n, e)
        z and y.
    constants : ndarray of shape (K,)
        ln π.
    slopes, shifts : ndarrays of shape (K, c)
        1/σ and μ/σ.
    roots : ndarray of shape (K, e, e)
        The lower Cholesky factors of Γ.
    bounds : ndarray of shape (K, slots, 2)
        The latent interval of each discrete value.
    log_shares : ndarray of shape (K, slots)
        The log probabilities of the levels. Only those of the columns outside the copula are read.
    blurs, penalties : ndarrays of shapes (n, c) and (K, c)
        A cell's variance, and the loss in log density for each unit of it: (Γ⁻¹)_jj / 2σ².
    rng : Generator

    Returns
    -------
    float
        Σ_i ln Σ_k w_ik, an estimate of the log-likelihood.
    """
    (n_rows, n_columns), n_continuous, n_classes = latent.shape, continuous.shape[1], len(constants)
    values, innovations = np.zeros((n_classes, n_columns)), np.zeros((n_classes, n_columns))
    log_factors, inverses = np.zeros((n_classes, n_columns)), np.zeros((n_classes, n_columns))
    for label in range(n_classes):
        for column in range(n_columns):
            inverses[label, column] = 1 / roots[label, column, column]
            if column < n_continuous:
                log_factors[label, column] = math.log(slopes[label, column] * inverses[label, column]) - LOG_ROOT_2PI
    products, logarithms, log_likelihood = np.zeros(n_classes), np.zeros(n_classes), 0.0

    for row in range(n_rows):
        current, largest = labels[row], -np.inf
        for label in range(n_classes):
            products[label], logarithms[label] = 1.0, constants[label]
            for column in range(n_continuous):
                logarithms[label] -= penalties[label, column] * blurs[row, column]
            for column in range(n_columns - n_continuous, slots.shape[1]):
                logarithms[label] += log_shares[label, slots[row, column]]
        # The classes take turns at each column: a processor overlaps work that does not wait on other work.
        for column in range(n_columns):
            for label in range(n_classes):
                centre, inverse, spread = 0.0, inverses[label, column], roots[label, column, column]
                for earlier in range(column):
                    centre += roots[label, column, earlier] * innovations[label, earlier]
                value = latent[row, column]
                if column >= n_continuous:
                    slot = slots[row, column - n_continuous]
                    low, high = (bounds[label, slot, 0] - centre) * inverse, (bounds[label, slot, 1] - centre) * inverse
                    if label == current:
                        inside = mass(low, high)
                    else:
                        inside, point = mass_and_point(low, high, rng.random())
                        value = centre + spread * point
                    products[label], logarithms[label] = multiply(products[label], logarithms[label], inside, low, high)
                elif not np.isnan(continuous[row, column]):
                    value = slopes[label, column] * continuous[row, column] - shifts[label, column]
                    logarithms[label] += log_factors[label, column] - 0.5 * ((value - centre) * inverse) ** 2
                elif label != current:
                    value = centre + spread * rng.standard_normal()
                values[label, column], innovations[label, column] = value, (value - centre) * inverse

        for label in range(n_classes):
            logarithms[label] += math.log(products[label])
            largest = max(largest, logarithms[label])
        total = 0.0
        for label in range(n_classes):
            total += math.exp(logarithms[label] - largest)
            products[label] = total
        log_likelihood += largest + math.log(total)
        chosen, level = 0, rng.random() * total
        while chosen < n_classes - 1 and products[chosen] <= level:
            chosen += 1
        labels[row] = chosen
        for column in range(n_columns):
            latent[row, column] = values[chosen, column]
    return log_likelihood


@kernel
def accumulate(
    slots: Ints,
    labels: Ints,
    latent: Floats,
    blurs: Floats,
    sums: Floats,
    occurrences: Floats,
    class_blurs: Floats,
    has_products: bool,
) -> None:
    """Add each class's sufficient statistics to `sums`, `occurrences` and `class_blurs`, which must start at 0.

    They are Σ v·vᵀ over v = (1, y), the number of rows in each slot, and the sum of the cells' variances. Without
    `has_products`, the block Σ y·yᵀ is left to the caller.
    """
    n_columns = latent.shape[1]
    for row in range(len(labels)):
        label = labels[row]
        sums[label, 0, 0] += 1
        for column in range(n_columns):
            value = latent[row, column]
            sums[label, column + 1, 0] += value
            if has_products:
                for other in range(column + 1):
                    sums[label, column + 1, other + 1] += value * latent[row, other]
        for column in range(slots.shape[1]):
            occurrences[label, slots[row, column]] += 1
        for column in range(blurs.shape[1]):
            class_blurs[label, column] += blurs[row, column]
    for label in range(len(sums)):
        for column in range(n_columns + 1):
            for other in range(column):
                sums[label, other, column] = sums[label, column, other]


@kernel
def move_latent(labels: Ints, latent: Floats, stretches: Floats, offsets: Floats) -> None:
    """Turn each row's y into stretch·y − offset, with those of its class (K, e)."""
    for row in range(len(labels)):
        for column in range(latent.shape[1]):
            latent[row, column] = latent[row, column] * stretches[labels[row], column] - offsets[labels[row], column]
