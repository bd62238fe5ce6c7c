"""The geometry of rows under `FactorScales`, in time proportional to the columns.

Write x = μ + w·α + Λ·f + ε, where given w the factors f have covariance w·c·I and the noise ε has w·c·Ψ. With
H = (I + Λᵀ·Ψ⁻¹·Λ)⁻¹ over a row's observed columns, f given the row has covariance w·c·H and mean a − w·b, where
a = H·Λᵀ·Ψ⁻¹·(x − μ) and b = H·Λᵀ·Ψ⁻¹·α. Residuals are summed around the present μ and α.
"""

import numpy as np

from mixcore.distributions.continuous.geometry import Geometry
from mixcore.distributions.continuous.incomplete import invert_small
from mixcore.distributions.covariance.factor import FactorScales
from mixcore.utils.arrays import Floats


class FactoredBlock:
    """Rows with any cells missing."""

    def __init__(self, values: Floats, variances: Floats | None = None) -> None:
        is_missing = np.isnan(values)
        self.is_complete, filled = not is_missing.any(), np.where(is_missing, 0.0, values)
        squares = filled**2 if variances is None else filled**2 + variances
        # x, x² and whether each cell is observed, which takes a single row of ones if all are.
        self.features = np.concatenate([filled, squares, ~is_missing[: 1 if self.is_complete else None]])
        self.values = self.features[: len(values)]
        self.observed = np.ones((len(values), 1)) if self.is_complete else self.features[2 * len(values) :]

    def where_observed(self, weights: Floats) -> Floats:
        """Sum (..., n) over the rows in which each column is observed."""
        return weights.sum(axis=-1, keepdims=True) if self.is_complete else _summed(weights, self.observed)

    def where_missing(self, weights: Floats) -> Floats:
        return weights.sum(axis=-1, keepdims=True) - self.where_observed(weights)

    def geometry(self, centres: Floats, scales: FactorScales) -> Geometry:
        return _FactoredGeometry(self, centres, scales)


def _summed(weights: Floats, values: Floats) -> Floats:
    """(..., n) times (g, n) as one matrix product, where `@` would make a stack of small ones."""
    return (weights.reshape(-1, weights.shape[-1]) @ values.T).reshape(*weights.shape[:-1], len(values))


class _FactoredGeometry:
    """A `Geometry`. Arrays that depend only on which cells are observed have one column if all are."""

    def __init__(self, cells: FactoredBlock, centres: Floats, scales: FactorScales) -> None:
        self._cells, self._centres, self._scales = cells, centres, scales
        self._weights = weights = 1 / (scales.volumes[:, None] * scales.noise)
        self.n_observed = len(cells.values) if cells.is_complete else cells.observed.sum(axis=0)
        self.log_dets = -np.log(weights) @ cells.observed
        slopes = weights * centres
        constants = np.vecdot(slopes, centres)[:, None] if cells.is_complete else slopes * centres
        self._distances = np.concatenate([-2 * slopes, weights, constants], axis=1) @ cells.features
        if n_factors := scales.n_factors:
            loadings = scales.loadings[0]
            self._pulls = (loadings / scales.noise[0][:, None]).T  # (q, g)
            inner = self._pull(loadings.T)
            inner.reshape(n_factors**2, -1, copy=False)[:: n_factors + 1] += 1
            (self._spread,), log_dets = invert_small(inner[None])  # H, (q, q, n)
            self.log_dets += log_dets
            self._pulled = self._pulls @ cells.values - self._pull(centres)
            self._factors = self._times_spread(self._pulled)  # a, (K, q, n)
            self._distances -= np.einsum("kqn,kqn->kn", self._pulled, self._factors) / scales.volumes[:, None]

    def _pull(self, vectors: Floats) -> Floats:
        """Λᵀ·Ψ⁻¹·v over each row's observed columns, for a vector (g,) of each class."""
        if self._cells.is_complete:
            return (vectors @ self._pulls.T)[:, :, None]
        return _summed(self._pulls * vectors[:, None, :], self._cells.observed.T)

    def _times_spread(self, pulled: Floats) -> Floats:
        if self._cells.is_complete:
            return self._spread[:, :, 0] @ pulled
        return np.einsum("pqn,kqn->kpn", self._spread, pulled)

    def distances(self, factor: float = 1.0, offsets: Floats | float = 0.0) -> Floats:
        return factor * self._distances + offsets

    def skew_terms(self, skews: Floats) -> tuple[Floats, Floats]:
        cells, weighted = self._cells, self._weights * skews
        along = weighted @ cells.values - (weighted * self._centres) @ cells.observed
        norms = (weighted * skews) @ cells.observed
        if self._scales.n_factors:
            pulled = self._pull(skews)
            drifts = self._times_spread(pulled) / self._scales.volumes[:, None, None]
            along, norms = along - (drifts * self._pulled).sum(axis=1), norms - (drifts * pulled).sum(axis=1)
        return along, norms.clip(0)

    def statistics(self, responsibilities: Floats, over_w: Floats) -> Floats:
        return self._statistics(None, responsibilities, over_w, over_w)[0]

    def skewed_statistics(
        self, skews: Floats, responsibilities: Floats, over_w: Floats, times_w: Floats
    ) -> tuple[Floats, Floats]:
        return self._statistics(skews, responsibilities, over_w, times_w)

    def _statistics(
        self, skews: Floats | None, responsibilities: Floats, over_w: Floats, times_w: Floats
    ) -> tuple[Floats, Floats]:
        """The sums that `FactorScales.n_statistics` lists, and Σ r·E[x] (K, g), which is 0 without `skews`.

        A missing cell enters through its conditional moments given the factors and w.
        """
        cells, centres, scales = self._cells, self._centres, self._scales
        sums, width = over_w @ cells.features.T, centres.shape[1]
        first, seen = sums[:, :width], sums[:, 2 * width :]
        total = seen if cells.is_complete else over_w.sum(axis=1, keepdims=True)
        squares = sums[:, width : 2 * width] + centres * (centres * seen - 2 * first)
        plain = np.zeros(centres.shape)
        if not cells.is_complete:
            first += centres * (total - seen)
            squares += cells.where_missing(responsibilities) / self._weights
        if skews is not None:
            plain = responsibilities @ cells.values.T
            offsets = plain - centres * cells.where_observed(responsibilities)
            squares += skews * (skews * cells.where_observed(times_w) - 2 * offsets)
            first += skews * cells.where_missing(responsibilities)
            plain += centres * cells.where_missing(responsibilities) + skews * cells.where_missing(times_w)
        if not scales.n_factors:
            return np.concatenate([total, first, squares], axis=1), plain

        # r·E[f / w] and r·E[f]. Each pair's outer products add up to r·E[f·fᵀ / w], less r·c·H.
        factors, loadings = self._factors, scales.loadings[0].T
        scaled = over_w[:, None] * factors
        pairs, crosses = [(scaled, factors)], np.zeros((len(centres), *loadings.shape))
        if skews is not None:
            drifts = np.broadcast_to(self._times_spread(self._pull(skews)), factors.shape)
            scaled -= responsibilities[:, None] * drifts
            expected = responsibilities[:, None] * factors - times_w[:, None] * drifts
            pairs.append((-expected, drifts))
            crosses -= skews[:, None] * cells.where_observed(expected)
            plain += (loadings * cells.where_missing(expected)).sum(axis=1)
        crosses += _summed(scaled, cells.values) - centres[:, None] * cells.where_observed(scaled)
        spreads = scales.volumes[:, None] * responsibilities
        if cells.is_complete:
            seconds = sum(left @ right.mT for left, right in pairs)
            seconds += spreads.sum(axis=1)[:, None, None] * self._spread.T
        else:
            by_row = spreads[:, None, None] * self._spread
            for left, right in pairs:
                by_row += left[:, :, None] * right[:, None]
            seconds, filled = by_row.sum(axis=3), (cells.where_missing(by_row) * loadings).sum(axis=2)
            first += (loadings * cells.where_missing(scaled)).sum(axis=1)
            crosses += filled
            squares += (filled * loadings).sum(axis=1)
        parts = total, first, squares, crosses.reshape(len(total), -1), seconds.reshape(len(total), -1)
        return np.concatenate(parts, axis=1), plain
