"""Random starting parameters, as in the GLLVM of Cagnone and Viroli: the baseline for NSEP."""

from dataclasses import replace

import numpy as np

from mixcore.data.schema import Schema
from mixcore.models.mdgmm.architecture import COLUMNS, Architecture, Node
from mixcore.models.mdgmm.identify import standardised
from mixcore.models.mdgmm.layers import ColumnLayer, Layer
from mixcore.models.mdgmm.links import flat_links
from mixcore.models.mdgmm.network import Network
from mixcore.utils.arrays import Floats

_SPREAD = 0.5  # of the loadings


def random_network(
    schema: Schema, architecture: Architecture, trials: Floats | None, rng: np.random.Generator
) -> Network:
    """Equal weights and unit noise, with normal means and loadings."""
    layers, links = dict[Node, Layer](), []
    for node, (size, n_components) in architecture.layers():
        shape, n_factors = (n_components, size), architecture.dimensions.get(architecture.parent(node), 0)
        kind, noise = (ColumnLayer, np.ones(shape)) if node == COLUMNS else (Layer, np.array([np.eye(size)] * shape[0]))
        means, loadings = rng.standard_normal(shape), rng.normal(0, _SPREAD, (*shape, n_factors))
        weights = np.full(n_components, 1 / n_components)
        layers[node] = kind(weights, means - means.mean(axis=0), loadings, noise, np.arange(n_components))
    for link in flat_links(schema, architecture.dimensions[architecture.first("discrete")], trials):
        terms = link.parameters[:, :, : link.n_intercepts]
        links.append(replace(link, parameters=np.dstack([terms, rng.normal(0, _SPREAD, link.loadings.shape)])))
    return standardised(Network(schema, architecture.name, layers, tuple(links)))
