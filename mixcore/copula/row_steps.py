"""The sampler's steps that visit every row: the classes (Eq. 15), and each discrete column (Eq. 16)."""

import numpy as np

from mixcore.arrays import Floats, softmax_in_place
from mixcore.copula.chains import BLUR, Chains, Observations, Tuner, accept
from mixcore.copula.intervals import Intervals
from mixcore.copula.margins import DiscreteCells
from mixcore.copula.model import nominal_log_densities
from mixcore.distributions.continuous import LOG_2PI


def draw_classes(chains: Chains, data: Observations, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw each row's class together with its latent values.

    The paper proposes one class at random, with latent values that ignore the correlations, and
    that is seldom accepted where they are strong. Here a row keeps its latent values for its own
    class, draws them column by column from the conditional laws for every other, and then picks among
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
    constants = np.log(chains.weights) + np.log(chains.slopes[:, :, :n_complete] / spreads[:, :, :n_complete]).sum(
        axis=2
    )
    log_joint = -0.5 * np.einsum("rkjn,rkjn->rkn", complete, complete)
    log_joint += (constants - 0.5 * n_complete * LOG_2PI)[:, :, None]
    log_joint += nominal_log_densities(data.layout, chains.probabilities, data.codes)

    is_own = chains.labels[:, None] == np.arange(chains.weights.shape[1])[:, None]
    parameters, candidates = chains.margin_parameters(data.layout), {}
    for column in range(n_complete, n_columns):
        centres = (roots[:, :, column, None, :column] @ surprises[:, :, :column])[:, :, 0]
        spread, present = spreads[:, :, column, None], chains.completed[:, None, column + 1]
        if column < n_continuous:
            slope, shift, missing = (
                chains.slopes[:, :, column, None],
                chains.shifts[:, :, column, None],
                data.missing[column],
            )
            drawn = (centres + spread * rng.standard_normal(centres.shape) + shift) / slope
            candidates[column] = np.where(is_own | ~missing, present, drawn)
            surprises[:, :, column] = (slope * candidates[column] - shift - centres) / spread
            log_joint += ~missing * (np.log(slope / spread) - 0.5 * (surprises[:, :, column] ** 2 + LOG_2PI))
            continue
        cells = data.discrete[column - n_continuous]
        bounds = cells.bounds(parameters[column - n_continuous]).take(cells.positions, axis=3)
        intervals = Intervals(*((bounds - centres) / spread))
        log_joint += intervals.log_masses
        if column < n_columns - 1:
            candidates[column] = np.where(
                is_own, present, centres + spread * intervals.quantiles(rng.random(centres.shape))
            )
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


class ColumnSteps:
    """Updates of single columns given all the others, under the classes as they now are."""

    def __init__(self, chains: Chains, data: Observations, precisions: Floats, rng: np.random.Generator) -> None:
        self._chains, self._data, self._rng, self._cells = chains, data, rng, chains.cells
        self._own = self._cells * data.n_rows + np.arange(data.n_rows)
        diagonals = precisions.diagonal(axis1=2, axis2=3)
        self._spreads = diagonals**-0.5
        self._regressions = (np.eye(diagonals.shape[2]) - precisions / diagonals[..., None]) @ chains.latent_map()

    def _conditional(self, column: int) -> tuple[Floats, Floats]:
        """The mean and deviation (R, n) of this latent coordinate given the others."""
        centres = (self._regressions[:, :, column] @ self._chains.completed).take(self._own)
        return centres, self._spreads[:, :, column].take(self._cells)

    def fill_gaps(self, column: int) -> None:
        chains, missing = self._chains, self._data.missing[column]
        centres, spreads = (values[:, missing] for values in self._conditional(column))
        slopes, shifts = (
            values[:, :, column].take(self._cells[:, missing]) for values in (chains.slopes, chains.shifts)
        )
        chains.completed[:, column + 1, missing] = (
            centres + spreads * self._rng.standard_normal(centres.shape) + shifts
        ) / slopes

    def update_margin(self, column: int, cells: DiscreteCells, parameters: Floats, tuner: Tuner, walk: bool) -> None:
        """Algorithm 3.7 with the column's latent values integrated out, and then a draw of those.

        The paper proposes from the posterior under independence, which strong correlations make too
        wide and a misfitting margin puts off centre. With `walk`, a tuned random walk proposes instead.
        """
        margin, rng, width = cells.margin, self._rng, len(cells.values) + 1
        places = self._cells * width + cells.positions
        n_groups = self._chains.weights.size
        occurrences = np.bincount(places.ravel(), minlength=n_groups * width).reshape(*parameters.shape[:2], width)[
            :, :, :-1
        ]
        shapes, rates = margin.posterior(occurrences.astype(float), cells.values)
        if walk:
            gammas = margin.to_gammas(parameters, shapes, rng)
            steps = tuner.steps[:, :, None] * rng.standard_normal(shapes.shape) / np.sqrt(shapes * shapes.shape[2])
            proposed = gammas * np.exp(steps)
            log_ratios = (shapes * steps - rates * (proposed - gammas)).sum(axis=2)
        else:
            proposed, log_ratios = rng.standard_gamma(shapes) / rates, np.zeros(shapes.shape[:2])

        both = np.array([parameters, margin.from_gammas(np.maximum(proposed, 1e-100))])
        centres, spreads = self._conditional(column)
        bounds = (cells.bounds(both).reshape(2, 2, -1).take(places, axis=2) - centres) / spreads
        intervals = Intervals(*bounds)
        gains = np.bincount(self._cells.ravel(), (intervals.log_masses[1] - intervals.log_masses[0]).ravel(), n_groups)
        independent = margin.log_likelihood(both, occurrences, cells.values)
        accepted = accept(log_ratios + gains.reshape(log_ratios.shape) - independent[1] + independent[0], rng)
        tuner.record(accepted, walk)
        np.copyto(parameters, both[1], where=accepted[:, :, None])
        kept = intervals.either(accepted.take(self._cells))
        self._chains.completed[:, column + 1] = centres + spreads * kept.quantiles(rng.random(centres.shape))
