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
from mixcore.models.copula.draws import Draws, model_of
from mixcore.models.copula.maps import ClassMap
from mixcore.models.copula.problem import Problem, within_copula
from mixcore.models.copula.sampler import Sampler
from mixcore.models.copula.starts import ROUGH_POINTS, Search, Trial
from mixcore.models.copula.summary import (
    are_stuck,
    enough_draws,
    enough_for_most,
    model_warnings,
    only_a_few_lag,
    summarise,
)
from mixcore.models.em.adaptive.estimator import MarginsEstimator
from mixcore.models.em.base import n_em_numbers
from mixcore.models.em.fixed import check_enough_rows
from mixcore.models.guide import Guide, Transformed
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import check_whole_number

MAX_COPULA_COLUMNS = 150
MAX_STATE_NUMBERS = 2e8  # chains × K × columns × rows
BURN_IN, N_DRAWS = 500, 1000
_SHORT_BURN_IN = 60  # from a start that has already run
_MOST_CELLS = 1e8  # draws × rows × columns, up to which unmixed chains go on past N_DRAWS
_MOST_DRAWS, _USUAL_SWEEPS = 8000, 300
_HASTY_POINTS = 32
_MOST_CLASSES = 8  # from which K shrinks
_UNPLANNED_NUMBERS = MAX_STATE_NUMBERS / 10  # the most that a larger K may take, since no memory was set aside for it


@dataclass(eq=False, repr=False)
class CopulaMixture(MarginsEstimator):
    """A mixture of Gaussian copulas: within a class, columns of any ordered kind may depend on each other.

    It is fitted by Markov chain Monte Carlo, and its parameters are posterior means. Nominal
    columns of three levels or more get class-wise frequencies outside the copula.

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
        Each class's latent correlation matrix.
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
        """For each class: where its principal axes put the rows of `X`, all of them and not only its own."""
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
        return _MOST_CLASSES if isinstance(self.n_components, str) else self.n_components

    @property
    def stops_when_mixed(self) -> bool:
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

    def _solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        size = None if self.n_components == AUTO else self._largest_size
        guide = None if self.margins is None else Guide(encoded, self.margins, size, rng, progress)
        problem, start, size_notes = self._start(self._checked(encoded), guide, size, rng, progress)
        shares = (
            start.responsibilities
            if problem.sample is problem.rows
            else start.model.replace(n_points=ROUGH_POINTS).score(problem.rows)[1]
        )
        sampler = Sampler.start(problem.data, self.structure, np.array([shares] * self.n_chains), rng)
        copula, posterior, notes = summarise(self._draw(sampler, problem, start, progress), problem)

        model = problem.table.for_user(copula.replace(ids=start.model.ids[copula.ids]))
        criteria, labels = compute_criteria(model, encoded.rows)
        if isinstance(model, AdaptedMixture):
            posterior = model.joined([posterior, *(part.mixture.parameters() for part in model.parts[1:])])
        self._posterior = posterior
        self.acceptance_rates_ = pd.Series(sampler.acceptance_rates(), dtype=float)
        collapsed = self._on_one_value(encoded, model, labels)
        doubts = *collapsed, *model_warnings(copula, encoded), *size_notes, *(guide.notes(labels) if guide else ())
        return Fit(model, criteria, labels, not notes, (*notes, *doubts))

    def _share_done(self, phase: str, iteration: int) -> float:
        if self.stops_when_mixed:
            return min(iteration / _USUAL_SWEEPS, 0.75)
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

    def _start(
        self, problem: Problem, guide: Guide | None, size: int | None, rng: np.random.Generator, progress: Progress
    ) -> tuple[Problem, Trial, list[str]]:
        """The problem with its margins, a first estimate with its number of classes, and any doubts about that."""
        rows = problem.encoded.rows
        n_supported = int(np.clip(rows.total // (10 + 2 * len(problem.layout.names)), 1, len(rows)))
        most = min(n_supported, _MOST_CLASSES)
        if guide is None:
            search = Search(problem, rng, progress)
            return problem, search.best_start(size) if size else search.shrink(most), []

        def adapted(size: int) -> Problem:
            return replace(problem, table=guide.transformed(size, within_copula))

        if size:
            search = Search(adapted(size), rng, progress, guide)
            return search.problem, search.best_start(size), []
        is_in_reach = guide.size <= min(n_supported, _UNPLANNED_NUMBERS / self._n_class_numbers(problem))
        # The margins depend on K, and K on them. So the first are generous, and K then stays as they found it.
        search = Search(adapted(guide.size).overdispersed(), rng, progress, guide)
        trial = search.shrink(most, guide.size if is_in_reach else 0)
        notes = []
        if guide.size > _MOST_CLASSES and not is_in_reach:
            notes.append(
                f"Find K (AutoMixture) finds {guide.size} classes, but for a table of this size no K above {most} "
                f"was tried here. Set K to {guide.size} to compare."
            )
        search = Search(adapted(len(trial.model.weights)), rng, progress, guide)
        return search.problem, search.resumed(trial), notes

    def _draw(self, sampler: Sampler, problem: Problem, start: Trial, progress: Progress) -> Floats:
        """The kept draws. While sampling, a snapshot's model is their mean so far."""
        draws, burn_in, n_draws = Draws(len(problem.rows), len(start.model.weights)), self.burn_in, self.n_draws
        next_check = 100.0 if self.stops_when_mixed else np.inf
        if self.stops_when_mixed:
            affordable = int(_MOST_CELLS / max(sampler.chains.latent[0].size, 1))
            burn_in, n_draws = min(burn_in, _SHORT_BURN_IN), max(n_draws, min(affordable, _MOST_DRAWS))
        present = start.model
        for sweep in range(burn_in + n_draws):
            if sweep == burn_in:
                sampler.stop_adapting()
            log_likelihood = float(sampler.sweep(is_warming=sweep < burn_in // 4)[0])
            if is_kept := sweep >= burn_in:
                draws.add(sampler.parameters(), sampler.chains.labels)
            if progress.is_watched:
                values = draws.total / draws.n_seen if is_kept else sampler.parameters()[0]
                present = model_of(values, problem.layout, self.structure, ROUGH_POINTS).replace(ids=start.model.ids)
            problem.report(progress, "sampling" if is_kept else "burn-in", present, log_likelihood, len(problem.rows))
            if draws.n_seen >= next_check:
                next_check *= 1.3
                if (enough := enough_draws(draws.values)) is not None:
                    return enough
                if draws.n_seen >= _USUAL_SWEEPS - _SHORT_BURN_IN and enough_for_most(draws.values):
                    break
                if draws.n_seen >= self.n_draws and are_stuck(draws.values):
                    break
                if draws.n_seen >= self.n_draws // 2 and self.margins is not None and only_a_few_lag(draws.values):
                    break
        return draws.values
