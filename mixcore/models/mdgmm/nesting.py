"""The start of a deeper layer: one mixture that all the components of the layer outside share.

Each component's factors are known only up to a rotation or reflection. Pooled as they come, one component's small
subgroup may lie on another's large one, and EM cannot undo that. So each is first turned to face a common mixture,
and the factors are the directions in which that mixture is least like one Gaussian.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixcore.utils.arrays import Floats, Ints, softmax_in_place

_N_TURNS, _N_SEEDINGS, _N_REFERENCES = 96, 8, 3
_N_STEPS, _N_EM_STEPS, _N_ROWS = 4, 12, 600
_RIDGE = 0.04


class Nesting(NamedTuple):
    """How the outer components' factors line up, and the mixture that they then share."""

    turns: Floats  # (K, a, r): a component's scores s become turnᵀ·s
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
    """`scores` (K, a, n) are the rows as each outer component whitens them. There are `size` factors.

    Each of the largest components lends its own mixture in turn, and the one that suits all best is kept.
    """
    shares, options = responsibilities * weights + 1e-300, []
    samples = [class_scores[:, _systematic(share)] for class_scores, share in zip(scores, shares, strict=True)]
    for label in np.argsort(-shares.sum(axis=1), kind="stable")[:_N_REFERENCES]:
        ones = np.ones(_N_ROWS)
        starts = (_Gaussians.of(samples[label], members) for members in _partitions(samples[label], n_components, rng))
        reference = max((_climbed(start, samples[label], ones) for start in starts), key=lambda fit: fit[0])[1]
        turns = np.array([_best_turn(sample, reference, rng) for sample in samples])
        pooled = (responsibilities[:, None] * (turns.mT @ scores)).sum(axis=0)
        options.append((*_climbed(reference, pooled, weights), turns, pooled))
    _, shared, turns, pooled = max(options, key=lambda option: option[0])

    deeper = shared.log_joint(pooled)
    gain = (deeper.max(axis=0) - _Gaussians.of(pooled, weights[None]).log_joint(pooled)[0]) @ weights
    softmax_in_place(deeper)
    departures = np.dstack([shared.means, np.eye(len(pooled)) - np.linalg.inv(shared.precisions)])
    axes = np.linalg.eigh(-np.tensordot(deeper @ weights, departures @ departures.mT, 1))[1]
    return Nesting(turns @ axes[:, :size], deeper, float(gain))


def _systematic(weights: Floats) -> Ints:
    """Positions of rows, each about as often as its weight says."""
    return np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(_N_ROWS) + 0.5) / _N_ROWS)


def _partitions(points: Floats, size: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Members (size, n). Whitening hides subgroups from k-means, but not from the third and fourth moments."""
    stretched = points * (points**2).sum(axis=0)
    for direction in (stretched.sum(axis=1), *np.linalg.eigh(stretched @ points.T)[1].T):
        ranks = (direction @ points).argsort(kind="stable").argsort()
        yield np.eye(size)[:, ranks * size // len(ranks)]
    for _ in range(_N_SEEDINGS):
        seeds = points[:, rng.choice(points.shape[1], size, replace=size > points.shape[1])]
        yield np.eye(size)[:, ((points[:, None] - seeds[:, :, None]) ** 2).sum(axis=0).argmin(axis=0)]


def _climbed(mixture: _Gaussians, points: Floats, weights: Floats) -> tuple[float, _Gaussians]:
    """A log-likelihood and a mixture, after some steps of EM."""
    for _ in range(_N_EM_STEPS):
        shares = mixture.log_joint(points)
        log_densities = softmax_in_place(shares)
        mixture = _Gaussians.of(points, shares * weights)
    return float(log_densities @ weights), mixture


def _best_turn(points: Floats, reference: _Gaussians, rng: np.random.Generator) -> Floats:
    """From random ones, each improved by bringing the points close to their components' means (Procrustes)."""
    turns = _orthogonal(rng.standard_normal((_N_TURNS, len(points), len(points))))
    for _ in range(_N_STEPS):
        shares = reference.log_joint(turns.mT @ points)
        softmax_in_place(shares)
        # The means may not span the space. Along the rest, a turn stays as it was.
        turns = _orthogonal(points @ np.tensordot(shares, reference.means, (0, 0)) + 1e-3 * _N_ROWS * turns)
    return turns[softmax_in_place(reference.log_joint(turns.mT @ points)).sum(axis=1).argmax()]


def _orthogonal(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrices)
    return left @ right
