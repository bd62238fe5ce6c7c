"""Where the chains start: short runs on a sample, for a given K or from many classes down to the best number."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixcore.base.criteria import compute_criteria
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.columns import ContinuousColumn
from mixcore.data.piles import Piles
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.draws import model_of
from mixcore.models.copula.model import CopulaModel
from mixcore.models.copula.problem import Problem
from mixcore.models.copula.sampler import Sampler
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import EMSettings, Initialiser
from mixcore.models.guide import Guide
from mixcore.utils.arrays import Floats, Ints

ROUGH_POINTS = 4  # for a model that is only drawn
_TRIAL_POINTS, _TRIAL_SWEEPS = 16, 24


@dataclass(frozen=True, eq=False)
class Trial:
    """A short run's posterior mean, over its second half, with its log-likelihood on the sample."""

    model: CopulaModel
    log_likelihood: float
    responsibilities: Floats  # (K, n)
    path: list[tuple[CopulaModel, float]]  # a few of its draws, with their log-likelihoods


@dataclass(frozen=True, eq=False)
class Search:
    """Short runs of the sampler on a problem's sample."""

    problem: Problem
    rng: np.random.Generator
    progress: Progress
    guide: Guide | None = None
    _shown: list[Any] = field(default_factory=list)  # the latest start that is a model of the table itself

    def best_start(self, size: int, is_final: bool = True) -> Trial:
        """The best short run from EM fits: a diagonal one and, if the copula has correlations, EEE and VVV."""
        problem = self.problem
        starts = [self._em_start(problem.layout.schema, problem.sample, size, "VVI")]
        if problem.structure != "independent" and len(problem.layout.names) > 1 and size > 1:
            schema, rows = _as_continuous(problem.layout, problem.sample)
            starts += [self._em_start(schema, rows, size, covariance) for covariance in ("EEE", "VVV")]
        return self._best_run(starts, [np.arange(size)] * len(starts), is_final)

    def resumed(self, trial: Trial) -> Trial:
        """A short run from the responsibilities of a trial that had other margins."""
        return self._best_run([trial.responsibilities], [trial.model.ids], is_final=True)

    def shrink(self, most: int, first: int = 0) -> Trial:
        """Remove one class at a time, from `most` down to 1, and return the trial with the lowest BIC.

        A larger K may be tried `first`. With a guide, a trial in which a class is one value of a measurement is passed
        over.
        """
        trial = best = self.best_start(max(first, most), is_final=False)
        unshown, lowest = [trial], np.inf
        piles = Piles(self.problem.encoded.schema, self.problem.given_sample) if self.guide else None
        while True:
            # Trials are reported only up to the best so far, so that the K on show never rises.
            is_on_pile = piles and piles.classes_on(trial.responsibilities.argmax(axis=0))
            if not is_on_pile and (bic := self._bic(trial)) <= lowest:
                best, lowest = trial, bic
                for model, log_likelihood in (step for pending in unshown for step in pending.path):
                    self._report("shrinking", model, log_likelihood)
                unshown = []
            if len(trial.model.weights) == 1:
                return best
            if len(trial.model.weights) > most:
                trial = self.best_start(most, is_final=False)
            else:
                trial = self._best_run(*_reductions(trial))
            unshown.append(trial)

    def _bic(self, trial: Trial) -> float:
        """A survey's is on its respondents: the sampler's copies of a heavy row would pass for a class."""
        if (respondents := self.problem.respondents) is not None:
            return compute_criteria(trial.model, respondents)[0].bic
        return -2 * trial.log_likelihood + trial.model.n_parameters * np.log(len(self.problem.sample))

    def _report(self, phase: str, model: Model, log_likelihood: float) -> None:
        self.problem.report(self.progress, phase, model, log_likelihood, len(self.problem.sample))

    def _em_start(self, schema: Schema, rows: Rows, size: int, covariance: str) -> Floats:
        rng = self.rng
        initialiser = Initialiser(schema, rows, "gaussian", ModelConstraints(True, covariance), rows, size)

        def report(model: Model, log_likelihood: float) -> None:
            if rows is self.problem.sample:
                self._shown[:] = model, log_likelihood
            self._report("start", *self._shown)

        start = initialiser.best_of(initialiser.partitions("auto", size, 2, rng, report), report=report)[1]
        mixture = EMSettings(tolerance=0.5, max_iterations=50).run(initialiser.engine, start, rng, report)[0]
        responsibilities = mixture.score(rows)[1]
        # A class that vanished starts empty.
        return np.vstack([responsibilities, np.zeros((size - len(responsibilities), len(rows)))])

    def _best_run(self, starts: list[Floats], ids: list[Ints], is_final: bool = False) -> Trial:
        """Run a short chain from each start, whose classes have these ids, and return the likeliest trial.

        The guide's classes are one more start. Free correlations soak up much that parts groups, so if this choice
        `is_final`, another must beat them by what a further class would cost in BIC.
        """
        problem, draws, traces, size = self.problem, [], [], len(starts[0])
        guided = None
        if self.guide and size > 1 and (is_final or size == self.guide.size):
            guided = self.guide.classes(size, problem.given_sample, starts[0])
        if guided is not None:
            starts, ids = [*starts, guided], [*ids, ids[0]]
        sampler = Sampler.start(problem.sample_data, problem.structure, np.array(starts), self.rng)

        def model(values: Floats, chain: int, n_points: int = ROUGH_POINTS) -> CopulaModel:
            return model_of(values[chain], problem.layout, problem.structure, n_points).replace(ids=ids[chain])

        for _ in range(_TRIAL_SWEEPS):
            traces.append(sampler.sweep(is_warming=True))
            draws.append(sampler.parameters())
            if self.progress.is_watched:
                self._report("start", model(draws[-1], 0), traces[-1][0])
        trials, means = [], np.mean(draws[_TRIAL_SWEEPS // 2 :], axis=0)
        for chain in range(len(starts)):
            log_densities, responsibilities = (mean := model(means, chain, _TRIAL_POINTS)).score(problem.sample)
            path = [(model(draw, chain), trace[chain]) for draw, trace in list(zip(draws, traces, strict=True))[::6]]
            trials.append(Trial(mean, float(log_densities.sum()), responsibilities, path))
        best = max(trials, key=lambda trial: trial.log_likelihood)
        lead = best.log_likelihood - trials[-1].log_likelihood
        is_near = is_final and lead < best.model.n_own_parameters * np.log(len(problem.sample)) / 2
        return trials[-1] if guided is not None and is_near else best


def _as_continuous(layout: CopulaColumns, rows: Rows) -> tuple[Schema, Rows]:
    """Recode the copula's discrete columns as continuous: levels by rank, counts by the Anscombe transform.

    A step of a whole level keeps a class from shrinking onto one of them.
    """
    codes = rows.codes[layout.ordered]
    cells = np.ma.masked_invalid(np.vstack([2 * np.sqrt(rows.counts + 3 / 8), np.where(codes < 0, np.nan, codes)]))
    scales = np.maximum(cells.std(axis=1).filled(1), 0.1)
    names = layout.names[layout.n_continuous :]
    added = [ContinuousColumn(name, 0, scale, 1.5) for name, scale in zip(names, scales, strict=True)]
    standardised = ((cells - cells.mean(axis=1)[:, None]) / scales[:, None]).filled(np.nan)
    nominal = [layout.schema.categorical[index] for index in layout.nominal]
    schema = Schema((*layout.schema.continuous, *added, *nominal))
    continuous = np.vstack([rows.continuous, standardised])
    return schema, Rows(continuous, rows.codes[layout.nominal], rows.counts[:0], rows.weights)


def _reductions(trial: Trial) -> tuple[list[Floats], list[Ints]]:
    """Two starts for K − 1: drop the class that costs least likelihood, or merge the two that overlap most."""
    shares, weights, ids = trial.responsibilities + 1e-200, trial.model.weights, trial.model.ids
    rests = [np.delete(shares, label, axis=0) for label in range(len(shares))]
    ratios = [rest.sum(axis=0) / max(1 - weight, 1e-12) for rest, weight in zip(rests, weights, strict=True)]
    dropped = int(np.argmax([np.log(ratio).sum() for ratio in ratios]))
    units = np.sqrt(shares / shares.sum(axis=1, keepdims=True))
    pair = np.unravel_index(np.triu(units @ units.T + 1, 1).argmax(), (len(shares),) * 2)
    smaller, larger = sorted(pair, key=weights.__getitem__)
    joined = shares.copy()
    joined[larger] += joined[smaller]
    starts = [rests[dropped] / rests[dropped].sum(axis=0), np.delete(joined, smaller, axis=0)]
    return starts, [np.delete(ids, dropped), np.delete(ids, smaller)]
