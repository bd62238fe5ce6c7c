"""The sampler's step for the rows' classes (Eq. 15)."""

import numpy as np

from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.models.copula.chains import BLUR, Chains, Observations
from mixcore.models.copula.intervals import Intervals
from mixcore.models.copula.model import nominal_log_densities
from mixcore.utils.arrays import Floats, softmax_in_place


def draw_classes(chains: Chains, data: Observations, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw each row's class together with its latent values.

    The paper proposes one class at random, with latent values that ignore the correlations, and
    that is seldom accepted where they are strong. Here a row keeps its latent values for its own
    class, draws them column by column from the conditional distributions for every other, and then picks among
    all the classes by their importance weights. The target is the same, and with at most one
    discrete column and no gaps this is the exact Gibbs step.

    The last discrete column is left for its own step, which must come next, to draw.
    Returns an estimate of each chain's log-likelihood (R,), and the precision matrices (R, K, e, e).
    """
    n_columns, n_complete, n_continuous = len(data.order), data.n_complete, data.n_continuous
    roots = np.linalg.cholesky(chains.correlations)
    inverse_roots, spreads = np.linalg.inv(roots), roots.diagonal(axis1=2, axis2=3)
    precisions, linear = inverse_roots.mT @ inverse_roots, chains.latent_map()

    surprises = np.empty((*chains.weights.shape, n_columns, data.n_rows))
    whitening = inverse_roots[:, :, :n_complete, :n_complete] @ linear[:, :, :n_complete, : n_complete + 1]
    complete = np.matmul(whitening, chains.completed[0, : n_complete + 1], out=surprises[:, :, :n_complete])
    constants = np.log(chains.weights) + log_jacobians(chains.slopes[:, :, :n_complete])
    constants -= np.log(spreads[:, :, :n_complete]).sum(axis=2)
    log_joint = -0.5 * np.einsum("rkjn,rkjn->rkn", complete, complete)
    log_joint += (constants - 0.5 * n_complete * LOG_2PI)[:, :, None]
    if len(data.layout.nominal):
        log_joint += nominal_log_densities(data.layout, chains.probabilities, data.codes)

    is_own = chains.labels[:, None] == np.arange(chains.weights.shape[1])[:, None]
    candidates = {}
    for column in range(n_complete, n_columns):
        centres = (roots[:, :, column, None, :column] @ surprises[:, :, :column])[:, :, 0]
        spread, present = spreads[:, :, column, None], chains.completed[:, None, column + 1]
        if column < n_continuous:
            slope, shift = chains.slopes[:, :, column, None], chains.shifts[:, :, column, None]
            missing = data.missing[column]
            drawn = (centres + spread * rng.standard_normal(centres.shape) + shift) / slope
            candidates[column] = np.where(is_own | ~missing, present, drawn)
            surprises[:, :, column] = (slope * candidates[column] - shift - centres) / spread
            log_joint += ~missing * (np.log(slope / spread) - 0.5 * (surprises[:, :, column] ** 2 + LOG_2PI))
            continue
        cells = data.discrete[column - n_continuous]
        bounds = chains.bounds[column - n_continuous].take(cells.positions, axis=3)
        intervals = Intervals(*((bounds - centres) / spread))
        log_joint += intervals.log_masses
        if column < n_columns - 1:
            drawn = centres + spread * intervals.quantiles(rng.random(centres.shape))
            candidates[column] = np.where(is_own, present, drawn)
            surprises[:, :, column] = (candidates[column] - centres) / spread

    blurring = 0.5 * BLUR * np.vecdot(precisions.diagonal(axis1=2, axis2=3)[:, :, :n_continuous], chains.slopes**2)
    log_joint -= blurring[:, :, None]
    by_class = log_joint.swapaxes(0, 1)
    log_likelihoods = softmax_in_place(by_class).sum(axis=1) + data.log_jacobian
    chains.labels = (rng.random(chains.labels.shape) > by_class[:-1].cumsum(axis=0)).sum(axis=0)
    if candidates:
        chosen = chains.cells * data.n_rows + np.arange(data.n_rows)
        for column, values in candidates.items():
            chains.completed[:, column + 1] = values.take(chosen)
    return log_likelihoods, precisions


def log_jacobians(slopes: Floats) -> Floats:
    """The factor 1 / Π σ of Eq. 5. The paper's Eq. 32 to 34 leave it out, which favours wide classes."""
    return np.log(slopes).sum(axis=2)
