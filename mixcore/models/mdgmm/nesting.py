"""Start a deeper layer: fit one mixture to the pooled factor scores of the outer layer's components.

Each component's factors are identified only up to an orthogonal map. Pooled unaligned, one component's small subgroup
may lie on another's large one, a local maximum for EM. So each is first rotated to fit a common mixture, and the
factors are the directions in which that mixture departs most from one Gaussian.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixcore.utils.arrays import Floats, Ints, softmax_in_place

_N_ROTATIONS, _N_SEEDINGS, _N_REFERENCES = 96, 8, 3
_N_STEPS, _N_EM_STEPS, _N_ROWS = 4, 12, 600
_RIDGE = 0.04


class Nesting(NamedTuple):
    """The rotations that align the outer components' factors, and the mixture fitted to the aligned scores."""

    rotations: Floats  # (K, a, r): a component's scores s become rotationᵀ·s
    responsibilities: Floats  # (deeper components, n)
    gain: float  # over one Gaussian, in the log-likelihood of the scores together with their likeliest components


class _Gaussians(NamedTuple):
    constants: Floats  # (J,)
    means: Floats  # (J, r)
    precisions: Floats

    @classmethod
    def of(cls, points: Floats, weights: Floats) -> "_Gaussians":
        """From points (r, n) with weights (J, n) in each component."""
        sizes = weights.sum(axis=1) + 1e-9
        means = weights @ points.T / sizes[:, None]
        residuals = points - means[:, :, None]
        covariances = (residuals * weights[:, None]) @ residuals.mT / sizes[:, None, None]
        covariances += _RIDGE * np.eye(len(points))
        constants = np.log(sizes / sizes.sum()) - np.linalg.slogdet(covariances)[1] / 2
        return cls(constants, means, np.linalg.inv(covariances))

    def log_joint(self, points: Floats) -> Floats:
        """Shape (J, ..., n) for points (..., r, n), up to a constant."""
        residuals = points[..., None, :, :] - self.means[:, :, None]
        squares = (residuals * (self.precisions @ residuals)).sum(axis=-2)
        return np.moveaxis(self.constants[:, None] - squares / 2, -2, 0)


def nested(
    scores: Floats, responsibilities: Floats, weights: Floats, n_components: int, size: int, rng: np.random.Generator
) -> Nesting:
    """Align `scores` (K, a, n), the rows whitened by each outer component, and find `size` factors.

    The mixture of each of the largest components is tried as the reference, and the best pooled likelihood wins.
    """
    shares, options = responsibilities * weights + 1e-300, []
    samples = [class_scores[:, _systematic(share)] for class_scores, share in zip(scores, shares, strict=True)]
    for label in np.argsort(-shares.sum(axis=1), kind="stable")[:_N_REFERENCES]:
        ones = np.ones(_N_ROWS)
        starts = (_Gaussians.of(samples[label], members) for members in _partitions(samples[label], n_components, rng))
        reference = max((_run_em(start, samples[label], ones) for start in starts), key=lambda fit: fit[0])[1]
        rotations = np.array([_best_rotation(sample, reference, rng) for sample in samples])
        pooled = pooled_scores(scores, rotations, responsibilities)
        options.append((*_run_em(reference, pooled, weights), rotations, pooled))
    _, shared, rotations, pooled = max(options, key=lambda option: option[0])

    deeper = shared.log_joint(pooled)
    gain = (deeper.max(axis=0) - _Gaussians.of(pooled, weights[None]).log_joint(pooled)[0]) @ weights
    softmax_in_place(deeper)
    departures = np.dstack([shared.means, np.eye(len(pooled)) - np.linalg.inv(shared.precisions)])
    axes = np.linalg.eigh(-np.tensordot(deeper @ weights, departures @ departures.mT, 1))[1]
    return Nesting(rotations @ axes[:, :size], deeper, float(gain))


def pooled_scores(scores: Floats, rotations: Floats, responsibilities: Floats) -> Floats:
    """Shape (r, n): each row's rotated scores, averaged over the components by its responsibilities."""
    return (responsibilities[:, None] * (rotations.mT @ scores)).sum(axis=0)


def _systematic(weights: Floats) -> Ints:
    """Systematic resampling: row positions, each repeated in proportion to its weight."""
    return np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(_N_ROWS) + 0.5) / _N_ROWS)


def _partitions(points: Floats, size: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Starting partitions (size, n): along directions of skewness and kurtosis, then around random seeds."""
    stretched = points * (points**2).sum(axis=0)
    for direction in (stretched.sum(axis=1), *np.linalg.eigh(stretched @ points.T)[1].T):
        ranks = (direction @ points).argsort(kind="stable").argsort()
        yield np.eye(size)[:, ranks * size // len(ranks)]
    for _ in range(_N_SEEDINGS):
        seeds = points[:, rng.choice(points.shape[1], size, replace=size > points.shape[1])]
        yield np.eye(size)[:, ((points[:, None] - seeds[:, :, None]) ** 2).sum(axis=0).argmin(axis=0)]


def _run_em(mixture: _Gaussians, points: Floats, weights: Floats) -> tuple[float, _Gaussians]:
    """Run a fixed number of EM steps, and return the log-likelihood and the mixture."""
    for _ in range(_N_EM_STEPS):
        shares = mixture.log_joint(points)
        log_densities = softmax_in_place(shares)
        mixture = _Gaussians.of(points, shares * weights)
    return float(log_densities @ weights), mixture


def _best_rotation(points: Floats, reference: _Gaussians, rng: np.random.Generator) -> Floats:
    """The rotation under which `reference` fits the points best, by Procrustes steps from random starts."""
    starts = nearest_orthogonal(rng.standard_normal((_N_ROTATIONS, len(points), len(points))))
    found, fits = [], []
    for rotations in np.split(starts, 6):  # a block's arrays stay in the processor's cache
        for _ in range(_N_STEPS):
            shares = reference.log_joint(rotations.mT @ points)
            softmax_in_place(shares)
            targets = np.tensordot(shares, reference.means, (0, 0))
            # The means may not span the space. Along the rest, a rotation stays as it was.
            rotations = nearest_orthogonal(points @ targets + 1e-3 * _N_ROWS * rotations)
        found += list(rotations)
        fits += list(softmax_in_place(reference.log_joint(rotations.mT @ points)).sum(axis=1))
    return found[np.argmax(fits)]


def nearest_orthogonal(matrices: Floats) -> Floats:
    """The polar factor of each matrix. That of AᵀB is the Procrustes rotation of A onto B."""
    left, _, right = np.linalg.svd(matrices)
    return left @ right
