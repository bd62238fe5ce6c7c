"""An MDGMM with given parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self, cast

import numpy as np
import pandas as pd

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.defaults import ModelDefaults
from mixcore.models.mdgmm.architecture import COLUMNS, HEADS, JUNCTION, Architecture, Node, Size
from mixcore.models.mdgmm.layers import ColumnLayer, Layer
from mixcore.models.mdgmm.links import BinomialLink, Link, link_cells
from mixcore.models.mdgmm.paths import Paths
from mixcore.models.mdgmm.posterior import Posterior, posterior
from mixcore.models.mdgmm.tables import layer_table, link_table
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted
from mixcore.utils.threads import in_threads

N_POINTS = 128  # for a result. Up to three dimensions, the integral's error is then far below training's 0.01 a row
_BLOCK_PAIRS, _BLOCK_NUMBERS = 4096, 1_500_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """The rows' log densities, component probabilities and latent posterior means."""

    log_densities: Floats  # (n,), in the user's units
    probabilities: dict[Node, Floats]  # (K, n) for each layer
    coordinates: dict[Node, Floats]  # (n, r) in each of the model's spaces: the mean given the row


@dataclass(frozen=True, eq=False)
class Network(ModelDefaults):
    """Layers of Gaussian mixtures over latent variables, and links from those to the discrete columns."""

    schema: Schema
    name: str
    layers: Mapping[Node, Layer]
    links: tuple[Link, ...]
    n_points: int = N_POINTS  # for the integral over the links' variable

    outliers: ClassVar[None] = None
    measurement_parameters: ClassVar[tuple[str, ...]] = "mean", "loading", "noise"

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def architecture(self) -> Architecture:
        chains: dict[str, tuple[Size, ...]] = dict.fromkeys(("columns", *HEADS, "tail"), ())
        for node, layer in sorted(self.layers.items()):
            chains[node.chain] += (Size(layer.means.shape[1], len(layer)),)
        last = Node("tail", len(chains["tail"]) - 1) if chains["tail"] else COLUMNS
        return Architecture(self.name, chains, self.layers[last].loadings.shape[2])

    @cached_property
    def paths(self) -> Paths:
        return Paths(self.architecture, self.layers)

    @property
    def columns(self) -> ColumnLayer | None:
        return cast(ColumnLayer | None, self.layers.get(COLUMNS))

    @property
    def class_node(self) -> Node:
        return self.architecture.clustering_nodes[0]

    @property
    def weights(self) -> Floats:
        return self.layers[self.class_node].weights

    @property
    def ids(self) -> Ints:
        return self.layers[self.class_node].ids

    @property
    def n_parameters(self) -> int:
        n_intercepts = sum(link.n_free[0] for link in self.links)
        return self.architecture.n_parameters(n_intercepts, sum(link.n_free[1] for link in self.links))

    @property
    def n_own_parameters(self) -> float:
        layer = self.layers[self.class_node]
        larger, smaller = (self.with_layers({self.class_node: layer.take(np.zeros(size, int))}) for size in (3, 2))
        return larger.n_parameters - smaller.n_parameters - 1

    def with_layers(self, layers: Mapping[Node, Layer]) -> Self:
        return replace(self, layers={**self.layers, **layers})

    def with_ids(self, ids: Ints) -> Self:
        return self.with_layers({self.class_node: self.layers[self.class_node].replace(ids=ids)})

    def users(self, node: Node) -> list[Node]:
        """The layers that take this variable as their input."""
        return [other for other in self.layers if self.architecture.parent(other) == node]

    def substituted(self, node: Node, shift: Floats, matrix: Floats, inverse: Floats) -> Self:
        """Reparametrise this variable as z = shift + matrix·z', where z' = inverse·(z − shift)."""
        layers = {user: self.layers[user].absorbing(shift, matrix) for user in self.users(node)}
        if node in self.layers:
            layers[node] = self.layers[node].mapped(shift, inverse)
        links = self.links
        if node == self.architecture.first("discrete"):
            links = tuple(link.absorbing(shift, matrix) for link in links)
        return replace(self, layers={**self.layers, **layers}, links=links)

    def posteriors(self, rows: Rows, held: Floats | None = None) -> Iterator[tuple[Ints, Rows, Posterior]]:
        """Block by block: the rows' positions, the rows, and their posterior.

        If each class is one path, the classes' probabilities may be `held` at given values (K, n).
        """
        paths = self.paths
        width = max(len(rows.continuous), sum(link.intercepts.size for link in self.links), paths.lifts.shape[2] ** 2)
        size = max(min(_BLOCK_PAIRS, _BLOCK_NUMBERS // width) // len(paths), 1)

        def of_block(index: Ints) -> tuple[Ints, Rows, Posterior]:
            block, given = rows.take(index), None if held is None else held[:, index]
            return index, block, posterior(paths, self.columns, self.links, block, self.n_points, given)

        return in_threads(of_block, np.array_split(np.arange(len(rows)), -(-len(rows) // size)))

    @cached_property
    def maps(self) -> dict[Node, Floats]:
        """For each latent space, each path's affine map from (1, front) to its mean there: (S, r, 1 + front).

        A DGMM's factors have mean 0 in every class, so they do not separate the classes. It gets one more space: the
        denoised columns η + Λ·z, on three principal axes or as many as there are factors.
        """
        paths = self.paths
        maps = {node: paths.lifts[:, 1 + paths.places[node]] for node in self.architecture.dimensions}
        if self.name != "dgmm" or self.columns is None:
            return maps
        centre, axes, _ = self.columns.signal_axes()
        signals = np.concatenate([(self.columns.means - centre)[:, :, None], self.columns.loadings], axis=2)
        n_axes = max(3, self.architecture.dimensions[JUNCTION])
        return {COLUMNS: axes.T[:n_axes] @ signals[paths.components[COLUMNS]]} | maps

    def predict(self, rows: Rows) -> Prediction:
        self._check_counts(rows)
        log_densities, probabilities = self.schema.log_jacobian(rows), np.empty((len(self.paths), len(rows)))
        coordinates = {node: np.empty((len(rows), projection.shape[1])) for node, projection in self.maps.items()}
        for index, _, found in self.posteriors(rows):
            log_densities[index] += found.log_densities
            probabilities[:, index] = found.probabilities
            for node, projection in self.maps.items():
                means = projection[:, None, :, 0] + found.means @ projection[:, :, 1:].mT
                coordinates[node][index] = (found.probabilities[:, :, None] * means).sum(axis=0)
        by_layer = {node: self.paths.by_component(node, probabilities) for node in self.layers}
        return Prediction(log_densities, by_layer, coordinates)

    def _check_counts(self, rows: Rows) -> None:
        cells, columns = link_cells(rows), self.schema.discrete
        for link in self.links:
            if not isinstance(link, BinomialLink):
                continue
            if (excess := np.argwhere(cells[link.column_indices] > link.trials)).size:
                column, row = excess[0]
                raise InputError(
                    f"Column {quoted(columns[link.column_indices[column]].name)} has a count above its binomial link's "
                    f'{link.trials[column, 0]:.0f} trials, in row {row + 1:,}. Fit with count_link="poisson".'
                )

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        prediction = self.predict(rows)
        return prediction.log_densities, prediction.probabilities[self.class_node]

    def place(self, rows: Rows) -> tuple[Floats, dict[str, Floats]]:
        prediction = self.predict(rows)
        coordinates = {node.name: points for node, points in prediction.coordinates.items()}
        return prediction.probabilities[self.class_node], coordinates

    def parameters(self) -> pd.DataFrame:
        """A line for each parameter of the layers and links. Those of continuous columns are in the user's units."""
        tables = [layer_table(self.schema, self.layers), link_table(self.schema, self.links)]
        return pd.concat(tables, ignore_index=True)

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        architecture, n_levelled = self.architecture, len(self.schema.categorical)
        top = rng.standard_normal((n_rows, architecture.top))
        values, labels = {architecture.top_node: top, COLUMNS: np.empty((n_rows, 0))}, {}
        for node, size in reversed(list(architecture.layers())):
            labels[node] = rng.choice(size.n_components, n_rows, p=self.layers[node].weights)
            values[node] = self.layers[node].draw(labels[node], values[architecture.parent(node)], rng)
        cells = np.empty((n_levelled + len(self.schema.counts), n_rows))
        for link in self.links:
            cells[link.column_indices] = link.draw(values[architecture.first("discrete")].T, rng)
        rows = Rows(values[COLUMNS].T, cells[:n_levelled].astype(np.int32), cells[n_levelled:], np.ones(n_rows))
        return rows, labels[self.class_node]
