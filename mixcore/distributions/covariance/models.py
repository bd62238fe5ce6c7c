"""The 14 covariance models Σ_k = λ_k · D_k · A_k · D_kᵀ, named by volume λ, shape A and orientation D.

Each letter is E (equal across classes), V (varying) or I (the identity). Every M-step minimises
Σ_k n_k·ln|Σ_k| + tr(W_k·Σ_k⁻¹) for scatter matrices W_k. Five have no closed form; they take a few
steps of descent from the previous matrices, which is all that EM needs to keep climbing.
"""

from dataclasses import dataclass

import numpy as np

from mixcore.utils.arrays import Floats

_INNER_STEPS = 2


@dataclass(frozen=True)
class CovarianceModel:
    """One of Celeux and Govaert's constraints on volume, shape and orientation."""

    code: str
    words: str

    @property
    def volume(self) -> str:
        return self.code[0]

    @property
    def shape(self) -> str:
        return self.code[1]

    @property
    def orientation(self) -> str:
        return self.code[2]

    @property
    def is_proportional(self) -> bool:
        """Whether the classes' matrices are multiples of each other."""
        return "V" not in self.code[1:]

    def n_parameters(self, n_classes: int, n_columns: int) -> int:
        copies = {"I": 0, "E": 1, "V": n_classes}
        n_angles = n_columns * (n_columns - 1) // 2
        return copies[self.volume] + copies[self.shape] * (n_columns - 1) + copies[self.orientation] * n_angles

    def fit(self, scatters: Floats, sizes: Floats, previous: Floats | None) -> Floats:
        """Minimise Σ_k n_k·ln|Σ_k| + tr(W_k·Σ_k⁻¹) within this model, or at least improve on `previous`.

        Parameters
        ----------
        scatters : ndarray of shape (K, g, g)
            W.
        sizes : ndarray of shape (K,)
            n.
        previous : ndarray of shape (K, g, g), or None
            Matrices that already obey this model.

        Returns
        -------
        ndarray of shape (K, g, g)
        """
        n_classes, n_columns, _ = scatters.shape
        if self.code == "VVV":
            return scatters / sizes[:, None, None]
        if self.code == "EEE":
            return (scatters.sum(axis=0, keepdims=True) / sizes.sum()).repeat(n_classes, axis=0)
        if self.code == "EVV":
            volumes = _volumes(scatters)
            return scatters * (volumes.sum() / sizes.sum() / volumes)[:, None, None]

        steps = _INNER_STEPS if previous is not None else 4 * _INNER_STEPS
        volumes = np.ones(n_classes)
        if self.code[:2] == "VE" and previous is not None:
            volumes = previous[:, 0, 0] if self.is_proportional else _volumes(previous)
        if self.code == "VEE":
            lines = scatters.reshape(n_classes, -1)
            for _ in range(steps):
                shared = ((1 / volumes) @ lines).reshape(n_columns, -1) / sizes.sum()
                volumes = lines @ np.linalg.inv(shared).ravel() / (n_columns * sizes)
            return volumes[:, None, None] * shared
        if self.orientation == "I":
            variances = self._variances(scatters.diagonal(axis1=1, axis2=2), sizes, volumes, steps)
            return variances[:, :, None] * np.eye(n_columns)
        if self.orientation == "V":
            spreads, axes = np.linalg.eigh(scatters)
            return (axes * self._variances(spreads, sizes, volumes, steps)[:, None, :]) @ axes.mT

        axes = np.linalg.eigh(scatters.sum(axis=0))[1] if previous is None else _shared_axes(previous)
        turned = axes.T @ scatters @ axes
        for _ in range(steps // 2):  # a turn costs as much as the rest of an iteration
            variances = self._variances(turned.diagonal(axis1=1, axis2=2), sizes, volumes, 0)
            rotation, turned = _better_axes(turned, 1 / variances)
            axes = axes @ rotation
        variances = self._variances(turned.diagonal(axis1=1, axis2=2), sizes, volumes, 0)
        return (axes * variances[:, None, :]) @ axes.T

    def _variances(self, spreads: Floats, sizes: Floats, volumes: Floats, steps: int) -> Floats:
        """The variances (K, g) along given axes, from the scatter `spreads` along them."""
        if self.shape == "I":
            spreads = np.broadcast_to(spreads.mean(axis=1, keepdims=True), spreads.shape)
        if self.volume == "V" and self.shape != "E":
            return spreads / sizes[:, None]
        if self.volume == "E" and self.shape != "V":
            return np.broadcast_to(spreads.sum(axis=0) / sizes.sum(), spreads.shape)
        if self.volume == "E":
            volumes = np.exp(np.log(spreads).mean(axis=1))
            return spreads * (volumes.sum() / sizes.sum() / volumes)[:, None]
        for _ in range(steps):
            shared = (1 / volumes) @ spreads / sizes.sum()
            volumes = spreads @ (1 / shared) / (spreads.shape[1] * sizes)
        return volumes[:, None] * shared

    def directions(self, matrices: Floats) -> Floats:
        """A basis (parameters, K, g, g) of the small changes to `matrices` that stay within the model."""
        n_classes, n_columns, _ = matrices.shape
        axes = np.broadcast_to(np.eye(n_columns), matrices.shape)
        if self.orientation == "V":
            axes = np.linalg.eigh(matrices)[1]
        elif self.orientation == "E":
            axes = np.broadcast_to(_shared_axes(matrices), matrices.shape)
        diagonal = (axes.mT @ matrices @ axes) * np.eye(n_columns)

        units = np.eye(n_columns)
        stretches = [diagonal * (units[axis] - units[-1]) for axis in range(n_columns - 1)]
        turns = []
        for first, second in zip(*np.triu_indices(n_columns, 1), strict=True):
            spin = np.outer(units[first], units[second]) - np.outer(units[second], units[first])
            turns.append(spin @ diagonal - diagonal @ spin)
        who = {"I": np.empty((0, n_classes)), "E": np.ones((1, n_classes)), "V": np.eye(n_classes)}
        moves = zip(self.code, ([diagonal], stretches, turns), strict=True)
        rotated = [(letter, axes @ change @ axes.mT) for letter, changes in moves for change in changes]
        return np.array([movers[:, None, None] * change for letter, change in rotated for movers in who[letter]])


def _volumes(matrices: Floats) -> Floats:
    """λ = |Σ|^(1/g) of each matrix."""
    return np.exp(np.linalg.slogdet(matrices)[1] / matrices.shape[1])


def _shared_axes(matrices: Floats) -> Floats:
    """The eigenvectors that the matrices have in common, which are those of any sum of them.

    Unequal factors keep the sum's eigenvalues apart where the differences between classes would cancel.
    """
    return np.linalg.eigh(np.einsum("k,kab->ab", np.sqrt(np.arange(len(matrices)) + 2), matrices))[1]


def _better_axes(scatters: Floats, precisions: Floats) -> tuple[Floats, Floats]:
    """A rotation R that lowers Σ_k Σ_j precisions[k, j]·(Rᵀ·W_k·R)[j, j], and the turned scatters.

    Turning one pair of axes by θ changes that sum by a·(cos 2θ − 1) + b·sin 2θ, which has an exact
    minimum. All pairs turn at once, by the Cayley transform, and less far if together they overshoot.
    """
    spreads = scatters.diagonal(axis1=1, axis2=2)
    gaps = precisions[:, :, None] - precisions[:, None, :]
    cosine_terms = 0.5 * (gaps * (spreads[:, :, None] - spreads[:, None, :])).sum(axis=0)
    angles = np.triu(0.5 * np.arctan2(-(gaps * scatters).sum(axis=0), 1e-300 - cosine_terms), 1)
    spin, identity = 0.5 * (angles.T - angles), np.eye(len(angles))
    before = np.vdot(precisions, spreads)
    for _ in range(8):
        rotation = np.linalg.solve(identity - spin, identity + spin)
        turned = rotation.T @ scatters @ rotation
        if np.vdot(precisions, turned.diagonal(axis1=1, axis2=2)) <= before:
            return rotation, turned
        spin /= 2
    return identity, scatters


COVARIANCE_MODELS = {
    code: CovarianceModel(code, words)
    for code, words in {
        "EII": "round, all the same size",
        "VII": "round, each its own size",
        "EEI": "along the columns, all alike",
        "VEI": "along the columns, each its own size",
        "EVI": "along the columns, each its own shape",
        "VVI": "along the columns, each its own size and shape",
        "EEE": "tilted, all alike",
        "VEE": "tilted alike, each its own size",
        "EVE": "tilted alike, each its own shape",
        "VVE": "tilted alike, each its own size and shape",
        "EEV": "same size and shape, each its own tilt",
        "VEV": "same shape, each its own size and tilt",
        "EVV": "same size, each its own shape and tilt",
        "VVV": "each its own size, shape and tilt",
    }.items()
}
SUBSPACE, FACTOR = "subspace", "factor"
COVARIANCES = {code: model.words for code, model in COVARIANCE_MODELS.items()} | {
    SUBSPACE: "for many columns: each flat but for a few directions"
}
