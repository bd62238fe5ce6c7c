"""The MDGMM estimator."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.assignment import Assignment
from mixcore.base.criteria import compute_criteria
from mixcore.base.estimator import MixtureEstimator
from mixcore.base.fit import Fit
from mixcore.base.inputs import rows_of
from mixcore.base.model import Model
from mixcore.base.progress import Progress, Snapshot
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.margins.adapted import as_fitted
from mixcore.metrics.gower import Silhouettes
from mixcore.models.em.adaptive.estimator import MarginsEstimator
from mixcore.models.em.diagnostics import tiny_classes
from mixcore.models.em.fixed import check_enough_rows
from mixcore.models.guide import Guide, HeldClasses, Transformed
from mixcore.models.mdgmm.architecture import (
    ARCHITECTURES,
    COLUMNS,
    JUNCTION,
    Architecture,
    axis_names,
    design,
    family,
    is_list,
)
from mixcore.models.mdgmm.identify import ROTATIONS, identified
from mixcore.models.mdgmm.margins import within_network
from mixcore.models.mdgmm.network import N_POINTS, Network, Prediction
from mixcore.models.mdgmm.nsep import NSEP
from mixcore.models.mdgmm.starts import Starts
from mixcore.models.mdgmm.training import Kept, Settings, Start, Trainer
from mixcore.models.mdgmm.transformer import LayerTransformer
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import check_choice, check_tolerance, check_whole_number


@dataclass(eq=False, repr=False)
class MDGMM(LayerTransformer, MarginsEstimator):
    """A mixed deep Gaussian mixture model: the rows are placed in a small latent space, and clustered there.

    Given a latent vector z, the columns are independent, each with a generalised linear model: Gaussian, Bernoulli,
    Poisson or binomial, ordered logit or multinomial logit. In each layer, z is a mixture of factor analysers on a
    smaller vector z′: with probability π_k, z = η_k + Λ_k·z′ + N(0, Ψ_k). The last vector is N(0, I), and the classes
    are the components of the first layer that all columns share. It is fitted by Monte Carlo EM, after Fuchs, Pommeret
    and Viroli, "Mixed Deep Gaussian Mixture Model: A clustering model for mixed datasets".

    The model as published is `init="nsep", keep="silhouette", margins=None`. Skew and poor starts mislead it.

    Parameters
    ----------
    n_components : int, "auto", or a sequence of ints
        The number of classes. "auto" starts with `max_components` and prunes them (autoclus). A
        sequence gives each layer its own number, and so several partitions; the first is `labels_`.
    architecture : "auto", "gllvm", "dgmm", "ddgmm", "m1" or "m2"
        "auto" is "dgmm" for continuous columns, "ddgmm" for discrete ones and "m1" for both.
    dimensions : sequence of ints, optional
        Of the latent variables that all columns share, decreasing. Each further one adds a layer, of
        two components unless `n_components` says otherwise. By default there is one layer, and a second if the
        classes have subgroups and BIC prefers it.
    discrete_head, continuous_head : sequence of (dimension, components), optional
        For "m2": the layers between those columns and the shared ones.
    count_link : "poisson" or "binomial"
        A binomial column has as many trials as its largest count.
    prune : bool
        Remove the dimensions, layers and components that BIC can do without, and then refit.
    max_components : int
        Where n_components="auto" starts. With init="auto", the adaptive search's K is tried too, even if larger.
    keep : "likelihood" or "silhouette"
        Which iteration is the result: the best by likelihood, or by Gower silhouette.
    rotation : "principal" or "triangular"
        The axes of the first latent variable: by decreasing strength, or with triangular loadings.
    init : "auto", "nsep" or "random"
        "auto" takes the better of NSEP and the classes of the adaptive search. A random start is for comparison: it
        ends worse, and less steadily.
    max_iter : int
        With 0, the result is the start itself.
    tol, patience : float, int
        The run ends after `patience` iterations in a row that gain less than `tol` in log-likelihood per row.
    margins : "auto", None or a mapping from column to margin
        None keeps the paper's links. Otherwise the adaptive search chooses each column's scale, and tied columns count
        once.
    as_given : list of columns, or True for all
        With `margins`, these are fitted though others determine them.
    filter_questions : list of columns
        With `margins`: the 0 or "no" that other columns hold for all who gave one answer here was a skipped question.
    kinds : mapping from column to kind, optional
    random_state : int, Generator or None

    Attributes
    ----------
    architecture_ : str
    layers_ : DataFrame
        The dimension and the number of components of each latent variable, by the name that `transform` takes.
        A DGMM also has "columns": the columns less their noise, on their principal axes.
    silhouette_ : float
        That of `labels_`, on Gower distances.
    kept_iteration_ : int
        The line of `history_` that became the result. A table of over 10,000 distinct rows is trained on a
        sample, and that iteration is then polished on all rows.
    """

    n_components: Any = 2
    architecture: str = "auto"
    _: KW_ONLY
    dimensions: Any = None
    discrete_head: Any = None
    continuous_head: Any = None
    count_link: str = "poisson"
    prune: bool = False
    max_components: int = 6
    keep: str = "likelihood"
    rotation: str = "principal"
    init: str = AUTO
    max_iter: int = 60
    tol: float = 2e-3
    patience: int = 3
    margins: Any = AUTO
    as_given: Any = ()
    filter_questions: Any = ()
    kinds: Any = None
    random_state: Any = 0

    def _placed(self, X: Any, layer: int | str | None) -> Floats:
        nodes = {node.name: node for node in self._network.maps}
        if layer is None:
            coordinates = self._predict(X).coordinates
            return coordinates.get(COLUMNS, coordinates[JUNCTION])[:, : coordinates[JUNCTION].shape[1]]
        name = f"layer {layer}" if isinstance(layer, Integral) else layer
        check_choice("layer", name, nodes)
        return self._predict(X).coordinates[nodes[str(name)]]

    def partitions(self, X: Any) -> pd.DataFrame:
        """Each row's most probable component in every layer that partitions the rows. The first is `predict`.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)

        Returns
        -------
        DataFrame of shape (n_rows, layers)
        """
        probabilities, nodes = self._predict(X).probabilities, self._network.architecture.clustering_nodes
        return pd.DataFrame({node.name: probabilities[node].argmax(axis=0) for node in nodes})

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return np.array(axis_names(self._network.architecture.dimensions[JUNCTION]), dtype=object)

    @property
    def _network(self) -> Network:
        check_is_fitted(self)
        return cast(Network, self.solution_.model.classes)

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        """The start holds the rows as points several times over. Training works in blocks."""
        return n_rows * (5 * schema.width + 60) + 2 * min(n_rows, schema.width) ** 2

    def _description(self) -> str:
        return ARCHITECTURES[self._network.name]

    def _predict(self, X: Any) -> Prediction:
        rows = as_fitted(self.solution_.model, rows_of(self, X))
        with single_blas_thread():
            return self._network.predict(rows)

    def _check_options(self) -> None:
        super()._check_options()
        check_choice("rotation", self.rotation, ROTATIONS)
        check_choice("prune", self.prune, (True, False))
        check_tolerance(self.tol)
        for name, least in (("max_components", 1), ("max_iter", 0), ("patience", 1)):
            check_whole_number(name, getattr(self, name), least)
        if self._finds_k:
            check_choice("n_components", self.n_components, ("auto",))
        else:
            for size in self._requested_sizes() or [self.n_components]:
                if isinstance(size, str) and size == "auto":
                    raise InputError("Several partitions need a number of classes for each. Give K as a number.")
                check_whole_number("n_components", size, 1)

    @property
    def _finds_k(self) -> bool:
        return isinstance(self.n_components, str)

    def _requested_sizes(self) -> list[int]:
        return list(self.n_components) if is_list(self.n_components) else [self.n_components]

    @property
    def _may_deepen(self) -> bool:
        """If the layers were left open, or left to pruning, which can lose one before it has found its use."""
        is_open = self.dimensions is None or (self.prune and len(self.dimensions) > 1)
        is_open = is_open and not is_list(self.n_components) and self.architecture != "gllvm"
        return is_open and self.init != "random" and self.max_iter > 0

    def _design(self, encoded: EncodedTable, schema: Schema) -> Architecture:
        sizes = [min(self.max_components, len(encoded.rows))] if self._finds_k else [*map(int, self._requested_sizes())]
        heads = {"discrete": self.discrete_head, "continuous": self.continuous_head}
        architecture = design(family(self.architecture, schema), schema, sizes, self.dimensions, heads)
        check_enough_rows(max(size.n_components for _, size in architecture.layers()), encoded.rows)
        return architecture

    def _title(self) -> str:
        return self.description_ if hasattr(self, "solution_") else "MDGMM"

    def _method_words(self) -> str:
        size = "found by pruning, by BIC" if isinstance(self.n_components, str) else "set by the analyst"
        return (
            f"A mixed deep Gaussian mixture model ({self.description_}; Fuchs, Pommeret and Viroli) was fitted by "
            f"Monte Carlo EM, keeping the iteration with the best {self.keep}. The number of classes was {size}."
        )

    def _solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        table, architecture = Transformed(encoded), self._design(encoded, encoded.schema)
        guide = Guide(encoded, self.margins, None if self._finds_k else architecture.n_classes, rng, progress)
        if self.margins is not None:
            keeps_kinds = self.architecture not in (AUTO, "gllvm") or self.count_link == "binomial"
            table = guide.transformed(guide.size, partial(within_network, keeps_kinds=keeps_kinds))
            architecture = self._design(encoded, table.schema)
        trainer = Trainer(table, Settings(self.tol, self.patience, self.max_iter, self.keep), rng, progress)
        trials = np.fmax.reduce(table.rows.counts, axis=1) if self.count_link == "binomial" else None
        nsep = NSEP(table.schema, trainer.rows, trials, trainer.silhouette, rng)
        kept = self._trained(architecture, Starts(trainer, nsep), guide)

        network = trainer.polished(kept.network) if trainer.is_on_sample and self.max_iter else kept.network
        model = table.for_user(identified(replace(network, n_points=N_POINTS), self.rotation))
        criteria, labels = compute_criteria(model, encoded.rows)
        silhouettes = Silhouettes(encoded.schema, encoded.rows) if trainer.is_on_sample else trainer.silhouette
        silhouette = silhouettes(labels)
        progress.report("result", model, criteria.log_likelihood, silhouette=silhouette)
        self.silhouette_, self.kept_iteration_ = silhouette, kept.iteration
        notes = self._notes(model, encoded, labels, kept.converged)
        if self.margins is not None or self.init == AUTO:
            notes += guide.notes(labels)
        return Fit(model, criteria, labels, kept.converged, tuple(notes))

    def _solve_held(self, encoded: EncodedTable, classes: Floats, rng: np.random.Generator, progress: Progress) -> Fit:
        """As `_solve`, but within given classes (K, rows of the table), in their order.

        It takes one layer, and no more rows than are trained on at once.
        """
        held = HeldClasses(encoded, self.margins, classes, rng, progress)
        table = held.transformed(held.size, partial(within_network, keeps_kinds=False))
        trainer = Trainer(table, Settings(self.tol, self.patience, self.max_iter, self.keep), rng, progress)
        trainer.held = held.shares
        nsep = NSEP(table.schema, trainer.rows, None, trainer.silhouette, rng)
        first = nsep.network(self._design(encoded, table.schema), held.shares)
        kept = trainer.train(Start(first, "nsep", "training"), self.max_iter)

        network = identified(replace(kept.network, n_points=N_POINTS), self.rotation)
        layer = network.layers[network.class_node]
        model = table.for_user(network.with_layers({network.class_node: layer.take(layer.ids.argsort())}))
        criteria, labels = compute_criteria(model, encoded.rows)
        self.silhouette_, self.kept_iteration_ = kept.silhouette, kept.iteration
        return Fit(model, criteria, labels, kept.converged, ())

    def _trained(self, architecture: Architecture, starts: Starts, guide: Guide) -> Kept:
        start = starts.first(architecture, self.init)
        if self._finds_k or self.prune:
            fixed = [] if self._finds_k else architecture.clustering_nodes[: len(self._requested_sizes())]
            start = starts.pruned(start, fixed, only_classes=not self.prune, is_brief=self.init == AUTO)
        if self.init == AUTO:
            start = starts.guided(start, guide, may_resize=self._finds_k)
        kept = starts.trainer.train(start, self.max_iter)
        if self._finds_k and self.margins is not None:
            kept = starts.off_piles(kept)
        return starts.deepened(kept) if self._may_deepen else kept

    def _share_done(self, phase: str, iteration: int) -> float:
        """Iterations take longer as their samples grow, and pruning has rounds of its own."""
        n_usual = min(self.max_iter, 25)
        if self.prune or self._finds_k:
            n_usual += 50
        return float(min(iteration / (n_usual + 1), 0.85) ** 1.3)

    def _holding(self, snapshot: Snapshot, encoded: EncodedTable) -> tuple[MixtureEstimator, Model]:
        self.silhouette_, self.kept_iteration_ = snapshot.silhouette, snapshot.iteration
        return self, snapshot.model.with_classes(identified(snapshot.model.classes, self.rotation))

    def _notes(self, network: Model, encoded: EncodedTable, labels: Ints, converged: bool) -> list[str]:
        notes = self._on_one_value(encoded, network, labels)
        if n_empty := len(network.weights) - len(np.unique(labels)):
            notes.append(f"{n_empty} of the classes are no row's most probable class. Lower K.")
        else:
            notes += tiny_classes(encoded.rows, labels)
        if self._finds_k and len(network.weights) == self.max_components > 1:
            notes.append(f"No class of the {self.max_components} could be pruned. More might fit better still.")
        if not converged and self.max_iter and self.keep == "likelihood":
            notes.append("The likelihood was still rising when the fit stopped. Raise max_iter.")
        return notes

    def _assign(self, fit: Fit, encoded: EncodedTable, unfitted: Rows | None) -> Assignment:
        if unfitted is not None and len(unfitted.counts) and self.count_link == "binomial":
            # Rows of weight 0 had no say in the number of trials, yet they need a label.
            trials = np.fmax.reduce(encoded.rows.counts, axis=1, keepdims=True)
            unfitted = replace(unfitted, counts=np.minimum(unfitted.counts, trials))
        return super()._assign(fit, encoded, unfitted)

    def _adopt(self, solution: Fit) -> None:
        super()._adopt(solution)
        network = self._network
        lines = {
            node.name: (matrix.shape[1], len(network.layers[node]) if node in network.layers else 1)
            for node, matrix in network.maps.items()
        }
        self.architecture_ = network.name
        self.layers_ = pd.DataFrame.from_dict(lines, "index", columns=["dimension", "components"])
