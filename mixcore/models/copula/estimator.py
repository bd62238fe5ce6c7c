"""The CopulaMixture estimator."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.criteria import compute_criteria
from mixcore.base.estimator import MixtureEstimator, Solution
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.copula.chains import Observations
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.draws import Draws
from mixcore.models.copula.mixing import effective_sizes, split_r_hat
from mixcore.models.copula.model import CopulaModel
from mixcore.models.copula.sampler import Sampler
from mixcore.models.em.base import n_em_numbers
from mixcore.models.em.diagnostics import collapsed_classes
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import EMSettings, Initialiser, check_enough_rows, start_sample
from mixcore.models.registry import check_choices
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import check_whole_number

MAX_COPULA_COLUMNS = 150
MAX_STATE_NUMBERS = 2e8  # chains × K × columns × rows
MIXED_R_HAT, MIXED_SIZE = 1.1, 20
_LIVE_POINTS = 4  # a snapshot's model is only drawn, so a rough integral will do


@dataclass(frozen=True, eq=False)
class ClassMap:
    """The principal axes of one class's correlation matrix. Columns are named "axis 1", "axis 2", ..."""

    coordinates: pd.DataFrame  # each row at E[y | x, class]
    loadings: pd.DataFrame  # each column's correlation with the axes: the correlation circle
    explained: pd.Series  # each axis's share of the variance


class CopulaMixture(MixtureEstimator):
    """A mixture of Gaussian copulas: within a class, columns of any ordered kind may depend on each other.

    It is fitted by Markov chain Monte Carlo, and its parameters are posterior means. Nominal
    columns of three levels or more get class-wise frequencies outside the copula.

    Parameters
    ----------
    n_components : int
        The number of classes, K.
    structure : "heteroscedastic", "homoscedastic" or "independent"
        Each class has its own correlations; all share one set; or there are none.
    burn_in, n_draws : int
        The sweeps of each chain that are discarded, and then kept.
    n_chains : int
    kinds : mapping from column to kind, optional
    random_state : int, Generator or None

    Attributes
    ----------
    correlations_ : list of DataFrame
        Each class's latent correlation matrix.
    acceptance_rates_ : Series
        For each Metropolis step, after the burn-in.
    converged_ : bool
        Whether every parameter has a split R-hat of at most 1.1 and an effective size of at least 20.
    """

    saved_attributes: ClassVar = MixtureEstimator.saved_attributes | {
        "posterior": "_posterior",
        "acceptance_rates": "acceptance_rates_",
    }

    def __init__(
        self,
        n_components: int = 2,
        structure: str = "heteroscedastic",
        *,
        burn_in: int = 500,
        n_draws: int = 1000,
        n_chains: int = 2,
        kinds: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.structure = structure
        self.burn_in = burn_in
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.kinds = kinds
        self.random_state = random_state

    def parameters(self) -> pd.DataFrame:
        """Posterior means in the user's units, with 95% credible intervals, `r_hat` and `effective_size`."""
        check_is_fitted(self)
        return self._posterior.copy()

    def class_maps(self, X: Any) -> list[ClassMap]:
        """For each class: where its principal axes put the rows of `X`, all of them and not only its own."""
        rows, model = self.encode(X), self._model
        if not model.layout.names:
            raise InputError("Every fitted column is nominal, so there is no copula to map. Set a column to ordinal.")
        with single_blas_thread():
            latent = model.latent_means(rows)
        names, maps = [f"axis {index + 1}" for index in range(latent.shape[1])], []
        for correlations, points in zip(model.correlations, latent, strict=True):
            values, axes = np.linalg.eigh(-correlations)  # negated, so that the longest axis comes first
            axes = axes * np.sign(axes[np.abs(axes).round(9).argmax(axis=0), np.arange(len(axes))])
            loadings = pd.DataFrame(axes * np.sqrt(-values), model.layout.names, names).loc[self.correlations_[0].index]
            coordinates = pd.DataFrame(points.T @ axes, columns=names)
            maps.append(ClassMap(coordinates, loadings, pd.Series(values / values.sum(), names)))
        return maps

    @property
    def _model(self) -> CopulaModel:
        return cast(CopulaModel, self.solution_.model)

    def check_options(self) -> None:
        check_choices(self)
        for name, least in (("n_components", 1), ("burn_in", 0), ("n_draws", 4), ("n_chains", 1)):
            check_whole_number(name, getattr(self, name), least)

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        """The chains' latent values with their working copies, and the kept draws."""
        size, n_columns = min(self.n_components, n_rows), len(schema.columns)
        per_class = 12 * n_rows * (n_columns + 1) + 4 * self.n_draws * (schema.width + n_columns**2)
        return n_em_numbers(schema, n_rows, size) + self.n_chains * size * per_class

    def title(self) -> str:
        return f"copula, {self.structure}"

    def run_title(self) -> str:
        return f"Copula, {self.structure}"

    def intervals(self) -> pd.DataFrame:
        return self.parameters()

    def _adopt(self, solution: Solution) -> None:
        super()._adopt(solution)
        names = self._model.layout.names
        order = [name for name in self.kinds_ if name in names]
        self.correlations_ = [pd.DataFrame(own, names, names).loc[order, order] for own in self._model.correlations]

    def solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Solution:
        layout = CopulaColumns(encoded.schema)
        rows = self._repeated_rows(encoded, layout)
        data = Observations(layout, rows)
        sampler = Sampler(data, self.structure, self._start(encoded, rows, rng, progress), self.n_chains, rng)
        draws = Draws(sampler.chains, data, self.structure, self.n_draws)
        for sweep in range(self.burn_in + self.n_draws):
            if sweep == self.burn_in:
                sampler.stop_adapting()
            if sweep == 0 or progress.is_watched:
                present = sampler.chains.model(data, self.structure, 0, _LIVE_POINTS)
            log_likelihoods = sampler.sweep(is_warming=sweep < self.burn_in // 4)
            if sweep >= self.burn_in:
                draws.add(sampler.chains)
            progress.report("sampling" if sweep >= self.burn_in else "burn-in", present, float(log_likelihoods[0]))

        model, posterior, notes = _summarise(draws, encoded.rows)
        criteria, labels = compute_criteria(model, encoded.rows)
        self._posterior = posterior
        self.acceptance_rates_ = pd.Series(sampler.acceptance_rates(), dtype=float)
        return Solution(model, criteria, labels, not notes, (*notes, *_model_warnings(model, encoded, labels)))

    def _repeated_rows(self, encoded: EncodedTable, layout: CopulaColumns) -> Rows:
        """Each copy of a row has its own latent values. Rounding the running sum keeps the weights right on average."""
        rows, n_columns = encoded.rows, len(layout.names)
        check_enough_rows(self.n_components, rows)
        if n_columns > MAX_COPULA_COLUMNS:
            raise InputError(
                f"The copula would join {n_columns:,} columns, and the limit is {MAX_COPULA_COLUMNS}. "
                "Fit fewer, or use EMMD with the subspace model."
            )
        if self.n_chains * self.n_components * (n_columns + 1) * rows.total > MAX_STATE_NUMBERS:
            raise InputError("The sampler would need too much memory. Use fewer rows, classes or chains.")
        repeated = rows.take(np.arange(len(rows)).repeat(np.diff(rows.weights.cumsum().round(), prepend=0).astype(int)))
        return replace(repeated, weights=np.ones(len(repeated)))

    def _start(self, encoded: EncodedTable, rows: Rows, rng: np.random.Generator, progress: Progress) -> Floats:
        """The class probabilities (K, n) of the locally independent model, fitted by EM."""
        size, distinct = self.n_components, encoded.rows
        sample = start_sample(distinct, size, rng)
        initialiser = Initialiser(encoded.schema, distinct, "gaussian", ModelConstraints(True, "VVI"), sample, size)

        def report(*state: Any) -> None:
            progress.heartbeat("start", *state)

        start = initialiser.best_of(initialiser.partitions("auto", size, 4, rng, report), report=report)[1]
        mixture = EMSettings(tolerance=0.1, max_iterations=100).run(initialiser.engine, start, rng, report)[0]
        responsibilities = mixture.score(rows)[1]
        # A class that vanished starts empty.
        return np.vstack([responsibilities, np.zeros((size - len(responsibilities), len(rows)))])


def _summarise(draws: Draws, rows: Rows) -> tuple[CopulaModel, pd.DataFrame, list[str]]:
    """The posterior mean, the table of parameters, and a warning if the chains have not mixed."""
    values, notes = draws.values, []
    flat = values.reshape(*values.shape[:2], -1)
    r_hats, sizes = (measure_of(flat).reshape(values.shape[2:]) for measure_of in (split_r_hat, effective_sizes))
    if r_hats.max() > MIXED_R_HAT or sizes.min() < MIXED_SIZE:
        notes.append(
            f"The chains have not mixed: the worst R-hat is {r_hats.max():.2f}, where {MIXED_R_HAT} is the limit, and "
            f"the smallest effective sample size is {sizes.min():.0f}, where {MIXED_SIZE} is. Treat the intervals as "
            "rough. Raise the burn-in and the draws, or lower K."
        )
        # The mean of chains in different modes belongs to neither of them.
        sample, options = rows.head(1000), [values, *values[:, None]] if len(values) > 1 else [values]
        fits = [
            draws.model(own.mean(axis=(0, 1))).replace(n_points=32).score(sample)[0] @ sample.weights for own in options
        ]
        if max(fits) > fits[0] + 2:
            values = options[int(np.argmax(fits))]
            notes.append(
                "The chains disagree, so the result comes from the one that fits best. R-hat still compares them all."
            )

    pooled = values.reshape(-1, *values.shape[2:])
    means = pooled.mean(axis=0)
    order = np.argsort(-means[:, 0], kind="stable")
    model = draws.model(means).take(order)
    table = model.parameters()
    for name, bound in zip(("low", "high"), np.quantile(pooled, [0.025, 0.975], axis=0), strict=True):
        table[name] = np.hstack([group.values for group in draws.model(bound[order]).parameter_groups()]).ravel()
    return model, table.assign(r_hat=r_hats[order].ravel(), effective_size=sizes[order].ravel()), notes


def _model_warnings(model: CopulaModel, encoded: EncodedTable, labels: np.ndarray) -> list[str]:
    schema, notes = encoded.schema, collapsed_classes(encoded.schema, encoded.rows, labels)
    has_correlations = model.structure != "independent" and len(model.layout.names) > 1
    if not schema.continuous and not schema.counts and len(model.weights) > 1 and has_correlations:
        notes.append(
            "No column is continuous or a count, so for all that is known the model is not identifiable: quite "
            "different classes and correlations may fit equally well. Read them with care, or use EMMD (Fixed K)."
        )
    if np.abs(encoded.rows.weights - encoded.rows.weights.round()).max() > 1e-9:
        notes.append(
            "The sampler takes whole rows, so each weight was rounded up or down, without bias. "
            "The class probabilities and the criteria use every row with its exact weight."
        )
    if n_empty := int((model.weights * encoded.rows.total < 3).sum()):
        notes.append(
            f"{n_empty} of the classes are empty or nearly so, and their parameters are only the prior's. Lower K."
        )
    if has_correlations:
        strongest = np.abs(model.correlations - np.eye(len(model.layout.names))).max(axis=(0, 1), initial=0)
        if twins := [name for name, value in zip(model.layout.names, strongest, strict=True) if value > 0.995]:
            notes.append(
                f"Columns {listed(twins)} are almost perfectly correlated within a class. Keep one of each pair."
            )
    return notes
