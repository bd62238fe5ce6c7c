"""The covariance models' BIC for a set of columns, from their residuals within classes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mixcore.distributions.covariance.factor import count_loadings
from mixcore.distributions.covariance.models import FACTOR
from mixcore.models.em.adaptive.candidates import MarginCandidates
from mixcore.utils.arrays import Bools, Floats
from mixcore.utils.caching import cached_property

SHARED = "shared"  # as a wish: any model whose classes all have one covariance matrix
DIAGONAL = ("EEI", "VEI", "VVI")
# A matrix's parameters grow with the square of the columns. Past these widths, only factors model the correlations.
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


class ClassMoments(NamedTuple):
    """The number of cells, the mean and the sum of squares of some columns in each class, all (K, columns)."""

    counts: Floats
    means: Floats
    squares: Floats  # around the class's mean
    pooled: Floats  # (columns,), the variance within classes

    @classmethod
    def of(cls, counts: Floats, sums: Floats, raw_squares: Floats, floors: Floats | float) -> "ClassMoments":
        means = sums / np.maximum(counts, 1e-9)
        squares = np.maximum(raw_squares - means * sums, floors * counts)
        pooled = squares.sum(axis=0) / np.maximum(counts.sum(axis=0), 1e-9)
        return cls(counts, means, squares, np.maximum(pooled, 1e-12))

    @property
    def variances(self) -> Floats:
        """With a prior worth one row, as in the fit."""
        return (self.squares + self.pooled) / (self.counts + 1)

    def shared_deviances(self) -> Floats:
        """Each column's −2·log-likelihood under one variance for all classes, less ln 2πe for each cell."""
        return self.counts.sum(axis=0) * np.log(self.pooled)

    def separate_deviances(self) -> Floats:
        """The same, under a variance for each class."""
        variances = self.variances
        return (self.counts * (np.log(variances) - 1) + self.squares / variances).sum(axis=0)

    def take(self, index: Sequence[int]) -> "ClassMoments":
        return ClassMoments(*[values.take(index, axis=-1) for values in self])


class Residuals:
    """Some columns less each row's expected class mean, and their pooled correlations within the classes.

    Correlations count a missing cell as 0. That shrinks them by about as much as the gaps shrink their evidence.

    Parameters
    ----------
    columns : sequence of MarginCandidates, of length g
    values, observed : ndarray of shape (g, n)
        The cells, with 0 where missing; and 1 for each cell that is not.
    moments : ClassMoments
        Of those values.
    shares : ndarray of shape (K, n)
        The class probabilities times the rows' weights.
    log_n : float
        BIC's charge for one parameter.
    """

    def __init__(
        self,
        columns: Sequence[MarginCandidates],
        values: Floats,
        observed: Floats,
        moments: ClassMoments,
        shares: Floats,
        log_n: float,
    ) -> None:
        self._places = {candidates: place for place, candidates in enumerate(columns)}
        self.moments, self._values, self._observed, self._shares, self._log_n = moments, values, observed, shares, log_n
        self._weights, self._sizes = shares.sum(axis=0), shares.sum(axis=1)
        self.total, responsibilities = float(self._sizes.sum()), shares / self._weights
        self._residuals = (values - moments.means.T @ responsibilities) * observed
        deviations = np.sqrt(moments.pooled * np.maximum(moments.counts.sum(axis=0), 1e-9))
        self._residuals /= deviations[:, None]
        # Where a row's class is uncertain, so is its mean, and that adds to the scatter.
        unsure = np.diag(self._sizes) - shares @ responsibilities.T
        means = moments.means * (moments.counts.sum(axis=0) / self.total) / deviations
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
    def _is_correlated(self) -> Bools:
        """Which pairs of columns are correlated beyond doubt, in all classes together or in each its own way."""
        n_columns = len(self.correlations)
        chance = 4 * np.log(max(n_columns, 1))  # about the most that any of the g²/2 pairs would reach if none were
        linked = self.total * self.correlations**2 > self._log_n + chance
        if len(self._sizes) > 1 and 1 < n_columns <= MAX_FULL_COLUMNS:
            evidence = np.tensordot(self._sizes, self._class_correlations**2, 1)
            linked |= evidence > len(self._sizes) * self._log_n + chance
        np.fill_diagonal(linked, False)
        return linked

    def correlated(self, columns: set[MarginCandidates], others: set[MarginCandidates]) -> set[MarginCandidates]:
        """Those of `columns` that are correlated with one of the `others`."""
        if not (columns and others):
            return set()
        is_reached: Any = self._is_correlated[[self._places[other] for other in others]].any(axis=0)
        return {candidates for candidates in columns if is_reached[self._places[candidates]]}

    def dependence(self) -> dict[MarginCandidates, float]:
        """Each column's gain in BIC from a regression on the others: −n·ln(1 − R²) − g − ln n, and at least 0."""
        ridge = 0.01 * np.eye(len(self.correlations))
        deviances = self.total * np.log(np.linalg.inv(self.correlations + ridge).diagonal() * 1.01)
        return dict(zip(self._places, (deviances - len(ridge) - self._log_n).clip(0).tolist(), strict=True))

    def covariance_bics(
        self, columns: Sequence[MarginCandidates], wish: str, n_charged: int, start: Floats | None = None
    ) -> dict[Covariance, float]:
        """The part of BIC that depends on the covariance model, for these columns as Gaussians.

        Under EEI it is Σ_j (n_j·ln s²_j + ln n), with the pooled variances s². Pooled correlations R add n·ln|R| and a
        charge for each. Varying volumes add Σ_k m_k·ln λ_k + (K − 1)·ln n, where class k has m_k cells and λ_k is its
        mean squared Mahalanobis distance against that of all rows. VVI and VVV use each class's own moments.

        Parameters
        ----------
        columns : sequence of MarginCandidates
        wish : str
            A code such as "EEE", or "factor", "shared" or "auto".
        n_charged : int
            The number of classes whose parameters are counted.
        start : ndarray of shape (columns, q), optional
            Loadings at which the search for factors begins.

        Returns
        -------
        dict from Covariance to float
            For each model that `wish` allows, and that is affordable for so many columns.
        """
        if not columns:
            return {Covariance("EEI"): 0.0}
        index = [self._places[candidates] for candidates in columns]
        n_columns, log_n, moments = len(index), self._log_n, self.moments.take(index)
        residuals, correlations = self._residuals[index], self.correlations[index][:, index]
        shared = moments.shared_deviances().sum() + log_n * n_columns
        separate = moments.separate_deviances().sum() + log_n * n_columns * n_charged
        may_differ = len(self._sizes) > 1 and wish != SHARED
        has_gaps = moments.counts.sum() < 0.9 * self.total * n_columns

        def for_volumes(distances: Floats) -> float:
            # A cell's own variance counts in its row's distance, as it does in the fit.
            cells, sums = moments.counts.sum(axis=1), self._shares @ (distances + rounding)
            volumes = (sums / (sums.sum() / cells.sum() + 1e-300) + n_columns) / (cells + n_columns)
            return float(cells @ np.log(volumes) + log_n * (n_charged - 1))

        found = {Covariance("EEI"): shared}
        if may_differ:
            unseen = max(0.0, 1 - float((residuals**2 @ self._weights).mean()))
            rounding = unseen / self.total * self._observed[index].sum(axis=0)
            found[Covariance("VVI")] = separate
            if n_columns > 1:
                found[Covariance("VEI")] = shared + for_volumes((residuals**2).sum(axis=0))

        if 1 < n_columns <= min(MAX_COLUMNS_WITH_GAPS if has_gaps else MAX_SHARED_COLUMNS, self.total / 2):
            charge = log_n * (n_columns * (n_columns - 1) // 2)
            found[Covariance("EEE")] = bic = shared + self.total * np.linalg.slogdet(correlations)[1] + charge
            if may_differ:
                distances = (residuals * (np.linalg.inv(correlations) @ residuals)).sum(axis=0)
                found[Covariance("VEE")] = bic + for_volumes(distances)
            if may_differ and n_columns <= MAX_FULL_COLUMNS and len(self.correlations) <= 2 * MAX_FULL_COLUMNS:
                log_dets = np.linalg.slogdet(self._class_correlations[:, index][:, :, index])[1]
                found[Covariance("VVV")] = separate + self._sizes @ log_dets + charge * n_charged

        if n_columns > (2 if wish == FACTOR else 3) and wish in ("auto", FACTOR, SHARED):
            most = MAX_FACTORS_WITH_GAPS if has_gaps else MAX_FACTORS
            bic, loadings = best_factors(correlations, self.total, log_n, most, start)
            found[Covariance("EEI", loadings.shape[1], loadings)] = shared + bic
            if may_differ:
                distances = _factor_distances(residuals, loadings)
                found[Covariance("VEI", loadings.shape[1], loadings)] = shared + bic + for_volumes(distances)
        return _allowed(found, wish)


def _factor_distances(residuals: Floats, loadings: Floats) -> Floats:
    """Each row's squared Mahalanobis distance under ΛΛᵀ + Ψ, by Woodbury's identity."""
    noise = unexplained(loadings)[:, None]
    pulled = (loadings / noise).T @ residuals
    explained = np.linalg.solve(np.eye(loadings.shape[1]) + (loadings / noise).T @ loadings, pulled)
    return (residuals**2 / noise).sum(axis=0) - (pulled * explained).sum(axis=0)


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
        n_rounds = 4 if size == 1 else 3
        for step in range(n_rounds if start is None else 2):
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
