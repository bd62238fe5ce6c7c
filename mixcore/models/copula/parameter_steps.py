"""The sampler's steps that need only each class's sums: continuous margins, and correlations."""

import numpy as np

from mixcore.models.copula.chains import BLUR, VARIANCE_SCALE, VARIANCE_SHAPE, Chains, Observations, Tuner, accept
from mixcore.utils.arrays import Floats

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


def update_continuous_correlations(
    chains: Chains, data: Observations, sums: Floats, precisions: Floats, tuner: Tuner, rng: np.random.Generator
) -> None:
    """Every correlation that involves a continuous column, and those columns' deviations with them.

    Eq. 29 and 30 draw a covariance matrix Λ and rescale it to Γ. That ignores what the rescaling
    does to the likelihood, so it has another target. Here the deviations take up the continuous
    columns' rescaling, and the discrete block of Λ stays as it is, so nothing is ignored.

    The prior of Eq. 14 is |Λ|^−(e+1) · Π (Λ⁻¹)_jj^−(e+1)/2. One auxiliary gamma variable per column
    turns it into an inverse Wishart, so that the regression of the continuous columns on the discrete
    ones has a conjugate distribution. Only the prior of the deviations is left for the Metropolis test.
    """
    c, n_matrices = data.n_continuous, tuner.steps.shape[1]  # one per chain if the classes share it
    linear = chains.latent_map()
    scatters, sizes = linear @ sums @ linear.mT, sums[:, :, 0, 0]
    pulls, power = VARIANCE_SCALE * chains.slopes**2 + 0.5 * data.prior_rows * chains.shifts**2, VARIANCE_SHAPE + 0.5
    if n_matrices < sizes.shape[1]:
        power *= sizes.shape[1]
        scatters, sizes, pulls = (values.sum(axis=1, keepdims=True) for values in (scatters, sizes, pulls))
    n_columns, diagonals = scatters.shape[2], precisions[:, :n_matrices].diagonal(axis1=2, axis2=3)
    identity = np.eye(n_columns)
    scatters += identity * (rng.chisquare(n_columns + 1, diagonals.shape) / diagonals)[..., None]
    # Put as much of the deviations' prior into the proposal as its form allows: it matters for narrow classes.
    inflations = (np.linalg.inv(scatters) * scatters).diagonal(axis1=2, axis2=3)[..., :c]
    extra = 2 * pulls / inflations
    scatters[..., :c, :c] += identity[:c, :c] * extra[..., None]

    # In reverse order the discrete columns come first, and the Cholesky factor holds the regression.
    d, roots = n_columns - c, np.linalg.cholesky(scatters[..., ::-1, ::-1])
    inverse_roots = np.linalg.inv(roots)
    noise = rng.standard_normal((*sizes.shape, c, n_columns))
    lengths = np.sqrt(rng.chisquare(sizes[..., None] + n_columns + 1 - np.arange(c)))
    bartlett = np.tril(noise[..., d:], -1) + identity[:c, :c] * lengths[..., None]
    residual_roots = roots[..., d:, d:] @ np.linalg.inv(bartlett).mT
    regression = (roots[..., d:, :d] + residual_roots @ noise[..., :d]) @ inverse_roots[..., :d, :d]
    residual_roots, regression = residual_roots[..., ::-1, :], regression[..., ::-1, ::-1]
    present = chains.correlations[:, :n_matrices]
    matrices = present.copy()
    matrices[..., :c, c:] = cross = regression @ present[..., c:, c:]
    matrices[..., c:, :c] = cross.mT
    matrices[..., :c, :c] = residual_roots @ residual_roots.mT + cross @ regression.mT

    variances = matrices.diagonal(axis1=2, axis2=3)[..., :c]
    new_diagonals = ((inverse_roots[..., d:, d:].mT @ bartlett) ** 2).sum(axis=3)[..., ::-1]
    terms = 0.5 * extra * (new_diagonals - diagonals[..., :c]) - power * np.log(variances) - pulls * (1 / variances - 1)
    accepted = accept(terms.sum(axis=2), rng) & ((new_diagonals * variances).max(axis=2) < 1e10)
    tuner.record(accepted, tuned=False)

    matrices = np.where(accepted[..., None, None], 0.5 * (matrices + matrices.mT), present)
    stretches = np.sqrt(matrices.diagonal(axis1=2, axis2=3))
    chains.correlations[:] = matrices / (stretches[..., None] * stretches[..., None, :])
    chains.slopes, chains.shifts = chains.slopes / stretches[..., :c], chains.shifts / stretches[..., :c]
