"""Everything that belongs to one visitor: the table, the running job and the finished runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import streamlit as st

from mixcore import MDGMM, Snapshot
from mixcore.arrays import Floats
from mixcore.data.examples import EXAMPLES
from mixcore.results.profiles import Profile, class_profiles
from mixcore.results.recording import Frame, Recording
from pages.ui.dataset import Dataset
from pages.ui.jobs import Job

MAX_RUNS = 30


@dataclass(frozen=True, eq=False)
class Run:
    number: int
    page: str  # the page that made it
    title: str
    dataset: Dataset
    model: Any
    recording: Recording

    @cached_property
    def probabilities(self) -> Floats:
        return self.model.predict_proba(self.dataset.table)

    @cached_property
    def outlier_probabilities(self) -> Floats | None:
        return self.model.outlier_proba(self.dataset.table) if getattr(self.model, "outliers", None) else None

    @cached_property
    def profiles(self) -> list[Profile]:
        inlying = 1 if self.outlier_probabilities is None else 1 - self.outlier_probabilities[:, None]
        return class_profiles(self.dataset.table, self.model.kinds_, self.probabilities * inlying)

    @cached_property
    def frames(self) -> tuple[Frame, ...]:
        """The recording, ending on this run's own model, which the visitor may have chosen later."""
        earlier = [frame for frame in self.recording.frames if frame.phase != "result"]
        result = Snapshot(self.model.n_iter_, "result", self.model.log_likelihood_, 0.0, self.model._solution.model)
        return (*earlier, self.recording.frame_of(result))


@dataclass(frozen=True, eq=False)
class Attempt:
    """A fit that was started: running, or ended without a run."""

    number: int
    page: str
    dataset: Dataset
    job: Job


@dataclass(frozen=True, eq=False)
class Study:
    subject: Any  # the run or the dataset that it is about, or the dataset and settings
    job: Job


@dataclass
class Workspace:
    dataset: Dataset
    runs: dict[int, Run] = field(default_factory=dict)
    attempt: Attempt | None = None
    studies: dict[str, Study] = field(default_factory=dict)
    selected: int | None = None  # the number of the run that is the result
    n_started: int = 0

    @property
    def is_busy(self) -> bool:
        return self.attempt is not None and not self.attempt.job.is_done

    @property
    def status(self) -> str:
        """What the running fit is doing, and to which table if that is no longer the current one."""
        if self.attempt is None:
            return ""
        job, dataset = self.attempt.job, self.attempt.dataset
        where = "" if dataset.fits_like(self.dataset) else f" on the earlier table, {dataset.title}"
        return f"{job.title}{where}: {job.status}"

    @property
    def has_news(self) -> bool:
        """Whether a fit has ended since `collect` was last called."""
        return self.attempt is not None and self.attempt.job.result is not None

    def fit(self, page: str, title: str, estimator: Callable[..., Any], stride: int = 4, **settings: Any) -> None:
        """Start fitting the current table. Returns once there is a frame to show, or after a moment."""
        if self.attempt:
            self.attempt.job.stop()
        dataset = self.dataset
        model = estimator(kinds=dataset.kinds, **settings)
        job = Job(title, lambda job: model.fit(dataset.table, callback=job.watch), Recording(dataset.shown, stride))
        self.n_started += 1
        self.attempt = Attempt(self.n_started, page, dataset, job)
        job.has_begun.wait(0.2)

    def collect(self) -> None:
        """Turn a finished attempt into a run."""
        attempt = self.attempt
        if attempt and attempt.job.is_done and attempt.job.result is not None and attempt.job.recording:
            job = attempt.job
            self.attempt = None
            self.keep(
                Run(
                    attempt.number,
                    attempt.page,
                    job.result._title() if isinstance(job.result, MDGMM) else job.title,
                    attempt.dataset,
                    job.result,
                    attempt.job.recording,
                )
            )

    def adopt(self, page: str, title: str, model: Any) -> None:
        """Make a model that is already fitted to the current table the result."""
        if self.attempt:
            self.attempt.job.stop()
        self.attempt, self.n_started = None, self.n_started + 1
        self.keep(Run(self.n_started, page, title, self.dataset, model, Recording(self.dataset.shown)))

    def keep(self, run: Run) -> None:
        self.runs[run.number], self.selected = run, run.number
        if len(self.runs) > MAX_RUNS:
            del self.runs[min(self.runs)]

    def use(self, dataset: Dataset) -> None:
        """Change the table. A sweep or a test of the earlier one would never be shown, so it stops."""
        self.dataset = dataset
        for study in self.studies.values():
            subject = study.subject[0] if isinstance(study.subject, tuple) else study.subject
            if isinstance(subject, Dataset) and not subject.fits_like(self.dataset):
                study.job.stop()

    def is_stale(self, run: Run) -> bool:
        return not run.dataset.fits_like(self.dataset)

    def current_run(self, page: str) -> Run | None:
        """The selected run if this page made it on the current table, or else its latest such run."""
        own = [run for run in self.runs.values() if run.page == page and not self.is_stale(run)]
        return next((run for run in own if run.number == self.selected), own[-1] if own else None)

    def current_attempt(self, page: str) -> Attempt | None:
        attempt = self.attempt
        return attempt if attempt and attempt.page == page and attempt.dataset.fits_like(self.dataset) else None


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state.workspace = Workspace(Dataset.example(next(iter(EXAMPLES))))
    return st.session_state.workspace
