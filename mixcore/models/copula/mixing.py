"""Convergence diagnostics: split R-hat and effective sample size. Draws are shaped (chains, draws, ...)."""

import numpy as np

from mixcore.utils.arrays import Floats

MIXED_R_HAT, MIXED_SIZE = 1.1, 20  # the largest R-hat and the smallest effective size of chains that have mixed


def _halves(draws: Floats) -> Floats:
    """Split each chain in two, so that a trend within a chain shows as a difference between chains."""
    length = draws.shape[1] // 2
    return np.concatenate([draws[:, :length], draws[:, -length:]])


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """The mean variance within the halves, and the estimate of the posterior variance from them all."""
    length = halves.shape[1]
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (length - 1) / length + halves.mean(axis=1).var(axis=0, ddof=1)


def split_r_hat(draws: Floats) -> Floats:
    """√(pooled variance / within variance) over the half chains, capped at 99. A constant gets 1."""
    within, overall = _variances(_halves(draws))
    return np.sqrt((overall + 1e-24) / (within + 1e-24)).clip(max=99)


def effective_sizes(draws: Floats) -> Floats:
    """The effective sample size of each quantity's mean, n / (1 + 2·Σ autocorrelations).

    Autocorrelations are summed in pairs for as long as the pairs stay positive and falling.
    """
    halves = _halves(draws)
    n_halves, length = halves.shape[:2]
    within, overall = _variances(halves)
    power = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length, axis=1)) ** 2
    covariances = np.fft.irfft(power.mean(axis=0), axis=0)[: length - length % 2] / (length - 1)
    correlations = 1 - (within - covariances) / (overall + 1e-24)
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2], axis=0).clip(0)
    times = np.maximum(2 * pairs.sum(axis=0) - 1, 0.5)
    return n_halves * length / np.where(overall > 1e-20, times, 1)
