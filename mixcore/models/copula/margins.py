"""Discrete margins: the interval of the latent Gaussian that each value stands for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, betaincc, gammaln, ndtr, ndtri, ndtri_exp, pdtr, pdtrc

from mixcore.distributions.discrete.negative_binomial import NegativeBinomial
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.distributions.discrete.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from mixcore.distributions.registry import DISCRETE
from mixcore.utils.arrays import Floats

FAR = 1e9  # stands for infinity, so that no arithmetic on bounds gives NaN
# The count distributions whose quantiles are known here, each with its overdispersed form.
COUNT_FORMS: dict[type, Any] = {
    Poisson: NegativeBinomial,
    NegativeBinomial: NegativeBinomial,
    ZeroInflatedPoisson: ZeroInflatedNegativeBinomial,
    ZeroInflatedNegativeBinomial: ZeroInflatedNegativeBinomial,
}


def cuts_of(probabilities: Floats) -> Floats:
    """Φ⁻¹(P(X ≤ level)) for all levels but the last, from whichever tail is smaller. Padding with zeros gives FAR."""
    below = probabilities.cumsum(axis=-1)[..., :-1]
    above = probabilities[..., ::-1].cumsum(axis=-1)[..., -2::-1]
    return np.where(above > 0, np.copysign(ndtri(np.minimum(below, above).clip(1e-300)), below - above), FAR)


def probabilities_of(cuts: Floats) -> Floats:
    """The inverse of `cuts_of`."""
    ends = np.full((*cuts.shape[:-1], 1), FAR)
    lower, upper = np.concatenate([-ends, cuts], axis=-1), np.concatenate([cuts, ends], axis=-1)
    return ndtr(np.minimum(upper, -lower)) - ndtr(np.minimum(lower, -upper))


@dataclass(frozen=True)
class CountMargin:
    """A Poisson or negative binomial margin, with or without zero inflation.

    The last axis of its parameters holds the rate λ, the dispersion α and the share of extra zeros. Without those
    zeros the variance is λ + α·λ². A parameter that the distribution lacks is 0.
    """

    distribution: str

    @property
    def has_dispersion(self) -> bool:
        return DISCRETE[self.distribution] in COUNT_FORMS.values()

    @property
    def has_extra_zeros(self) -> bool:
        return DISCRETE[self.distribution].has_extra_zeros

    def edges(self, parameters: Floats, values: Floats) -> Floats:
        """Φ⁻¹(P(X ≤ value)) for each value from −1 up."""
        rates, dispersions, zeros = (parameters[..., index, None] for index in range(3))
        counts = np.maximum(values, 0)
        if self.has_dispersion:
            sizes, odds = 1 / dispersions, rates * dispersions
            below, above = betainc(sizes, counts + 1, 1 / (1 + odds)), betaincc(sizes, counts + 1, 1 / (1 + odds))
        else:
            below, above = pdtr(counts, rates), pdtrc(counts, rates)
        below, above = zeros + (1 - zeros) * below, (1 - zeros) * above
        tails = np.minimum(below, above)
        log_tails = np.log(np.maximum(tails, 1e-300))
        if tails.min(initial=1) < 1e-280:
            # So far out, the terms of a tail fall off geometrically from its first.
            is_upper = above < below
            first = np.where(is_upper, counts + 1, counts)
            log_terms = self._log_terms(rates, dispersions, first) + np.log1p(-zeros)
            outward = self._log_terms(rates, dispersions, np.where(is_upper, first + 1, np.maximum(first - 1, 0)))
            ratios = np.exp(np.minimum(outward + np.log1p(-zeros) - log_terms, -1e-12)) * (first > 0)
            log_tails = np.where(tails < 1e-280, np.minimum(log_terms - np.log1p(-ratios), -600), log_tails)
        return np.where(values < 0, -FAR, np.copysign(ndtri_exp(log_tails), below - above))

    def _log_terms(self, rates: Floats, dispersions: Floats, counts: Floats) -> Floats:
        if not self.has_dispersion:
            return counts * np.log(rates) - rates - gammaln(counts + 1)
        sizes, odds = 1 / dispersions, rates * dispersions
        ways = gammaln(counts + sizes) - gammaln(sizes) - gammaln(counts + 1)
        return ways + counts * np.log(odds) - (counts + sizes) * np.log1p(odds)

    def values_at(self, parameters: Floats, latent: Floats) -> Floats:
        """The counts (n,) that latent points stand for, given each point's parameters (n, 3)."""
        from scipy.stats import nbinom, poisson

        rates, dispersions, zeros = parameters.T
        shares = ((ndtr(latent) - zeros) / (1 - zeros)).clip(1e-300, 1 - 1e-16)
        if self.has_dispersion:
            counts = nbinom.ppf(shares.clip(1e-16), 1 / dispersions, 1 / (1 + rates * dispersions))
        else:
            counts = poisson.ppf(shares.clip(1e-16), rates)
        return np.where(ndtr(latent) <= zeros, 0, counts)
