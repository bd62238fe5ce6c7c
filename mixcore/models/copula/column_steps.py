"""The sampler's steps for one column given all the others (Eq. 16)."""

from dataclasses import dataclass

import numpy as np

from mixcore.models.copula.chains import BLUR, Chains, Observations, Tuner, accept
from mixcore.models.copula.intervals import Intervals
from mixcore.models.copula.margins import DiscreteCells
from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Latent:
    """The distribution of a discrete column's latent values given the other columns. Arrays end in (R, n)."""

    centres: Floats
    spreads: Floats
    bounds: Floats  # (2, R, n), on the latent scale
    intervals: Intervals  # the bounds less the centres, over the spreads


class ColumnSteps:
    """Steps under the classes as they now are. `precisions` is kept in line with the correlations."""

    def __init__(self, chains: Chains, data: Observations, precisions: Floats, rng: np.random.Generator) -> None:
        self._chains, self._data, self._precisions, self._rng = chains, data, precisions, rng
        self._cells, self._linear = chains.cells, chains.latent_map()
        self._own = self._cells * data.n_rows + np.arange(data.n_rows)

    def _combine(self, coefficients: Floats) -> Floats:
        """Each row's latent vector times its class's coefficients (R, K or 1, e), shape (R, n)."""
        return (np.vecmat(coefficients, self._linear) @ self._chains.completed).take(self._own)

    def _by_class(self, values: Floats) -> Floats:
        """From (R, n) to the sums (R, K)."""
        weights = self._chains.weights
        return np.bincount(self._cells.ravel(), values.ravel(), weights.size).reshape(weights.shape).astype(float)

    def _conditional(self, column: int) -> tuple[Floats, Floats]:
        """The mean and deviation (R, n) of this latent coordinate given the others."""
        diagonal = self._precisions[:, :, column, column]
        regression = self._precisions[:, :, column] / -diagonal[:, :, None]
        regression[:, :, column] = 0
        return self._combine(regression), (diagonal**-0.5).take(self._cells)

    def fill_gaps(self, column: int) -> None:
        chains, missing = self._chains, self._data.missing[column]
        centres, spreads = (values[:, missing] for values in self._conditional(column))
        cells = self._cells[:, missing]
        slopes, shifts = chains.slopes[:, :, column].take(cells), chains.shifts[:, :, column].take(cells)
        drawn = centres + spreads * self._rng.standard_normal(centres.shape)
        chains.completed[:, column + 1, missing] = (drawn + shifts) / slopes

    def draw_latent(self, column: int, latent: Latent) -> None:
        """Eq. 27. It must follow the two steps below, which integrate these values out."""
        shares = self._rng.random(latent.centres.shape)
        self._chains.completed[:, column + 1] = latent.centres + latent.spreads * latent.intervals.quantiles(shares)

    def update_margin(self, column: int, cells: DiscreteCells, parameters: Floats, tuner: Tuner, walk: bool) -> Latent:
        """Algorithm 3.7.

        The paper proposes from the posterior under independence, which strong correlations make too
        wide and a misfitting margin puts off centre. With `walk`, a tuned random walk proposes instead.
        """
        margin, rng, width = cells.margin, self._rng, len(cells.values) + 1
        occurrences = self._chains.occurrences(cells.positions, width)[:, :, :-1]
        shapes, rates = margin.posterior(occurrences, cells.values)
        if walk:
            gammas = margin.to_gammas(parameters, shapes, rng)
            steps = tuner.steps[:, :, None] * rng.standard_normal(shapes.shape) / np.sqrt(shapes * shapes.shape[2])
            proposed = gammas * np.exp(steps)
            log_ratios = (shapes * steps - rates * (proposed - gammas)).sum(axis=2)
        else:
            proposed, log_ratios = rng.standard_gamma(shapes) / rates, np.zeros(shapes.shape[:2])

        both = np.array([parameters, margin.from_gammas(np.maximum(proposed, 1e-100))])
        centres, spreads = self._conditional(column)
        table, new_table = self._chains.bounds[column - self._data.n_continuous], cells.bounds(both[1])
        bounds = np.array([table, new_table]).reshape(2, 2, -1).take(self._cells * width + cells.positions, axis=2)
        intervals = Intervals(*((bounds - centres) / spreads).swapaxes(0, 1))
        independent = margin.log_likelihood(both, occurrences, cells.values)
        gains = self._by_class(intervals.log_masses[1] - intervals.log_masses[0])
        accepted = accept(log_ratios + gains - independent[1] + independent[0], rng)
        tuner.record(accepted, walk)
        np.copyto(parameters, both[1], where=accepted[:, :, None])
        np.copyto(table, new_table, where=accepted[:, :, None])
        moved = accepted.take(self._cells)
        return Latent(centres, spreads, np.where(moved, bounds[1], bounds[0]), intervals.either(moved))

    def update_correlations(self, column: int, latent: Latent, tuner: Tuner) -> Latent:
        """A Langevin step on this column's correlations with all the others.

        Given its latent values those correlations are pinned far tighter than a few levels pin them,
        so a sampler that alternates between the two crawls. Without them this is a probit regression,
        on whose coefficients β the prior of Eq. 14 is Π (Q_ll + β_l²)^−(e+1)/2, where Q is the
        precision matrix of the other columns.
        """
        chains, n_matrices = self._chains, tuner.steps.shape[1]  # one per chain if the classes share it
        correlations, precisions = chains.correlations[:, :n_matrices], self._precisions[:, :n_matrices]
        unit, degrees = np.eye(correlations.shape[2])[column], correlations.shape[2] + 1
        line = precisions[:, :, column] / np.sqrt(precisions[:, :, column, column, None])
        others = (precisions - line[..., None] * line[..., None, :]) * np.outer(1 - unit, 1 - unit)
        diagonals = others.diagonal(axis1=2, axis2=3) + unit

        def pooled(values: Floats) -> Floats:
            return values if n_matrices > 1 else values.sum(axis=1, keepdims=True)

        def by_row(values: Floats) -> Floats:
            return values.take(self._cells) if n_matrices > 1 else values

        sizes = self._by_class(np.ones(self._cells.shape))
        blurs = np.zeros((*sizes.shape, len(unit)))
        blurs[:, :, : self._data.n_continuous] = BLUR * sizes[:, :, None] * chains.slopes**2
        blurs, scales = pooled(blurs), (tuner.steps**2 / (pooled(sizes) + degrees))[..., None]

        def evaluate(
            coefficients: Floats, spreads: Floats, predictors: Floats, intervals: Intervals
        ) -> tuple[Floats, Floats]:
            """The log posterior, and the mean of a proposal from here."""
            means, widenings = intervals.slopes()
            weighted = np.zeros((*sizes.shape, self._data.n_rows))
            weighted.put(self._own, means)
            gradient = pooled(np.matvec(self._linear, weighted @ chains.completed.mT))
            stretching = pooled(self._by_class(widenings - predictors * means)) * spreads**2
            gradient += stretching[..., None] * np.matvec(correlations, coefficients)
            squares = coefficients**2
            gradient -= coefficients * (degrees / (diagonals + squares) + blurs)
            log_prior = -0.5 * (degrees * np.log(diagonals + squares) + blurs * squares).sum(axis=2)
            value = pooled(self._by_class(intervals.log_masses)) + log_prior
            return value, coefficients + 0.5 * scales * np.matvec(others, gradient)

        present = -line * (1 - unit)
        value, target = evaluate(present, 1 / line[:, :, column], latent.centres / latent.spreads, latent.intervals)
        noise = self._rng.standard_normal(present.shape) * (1 - unit)
        proposed = target + np.sqrt(scales) * np.matvec(np.linalg.cholesky(others + np.diag(unit)), noise)
        covariances = np.matvec(correlations, proposed)
        spreads = (1 + np.vecdot(proposed, covariances)) ** -0.5
        predictors = self._combine(proposed)
        intervals = Intervals(*(latent.bounds / by_row(spreads) - predictors))
        new_value, new_target = evaluate(proposed, spreads, predictors, intervals)
        back = present - new_target
        backward = np.vecdot(back, np.matvec(correlations, back)) / scales[..., 0]
        accepted = accept(new_value - value + 0.5 * (np.vecdot(noise, noise) - backward), self._rng) & (spreads > 1e-3)
        tuner.record(accepted)

        row = np.where(unit, 1, covariances * spreads[..., None])
        np.copyto(chains.correlations[:, :, column], row, where=accepted[..., None])
        chains.correlations[:, :, :, column] = chains.correlations[:, :, column]
        line = unit / spreads[..., None] - proposed
        np.copyto(self._precisions, others + line[..., None] * line[..., None, :], where=accepted[..., None, None])
        moved = by_row(accepted).astype(bool, copy=False)
        return Latent(
            np.where(moved, predictors * by_row(spreads), latent.centres),
            np.where(moved, by_row(spreads), latent.spreads),
            latent.bounds,
            latent.intervals.replaced(moved, intervals),
        )
