"""Small networks with random parameters, and their densities written out directly."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from mixcore.data.encoded import encode_table
from mixcore.models.mdgmm.architecture import COLUMNS, design
from mixcore.models.mdgmm.layers import ColumnLayer, Layer
from mixcore.models.mdgmm.links import BinomialLink, MultinomialLink, OrderedLogitLink, flat_links
from mixcore.models.mdgmm.network import Network

DISCRETE = {"binary": 2, "ordinal": 4, "nominal": 3, "count": 7}


def table_of(n_continuous, n_each, n_rows=12, seed=0, missing=0.15):
    rng, columns = np.random.default_rng(seed), {}
    for index in range(n_continuous):
        columns[f"continuous {index}"] = 3 * rng.standard_normal(n_rows) + index
    for index in range(n_each):
        for kind, n_levels in DISCRETE.items():
            columns[f"{kind} {index}"] = rng.permutation(np.arange(n_rows) % n_levels)
    table = pd.DataFrame(columns)
    return table.mask(rng.random(table.shape) < missing), {name: name.split()[0] for name in columns}


def random_network(name, table, kinds, n_components, dimensions=None, binomial=False, seed=1, **heads):
    """The network, and the table's distinct rows."""
    encoded, rng = encode_table(table, kinds), np.random.default_rng(seed)
    architecture = design(name, encoded.schema, n_components, dimensions, heads)
    layers = {}
    for node, (size, count) in architecture.layers():
        n_factors = architecture.dimensions.get(architecture.parent(node), 0)
        roots = 0.4 * rng.standard_normal((count, size, size))
        noise = rng.uniform(0.3, 0.8, (count, size)) if node == COLUMNS else roots @ roots.mT + 0.2 * np.eye(size)
        layers[node] = (ColumnLayer if node == COLUMNS else Layer)(
            rng.dirichlet(np.full(count, 8)),
            0.7 * rng.standard_normal((count, size)),
            0.6 * rng.standard_normal((count, size, n_factors)),
            noise,
            np.arange(count),
        )
    trials = np.full(len(encoded.schema.counts), 9.0) if binomial else None
    links = flat_links(encoded.schema, architecture.dimensions[architecture.first("discrete")], trials)
    links = [
        replace(link, parameters=link.parameters + 0.5 * rng.standard_normal(link.parameters.shape)) for link in links
    ]
    return Network(encoded.schema, name, layers, tuple(links)), encoded.rows


def link_probabilities(network, cells, points):
    """p(one row's discrete cells | z) at points (m, r)."""
    total = np.ones(len(points))
    for link in network.links:
        for place, cell in enumerate(cells[link.column_indices].astype(int)):
            if cell < 0:
                continue
            predictors = link.intercepts[place] + points @ link.loadings[place].T
            if isinstance(link, MultinomialLink):
                total *= special.softmax(predictors, axis=1)[:, cell]
            elif isinstance(link, OrderedLogitLink):
                cuts = np.r_[-np.inf, 0, np.exp(link.parameters[place, 0, 1 : link.n_intercepts]).cumsum(), np.inf]
                total *= stats.logistic.cdf(cuts[cell + 1], predictors[:, 0]) - stats.logistic.cdf(
                    cuts[cell], predictors[:, 0]
                )
            elif isinstance(link, BinomialLink):
                total *= stats.binom.pmf(cell, link.trials[place, 0], special.expit(predictors[:, 0]))
            else:
                total *= stats.poisson.pmf(cell, np.exp(predictors[:, 0]))
    return total


def column_densities(layer, values, points):
    """p(one row's continuous cells | z) at points (m, r)."""
    seen = ~np.isnan(values)
    return sum(
        weight * stats.norm.pdf(values, mean + points @ loadings.T, np.sqrt(noise))[:, seen].prod(axis=1)
        for weight, mean, loadings, noise in zip(layer.weights, layer.means, layer.loadings, layer.noise, strict=True)
    )


def transition(layer, points, inputs):
    """π_k · p(point | input, k), shape (K, points, inputs)."""
    return np.array(
        [
            weight
            * stats.multivariate_normal(mean, noise).pdf(points[:, None] - inputs @ loadings.T).reshape(len(points), -1)
            for weight, mean, loadings, noise in zip(
                layer.weights, layer.means, layer.loadings, layer.noise, strict=True
            )
        ]
    )


def grid(size, n_steps, reach=7.0):
    """Points (m, size) of a regular grid, and the volume of each."""
    axis = np.linspace(-reach, reach, n_steps)
    if size == 0:
        return np.empty((1, 0)), 1.0
    return np.stack(np.meshgrid(*[axis] * size), axis=-1).reshape(-1, size), (axis[1] - axis[0]) ** size
