"""The nested spaces embedding procedure (NSEP): a start made of simpler fits, from the data inwards.

Principal axes stand in for the first latent variable (FAMD, which is MCA on discrete columns and PCA on
continuous ones). Each layer is then a Gaussian mixture with a factor analysis in each component, and
the factor scores stand in for the next variable.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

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
from mixcore.models.mdgmm.nesting import nearest_orthogonal, nested, pooled_scores
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.random_start import random_network
from mixcore.models.mdgmm.regression import WeightedPoints, newton_update
from mixcore.models.mdgmm.steps import noise_floors
from mixcore.utils.arrays import Floats, Ints

# Scores are computed from the cells, so a regression on them overfits. This variance is added to them.
_SCORE_VARIANCE = 0.02
# Round classes of equal size, as k-means finds them; round ones of any size; and any size and shape.
_MIXTURES = (
    ModelConstraints(covariance="EII", equal_weights=True),
    ModelConstraints(covariance="EII"),
    ModelConstraints(),
)
_SIGNAL = 0.95  # of the deviation along a nested factor; the rest starts as noise
_N_SEEDINGS, _LEAST_SHARE = 6, 0.02  # of k-means; and of a class, below which its partition is the last resort


@dataclass(frozen=True, eq=False)
class _Stack:
    """The layers that NSEP has built so far, with the scores and responsibilities that they came from."""

    architecture: Architecture
    values: dict[Node, Floats] = field(default_factory=dict)  # (r, n), which stand in for each latent variable
    shares: dict[Node, Floats] = field(default_factory=dict)  # (K, n), of the rows in each layer's components
    layers: dict[Node, Layer] = field(default_factory=dict)


class NSEP:
    """Builds starting networks for one set of rows. `trials` makes the count columns binomial."""

    def __init__(
        self, schema: Schema, rows: Rows, trials: Floats | None, silhouette: Silhouettes, rng: np.random.Generator
    ) -> None:
        self._schema, self._rows, self._trials, self._silhouette, self._rng = schema, rows, trials, silhouette, rng
        self._points = embed(schema, rows)
        self._row_weights = rows.weights / rows.total

    def random(self, architecture: Architecture) -> Network:
        """For comparison: a network that owes nothing to the rows."""
        return random_network(self._schema, architecture, self._trials, self._rng)

    def network(self, architecture: Architecture, classes: Floats | None = None) -> Network:
        """A starting network (section 5.1).

        1. The rows' scores on their principal axes stand in for the first latent variable.
        2. Gaussian mixtures are fitted to those, and the partition with the best Gower silhouette gives the classes.
        3. In each component, the covariance is split into ΛΛᵀ + Ψ, and the factor scores stand in for the next
           variable. So on, down to the last layer.
        4. Each column is regressed on the scores of its latent variable, by least squares or by its link.

        A DGMM starts instead with a factor analysis of the columns in each class.

        Parameters
        ----------
        architecture : Architecture
        classes : ndarray of shape (K, n), optional
            Responsibilities that take the place of step 2.

        Returns
        -------
        Network
            Standardised.
        """
        if classes is None:
            classes = self._choose_classes(architecture)
        stack = _Stack(architecture, shares={architecture.clustering_nodes[0]: classes})
        if architecture.name == "dgmm":
            self._start_columns(stack, classes)
        elif architecture.name == "m2":
            self._start_heads(stack)
        else:
            stack.values[JUNCTION] = self._scores(self._points, architecture.dimensions[JUNCTION])
        self._grow_tail(stack)

        if self._schema.continuous and architecture.name != "dgmm":
            inputs = self._unit(stack.values[architecture.first("continuous")])
            stack.layers[COLUMNS] = self._column_layer(inputs[None], np.ones((1, len(self._rows))))
        points = self._unit(stack.values[architecture.first("discrete")])
        draws = WeightedPoints(np.arange(len(self._rows)), points, self._rows.weights)
        links = flat_links(self._schema, len(points), self._trials)
        links = tuple(newton_update(link, link_cells(self._rows), draws, 4) for link in links)
        layers = {node: stack.layers[node] for node, _ in architecture.layers()}
        return standardised(Network(self._schema, architecture.name, layers, links))

    def _start_columns(self, stack: _Stack, classes: Floats) -> None:
        """A DGMM's first layer. The classes' factors are rotated to agree with each other."""
        scores, directions = self._factor_analysers(classes, stack.architecture.dimensions[JUNCTION])
        rotations = self._nest(stack, JUNCTION, scores, classes)
        if rotations is None:
            rotations = nearest_orthogonal(directions.mT @ directions[0])
            stack.values[JUNCTION] = pooled_scores(scores, rotations, classes)
        stack.layers[COLUMNS] = self._column_layer(rotations.mT @ scores, classes)

    def _start_heads(self, stack: _Stack) -> None:
        """Start each head from its own columns. Their last scores' joint principal axes stand in for the junction."""
        architecture, values, ends = stack.architecture, stack.values, []
        for head, points in zip(HEADS, np.split(self._points, [len(self._schema.continuous)]), strict=True):
            if sizes := architecture.chains[head]:
                values[Node(head, 0)] = self._scores(points, sizes[0].dimension)
                for depth in range(len(sizes) - 1):
                    self._grow(stack, Node(head, depth))
                ends.append(values[Node(head, len(sizes) - 1)])
            else:
                ends.append(points)
        values[JUNCTION] = self._scores(np.vstack(ends), architecture.dimensions[JUNCTION])
        for node, size in architecture.layers():
            if node.chain in HEADS and architecture.parent(node) == JUNCTION:
                responsibilities = self._mixture(values[node], size.n_components)
                stack.layers[node] = self._regression(values[node], self._unit(values[JUNCTION]), responsibilities)

    def _grow_tail(self, stack: _Stack) -> None:
        for depth in range(len(stack.architecture.chains["tail"])):
            self._grow(stack, Node("tail", depth))

    def regrown(self, network: Network, architecture: Architecture) -> Network:
        """Give a trained network this architecture's tail, started from the rows' latent posterior means."""
        prediction = network.predict(self._rows)
        classes = prediction.probabilities[network.class_node]
        if network.name == "dgmm":
            return self.network(architecture, classes).with_ids(network.ids)
        stack = _Stack(architecture, {JUNCTION: prediction.coordinates[JUNCTION].T}, {JUNCTION: classes})
        self._grow_tail(stack)
        return standardised(network.with_layers(stack.layers)).with_ids(network.ids)

    def _grow(self, stack: _Stack, node: Node) -> None:
        """Fit this layer to its variable's scores, and compute the factor scores of its input."""
        architecture, values = stack.architecture, stack.values[node]
        if node not in stack.shares:
            stack.shares[node] = self._mixture(values, architecture.size(node).n_components)
        parent, shares = architecture.parent(node), stack.shares[node]
        plain, scores = self._whitened(values, shares)
        roots = np.linalg.cholesky(plain.noise)
        if (rotations := self._nest(stack, parent, scores, shares)) is None:
            loadings = factored(plain.noise, architecture.dimensions.get(parent, 0))[0]
            loadings = loadings @ nearest_orthogonal(loadings.mT @ loadings[0])
            stack.values[parent] = pooled_scores(scores, np.linalg.solve(roots, loadings), shares)
        else:
            loadings = _SIGNAL * roots @ rotations
        stack.layers[node] = plain.replace(loadings=loadings, noise=plain.noise - loadings @ loadings.mT)

    def _nest(self, stack: _Stack, node: Node, scores: Floats, outer_shares: Floats) -> Floats | None:
        """Store this layer's scores and responsibilities, and return the rotations. None if it has one component."""
        size, n_components = dict(stack.architecture.layers()).get(node, (0, 1))
        if n_components == 1:
            return None
        weights = self._rows.weights
        rotations, stack.shares[node], _ = nested(scores, outer_shares, weights, n_components, size, self._rng)
        stack.values[node] = pooled_scores(scores, rotations, outer_shares)
        return rotations

    def has_subgroups(self, network: Network) -> bool:
        """Whether ICL prefers two components to one for the pooled within-class scores of a one-layer network."""
        prediction, size = network.predict(self._rows), network.architecture.top
        classes = prediction.probabilities[network.class_node]
        if network.name == "dgmm":
            scores = self._factor_analysers(classes, size)[0]
        else:
            scores = self._whitened(prediction.coordinates[JUNCTION].T, classes)[1]
        n_added = (scores.shape[1] + 1) * (scores.shape[1] + 2) / 2
        gain = nested(scores, classes, self._rows.weights, 2, size, self._rng).gain
        return bool(gain > n_added / 2 * np.log(self._rows.total))

    def _choose_classes(self, architecture: Architecture) -> Floats:
        """The partition with the best silhouette, over two scalings of the levels and three kinds of mixture.

        The scaling that won is kept for the rest of the start.
        """
        n_classes, size = architecture.n_classes, architecture.dimensions[JUNCTION]
        if architecture.name == "dgmm":  # its factors lie within the classes, so they need not span them
            size = min(max(size, n_classes - 1, 3), len(self._points))
        scalings = (embed, embed_evenly) if self._schema.categorical and n_classes > 1 else (embed,)
        options = [
            (points, responsibilities)
            for points in (scaling(self._schema, self._rows) for scaling in scalings)
            for responsibilities in self._mixtures(self._scores(points, size), n_classes, _MIXTURES)
        ]

        def rank(option: tuple[Floats, Floats]) -> tuple[bool, float]:
            # Cutting off a few far rows gives a fine silhouette, and no clustering.
            has_no_tiny_class = (option[1] @ self._row_weights).min() >= _LEAST_SHARE
            return has_no_tiny_class, np.nan_to_num(self._silhouette(option[1].argmax(axis=0)), nan=-1).round(9)

        self._points, classes = max(options, key=rank)
        return classes

    def _scores(self, points: Floats, size: int) -> Floats:
        """On the leading principal axes, shape (size, n). Axes that the points lack are filled with noise."""
        axes = famd(points, self._rows.weights, size)
        scores = axes.project(points)[axes.explained > 1e-9]
        return np.vstack([scores, 1e-3 * self._rng.standard_normal((size - len(scores), points.shape[1]))])

    def _unit(self, values: Floats) -> Floats:
        """Standardise each axis. Mixtures are fitted to the raw scores, and layers to these."""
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

    def _whitened(self, values: Floats, responsibilities: Floats) -> tuple[Layer, Floats]:
        """A Gaussian mixture as a layer without factors, and the rows (K, a, n) whitened by each component."""
        plain = self._regression(values, np.empty((0, values.shape[1])), responsibilities)
        return plain, np.linalg.solve(np.linalg.cholesky(plain.noise), self._unit(values) - plain.means[:, :, None])

    def _regression(self, values: Floats, inputs: Floats, responsibilities: Floats) -> Layer:
        """Regress `values` on `inputs` in each component. Partial least squares of full rank give the same."""
        terms = np.vstack([np.ones(values.shape[1]), inputs, self._unit(values)])
        weights = self._class_weights(responsibilities)
        moments = (terms * weights[:, None]) @ terms.T
        moments[:, 1:, 1:] += _SCORE_VARIANCE * moments[:, :1, :1] * np.eye(len(terms) - 1)
        return Layer.from_moments(moments, len(inputs), np.arange(len(weights)))

    def _factor_analysers(self, responsibilities: Floats, size: int) -> tuple[Floats, Floats]:
        """In each class: the rows' unit scores (K, size, n) on its principal axes, and their directions."""
        cells, scores, directions = np.nan_to_num(self._rows.continuous), [], []
        for weights in self._class_weights(responsibilities):
            axes = principal_axes(cells, weights, size)
            projected = np.vstack([axes.project(cells), np.zeros((size - len(axes.axes), len(weights)))])
            deviations = np.sqrt(projected**2 @ weights / weights.sum() + 1e-12)
            scores.append(projected / deviations[:, None])
            directions.append(np.vstack([axes.axes, np.zeros((size - len(axes.axes), len(cells)))]).T * deviations)
        return np.array(scores), np.array(directions)

    def _column_layer(self, inputs: Floats, responsibilities: Floats) -> ColumnLayer:
        """Regress the continuous columns on each component's inputs (K, r, n)."""
        n_components, size, _ = inputs.shape
        shape, weights = (n_components, len(self._schema.continuous)), self._class_weights(responsibilities)
        means, loadings, noise = np.zeros(shape), np.zeros((*shape, size)), np.ones(shape)
        blank = ColumnLayer(np.ones(n_components), means, loadings, noise, np.arange(n_components))
        moments = with_products(inputs.mT, _SCORE_VARIANCE * np.eye(size)) * weights[:, :, None, None]
        sums = blank.sums(self._rows.continuous, moments, self._rows.cell_variances)
        return blank.regressed(sums, weights.sum(axis=1), noise_floors(self._schema))
