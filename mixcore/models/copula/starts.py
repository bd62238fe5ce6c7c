"""Where the chains start: pilot runs on a sample, for a given K or from many classes down to the best number."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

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
from mixcore.models.copula.problem import Problem, within_copula
from mixcore.models.copula.sampler import Sampler
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import EMSettings, Initialiser
from mixcore.models.guide import Guide
from mixcore.utils.arrays import Floats, Ints

MOST_CLASSES = 8  # from which K shrinks; fewer unless each class has ten rows, and two more for each column
ROUGH_POINTS = 4  # for a model that is only drawn
# A pilot run only ranks starts and numbers of classes, so its likelihood is rough and its chain short.
_PILOT_POINTS, _PILOT_SWEEPS = 16, 24


class Start(NamedTuple):
    responsibilities: Floats  # (K, rows of the sample)
    ids: Ints


@dataclass(frozen=True, eq=False)
class Pilot:
    """A short run on a problem's sample. Its model is the posterior mean over its second half."""

    problem: Problem
    model: CopulaModel
    log_likelihood: float
    responsibilities: Floats  # (K, rows of the sample)
    path: list[tuple[CopulaModel, float]]  # a few of its draws, with their log-likelihoods

    def bic(self) -> float:
        """A survey's is on its respondents: the sampler's copies of a heavy row would pass for a class."""
        if self.problem.respondents is not None:
            return compute_criteria(self.model, self.problem.respondents)[0].bic
        return -2 * self.log_likelihood + self.model.n_parameters * np.log(len(self.problem.sample))


def start_at(size: int, problem: Problem, guide: Guide | None, rng: np.random.Generator, progress: Progress) -> Pilot:
    """The best pilot run with this many classes. With a guide, its problem has the margins that suit them."""
    search = Search(_adapted(problem, guide, size) if guide else problem, rng, progress, guide)
    return search.choose(search.em_starts(size))


def find_start(
    problem: Problem, guide: Guide | None, n_affordable: float, rng: np.random.Generator, progress: Progress
) -> tuple[Pilot, list[str]]:
    """The pilot run at the K with the lowest BIC, and any warning about that K.

    The guide's K is tried even if it is above `MOST_CLASSES`, provided that the rows support it and that there is
    memory for it (`n_affordable` classes).
    """
    rows = problem.encoded.rows
    n_supported = int(np.clip(rows.total // (10 + 2 * len(problem.layout.names)), 1, len(rows)))
    most = min(n_supported, MOST_CLASSES)
    if guide is None:
        return Search(problem, rng, progress).shrink(most, most), []

    first, notes = most, []
    if guide.size <= min(n_supported, n_affordable):
        first = max(guide.size, most)
    elif guide.size > MOST_CLASSES:
        notes.append(
            f"Find K (AutoMixture) finds {guide.size} classes, but for a table of this size no K above {most} "
            f"was tried here. Set K to {guide.size} to compare."
        )
    # The margins depend on K, and K on them. So the first are generous, and K then stays as they found it.
    # Counts are negative binomial meanwhile, so that overdispersion cannot pass for a class.
    found = Search(_adapted(problem, guide, guide.size).overdispersed(), rng, progress, guide).shrink(first, most)
    search = Search(_adapted(problem, guide, len(found.model)), rng, progress, guide)
    return search.choose([Start(found.responsibilities, found.model.ids)]), notes


def _adapted(problem: Problem, guide: Guide, size: int) -> Problem:
    return replace(problem, table=guide.transformed(size, within_copula))


@dataclass(frozen=True, eq=False)
class Search:
    """Pilot runs of the sampler on a problem's sample."""

    problem: Problem
    rng: np.random.Generator
    progress: Progress
    guide: Guide | None = None

    def em_starts(self, size: int) -> list[Start]:
        """From Gaussian mixtures: one with independent columns and, if the copula has correlations, EEE and VVV."""
        layout, sample = self.problem.layout, self.problem.sample
        independent = _em_fit(layout.schema, sample, size, "VVI", self.rng, partial(self._report, "start"))
        log_densities, responsibilities = independent.score(sample)
        found = [responsibilities]
        if size > 1 and layout.has_correlations(self.problem.structure):

            def report(*_: Any) -> None:  # a model of recoded columns cannot be shown
                self._report("start", independent, log_densities.sum())

            schema, rows = _as_continuous(layout, sample)
            for covariance in ("EEE", "VVV"):
                found.append(_em_fit(schema, rows, size, covariance, self.rng, report).score(rows)[1])
        # A class that vanished starts empty.
        return [Start(np.pad(shares, [(0, size - len(shares)), (0, 0)]), np.arange(size)) for shares in found]

    def choose(self, starts: list[Start]) -> Pilot:
        """The likeliest pilot run from these starts, unless that from the guide's classes comes close.

        Free correlations absorb much of what separates groups. So to replace the guide's, a run must gain more
        log-likelihood than a further class would cost in BIC: p·ln(n)/2, for the p parameters of one class.
        """
        guided = self._guided(starts[0])
        pilots = self._run(starts + guided)
        best = _likeliest(pilots)
        cost = best.model.n_own_parameters * np.log(len(self.problem.sample)) / 2
        if guided and best.log_likelihood - pilots[-1].log_likelihood < cost:
            return pilots[-1]
        return best

    def shrink(self, first: int, most: int) -> Pilot:
        """The run with the lowest BIC of the `_descent`.

        With a guide, a run in which a class is one value of a measurement is passed over. Runs are reported only up to
        the best so far, so that the K on show never rises.
        """
        piles = Piles(self.problem.encoded.schema, self.problem.given_sample) if self.guide else None
        pilots, n_shown, lowest = list[Pilot](), 0, np.inf
        for pilot in self._descent(first, most):
            pilots.append(pilot)
            if piles and piles.classes_on(pilot.responsibilities.argmax(axis=0)):
                continue
            if (bic := pilot.bic()) <= lowest:
                for unshown in pilots[n_shown:]:
                    for model, log_likelihood in unshown.path:
                        self._report("shrinking", model, log_likelihood)
                n_shown, lowest = len(pilots), bic
        return pilots[max(n_shown - 1, 0)]

    def _descent(self, first: int, most: int) -> Iterator[Pilot]:
        """The likeliest run at K = `first`, and then at each K from `most` down to 1, removing a class at a time."""
        starts = self.em_starts(first)
        while True:
            size = len(starts[0].ids)
            if self.guide and size == self.guide.size:
                starts += self._guided(starts[0])
            pilot = _likeliest(self._run(starts))
            yield pilot
            if size == 1:
                return
            starts = self.em_starts(most) if size > most else _reductions(pilot)

    def _guided(self, like: Start) -> list[Start]:
        """The start from the guide's classes, numbered like these. There is none if it has no model of this size."""
        if self.guide is None or len(like.ids) == 1:
            return []
        classes = self.guide.classes(len(like.ids), self.problem.given_sample, like.responsibilities)
        return [] if classes is None else [Start(classes, like.ids)]

    def _run(self, starts: list[Start]) -> list[Pilot]:
        """Run a short chain from each start."""
        problem, draws, traces = self.problem, [], []
        responsibilities = np.array([start.responsibilities for start in starts])
        sampler = Sampler.start(problem.sample_data, problem.structure, responsibilities, self.rng)

        def model(values: Floats, chain: int, n_points: int = ROUGH_POINTS) -> CopulaModel:
            return model_of(values[chain], problem.layout, problem.structure, n_points).replace(ids=starts[chain].ids)

        for _ in range(_PILOT_SWEEPS):
            traces.append(sampler.sweep(is_warming=True))
            draws.append(sampler.parameters())
            if self.progress.is_watched:
                self._report("start", model(draws[-1], 0), traces[-1][0])
        pilots, means = [], np.mean(draws[_PILOT_SWEEPS // 2 :], axis=0)
        for chain in range(len(starts)):
            mean = model(means, chain, _PILOT_POINTS)
            log_densities, responsibilities = mean.score(problem.sample)
            path = [(model(draws[sweep], chain), traces[sweep][chain]) for sweep in range(0, _PILOT_SWEEPS, 6)]
            pilots.append(Pilot(problem, mean, float(log_densities.sum()), responsibilities, path))
        return pilots

    def _report(self, phase: str, model: Model, log_likelihood: float) -> None:
        self.problem.report(self.progress, phase, model, log_likelihood, len(self.problem.sample))


def _likeliest(pilots: list[Pilot]) -> Pilot:
    return max(pilots, key=lambda pilot: pilot.log_likelihood)


def _em_fit(
    schema: Schema, rows: Rows, size: int, covariance: str, rng: np.random.Generator, report: Callable[..., None]
) -> Model:
    initialiser = Initialiser(schema, rows, "gaussian", ModelConstraints(True, covariance), rows, size)
    start = initialiser.best_of(initialiser.partitions("auto", size, 2, rng, report), report=report)[1]
    return EMSettings(tolerance=0.5, max_iterations=50).run(initialiser.engine, start, rng, report)[0]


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


def _reductions(pilot: Pilot) -> list[Start]:
    """Two starts for K − 1: drop the class that costs least likelihood, or merge the two that overlap most."""
    shares, weights, ids = pilot.responsibilities + 1e-200, pilot.model.weights, pilot.model.ids
    rests = [np.delete(shares, label, axis=0) for label in range(len(shares))]
    ratios = [rest.sum(axis=0) / max(1 - weight, 1e-12) for rest, weight in zip(rests, weights, strict=True)]
    dropped = int(np.argmax([np.log(ratio).sum() for ratio in ratios]))
    units = np.sqrt(shares / shares.sum(axis=1, keepdims=True))
    pair = np.unravel_index(np.triu(units @ units.T + 1, 1).argmax(), (len(shares),) * 2)
    smaller, larger = sorted(pair, key=weights.__getitem__)
    joined = shares.copy()
    joined[larger] += joined[smaller]
    return [
        Start(rests[dropped] / rests[dropped].sum(axis=0), np.delete(ids, dropped)),
        Start(np.delete(joined, smaller, axis=0), np.delete(ids, smaller)),
    ]
