"""The nested spaces embedding procedure (NSEP): a start made of simpler fits, from the data inwards.

Principal axes stand in for the first latent variable (FAMD, which is MCA on discrete columns and PCA on
continuous ones). Each layer is then a Gaussian mixture with a factor analysis in each component, and
the factor scores stand in for the next variable.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mixcore.data.columns import ContinuousColumn
from mixcore.data.embedding import embed, embed_evenly, famd, principal_axes
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.metrics.gower import Silhouettes
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import Initialiser, start_sample
from mixcore.models.mdgmm.architecture import COLUMNS, HEADS, JUNCTION, Architecture, Node
from mixcore.models.mdgmm.identify import standardised
from mixcore.models.mdgmm.layers import ColumnLayer, Layer, factored, with_products
from mixcore.models.mdgmm.links import flat_links, link_cells
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.regression import WeightedPoints, newton_update
from mixcore.models.mdgmm.steps import noise_floors
from mixcore.utils.arrays import Floats, Ints

# Scores are made of the cells, so they explain those too well. This much noise keeps the start from trusting them.
_DOUBT = 0.02
# Round classes of equal size, as k-means finds them; round ones of any size; and any size and shape.
_MIXTURES = (
    ModelConstraints(covariance="EII", equal_weights=True),
    ModelConstraints(covariance="EII"),
    ModelConstraints(),
)
_N_SEEDINGS, _LEAST_SHARE = 6, 0.02


class NSEP:
    """Starts for one set of rows. `trials` makes the count columns binomial."""

    def __init__(
        self, schema: Schema, rows: Rows, trials: Floats | None, silhouette: Silhouettes, rng: np.random.Generator
    ) -> None:
        self._schema, self._rows, self._trials, self._silhouette, self._rng = schema, rows, trials, silhouette, rng
        self._points = embed(schema, rows)
        self._row_weights = rows.weights / rows.total

    def network(self, architecture: Architecture, classes: Floats | None = None) -> Network:
        """`classes` holds each row's share (K, n) in each class, for a start from an earlier fit's partition."""
        if classes is None:
            classes = self._choose_classes(architecture)
        values, layers = dict[Node, Floats](), dict[Node, Layer]()
        given = {architecture.clustering_nodes[0]: classes}
        dimensions, n_continuous = architecture.dimensions, len(self._schema.continuous)

        def grow(node: Node, n_components: int) -> None:
            responsibilities = given[node] if node in given else self._mixture(values[node], n_components)
            parent = architecture.parent(node)
            layers[node], values[parent] = self._factor_layer(values[node], responsibilities, dimensions.get(parent, 0))

        if architecture.name == "dgmm":
            layers[COLUMNS], values[JUNCTION] = self._factor_analysers(classes, dimensions[JUNCTION])
        elif architecture.name == "m2":
            ends = []
            for head, points in zip(HEADS, np.split(self._points, [n_continuous]), strict=True):
                for depth, size in enumerate(architecture.chains[head]):
                    node = Node(head, depth)
                    if depth == 0:
                        values[node] = self._scores(points, size.dimension)
                    if architecture.parent(node) != JUNCTION:
                        grow(node, size.n_components)
                    points = values[node]
                ends.append(points)
            values[JUNCTION] = self._scores(np.vstack(ends), dimensions[JUNCTION])
            for node, size in architecture.layers():
                if node.chain in HEADS and architecture.parent(node) == JUNCTION:
                    responsibilities = self._mixture(values[node], size.n_components)
                    layers[node] = self._regression(values[node], self._unit(values[JUNCTION]), responsibilities)
        else:
            values[JUNCTION] = self._scores(self._points, dimensions[JUNCTION])
        for depth, size in enumerate(architecture.chains["tail"]):
            grow(Node("tail", depth), size.n_components)

        if n_continuous and architecture.name != "dgmm":
            everyone = np.ones((1, len(self._rows)))
            layers[COLUMNS] = self._column_layer(self._unit(values[architecture.first("continuous")])[None], everyone)
        points = self._unit(values[architecture.first("discrete")])
        draws = WeightedPoints(np.arange(len(self._rows)), points, self._rows.weights)
        links = flat_links(self._schema, len(points), self._trials)
        links = tuple(newton_update(link, link_cells(self._rows), draws, 4) for link in links)
        ordered = {node: layers[node] for node, _ in architecture.layers()}
        return standardised(Network(self._schema, architecture.name, ordered, links))

    def _choose_classes(self, architecture: Architecture) -> Floats:
        """The partition with the best silhouette, over two scalings of the levels and three kinds of mixture.

        The scaling that won is kept for the rest of the start.
        """
        n_classes = dict(architecture.layers())[architecture.clustering_nodes[0]].n_components
        size = architecture.dimensions[JUNCTION]
        if architecture.name == "dgmm":  # its factors lie within the classes, so they need not span them
            size = min(max(size, n_classes - 1, 3), len(self._points))
        scalings = (embed, embed_evenly) if self._schema.categorical and n_classes > 1 else (embed,)
        options = [
            (points, responsibilities)
            for points in (scaling(self._schema, self._rows) for scaling in scalings)
            for responsibilities in self._mixtures(self._scores(points, size), n_classes, _MIXTURES)
        ]
        objectives = [self._silhouette(responsibilities.argmax(axis=0)) for _, responsibilities in options]
        # Cutting off a few far rows gives a fine silhouette, and no clustering.
        is_slight = [(responsibilities @ self._row_weights).min() < _LEAST_SHARE for _, responsibilities in options]
        self._points, classes = options[(np.nan_to_num(objectives, nan=-1).round(9) - 3 * np.array(is_slight)).argmax()]
        return classes

    def _scores(self, points: Floats, size: int) -> Floats:
        """On the leading principal axes, shape (size, n). Axes that the points lack are filled with noise."""
        axes = famd(points, self._rows.weights, size)
        scores = axes.project(points)[axes.explained > 1e-9]
        return np.vstack([scores, 1e-3 * self._rng.standard_normal((size - len(scores), points.shape[1]))])

    def _unit(self, values: Floats) -> Floats:
        """Mixtures are sought among the scores as they are, where the first axes count most. Layers see unit axes."""
        centred = values - (values @ self._row_weights)[:, None]
        return centred / np.sqrt(centred**2 @ self._row_weights + 1e-12)[:, None]

    def _class_weights(self, responsibilities: Floats) -> Floats:
        """The rows' weights (K, n) in each component, and one average row more, so that none is empty."""
        return responsibilities * self._rows.weights + self._row_weights

    def _mixture(self, values: Floats, n_components: int) -> Floats:
        return next(self._mixtures(values, n_components, _MIXTURES[-1:]))

    def _mixtures(self, values: Floats, size: int, all_constraints: Sequence[ModelConstraints]) -> Iterator[Floats]:
        """Each row's share (K, n) in the components of Gaussian mixtures fitted to `values`."""
        n_rows = values.shape[1]
        if size == 1:
            yield np.ones((1, n_rows))
            return
        schema = Schema(tuple(ContinuousColumn(axis, 0.0, 1.0, 0.01) for axis in range(len(values))))
        rows = Rows(values, np.empty((0, n_rows), np.int32), np.empty((0, n_rows)), self._rows.weights)
        sample, partitions = start_sample(rows, size, self._rng), list[Ints]()
        for constraints in all_constraints:
            initialiser = Initialiser(schema, rows, "gaussian", constraints, sample, size)
            partitions = partitions or initialiser.partitions("kmeans", size, _N_SEEDINGS, self._rng)
            responsibilities = initialiser.best_of(partitions, 5)[1].score(rows)[1]
            while len(responsibilities) < size:  # one vanished: it starts as a part of the largest
                largest = (responsibilities @ self._row_weights).argmax()
                part = responsibilities[largest] * self._rng.random(n_rows)
                responsibilities[largest] -= part
                responsibilities = np.vstack([responsibilities, part])
            yield responsibilities

    def _factor_layer(self, values: Floats, responsibilities: Floats, size: int) -> tuple[Layer, Floats]:
        """A layer with `size` factors, and the rows' scores on those."""
        plain, values = self._regression(values, np.empty((0, values.shape[1])), responsibilities), self._unit(values)
        loadings, noise = factored(plain.noise, size)
        loadings = loadings @ _turns(loadings)
        scores = loadings.mT @ np.linalg.solve(plain.noise, values - plain.means[:, :, None])
        scores = (responsibilities[:, None] * scores).sum(axis=0)
        return plain.replace(loadings=loadings, noise=noise), scores

    def _regression(self, values: Floats, inputs: Floats, responsibilities: Floats) -> Layer:
        """Least squares in each component. With all their components, partial least squares give the same."""
        terms = np.vstack([np.ones(values.shape[1]), inputs, self._unit(values)])
        weights = self._class_weights(responsibilities)
        moments = (terms * weights[:, None]) @ terms.T
        moments[:, 1:, 1:] += _DOUBT * moments[:, :1, :1] * np.eye(len(terms) - 1)
        size, shape = len(weights), (len(weights), len(values))
        blank = Layer(np.ones(size), np.zeros(shape), np.zeros((*shape, len(inputs))), np.zeros(0), np.arange(size))
        return blank.refitted(moments)

    def _factor_analysers(self, responsibilities: Floats, size: int) -> tuple[ColumnLayer, Floats]:
        cells, scores, directions = np.nan_to_num(self._rows.continuous), [], []
        for weights in self._class_weights(responsibilities):
            axes = principal_axes(cells, weights, size)
            own = np.vstack([axes.project(cells), np.zeros((size - len(axes.axes), len(weights)))])
            deviations = np.sqrt(own**2 @ weights / weights.sum() + 1e-12)
            scores.append(own / deviations[:, None])
            directions.append(np.vstack([axes.axes, np.zeros((size - len(axes.axes), len(cells)))]).T * deviations)
        turned = _turns(np.array(directions)).mT @ np.array(scores)
        return self._column_layer(turned, responsibilities), (responsibilities[:, None] * turned).sum(axis=0)

    def _column_layer(self, inputs: Floats, responsibilities: Floats) -> ColumnLayer:
        """Regress the continuous columns on each component's inputs (K, r, n)."""
        n_components, size, _ = inputs.shape
        shape, weights = (n_components, len(self._schema.continuous)), self._class_weights(responsibilities)
        blank = ColumnLayer(
            np.ones(n_components), np.zeros(shape), np.zeros((*shape, size)), np.ones(shape), np.arange(n_components)
        )
        moments = with_products(inputs.mT, _DOUBT * np.eye(size)) * weights[:, :, None, None]
        return blank.regressed(
            blank.sums(self._rows.continuous, moments), weights.sum(axis=1), noise_floors(self._schema)
        )


def _turns(loadings: Floats) -> Floats:
    """For each component, the rotation that makes its factors mean much the same as the first one's."""
    left, _, right = np.linalg.svd(loadings.mT @ loadings[0])
    return left @ right
