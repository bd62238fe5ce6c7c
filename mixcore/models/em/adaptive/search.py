"""The adaptive ladder: at each K, alternate between the classes and the structure that suits them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixcore.data.embedding import embed_evenly
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.adaptive.fitting import RUNG_ITERATIONS, AdaptedRung, Fitter, Problem
from mixcore.models.em.adaptive.splits import cuts
from mixcore.models.em.adaptive.structure import Chooser, Structure
from mixcore.models.em.competition import compete
from mixcore.models.em.ladder import Rungs, removal_costs
from mixcore.models.em.starts import kmeans, nearest
from mixcore.utils.arrays import Floats, Ints

N_SEEDS = 40
_CAREFUL_UP_TO = 12  # larger K are passed quickly on the first way down

# Takes a phase, a model and its log-likelihood, and for the competition its β.
Report = Callable[..., None]


class Effort(NamedTuple):
    """How much work the search spends on each step."""

    n_iterations: int  # of EM, for a rung
    n_trial_iterations: int  # for a move that may be rejected
    n_adaptations: int
    n_cuts: int  # that are fitted when a rung is split
    searches_around: bool  # whether the best rung is also restarted, merged again, and its neighbour varied


THOROUGH = Effort(RUNG_ITERATIONS, 15, 3, 3, searches_around=True)
BRIEF = Effort(9, 6, 1, 2, searches_around=False)  # for a caller that adds starts of its own, and polishes its choice


def one_hot(labels: Ints) -> Floats:
    return (labels == np.unique(labels[labels >= 0])[:, None]).astype(float)


class AdaptiveLadder(Rungs[AdaptedRung]):
    """Rungs on a sample of the rows. Trial fits go to `heartbeat`, and only the way to the best rung to `report`."""

    def __init__(
        self,
        fitter: Fitter,
        chooser: Chooser,
        max_classes: int,
        criterion: str,
        rng: np.random.Generator,
        report: Report,
        heartbeat: Report,
        effort: Effort,
    ) -> None:
        super().__init__(fitter.rows, max_classes)
        self.tolerance, self.effort = fitter.tolerance, effort
        self.fitter, self.chooser, self.criterion, self._rng = fitter, chooser, criterion, rng
        self._report, self.heartbeat, self._new_id = report, heartbeat, count(N_SEEDS).__next__
        self._shown: AdaptedRung | None = None
        self._done: set[tuple[str, int, float]] = set()

    def value(self, rung: AdaptedRung) -> float:
        return round(rung.criteria.bic, 6)

    def offer(self, rung: AdaptedRung) -> bool:
        """A rung that becomes the best of all is shown."""
        is_new, size, shown = super().offer(rung), len(rung.mixture), self._shown
        if self.rungs[size] is rung and (min(self.rungs) > self._max_classes or self.best(self.criterion) is rung):
            change = np.sign(size - len(shown.mixture)) if shown else 0
            self.rungs[size] = self.show(rung, ("adapt", "split", "merge")[change])
        return is_new

    def show(self, rung: AdaptedRung, phase: str) -> AdaptedRung:
        """Report the rung. Its classes take the ids of those that they replace on the screen."""
        self._shown = rung = self._with_ids_of(self._shown, rung) if self._shown else rung
        self._report(phase, rung.mixture, rung.criteria.log_likelihood)
        return rung

    def _with_ids_of(self, old: AdaptedRung, new: AdaptedRung) -> AdaptedRung:
        overlaps = (new.responsibilities * self.fitter.rows.weights) @ old.responsibilities.T
        ids, (heirs, elders) = np.array([self._new_id() for _ in overlaps]), linear_sum_assignment(overlaps, True)
        ids[heirs] = old.mixture.ids[elders]
        return replace(new, mixture=new.mixture.with_mixture(new.mixture.active.mixture.replace(ids=ids)))

    def polish(self, size: int) -> None:
        rung = self.rungs[size]
        start, precision = rung.mixture.active.mixture, 0.005 / self.tolerance
        self.offer(self.fitter.fit(rung.structure, start, rung.source, self.heartbeat, 150, precision))

    def fit(
        self, structure: Structure, responsibilities: Floats, ids: Ints, source: str, is_trial: bool = False
    ) -> AdaptedRung:
        return self._run(structure, self.fitter.start(structure, responsibilities, ids), source, is_trial)

    def _run(self, structure: Structure, start: Mixture, source: str, is_trial: bool = False) -> AdaptedRung:
        n_iterations = self.effort.n_trial_iterations if is_trial else self.effort.n_iterations
        return self.fitter.fit(structure, start, source, self.heartbeat, n_iterations)

    def adapt(self, rung: AdaptedRung) -> AdaptedRung:
        """Choose the structure for the rung's classes and refit, for as long as that pays."""
        for _ in range(self.effort.n_adaptations):
            best, *others = self.chooser.propose(rung.responsibilities)
            if best == rung.structure or any(
                own == rung.structure and own.criterion < best.criterion + 1 for own in others
            ):
                break
            other = self.fit(best, rung.responsibilities, rung.mixture.ids, rung.source)
            gain = self.value(rung) - self.value(other)
            if gain > 0 and len(other.mixture) == len(rung.mixture):
                rung = other
            if gain < 5 * self.tolerance:
                break
        return rung

    def from_partition(self, responsibilities: Floats, ids: Ints, source: str) -> AdaptedRung:
        """A trial, under the structure that suits these class probabilities."""
        return self.fit(self.chooser.propose(responsibilities)[0], responsibilities, ids, source, is_trial=True)

    @cached_property
    def levels(self) -> Floats:
        """The indicators of the columns that have no order."""
        schema = self.fitter.schema
        is_used = {
            menu.column.name: not menu.is_idle and not any(own.is_joint for own in menu.options)
            for menu in self.chooser.menus
        }
        used = [is_used[own.name] for own in schema.counts]
        used += [is_used[own.name] for own in schema.categorical for _ in own.levels]
        return embed_evenly(schema, self.fitter.rows)[len(schema.continuous) :][np.array(used, bool)]

    def points(self, structure: Structure) -> Floats:
        """The rows (n, d), for starts that rest on distances."""
        return np.ascontiguousarray(np.vstack([self.chooser.embedding(structure)[0], self.levels]).T)

    def first_points(self) -> Floats:
        """`points`, on the scales that suit the table as a whole."""
        return self.points(self.chooser.propose(np.ones((1, len(self.fitter.rows))), is_rough=True)[0])

    def completed(self, responsibilities: Floats) -> Floats:
        """With each row that has no class given to the nearest."""
        is_unknown = responsibilities.sum(axis=0) < 0.5
        if is_unknown.any():
            points, responsibilities = self.first_points(), responsibilities.copy()
            centres = responsibilities @ points / responsibilities.sum(axis=1, keepdims=True)
            responsibilities[nearest(points[is_unknown], centres), is_unknown] = 1
        return responsibilities

    def compete(self) -> AdaptedRung:
        """DEM-MD's competition, with the structure chosen anew each time that it comes to rest."""
        rows = self.fitter.rows
        points = self.first_points()
        n_seeds = int(min(N_SEEDS, len(rows), max(rows.total / 4, 2)))
        seeds = self._rng.choice(len(rows), n_seeds, replace=False, p=rows.weights / rows.total)
        responsibilities = one_hot(nearest(points, points[seeds]))
        ids = np.arange(len(responsibilities))
        for _ in range(2):
            structure = self.chooser.propose(responsibilities, is_rough=True)[0]
            problem = self.fitter.problem(structure)
            report = partial(self._report_competition, problem)
            start = self.fitter.start(structure, responsibilities, ids)
            survivors = compete(
                problem.engine, start, min(rows.total / 2, 300), 0, report, patience=10, eta=1.0
            ).survivors
            rung = self.fitter.assess(structure, survivors.for_scoring(), "competition", False)
            responsibilities, ids = rung.responsibilities, rung.mixture.ids
        return rung

    def _report_competition(self, problem: Problem, state: Mixture, log_likelihood: float, beta: float) -> None:
        self._report("competition", problem.model(state), log_likelihood + problem.offset, beta)

    def step_down(self, rung: AdaptedRung, is_rough: bool = False) -> AdaptedRung:
        """Remove the class whose loss costs least, refit, and adapt. A rough step removes several, and is brief."""
        mixture, engine = rung.mixture.active.mixture, self.fitter.problem(rung.structure).engine
        n_removed = max(1, (len(mixture) - _CAREFUL_UP_TO) // 3) if is_rough else 1
        kept = np.sort(removal_costs(engine, mixture).round(6).argsort(kind="stable")[n_removed:])
        if is_rough:
            return self.fitter.fit(rung.structure, mixture.subset(kept), "removal", self.heartbeat, 4)
        return self.settle(self._run(rung.structure, mixture.subset(kept), "removal", is_trial=True))

    def settle(self, rung: AdaptedRung) -> AdaptedRung:
        rung = self.adapt(rung)
        if rung.converged:
            return rung
        return self._run(rung.structure, rung.mixture.active.mixture, rung.source)

    def descend(self, rung: AdaptedRung) -> None:
        self.offer(rung)
        while len(rung.mixture) > 1:
            rung = self.step_down(rung, len(rung.mixture) > min(_CAREFUL_UP_TO, self._max_classes) + 1)
            self.offer(rung)

    def split(self, rung: AdaptedRung, n_tried: int) -> AdaptedRung | None:
        numbers, variances = self.chooser.embedding(rung.structure)
        proposals = cuts(numbers, variances, self.levels, rung.responsibilities, self.fitter.rows.weights)[:n_tried]
        ids = np.append(rung.mixture.ids, self._new_id())
        trials = [self.from_partition(own, ids, "split") for own in proposals]
        return self.settle(min(trials, key=self.value)) if trials else None

    def restart(self, rung: AdaptedRung, size: int) -> AdaptedRung:
        """From k-means, on the scales that the rung gives the columns."""
        labels = kmeans(self.points(rung.structure), self.fitter.rows.weights, size, self._rng)
        responsibilities = one_hot(labels)
        ids = np.array([self._new_id() for _ in responsibilities])
        return self.settle(self.from_partition(responsibilities, ids, "restart"))

    def vary(self, rung: AdaptedRung) -> AdaptedRung:
        """Fit the runners-up too: with the class probabilities held fixed, the present structure has an advantage."""
        proposals = self.chooser.propose(rung.responsibilities)
        rivals = {own.active.covariance.name: own for own in reversed(proposals) if own != rung.structure}
        tried = sorted(rivals.values(), key=lambda own: own.criterion)[:2]
        tried += [
            own
            for own in self.chooser.propose(rung.responsibilities, is_plain=True)[:1]
            if own not in (rung.structure, *tried)
        ]
        trials = [self.fit(own, rung.responsibilities, rung.mixture.ids, rung.source, is_trial=True) for own in tried]
        best = min([rung, *trials], key=self.value)
        return rung if best is rung else self.settle(best)

    def _is_new(self, move: str, rung: AdaptedRung) -> bool:
        """Whether this move has yet to be made from this rung, or from one about as good."""
        size, value = len(rung.mixture), self.value(rung)
        if any(own[:2] == (move, size) and own[2] < value + 10 * self.tolerance for own in self._done):
            return False
        self._done.add((move, size, value))
        return True

    def _spread(self, rung: AdaptedRung | None) -> None:
        """Offer a rung, and pass what it gains on to the ones below."""
        while rung is not None and self.offer(rung) and len(rung.mixture) > 1 and self._is_new("down", rung):
            rung = self.step_down(rung)

    def _climb(self, size: int) -> bool:
        """Split the rung of this size. Says whether that gave a better one above it."""
        before, rung = self.rungs.get(size + 1), self.rungs.get(size)
        if rung and size < min(self._max_classes, len(self.fitter.rows)) and self._is_new("split", rung):
            self._spread(self.split(rung, self.effort.n_cuts))
        after = self.rungs.get(size + 1)
        return after is not None and (before is None or self.value(after) < self.value(before) - 4 * self.tolerance)

    def improve(self) -> None:
        """Climb from one class for as long as that beats the way down, and then search around the best rung."""
        size = 1
        while (self._climb(size) or size == 1) and size <= len(self.best(self.criterion).mixture):
            size += 1
        for _ in range(12):
            best = self.best(self.criterion)
            size = len(best.mixture)
            if not self._is_new("all", best):
                break
            self._spread(self.vary(best))
            if self.effort.searches_around:
                self._search_around(best)
            self._climb(size)

    def _search_around(self, best: AdaptedRung) -> None:
        size = len(best.mixture)
        if size > 1 and self._is_new("down", self.rungs[size]):
            self._spread(self.step_down(self.rungs[size]))
        for own in (size, size + 1):
            if 1 < own <= min(self._max_classes, len(self.fitter.rows)):
                self._spread(self.restart(best, own))
        if size - 1 in self.rungs:
            self._spread(self.vary(self.rungs[size - 1]))

    def search(self) -> int:
        """Fill the ladder. Returns the K at which the competition stopped."""
        survivors = self.compete()
        self.descend(survivors)
        self.improve()
        return len(survivors.mixture)

    def best_of(self, partitions: Sequence[Floats], size: int, grows: bool) -> AdaptedRung:
        """For one K: the best fit from these class probabilities and, if it `grows`, from splitting one class."""
        # A poor start tells nothing apart, and would leave most columns idle. So each first moves under all of them.
        whole = self.chooser.propose(np.ones((1, len(self.fitter.rows))), is_rough=True)
        structure = max(whole, key=lambda own: len(own.active.margins))
        softened = (0.7 * own + 0.3 / len(own) for own in partitions)
        moved = [self.fit(structure, own, np.arange(len(own)), "start").responsibilities for own in softened]
        trials = [self.from_partition(own, np.arange(len(own)), "start") for own in (*partitions[:1], *moved)]
        if grows:
            rung = self.from_partition(np.ones((1, len(self.fitter.rows))), np.zeros(1, int), "start")
            for _ in range(1, size):
                rung = self.split(rung, 2) or rung
            trials.append(rung)
        best = self.settle(max(trials, key=lambda own: (len(own.mixture), -self.value(own))))
        varied = self.vary(best)
        return varied if len(varied.mixture) == len(best.mixture) else best
