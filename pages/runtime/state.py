"""Everything that belongs to one visitor: the table, the running job and the finished runs."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import streamlit as st

from mixcore.base.sweep_call import SweepCall
from mixcore.datasets.examples import EXAMPLES
from mixcore.results.dataset import Dataset
from mixcore.results.recording import Recording
from mixcore.results.run import Run
from pages.runtime import internals, visits
from pages.runtime.autosave import Autosave
from pages.runtime.jobs import FitJob, Job
from pages.runtime.preloading import prepare

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator
    from mixcore.storage.files import Project

MAX_RUNS = 30


@dataclass(frozen=True, eq=False)
class Attempt:
    """A fit that was started: running, or ended without a run."""

    number: int
    page: str
    dataset: Dataset
    job: FitJob


@dataclass(frozen=True, eq=False)
class Study:
    """A background job that examines a run or a table."""

    subject: Any  # the run or the dataset that it is about, or the dataset and settings
    job: Job


@dataclass
class Workspace:
    """One visitor's table, runs and jobs."""

    dataset: Dataset
    runs: dict[int, Run] = field(default_factory=dict)
    attempt: Attempt | None = None
    studies: dict[str, Study] = field(default_factory=dict)
    selected: int | None = None  # the number of the run that is the result
    n_started: int = 0
    saved_model: tuple[str, "MixtureEstimator"] | None = None  # an uploaded model for scoring, after its file's name
    lab: "Workspace | None" = None  # the playground's own
    autosave: Autosave = field(default_factory=Autosave)

    @property
    def is_busy(self) -> bool:
        return self.attempt is not None and not self.attempt.job.is_done

    @property
    def is_waiting(self) -> bool:
        return self.attempt is not None and self.attempt.job.is_waiting

    @property
    def first_verdict(self) -> Any:
        """What the running fit would answer so far."""
        return self.attempt.job.verdict if self.attempt and self.is_busy else None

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

    def fit(self, page: str, model: "MixtureEstimator", stride: int = 4) -> None:
        """Start fitting the current table. Returns once there is a frame to show, or after a moment."""
        self._drop_attempt()
        dataset = self.dataset
        if "as_given" in model.get_params():
            model.set_params(as_given=dataset.as_given)
        job = FitJob(model.set_params(kinds=dataset.kinds), dataset, Recording(dataset.shown, stride))
        self.n_started += 1
        self.attempt = Attempt(self.n_started, page, dataset, job)
        job.has_begun.wait(0.2)

    def stop(self, patience: float = 0.0) -> None:
        """End the running fit, which keeps its best model so far. Wait up to `patience` seconds for that."""
        if attempt := self.attempt:
            attempt.job.stop()
            attempt.job.wait(patience)

    def _drop_attempt(self) -> None:
        if attempt := self.attempt:
            attempt.job.abandon()
        self.attempt = None

    def stop_all(self) -> None:
        self.stop()
        for study in list(self.studies.values()):
            if not study.job.is_done:
                study.job.stop()
        if self.lab:
            self.lab.stop_all()

    def collect(self) -> None:
        """Turn a finished attempt into a run."""
        attempt = self.attempt
        if attempt and attempt.job.is_done and attempt.job.result is not None:
            job, self.attempt = attempt.job, None
            title = job.result.run_title() + (", unfinished" if job.result.is_unfinished else "")
            self.keep(run := Run(attempt.number, attempt.page, title, attempt.dataset, job.result, job.recording))
            if visits.current:
                prepare(run)

    def adopt(
        self, model: "MixtureEstimator", sweep: SweepCall | None = None, recording: Recording | None = None
    ) -> None:
        """Make a model that is already fitted to the current table the result."""
        from mixcore.models.registry import spec_of  # late, as `preloading` explains

        self._drop_attempt()
        self.n_started += 1
        self.keep(Run(self.n_started, spec_of(model).page, model.run_title(), self.dataset, model, recording, sweep))

    def open(self, project: "Project") -> None:
        """Its table becomes the current one, and its runs join those that are here."""
        self.use(project.dataset)
        first = self.n_started
        for run in project.runs:
            self.keep(replace(run, number=first + run.number))
            self.n_started = max(self.n_started, first + run.number)
        if project.selected is not None and first + project.selected in self.runs:
            self.selected = first + project.selected

    def runs_on(self, dataset: Dataset) -> tuple[tuple[Run, ...], int | None]:
        """Those of a project for this table, and the one that it would open on."""
        runs = tuple(run for run in list(self.runs.values()) if run.dataset.is_same_table(dataset))
        numbers = [run.number for run in runs]
        return runs, self.selected if self.selected in numbers else max(numbers, default=None)

    def save_changes(self) -> None:
        self.autosave.save_changes(self)

    def keep(self, run: Run) -> None:
        self.runs[run.number], self.selected = run, run.number
        if len(self.runs) > MAX_RUNS:
            del self.runs[min(self.runs)]

    def use(self, dataset: Dataset) -> None:
        """Change the table. A sweep or a test of the earlier one would never be shown, so it stops."""
        self.dataset = dataset
        for number, run in self.runs.items():
            if run.dataset.is_same_table(dataset):
                fitted = run.dataset
                labels = {name: label for name, label in dataset.labels.items() if name in fitted.guesses}
                ignored = {name for name, kind in fitted.kinds.items() if kind == "ignore"}
                profiled = {name: kind for name, kind in dataset.profile_kinds.items() if name in ignored}
                if (labels, profiled) != (fitted.labels, fitted.profile_kinds):
                    # A column that stops being profiled was still not fitted in this run.
                    kinds = {**fitted.chosen_kinds, **dict.fromkeys(fitted.profile_columns, "ignore"), **profiled}
                    fitted = replace(fitted, labels=labels, profile_columns=tuple(profiled), chosen_kinds=kinds)
                    self.runs[number] = replace(run, dataset=fitted)
        for study in self.studies.values():
            subject = study.subject[0] if isinstance(study.subject, tuple) else study.subject
            if isinstance(subject, Dataset) and not subject.fits_like(self.dataset):
                study.job.stop()

    def is_stale(self, run: Run) -> bool:
        return not run.dataset.fits_like(self.dataset)

    @property
    def result(self) -> Run | None:
        """The selected run, unless it is stale."""
        run = self.runs.get(self.selected or 0)
        return None if run is None or self.is_stale(run) else run

    def current_run(self, page: str) -> Run | None:
        """The selected run if this page made it on the current table, or else its latest such run."""
        runs = [run for run in self.runs.values() if run.page == page and not self.is_stale(run)]
        return next((run for run in runs if run.number == self.selected), runs[-1] if runs else None)

    def settled_run(self, page: str) -> Run | None:
        """This page's run, unless a fit that will replace it is under way."""
        return None if self.is_busy and self.current_attempt(page) else self.current_run(page)

    def current_attempt(self, page: str) -> Attempt | None:
        attempt = self.attempt
        return attempt if attempt and attempt.page == page and attempt.dataset.fits_like(self.dataset) else None


def _fresh(browser: str | None = None) -> Workspace:
    return Workspace(Dataset.example(next(iter(EXAMPLES))), autosave=Autosave(browser))


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        if visits.current:
            browser = visits.browser_name(st.context.cookies.get(visits.COOKIE))
            st.session_state.visit = visits.current.arrive(browser, lambda: _fresh(browser), internals.session_id())
        st.session_state.workspace = st.session_state.visit.space if visits.current else _fresh()
        stay()
    return st.session_state.workspace


def stay() -> None:
    """Say that this tab is open, as it may be again after its connection dropped."""
    if "visit" in st.session_state:
        _presence(st.session_state.visit)


@st.cache_resource(scope="session", show_spinner=False, on_release=visits.Visit.leave)
def _presence(_visit: visits.Visit) -> visits.Visit:
    """Streamlit releases a session's resources when its tab disconnects."""
    if visits.current:
        visits.current.come_back(_visit)
    return _visit
