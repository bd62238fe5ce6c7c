"""What the callback, the history and the app's player see of a search. Nothing here decides a move."""

from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.rows import Rows

TRIAL = "start"  # the phase of a fit that the history leaves out, by the name that snapshots give it


class Film:
    """Shows every iteration of a search on `rows`, with log-likelihoods scaled up to the whole `table`."""

    def __init__(self, progress: Progress, rows: Rows, table: Rows) -> None:
        self.progress, self._weights, self._scale = progress, rows.weights, table.total / rows.total

    def phase(self, name: str) -> str:
        """The phase under which these iterations are reported."""
        return name

    def report(self, phase: str, model: Model, log_likelihood: float, beta: float = 0.0) -> None:
        if phase == TRIAL:
            self.progress.heartbeat(phase, model, log_likelihood * self._scale)
        else:
            self.progress.report(phase, model, log_likelihood * self._scale, beta)

    def heartbeat(self, phase: str, fit: Fit, verdict: Any = None) -> None:
        """Let the callback look and cancel, with nothing new for the history."""
        self.progress.heartbeat(phase, fit.model, fit.criteria.log_likelihood * self._scale, verdict)

    def show(self, fit: Fit) -> Fit:
        """Called with each fit that becomes the best of all. Its iterations have been shown already."""
        return fit


class Highlights(Film):
    """Shows the competition, and then only each fit that becomes the best. An adaptive search has too many trials.

    Attributes
    ----------
    shown : Fit or None
        The one on the screen.
    new_ids : iterator of int
        For classes that replace none on the screen.
    """

    def __init__(self, progress: Progress, rows: Rows, table: Rows) -> None:
        super().__init__(progress, rows, table)
        self.shown: Fit | None = None
        self.new_ids = count()

    @property
    def shown_size(self) -> int:
        return self.shown.size if self.shown else 1

    def phase(self, name: str) -> str:
        return name if name in ("competition", "all rows") else TRIAL

    def matched(self, fit: Fit) -> Fit:
        """The fit with the ids, and so the colours, of the classes on the screen that it would replace."""
        if not self.shown:
            return fit
        overlaps = (fit.responsibilities * self._weights) @ self.shown.responsibilities.T
        new, old = linear_sum_assignment(overlaps, maximize=True)
        ids = np.fromiter(self.new_ids, int, fit.size)
        ids[new] = self.shown.model.ids[old]
        return replace(fit, model=fit.model.with_classes(fit.model.classes.replace(ids=ids)))

    def show(self, fit: Fit, phase: str = "") -> Fit:
        """Report the fit, and return it as `matched`."""
        move = "adapt"
        if self.shown and fit.size != self.shown.size:
            move = "split" if fit.size > self.shown.size else "merge"
        self.shown = fit = self.matched(fit)
        self.report(phase or move, fit.model, fit.criteria.log_likelihood)
        return fit
