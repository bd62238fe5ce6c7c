"""A multinomial logit of a class that is not seen, and its likelihood-ratio tests."""

import copy

import numpy as np
from scipy import optimize, stats

from mixcore.utils.arrays import Floats, Ints, softmax_in_place
from mixcore.utils.caching import cached_property

_PRIOR_DEVIATION = 10.0  # of a standardised slope: a level that one class never has would send it to infinity


class Logit:
    """Maximises Σ_i w_i·ln Σ_k P(class k | terms_i)·likelihoods_ik.

    `terms` (n, t) are in the user's units, and `likelihoods` (n, K) holds the chance of what was seen of each row
    under each class. The `coefficients` are standardised and against class 0. The `estimates` are in the user's units
    and against class `reference`: an intercept and the terms' slopes, for each other class in turn.
    """

    def __init__(self, terms: Floats, weights: Floats, likelihoods: Floats, reference: int) -> None:
        centres, size = np.average(terms, axis=0, weights=weights), likelihoods.shape[1]
        scales = np.sqrt(np.average((terms - centres) ** 2, axis=0, weights=weights))
        scales[scales == 0] = 1
        self.design = np.column_stack([np.ones(len(terms)), (terms - centres) / scales])
        self.weights, self.likelihoods, self.others = weights, likelihoods, np.delete(np.arange(size), reference)
        self._ridge = np.tile(np.append(0.01, np.ones(len(scales))) / _PRIOR_DEVIATION**2, size - 1)

        to_units = np.diag(np.append(1, 1 / scales))
        to_units[0, 1:] = -centres / scales
        against = np.eye(size)[self.others] - np.eye(size)[reference]
        self._to_estimates = np.kron(against[:, 1:], to_units)

    def probabilities(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Of each class (n, K), given the terms, and given what was seen too."""
        priors, joint = self._joint(coefficients)
        return priors.T, (joint / joint.sum(axis=0)).T

    def _joint(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The probability (K, n) of each class, and of that class together with what was seen."""
        priors = np.pad(coefficients.reshape(-1, self.design.shape[1]), ((1, 0), (0, 0))) @ self.design.T
        softmax_in_place(priors)
        return priors, priors * self.likelihoods.T

    def _loss(self, coefficients: Floats) -> tuple[float, Floats]:
        priors, joint = self._joint(coefficients)
        totals = joint.sum(axis=0)
        loss = self._ridge @ coefficients**2 / 2 - self.weights @ np.log(totals)
        gradient = ((priors - joint / totals)[1:] * self.weights) @ self.design
        return float(loss), gradient.ravel() + self._ridge * coefficients

    def _curvature(self, coefficients: Floats) -> Floats:
        priors, posteriors = (probabilities[:, 1:].T for probabilities in self.probabilities(coefficients))

        def block(first: int, second: int) -> Floats:
            before, after = (shares[first] * ((first == second) - shares[second]) for shares in (priors, posteriors))
            return (self.design.T * (self.weights * (before - after))) @ self.design

        labels = range(len(priors))
        return np.block([[block(first, second) for second in labels] for first in labels]) + np.diag(self._ridge)

    @cached_property
    def _best(self) -> optimize.OptimizeResult:
        start = np.zeros(len(self._ridge))
        return optimize.minimize(self._loss, start, method="trust-exact", jac=True, hess=self._curvature)

    @property
    def coefficients(self) -> Floats:
        return self._best.x

    @property
    def estimates(self) -> Floats:
        return self._to_estimates @ self.coefficients

    @cached_property
    def scores(self) -> Floats:
        """The slope (n, coefficients) of each row's log-likelihood; 0 for a row that does not count."""
        priors, posteriors = self.probabilities(self.coefficients)
        residuals = (posteriors - priors)[:, 1:] * (self.weights > 0)[:, None]
        return (residuals[:, :, None] * self.design[:, None]).reshape(len(self.design), -1)

    @cached_property
    def score_effects(self) -> Floats:
        """Shape (coefficients, estimates): how the estimates move with the sum of the scores."""
        return np.linalg.solve(self._best.hess, self._to_estimates.T)

    def estimates_with(self, likelihoods: Floats) -> Floats:
        """The estimates if the rows had these likelihoods instead."""
        other = copy.copy(self)
        other.likelihoods = likelihoods
        return self._to_estimates @ other._climb(np.empty((len(self._ridge), 0)))[1]

    def score_covariance(self) -> Floats:
        """Of the estimates, as the inverse of the scores' cross-product gives it."""
        information = (self.scores.T * self.weights) @ self.scores
        return self._to_estimates @ _inverse(information) @ self._to_estimates.T

    def ratio_test(self, places: Ints, covariance: Floats, nominal: Floats) -> float:
        """The p-value of the likelihood-ratio test that the estimates at these places are all 0.

        The ratio is χ² if the weights count rows and the likelihoods are exact, and the estimates then have the
        `nominal` covariance. It is scaled by how far their true `covariance` exceeds that, after Rao and Scott.
        """
        block = np.ix_(places, places)
        if not np.isfinite(covariance[block]).all():
            return np.nan
        excesses = np.linalg.eigvals(_inverse(nominal[block]) @ covariance[block]).real.clip(1)
        total, squares = excesses.sum(), excesses @ excesses
        fixed = np.linalg.qr((self._to_estimates[places] @ self._whitening[0]).T).Q
        ratio = 2 * (self._climb(fixed)[0] - self._best.fun)
        return float(stats.chi2.sf(ratio * total / squares, total**2 / squares))

    def _climb(self, fixed: Floats) -> tuple[float, Floats]:
        """The least loss and its coefficients, with the whitened ones held at 0 along the orthonormal `fixed`.

        Whitened by the curvature at the best fit, a search from there takes few steps.
        """
        root, whitened = self._whitening

        def free(point: Floats) -> Floats:
            return point - fixed @ (fixed.T @ point)

        def loss(point: Floats) -> tuple[float, Floats]:
            value, gradient = self._loss(root @ free(point))
            return value, free(root.T @ gradient)

        start = min((whitened, np.zeros(len(whitened))), key=lambda point: loss(point)[0])
        end = optimize.minimize(loss, start, method="L-BFGS-B", jac=True, options={"gtol": 0.02})
        return end.fun, root @ free(end.x)

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats]:
        """A root of the inverse curvature, and the coefficients in those terms."""
        values, axes = np.linalg.eigh(self._best.hess)
        lengths = np.sqrt(values.clip(self._ridge.min()))
        return axes / lengths, lengths * (self.coefficients @ axes)


def _inverse(matrix: Floats) -> Floats:
    """Of a covariance matrix whose variables may be on very different scales, and which may be singular."""
    deviations = np.sqrt(matrix.diagonal().clip(1e-150))
    scales = np.outer(deviations, deviations)
    return np.linalg.pinv(matrix / scales, rcond=1e-12, hermitian=True) / scales
