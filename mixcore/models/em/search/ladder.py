"""The ladder: the best fit found at each K, and the order in which moves are made to improve it."""

from collections.abc import Mapping
from itertools import count

import numpy as np

from mixcore.base.fit import Fit
from mixcore.models.em.search.fitter import TRIAL, Fitter, bic


class Ladder:
    """`rungs` holds the fit with the lowest BIC at each K. The search stays near the best by `criterion`."""

    def __init__(self, fitter: Fitter, max_classes: int, criterion: str = "bic") -> None:
        self.fitter, self.max_classes, self.criterion = fitter, max_classes, criterion
        self.rungs: dict[int, Fit] = {}
        self._settings, self._clear_gain = fitter.settings, fitter.settings.clear_gain * fitter.tolerance
        self._tried: dict[tuple[str, int], float] = {}  # by move and K: the BIC of the fit that it was last made from

    def _values(self, criterion: str) -> dict[int, float]:
        allowed = sorted(size for size in self.rungs if size <= self.max_classes)
        return {size: getattr(self.rungs[size].criteria, criterion) for size in allowed}

    def best(self, criterion: str = "") -> Fit:
        values = self._values(criterion or self.criterion)
        return self.rungs[min(values, key=values.__getitem__)]

    def _goal(self, size: int) -> float:
        """The BIC that a new fit of this K must beat."""
        return bic(self.rungs[size]) if size in self.rungs else np.inf

    def offer(self, fit: Fit) -> bool:
        """Keep this fit if it is the best at its K. Returns whether it is so by more than EM's tolerance."""
        gain, negligible = self._goal(fit.size) - bic(fit), 2 * self.fitter.tolerance
        if gain > 1e-6 or (gain > -negligible and fit.converged > self.rungs[fit.size].converged):
            self.rungs[fit.size] = fit
            if min(self.rungs) > self.max_classes or self.best() is fit:
                self.rungs[fit.size] = self.fitter.show(fit)
        return gain > negligible

    def search(self) -> int:
        """Run the competition, descend from its stop to K = 1, and improve the best rung. Returns the stop's K."""
        stop, *passed = self.fitter.compete(self.max_classes)
        for fit in (*passed, stop):
            self.offer(fit)
        self._descend(stop)
        if self._settings.climbs_from_one:
            self._climb()
        if self._settings.improves_best:
            self.improve()
        return stop.size

    def search_from(self, fit: Fit) -> None:
        """Go on from a fit that no move has reached."""
        self._offer_and_descend(self.fitter.adapt(fit))
        self.improve()

    def _descend(self, fit: Fit) -> None:
        """Remove classes down to one. While there are far too many, several go at once and the refit is rough."""
        settings, adapt_at = self._settings, fit.size
        careful_up_to = int(min(settings.careful_up_to, self.max_classes))
        if fit.size <= careful_up_to:
            self.offer(fit := self.fitter.adapt(fit))
        while fit.size > 1:
            if fit.size > careful_up_to + 1:
                n_removed = max(1, (fit.size - careful_up_to) // 3)
                fit = self.fitter.remove(fit, n_removed, "ladder", settings.n_rough_iterations)
            else:
                self._record("removal", fit)
                fit = reduced = self.fitter.remove(fit, 1, "ladder", settings.n_removal_iterations)
                if fit.size <= adapt_at:
                    fit = self.fitter.adapt(reduced)
                    has_paid = bic(fit) < bic(reduced) - self._clear_gain
                    adapt_at = fit.size if has_paid else max(int(settings.back_off * fit.size), 1)
            self.offer(fit)

    def _climb(self) -> None:
        """Split one class, then two, and so on up to the best K, for as long as that beats the way down."""
        for size in count(1):
            goal = self._goal(size + 1) - 4 * self.fitter.tolerance
            has_paid = size in self.rungs and self._split(self.rungs[size]) and self._goal(size + 1) < goal
            if (size > 1 and not has_paid) or size > self.best().size:
                return

    def improve(self) -> None:
        """Make moves from the best rung until none is left: other fits near it, one class more, one class fewer."""
        while True:
            best = self.best()
            if self._record("alternatives", best):
                near = {size: self.rungs.get(size) for size in (best.size, best.size + 1) if self._is_allowed(size)}
                for fit in self.fitter.alternatives(best, near):
                    self._offer_and_descend(fit)
            elif not (self._split(best) or self._step_down(best)):
                return

    def _record(self, move: str, fit: Fit) -> bool:
        """Record this move from this fit. Returns False if it was made before, from one of its K about as good."""
        is_new = bic(fit) < self._tried.get((move, fit.size), np.inf) - self._clear_gain
        if is_new:
            self._tried[move, fit.size] = bic(fit)
        return is_new

    def _is_allowed(self, size: int) -> bool:
        return 1 < size <= min(self.max_classes, len(self.fitter.rows))

    def _split(self, fit: Fit) -> bool:
        """Try one class more. Returns whether that was a new move."""
        if is_new := self._is_allowed(fit.size + 1) and self._record("split", fit):
            self._offer_and_descend(self.fitter.split(fit, self._goal(fit.size + 1), is_best=fit is self.best()))
        return is_new

    def _step_down(self, fit: Fit) -> bool:
        """Try one class fewer. Returns whether that was a new move."""
        if is_new := fit.size > 1 and self._record("removal", fit):
            reduced = self.fitter.remove(fit, 1, "split", self._settings.n_trial_iterations)
            self._offer_and_descend(self.fitter.adapt(reduced, self._goal(reduced.size)))
        return is_new

    def _offer_and_descend(self, fit: Fit | None) -> None:
        """Keep this fit if it is the best at its K. If that K is above the best, then refit K − 1 from it."""
        if fit and self.offer(fit) and fit.size > self.best().size:
            self._step_down(fit)

    def contenders(self, criterion: str) -> list[int]:
        """The K that polishing might leave best, with the present best last."""
        values = self._values(criterion)
        margins = {size: 10 * max(self.fitter.tolerance, self.rungs[size].tolerance) for size in values}
        close = [size for size, value in values.items() if value < min(values.values()) + margins[size]]
        return sorted(close, key=values.__getitem__, reverse=True)

    def on_all_rows(self, n_iterations: Mapping[int, int], shown: int | None = None) -> "Ladder":
        """The rungs of these K on the whole table, each after at most its number of iterations there.

        With a K to be `shown`, the history leaves out the others.
        """
        ladder = Ladder(self.fitter.on_all_rows(), self.max_classes, self.criterion)
        for size in sorted(n_iterations, reverse=True):
            phase = "all rows" if shown in (None, size) else TRIAL
            ladder.rungs[size] = ladder.fitter.carry(self.rungs[size], n_iterations[size], phase)
        best = ladder.best()
        if (below := ladder.rungs.get(best.size - 1)) and below.converged and below.source == "removal":
            ladder._record("removal", best)
        return ladder
