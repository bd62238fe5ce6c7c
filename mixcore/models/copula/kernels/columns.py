"""The sampler's steps for one column given all the others (Eq. 16). `precisions` is (K, e, e)."""

import math

import numpy as np

from mixcore.models.copula.kernels import helper, kernel, rare_helper
from mixcore.models.copula.kernels.normal import mass, mass_and_point, mass_and_slopes, multiply
from mixcore.utils.arrays import Bools, Floats, Ints


@kernel
def update_columns(
    continuous: Floats,
    slots: Ints,
    starts: Ints,
    labels: Ints,
    latent: Floats,
    correlations: Floats,
    precisions: Floats,
    roots: Floats,
    bounds: Floats,
    proposed: Floats,
    log_ratios: Floats,
    steps: Floats,
    blurs: Floats,
    margins_moved: Bools,
    correlations_moved: Bools,
    rng: np.random.Generator,
) -> None:
    """Update each column j in turn given the others' latent values (Eq. 16), in place.

    Given the others, y_j is N(m, s²) with s² = 1/(Γ⁻¹)_jj and m = y_j − s²·(Γ⁻¹·y)_j. With y_j integrated out, a
    discrete cell with the interval (a, b] has the likelihood Φ((b − m)/s) − Φ((a − m)/s) (Eq. 24). On that likelihood,

    1. each class's proposed discrete margin gets a Metropolis-Hastings test;
    2. the column's correlations get a Langevin step, if one is due;
    3. y_j is redrawn: truncated to (a, b] for a discrete cell (Eq. 27), and freely for a missing one.

    Parameters
    ----------
    continuous, slots, labels, latent
        As in `draw_classes`.
    starts : ndarray of shape (discrete columns + 1,)
        Each discrete column's first slot.
    correlations, precisions, roots : ndarrays of shape (K, e, e)
        Γ, Γ⁻¹, and any B with B·Bᵀ = Γ⁻¹.
    bounds, proposed : ndarrays of shape (K, slots, 2)
        The latent intervals under the present margins and under the proposed ones.
    log_ratios : ndarray of shape (K, d)
        The proposed margins' log acceptance ratios, without the likelihood.
    steps, blurs : ndarrays of shape (matrices, e)
        The Langevin step sizes, 0 where none is due, and the summed variances of the continuous cells on the latent
        scale. There are K matrices, or one if the classes share it.
    margins_moved, correlations_moved : ndarrays shaped like `log_ratios` and `steps`
        Set to True where a proposal is accepted.
    rng : Generator
    """
    (n_rows, n_columns), n_continuous, n_classes = latent.shape, continuous.shape[1], len(precisions)
    centres, spreads = np.zeros(n_rows), np.zeros(n_classes)
    for column in range(n_columns):
        index = column - n_continuous  # among the discrete columns
        is_discrete, is_due = index >= 0, steps[0, column] > 0
        if is_discrete:
            _condition(column, labels, latent, precisions, centres, spreads)
            gains = _gains(slots[:, index], labels, centres, spreads, bounds, proposed)
            for label in range(n_classes):
                if gains[label] + log_ratios[label, index] > -rng.standard_exponential():
                    margins_moved[label, index] = True
                    for slot in range(starts[index], starts[index + 1]):
                        bounds[label, slot, 0] = proposed[label, slot, 0]
                        bounds[label, slot, 1] = proposed[label, slot, 1]
        if is_due:
            arrays = slots, labels, latent, bounds, blurs
            _update_correlations(column, index, arrays, correlations, precisions, roots, steps, correlations_moved, rng)
        if is_discrete:
            if is_due:
                _condition(column, labels, latent, precisions, centres, spreads)
            for row in range(n_rows):
                label, slot, centre, spread = labels[row], slots[row, index], centres[row], spreads[labels[row]]
                low, high = (bounds[label, slot, 0] - centre) / spread, (bounds[label, slot, 1] - centre) / spread
                latent[row, column] = centre + spread * mass_and_point(low, high, rng.random())[1]
        elif np.isnan(continuous[:, column]).any():
            _condition(column, labels, latent, precisions, centres, spreads)
            for row in range(n_rows):
                if np.isnan(continuous[row, column]):
                    latent[row, column] = centres[row] + spreads[labels[row]] * rng.standard_normal()


@rare_helper
def _condition(column: int, labels: Ints, latent: Floats, precisions: Floats, centres: Floats, spreads: Floats) -> None:
    """Fill in the conditional mean (by row) and standard deviation (by class) of this coordinate, given the others."""
    for label in range(len(spreads)):
        spreads[label] = 1 / math.sqrt(precisions[label, column, column])
    for row in range(len(labels)):
        label, total = labels[row], 0.0
        for other in range(latent.shape[1]):
            total += precisions[label, column, other] * latent[row, other]
        centres[row] = latent[row, column] - total * spreads[label] ** 2


@rare_helper
def _gains(slots: Ints, labels: Ints, centres: Floats, spreads: Floats, bounds: Floats, proposed: Floats) -> Floats:
    """Each class's log-likelihood under the proposed bounds, less that under the present ones."""
    state = np.zeros((len(spreads), 5))  # for either side a running product, and the inverse of the spread
    for label in range(len(spreads)):
        state[label, 0], state[label, 2], state[label, 4] = 1.0, 1.0, 1 / spreads[label]
    for row in range(len(labels)):
        label, slot, centre = labels[row], slots[row], centres[row]
        inverse = state[label, 4]
        low, high = (bounds[label, slot, 0] - centre) * inverse, (bounds[label, slot, 1] - centre) * inverse
        state[label, 0], state[label, 1] = multiply(state[label, 0], state[label, 1], mass(low, high), low, high)
        low, high = (proposed[label, slot, 0] - centre) * inverse, (proposed[label, slot, 1] - centre) * inverse
        state[label, 2], state[label, 3] = multiply(state[label, 2], state[label, 3], mass(low, high), low, high)
    gains = np.zeros(len(spreads))
    for label in range(len(spreads)):
        gains[label] = math.log(state[label, 2] / state[label, 0]) + state[label, 3] - state[label, 1]
    return gains


@helper
def _line_times(matrices: Floats, matrix: int, line: int, vector: Floats) -> float:
    total = 0.0
    for place in range(len(vector)):
        total += matrices[matrix, line, place] * vector[place]
    return total


@rare_helper
def _update_correlations(
    column: int,
    index: int,
    arrays: tuple,
    correlations: Floats,
    precisions: Floats,
    roots: Floats,
    steps: Floats,
    moved: Bools,
    rng: np.random.Generator,
) -> None:
    """A Metropolis-adjusted Langevin step on this column's correlations with all the others.

    Given a discrete column's latent values, its correlations have a much narrower posterior than given its levels, so
    Gibbs sampling mixes slowly. With the latent values integrated out this is a probit regression, on whose
    coefficients β the prior of Eq. 14 is Π (Q_ll + β_l²)^−(e+1)/2, where Q is the other columns' precision matrix.
    The proposal is N(β + h/2·Q·∇ ln p(β), h·Q), with h = step² / (rows + e + 1).

    Γ⁻¹ = Q + β·βᵀ, and B·u = β for a unit vector u. So B − β·uᵀ is a root of Q, and no step needs a Cholesky factor.
    """
    (n_matrices, size), labels = steps.shape, arrays[1]
    others, units = np.zeros((n_matrices, size, size)), np.zeros((n_matrices, size))
    present, noise = np.zeros((n_matrices, size)), np.zeros(size)
    scales, tests = np.zeros(n_matrices), np.zeros(n_matrices)
    for row in range(len(labels)):
        scales[min(labels[row], n_matrices - 1)] += 1
    for matrix in range(n_matrices):
        scales[matrix] = steps[matrix, column] ** 2 / (scales[matrix] + size + 1)
        length = math.sqrt(precisions[matrix, column, column])
        for a in range(size):
            present[matrix, a] = -precisions[matrix, column, a] / length
            units[matrix, a] = -roots[matrix, column, a] / length
        for a in range(size):
            beta = present[matrix, a]
            for b in range(size):
                others[matrix, a, b] = precisions[matrix, a, b] - beta * present[matrix, b]
        for a in range(size):
            others[matrix, a, column] = others[matrix, column, a] = 0.0
        present[matrix, column] = 0.0
    values, proposed, _ = _evaluate(column, index, arrays, correlations, others, scales, present)
    for matrix in range(n_matrices):
        along = 0.0
        for a in range(size):
            noise[a] = rng.standard_normal()
            along += units[matrix, a] * noise[a]
        for a in range(size):
            noise[a] -= along * units[matrix, a]
            tests[matrix] += 0.5 * noise[a] ** 2
        for a in range(size):
            if a != column:
                proposed[matrix, a] += math.sqrt(scales[matrix]) * _line_times(roots, matrix, a, noise)
    new_values, targets, covariances = _evaluate(column, index, arrays, correlations, others, scales, proposed)

    for matrix in range(n_matrices):
        variance = 1.0
        for a in range(size):
            variance += proposed[matrix, a] * covariances[matrix, a]
            noise[a] = present[matrix, a] - targets[matrix, a]  # of the way back
        for a in range(size):
            tests[matrix] -= 0.5 * noise[a] * _line_times(correlations, matrix, a, noise) / scales[matrix]
        is_better = tests[matrix] + new_values[matrix] - values[matrix] > -rng.standard_exponential()
        moved[matrix, column] = is_better and variance < 1e6
        if not moved[matrix, column]:
            continue
        present[matrix, column] = -math.sqrt(precisions[matrix, column, column])
        proposed[matrix, column] = -math.sqrt(variance)
        for a in range(size):
            change = proposed[matrix, a] - present[matrix, a]
            for b in range(size):
                roots[matrix, a, b] += change * units[matrix, b]
        for label in range(matrix, matrix + 1 if n_matrices > 1 else len(precisions)):
            for a in range(size):
                correlation = covariances[matrix, a] / math.sqrt(variance) if a != column else 1.0
                correlations[label, a, column] = correlations[label, column, a] = correlation
                beta = proposed[matrix, a]
                for b in range(size):
                    precisions[label, a, b] = others[matrix, a, b] + beta * proposed[matrix, b]


@rare_helper
def _evaluate(
    column: int, index: int, arrays: tuple, correlations: Floats, others: Floats, scales: Floats, coefficients: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each matrix: the log posterior of the coefficients, the mean of a proposal from them, and Γ·β."""
    (slots, labels, latent, bounds, blurs), (n_matrices, size) = arrays, coefficients.shape
    covariances, gradients = np.zeros((n_matrices, size)), np.zeros((n_matrices, size))
    targets, values = np.zeros((n_matrices, size)), np.zeros(n_matrices)
    products, inverses, stretchings = np.zeros(n_matrices), np.zeros(n_matrices), np.zeros(n_matrices)
    for matrix in range(n_matrices):
        variance, betas = 1.0, coefficients[matrix]
        for a in range(size):
            covariances[matrix, a] = _line_times(correlations, matrix, a, betas)
            variance += coefficients[matrix, a] * covariances[matrix, a]
        products[matrix], inverses[matrix] = 1.0, math.sqrt(variance)
        values[matrix], stretchings[matrix] = -0.5 * blurs[matrix, column] * variance, -blurs[matrix, column] * variance
    for row in range(len(labels)):
        label, predictor = labels[row], 0.0
        matrix = min(label, n_matrices - 1)
        for a in range(size):
            predictor += coefficients[matrix, a] * latent[row, a]
        if index < 0:  # a continuous column's latent value is a point
            mean = latent[row, column] * inverses[matrix] - predictor
            values[matrix] += math.log(inverses[matrix]) - 0.5 * mean**2
            widening = 1 - mean**2
        else:
            low = bounds[label, slots[row, index], 0] * inverses[matrix] - predictor
            high = bounds[label, slots[row, index], 1] * inverses[matrix] - predictor
            inside, mean, widening = mass_and_slopes(low, high)
            products[matrix], values[matrix] = multiply(products[matrix], values[matrix], inside, low, high)
        stretchings[matrix] += widening - predictor * mean
        for a in range(size):
            gradients[matrix, a] += mean * latent[row, a]
    for matrix in range(n_matrices):
        values[matrix] += math.log(products[matrix])
        for a in range(size):
            beta = coefficients[matrix, a]
            diagonal = 1.0 if a == column else others[matrix, a, a] + beta**2
            values[matrix] -= 0.5 * ((size + 1) * math.log(diagonal) + blurs[matrix, a] * beta**2)
            slope = gradients[matrix, a] + stretchings[matrix] * covariances[matrix, a] / inverses[matrix] ** 2
            slope -= beta * ((size + 1) / diagonal + blurs[matrix, a])
            targets[matrix, a] += beta
            slope *= 0.5 * scales[matrix]
            for b in range(size):
                targets[matrix, b] += others[matrix, a, b] * slope
    return values, targets, covariances
