"""One workspace's background jobs: at most one fit, any studies, and the repeats of a search."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mixcore.results.dataset import Dataset
from mixcore.results.result import Result
from pages.runtime.jobs import FitJob, Job
from pages.runtime.repeats import Repeats


@dataclass(frozen=True, eq=False)
class Attempt:
    """A fit that was started and is no result yet: it is running, has just ended, or has failed."""

    number: int
    page: str
    dataset: Dataset
    job: FitJob

    @property
    def has_failed(self) -> bool:
        """Whether it ended with no model, through an error or an early Stop."""
        return self.job.is_done and self.job.result is None

    def as_result(self) -> Result:
        model = self.job.result
        title = f"{self.job.title}, unfinished" if model.solution_.is_unfinished else model._title()
        return Result.numbered(self.number, self.page, title, self.dataset, model, self.job.recording)


@dataclass(frozen=True, eq=False)
class Study:
    """A job other than a fit, such as a sweep of a table or a bootstrap of a result."""

    job: Job
    subject: Dataset | Result | None
    settings: Any = None  # once they change, its outcome is marked

    def suits(self, dataset: Dataset) -> bool:
        """False if it is about another table, or about other choices."""
        return not isinstance(self.subject, Dataset) or self.subject.fits_like(dataset)


class Runner:
    """It knows what is running and stops it. What becomes of a result is for the `Workspace`."""

    def __init__(self) -> None:
        self.attempt: Attempt | None = None
        self.studies: dict[str, Study] = {}  # the latest of each name
        self.repeats = Repeats()

    @property
    def is_busy(self) -> bool:
        return self.attempt is not None and not self.attempt.job.is_done

    @property
    def is_waiting(self) -> bool:
        return self.attempt is not None and self.attempt.job.is_waiting

    @property
    def is_pending(self) -> bool:
        """Whether a fit is running, or has a result that is not collected yet."""
        return self.attempt is not None and not self.attempt.has_failed

    def status(self, current: Dataset) -> str:
        """What the running fit is doing, and to which table if that is not the current one."""
        if self.attempt is None:
            return ""
        job, dataset = self.attempt.job, self.attempt.dataset
        where = "" if dataset.fits_like(current) else f" on the earlier table, {dataset.title}"
        return f"{job.title}{where}: {job.status}"

    def take_finished(self) -> Attempt | None:
        """The attempt, if it has ended with a model. It is given only once."""
        attempt = self.attempt
        if attempt is None or not attempt.job.is_done or attempt.has_failed:
            return None
        self.attempt = None
        return attempt

    def dismiss_failure(self) -> None:
        if self.attempt and self.attempt.has_failed:
            self.attempt = None

    def stop_fit(self, patience: float = 0.0) -> None:
        """End the running fit, which keeps the model on screen. Wait up to `patience` seconds for that."""
        if attempt := self.attempt:
            attempt.job.stop()
            attempt.job.wait(patience)

    def abandon_fit(self) -> None:
        """End the running fit, and keep nothing of it."""
        if attempt := self.attempt:
            attempt.job.abandon()
        self.attempt = None

    def stop_all(self) -> None:
        self.stop_fit()
        self.repeats.stop()
        for study in list(self.studies.values()):
            if not study.job.is_done:
                study.job.stop()

    def drop_orphans(self, results: Iterable[Result]) -> None:
        """Stop and forget the studies of any result other than these."""
        fits = {result.model.solution_ for result in results}
        for name, study in list(self.studies.items()):
            if isinstance(study.subject, Result) and study.subject.model.solution_ not in fits:
                self.studies.pop(name).job.stop()
