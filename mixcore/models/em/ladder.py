"""The ladder: the best mixture found at each K, and the moves that fill and improve it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from mixcore.base.criteria import Criteria
from mixcore.data.rows import Rows
from mixcore.distributions.blocks import Block
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine
from mixcore.models.em.splitting import splits
from mixcore.utils.arrays import Floats, Ints, softmax_in_place

RUNG_ITERATIONS = 90
_MANY_ROWS, _MANY_COLUMNS = 20_000, 32
_FIRST_LOOK = 6  # iterations after which a split of a large table shows roughly how much it gains


@dataclass(frozen=True, eq=False)
class Rung:
    """A fitted mixture at one K."""

    mixture: Any  # a Mixture or an AdaptedMixture, with its classes by decreasing size
    criteria: Criteria
    labels: Ints
    source: str  # the move that led here: competition, removal or split
    converged: bool
    tolerance: float = 0.0  # to which it was fitted, where that is coarser than the ladder's


AnyRung = TypeVar("AnyRung", bound=Rung)


def assess(engine: Engine, mixture: Mixture, source: str, converged: bool) -> Rung:
    mixture = mixture.by_size()
    labels = np.empty(len(engine.rows), np.min_scalar_type(len(mixture)))
    evaluate = mixture.evaluator(engine.blocks)

    def summed(blocks: Iterable[Block]) -> Floats:
        totals = np.zeros(2)
        for block in blocks:
            probabilities, _ = evaluate(block)
            totals[0] += block.weighted(softmax_in_place(probabilities)).sum()
            totals[1] -= np.vdot(block.weighted(probabilities), np.log(probabilities))  # none is zero
            labels[block.index] = probabilities.argmax(axis=0)
        return totals

    log_likelihood, entropy = np.sum(list(engine.blocks.in_parts(summed, mixture.is_expensive)), axis=0).tolist()
    criteria = Criteria(engine.blocks.total_log_base + log_likelihood, mixture.n_parameters, engine.rows.total, entropy)
    return Rung(mixture, criteria, labels, source, converged)


def removal_costs(engine: Engine, mixture: Mixture) -> Floats:
    """The log-likelihood lost by deleting each class without refitting."""
    evaluate, but_own = mixture.evaluator(engine.blocks), 1 - np.eye(len(mixture))
    costs = engine.rows.total * np.log(np.maximum(1 - mixture.weights, 1e-300))
    for block in engine.blocks:
        probabilities, _ = evaluate(block)
        softmax_in_place(probabilities)
        # Summing the other classes, where 1 − p would round to zero for a well-separated row.
        costs -= block.weighted(np.log(np.maximum(but_own @ probabilities, 1e-300))).sum(axis=1)
    return costs


def ladder_text(ladder: pd.DataFrame) -> str:
    table = ladder[["n_components", "log_likelihood", "bic", "icl"]].rename(columns={"n_components": "K"})
    return table.to_string(index=False, float_format="{:.1f}".format)


def rung_tolerance(rows: Rows) -> float:
    """In log-likelihood. Good enough to rank the rungs; those in contention are polished."""
    n_columns = len(rows.continuous)
    # With many columns a class costs thousands in BIC, and EM creeps as the classes settle on their floors.
    return max(0.5, 1e-5 * rows.total, 0.02 * n_columns**2 if n_columns > _MANY_COLUMNS else 0)


class Rungs(Generic[AnyRung]):
    """The best fit so far at each K."""

    def __init__(self, rows: Rows, max_classes: int) -> None:
        self.rungs, self._max_classes, self.tolerance = dict[int, AnyRung](), max_classes, rung_tolerance(rows)
        self._negligible = 2 * self.tolerance  # a smaller change of BIC is no reason to search further

    def value(self, rung: AnyRung) -> float:
        """What decides between two fits at one K."""
        return rung.criteria.bic

    def best(self, criterion: str = "bic") -> AnyRung:
        allowed = [rung for size, rung in sorted(self.rungs.items()) if size <= self._max_classes]
        return min(allowed, key=lambda rung: getattr(rung.criteria, criterion))

    def contenders(self, criterion: str) -> list[int]:
        """The K that polishing might leave best, with the present best last."""
        values = {
            size: getattr(rung.criteria, criterion) for size, rung in self.rungs.items() if size <= self._max_classes
        }
        margins = {size: 10 * max(self.tolerance, self.rungs[size].tolerance) for size in values}
        close = [size for size, value in values.items() if value < min(values.values()) + margins[size]]
        return sorted(close, key=values.__getitem__, reverse=True)

    def offer(self, rung: AnyRung) -> bool:
        """Keep the rung if it is the best at its K. Says whether it is clearly so."""
        old = self.rungs.get(len(rung.mixture))
        gain = np.inf if old is None else self.value(old) - self.value(rung)
        if old is None or gain > 1e-6 or (rung.converged > old.converged and gain > -self._negligible):
            self.rungs[len(rung.mixture)] = rung
        return gain > self._negligible


class Ladder(Rungs[Rung]):
    """Rungs on one set of rows. `report` takes a phase, a mixture and its log-likelihood."""

    def __init__(
        self,
        engine: Engine,
        max_classes: int,
        new_id: Callable[[], int],
        report: Callable[[str, Mixture, float], None],
    ) -> None:
        super().__init__(engine.rows, max_classes)
        self.engine, self._new_id, self._report = engine, new_id, report

    def polish(self, size: int) -> None:
        rung = self.rungs[size]
        self.offer(self.fit(rung.mixture, rung.source, "polishing", 500, precision=0.01))

    def fit(
        self,
        mixture: Mixture,
        source: str,
        phase: str,
        max_iterations: int = RUNG_ITERATIONS,
        precision: float = 1.0,
    ) -> Rung:
        def report(state: Mixture, log_likelihood: float) -> None:
            self._report(phase, state, log_likelihood)

        fitted, converged = converge(self.engine, mixture, precision * self.tolerance, max_iterations, report)
        return assess(self.engine, fitted, source, converged)

    def _fit_split(self, candidate: Mixture, rival: Rung) -> Rung:
        """On a large table: only as exactly as it takes to tell whether the candidate beats its rival."""
        rung = self.fit(candidate, "split", "split", _FIRST_LOOK)
        if rung.converged:
            return rung
        precision = max(0.02 * abs(rival.criteria.bic - rung.criteria.bic) / self.tolerance, 1)
        rung = self.fit(rung.mixture, "split", "split", precision=precision)
        return rung if precision == 1 else replace(rung, converged=False, tolerance=precision * self.tolerance)

    def step_down(self, rung: Rung, phase: str) -> Rung:
        """Remove the class whose loss costs least, and refit.

        Rungs above the largest K allowed are passed quickly: several classes at once, and briefly.
        """
        excess = len(rung.mixture) - self._max_classes
        kept = np.sort(removal_costs(self.engine, rung.mixture).round(6).argsort(kind="stable")[max(1, excess // 3) :])
        iterations = RUNG_ITERATIONS if excess <= 1 else 3
        return self.fit(rung.mixture.subset(kept), "removal", phase, iterations)

    def descend(self, rung: Rung) -> None:
        self.offer(rung)
        while len(rung.mixture) > 1:
            rung = self.step_down(rung, "ladder")
            self.offer(rung)

    def take_over(self, sampled: "Ladder", stop: int) -> None:
        """Carry a sample's rungs over to these rows, with the effort spent near the best one."""
        best = len(sampled.best().mixture)
        for size, rung in sorted(sampled.rungs.items(), reverse=True):
            if size <= best + 1 or size == stop:
                self.offer(self.fit(rung.mixture, rung.source, "all rows", RUNG_ITERATIONS if size == best else 6))
            if size not in self.rungs:
                self.offer(assess(self.engine, rung.mixture, rung.source, converged=False))

    def improve(self, trial_rows: Rows) -> None:
        """Split the best rung by BIC and step down again, until neither leads to a better one.

        The splits are chosen on `trial_rows`, and fitted and judged on all the rows.
        """
        trials = self.engine if trial_rows is self.engine.rows else self.engine.on(trial_rows, 60)
        best = self.best()
        below = self.rungs.get(len(best.mixture) - 1)
        checked = best.criteria.bic if below and below.converged and below.source == "removal" else np.inf
        self._climb(trials)
        # The best rung may hold a needless class, and win only because the one below is rough or out of date.
        while (best := self.best()).criteria.bic < checked - self._negligible and len(best.mixture) > 1:
            checked = best.criteria.bic
            self.offer(self.step_down(best, "split"))
            if self.best() is not best:
                self._climb(trials)

    def _climb(self, trials: Engine) -> None:
        # Splits are ranked with free covariances, which is only a rough guide when the classes share theirs.
        n_tried = 6 if "E" in self.engine.constraints.covariance and trials is self.engine else 1
        tried, is_large = np.inf, len(self.engine.rows) > _MANY_ROWS or len(self.engine.floors) > _MANY_COLUMNS
        while (best := self.best()).criteria.bic < tried - self._negligible:
            tried = best.criteria.bic
            if len(best.mixture) >= min(self._max_classes, len(trials.rows)):
                break

            def heartbeat(best: Rung = best) -> None:
                self._report("split", best.mixture, best.criteria.log_likelihood)

            candidates = islice(splits(trials, best.mixture, self._new_id(), heartbeat), n_tried)
            fitted = [
                self._fit_split(candidate, best) if is_large else self.fit(candidate, "split", "split")
                for candidate in candidates
            ]
            rung = min(fitted, key=lambda option: round(option.criteria.bic, 6))
            is_new = self.offer(rung)
            while is_new and len(rung.mixture) > 1 and rung is not self.best():
                rung = self.step_down(rung, "split")
                is_new = self.offer(rung)
