"""Fit every pairing of a K and a covariance model, and rank them by an information criterion."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixcore.arrays import Ints
from mixcore.criteria import measure
from mixcore.data.frames import as_table
from mixcore.data.rows import Rows
from mixcore.data.training import Training, prepare
from mixcore.distributions.covariance import COVARIANCE_MODELS
from mixcore.distributions.mixture import Mixture
from mixcore.em.converge import converge
from mixcore.em.diagnostics import is_singular
from mixcore.em.emmd import EMMD, SINGULAR
from mixcore.em.fixed import Problem, ignore, start_sample
from mixcore.em.splitting import best_split
from mixcore.errors import FitCancelled, InputError
from mixcore.estimator import Solution, as_generator, check_choice, check_whole_number, warn
from mixcore.progress import Progress
from mixcore.selection.tasks import TaskCallback, Tasks, seeds
from mixcore.threads import single_blas_thread

CRITERIA = {
    "bic": "BIC: the best fit for its complexity",
    "icl": "ICL: BIC, and well-separated classes",
    "aic": "AIC: the best prediction; tends to many classes",
    "caic": "CAIC: a stricter BIC",
    "mdl": "MDL: BIC, but lenient on small classes",
    "clc": "CLC: fit and separation, with no charge for complexity",
    "awe": "AWE: the strictest; tends to few classes",
    "nec": "NEC: overlap for each unit of fit gained",
}
_N_REFINED = 4  # the leading cells get a second, more thorough fit

Cell = tuple[int, str]


@dataclass(frozen=True, eq=False)
class _Fit:
    solution: Solution | None = None
    n_iterations: int = 0
    failure: str = ""


class Sweep:
    """The result of `sweep`.

    `table` has a line per cell with every criterion. A cell that failed or lost a class says so in
    `status`, has no criteria, and never wins.
    """

    def __init__(
        self,
        template: EMMD,
        data: pd.DataFrame,
        training: Training,
        fits: dict[Cell, _Fit],
        table: pd.DataFrame,
        is_stopped: bool,
    ) -> None:
        self._template, self._data, self._training, self._fits = template, data, training, fits
        self.table, self.is_stopped = table, is_stopped

    def best(self, criterion: str = "bic") -> Cell:
        """The K and the covariance model of the winner."""
        check_choice("criterion", criterion, CRITERIA)
        if self.table[criterion].isna().all():
            reason = self.table["status"].iloc[0] if len(self.table) else "it was stopped"
            raise InputError(f"No cell of the sweep has a value for {criterion.upper()}: {reason}")
        line = self.table.loc[self.table[criterion].round(6).idxmin()]
        return int(line["n_components"]), line["covariance"]

    def model(self, n_components: int, covariance: str) -> EMMD:
        """One cell as a fitted estimator: `result.model(*result.best())` is the winner."""
        fit = self._fits.get((n_components, covariance), _Fit(failure="it is not in the sweep"))
        if fit.solution is None:
            raise InputError(f"The cell K = {n_components}, {covariance} has no model: {fit.failure}")
        model = clone(self._template).set_params(n_components=n_components, covariance=covariance)
        progress = Progress()
        progress.report("result", fit.solution.model, fit.solution.criteria.log_likelihood)
        solution = model._solution_of(self._training, cast(Mixture, fit.solution.model), fit.solution.converged)
        model._record(self._data, self._training, solution, progress)
        model._specification, model.n_iter_ = model._specify(self._training), fit.n_iterations
        return model

    def warnings(self, criterion: str = "bic") -> list[str]:
        notes = ["The sweep was stopped, so it holds only the cells that had finished."] * self.is_stopped
        failed = self.table[self.table["status"] != "ok"]
        if len(failed):
            first = failed.iloc[0]
            notes.append(
                f"{len(failed)} of the {len(self.table)} cells have no result. The first is K = "
                f"{first['n_components']}, {first['covariance']}: {first['status']}"
            )
        sizes = self.table["n_components"]
        if self.table[criterion].notna().any():
            winner = self.best(criterion)[0]
            if winner > 1 and winner in (sizes.min(), sizes.max()):
                notes.append(
                    f"{criterion.upper()} is best at K = {winner}, the edge of the range. Widen the range: "
                    "a better K may lie outside it."
                )
        return notes


def sweep(
    estimator: EMMD,
    X: Any,
    n_components: Iterable[int] = range(1, 10),
    covariances: Iterable[str] = tuple(COVARIANCE_MODELS),
    *,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    callback: TaskCallback | None = None,
) -> Sweep:
    """Fit each K with each covariance model. All other settings come from `estimator`.

    `callback(done, planned)` may return True to stop; the cells finished by then are kept.
    """
    if not isinstance(estimator, EMMD) or not isinstance(estimator.init, str):
        raise InputError("A sweep needs an EMMD whose init is the name of a start, such as EMMD().")
    given = list(n_components) if isinstance(n_components, Iterable) else [n_components]
    for size in given:
        check_whole_number("n_components", size, 1)
    sizes = sorted({int(size) for size in given})
    codes = list(dict.fromkeys([covariances] if isinstance(covariances, str) else covariances))
    if not sizes or not codes:
        raise InputError("The sweep is empty. Give at least one K and one covariance model.")
    for code in codes:
        clone(estimator).set_params(covariance=code)._check_options()

    data, rng = as_table(X), as_generator(estimator.random_state)
    with single_blas_thread():
        training = prepare(data, estimator.kinds, sample_weight)
    codes = _distinct_models(codes, len(training.schema.continuous))
    fitter = _Fitter(clone(estimator), training, start_sample(training.rows, sizes[-1], rng))
    # NEC compares every K with K = 1, so that is always fitted.
    cells = [(size, code) for size in sorted({1, *sizes}) for code in codes]
    tasks = Tasks(1 + len(cells) + min(_N_REFINED, len(cells)), n_jobs, callback)

    fits: dict[Cell, _Fit] = {}
    for starts in list(tasks.run(fitter.shared_starts, [(sizes, *seeds(rng, 1))])):
        work = [(cell, starts.get(cell[0], []), seed) for cell, seed in zip(cells, seeds(rng, len(cells)), strict=True)]
        fits = dict(zip(cells, list(tasks.run(fitter.fit, work)), strict=False))
    if not fits and tasks.is_stopped:
        raise FitCancelled("The sweep was stopped before any cell had finished.")

    if estimator.init == "auto":
        table = _tabulate(fits, sizes).query("n_components > 1").dropna(subset="bic")
        leaders = table.sort_values("bic", key=lambda values: values.round(6), kind="stable")[:_N_REFINED]
        chosen = list(zip(leaders["n_components"].tolist(), leaders["covariance"], strict=True))
        again = [
            (cell, _neighbours(cell, fits), seed) for cell, seed in zip(chosen, seeds(rng, len(chosen)), strict=True)
        ]
        for cell, fit in zip(chosen, list(tasks.run(fitter.refine, again)), strict=False):
            fits[cell] = min(fits[cell], fit, key=lambda option: _bic(option, cell[0]))

    result = Sweep(fitter.template, data, training, fits, _tabulate(fits, sizes), tasks.is_stopped)
    warn([*training.notes, *result.warnings()])
    return result


def _distinct_models(codes: list[str], n_columns: int) -> list[str]:
    """With one continuous column only the volume matters, and with none, nothing does."""
    if n_columns > 1:
        return codes
    return list({code[:n_columns]: code for code in codes if code in COVARIANCE_MODELS}.values()) or codes


def _bic(fit: _Fit, size: int) -> float:
    return fit.solution.criteria.bic if fit.solution and len(fit.solution.model.weights) == size else np.inf


def _neighbours(cell: Cell, fits: dict[Cell, _Fit]) -> list[Mixture]:
    """The cell's own model, the two best at its K, and its covariance model's at K − 1 and K + 1."""
    size, code = cell
    rivals = sorted((other for other in fits if other[0] == size), key=lambda other: round(_bic(fits[other], size), 6))
    near = dict.fromkeys([cell, *rivals[:2], (size - 1, code), (size + 1, code)])
    found = [fits[other].solution for other in near if other in fits and _bic(fits[other], other[0]) < np.inf]
    return [solution.model for solution in found if solution and isinstance(solution.model, Mixture)]


@dataclass(frozen=True, eq=False)
class _Fitter:
    """What each task needs. A task returns its failure, so that one cell never loses the sweep."""

    template: EMMD
    training: Training
    sample: Rows

    def _problem(self, size: int, code: str) -> tuple[EMMD, Problem]:
        model = copy.copy(self.template)
        model.n_components, model.covariance = size, code
        specification = model._specify(self.training)
        return model, Problem(self.training.schema, self.training.rows, model.family, specification, self.sample, size)

    def shared_starts(self, sizes: list[int], seed: int) -> dict[int, list[Ints]]:
        """A few partitions for each K, which all the covariance models start from."""
        rng, init = np.random.default_rng(seed), self.template.init
        model, problem = self._problem(1, "VVI")
        sizes = [size for size in sorted({1, *sizes}) if size <= len(self.sample)]
        if init != "auto":
            return {size: problem.starts.candidates(init, size, model._n_attempts(), rng) for size in sizes}
        grown = self._problem(1, "VVV")[1].grown(sizes[-1])
        starts = {size: problem.starts.candidates("kmeans", size, 1, rng) for size in sizes}
        return {size: [*found, grown[size]] if size in grown else found for size, found in starts.items()}

    def fit(self, cell: Cell, partitions: list[Ints], seed: int) -> _Fit:
        try:
            model, problem = self._problem(*cell)
            start = problem.best_of(partitions, 2)[1]
            return self._finish(model, problem, start, np.random.default_rng(seed), is_rough=model.tol is None)
        except Exception as error:
            return _failed(error)

    def refine(self, cell: Cell, neighbours: list[Mixture], seed: int) -> _Fit:
        try:
            rng, size = np.random.default_rng(seed), cell[0]
            model, problem = self._problem(*cell)
            partitions = problem.starts.candidates("auto", size, model.n_init or 1, rng)
            for mixture in neighbours:
                partitions += [labels for labels in _resized(problem, mixture, size) if len(np.unique(labels)) == size]
            return self._finish(model, problem, problem.best_of(partitions, 6)[1], rng, is_rough=False)
        except Exception as error:
            return _failed(error)

    def _finish(self, model: EMMD, problem: Problem, start: Mixture, rng: np.random.Generator, is_rough: bool) -> _Fit:
        plan, steps = model._plan(), []
        if is_rough and plan.stopping == "aitken":  # near enough to rank the cells; the leaders are refined
            plan = replace(plan, tolerance=max(0.5, 1e-5 * self.training.rows.total))
        mixture, converged = plan.run(problem.engine, start, rng, lambda _, value: steps.append(value))
        if not model.regularize and is_singular(mixture):
            return _Fit(failure=SINGULAR)
        criteria, labels = measure(mixture, self.training.rows)
        return _Fit(Solution(mixture, criteria, labels.astype(np.int16), converged), len(steps))


def _resized(problem: Problem, mixture: Mixture, size: int) -> list[Ints]:
    """Partitions of the sample into `size` classes, from a mixture with one more, one fewer or as many."""
    engine, options = problem.trials, [mixture]
    if len(mixture) < size:
        options = [converge(engine, best_split(engine, mixture, size, ignore), 0.5, 3, ignore)[0]]
    elif len(mixture) > size:
        options = [mixture.keeping(np.arange(size + 1) != dropped) for dropped in range(size, max(size - 3, -1), -1)]
    return [option.score_blocks(engine.blocks)[1].argmax(axis=0) for option in options]


def _failed(error: Exception) -> _Fit:
    return _Fit(failure=str(error) if isinstance(error, InputError) else f"the fit failed ({error!r}).")


def _tabulate(fits: dict[Cell, _Fit], sizes: list[int]) -> pd.DataFrame:
    lines = []
    for (size, code), fit in fits.items():
        line: dict[str, Any] = {"n_components": size, "covariance": code, "status": fit.failure or "ok"}
        if fit.solution and len(fit.solution.model.weights) < size:
            line["status"] = f"only {len(fit.solution.model.weights)} classes kept any rows."
        elif fit.solution:
            line |= all_criteria(fit.solution, fits[1, code].solution) | {"converged": fit.solution.converged}
        lines += [line] * (size in sizes)
    columns = ["n_components", "covariance", "log_likelihood", "n_parameters", *CRITERIA, "converged", "status"]
    return pd.DataFrame(lines, columns=columns).astype(dict.fromkeys(CRITERIA, float))


def all_criteria(solution: Solution, one_class: Solution | None) -> dict[str, float]:
    criteria, mixture = solution.criteria, solution.model
    assert isinstance(mixture, Mixture)
    names = ("log_likelihood", "n_parameters", "bic", "icl", "aic", "caic", "clc", "awe")
    values = {name: getattr(criteria, name) for name in names} | {"mdl": criteria.bic, "nec": 1.0}
    if len(mixture) > 1:
        # A class's own parameters are learnt from its own rows, so MDL charges them ln(n·π) each.
        shared = mixture.but(equal_weights=True)
        n_own = (shared.n_parameters - shared.keeping(np.array([0])).n_parameters) / (len(mixture) - 1)
        values["mdl"] += n_own * np.log(np.maximum(mixture.weights, 1 / criteria.n_rows)).sum()
        gain = criteria.log_likelihood - one_class.criteria.log_likelihood if one_class else np.nan
        values["nec"] = criteria.entropy / gain if gain > 0 else np.nan
    return values
