"""A layer is a mixture of factor analysers on the next deeper variable z: with probability π_k, η_k + Λ_k·z + noise."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixcore.distributions.classwise import Classwise
from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Layer(Classwise):
    """A layer between two latent variables. Ψ is full, so a linear map of its output is again a Layer."""

    weights: Floats  # (K,)
    means: Floats  # (K, a)
    loadings: Floats  # (K, a, r); r is 0 for a plain Gaussian mixture
    noise: Floats  # (K, a, a)
    ids: Ints

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def covariances(self) -> Floats:
        """ΛΛᵀ + Ψ: each component's covariance when z is standardised."""
        return self.loadings @ self.loadings.mT + self.noise

    def scaled_loadings(self) -> Floats:
        """Ψ^(−½)·Λ, shape (K, a, r): the loadings in units of the noise."""
        return np.linalg.solve(np.linalg.cholesky(self.noise), self.loadings)

    def information(self) -> Floats:
        """ΛᵀΨ⁻¹Λ, shape (K, r, r): each component's Fisher information about z."""
        scaled = self.scaled_loadings()
        return scaled.mT @ scaled

    def log_dets(self) -> Floats:
        """ln |ΛΛᵀ + Ψ| for each component."""
        return np.linalg.slogdet(self.covariances)[1]

    def absorbing(self, shift: Floats, matrix: Floats) -> Self:
        """The same layer in terms of z', where z = shift + matrix·z'."""
        return self.replace(means=self.means + self.loadings @ shift, loadings=self.loadings @ matrix)

    def mapped(self, shift: Floats, matrix: Floats) -> Self:
        """The layer that makes matrix·(x − shift) where this one makes x."""
        noise = matrix @ self.noise @ matrix.T
        return self.replace(means=(self.means - shift) @ matrix.T, loadings=matrix @ self.loadings, noise=noise)

    def with_noise(self, directions: Floats) -> Self:
        """With independent unit noise added along each of `directions` (K, a, any)."""
        return self.replace(noise=self.noise + directions @ directions.mT)

    def merged(self, members: Ints) -> Self:
        """Merge these components into one by matching moments. It keeps the first one's id."""
        group = self.take(members)
        shares = group.weights / group.weights.sum()
        parts = group.means, group.loadings, group.noise
        means, loadings, noise = (np.tensordot(shares, part, 1)[None] for part in parts)
        offsets = np.concatenate([(group.means - means)[:, :, None], group.loadings - loadings], axis=2)
        one = type(self)(group.weights.sum(keepdims=True), means, loadings, noise, group.ids[:1])
        return one.with_noise(np.hstack(list(offsets * np.sqrt(shares)[:, None, None]))[None])

    @classmethod
    def from_moments(cls, moments: Floats, n_factors: int, ids: Ints) -> Self:
        """The M-step (section 3.2.3): in each component, regress the layer's output x on u = (1, z).

            [η_k  Λ_k] = E_k[x·uᵀ]·E_k[u·uᵀ]⁻¹,    Ψ_k = E_k[x·xᵀ] − [η_k  Λ_k]·E_k[u·xᵀ],    π_k ∝ n_k.

        Parameters
        ----------
        moments : ndarray of shape (K, 1 + r + a, 1 + r + a)
            Each component's expected sums of products of (1, z, x). The corner is its size n_k.
        n_factors : int
            r, the dimension of z.
        ids : ndarray of shape (K,)
        """
        sizes, cut = moments[:, 0, 0], 1 + n_factors
        moments = moments / sizes[:, None, None]
        coefficients: Any = np.linalg.solve(moments[:, :cut, :cut], moments[:, :cut, cut:]).mT
        noise = moments[:, cut:, cut:] - coefficients @ moments[:, :cut, cut:]
        noise = (noise + noise.mT) / 2 + 1e-10 * np.eye(noise.shape[1])
        return cls(sizes / sizes.sum(), coefficients[:, :, 0], coefficients[:, :, 1:], noise, ids)

    def draw(self, labels: Ints, points: Floats, rng: np.random.Generator) -> Floats:
        """Values (n, a) for components (n,) and deeper values (n, r)."""
        values = self._draw_noise(labels, rng)
        for label, loadings in enumerate(self.loadings):
            values[labels == label] += points[labels == label] @ loadings.T
        return values

    def _draw_noise(self, labels: Ints, rng: np.random.Generator) -> Floats:
        return draw_continuous(labels, self.means, self.noise, rng)


@dataclass(frozen=True, eq=False)
class ColumnLayer(Layer):
    """Makes the continuous columns: a mixture of factor analysers, or with one component the Gaussian link.

    `noise` holds variances, shape (K, columns). Given z the columns are independent, so a missing cell drops out.
    """

    def scaled_loadings(self) -> Floats:
        return self.loadings / np.sqrt(self.noise)[:, :, None]

    def log_dets(self) -> Floats:
        identity = np.eye(self.loadings.shape[2])
        return np.log(self.noise).sum(axis=1) + np.linalg.slogdet(self.information() + identity)[1]

    def with_noise(self, directions: Floats) -> Self:
        return self.replace(noise=self.noise + (directions**2).sum(axis=2))

    def merged(self, members: Ints) -> Self:
        """Merge these components. Ψ must stay diagonal, so the factors become their leading principal axes."""
        group, size = self.take(members), self.loadings.shape[2]
        _, axes, lengths = group.signal_axes()
        factors, noise = (axes * lengths)[None], np.average(group.noise, 0, group.weights, keepdims=True)
        leading, rest = factors[:, :, :size], factors[:, :, size:]
        return super().merged(members).replace(loadings=leading, noise=noise).with_noise(rest)

    def signal_axes(self) -> tuple[Floats, Floats, Floats]:
        """PCA of η + Λ·z over all components: the mean, the axes (columns, any), and their standard deviations."""
        shares = self.weights / self.weights.sum()
        centre = shares @ self.means
        spans = np.concatenate([(self.means - centre)[:, :, None], self.loadings], axis=2)
        axes, lengths, _ = np.linalg.svd(np.hstack(list(spans * np.sqrt(shares)[:, None, None])), full_matrices=False)
        return centre, fix_signs(axes), lengths

    def evidence(self, values: Floats, variances: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """For cells (columns, n), each component's log-likelihood as c + hᵀz − zᵀJz/2.

        Returns c (K, n), h (K, n, r) and J (K, n, r, r). With no cell missing, all rows share one J. A cell
        with a variance stands for an interval, over which its log density is averaged.
        """
        observed = ~np.isnan(values)
        residuals = np.where(observed, values - self.means[:, :, None], 0.0)
        scaled = residuals / self.noise[:, :, None]
        constants = -0.5 * ((residuals * scaled).sum(axis=1) + (np.log(self.noise) + LOG_2PI) @ observed)
        if variances is not None:
            constants -= 0.5 / self.noise @ variances
        if observed.all():
            return constants, scaled.mT @ self.loadings, self.information()[:, None]
        size = self.loadings.shape[2]
        products = self.loadings[:, :, :, None] * (self.loadings / self.noise[:, :, None])[:, :, None]
        information = observed.T @ products.reshape(*self.noise.shape, -1)
        return constants, scaled.mT @ self.loadings, information.reshape(len(self), -1, size, size)

    def sums(self, values: Floats, moments: Floats, variances: Floats | None = None) -> Floats:
        """For each component and column, the sums of products of (1, z, cell) over its observed cells.

        `moments` (K, n, 1 + r, 1 + r) holds each row's E[(1, z)(1, z)ᵀ] times its share in the component.
        """
        n_components, n_rows, size, _ = moments.shape
        cells, sums = np.nan_to_num(values), np.empty((n_components, len(values), size + 1, size + 1))
        inner = ~np.isnan(values) @ moments.reshape(n_components, n_rows, -1)
        sums[:, :, :-1, :-1] = inner.reshape(n_components, -1, size, size)
        sums[:, :, :-1, -1] = sums[:, :, -1, :-1] = cells @ moments[:, :, 0]
        sums[:, :, -1, -1] = moments[:, :, 0, 0] @ (cells**2 if variances is None else cells**2 + variances).T
        return sums

    def regressed(self, sums: Floats, sizes: Floats, floors: Floats) -> Self:
        """The M-step: regress each column on z over its observed cells, as `from_moments` does.

        A tiny ridge towards the present values covers columns with no cells.

        Parameters
        ----------
        sums : ndarray of shape (K, columns, r + 2, r + 2)
            From the method `sums`.
        sizes : ndarray of shape (K,)
        floors : ndarray of shape (columns,)
            The least noise variances.
        """
        inner, cross, counts = sums[:, :, :-1, :-1], sums[:, :, :-1, -1], sums[:, :, 0, 0]
        present = np.concatenate([self.means[:, :, None], self.loadings], axis=2)
        pull = 1e-10 * sizes[:, None]
        steady = inner + pull[:, :, None, None] * np.eye(inner.shape[2])
        coefficients: Any = np.linalg.solve(steady, (cross + pull[:, :, None] * present)[..., None])[..., 0]
        squares = sums[:, :, -1, -1] + np.vecdot(coefficients, np.matvec(inner, coefficients) - 2 * cross)
        noise = np.maximum((squares + pull * self.noise) / (counts + pull), floors)
        return type(self)(sizes / sizes.sum(), coefficients[:, :, 0], coefficients[:, :, 1:], noise, self.ids)

    def _draw_noise(self, labels: Ints, rng: np.random.Generator) -> Floats:
        return rng.normal(self.means[labels], np.sqrt(self.noise)[labels])


def fix_signs(axes: Floats) -> Floats:
    """Flip each column of (..., a, r) so that its entry of largest magnitude is positive."""
    return axes * signs_of_largest(axes)


def signs_of_largest(values: Floats) -> Floats:
    return np.where(np.take_along_axis(values, np.abs(values).argmax(axis=-2, keepdims=True), axis=-2) < 0, -1.0, 1.0)


def factored(covariances: Floats, size: int) -> tuple[Floats, Floats]:
    """Split each covariance exactly into ΛΛᵀ + Ψ, with `size` factors as in probabilistic PCA."""
    values, axes = (part[..., ::-1] for part in np.linalg.eigh(covariances))
    lengths = np.sqrt(np.maximum(values[:, :size] - values[:, size:].mean(axis=1, keepdims=True), 0))
    loadings = fix_signs(axes[:, :, :size]) * lengths[:, None]
    return loadings, covariances - loadings @ loadings.mT


def with_products(means: Floats, covariances: Floats) -> Floats:
    """E[(1, z)(1, z)ᵀ] from the means (..., r) and covariances (..., r, r) of z."""
    extended = np.concatenate([np.ones((*means.shape[:-1], 1)), means], axis=-1)
    products = extended[..., None] * extended[..., None, :]
    products[..., 1:, 1:] += covariances
    return products
