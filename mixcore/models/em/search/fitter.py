"""The fits and moves that a ladder is made of, for the papers' model."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice
from typing import Any, Self

import numpy as np

from mixcore.base.criteria import Criteria, design_excess
from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.distributions.blocks import Block
from mixcore.distributions.continuous.geometry import MAX_QUADRATIC_COLUMNS
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.competition import EVERY_ROW_UP_TO, compete, count_seeds, seed
from mixcore.models.em.converge import converge, ignore
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.search.film import TRIAL, Film
from mixcore.models.em.search.settings import SearchSettings
from mixcore.models.em.starts.splitting import splits
from mixcore.models.em.stopping import Aitken
from mixcore.utils.arrays import Floats, softmax_in_place

_TRIAL_ROWS = 30_000  # splits are ranked on this many, which show a class of 0.1%


@dataclass(eq=False)
class Fitter:
    """Makes the ladder's moves for the papers' model, on some of a table's rows.

    The methods pass on a `structure`, which is always None here. It stands for what `AdaptiveFitter` chooses. They
    also take a `source`, the name of the move that the fit keeps, and a `phase`, under which its iterations are shown.

    Parameters
    ----------
    encoded : EncodedTable
        The whole table.
    rows : Rows
        Those that are fitted.
    family : str
    constraints : ModelConstraints
    settings : SearchSettings
    rng : Generator
    progress : Progress

    Attributes
    ----------
    tolerance : float
        A change in log-likelihood that is too small to alter the ranking of the fits.
    film : Film
    """

    encoded: EncodedTable
    rows: Rows
    family: str
    constraints: ModelConstraints
    settings: SearchSettings
    rng: np.random.Generator
    progress: Progress

    def __post_init__(self) -> None:
        self._new_ids, self.stopping = count(), partial(Aitken, least_gain=self.settings.least_gain)
        self._use(self.rows)

    def _use(self, rows: Rows) -> None:
        """Work on these rows from now on."""
        self.rows, self._engine = rows, Engine(self.encoded.schema, rows, self.constraints)
        self.film = Film(self.progress, rows, self.encoded.rows)
        self._trials: Engine | None = None
        self.tolerance = max(0.5, 1e-5 * rows.total)
        # With many columns a class costs thousands in BIC, and EM creeps as the classes settle on their floors.
        if len(rows.continuous) > MAX_QUADRATIC_COLUMNS:
            self.tolerance = max(self.tolerance, 0.02 * len(rows.continuous) ** 2)

    def on_all_rows(self) -> Self:
        return self if self.rows is self.encoded.rows else self.on(self.encoded.rows)

    def on(self, rows: Rows, constraints: ModelConstraints | None = None) -> Self:
        """A fitter that runs EM on other rows. It proposes nothing for them."""
        fitter = copy.copy(self)
        fitter.constraints = constraints or self.constraints
        fitter._use(rows)
        return fitter

    def engine(self, structure: Any) -> Engine:
        return self._engine

    def completed(self, structure: Any, classes: Mixture, log_likelihood: float) -> tuple[Model, float]:
        """The model of the user's columns and its log-likelihood, from the engine's."""
        return classes, log_likelihood

    def reporter(self, structure: Any, phase: str) -> Callable[..., None]:
        """A function that reports the engine's classes, their log-likelihood and perhaps the competition's β."""
        phase = self.film.phase(phase)
        if phase == TRIAL and not self.progress.is_watched:
            return ignore
        return lambda classes, value, beta=0.0: self.film.report(
            phase, *self.completed(structure, classes, value), beta
        )

    def run(
        self, structure: Any, start: Mixture, source: str, phase: str, max_iterations: int, precision: float = 1.0
    ) -> Fit:
        """Run EM from `start`, until the log-likelihood is within `precision` tolerances of its limit."""
        engine, report = self.engine(structure), self.reporter(structure, phase)
        end = converge(engine, start, precision * self.tolerance, max_iterations, report, self.stopping)
        return self.assess(structure, end.mixture, source, end.converged)

    def assess(self, structure: Any, classes: Mixture, source: str, converged: bool = False) -> Fit:
        """The criteria and labels of these classes, which are put in order of size.

        The fit keeps its class probabilities if it has a structure to choose, unless the rows are very many.
        """
        engine = self.engine(structure)
        blocks, classes = engine.blocks, engine.with_covariates(classes).by_size()
        labels, evaluate = np.empty(len(self.rows), np.min_scalar_type(len(classes))), classes.evaluator(blocks)
        is_kept = structure is not None and len(self.rows) <= self.settings.many_rows
        responsibilities = np.empty((len(classes), len(self.rows) if is_kept else 0))

        def summed(part: Iterable[Block]) -> Floats:
            totals = np.zeros(2)
            for block in part:
                probabilities, _ = evaluate(block)
                totals[0] += block.weighted(softmax_in_place(probabilities)).sum()
                totals[1] -= np.vdot(block.weighted(probabilities), np.log(probabilities))  # none is zero
                labels[block.index] = probabilities.argmax(axis=0)
                if is_kept:
                    responsibilities[:, block.index] = probabilities
            return totals

        log_likelihood, entropy = sum(blocks.in_parts(summed, classes.is_expensive), np.zeros(2)).tolist()
        model, log_likelihood = self.completed(structure, classes, blocks.total_log_base + log_likelihood)
        criteria = Criteria(
            log_likelihood, model.n_parameters, self.rows.total, entropy, design_excess(model, self.rows, labels)
        )
        return Fit(
            model, criteria, labels, converged, source=source, structure=structure, responsibilities=responsibilities
        )

    def compete(self, max_classes: int) -> list[Fit]:
        """The fit at which DEM-MD's competition stops, and then those that it passed with up to `max_classes`."""
        seeds = self.rows.sample(count_seeds(self.rows), self.rng)
        engine, self._new_ids = self._engine.on(self.rows, len(seeds)), count(len(seeds))
        start = seed(engine, seeds, FAMILIES[self.family])
        resolution = max(len(seeds), min(seeds.total, EVERY_ROW_UP_TO))
        outcome = compete(engine.plain("VVV"), start, resolution, max_classes, self.reporter(None, "competition"))
        settled = self.run(None, outcome.survivors, "competition", "settling", self.settings.n_iterations)
        passed = [classes for size, classes in outcome.passed.items() if size > settled.size]
        if self.constraints.covariance == "VVV":
            return [settled, *(self.assess(None, classes, "competition") for classes in passed)]
        n_iterations = self.settings.n_rough_iterations
        return [settled, *(self.run(None, classes, "competition", "ladder", n_iterations) for classes in passed)]

    def remove(self, fit: Fit, n_removed: int, phase: str, max_iterations: int) -> Fit:
        """Delete the classes whose loss would lower the log-likelihood least, and refit the others.

        Without class k, and with the other weights scaled up, it falls by n·ln(1 − π_k) − Σ_i ln(1 − τ_ik).
        """
        classes, others = fit.model.classes, 1 - np.eye(fit.size)
        costs = self.rows.total * np.log(np.maximum(1 - classes.weights, 1e-300))
        for probabilities, weights in self._posteriors(fit):
            # Summing the other classes, where 1 − p would round to zero for a well-separated row.
            costs -= np.log(np.maximum(others @ probabilities, 1e-300)) @ weights
        kept = np.sort(costs.round(6).argsort(kind="stable")[n_removed:])
        return self.run(fit.structure, classes.subset(kept), "removal", phase, max_iterations)

    def _posteriors(self, fit: Fit) -> Iterator[tuple[Floats, Floats]]:
        """The class probabilities (K, n) and the weights of the rows, a block at a time unless the fit kept them."""
        if fit.responsibilities.size:
            yield fit.responsibilities, self.rows.weights
            return
        blocks = self.engine(fit.structure).blocks
        evaluate = fit.model.classes.evaluator(blocks)
        for block in blocks:
            softmax_in_place(probabilities := evaluate(block)[0])
            yield probabilities, self.rows.weights[block.index]

    def reselect(self, fit: Fit, goal: float = np.inf) -> Fit:
        """The fit under the structure that suits its classes. The papers' model has only one."""
        return fit

    def split(self, fit: Fit, goal: float = np.inf, is_best: bool = True) -> Fit | None:
        """The best fit found by splitting one class in two. Only `AdaptiveFitter` uses `goal` and `is_best`."""
        if self._trials is None:  # splits are ranked on a sample of a large table
            rows = self.rows.sample(_TRIAL_ROWS, self.rng)
            self._trials = self._engine if rows is self.rows else self._engine.on(rows, 60)
        # Splits are ranked with free covariances, which is only a rough guide when the classes share theirs.
        n_tried = 6 if "E" in self.constraints.covariance and self._trials is self._engine else 1
        heartbeat = partial(self.film.report, "split", fit.model, fit.criteria.log_likelihood)
        starts = splits(self._trials, fit.model.classes, next(self._new_ids), heartbeat)
        return min((self._run_split(start, fit) for start in islice(starts, n_tried)), key=bic)

    def alternatives(self, fit: Fit, near: Mapping[int, Fit | None]) -> Iterator[Fit | None]:
        """Other fits near this one, which no split or removal would reach. `near` has the fits at K and K + 1."""
        return iter(())

    def _run_split(self, start: Mixture, parent: Fit) -> Fit:
        """On a large table, a split is fitted only as exactly as it takes to tell whether it beats its parent."""
        settings = self.settings
        if len(self.rows) <= settings.many_rows and len(self.rows.continuous) <= MAX_QUADRATIC_COLUMNS:
            return self.run(None, start, "split", "split", settings.n_iterations)
        fit = self.run(None, start, "split", "split", settings.n_brief_iterations)
        if fit.converged:
            return fit
        precision = max(0.02 * abs(parent.criteria.bic - fit.criteria.bic) / self.tolerance, 1)
        fit = self.run(None, fit.model.classes, "split", "split", settings.n_iterations, precision)
        return fit if precision == 1 else replace(fit, converged=False, tolerance=precision * self.tolerance)

    def refit(self, sampled: Fit, n_iterations: int, phase: str = "all rows") -> Fit:
        """A fit to the sample on these rows, after at most this many iterations there. Its K stays."""
        lacks_covariates = self.constraints.has_covariates and sampled.model.classes.prior.is_constant
        if len(sampled.labels) == len(self.rows) and not lacks_covariates:  # the sample was the whole table
            return sampled
        start = sampled.structure, sampled.model.classes, sampled.source
        fit = self.run(*start, phase, n_iterations, self.settings.final_precision) if n_iterations else None
        return fit if fit and fit.size == sampled.size else self.assess(*start)

    def polish(self, fit: Fit) -> Fit:
        """Run EM on, to a tolerance that suits a result."""
        n_iterations, tolerance = self.settings.n_polish_iterations, self.settings.polish_tolerance
        precision = 0.01 if tolerance is None else tolerance / self.tolerance
        return self.run(fit.structure, fit.model.classes, fit.source, "polishing", n_iterations, precision)


def bic(fit: Fit) -> float:
    """Rounded, so that no last digit decides between two fits."""
    return round(fit.criteria.bic, 6)
