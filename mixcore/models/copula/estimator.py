"""The CopulaMixture estimator."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.criteria import compute_criteria
from mixcore.base.estimator import MixtureEstimator
from mixcore.base.fit import Fit
from mixcore.base.inputs import rows_of
from mixcore.base.model import Model
from mixcore.base.progress import Progress, Snapshot
from mixcore.data.encoded import EncodedTable
from mixcore.data.schema import Schema
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.models.copula.maps import ClassMap
from mixcore.models.copula.problem import Problem, within_copula
from mixcore.models.copula.sampler import Sampler
from mixcore.models.copula.sampling import USUAL_SWEEPS, draw_posterior, start_chains, start_held
from mixcore.models.copula.starts import MOST_CLASSES, Pilot, find_start, start_at
from mixcore.models.copula.summary import model_warnings, summarise
from mixcore.models.em.adaptive.estimator import MarginsEstimator
from mixcore.models.em.base import n_em_numbers
from mixcore.models.em.fixed import check_enough_rows
from mixcore.models.guide import Guide, HeldClasses, Transformed
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import check_whole_number

MAX_COPULA_COLUMNS = 150
MAX_STATE_NUMBERS = 2e8  # chains × K × columns × rows
BURN_IN, N_DRAWS = 500, 1000
_HASTY_POINTS = 32  # for the likelihood of a fit that was stopped
_UNPLANNED_NUMBERS = MAX_STATE_NUMBERS / 10  # the most that a larger K may take, since no memory was set aside for it


@dataclass(eq=False, repr=False)
class CopulaMixture(MarginsEstimator):
    """A mixture of Gaussian copulas: within a class, columns of any ordered kind may depend on each other.

    A row falls in class k with probability π_k, and draws a latent vector y ~ N(0, Γ_k), where Γ_k is a correlation
    matrix. Its cells are x_j = F_kj⁻¹(Φ(y_j)), for each column's margin F_kj in that class. Nominal columns of three
    levels or more are multinomial, outside the copula. Missing cells are integrated out.

    It is fitted by a Metropolis-within-Gibbs sampler, and its parameters are posterior means. The model is that of
    Marbac, Biernacki and Vandewalle, "Model-based clustering of Gaussian copulas for mixed data".

    Parameters
    ----------
    n_components : int or "auto"
        The number of classes, K. "auto" shrinks it from eight, to the K with the lowest BIC. With `margins`, a larger K
        that the adaptive search finds is tried too.
    structure : "heteroscedastic", "homoscedastic" or "independent"
        Each class has its own correlations; all share one set; or there are none.
    burn_in, n_draws : int
        The sweeps of each chain that are discarded, and then kept.
    until_mixed : bool or None
        Stop as soon as the chains have mixed, and go on for longer if they have not. None means True if `burn_in` and
        `n_draws` are both left at their defaults.
    n_chains : int
        Their draws are pooled.
    margins : "auto", None or a mapping from column to margin
        None keeps the paper's Gaussian and Poisson margins. Otherwise the adaptive search chooses them, tied columns
        count once, and its classes are the preferred start.
    as_given : list of columns, or True for all
        With `margins`, these are fitted though others determine them.
    filter_questions : list of columns
        With `margins`: the 0 or "no" that other columns hold for all who gave one answer here was a skipped question.
    prior : "weak" or "paper"
        For the means and deviations. The paper's widens tight classes.
    kinds : mapping from column to kind, optional
    random_state : int, Generator or None

    Attributes
    ----------
    correlations_ : list of DataFrame
        Each class's Γ, of shape (columns, columns), without the nominal ones.
    acceptance_rates_ : Series
        For each Metropolis step, after the burn-in.
    converged_ : bool
        Whether every parameter has a split R-hat of at most 1.1 and an effective size of at least 20.
    """

    n_components: int | str = 2
    structure: str = "heteroscedastic"
    _: KW_ONLY
    burn_in: int = BURN_IN
    n_draws: int = N_DRAWS
    until_mixed: bool | None = None
    n_chains: int = 2
    margins: Any = AUTO
    as_given: Any = ()
    filter_questions: Any = ()
    prior: str = "weak"
    kinds: Any = None
    random_state: Any = 0

    def parameters(self) -> pd.DataFrame:
        """Posterior means in the user's units, with 95% credible intervals, `r_hat` and `effective_size`."""
        check_is_fitted(self)
        return self._posterior.copy()

    def class_maps(self, X: Any) -> list[ClassMap]:
        """For each class: all the rows on the principal axes of its correlation matrix, at E[y | x, class].

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)

        Returns
        -------
        list of ClassMap
            Each has the rows' `coordinates`, the columns' `loadings`, and the share `explained` by each axis.
        """
        rows = rows_of(self, X)
        if not len(order := self.correlations_[0].index):
            raise InputError("Every fitted column is nominal, so there is no copula to map. Set a column to ordinal.")
        with single_blas_thread():
            maps = self.solution_.model.class_maps(rows)
        return [replace(class_map, loadings=class_map.loadings.loc[order]) for class_map in maps]

    def _check_options(self) -> None:
        super()._check_options()
        if not (isinstance(self.n_components, str) and self.n_components == AUTO):
            check_whole_number("n_components", self.n_components, 1)
        for name, least in (("burn_in", 0), ("n_draws", 4), ("n_chains", 1)):
            check_whole_number(name, getattr(self, name), least)

    @property
    def _largest_size(self) -> int:
        return MOST_CLASSES if isinstance(self.n_components, str) else self.n_components

    @property
    def _stops_when_mixed(self) -> bool:
        has_defaults = (self.burn_in, self.n_draws) == (BURN_IN, N_DRAWS)
        return has_defaults if self.until_mixed is None else bool(self.until_mixed)

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        """The chains' latent values with their working copies, and the kept draws."""
        size, n_columns = min(self._largest_size, n_rows), len(schema.columns)
        per_class = 3 * n_rows * (n_columns + 1) + 4 * self.n_draws * (schema.width + n_columns**2)
        return n_em_numbers(schema, n_rows, size) + self.n_chains * size * per_class

    def _description(self) -> str:
        return f"copula, {self.structure}"

    def _adopt(self, solution: Fit) -> None:
        super()._adopt(solution)
        copula = solution.model.classes
        names = copula.layout.names
        order = [name for name in self.kinds_ if name in names]
        self.correlations_ = [pd.DataFrame(matrix, names, names).loc[order, order] for matrix in copula.correlations]

    def _title(self) -> str:
        margins = [] if self.margins is None else ["adapted margins"]
        return ", ".join(["Copula", self.structure, *margins])

    def _method_words(self) -> str:
        margins = "" if self.margins is None else ", with each margin chosen by BIC,"
        size = "chosen by BIC" if self.n_components == AUTO else "set by the analyst"
        return (
            f"A {self.structure} mixture of Gaussian copulas (Marbac, Biernacki and Vandewalle){margins} was estimated "
            f"by its posterior means from {self.n_chains} Markov chain(s), whose largest R-hat was "
            f"{self.parameters()['r_hat'].max():.2f}. The number of classes was {size}."
        )

    def _solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        problem, size = self._checked(encoded), None if self.n_components == AUTO else self._largest_size
        guide = None if self.margins is None else Guide(encoded, self.margins, size, rng, progress)
        if size is None:
            n_affordable = _UNPLANNED_NUMBERS / self._n_class_numbers(problem)
            pilot, size_notes = find_start(problem, guide, n_affordable, rng, progress)
        else:
            pilot, size_notes = start_at(size, problem, guide, rng, progress), []
        fit = self._sampled(start_chains(pilot, self.n_chains, rng), pilot, progress)
        notes = size_notes + (guide.notes(fit.labels) if guide else [])
        return replace(fit, notes=(*fit.notes, *notes))

    def _solve_held(self, encoded: EncodedTable, classes: Floats, rng: np.random.Generator, progress: Progress) -> Fit:
        """As `_solve`, but within given classes (K, rows of the table), in their order."""
        held = HeldClasses(encoded, self.margins, classes, rng, progress)
        problem = replace(self._checked(encoded), table=held.transformed(held.size, within_copula))
        return self._sampled(*start_held(problem, held.shares, self.n_chains, rng), progress)

    def _sampled(self, sampler: Sampler, pilot: Pilot, progress: Progress) -> Fit:
        draws = draw_posterior(sampler, pilot, self.burn_in, self.n_draws, self._stops_when_mixed, progress)
        copula, posterior, mixing_notes = summarise(draws, pilot.problem, keeps_order=sampler.holds_classes)

        encoded = pilot.problem.encoded
        model = pilot.problem.table.for_user(copula.replace(ids=pilot.model.ids[copula.ids]))
        criteria, labels = compute_criteria(model, encoded.rows)
        if isinstance(model, AdaptedMixture):
            posterior = model.joined([posterior, *(part.mixture.parameters() for part in model.parts[1:])])
        self._posterior = posterior
        self.acceptance_rates_ = pd.Series(sampler.acceptance_rates(), dtype=float)
        notes = mixing_notes + self._on_one_value(encoded, model, labels) + model_warnings(copula, encoded)
        return Fit(model, criteria, labels, not mixing_notes, tuple(notes))

    def _share_done(self, phase: str, iteration: int) -> float:
        if self._stops_when_mixed:
            return min(iteration / USUAL_SWEEPS, 0.75)
        return min(iteration / (self.burn_in + self.n_draws), 0.99)

    def _holding(self, snapshot: Snapshot, encoded: EncodedTable) -> tuple[MixtureEstimator, Model]:
        """The draws are gone, so it has no intervals."""
        copula = snapshot.model.classes
        copula = copula.take(np.argsort(-copula.weights, kind="stable")).replace(n_points=_HASTY_POINTS)
        model = snapshot.model.with_classes(copula)
        self._posterior = model.parameters().assign(low=np.nan, high=np.nan, r_hat=np.nan, effective_size=np.nan)
        self.acceptance_rates_ = pd.Series(dtype=float)
        return self, model

    def _checked(self, encoded: EncodedTable) -> Problem:
        problem = Problem(Transformed(encoded), self.structure, self.prior)
        check_enough_rows(1 if self.n_components == AUTO else self._largest_size, encoded.rows)
        if (n_columns := len(problem.layout.names)) > MAX_COPULA_COLUMNS:
            raise InputError(
                f"The copula would join {n_columns:,} columns, and the limit is {MAX_COPULA_COLUMNS}. "
                "Fit fewer, or use EMMD with the subspace model."
            )
        if self._largest_size * self._n_class_numbers(problem) > MAX_STATE_NUMBERS:
            raise InputError("The sampler would need too much memory. Use fewer rows, classes or chains.")
        return problem

    def _n_class_numbers(self, problem: Problem) -> float:
        """What each class adds to the sampler's state."""
        return self.n_chains * (len(problem.layout.names) + 1) * problem.encoded.rows.total
