"""Proposals for the discrete margins (Algorithm 3.7), drawn for all columns at once and accepted a column at a time.

The paper proposes from the posterior under independence, which is too wide under strong correlations and off centre
under a misfitting margin. So it alternates with a tuned random walk. The log acceptance ratios omit the likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from mixcore.models.copula.chains import Chains, Observations
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.margins import CountMargin
from mixcore.utils.arrays import Bools, Floats


class MarginProposal(NamedTuple):
    """A candidate for every discrete margin in the copula, in each chain and class."""

    counts: Floats  # (R, K, count columns, 3)
    levels: Floats  # (R, K, ordered columns, most levels)
    bounds: Floats  # (R, K, slots, 2), the latent intervals that follow from both
    log_ratios: Floats  # (R, K, d): ln [p(new)·q(old | new) / (p(old)·q(new | old))], for the prior p and proposal q

    def apply(self, chains: Chains, layout: CopulaColumns, accepted: Bools) -> None:
        """Copy in the accepted parameters. The kernel that tested them has copied their bounds."""
        n_counts = len(layout.counts)
        np.copyto(chains.counts, self.counts, where=accepted[..., :n_counts, None])
        levels = np.where(accepted[..., n_counts:, None], self.levels, layout.padded(chains.probabilities))
        chains.probabilities[..., layout.ordered_levels] = levels[..., layout.is_level]


def propose_margins(
    chains: Chains, data: Observations, steps: Floats, walk: bool, rng: np.random.Generator
) -> MarginProposal:
    """Propose by a random walk with the step sizes `steps` (R, K, d), or else as the paper does (Eq. 37).

    The paper draws level probabilities from Dirichlet(occurrences + ½), and a Poisson rate from
    Gamma(1 + Σx, 1/x̄ + n_k). Other counts have no conjugate prior, so they always walk.
    """
    n_counts = len(data.layout.counts)
    counts, count_ratios = _propose_counts(chains, data, steps[..., :n_counts], walk, rng)
    levels, level_ratios = _propose_levels(chains, data, steps[..., n_counts:], walk, rng)
    bounds = chains.bounds.copy()
    data.slots.set_count_bounds(bounds, counts)
    data.slots.set_level_bounds(bounds, levels)
    return MarginProposal(counts, levels, bounds, np.concatenate([count_ratios, level_ratios], axis=2))


def _propose_levels(
    chains: Chains, data: Observations, steps: Floats, walk: bool, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Padded probabilities for the ordered columns, and the log ratios (R, K, columns). The prior is Jeffreys'."""
    layout = data.layout
    is_level, present = layout.is_level, layout.padded(chains.probabilities)
    occurrences = layout.padded(chains.occurrences[..., data.slots.of_levels])
    shapes = occurrences + 0.5
    if walk:
        moves = steps[..., None] * rng.standard_normal(shapes.shape) / np.sqrt(shapes * is_level.sum(axis=1)[:, None])
        gammas = present * np.exp(moves)
    else:
        gammas = rng.standard_gamma(shapes)
    gammas = np.maximum(gammas, 1e-100) * is_level
    proposed = gammas / gammas.sum(axis=-1, keepdims=True)
    changes = np.log((proposed + ~is_level) / (present + ~is_level))
    return proposed, (changes * (0.5 if walk else -occurrences)).sum(axis=-1)


def _propose_counts(
    chains: Chains, data: Observations, steps: Floats, walk: bool, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Parameters (R, K, count columns, 3), and the log ratios (R, K, count columns)."""
    proposed, log_ratios = chains.counts.copy(), np.empty(chains.counts.shape[:3])
    for index, (margin, column) in enumerate(zip(data.layout.counts, data.layout.schema.counts, strict=True)):
        present, candidate = chains.counts[:, :, index], proposed[:, :, index]
        sizes, totals, estimates = count_moments(chains, data, index)
        if not (walk or margin.has_dispersion or margin.has_extra_zeros):
            candidate[..., 0] = np.maximum(rng.standard_gamma(1 + totals) / (1 / column.mean + sizes), 1e-100)
            changes = candidate[..., 0] - present[..., 0]
            log_ratios[..., index] = sizes * changes - totals * np.log(candidate[..., 0] / present[..., 0])
            continue
        moves = steps[..., index, None] * rng.standard_normal(present.shape) * _spreads(margin, sizes, estimates)
        candidate[..., :2] *= np.exp(moves[..., :2])
        candidate[..., 2] = expit(logit(present[..., 2]) + moves[..., 2])
        log_ratios[..., index] = _log_prior(margin, candidate, column.mean) - _log_prior(margin, present, column.mean)
    return proposed, log_ratios


def count_moments(chains: Chains, data: Observations, index: int) -> tuple[Floats, Floats, Floats]:
    """For one count column in each class: the number of observed cells, their sum, and moment estimates (R, K, 3)."""
    values, start, margin = data.slots.count_values[index], data.slots.starts[index], data.layout.counts[index]
    occurrences = chains.occurrences[..., start : start + len(values)]
    sizes, totals, squares = (occurrences @ values**power for power in range(3))
    zeros = dispersions = np.zeros(sizes.shape)
    if margin.has_extra_zeros:
        zeros = (occurrences @ (values == 0) + 0.5) / (sizes + 1) / 2
    rates = (totals + 1) / (sizes * (1 - zeros) + 1 / data.layout.schema.counts[index].mean)
    if margin.has_dispersion:
        dispersions = ((squares - totals) / (sizes * (1 - zeros) + 1) / rates**2 - 1).clip(0.05, 10)
    return sizes, totals, np.stack([rates, dispersions, zeros], axis=-1)


def _spreads(margin: CountMargin, sizes: Floats, estimates: Floats) -> Floats:
    """Approximate posterior standard deviations of ln rate, ln dispersion and logit(extra zeros)."""
    rates, dispersions, zeros = np.moveaxis(estimates, -1, 0)
    variances = [1 / rates + dispersions, 2 * (1 + 1 / (rates * dispersions + 1e-9)) ** 2, 2 / (zeros + 1e-9)]
    spreads = np.sqrt(np.stack(variances, axis=-1) / (sizes[..., None] + 1)).clip(max=1.2)
    return np.where([True, margin.has_dispersion, margin.has_extra_zeros], spreads, 0)


def _log_prior(margin: CountMargin, parameters: Floats, mean: float) -> Floats:
    """The log prior of ln rate, ln dispersion and logit(zeros): exponential (Eq. 12), exponential and uniform."""
    rates, dispersions, zeros = np.moveaxis(parameters, -1, 0)
    total = np.log(rates) - rates / mean
    if margin.has_dispersion:
        total += np.log(dispersions) - dispersions
    if margin.has_extra_zeros:
        total += np.log(zeros) + np.log1p(-zeros)
    return total
