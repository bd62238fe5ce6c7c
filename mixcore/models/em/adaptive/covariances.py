"""The covariance models' BIC for a set of columns, from their residuals within classes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.distributions.covariance.factor import count_loadings
from mixcore.distributions.covariance.models import FACTOR
from mixcore.models.em.adaptive.scoring import ClassMoments
from mixcore.utils.arrays import Bools, Floats, Ints

DIAGONAL = ("EEI", "VEI", "VVI")
MAX_FACTORS = 12
MAX_SHARED_COLUMNS = 48
MAX_FULL_COLUMNS = 24
# Where over a tenth of the cells are missing or at a point mass, each row needs an inverse of its own.
MAX_FACTORS_WITH_GAPS, MAX_COLUMNS_WITH_GAPS = 3, 10
_SEARCHED = MAX_FACTORS + 4  # the size of the subspace in which the factors are sought


@dataclass(frozen=True)
class Covariance:
    """A covariance model. With factors, `code` is that of the diagonal part."""

    code: str
    n_factors: int = 0
    loadings: Any = field(default=None, compare=False)  # (g, q), of the correlations, to start from

    @property
    def name(self) -> str:
        return FACTOR if self.n_factors else self.code

    @property
    def is_factored(self) -> bool:
        return self.code in DIAGONAL


class Residuals:
    """Some columns, less each row's expected class mean.

    Correlations count a missing cell as 0. That shrinks them by about as much as the gaps shrink their evidence.
    """

    def __init__(self, values: Floats, observed: Floats, moments: ClassMoments, shares: Floats, price: float) -> None:
        self.moments, self._values, self._observed, self._shares, self._price = moments, values, observed, shares, price
        self._weights, self._sizes = shares.sum(axis=0), shares.sum(axis=1)
        self.total, responsibilities = float(self._sizes.sum()), shares / self._weights
        self._residuals = (values - moments.means.T @ responsibilities) * observed
        self._deviations = np.sqrt(moments.pooled * np.maximum(moments.counts.sum(axis=0), 1e-9))
        self._residuals /= self._deviations[:, None]
        # Where a row's class is uncertain, so is its mean, and that adds to the scatter.
        unsure = np.diag(self._sizes) - shares @ responsibilities.T
        means = moments.means * (moments.counts.sum(axis=0) / self.total) / self._deviations
        self.correlations = (self._residuals * self._weights) @ self._residuals.T + means.T @ unsure @ means
        np.fill_diagonal(self.correlations, np.maximum(self.correlations.diagonal(), 1) + 1e-8)

    @cached_property
    def _class_correlations(self) -> Floats:
        """(K, g, g), each with one row of the pooled ones."""
        residuals = (self._values - self.moments.means[:, :, None]) * self._observed
        scatters = (residuals * self._shares[:, None]) @ residuals.mT
        roots = np.sqrt(self.moments.pooled)
        deviations = np.sqrt(self.moments.squares + self.moments.pooled)
        found = (scatters + self.correlations * np.outer(roots, roots)) / deviations[:, None] / deviations[:, :, None]
        found[:, *np.diag_indices(len(roots))] = 1 + 1e-7
        return found

    def links(self) -> Bools:
        """Which pairs of columns are correlated beyond doubt, in all classes together or in each its own way."""
        n_columns = len(self.correlations)
        chance = 4 * np.log(n_columns)  # about the most that any of the g²/2 pairs would reach if none were
        linked = self.total * self.correlations**2 > self._price + chance
        if len(self._sizes) > 1 and n_columns <= MAX_FULL_COLUMNS:
            evidence = np.tensordot(self._sizes, self._class_correlations**2, 1)
            linked |= evidence > len(self._sizes) * self._price + chance
        np.fill_diagonal(linked, False)
        return linked

    def dependence(self) -> Floats:
        """The deviance that each column gains from its regression on the others, beyond chance and one parameter."""
        ridge = 0.01 * np.eye(len(self.correlations))
        gains = self.total * np.log(np.linalg.inv(self.correlations + ridge).diagonal() * 1.01)
        return gains - len(ridge) - self._price

    def criteria(self, index: Ints, wish: str, n_charged: int) -> dict[Covariance, float]:
        """The BIC of the variances and correlations of these columns, under each model that `wish` allows."""
        n_columns, price, moments = len(index), self._price, self.moments.take(index)
        if not n_columns:
            return {Covariance("EEI"): 0.0}
        shared, n_pairs = moments.shared_deviances().sum() + price * n_columns, n_columns * (n_columns - 1) // 2
        own, has_classes = moments.own_deviances().sum() + price * n_columns * n_charged, len(self._sizes) > 1
        correlations = self.correlations[np.ix_(index, index)]
        found = {Covariance("EEI"): shared}

        def add(equal: Covariance, varying: Covariance, value: float, whitened: Floats) -> None:
            """Both with equal volumes and with varying ones, which follow from the rows' distances."""
            found[equal] = value
            if has_classes:
                cells, distances = moments.counts.sum(axis=1), self._shares @ whitened
                volumes = (distances / (distances.sum() / cells.sum() + 1e-300) + n_columns) / (cells + n_columns)
                found[varying] = value + cells @ np.log(volumes) + price * (n_charged - 1)

        residuals = self._residuals[index]
        # A cell's own variance counts in its row's distance, as it does in the fit.
        hidden = (
            max(0.0, 1 - float((residuals**2 @ self._weights).mean())) / self.total * self._observed[index].sum(axis=0)
        )
        if has_classes:
            found[Covariance("VVI")] = own
        if n_columns > 1:
            add(Covariance("EEI"), Covariance("VEI"), shared, (residuals**2).sum(axis=0) + hidden)
        has_gaps = moments.counts.sum() < 0.9 * self.total * n_columns
        if 1 < n_columns <= min(MAX_COLUMNS_WITH_GAPS if has_gaps else MAX_SHARED_COLUMNS, self.total / 2):
            value = shared + self.total * np.linalg.slogdet(correlations)[1] + price * n_pairs
            distances = (residuals * (np.linalg.inv(correlations) @ residuals)).sum(axis=0)
            add(Covariance("EEE"), Covariance("VEE"), value, distances + hidden)
            if has_classes and n_columns <= MAX_FULL_COLUMNS and len(self.correlations) <= 2 * MAX_FULL_COLUMNS:
                log_dets = np.linalg.slogdet(self._class_correlations[:, index][:, :, index])[1]
                found[Covariance("VVV")] = own + self._sizes @ log_dets + price * n_pairs * n_charged
        if n_columns > (2 if wish == FACTOR else 3) and wish in ("auto", FACTOR):
            value, loadings = best_factors(
                correlations, self.total, price, MAX_FACTORS_WITH_GAPS if has_gaps else MAX_FACTORS
            )
            noise, size = unexplained(loadings)[:, None], loadings.shape[1]
            pulled = (loadings / noise).T @ residuals
            explained = np.linalg.solve(np.eye(size) + (loadings / noise).T @ loadings, pulled)
            distances = (residuals**2 / noise).sum(axis=0) - (pulled * explained).sum(axis=0)
            add(
                Covariance("EEI", size, loadings), Covariance("VEI", size, loadings), shared + value, distances + hidden
            )
        return _allowed(found, wish)


def _allowed(found: dict[Covariance, float], wish: str) -> dict[Covariance, float]:
    """A model that is not scored here takes the score of the nearest one that is."""
    if wish == "auto":
        return found
    if wish == FACTOR:  # with one or two columns, one factor is any covariance matrix
        return {key: value for key, value in found.items() if key.n_factors} or _allowed(found, "EEE")
    nearest = (wish, "VVI", "EEI") if wish.endswith("I") else (wish, "VEE", "EEE", "VVI", "EEI")
    return {Covariance(wish): next(found[Covariance(code)] for code in nearest if Covariance(code) in found)}


def unexplained(loadings: Floats) -> Floats:
    """The noise variances that bring the diagonal of a correlation matrix up to 1."""
    return np.maximum(1 - np.vecdot(loadings, loadings), 0.005)


def best_factors(correlations: Floats, n_rows: float, price: float, most: int) -> tuple[float, Floats]:
    """The BIC of the best factor model less that of no correlations, and its loadings (g, q), with q at least 1.

    Given the noise Ψ, the best loadings are the leading eigenvectors of Ψ^−½·C·Ψ^−½, and given those the noise fills
    up the diagonal. A few rounds of that are made for each q, until a further factor does not pay.
    """
    n_columns = len(correlations)
    identified = int((2 * n_columns + 1 - np.sqrt(8 * n_columns + 1)) / 2 + 1e-9)
    most = max(1, min(most, identified, int(n_rows / 5)))
    basis = correlations[:, np.argsort(-np.abs(correlations).sum(axis=0).round(9), kind="stable")[:_SEARCHED]]
    noise, size, best = np.ones(n_columns), 1, (np.inf, basis)
    while True:
        for _ in range(3):
            roots = np.sqrt(noise)[:, None]
            if n_columns <= _SEARCHED:
                values, basis = np.linalg.eigh(correlations / roots / roots.T)
            else:
                basis = np.linalg.qr(correlations @ (basis / roots) / roots)[0]
                values, turn = np.linalg.eigh((basis / roots).T @ correlations @ (basis / roots))
                basis = basis @ turn
            values, basis = np.maximum(values[::-1], 1 + 1e-4), basis[:, ::-1]
            gains = n_rows * (values - 1 - np.log(values))
            deviance = n_rows * (np.log(noise) + 1 / noise - 1).sum() - gains[:size].sum()
            loadings = roots * basis[:, :size] * np.sqrt(values[:size] - 1)
            noise = unexplained(loadings)
        value = float(deviance + price * count_loadings(n_columns, size))
        if value >= best[0]:
            return best
        best, paying = (value, loadings), int((gains > 2 * price * n_columns).sum())
        if size == most or gains[size] < 0.25 * price * (n_columns - size):
            return best
        size = min(max(size + 1, paying), most)
