"""The sampler's steps that need only each class's sums: continuous margins, and correlations."""

from dataclasses import dataclass

import numpy as np

from mixcore.arrays import Floats
from mixcore.copula.chains import BLUR, VARIANCE_SCALE, VARIANCE_SHAPE, Chains, Observations, Tuner, accept

_SUM_ROWS = 4096


def class_sums(chains: Chains, n_continuous: int) -> Floats:
    """Σ v·vᵀ over each class's completed rows, shape (R, K, 1 + e, 1 + e). The corner is the class's size."""
    classes = np.arange(chains.weights.shape[1])[:, None, None]
    sums = np.zeros((*chains.weights.shape, *chains.completed.shape[1:2] * 2))
    for start in range(0, chains.labels.shape[1], _SUM_ROWS):
        block = chains.completed[:, None, :, start : start + _SUM_ROWS]
        sums += (block * (chains.labels[:, None, None, start : start + _SUM_ROWS] == classes)) @ block.mT
    continuous = np.arange(1, n_continuous + 1)
    sums[:, :, continuous, continuous] += BLUR * sums[:, :, 0, :1]
    return sums


def update_continuous_margins(
    chains: Chains,
    data: Observations,
    sums: Floats,
    precisions: Floats,
    tuner: Tuner,
    is_warming: bool,
    rng: np.random.Generator,
) -> None:
    """All the means and deviations of a class at once, where the paper takes one column at a time.

    In θ = (1/σ, μ/σ) the log posterior is a quadratic form plus Σ a·ln(1/σ), so it is concave and a
    Newton step with matching noise is nearly an exact draw, whatever the correlations.
    """
    c = data.n_continuous
    own, cross, sizes = precisions[:, :, :c, :c], precisions[:, :, :c, c:], sums[:, :, 0, :1]
    totals, squares = sums[:, :, 0, 1 : c + 1], sums[:, :, 1 : c + 1, 1 : c + 1]
    quadratic = np.empty((*sizes.shape[:2], 2 * c, 2 * c))
    quadratic[:, :, :c, :c] = own * squares + 2 * VARIANCE_SCALE * np.eye(c)
    quadratic[:, :, :c, c:] = -own * totals[..., None]
    quadratic[:, :, c:, :c] = quadratic[:, :, :c, c:].mT
    quadratic[:, :, c:, c:] = sizes[..., None] * own + np.diag(data.prior_rows)
    linear = np.concatenate(
        [-np.vecdot(cross, sums[:, :, 1 : c + 1, c + 1 :]), np.matvec(cross, sums[:, :, 0, c + 1 :])], axis=2
    )
    powers = sizes + 2 * VARIANCE_SHAPE - 1

    # The curvature of a·ln(1/σ) is taken at the independent model's estimate, so it is the same both ways.
    scatters = 2 * VARIANCE_SCALE + squares.diagonal(axis1=2, axis2=3) - totals**2 / (sizes + data.prior_rows)
    curvature = quadratic.copy()
    curvature[:, :, :c, :c] += scatters[..., None] * np.eye(c)
    noise_map = np.linalg.inv(np.linalg.cholesky(curvature))

    def evaluate(point: Floats) -> tuple[Floats, Floats]:
        """The log posterior, and its gradient in the coordinates where the curvature is the identity."""
        slopes, gradient = np.maximum(point[:, :, :c], 1e-100), linear - np.matvec(quadratic, point)
        value = 0.5 * np.vecdot(point, linear + gradient) + (powers * np.log(slopes)).sum(axis=2)
        gradient[:, :, :c] += powers / slopes
        return value, np.matvec(noise_map, gradient)

    point = np.concatenate([chains.slopes, chains.shifts], axis=2)
    value, gradient = evaluate(point)
    steps, noise = tuner.steps[..., None], rng.standard_normal(point.shape)
    drifts = 1 - np.sqrt(1 - steps**2)  # exact for a Gaussian target, at any step
    move = drifts * gradient + steps * noise
    proposed = point + np.vecmat(move, noise_map)
    new_value, new_gradient = evaluate(proposed)
    back = (move + drifts * new_gradient) / steps
    accepted = accept(new_value - value + 0.5 * (np.vecdot(noise, noise) - np.vecdot(back, back)), rng)
    accepted |= is_warming & (new_value > value)
    accepted &= proposed[:, :, :c].min(axis=2) > 0
    tuner.record(accepted)
    point = np.where(accepted[..., None], proposed, point)
    chains.slopes, chains.shifts = point[:, :, :c], point[:, :, c:]


@dataclass(frozen=True, eq=False)
class _Site:
    """A candidate for Λ, with what a Langevin step needs there."""

    matrices: Floats
    roots: Floats
    precisions: Floats
    pins: Floats  # (Λ∘Λ)⁻¹ over the discrete columns
    log_posterior: Floats
    log_volume: Floats  # of the metric
    gradient: Floats  # the natural gradient, before projection


class _CorrelationTarget:
    """The posterior of Λ = T·Γ·T, where T stretches the continuous columns and their deviations with them.

    The prior of Γ is that of Eq. 14, |Γ|^−(e+1) · Π (Γ⁻¹)_jj^−(e+1)/2, and with the Jacobian it has
    that same form in Λ.
    """

    def __init__(self, chains: Chains, data: Observations, sums: Floats, is_shared: bool) -> None:
        linear = chains.latent_map()
        scatters, sizes = linear @ sums @ linear.mT, sums[:, :, 0, 0]
        pulls = VARIANCE_SCALE * chains.slopes**2 + 0.5 * data.prior_rows * chains.shifts**2
        if is_shared:
            scatters, sizes, pulls = (values.sum(axis=1, keepdims=True) for values in (scatters, sizes, pulls))
        self._scatters, self._pulls, self._c = scatters, pulls, data.n_continuous
        self._power = (VARIANCE_SHAPE + 0.5) * (chains.weights.shape[1] if is_shared else 1)
        self._degrees, self._identity = scatters.shape[2] + 1, np.eye(scatters.shape[2])
        self.sizes = sizes + 2 * self._degrees

    def at(self, matrices: Floats) -> _Site:
        c, (values, axes) = self._c, np.linalg.eigh(matrices)
        is_valid = values[..., 0] > 1e-10
        if not is_valid.all():
            matrices = np.where(is_valid[..., None, None], matrices, self._identity)
            values, axes = np.linalg.eigh(matrices)
        roots, precisions = axes * np.sqrt(values)[..., None, :], (axes / values[..., None, :]) @ axes.mT
        diagonals, stretches = precisions.diagonal(axis1=2, axis2=3), matrices.diagonal(axis1=2, axis2=3)[..., :c]
        log_dets, pulls = np.log(values).sum(axis=2), self._pulls / stretches
        traces = (precisions * self._scatters).sum(axis=(2, 3))
        log_posterior = -0.5 * (self.sizes * log_dets + traces + self._degrees * np.log(diagonals).sum(axis=2))
        log_posterior -= (self._power * np.log(stretches) + pulls).sum(axis=2)

        by_stretch = (matrices[..., :c] * (2 * (pulls - self._power) / stretches)[..., None, :]) @ matrices[..., :c, :]
        gradient = (self._scatters + by_stretch + self._identity * (self._degrees / diagonals)[..., None]) / self.sizes[
            ..., None, None
        ] - matrices
        squares = matrices[..., c:, c:] ** 2
        log_volume = 0.5 * (np.linalg.slogdet(squares)[1] - self._degrees * log_dets)
        log_posterior = np.where(is_valid, log_posterior, -np.inf)
        return _Site(matrices, roots, precisions, np.linalg.inv(squares), log_posterior, log_volume, gradient)

    def project(self, site: _Site, changes: Floats) -> Floats:
        """The nearest changes, in the metric, that leave the discrete columns' variances at 1."""
        c = self._c
        multipliers = np.matvec(site.pins, changes.diagonal(axis1=2, axis2=3)[..., c:])
        return changes - (site.matrices[..., c:] * multipliers[..., None, :]) @ site.matrices[..., c:, :]

    def log_proposal(self, site: _Site, noise: Floats, steps: Floats) -> Floats:
        whitened = site.precisions @ noise
        return site.log_volume - self.sizes * (whitened * whitened.mT).sum(axis=(2, 3)) / (4 * steps**2)


def update_correlations(
    chains: Chains, data: Observations, sums: Floats, tuner: Tuner, is_warming: bool, rng: np.random.Generator
) -> None:
    """A Langevin step on the whole matrix, in its Fisher metric.

    Eq. 29 and 30 draw a covariance matrix and rescale it. That ignores what the rescaling does to
    the likelihood, so it has another target, and is far off where a margin fits badly.
    """
    n_matrices = tuner.steps.shape[1]  # one per chain if the classes share it
    target = _CorrelationTarget(chains, data, sums, is_shared=n_matrices < chains.weights.shape[1])
    here = target.at(chains.correlations[:, :n_matrices])
    steps = tuner.steps * rng.uniform(0.7, 1, tuner.steps.shape)
    drifts = (1 - np.sqrt(1 - steps**2))[..., None, None]
    noise = rng.standard_normal(here.matrices.shape) * (steps / np.sqrt(2 * target.sizes))[..., None, None]
    noise = target.project(here, here.roots @ (noise + noise.mT) @ here.roots.mT)
    move = drifts * target.project(here, here.gradient) + noise
    there = target.at(here.matrices + 0.5 * (move + move.mT))
    back = move + drifts * target.project(there, there.gradient)
    gains = there.log_posterior - here.log_posterior
    accepted = accept(gains + target.log_proposal(there, back, steps) - target.log_proposal(here, noise, steps), rng)
    accepted |= is_warming & (gains > 0)
    tuner.record(accepted)

    matrices = np.where(accepted[..., None, None], there.matrices, here.matrices)
    stretches = np.sqrt(matrices.diagonal(axis1=2, axis2=3))
    chains.correlations[:] = matrices / (stretches[..., None] * stretches[..., None, :])
    chains.slopes = chains.slopes / stretches[..., : data.n_continuous]
    chains.shifts = chains.shifts / stretches[..., : data.n_continuous]
