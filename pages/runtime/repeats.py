"""Repeat Find K's search in the server's spare time, and fill in the verdicts that it is about."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakSet

from mixcore.base.fit import Fit
from mixcore.results.result import Result
from pages.runtime.jobs import SpareJob

N_REPEATS = 5
LONGEST_FIT = 20.0  # in seconds. The search of a longer fit is repeated only on request


def lacks_repeats(result: Result) -> bool:
    model: Any = result.model
    return bool(result.verdict) and not result.verdict.n_repeats and not model.rule_note_


def _fits(result: Result) -> set[Fit]:
    """Those that its search gave a verdict on. Every result that comes from that search has them too."""
    model: Any = result.model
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

    def ask(self, result: Result) -> None:
        if lacks_repeats(result):
            self._wanted.update(_fits(result))

    def cancel(self, result: Result) -> None:
        self._wanted -= _fits(result)

    def is_due(self, result: Result) -> bool:
        return lacks_repeats(result) and not self._wanted.isdisjoint(_fits(result))

    def error_of(self, result: Result) -> str | None:
        return self._error if result.model.solution_ in self._covered else None

    def stop(self) -> None:
        """What is due stays so, and begins again with `go_on`."""
        if (job := self.job) and not job.is_done:
            job.stop()
            self.job, self._covered = None, set()

    def collect(self, results: Sequence[Result]) -> None:
        if (job := self.job) is None or not job.is_done:
            return
        self.job, self._error, self.n_collected = None, job.error, self.n_ended
        if job.result is None:
            self._wanted -= self._covered
            return
        from mixcore.models.auto.estimator import with_verdicts  # late, as `preloading` explains

        verdicts = job.result.verdicts_
        for result in results:
            if result.model.solution_ in verdicts:
                model: Any = result.model
                result.model = with_verdicts(model, {fit: verdicts[fit] for fit in _fits(result) & verdicts.keys()})

    def go_on(self, results: Sequence[Result]) -> None:
        """See that the job is for the first of these results that is due."""
        result = next(filter(self.is_due, results), None)
        if result and self.job and result.model.solution_ in self._covered:
            return
        self.stop()
        if result:
            self.job, self._covered, self._error = _start(result), _fits(result), None


def _start(result: Result) -> SpareJob:
    from mixcore.selection.repeats import repeat_search  # late, as `preloading` explains

    model: Any = result.model
    table, settings = (
        result.table,
        {"sample_weight": result.dataset.weights, "random_state": model.random_state},
    )
    return SpareJob("Repeats", lambda job: repeat_search(model, table, N_REPEATS, callback=job.count, **settings))
