"""The geometry of rows with missing cells, and of tables too wide for quadratic features.

With P = Σ⁻¹ and m the missing columns of a row, everything follows from the small block P_mm:
the missing cells have conditional covariance C = P_mm⁻¹, their conditional mean minimises the full
distance, that minimum is the distance over the observed columns, and |Σ_oo| = |Σ|·|P_mm|.
Rows that miss the same number of cells are therefore handled together, whichever cells they miss. A row that misses
fewer is padded: it also misses some extra columns, which are independent of all others and so change nothing.
"""

import numpy as np

from mixcore.distributions.continuous.geometry import Geometry, packing
from mixcore.distributions.covariance.scales import Scales, inverse_and_root
from mixcore.utils.arrays import Floats


class IncompleteBlock:
    """Rows that each miss about the same number of cells, possibly none. Sort them by pattern for speed."""

    def __init__(self, values: Floats, variances: Floats | None = None) -> None:
        missing, n_rows = np.isnan(values), values.shape[1]
        n_missing = missing.sum(axis=0)
        padding = np.arange(np.ptp(n_missing))[:, None] < n_missing.max() - n_missing
        self.variances = variances
        self.n_observed = len(values) - (n_missing if len(padding) else int(n_missing[0]))
        self.values = np.concatenate([np.where(missing, 0.0, values), np.zeros(padding.shape)])
        missing = np.concatenate([missing, padding])
        self.columns = np.nonzero(missing.T)[1].reshape(n_rows, -1).T  # (m, n)
        self.positions = self.columns * n_rows + np.arange(n_rows)  # in the flattened (g, n)
        is_new = np.append(True, (self.columns[:, 1:] != self.columns[:, :-1]).any(axis=0))
        self.pattern_starts = np.flatnonzero(is_new)
        self.pattern_of_row = is_new.cumsum() - 1
        self.patterns = self.columns[:, is_new]  # (m, patterns)

    def geometry(self, centres: Floats, scales: Scales) -> Geometry:
        return _IncompleteGeometry(self, centres, scales)


def invert_small(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and log determinants of positive definite matrices stored as (K, m, m, patterns).

    The sweep operator takes m array operations for the whole stack, where LAPACK would be called
    once for each tiny matrix.
    """
    size = matrices.shape[1]
    if size and matrices.size == size**2:
        inverse, root = inverse_and_root(matrices[0, :, :, 0])
        return inverse[None, :, :, None], np.array([[2 * np.log(root.diagonal()).sum()]])
    if size > 8:
        stacked = matrices.transpose(0, 3, 1, 2)
        return np.asarray(np.linalg.inv(stacked), float).transpose(0, 2, 3, 1), np.linalg.slogdet(stacked)[1]
    swept = matrices.copy()
    log_dets = np.zeros((len(swept), swept.shape[3]))
    for index in range(size):
        pivot = swept[:, index, index].copy()
        line = swept[:, index] / pivot[:, None]
        swept -= swept[:, :, index, None] * line[:, None]
        swept[:, index] = swept[:, :, index] = line
        swept[:, index, index] = -1 / pivot
        log_dets += np.log(pivot)
    return -swept, log_dets


class _IncompleteGeometry:
    """A `Geometry` that puts each missing cell at its conditional mean in each class."""

    def __init__(self, cells: IncompleteBlock, centres: Floats, scales: Scales) -> None:
        (n_classes, width), n_columns, precisions = centres.shape, len(cells.values), scales.precisions
        if n_columns > width:
            precisions = np.eye(n_columns)[None].repeat(n_classes, axis=0)
            precisions[:, :width, :width] = scales.precisions
        self._cells, self._precisions, self._width, self.n_observed = cells, precisions, width, cells.n_observed
        self._centres = centres = self._padded(centres)
        self._pairs = cells.patterns[:, None] * n_columns + cells.patterns  # (m, m, patterns)
        blocks = precisions.reshape(n_classes, -1).take(self._pairs, axis=1)
        self._conditional, block_log_dets = invert_small(blocks)
        self.log_dets = scales.log_dets[:, None] + block_log_dets.take(cells.pattern_of_row, axis=1)

        self._residuals = np.subtract(cells.values, centres[:, :, None], order="C")  # (K, g, n)
        flat = self._residuals.reshape(n_classes, -1, copy=False)
        flat[:, cells.positions] = 0
        is_diagonal = scales.covariance.endswith("I")
        diagonals = precisions.diagonal(axis1=1, axis2=2)[:, :, None]
        pulls = diagonals * self._residuals if is_diagonal else precisions @ self._residuals
        missing_pulls = pulls.reshape(n_classes, -1).take(cells.positions, axis=1)  # (K, m, n)
        by_row = self._conditional.take(cells.pattern_of_row, axis=3)
        flat[:, cells.positions] = -np.einsum("kabn,kbn->kan", by_row, missing_pulls)  # conditional means
        if len(cells.columns) and not is_diagonal:
            # Correcting the first product instead would cancel badly if Σ is near singular.
            pulls = precisions @ self._residuals
        self._distances = np.einsum("kgn,kgn->kn", self._residuals, pulls)
        if cells.variances is not None:
            self._distances += scales.precisions.diagonal(axis1=1, axis2=2) @ cells.variances

    def _padded(self, vectors: Floats) -> Floats:
        return np.concatenate([vectors, np.zeros((len(vectors), len(self._cells.values) - self._width))], axis=1)

    def distances(self, factor: float = 1.0, offsets: Floats | float = 0.0) -> Floats:
        return factor * self._distances + offsets

    def _conditional_skews(self, skews: Floats) -> tuple[Floats, Floats, Floats]:
        """P·α, its missing entries (K, m, patterns), and the skew that is left in the missing cells."""
        pulls = np.matvec(self._precisions, self._padded(skews))
        missing_pulls = pulls.take(self._cells.patterns, axis=1)
        return pulls, missing_pulls, np.einsum("kabp,kbp->kap", self._conditional, missing_pulls)

    def skew_terms(self, skews: Floats) -> tuple[Floats, Floats]:
        pulls, missing_pulls, left = self._conditional_skews(skews)
        norms = np.vecdot(pulls[:, : self._width], skews)[:, None] - np.einsum("kap,kap->kp", left, missing_pulls)
        along = (pulls[:, None, :] @ self._residuals)[:, 0]
        return along, norms.clip(0).take(self._cells.pattern_of_row, axis=1)

    def _moments(self, responsibilities: Floats, over_w: Floats) -> tuple[Floats, Floats, Floats]:
        """The completed rows (K, g, n) and their weighted first and second moments."""
        completed = self._residuals + self._centres[:, :, None]
        weighted = completed * over_w[:, None, :]
        second = weighted @ completed.mT
        by_pattern = np.add.reduceat(responsibilities, self._cells.pattern_starts, axis=1)
        spread = self._conditional * by_pattern[:, None, None, :]
        targets = self._pairs + second[0].size * np.arange(len(second))[:, None, None, None]
        second += np.bincount(targets.ravel(), spread.ravel(), second.size).reshape(second.shape)
        if self._cells.variances is not None:
            diagonal = np.arange(self._width)
            second[:, diagonal, diagonal] += over_w @ self._cells.variances.T
        return completed, weighted.sum(axis=2), second

    def statistics(self, responsibilities: Floats, over_w: Floats) -> Floats:
        if not len(self._cells.columns) and self._cells.variances is None:
            return self._packed(over_w, over_w @ self._cells.values.T, _second_moments(self._cells.values, over_w))
        _, first, second = self._moments(responsibilities, over_w)
        return self._packed(over_w, first, second)

    def skewed_statistics(
        self, skews: Floats, responsibilities: Floats, over_w: Floats, times_w: Floats
    ) -> tuple[Floats, Floats]:
        # Given w, a row's conditional mean is completed + w·drift.
        completed, first, second = self._moments(responsibilities, over_w)
        drift = np.zeros(completed.shape)
        left = self._conditional_skews(skews)[2].take(self._cells.pattern_of_row, axis=2)
        drift.reshape(len(drift), -1, copy=False)[:, self._cells.positions] = left
        weighted_drift, long_drift = drift * responsibilities[:, None, :], drift * times_w[:, None, :]
        cross = completed @ weighted_drift.mT
        second += cross + cross.mT + long_drift @ drift.mT
        plain = np.matvec(completed, responsibilities) + long_drift.sum(axis=2)
        return self._packed(over_w, first + weighted_drift.sum(axis=2), second), plain[:, : self._width]

    def _packed(self, over_w: Floats, first: Floats, second: Floats) -> Floats:
        """The sums in the order of the row features, without the padding."""
        width = self._width
        upper = second[:, :width, :width].reshape(len(second), -1).take(packing(width).upper, axis=1)
        return np.concatenate([over_w.sum(axis=1)[:, None], first[:, :width], upper], axis=1)


def _second_moments(values: Floats, weights: Floats) -> Floats:
    """Of complete rows. With this many columns a row lies in few classes, so each class sums only its own."""
    second = np.empty((len(weights), len(values), len(values)))
    for label, shares in enumerate(weights):
        members = np.flatnonzero(shares > 1e-16 * shares.max())
        scaled = values[:, members] * np.sqrt(shares[members])
        second[label] = scaled @ scaled.T
    return second
