"""The ladder: the best fit found at each K, and the order in which moves are made to improve it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mixcore.base.fit import Fit
from mixcore.models.em.search.fitter import Fitter, bic


class Ladder:
    """`rungs` holds the fit with the lowest BIC at each K. The search stays near the best by `criterion`."""

    def __init__(self, fitter: Fitter, max_classes: int, criterion: str = "bic") -> None:
        self.fitter, self.max_classes, self.criterion = fitter, max_classes, criterion
        self.rungs: dict[int, Fit] = {}
        n_columns = len(fitter.rows.continuous)
        self._negligible = 2 * max(0.5, 1e-5 * fitter.rows.total, 0.02 * n_columns**2 if n_columns > 32 else 0)
        self._done: set[tuple[str, int, float]] = set()

    def _values(self, criterion: str) -> dict[int, float]:
        allowed = sorted(size for size in self.rungs if size <= self.max_classes)
        return {size: getattr(self.rungs[size].criteria, criterion) for size in allowed}

    def best(self, criterion: str = "") -> Fit:
        values = self._values(criterion or self.criterion)
        return self.rungs[min(values, key=values.__getitem__)]

    def offer(self, fit: Fit) -> bool:
        """Keep this fit if it is the best at its K. Returns whether it is clearly so."""
        old = self.rungs.get(fit.size)
        gain = np.inf if old is None else bic(old) - bic(fit)
        if old is None or gain > 1e-6 or (fit.converged > old.converged and gain > -self._negligible):
            self.rungs[fit.size] = fit
        if self.rungs[fit.size] is fit and (min(self.rungs) > self.max_classes or self.best() is fit):
            self.rungs[fit.size] = self.fitter.show(fit)
        return gain > self._negligible

    def search(self) -> int:
        """Run the competition, descend from its stop to K = 1, and improve the best rung. Returns the stop's K."""
        stop, *passed = self.fitter.compete(self.max_classes)
        for fit in (*passed, stop):
            self.offer(fit)
        self._descend(stop)
        self.improve()
        return stop.size

    def _descend(self, fit: Fit) -> None:
        """Far too many classes are removed several at a time, and only roughly refitted."""
        settings = self.fitter.settings
        careful_up_to = settings.careful_up_to or self.max_classes
        while fit.size > 1:
            if fit.size > min(careful_up_to, self.max_classes) + 1:
                n_removed = max(1, (fit.size - careful_up_to) // 3)
                fit = self.fitter.remove(fit, n_removed, "ladder", settings.n_rough_iterations)
            else:
                fit = self._step_down(fit, "ladder")
            self.offer(fit)

    def _step_down(self, fit: Fit, phase: str = "split") -> Fit:
        return self.fitter.adapt(self.fitter.remove(fit, 1, phase, self.fitter.settings.n_trial_iterations))

    def improve(self) -> None:
        """Split the best rung and step down again, until neither leads to a better one."""
        if self.fitter.settings.n_adaptations:
            return self._improve_adaptively()
        best = self.best()
        below = self.rungs.get(best.size - 1)
        checked = best.criteria.bic if below and below.converged and below.source == "removal" else np.inf
        self._climb()
        # The best rung may hold a needless class, and win only because the one below is rough or out of date.
        while (best := self.best()).criteria.bic < checked - self._negligible and best.size > 1:
            checked = best.criteria.bic
            self.offer(self._step_down(best))
            if self.best() is not best:
                self._climb()
        return None

    def _climb(self) -> None:
        tried = np.inf
        while (best := self.best()).criteria.bic < tried - self._negligible:
            tried = best.criteria.bic
            if best.size >= min(self.max_classes, len(self.fitter.rows)) or not (fit := self.fitter.split(best)):
                break
            while self.offer(fit) and fit.size > 1 and fit is not self.best():
                fit = self._step_down(fit)

    def _is_new(self, move: str, fit: Fit) -> bool:
        """Whether this move has yet to be made from this fit, or from one about as good."""
        if any(done[:2] == (move, fit.size) and done[2] < bic(fit) + 10 * self.fitter.tolerance for done in self._done):
            return False
        self._done.add((move, fit.size, bic(fit)))
        return True

    def _spread(self, fit: Fit | None) -> None:
        """Keep this fit if it is the best at its K, then refit K − 1 from it."""
        while fit is not None and self.offer(fit) and fit.size > 1 and self._is_new("down", fit):
            fit = self._step_down(fit)

    def _split(self, size: int) -> bool:
        before, fit = self.rungs.get(size + 1), self.rungs.get(size)
        if fit and size < min(self.max_classes, len(self.fitter.rows)) and self._is_new("split", fit):
            self._spread(self.fitter.split(fit))
        after = self.rungs.get(size + 1)
        return after is not None and (before is None or bic(after) < bic(before) - 4 * self.fitter.tolerance)

    def _improve_adaptively(self) -> None:
        fitter: Any = self.fitter
        size = 1
        while (self._split(size) or size == 1) and size <= self.best().size:
            size += 1
        for _ in range(12):
            size = (best := self.best()).size
            if not self._is_new("all", best):
                break
            self._spread(fitter.vary(best))
            if fitter.settings.searches_around:
                if size > 1 and self._is_new("down", self.rungs[size]):
                    self._spread(self._step_down(self.rungs[size]))
                for other in (size, size + 1):
                    if 1 < other <= min(self.max_classes, len(fitter.rows)):
                        self._spread(fitter.restart(best, other))
                if size - 1 in self.rungs:
                    self._spread(fitter.vary(self.rungs[size - 1]))
            self._split(size)

    def contenders(self, criterion: str) -> list[int]:
        """The K that polishing might leave best, with the present best last."""
        values = self._values(criterion)
        margins = {size: 10 * max(self.fitter.tolerance, self.rungs[size].tolerance) for size in values}
        close = [size for size, value in values.items() if value < min(values.values()) + margins[size]]
        return sorted(close, key=values.__getitem__, reverse=True)

    def polish(self, sizes: list[int]) -> None:
        for size in sizes:
            self.offer(self.fitter.polish(self.rungs[size]))

    def on_all_rows(self, n_iterations: Mapping[int, int], shown: Any = None) -> "Ladder":
        """The rungs of these K on the whole table, each after at most its number of iterations there."""
        ladder = Ladder(self.fitter.on_all_rows(), self.max_classes, self.criterion)
        for size in sorted(n_iterations, reverse=True):
            phase = "all rows" if shown in (None, size) else "start"
            ladder.rungs[size] = ladder.fitter.carry(self.rungs[size], n_iterations[size], phase)
        return ladder
