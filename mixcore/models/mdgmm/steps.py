"""One E-step and one M-step of Monte Carlo EM."""

from dataclasses import dataclass, replace

import numpy as np

from mixcore.base.progress import Progress
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.mdgmm.architecture import COLUMNS, Node
from mixcore.models.mdgmm.identify import standardised
from mixcore.models.mdgmm.layers import ColumnLayer, Layer, with_products
from mixcore.models.mdgmm.links import link_cells
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.posterior import ImportanceSample
from mixcore.models.mdgmm.regression import WeightedPoints, newton_update
from mixcore.utils.arrays import Floats, Ints

_LEAST_DRAWS, _MOST_DRAWS = 4000, 50_000  # in the links' M-step, but never under one for each row


@dataclass(frozen=True, eq=False)
class NetworkStatistics:
    """The result of an E-step through the network."""

    network: Network
    log_likelihood: float  # in the units of the schema's columns
    probabilities: Floats  # (classes, n)
    front_moments: Floats  # (S, 1 + front, 1 + front), summed over the rows
    column_sums: Floats  # as `ColumnLayer.sums` gives them
    draws: WeightedPoints | None  # None if there are no links

    @property
    def labels(self) -> Ints:
        return self.probabilities.argmax(axis=0)


def noise_floors(schema: Schema) -> Floats:
    return np.maximum(schema.variance_floors, 1e-6)


def e_step(
    network: Network, rows: Rows, rng: np.random.Generator, progress: Progress | None = None, held: Floats | None = None
) -> NetworkStatistics:
    """The log-likelihood, and the expected sufficient statistics under each row's posterior.

    For each path s, the layers need only Σ_i w_i·p(s | x_i)·E[v·vᵀ | x_i, s], where v is 1 followed by the front. The
    links have no sufficient statistics, so they get a weighted sample of their latent variable.

    Parameters
    ----------
    network : Network
    rows : Rows
        With the weights w.
    rng : Generator
        Only thins the links' sample.
    progress : Progress, optional
        Lets the fit be stopped between blocks of rows.
    held : ndarray of shape (K, n), optional
        The classes' probabilities, if they are given.

    Returns
    -------
    NetworkStatistics
    """
    paths, columns = network.paths, network.columns
    log_likelihood = float(network.schema.log_jacobian(rows) @ rows.weights)
    probabilities = np.empty((len(network.weights), len(rows)))
    front_moments, column_sums, draws = np.zeros(1), np.zeros(1), []
    n_draws = max(np.clip(len(rows) * network.n_points // 8, _LEAST_DRAWS, _MOST_DRAWS), len(rows))
    for index, block, found in network.posteriors(rows, held):
        log_likelihood += float(found.log_densities @ block.weights)
        probabilities[:, index] = paths.by_component(network.class_node, found.probabilities)
        moments = with_products(found.means, found.covariances)
        moments *= (found.probabilities * block.weights)[:, :, None, None]
        front_moments = front_moments + moments.sum(axis=1)
        if columns is not None:
            inputs = slice(1 + columns.loadings.shape[2])
            by_component = paths.by_component(COLUMNS, moments[..., inputs, inputs])
            column_sums = column_sums + columns.sums(block.continuous, by_component, block.cell_variances)
        if progress and index[-1] + 1 < len(rows):  # an iteration on a large table is too long to wait for Stop
            progress.heartbeat("start", network, np.nan)
        if found.importance_sample is not None:
            draws.append(_thinned(found.importance_sample, index, block.weights, rows.total / n_draws, rng))
    joined = WeightedPoints(*(np.concatenate(parts, axis=-1) for parts in zip(*draws, strict=True))) if draws else None
    return NetworkStatistics(network, log_likelihood, probabilities, front_moments, column_sums, joined)


def _thinned(
    importance_sample: ImportanceSample, index: Ints, weights: Floats, spacing: float, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """Thin the importance sample systematically, in proportion to weight, and reweight it to keep sums unbiased."""
    shares = (importance_sample.shares * weights[importance_sample.rows, None]).ravel()
    marks = np.minimum(shares / spacing, 1).cumsum() + rng.random()
    kept = np.flatnonzero(np.diff(np.floor(marks), prepend=0))
    pairs, points = np.divmod(kept, importance_sample.shares.shape[1])
    rows = index[importance_sample.rows[pairs]]
    return rows, importance_sample.points[pairs, :, points].T, np.maximum(shares[kept], spacing)


def m_step(expectation: NetworkStatistics, rows: Rows) -> Network:
    """Raise the expected complete log-likelihood, and standardise the latent variables.

    Given a path, the deeper variables are linear in the front, so their moments follow exactly. Each layer is then a
    regression of its output on its input (`Layer.from_moments`), and the links take one `newton_update`.

    Parameters
    ----------
    expectation : NetworkStatistics
    rows : Rows
        Those of the E-step.

    Returns
    -------
    Network
    """
    network = expectation.network
    paths, layers = network.paths, dict[Node, Layer]()
    moments = paths.whole_moments(expectation.front_moments)
    for node, layer in network.layers.items():
        sums = paths.by_component(node, moments)
        if isinstance(layer, ColumnLayer):
            layers[node] = layer.regressed(expectation.column_sums, sums[:, 0, 0], noise_floors(network.schema))
        else:
            places = np.r_[0, 1 + paths.places[network.architecture.parent(node)], 1 + paths.places[node]]
            layers[node] = Layer.from_moments(sums[:, places[:, None], places], layer.loadings.shape[2], layer.ids)
    links = network.links
    if expectation.draws is not None:
        cells = link_cells(rows)
        links = tuple(newton_update(link, cells, expectation.draws) for link in links)
    return standardised(replace(network, layers=layers, links=links))
