"""The ladder: the best fit found at each K, and the order in which moves are made to improve it."""

from itertools import count

import numpy as np

from mixcore.base.fit import Fit
from mixcore.models.em.search.fitter import Fitter, bic


class Ladder:
    """A local search over K, whose moves are to remove a class and to split one.

    Parameters
    ----------
    fitter : Fitter
        Makes the moves.
    max_classes : int
        The largest K that may be the best. Larger fits are kept too.
    criterion : "bic" or "icl"
        The search stays near the best K by this.

    Attributes
    ----------
    fits : dict from int to Fit
        At each K, the one with the lowest BIC so far.
    competition_stop : int
        The K at which the competition stopped, which is the paper's answer. `search` sets it.
    """

    competition_stop: int

    def __init__(self, fitter: Fitter, max_classes: int, criterion: str = "bic") -> None:
        self.fitter, self.max_classes, self.criterion = fitter, max_classes, criterion
        self.fits: dict[int, Fit] = {}
        self._settings, self._clear_gain = fitter.settings, fitter.settings.clear_gain * fitter.tolerance
        self._tried: dict[tuple[str, int], float] = {}  # by move and K: the BIC of the fit that it was last made from

    def search(self) -> None:
        """Run the competition, descend from its stop to K = 1, and improve on the best fit."""
        stop, *passed = self.fitter.compete(self.max_classes)
        self.competition_stop = stop.size
        for fit in (*passed, stop):
            self._offer(fit)
        self._descend(stop)
        if self._settings.climbs_from_one:
            self._climb()
        if self._settings.improves_best:
            self.improve()

    def search_from(self, fit: Fit) -> None:
        """Go on from a fit that no move has reached."""
        self._offer_and_step_down(self.fitter.reselect(fit))
        self.improve()

    def improve(self) -> None:
        """Make moves from the best fit until none is left: other fits near it, one class more, one class fewer."""
        while True:
            best = self.best()
            if self.note_move("alternatives", best):
                near = {size: self.fits.get(size) for size in (best.size, best.size + 1) if self._is_allowed(size)}
                for fit in self.fitter.alternatives(best, near):
                    self._offer_and_step_down(fit)
            elif not (self._step_up(best) or self._step_down(best)):
                return

    def polish(self, select: str) -> None:
        """Run EM to its end on each fit that `select` might then choose, the likeliest last."""
        contenders = [self.competition_stop]
        if select != "competition":
            values = self._values(select)
            reach = {size: 10 * max(self.fitter.tolerance, self.fits[size].tolerance) for size in values}
            close = [size for size, value in values.items() if value < min(values.values()) + reach[size]]
            contenders = sorted(close, key=values.__getitem__, reverse=True)
        for size in contenders:
            self._offer(self.fitter.polish(self.fits[size]))

    def best(self) -> Fit:
        return self.chosen(self.criterion)

    def chosen(self, select: str) -> Fit:
        """The fit with the lowest "bic" or "icl", or the one at which the "competition" stopped."""
        if select == "competition":
            return self.fits[self.competition_stop]
        values = self._values(select)
        return self.fits[min(values, key=values.__getitem__)]

    def note_move(self, move: str, fit: Fit) -> bool:
        """Record a move from this fit. Returns False if it was made before, from a fit of this K about as good."""
        is_new = bic(fit) < self._tried.get((move, fit.size), np.inf) - self._clear_gain
        if is_new:
            self._tried[move, fit.size] = bic(fit)
        return is_new

    def _descend(self, fit: Fit) -> None:
        """Remove classes down to one. While there are far too many, several go at once and the refit is rough."""
        settings, reselect_at = self._settings, fit.size
        careful_up_to = int(min(settings.careful_up_to, self.max_classes))
        if fit.size <= careful_up_to:
            fit = self.fitter.reselect(fit)
            self._offer(fit)
        while fit.size > 1:
            if fit.size > careful_up_to + 1:
                n_removed = max(1, (fit.size - careful_up_to) // 3)
                fit = self.fitter.remove(fit, n_removed, "ladder", settings.n_rough_iterations)
            else:
                self.note_move("removal", fit)
                fit = reduced = self.fitter.remove(fit, 1, "ladder", settings.n_removal_iterations)
                if fit.size <= reselect_at:
                    fit = self.fitter.reselect(reduced)
                    has_paid = bic(fit) < bic(reduced) - self._clear_gain
                    reselect_at = fit.size if has_paid else max(int(settings.back_off * fit.size), 1)
            self._offer(fit)

    def _climb(self) -> None:
        """Split one class, then two, and so on up to the best K, for as long as that beats the way down."""
        for size in count(1):
            goal = self._bic_at(size + 1) - 4 * self.fitter.tolerance
            has_paid = size in self.fits and self._step_up(self.fits[size]) and self._bic_at(size + 1) < goal
            if (size > 1 and not has_paid) or size > self.best().size:
                return

    def _step_up(self, fit: Fit) -> bool:
        """Try one class more. Returns whether that was a new move."""
        if not (self._is_allowed(fit.size + 1) and self.note_move("split", fit)):
            return False
        self._offer_and_step_down(self.fitter.split(fit, self._bic_at(fit.size + 1), is_best=fit is self.best()))
        return True

    def _step_down(self, fit: Fit) -> bool:
        """Try one class fewer. Returns whether that was a new move."""
        if not (fit.size > 1 and self.note_move("removal", fit)):
            return False
        reduced = self.fitter.remove(fit, 1, "split", self._settings.n_trial_iterations)
        self._offer_and_step_down(self.fitter.reselect(reduced, self._bic_at(reduced.size)))
        return True

    def _offer_and_step_down(self, fit: Fit | None) -> None:
        """A better fit above the best K may hold a class that the smaller fits lack, so K − 1 is refitted from it."""
        if fit and self._offer(fit) and fit.size > self.best().size:
            self._step_down(fit)

    def _offer(self, fit: Fit) -> bool:
        """Keep this fit if it is the best at its K, or about as good and the first there to converge.

        Returns whether it is better by more than EM's tolerance.
        """
        gain, negligible = self._bic_at(fit.size) - bic(fit), 2 * self.fitter.tolerance
        if gain > 1e-6 or (gain > -negligible and fit.converged and not self.fits[fit.size].converged):
            self.fits[fit.size] = fit
            if min(self.fits) > self.max_classes or self.best() is fit:
                self.fits[fit.size] = self.fitter.film.show(fit)
        return gain > negligible

    def _values(self, criterion: str) -> dict[int, float]:
        allowed = sorted(size for size in self.fits if size <= self.max_classes)
        return {size: getattr(self.fits[size].criteria, criterion) for size in allowed}

    def _bic_at(self, size: int) -> float:
        return bic(self.fits[size]) if size in self.fits else np.inf

    def _is_allowed(self, size: int) -> bool:
        return 1 < size <= min(self.max_classes, len(self.fitter.rows))
