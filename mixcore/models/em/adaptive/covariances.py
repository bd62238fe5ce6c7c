"""The covariance models' BIC for a set of columns, from their residuals within classes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixcore.distributions.covariance.factor import count_loadings
from mixcore.distributions.covariance.models import FACTOR
from mixcore.models.em.adaptive.scoring import ClassMoments
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.caching import cached_property

SHARED = "shared"  # as a wish: any model whose classes all have one covariance matrix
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

    def __init__(self, values: Floats, observed: Floats, moments: ClassMoments, shares: Floats, log_n: float) -> None:
        self.moments, self._values, self._observed, self._shares, self._log_n = moments, values, observed, shares, log_n
        self._weights, self._sizes = shares.sum(axis=0), shares.sum(axis=1)
        self.total, responsibilities = float(self._sizes.sum()), shares / self._weights
        self._residuals = (values - moments.means.T @ responsibilities) * observed
        self._deviations = np.sqrt(moments.pooled * np.maximum(moments.counts.sum(axis=0), 1e-9))
        self._residuals /= self._deviations[:, None]
        # Where a row's class is uncertain, so is its mean, and that adds to the scatter.
        unsure = np.diag(self._sizes) - shares @ responsibilities.T
        means = moments.means * (moments.counts.sum(axis=0) / self.total) / self._deviations
        weighted = self._residuals * np.sqrt(self._weights)
        self.correlations = weighted @ weighted.T + means.T @ unsure @ means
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

    @cached_property
    def links(self) -> Bools:
        """Which pairs of columns are correlated beyond doubt, in all classes together or in each its own way."""
        n_columns = len(self.correlations)
        chance = 4 * np.log(max(n_columns, 1))  # about the most that any of the g²/2 pairs would reach if none were
        linked = self.total * self.correlations**2 > self._log_n + chance
        if len(self._sizes) > 1 and 1 < n_columns <= MAX_FULL_COLUMNS:
            evidence = np.tensordot(self._sizes, self._class_correlations**2, 1)
            linked |= evidence > len(self._sizes) * self._log_n + chance
        np.fill_diagonal(linked, False)
        return linked

    def dependence(self) -> Floats:
        """The deviance that each column gains from its regression on the others, beyond chance and one parameter."""
        ridge = 0.01 * np.eye(len(self.correlations))
        gains = self.total * np.log(np.linalg.inv(self.correlations + ridge).diagonal() * 1.01)
        return gains - len(ridge) - self._log_n

    def criteria(self, index: Ints, wish: str, n_charged: int, start: Floats | None = None) -> dict[Covariance, float]:
        """The BIC of the variances and correlations of these columns, under each model that `wish` allows.

        The search for factors begins at the loadings `start`, if they are given.
        """
        n_columns, log_n, moments = len(index), self._log_n, self.moments.take(index)
        if not n_columns:
            return {Covariance("EEI"): 0.0}
        shared, n_pairs = moments.shared_deviances().sum() + log_n * n_columns, n_columns * (n_columns - 1) // 2
        separate = moments.separate_deviances().sum() + log_n * n_columns * n_charged
        may_differ = len(self._sizes) > 1 and wish != SHARED
        correlations = self.correlations[index][:, index]
        found = {Covariance("EEI"): shared}

        def add(equal: Covariance, varying: Covariance, value: float, whitened: Floats) -> None:
            """Both with equal volumes and with varying ones, which follow from the rows' distances."""
            found[equal] = value
            if may_differ:
                cells, distances = moments.counts.sum(axis=1), self._shares @ whitened
                volumes = (distances / (distances.sum() / cells.sum() + 1e-300) + n_columns) / (cells + n_columns)
                found[varying] = value + cells @ np.log(volumes) + log_n * (n_charged - 1)

        residuals = self._residuals[index]
        # A cell's own variance counts in its row's distance, as it does in the fit.
        unseen = max(0.0, 1 - float((residuals**2 @ self._weights).mean()))
        hidden = unseen / self.total * self._observed[index].sum(axis=0)
        if may_differ:
            found[Covariance("VVI")] = separate
        if n_columns > 1:
            add(Covariance("EEI"), Covariance("VEI"), shared, (residuals**2).sum(axis=0) + hidden)
        has_gaps = moments.counts.sum() < 0.9 * self.total * n_columns
        if 1 < n_columns <= min(MAX_COLUMNS_WITH_GAPS if has_gaps else MAX_SHARED_COLUMNS, self.total / 2):
            value = shared + self.total * np.linalg.slogdet(correlations)[1] + log_n * n_pairs
            distances = (residuals * (np.linalg.inv(correlations) @ residuals)).sum(axis=0)
            add(Covariance("EEE"), Covariance("VEE"), value, distances + hidden)
            if may_differ and n_columns <= MAX_FULL_COLUMNS and len(self.correlations) <= 2 * MAX_FULL_COLUMNS:
                log_dets = np.linalg.slogdet(self._class_correlations[:, index][:, :, index])[1]
                found[Covariance("VVV")] = separate + self._sizes @ log_dets + log_n * n_pairs * n_charged
        if n_columns > (2 if wish == FACTOR else 3) and wish in ("auto", FACTOR, SHARED):
            most = MAX_FACTORS_WITH_GAPS if has_gaps else MAX_FACTORS
            value, loadings = best_factors(correlations, self.total, log_n, most, start)
            noise, size = unexplained(loadings)[:, None], loadings.shape[1]
            pulled = (loadings / noise).T @ residuals
            explained = np.linalg.solve(np.eye(size) + (loadings / noise).T @ loadings, pulled)
            distances = (residuals**2 / noise).sum(axis=0) - (pulled * explained).sum(axis=0)
            equal, varying = Covariance("EEI", size, loadings), Covariance("VEI", size, loadings)
            add(equal, varying, shared + value, distances + hidden)
        return _allowed(found, wish)


def _allowed(found: dict[Covariance, float], wish: str) -> dict[Covariance, float]:
    """A model that is not scored here takes the score of the nearest one that is."""
    if wish in ("auto", SHARED):
        return found
    if wish == FACTOR:  # with one or two columns, one factor is any covariance matrix
        return {key: value for key, value in found.items() if key.n_factors} or _allowed(found, "EEE")
    nearest = (wish, "VVI", "EEI") if wish.endswith("I") else (wish, "VEE", "EEE", "VVI", "EEI")
    return {Covariance(wish): next(found[Covariance(code)] for code in nearest if Covariance(code) in found)}


def unexplained(loadings: Floats) -> Floats:
    """The noise variances that bring the diagonal of a correlation matrix up to 1."""
    return np.maximum(1 - np.vecdot(loadings, loadings), 0.005)


def best_factors(
    correlations: Floats, n_rows: float, log_n: float, most: int, start: Floats | None = None
) -> tuple[float, Floats]:
    """The BIC of the best factor model less that of no correlations, and its loadings (g, q), with q at least 1.

    Given the noise Ψ, the best loadings are the leading eigenvectors of Ψ^−½·C·Ψ^−½, and given those the noise fills
    up the diagonal. A few rounds of that are made for each q, until a further factor does not pay. From
    the loadings `start` of similar correlations, the rounds begin at one factor fewer than it has.
    """
    n_columns = len(correlations)
    identified = int((2 * n_columns + 1 - np.sqrt(8 * n_columns + 1)) / 2 + 1e-9)
    most = max(1, min(most, identified, int(n_rows / 5)))
    basis = correlations[:, np.argsort(-np.abs(correlations).sum(axis=0).round(9), kind="stable")[:_SEARCHED]]
    noise, size, best = np.ones(n_columns), 0, (np.inf, basis)
    if start is not None:
        noise, size = unexplained(start), max(min(start.shape[1], most) - 2, 0)
        basis[:, : start.shape[1]] = start
    while size < most:
        size += 1
        for step in range(2 if start is not None else 4 if size == 1 else 3):
            roots = np.sqrt(noise)[:, None]
            if n_columns <= _SEARCHED:
                values, basis = np.linalg.eigh(correlations / (roots * roots.T))
            else:
                basis = np.linalg.qr(correlations @ (basis / roots) / roots)[0]
                values, turn = np.linalg.eigh((basis / roots).T @ correlations @ (basis / roots))
                basis = basis @ turn
            values, basis = np.maximum(values[::-1], 1 + 1e-4), basis[:, ::-1]
            gains, before = n_rows * (values - 1 - np.log(values)), noise
            if step == 0:  # a factor that pays even before the noise is refitted needs no round of its own
                size = min(max(size, int((gains > log_n * n_columns).sum())), most)
            loadings = roots * basis[:, :size] * np.sqrt(values[:size] - 1)
            noise = unexplained(loadings)
        deviance = n_rows * (np.log(before) + 1 / before - 1).sum() - gains[:size].sum()
        if (value := float(deviance + log_n * count_loadings(n_columns, size))) >= best[0]:
            break
        best = value, loadings
        if size < most and gains[size] < 0.25 * log_n * (n_columns - size):
            break
    return best
