"""Identifiability constraints on the parameters (section 4 of Fuchs, Pommeret and Viroli)."""

import numpy as np
from scipy import linalg

from mixcore.models.mdgmm.architecture import COLUMNS, HEADS, Node
from mixcore.models.mdgmm.layers import factored, signs_of_largest
from mixcore.models.mdgmm.network import Network
from mixcore.utils.arrays import Floats

ROTATIONS = ("principal", "triangular")


def standardised(network: Network) -> Network:
    """Every latent variable gets mean 0 and covariance I, from the deepest outwards. The density does not change.

    A variable with the mean m and the covariance A·Aᵀ becomes A⁻¹·(z − m), and what depends on it absorbs m and A.
    """
    for node, size in reversed(list(network.architecture.layers())):
        if node != COLUMNS:
            whole = network.layers[node].merged(np.arange(size.n_components))
            root = np.linalg.cholesky(whole.covariances[0])
            network = network.substituted(node, whole.means[0], root, np.linalg.inv(root))
    return network


def identified(network: Network, rotation: str = "principal") -> Network:
    """Standardised, with components by decreasing weight and each variable's axes fixed.

    "principal" makes ΛᵀΨ⁻¹Λ diagonal and decreasing. "triangular" differs for the variables on which columns
    depend: the loadings of as many columns as there are axes form a lower triangle.
    """
    network = standardised(network)
    network = network.with_layers(
        {node: layer.take(np.lexsort((layer.ids, -layer.weights.round(9)))) for node, layer in network.layers.items()}
    )
    architecture = network.architecture
    for node in architecture.dimensions:
        if node == architecture.top_node:
            network = _with_principal_factors(network, *network.users(node))
            continue
        is_triangular = rotation == "triangular" and node in map(architecture.first, HEADS)
        loadings = _scaled_loadings(network, node)
        axes = _triangular_axes(loadings) if is_triangular else _principal_axes(loadings)
        network = network.substituted(node, np.zeros(len(axes)), axes, axes.T)
    return network


def _scaled_loadings(network: Network, node: Node) -> Floats:
    """The loadings on this variable, a line for each output, in units of that output's noise: Ψ^(-1/2)·Λ."""
    lines = []
    for user in network.users(node):
        layer = network.layers[user]
        lines += list(layer.scaled_loadings() * np.sqrt(layer.weights)[:, None, None])
    if node == network.architecture.first("discrete"):
        for link in network.links:  # a link's curvature at the centre stands in for Ψ⁻¹
            curvatures = link.slopes(np.zeros((len(link.column_indices), 1)), np.zeros((link.loadings.shape[2], 1)))[1]
            lines += list(link.loadings * np.sqrt(curvatures))
    return np.vstack(lines)


def _principal_axes(loadings: Floats) -> Floats:
    """The eigenvectors of ΛᵀΨ⁻¹Λ as columns, largest first, each signed so that its largest loading is positive."""
    axes = np.linalg.eigh(-loadings.T @ loadings)[1]
    return axes * signs_of_largest(loadings @ axes)


def _triangular_axes(loadings: Floats) -> Floats:
    """The rotation that makes the loadings lower triangular, by QR with column pivoting."""
    axes, triangle, _ = linalg.qr(loadings.T, pivoting=True)
    signs = np.ones(len(axes))
    signs[: min(triangle.shape)] = np.where(triangle.diagonal() < 0, -1, 1)
    return axes * signs


def _with_principal_factors(network: Network, node: Node) -> Network:
    """Rotate the last layer's factors to principal axes. Its input is N(0, I), so each component has its own rotation.

    With a full Ψ, the split of a covariance into ΛΛᵀ + Ψ is not identified, so that of probabilistic PCA is used.
    """
    layer = network.layers[node]
    if node == COLUMNS:
        loadings = layer.loadings @ np.array([*map(_principal_axes, layer.scaled_loadings())])
        return network.with_layers({node: layer.replace(loadings=loadings)})
    loadings, noise = factored(layer.covariances, layer.loadings.shape[2])
    return network.with_layers({node: layer.replace(loadings=loadings, noise=noise)})
