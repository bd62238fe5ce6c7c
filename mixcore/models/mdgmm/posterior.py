"""The E-step: each row's posterior over the paths and the latent variables.

The continuous cells are conditioned on first, exactly. Only the links' variable is then integrated.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixcore.data.rows import Rows
from mixcore.models.mdgmm.architecture import COLUMNS
from mixcore.models.mdgmm.integration import Integrand, laplace, sampled
from mixcore.models.mdgmm.layers import ColumnLayer
from mixcore.models.mdgmm.links import Link, link_cells
from mixcore.models.mdgmm.paths import Paths
from mixcore.utils.arrays import Floats, Ints, softmax_in_place

_NEGLIGIBLE = 8.0  # a path this far below a row's best, in log probability, keeps its Laplace approximation


@dataclass(frozen=True, eq=False)
class ImportanceSample:
    """The importance sample of the links' variable, for P pairs of a row and a path."""

    rows: Ints  # (P,)
    points: Floats  # (P, r, m)
    shares: Floats  # (P, m); a row's sum to 1


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each row's path probabilities, and its latent moments on each path."""

    log_densities: Floats  # (n,), in standardised units
    probabilities: Floats  # (S, n), of the paths
    means: Floats  # (S, n, front)
    covariances: Floats  # (S, n, front, front); n may be 1 where all rows share them
    importance_sample: ImportanceSample | None = None


def posterior(
    paths: Paths,
    columns: ColumnLayer | None,
    links: Sequence[Link],
    rows: Rows,
    n_points: int,
    held: Floats | None = None,
) -> Posterior:
    """Each row's likelihood, and its posterior over the paths and the front.

    For continuous cells x_C and discrete cells x_D, with z the links' variable,

        p(x) = Σ_s π_s · p(x_C | s) · ∫ Π_j p(x_Dj | z) · p(z | x_C, s) dz.

    Both p(x_C | s) and p(z | x_C, s) are Gaussian. The integral gets a Laplace approximation, which is corrected by
    importance sampling on each path that may matter to the row. A missing cell is left out.

    Parameters
    ----------
    paths : Paths
    columns : ColumnLayer or None
        None if no column is continuous.
    links : sequence of Link
    rows : Rows
    n_points : int
        The budget of nodes for each integral, as `normal_rule` takes it.
    held : ndarray of shape (S, n), optional
        The paths' probabilities, if they are given and not to be inferred.

    Returns
    -------
    Posterior
    """
    log_joint, means, covariances = _given_continuous(paths, columns, rows)
    if not links:
        return Posterior(_weigh_paths(log_joint, held), log_joint, means, covariances)

    n_paths, n_rows, size = len(paths), len(rows), links[0].loadings.shape[2]
    discrete = slice(means.shape[2] - size, None)
    precisions = np.linalg.inv(covariances[:, :, discrete, discrete])
    by_pair = np.broadcast_to(precisions, (n_paths, n_rows, size, size)).reshape(-1, size, size)
    integrand = Integrand(links, np.tile(link_cells(rows), n_paths), means[:, :, discrete].reshape(-1, size), by_pair)
    integral = laplace(integrand)
    rough = log_joint + integral.log_masses.reshape(n_paths, n_rows) if held is None else np.log(held + 1e-300)
    live = np.flatnonzero(rough >= rough.max(axis=0) - _NEGLIGIBLE)
    fine, points, shares = sampled(integrand.take(live), integral.take(live), n_points)
    integral.log_masses[live], integral.means[live] = fine.log_masses, fine.means
    integral.covariances[live] = fine.covariances

    log_joint += integral.log_masses.reshape(n_paths, n_rows)
    log_densities = _weigh_paths(log_joint, held)
    importance_sample = ImportanceSample(live % n_rows, points, shares * log_joint.ravel()[live, None])
    found_means = integral.means.reshape(n_paths, n_rows, size)
    found_covariances = integral.covariances.reshape(n_paths, n_rows, size, size)
    if discrete.start == 0:
        return Posterior(log_densities, log_joint, found_means, found_covariances, importance_sample)
    gains = covariances[:, :, :, discrete] @ precisions  # the continuous head follows by regression
    means = means + np.matvec(gains, found_means - means[:, :, discrete])
    covariances = covariances + gains @ (found_covariances - covariances[:, :, discrete, discrete]) @ gains.mT
    return Posterior(log_densities, log_joint, means, covariances, importance_sample)


def _weigh_paths(log_joint: Floats, held: Floats | None) -> Floats:
    """Turn ln p(path, x) into the paths' probabilities, in place. Returns ln p(x), or with `held` its expectation."""
    if held is None:
        return softmax_in_place(log_joint)
    expected = (held * log_joint).sum(axis=0)
    log_joint[:] = held + 1e-100
    return expected


def _given_continuous(paths: Paths, columns: ColumnLayer | None, rows: Rows) -> tuple[Floats, Floats, Floats]:
    """ln p(path, continuous cells), and the front's Gaussian given both."""
    log_joint = paths.log_weights[:, None].repeat(len(rows), axis=1)
    means = paths.front_means[:, None].repeat(len(rows), axis=1)
    if columns is None:
        return log_joint, means, np.linalg.inv(paths.front_precisions)[:, None]
    evidence = columns.evidence(rows.continuous, rows.cell_variances)
    constants, slopes, information = (part[paths.components[COLUMNS]] for part in evidence)
    continuous = slice(slopes.shape[2])
    precisions = paths.front_precisions[:, None].repeat(information.shape[1], axis=1)
    precisions[:, :, continuous, continuous] += information
    covariances = np.linalg.inv(precisions)
    centres = paths.front_means[:, None, continuous]
    gradients = slopes - np.matvec(information, centres)
    steps = np.matvec(covariances[:, :, :, continuous], gradients)
    quadratic = np.vecdot(slopes + gradients, centres) + np.vecdot(gradients, steps[:, :, continuous])
    log_joint += constants + 0.5 * quadratic
    log_joint += 0.5 * np.linalg.slogdet(covariances @ paths.front_precisions[:, None])[1]
    return log_joint, means + steps, covariances
