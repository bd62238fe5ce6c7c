"""Low rank plus diagonal: Σ_k = c_k·(Λ·Λᵀ + Ψ). Nothing here builds a g × g matrix unless it is asked for one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixcore.distributions.classwise import Classwise
from mixcore.distributions.covariance.models import COVARIANCE_MODELS, FACTOR
from mixcore.distributions.covariance.scales import CENTRE_FLOOR, Scales, inverse_and_root
from mixcore.utils.arrays import Floats

_NOISE_FLOOR = 1e-6  # of a column's variance: below it, the distance loses its digits


@dataclass(frozen=True, eq=False)
class FactorScales(Classwise):
    """All classes share the loadings Λ. Without factors this is a diagonal model."""

    volumes: Floats  # (K,), c
    noise: Floats  # (K, g), Ψ
    loadings: Floats  # (K, g, q)
    roundings: Floats  # (K,), as in `Scales`
    diagonal: str  # the model of c·Ψ: EEI, VEI, or without factors VVI

    ranks = None

    @property
    def n_factors(self) -> int:
        return self.loadings.shape[2]

    @property
    def covariance(self) -> str:
        return FACTOR if self.n_factors else self.diagonal

    @property
    def n_statistics(self) -> int:
        """The sums of 1, x and squared residuals; of factors times residuals; and of factors times factors."""
        n_columns = self.noise.shape[1]
        return 1 + 2 * n_columns + self.n_factors * (n_columns + self.n_factors)

    @property
    def n_parameters(self) -> int:
        diagonal = COVARIANCE_MODELS[self.diagonal].n_parameters(*self.noise.shape)
        return diagonal + count_loadings(self.noise.shape[1], self.n_factors)

    @property
    def variances(self) -> Floats:
        return self.volumes[:, None] * (self.noise + np.vecdot(self.loadings, self.loadings))

    @property
    def conditional_variances(self) -> Floats:
        """Of each column, given the factors."""
        return self.volumes[:, None] * self.noise

    @property
    def matrices(self) -> Floats:
        shapes = self.loadings @ self.loadings.mT + self.noise[:, :, None] * np.eye(self.noise.shape[1])
        return self.volumes[:, None, None] * shapes

    @property
    def precisions(self) -> Floats:
        return Scales.of(self.matrices).precisions

    @property
    def log_dets(self) -> Floats:
        return Scales.of(self.matrices).log_dets

    def divergences(self, means: Floats) -> Floats:
        """As in `Scales`, but from the variances alone."""
        variances = self.variances
        squares = (1 / variances) @ (variances + means**2).T - 2 * (means / variances) @ means.T
        return 0.5 * (squares + (means**2 / variances - 1).sum(axis=1, keepdims=True))

    def directions(self) -> Floats:
        """A basis (parameters, K, g, g) of the small changes that stay within the model."""
        matrices, units = self.matrices, np.eye(self.noise.shape[1])
        if not self.n_factors:
            return COVARIANCE_MODELS[self.diagonal].directions(matrices)
        shared = [np.outer(unit, factor) for unit in units for factor in (unit, *self.loadings[0].T)]
        changes = [self.volumes[:, None, None] * (change + change.T) for change in shared]
        if self.diagonal == "VEI":
            changes += [chosen[:, None, None] * matrices for chosen in np.eye(len(matrices))]
        # Turning the factors changes nothing, so these are more than the parameters.
        basis = np.linalg.svd(np.reshape(changes, (len(changes), -1)), full_matrices=False)[2]
        return basis[: self.n_parameters].reshape(-1, *matrices.shape)


AnyScales = Scales | FactorScales


def count_loadings(n_columns: int, n_factors: int) -> int:
    """The free loadings g·q − q·(q − 1)/2: a rotation of the factors changes nothing."""
    return n_factors * n_columns - n_factors * (n_factors - 1) // 2


@dataclass(frozen=True, eq=False)
class FactorMStep:
    """The M-step for `FactorScales`. The prior is `prior_rows` more rows in each class, with `prior_variances`."""

    prior_variances: Floats  # (g,)
    prior_rows: float
    floors: Floats  # (g,)

    def update(self, distribution: Any, statistics: Floats) -> FactorScales:
        """One step of EM for factor analysis, from a `ContinuousDistribution` and its statistics (K, n_statistics).

        Λ is the regression of the residuals on the factors, pooled over the classes with weights 1 / c_k. Ψ and then c
        are the mean squares that it leaves. The factors' covariance is estimated too and folded into Λ (parameter
        expansion), which speeds EM up.
        """
        old, sizes = distribution.scales, distribution.sizes(statistics)
        (n_classes, n_columns), n_factors = old.noise.shape, old.n_factors
        first, second = 1 + 2 * n_columns, 1 + (2 + n_factors) * n_columns
        squares = statistics[:, 1 + n_columns : first]
        loadings, volumes, factor_squares = old.loadings[0], old.volumes, 0.0
        if n_factors:
            crosses = statistics[:, first:second].reshape(n_classes, n_factors, -1)
            seconds = statistics[:, second : old.n_statistics].reshape(n_classes, n_factors, -1)
            pooled = (1 / volumes) @ statistics[:, first : old.n_statistics]
            inverse, root = inverse_and_root(pooled[second - first :].reshape(n_factors, -1))
            slopes = inverse @ pooled[: second - first].reshape(n_factors, -1)
            squares = squares + ((seconds @ slopes - 2 * crosses) * slopes).sum(axis=1)
            loadings = (root @ slopes).T / np.sqrt(sizes.sum())
            factor_squares = seconds.reshape(n_classes, -1) @ inverse.ravel() * sizes.sum()

        squares, counted = squares + self.prior_variances, sizes + self.prior_rows
        floors = np.maximum(self.floors, CENTRE_FLOOR * distribution.centres**2 + _NOISE_FLOOR * old.variances)
        if old.diagonal == "VVI":
            noise = np.maximum(squares / counted[:, None], floors)
        else:
            shared = np.maximum((1 / volumes) @ squares / counted.sum(), (floors / volumes[:, None]).max(axis=0))
            noise = shared[None].repeat(n_classes, axis=0)
        if old.diagonal == "VEI":
            volumes = ((squares / noise).sum(axis=1) + factor_squares) / (n_columns * counted + n_factors * sizes)
            volumes = np.maximum(volumes, (floors / noise).max(axis=1))
        roundings = (floors / noise).sum(axis=1) / volumes
        return FactorScales(volumes, noise, loadings[None].repeat(n_classes, axis=0), roundings, old.diagonal)

    def log_prior(self, scales: Any) -> float:
        noise = scales.volumes[:, None] * scales.noise
        return -0.5 * float((self.prior_rows * np.log(noise) + self.prior_variances / noise).sum())
