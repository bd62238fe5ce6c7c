"""Repeat Find K's search in the server's spare time, and fill in the verdicts that it is about."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakSet

from mixcore.base.fit import Fit
from mixcore.results.result import Result
from pages.runtime.jobs import SpareJob

N_REPEATS = 5
LONGEST_FIT = 20.0  # in seconds. The search of a longer fit is repeated only on request


def lacks_repeats(run: Result) -> bool:
    model: Any = run.model
    return bool(run.verdict) and not run.verdict.n_repeats and not model.rule_note_


def _fits(run: Result) -> set[Fit]:
    """Those that its search gave a verdict on. Every result that comes from that search has them too."""
    model: Any = run.model
    return set(model.verdicts_)


class Repeats:
    """One workspace's. It has one job at a time, so that visitors take turns."""

    def __init__(self) -> None:
        self.job: SpareJob | None = None
        self._covered: set[Fit] = set()  # by the job
        self._wanted: WeakSet[Fit] = WeakSet()
        self._error: str | None = None  # of the last job
        self.n_collected = 0

    @property
    def n_ended(self) -> int:
        """Of the jobs that were not stopped. Collecting one does not change it."""
        job = self.job
        return self.n_collected + bool(job and job.is_done and not job.is_stopped)

    def ask(self, run: Result) -> None:
        if lacks_repeats(run):
            self._wanted.update(_fits(run))

    def cancel(self, run: Result) -> None:
        self._wanted -= _fits(run)

    def is_due(self, run: Result) -> bool:
        return lacks_repeats(run) and not self._wanted.isdisjoint(_fits(run))

    def error_of(self, run: Result) -> str | None:
        return self._error if run.model.solution_ in self._covered else None

    def stop(self) -> None:
        """What is due stays so, and begins again with `go_on`."""
        if (job := self.job) and not job.is_done:
            job.stop()
            self.job, self._covered = None, set()

    def collect(self, runs: Sequence[Result]) -> None:
        if (job := self.job) is None or not job.is_done:
            return
        self.job, self._error, self.n_collected = None, job.error, self.n_ended
        if job.result is None:
            self._wanted -= self._covered
            return
        from mixcore.models.auto.estimator import with_verdicts  # late, as `preloading` explains

        verdicts = job.result.verdicts_
        for run in runs:
            if run.model.solution_ in verdicts:
                model: Any = run.model
                run.model = with_verdicts(model, {fit: verdicts[fit] for fit in _fits(run) & verdicts.keys()})

    def go_on(self, runs: Sequence[Result]) -> None:
        """See that the job is for the first of these runs that is due."""
        run = next(filter(self.is_due, runs), None)
        if run and self.job and run.model.solution_ in self._covered:
            return
        self.stop()
        if run:
            self.job, self._covered, self._error = _start(run), _fits(run), None


def _start(run: Result) -> SpareJob:
    from mixcore.selection.repeats import repeat_search  # late, as `preloading` explains

    model: Any = run.model
    table, settings = run.dataset.table, {"sample_weight": run.dataset.weights, "random_state": model.random_state}
    return SpareJob("Repeats", lambda job: repeat_search(model, table, N_REPEATS, callback=job.count, **settings))
