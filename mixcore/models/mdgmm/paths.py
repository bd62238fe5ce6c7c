"""A path picks one component in every layer. Given the path, all latent variables are jointly Gaussian."""

from collections.abc import Mapping

import numpy as np

from mixcore.models.mdgmm.architecture import COLUMNS, HEADS, Architecture, Node
from mixcore.models.mdgmm.layers import Layer
from mixcore.utils.arrays import Floats, Ints


class Paths:
    """The S paths, and each one's Gaussian over w, the vector of all latent variables.

    The data depend on w only through its front: the first variable of each head, with the discrete head's last.
    On a path, w = η + Λ·w + noise, where Λ holds each layer's loadings on its input. So w has the mean (I − Λ)⁻¹·η and
    the covariance (I − Λ)⁻¹·Ψ·(I − Λ)⁻ᵀ.

    Attributes
    ----------
    places : dict
        Each latent variable's positions in w.
    components : dict
        For each layer, the component (S,) on each path.
    log_weights : ndarray of shape (S,)
    lifts : ndarray of shape (S, 1 + w, 1 + front)
        Takes (1, front) to (1, E[w | front]).
    """

    def __init__(self, architecture: Architecture, layers: Mapping[Node, Layer]) -> None:
        dimensions = architecture.dimensions
        ends = np.cumsum(list(dimensions.values()))
        self.places: dict[Node, Ints] = {
            node: np.arange(end - size, end) for (node, size), end in zip(dimensions.items(), ends, strict=True)
        }
        self.places.setdefault(architecture.top_node, np.arange(0))
        grid = np.indices([len(layer) for layer in layers.values()]).reshape(len(layers), -1)
        self.components: dict[Node, Ints] = dict(zip(layers, grid, strict=True))
        self.log_weights: Floats = np.sum(
            [np.log(layer.weights)[self.components[node]] for node, layer in layers.items()], axis=0
        )

        shifts = np.zeros((len(self), ends[-1]))
        slopes, noise = np.zeros((len(self), ends[-1], ends[-1])), np.tile(np.eye(ends[-1]), (len(self), 1, 1))
        for node, layer in layers.items():
            if node != COLUMNS:
                outputs, inputs = self.places[node], self.places[architecture.parent(node)]
                chosen = self.components[node]
                shifts[:, outputs] = layer.means[chosen]
                slopes[:, outputs[:, None], inputs] = layer.loadings[chosen]
                noise[:, outputs[:, None], outputs] = layer.noise[chosen]
        spread = np.linalg.inv(np.eye(ends[-1]) - slopes)
        self.means, self.covariances = np.matvec(spread, shifts), spread @ noise @ spread.mT

        front = np.concatenate([self.places[node] for node in dict.fromkeys(map(architecture.first, HEADS))])
        self.front_means = self.means[:, front]
        self.front_precisions = np.linalg.inv(self.covariances[:, front[:, None], front])
        gains = self.covariances[:, :, front] @ self.front_precisions
        self._leftover = self.covariances - gains @ self.covariances[:, front]
        self.lifts = np.zeros((len(self), 1 + ends[-1], 1 + len(front)))
        self.lifts[:, 0, 0], self.lifts[:, 1:, 1:] = 1, gains
        self.lifts[:, 1:, 0] = self.means - np.matvec(gains, self.front_means)

    def __len__(self) -> int:
        return len(self.log_weights)

    def by_component(self, node: Node, values: Floats) -> Floats:
        """Sum values (S, ...) over the paths through each component of that layer."""
        chosen = self.components[node]
        return np.tensordot(1.0 * (chosen == np.arange(chosen.max() + 1)[:, None]), values, 1)

    def whole_moments(self, front_moments: Floats) -> Floats:
        """Each path's sums of products of (1, w), from those of (1, front). This step is exact."""
        moments = self.lifts @ front_moments @ self.lifts.mT
        moments[:, 1:, 1:] += front_moments[:, :1, :1] * self._leftover
        return moments
