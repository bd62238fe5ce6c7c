"""Discrete margins: the interval of the latent Gaussian that each value stands for, and conjugate priors.

Parameters have any leading axes and end in the levels' probabilities, or in a single Poisson rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, ndtri_exp, pdtr, pdtrc

from mixcore.models.copula.intervals import FAR
from mixcore.utils.arrays import Floats


@dataclass(frozen=True)
class OrdinalMargin:
    """Ordered levels, as intervals of a standard Gaussian."""

    n_levels: int

    def edges(self, probabilities: Floats, values: Floats) -> Floats:
        """Φ⁻¹(P(X ≤ value)) for each value from −1 up."""
        edges = np.full((*probabilities.shape[:-1], self.n_levels + 1), FAR)
        edges[..., 0] = -FAR
        edges[..., 1:-1] = ndtri(np.minimum(np.maximum(probabilities.cumsum(axis=-1)[..., :-1], 1e-300), 1 - 1e-15))
        return edges.take(values.astype(int) + 1, axis=-1)

    def posterior(self, occurrences: Floats, values: Floats) -> tuple[Floats, Floats | float]:
        """Gamma shapes and rates under independence, from how often each value occurs. Jeffreys' prior."""
        return occurrences + 0.5, 1.0

    def from_gammas(self, gammas: Floats) -> Floats:
        return gammas / gammas.sum(axis=-1, keepdims=True)

    def to_gammas(self, probabilities: Floats, shapes: Floats, rng: np.random.Generator) -> Floats:
        """A Dirichlet vector is a vector of gammas over their sum, and that sum is independent of it."""
        return probabilities * rng.standard_gamma(shapes.sum(axis=-1, keepdims=True))

    def log_likelihood(self, probabilities: Floats, occurrences: Floats, values: Floats) -> Floats:
        return np.vecdot(occurrences, np.log(probabilities))

    def values_at(self, probabilities: Floats, latent: Floats) -> Floats:
        """The values (n,) that latent points stand for, given each point's parameters (n, levels)."""
        return (ndtr(latent)[:, None] > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)


@dataclass(frozen=True)
class PoissonMargin:
    """Poisson counts, as intervals of a standard Gaussian."""

    overall_mean: float

    def edges(self, rates: Floats, values: Floats) -> Floats:
        counts = np.maximum(values, 0)
        below, above = pdtr(counts, rates), pdtrc(counts, rates)
        tails = np.minimum(below, above)
        log_tails = np.log(np.maximum(tails, 1e-300))
        if tails.min(initial=1) < 1e-280:
            # So far out, the terms of a tail fall off geometrically from its first.
            first = counts + (above < below)
            ratios = np.where(above < below, rates / (first + 1), first / rates).clip(0, 1 - 1e-12)
            log_tails = np.where(
                tails < 1e-280, first * np.log(rates) - rates - gammaln(first + 1) - np.log1p(-ratios), log_tails
            )
        return np.where(values < 0, -FAR, np.copysign(ndtri_exp(log_tails), below - above))

    def posterior(self, occurrences: Floats, values: Floats) -> tuple[Floats, Floats | float]:
        """The prior is Eq. 12: one event, at the table's mean rate."""
        return 1 + occurrences @ values[:, None], 1 / self.overall_mean + occurrences.sum(axis=-1, keepdims=True)

    def from_gammas(self, gammas: Floats) -> Floats:
        return gammas

    def to_gammas(self, rates: Floats, shapes: Floats, rng: np.random.Generator) -> Floats:
        return rates

    def log_likelihood(self, rates: Floats, occurrences: Floats, values: Floats) -> Floats:
        """Up to a constant."""
        return occurrences @ values * np.log(rates[..., 0]) - occurrences.sum(axis=-1) * rates[..., 0]

    def values_at(self, rates: Floats, latent: Floats) -> Floats:
        from scipy.stats import poisson

        return poisson.ppf(ndtr(latent).clip(1e-16, 1 - 1e-16), rates[:, 0])


Margin = OrdinalMargin | PoissonMargin


class DiscreteCells:
    """One discrete column's cells, as positions among its distinct values; a missing cell comes last."""

    def __init__(self, margin: Margin, cells: Floats) -> None:
        self.margin = margin
        if isinstance(margin, OrdinalMargin):
            self.values = np.arange(float(margin.n_levels))
        else:
            self.values = np.unique(cells[~np.isnan(cells)])
        self.positions = np.searchsorted(self.values, cells)  # NaN sorts after everything
        self._edge_values, places = np.unique(np.append(self.values - 1, self.values), return_inverse=True)
        self._lower, self._upper = np.split(places, 2)

    def bounds(self, parameters: Floats) -> Floats:
        """Shape (2, ..., values + 1): the lower and the upper ends, and the whole line for a missing cell."""
        edges = self.margin.edges(parameters, self._edge_values)
        bounds = np.empty((2, *parameters.shape[:-1], len(self.values) + 1))
        bounds[0, ..., :-1] = lower = edges.take(self._lower, axis=-1)
        bounds[1, ..., :-1] = np.maximum(edges.take(self._upper, axis=-1), lower + 1e-12)
        bounds[0, ..., -1], bounds[1, ..., -1] = -FAR, FAR
        return bounds
