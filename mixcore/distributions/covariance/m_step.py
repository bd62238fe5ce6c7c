"""The M-step for scale matrices: the prior, the covariance model and the variance floors together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixcore.distributions.covariance.factor import FactorMStep
from mixcore.distributions.covariance.models import COVARIANCE_MODELS, SUBSPACE
from mixcore.distributions.covariance.scales import CENTRE_FLOOR, Scales, floored
from mixcore.distributions.covariance.subspace import fit_subspaces
from mixcore.utils.arrays import Floats

_VARIANCE_FLOOR = 1e-8  # of a column's variance, since collinear columns make a matrix singular


@dataclass(frozen=True, eq=False)
class CovarianceMStep:
    """The M-step for full matrices. With no prior rows and no floors it is plain maximum likelihood.

    The inverse-Wishart prior acts as m = `prior_rows` extra rows in each class, whose scatter is S = `prior_scatter`.
    """

    prior_scatter: Floats  # (g, g)
    prior_rows: float
    floors: Floats  # (g,), the least variance of each column
    covariance: str = "VVV"

    @property
    def prior_variances(self) -> Floats:
        return self.prior_scatter.diagonal()

    def update(self, distribution: Any, statistics: Floats) -> Scales:
        """`fit` to the scatters that a `ContinuousDistribution` takes from its statistics (K, n_statistics)."""
        scatters, sizes = distribution.scatters(statistics), distribution.sizes(statistics)
        return self.fit(scatters, sizes, distribution.centres, distribution.scales)

    def fit(self, scatters: Floats, sizes: Floats, centres: Floats, previous: Scales) -> Scales:
        """Minimise Σ_k (n_k + m)·ln|Σ_k| + tr((W_k + S)·Σ_k⁻¹), within the covariance model and above the floors.

        Unconstrained, Σ_k = (W_k + S) / (n_k + m).

        Parameters
        ----------
        scatters : ndarray of shape (K, g, g)
            W.
        sizes : ndarray of shape (K,)
            n.
        centres : ndarray of shape (K, g)
            They set a floor against rounding errors.
        previous : Scales
            The start of a model that has no closed form.

        Returns
        -------
        Scales
        """
        scatters, sizes = scatters + self.prior_scatter, sizes + self.prior_rows
        free = scatters / sizes[:, None, None]
        numerical = CENTRE_FLOOR * centres**2 + _VARIANCE_FLOOR * free.diagonal(axis1=1, axis2=2)
        floors = np.maximum(self.floors, numerical)
        if self.covariance == "VVV":
            return floored(free, floors)
        if self.covariance == SUBSPACE:
            return fit_subspaces(free, sizes, float(floors.mean(axis=1).max())).replace(covariance=SUBSPACE)

        model = COVARIANCE_MODELS[self.covariance]
        factored = Scales.proportional if model.is_proportional else Scales.of
        start = previous.matrices if previous.covariance == self.covariance else None
        try:
            with np.errstate(all="ignore"):  # a singular scatter matrix gives NaN, which fails the test below
                scales = factored(model.fit(scatters, sizes, start), floors)
                traces = np.vecdot(scales.precisions.diagonal(axis1=1, axis2=2), floors)
                if traces.max() <= 1 and np.isfinite(scales.log_dets.sum()):
                    return scales.replace(covariance=self.covariance)
        except np.linalg.LinAlgError:
            pass

        # Flooring the result would break the model's constraint, so the scatters are floored first.
        # That is no longer an exact maximum, so it must prove better than the previous matrices.
        if model.orientation == "I":
            free = free * np.eye(len(self.floors))
        lifted = floored(free, floors).matrices * sizes[:, None, None]
        scales = factored(model.fit(lifted, sizes, start), floors).replace(covariance=self.covariance)
        if start is None:
            return scales
        return min(scales, previous, key=lambda option: sizes @ option.log_dets + np.vdot(scatters, option.precisions))

    def log_prior(self, scales: Any) -> float:
        """−½·Σ_k (m·ln|Σ_k| + tr(S·Σ_k⁻¹))."""
        trace = np.vdot(scales.precisions.sum(axis=0), self.prior_scatter)
        return -0.5 * float(self.prior_rows * scales.log_dets.sum() + trace)


ScaleMStep = CovarianceMStep | FactorMStep
