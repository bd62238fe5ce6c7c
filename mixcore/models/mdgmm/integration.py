"""Integrate the links' likelihood over a Gaussian prior on z, for many pairs of a row and a prior.

Each pair gets a Laplace approximation, and then importance sampling around it on fixed
points. Nothing depends on the other pairs, so a row's result is the same alone as in a batch.
Points that all rows share would be cheaper, but they miss a narrow posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri, roots_genlaguerre

from mixcore.models.mdgmm.links import Link
from mixcore.utils.arrays import Floats, Ints, sobol_points, softmax_in_place

_MAX_NEWTON_STEPS = 100
_NEAR_MODE = 0.02  # the squared distance to the mode, in posterior deviations, at which the search ends
_BLOCK_NUMBERS = 600_000


@cache
def normal_rule(size: int, n_points: int) -> tuple[Floats, Floats]:
    """Nodes (size, m) and weights (m,) for expectations under N(0, I), with m in step with `n_points`.

    Where a Gauss-Hermite grid of four nodes a side fits, it is far more accurate than any sample. Otherwise
    the nodes lie in Sobol directions on a few spheres. Plain Sobol draws would do as an estimate, but
    training learns to exploit the few that fall far out.
    """
    if (per_axis := int((1.7 * n_points) ** (1 / size))) >= 4:
        axis, weights = hermegauss(min(per_axis, 40))
        grid = np.indices([len(axis)] * size).reshape(size, -1)
        return axis[grid], (weights / weights.sum())[grid].prod(axis=0)
    n_pairs = max(n_points // 4, 2 << (size - 1).bit_length())
    squares, weights = roots_genlaguerre(3 if n_points >= 64 else 2, size / 2 - 1)
    directions = ndtri(sobol_points(size, 4 * n_pairs)).reshape(size, 4, n_pairs).swapaxes(0, 1)[: len(squares)]
    for _ in range(50):  # until they are unit vectors whose second moments are a multiple of I
        values, axes = np.linalg.eigh(directions @ directions.mT)
        directions = (axes / np.sqrt(values)[:, None]) @ axes.mT @ directions
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    half = np.hstack(list(directions * np.sqrt(2 * squares)[:, None, None]))
    return np.hstack([half, -half]), np.tile(weights.repeat(n_pairs), 2) / (2 * n_pairs * weights.sum())


@dataclass(frozen=True, eq=False)
class Integrand:
    """p(cells | z) · N(z; mean, precision⁻¹), for P pairs."""

    links: Sequence[Link]
    cells: Floats  # (discrete columns, P)
    means: Floats  # (P, r)
    precisions: Floats  # (P, r, r)

    def take(self, index: Ints) -> "Integrand":
        return Integrand(self.links, self.cells.take(index, axis=1), self.means[index], self.precisions[index])

    def log_values(self, points: Floats) -> Floats:
        """At points (P, r, m), shape (m, P), without the prior's normalising constant."""
        offsets = points - self.means[:, :, None]
        total = -0.5 * (offsets * (self.precisions @ offsets)).sum(axis=1).T
        points = np.ascontiguousarray(points.transpose(1, 2, 0))
        for link in self.links:
            total += link.log_likelihoods(self.cells[link.column_indices], points).sum(axis=0)
        return total

    def derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        """The gradient of the logarithm at points (P, r), and minus its Hessian."""
        gradients, information = np.matvec(self.precisions, self.means - points), self.precisions.copy()
        points = np.ascontiguousarray(points.T)
        for link in self.links:
            gradient, curvature = link.latent_derivatives(self.cells[link.column_indices], points)
            gradients += gradient
            information += curvature
        # A vast Poisson rate would otherwise make the matrix singular to machine precision.
        return gradients, information * (1 + 1e-12 * np.eye(len(points)))


@dataclass(frozen=True, eq=False)
class Integral:
    """The mass and moments of the integrand over z, for each pair of a row and a prior."""

    log_masses: Floats  # (P,)
    means: Floats  # (P, r), of z under the integrand
    covariances: Floats  # (P, r, r)

    def take(self, index: Ints) -> "Integral":
        return Integral(self.log_masses[index], self.means[index], self.covariances[index])


def laplace(integrand: Integrand) -> Integral:
    """The Laplace approximation. The integrand is log-concave, so damped Newton steps find its mode.

    With the mode m, minus the Hessian H of the log integrand there, and the prior N(μ, P⁻¹), the log mass is
    ln p(cells | m) − (m − μ)ᵀP(m − μ)/2 + ln |H⁻¹·P| / 2.
    """
    points, covariances = integrand.means.copy(), np.empty(integrand.precisions.shape)
    values, active = integrand.log_values(points[:, :, None])[0], np.arange(len(points))
    for _ in range(_MAX_NEWTON_STEPS):
        part = integrand.take(active)
        gradients, information = part.derivatives(points[active])
        covariances[active] = np.linalg.inv(information)
        steps = np.matvec(covariances[active], gradients)
        promised = np.vecdot(gradients, steps)
        is_near = promised < _NEAR_MODE
        points[active[is_near]] += steps[is_near]
        values[active[is_near]] += promised[is_near] / 2
        pending, has_moved = np.flatnonzero(~is_near), np.zeros(len(active), bool)
        for length in 0.4 ** np.arange(40):
            if not len(pending):
                break
            trials = points[active[pending]] + length * steps[pending]
            reached = part.take(pending).log_values(trials[:, :, None])[0]
            is_good = reached > values[active[pending]] + 0.1 * length * promised[pending]
            moved, pending = pending[is_good], pending[~is_good]
            points[active[moved]], values[active[moved]], has_moved[moved] = trials[is_good], reached[is_good], True
        active = active[has_moved]
        if not len(active):
            break
    return Integral(values + _log_volume_ratios(integrand, covariances), points, covariances)


def sampled(integrand: Integrand, rough: Integral, n_points: int) -> tuple[Integral, Floats, Floats]:
    """The integral by importance sampling around `rough`; its points (P, r, m), and their shares (P, m)."""
    nodes, weights = normal_rule(rough.means.shape[1], n_points)
    points = rough.means[:, :, None] + np.linalg.cholesky(rough.covariances) @ nodes
    width = sum(link.intercepts.size for link in integrand.links) + 4 * len(nodes)
    n_blocks = -(-len(points) * len(weights) * width // _BLOCK_NUMBERS)
    blocks = np.array_split(np.arange(len(points)), min(n_blocks, len(points)))
    shares = np.hstack([integrand.take(block).log_values(points[block]) for block in blocks])
    shares += (np.log(weights) + 0.5 * (nodes**2).sum(axis=0))[:, None]
    log_masses = softmax_in_place(shares) + _log_volume_ratios(integrand, rough.covariances)
    shares = np.ascontiguousarray(shares.T)
    means = np.matvec(points, shares)
    offsets = points - means[:, :, None]
    return Integral(log_masses, means, (offsets * shares[:, None]) @ offsets.mT), points, shares


def _log_volume_ratios(integrand: Integrand, covariances: Floats) -> Floats:
    return 0.5 * np.linalg.slogdet(covariances @ integrand.precisions)[1]
