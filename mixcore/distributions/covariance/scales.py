"""Covariance and scale matrices: their factorisation and their floor."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import comb
from typing import Any, Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from mixcore.distributions.classwise import Classwise
from mixcore.distributions.covariance.models import COVARIANCE_MODELS
from mixcore.utils.arrays import Floats, Ints, outer

# Squared distances are sums of terms as large as centre² / variance. A floor at this share of centre² leaves five
# good digits.
CENTRE_FLOOR = 1e-11


@dataclass(frozen=True, eq=False)
class Scales(Classwise):
    """The classes' scale matrices, with their inverses and determinants."""

    matrices: Floats  # (K, g, g)
    precisions: Floats  # (K, g, g), their inverses
    log_dets: Floats  # (K,)
    roundings: Floats  # (K,), about how far rounding moves a row, in squared Mahalanobis distance
    covariance: str = "VVV"  # the model that the matrices obey
    ranks: Ints | None = None  # (K,), the dimensions of the subspace model

    @classmethod
    def of(cls, matrices: Floats, floors: Floats | float = 0.0) -> Self:
        """Factor matrices (K, g, g), or raise LinAlgError. `floors` are the variances of the columns' rounding."""
        roots = np.asarray(np.linalg.cholesky(matrices), float)
        inverse_roots = invert_lower(roots)  # inverting the matrix itself loses twice the digits
        precisions = inverse_roots.mT @ inverse_roots
        log_dets = 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return cls(matrices, precisions, log_dets, (floors / matrices.diagonal(axis1=1, axis2=2)).sum(axis=1))

    @classmethod
    def proportional(cls, matrices: Floats, floors: Floats) -> Self:
        """Like `of`, for matrices that are multiples of each other, so that only one is factored."""
        (inverse, root), ratios = inverse_and_root(matrices[0]), matrices[:, :1, :1] / matrices[0, 0, 0]
        log_det = 2 * np.log(root.diagonal()).sum()
        roundings = (floors / matrices.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return cls(matrices, inverse / ratios, log_det + len(inverse) * np.log(ratios.ravel()), roundings)

    @classmethod
    def diagonal(cls, variances: Floats, floors: Floats | float = 0.0) -> Self:
        """From the variances alone, shape (K, g)."""
        identity, lines = np.eye(variances.shape[1]), variances[:, :, None]
        return cls(identity * lines, identity / lines, np.log(variances).sum(axis=1), (floors / variances).sum(axis=1))

    def _combine(self, function: Callable[..., Any], *others: Self) -> Self:
        first = self.replace(covariance="VVV", ranks=None) if others else self  # joined sets obey no common constraint
        return Classwise._combine(first, function, *others)

    @property
    def variances(self) -> Floats:
        return self.matrices.diagonal(axis1=1, axis2=2)

    @property
    def conditional_variances(self) -> Floats:
        """Of each column, given the others."""
        return 1 / self.precisions.diagonal(axis1=1, axis2=2)

    @property
    def n_statistics(self) -> int:
        """The sums of 1, x and the upper triangle of x·xᵀ."""
        return comb(self.matrices.shape[1] + 2, 2)

    @property
    def n_parameters(self) -> int:
        n_classes, n_columns, _ = self.matrices.shape
        if self.ranks is not None:  # for each class: its directions, their variances, and the variance of the rest
            return int((self.ranks * n_columns - self.ranks * (self.ranks + 1) // 2 + self.ranks + 1).sum())
        return COVARIANCE_MODELS[self.covariance].n_parameters(n_classes, n_columns)

    def divergences(self, means: Floats) -> Floats:
        """KL between each two Gaussians (K, K), but for the determinants, which cancel when both ways are added."""
        gaps = means - means[:, None]  # (K, K, g)
        traces = self.precisions.reshape(len(means), -1) @ self.matrices.reshape(len(means), -1).T
        return 0.5 * (traces - means.shape[1] + np.vecdot(gaps @ self.precisions, gaps))

    def directions(self) -> Floats:
        """A basis (parameters, K, g, g) of the small changes that stay within the covariance model."""
        return COVARIANCE_MODELS[self.covariance].directions(self.matrices)


def inverse_and_root(matrix: Floats) -> tuple[Floats, Floats]:
    """The inverse and the upper Cholesky factor, or LinAlgError. On a small matrix, NumPy's wrappers are slow."""
    root, failed = dpotrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    inverse_root = dtrtri(root)[0]
    return inverse_root @ inverse_root.T, root


def invert_lower(roots: Any) -> Floats:
    """Invert lower triangular matrices (..., g, g). With many small ones, substitution on the stack beats LAPACK."""
    if roots.ndim > 3:
        return invert_lower(roots.reshape(-1, *roots.shape[-2:])).reshape(roots.shape) if roots.size else roots
    n_classes, size, _ = roots.shape
    if size > 8 or n_classes < 6:  # a general inverse takes six times the work
        return np.array([dtrtri(root.T)[0].T for root in roots]).reshape(roots.shape)
    if n_classes < 8 * size:
        return np.linalg.inv(roots)
    lower = np.ascontiguousarray(roots.transpose(1, 2, 0))
    inverses = np.zeros_like(lower)
    for row in range(size):
        inverses[row, row] = 1
        inverses[row] /= lower[row, row]
        inverses[row + 1 :] -= lower[row + 1 :, row, None] * inverses[row]
    return np.ascontiguousarray(inverses.transpose(2, 0, 1))


def floored(matrices: Floats, floors: Floats) -> Scales:
    """The likeliest matrices that exceed diag(floors) in every direction; `floors` is (K, g).

    In units of the floors that constraint reads "no eigenvalue below 1", and clipping the
    eigenvalues is the exact constrained maximum, so EM still never lowers its objective.
    """
    suspects = np.ones(len(matrices), bool)
    if not (matrices.diagonal(axis1=1, axis2=2) < floors).any(axis=1).all():
        with suppress(np.linalg.LinAlgError):
            scales = Scales.of(matrices, floors)
            # This trace bounds the inverse of the smallest eigenvalue, so the others need no clipping.
            suspects = np.vecdot(scales.precisions.diagonal(axis1=1, axis2=2), floors) > 1
            if not suspects.any():
                return scales
    roots = np.sqrt(floors[suspects])
    units = outer(roots, roots)
    values, axes = np.linalg.eigh(matrices[suspects] / units)
    lift = (axes * np.maximum(1 - values, 0)[:, None, :]) @ axes.mT
    matrices = matrices.copy()
    matrices[suspects] += lift * units
    return Scales.of(matrices, floors)


def typical_scale(scales: Scales, weights: Floats) -> Floats:
    """The harmonic mean of the classes' matrices. Under an arithmetic one, a wide class would blur every narrow one."""
    return inverse_and_root(np.einsum("k,kab->ab", weights / weights.sum(), scales.precisions))[0]
