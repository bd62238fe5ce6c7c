"""The sampler's steps that need only sufficient statistics: the margins' locations and scales, and the correlations.

An ordinal column can take part as if it were continuous. Its latent values and its cuts then move together, so that
every row keeps its level. Each step changes `chains` in place, for all chains and classes at once. `precisions` is Γ⁻¹,
of shape (R, K, e, e).
"""

from typing import Any

import numpy as np

from mixcore.distributions.covariance.scales import invert_lower
from mixcore.models.copula.chains import Chains, Observations, Tuner, accept
from mixcore.models.copula.margins import FAR, cuts_of, probabilities_of
from mixcore.utils.arrays import Bools, Floats, Ints

# For each column, while warming up. Over many columns, the margins' prior adds up to refuse the first long step.
_LEEWAY = 0.2


class _Move:
    """The proposal y → stretch·y − offset on some latent columns, with the margins and prior ratio that it implies."""

    def __init__(self, chains: Chains, data: Observations, columns: Ints, stretches: Floats, offsets: Floats) -> None:
        self._chains, self._data = chains, data
        self._stretches, self._offsets = np.ones(chains.offsets.shape), np.zeros(chains.offsets.shape)
        self._stretches[..., columns], self._offsets[..., columns] = stretches, offsets
        continuous, layout = slice(data.n_continuous), data.layout
        slopes = chains.slopes * self._stretches[..., continuous]
        shifts = chains.shifts * self._stretches[..., continuous]
        gains = data.prior.log_density(slopes, shifts + self._offsets[..., continuous])
        gains += 2 * np.log(self._stretches[..., continuous]) - data.prior.log_density(chains.slopes, chains.shifts)
        self.log_prior_ratios = gains.sum(axis=2)  # with the Jacobian of the margins' parameters
        self._levels: Floats | None = None
        if len(columns) > data.n_continuous:
            ordinal, present = slice(-len(layout.ordered), None), layout.padded(chains.probabilities)
            cuts, is_cut = cuts_of(present), layout.is_level[:, 1:]
            moved = cuts * self._stretches[..., ordinal, None] - self._offsets[..., ordinal, None]
            moved = np.where(is_cut, moved, FAR)
            self._levels = probabilities_of(moved)
            gains = (np.log(self._stretches[..., ordinal, None]) - 0.5 * (moved - cuts) * (moved + cuts)) * is_cut
            changes = np.log((self._levels + ~layout.is_level) / (present + ~layout.is_level))
            self.log_prior_ratios += gains.sum(axis=(2, 3)) - 0.5 * changes.sum(axis=(2, 3))

    def apply(self, accepted: Bools) -> None:
        chains, layout, where = self._chains, self._data.layout, accepted[..., None]
        chains.move(np.where(where, self._stretches, 1), np.where(where, self._offsets, 0))
        if self._levels is not None:
            present = chains.probabilities[..., layout.ordered_levels]
            levels = np.where(where, self._levels[..., layout.is_level], present)
            chains.probabilities[..., layout.ordered_levels] = levels
            self._data.slots.set_level_bounds(chains.bounds, layout.padded(chains.probabilities))


def update_positions(
    chains: Chains, data: Observations, columns: Ints, precisions: Floats, tuner: Tuner, rng: np.random.Generator
) -> None:
    """Shift these columns' margins in one block, since single updates mix slowly under strong correlation.

    With P = Γ⁻¹, A the columns and ȳ the mean of the class's n_k latent vectors, the likelihood of the move
    y_A → y_A − offset is proportional to N(offset; P_AA⁻¹·(P·ȳ)_A, P_AA⁻¹/n_k). That is the proposal, so only the
    margins' prior is left for the Metropolis-Hastings test.
    """
    sizes, totals = np.maximum(chains.sums[:, :, 0, :1], 1), chains.sums[:, :, 0, 1:]
    noise_map = invert_lower(np.linalg.cholesky(precisions[:, :, columns[:, None], columns]))
    pulls = np.matvec(noise_map, np.matvec(precisions[:, :, columns], totals)) / sizes
    offsets = np.vecmat(pulls + rng.standard_normal(pulls.shape) / np.sqrt(sizes), noise_map)
    move = _Move(chains, data, columns, np.ones(offsets.shape), offsets)
    accepted = accept(move.log_prior_ratios, rng) & (chains.sums[:, :, 0, 0] > 0)
    tuner.record(accepted, tuned=False)
    move.apply(accepted)


def update_continuous_margins(
    chains: Chains, data: Observations, precisions: Floats, tuner: Tuner, is_warming: bool, rng: np.random.Generator
) -> None:
    """Update all of a class's means and deviations in one block, where the paper takes one column at a time.

    New margins turn each y_j into s_j·y_j − o_j. With u = (s, o) and a conjugate prior, the log posterior is

        f(u) = lᵀu − uᵀQu/2 + a·Σ_j ln s_j,    a = n_k + 2·shape − 1,

    where l and Q come from the class's sums of y and y·yᵀ, and the prior. It is concave, so a Newton step with matching
    noise is nearly an exact draw, whatever the correlations. For a step size h ≤ 1 and H ≈ −∇²f, the proposal is

        N(u + (1 − √(1 − h²))·H⁻¹·∇f, h²·H⁻¹).

    The Metropolis-Hastings test uses the true prior. While `is_warming`, every uphill move is accepted too.
    """
    c, sums, shifts = data.n_continuous, chains.sums, chains.shifts
    inner, cross, sizes = precisions[:, :, :c, :c], precisions[:, :, :c, c:], sums[:, :, 0, :1]
    totals, squares = sums[:, :, 0, 1 : c + 1], sums[:, :, 1 : c + 1, 1 : c + 1]
    conjugate, identity = data.prior.conjugate(sizes), np.eye(c)
    n_rows = conjugate.n_rows + np.zeros(shifts.shape)
    widening = 2 * conjugate.scale * chains.slopes**2 + n_rows * shifts**2
    quadratic = np.empty((*sizes.shape[:2], 2 * c, 2 * c))
    quadratic[:, :, :c, :c] = inner * squares + widening[..., None] * identity
    quadratic[:, :, :c, c:] = (n_rows * shifts)[..., None] * identity - inner * totals[..., None]
    quadratic[:, :, c:, :c] = quadratic[:, :, :c, c:].mT
    quadratic[:, :, c:, c:] = sizes[..., None] * inner + n_rows[..., None] * identity
    linear = np.concatenate(
        [-np.vecdot(cross, sums[:, :, 1 : c + 1, c + 1 :]), np.matvec(cross, sums[:, :, 0, c + 1 :])], axis=2
    )
    powers = sizes + 2 * conjugate.shape - 1

    # The curvature of a·ln stretch is taken at the independent model's estimate, so it is the same both ways.
    scatters = widening + squares.diagonal(axis1=2, axis2=3) - (totals - n_rows * shifts) ** 2 / (sizes + n_rows)
    curvature = quadratic.copy()
    curvature[:, :, :c, :c] += np.maximum(scatters, 1e-12 * widening)[..., None] * identity
    noise_map = invert_lower(np.linalg.cholesky(curvature))

    def evaluate(point: Floats) -> tuple[Floats, Floats]:
        """The log posterior, and its gradient in the coordinates where the curvature is the identity."""
        stretches, gradient = np.maximum(point[:, :, :c], 1e-100), linear - np.matvec(quadratic, point)
        margins = chains.slopes * stretches, shifts * stretches + point[:, :, c:]
        terms = powers * np.log(stretches) + data.prior.log_density(*margins) - conjugate.log_density(*margins)
        value = 0.5 * np.vecdot(point, linear + gradient) + terms.sum(axis=2)
        gradient[:, :, :c] += powers / stretches
        return value, np.matvec(noise_map, gradient)

    point = np.concatenate([np.ones(shifts.shape), np.zeros(shifts.shape)], axis=2)
    value, gradient = evaluate(point)
    steps, noise = tuner.steps[..., None], rng.standard_normal(point.shape)
    drifts = 1 - np.sqrt(1 - steps**2)  # exact for a Gaussian target, at any step
    move = drifts * gradient + steps * noise
    proposed = point + np.vecmat(move, noise_map)
    new_value, new_gradient = evaluate(proposed)
    back = (move + drifts * new_gradient) / steps
    accepted = accept(new_value - value + 0.5 * (np.vecdot(noise, noise) - np.vecdot(back, back)), rng)
    if is_warming:
        accepted |= new_value > value
    accepted &= proposed[:, :, :c].min(axis=2) > 0
    tuner.record(accepted)
    stretches, offsets = np.ones(chains.offsets.shape), np.zeros(chains.offsets.shape)
    stretches[..., :c], offsets[..., :c] = np.split(np.where(accepted[..., None], proposed, point), 2, axis=2)
    chains.move(stretches, offsets)


def update_covariances(
    chains: Chains,
    data: Observations,
    columns: Ints,
    precisions: Floats,
    tuner: Tuner,
    is_warming: bool,
    rng: np.random.Generator,
) -> None:
    """Update every correlation that involves one of these columns, jointly with those columns' scales.

    Eq. 29 and 30 draw a covariance matrix Λ and rescale it to Γ. That ignores what the rescaling
    does to the likelihood, so it has another target. Here the margins take up these
    columns' rescaling, and the other columns' block of Λ stays as it is, so nothing is ignored.

    The prior of Eq. 14 is |Λ|^−(e+1) · Π (Λ⁻¹)_jj^−(e+1)/2. Given one auxiliary variable per column,
    t_j ~ χ²(e + 1) / (Γ⁻¹)_jj, the posterior is the inverse Wishart with the scale Σ y·yᵀ + diag(t) and n_k + e + 1
    degrees of freedom. The regression of these columns on the others is drawn from it by Bartlett's decomposition. Only
    the prior of the margins is left for the Metropolis-Hastings test.
    """
    c, n_matrices, n_columns = len(columns), tuner.steps.shape[1], precisions.shape[2]
    order = np.append(columns, np.delete(np.arange(n_columns), columns))
    block: Any = (slice(None),) * 2 if (np.diff(order) > 0).all() else (order[:, None], order)  # a slice is far faster
    scatters, sizes = chains.sums[:, :, 1:, 1:][..., *block].copy(), chains.sums[:, :, 0, 0]
    conjugate, pulls = data.prior.conjugate(sizes[..., None]), np.zeros((*sizes.shape, c))
    pulls[..., : data.n_continuous] = conjugate.scale * chains.slopes**2 + 0.5 * conjugate.n_rows * chains.shifts**2
    if n_matrices < sizes.shape[1]:  # one per chain, if the classes share it
        scatters, sizes, pulls = (values.sum(axis=1, keepdims=True) for values in (scatters, sizes, pulls))
    diagonals, identity = precisions[:, :n_matrices, order, order], np.eye(n_columns)
    scatters += identity * (rng.chisquare(n_columns + 1, diagonals.shape) / diagonals)[..., None]
    # Put as much of the deviations' prior into the proposal as its form allows: it matters for narrow classes.
    extra = pulls
    if pulls.any():
        inverse_diagonals = np.square(invert_lower(np.linalg.cholesky(scatters))).sum(axis=2)
        extra = 2 * pulls / (inverse_diagonals * scatters.diagonal(axis1=2, axis2=3))[..., :c]
    scatters[..., :c, :c] += identity[:c, :c] * extra[..., None]

    # In reverse order the other columns come first, and the Cholesky factor holds the regression.
    d, roots = n_columns - c, np.linalg.cholesky(scatters[..., ::-1, ::-1])
    inverse_roots = invert_lower(roots)
    noise = rng.standard_normal((*sizes.shape, c, n_columns))
    lengths = np.sqrt(rng.chisquare(sizes[..., None] + n_columns + 1 - np.arange(c)))
    bartlett = np.tril(noise[..., d:], -1) + identity[:c, :c] * lengths[..., None]
    residual_roots = roots[..., d:, d:] @ invert_lower(bartlett).mT
    regression = (roots[..., d:, :d] + residual_roots @ noise[..., :d]) @ inverse_roots[..., :d, :d]
    residual_roots, regression = residual_roots[..., ::-1, :], regression[..., ::-1, ::-1]
    present = chains.correlations[:, :n_matrices, *block]
    matrices = present.copy()
    matrices[..., :c, c:] = cross = regression @ present[..., c:, c:]
    matrices[..., c:, :c] = cross.mT
    matrices[..., :c, :c] = residual_roots @ residual_roots.mT + cross @ regression.mT

    variances = matrices.diagonal(axis1=2, axis2=3)[..., :c]
    new_diagonals = ((inverse_roots[..., d:, d:].mT @ bartlett) ** 2).sum(axis=3)[..., ::-1]
    move = _Move(chains, data, columns, variances**-0.5, np.zeros(variances.shape))
    log_ratios = move.log_prior_ratios.reshape(*sizes.shape, -1).sum(axis=2)
    log_ratios += 0.5 * np.vecdot(extra, new_diagonals - diagonals[..., :c])
    if is_warming:
        log_ratios += _LEEWAY * c
    accepted = accept(log_ratios, rng) & ((new_diagonals * variances).max(axis=2) < 1e10)
    tuner.record(accepted, tuned=False)

    matrices = np.where(accepted[..., None, None], 0.5 * (matrices + matrices.mT), present)
    chains.correlations[..., *block] = as_correlations(matrices)
    move.apply(accepted)


def as_correlations(covariances: Floats) -> Floats:
    deviations = np.sqrt(covariances.diagonal(axis1=-2, axis2=-1))
    return covariances / (deviations[..., None] * deviations[..., None, :])
