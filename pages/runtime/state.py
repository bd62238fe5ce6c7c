"""Everything that belongs to one visitor: the tables, the running job and the results."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import streamlit as st

from mixcore.base.sweep_call import SweepCall
from mixcore.datasets.examples import EXAMPLES
from mixcore.results.dataset import Dataset, Step
from mixcore.results.recording import Recording
from mixcore.results.run import Notes, Run
from pages.runtime import internals, visits
from pages.runtime.autosave import Autosave
from pages.runtime.jobs import FitJob, Job, has_line
from pages.runtime.preloading import prepare

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator
    from mixcore.storage.files import Project

MAX_RUNS, MAX_TABLES = 30, 12  # of the runs on one table that have no name, note or star; and of the tables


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
    """One visitor's tables, runs and jobs. `dataset` is the current table, and `selected` a run on that one."""

    dataset: Dataset
    runs: dict[int, Run] = field(default_factory=dict)
    attempt: Attempt | None = None
    studies: dict[str, Study] = field(default_factory=dict)
    selected: int | None = None  # the number of the run that is the result
    n_started: int = 0
    saved_model: tuple[str, "MixtureEstimator"] | None = None  # an uploaded model for scoring, after its file's name
    lab: "Workspace | None" = None  # the playground's own
    autosave: Autosave = field(default_factory=Autosave)
    _tables: dict[str, tuple[Dataset, int | None]] = field(default_factory=dict)  # the others, each as it was left
    _opened: set[tuple[Any, str]] = field(default_factory=set)  # the runs that came from projects, as they came

    @property
    def tables(self) -> list[Dataset]:
        """The current one, and then the others from the latest back."""
        current = self.dataset
        return [current, *(table for table, _ in reversed(list(self._tables.values())) if table.key != current.key)]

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
        job = FitJob(dataset.configured(model), dataset, Recording(dataset.shown, stride))
        self.n_started += 1
        self.attempt = Attempt(self.n_started, page, dataset, job)
        job.has_begun.wait(0.2)

    def stop(self, patience: float = 0.0) -> None:
        """End the running fit, which keeps the model on screen. Wait up to `patience` seconds for that."""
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
            title = f"{job.title}, unfinished" if job.result.is_unfinished else job.result.run_title()
            self.keep(run := Run(attempt.number, attempt.page, title, attempt.dataset, job.result, job.recording))
            if visits.current and not has_line():  # others' fits come before a page that may not be opened
                prepare(run)

    def adopt(
        self, model: "MixtureEstimator", sweep: SweepCall | None = None, recording: Recording | None = None
    ) -> None:
        """Make a model that is already fitted to the current table the result."""
        from mixcore.models.registry import spec_of  # late, as `preloading` explains

        self._drop_attempt()
        self.n_started += 1
        self.keep(Run(self.n_started, spec_of(model).page, model.run_title(), self.dataset, model, recording, sweep))

    def derive(self, run: Run, model: "MixtureEstimator") -> None:
        """Make another grouping of this run's fit the result. One that was a result before comes back as it was."""
        for other in self.runs_on(run.dataset)[0]:
            if other.model.solution_.model is model.solution_.model:
                self.select(other.number)
                return
        self.n_started += 1
        self.keep(Run(self.n_started, run.page, model.run_title(), run.dataset, model, run.recording, run.sweep))

    def open(self, project: "Project") -> None:
        """Its table becomes the current one, and its runs join those that are here, but for any that already are."""
        here, dataset = list(self.runs.values()), project.dataset
        present = next((table for table in self.tables if table.key == dataset.key), None)
        if present and not present.is_untouched_example:
            is_same = present.choices == dataset.choices
            steps = (*present.steps, Step("opened a project", present.choices))
            dataset = present if is_same else replace(dataset, steps=steps)
        for run in project.runs:  # in format 1 they may be on other tables
            if run.dataset.key != dataset.key and all(table.key != run.dataset.key for table in self.tables):
                self.use(run.dataset)
            state = run.fingerprint, run.annotations
            known = [other for other in here if other.fingerprint == run.fingerprint]
            known = [other for other in known if other.annotations == run.annotations] or known * (
                state in self._opened
            )
            if not known:
                self.n_started += 1
                self._add(run := replace(run, number=self.n_started), run.number == project.selected)
            self._opened.add(state)
        self.use(dataset)

    def runs_on(self, dataset: Dataset) -> tuple[tuple[Run, ...], int | None]:
        """Those of a project for this table, and the one that it would open on."""
        runs = tuple(run for run in list(self.runs.values()) if run.dataset.is_same_table(dataset))
        numbers, is_current = [run.number for run in runs], dataset.is_same_table(self.dataset)
        selected = self.selected if is_current else self._tables.get(dataset.key, (dataset, None))[1]
        return runs, selected if selected in numbers else max(numbers, default=None)

    def save_changes(self) -> None:
        self.autosave.save_changes(self)

    def keep(self, run: Run) -> None:
        """A new result. Its classes take their names from the one that it follows, or else from earlier ones."""
        earlier, selected = self.runs_on(run.dataset)
        for other in sorted(earlier, key=lambda other: (other.number != selected, -other.number)):
            if other.names:
                run.take_names_from(other)
        self._add(run, True)
        plain = [other for other in earlier if other.notes == Notes() and not _has_own_names(other, [*earlier, run])]
        for other in plain[: max(len(plain) + 1 - MAX_RUNS, 0)]:
            del self.runs[other.number]

    def _add(self, run: Run, is_selected: bool) -> None:
        self.runs[run.number], key = run, run.dataset.key
        if key != self.dataset.key:
            table, selected = self._tables.get(key, (run.dataset, None))
            self._tables[key] = table, run.number if is_selected else selected
        elif is_selected or self.selected is None:
            self.select(run.number)

    def select(self, number: int) -> None:
        """Make a run the result, and its table the current one."""
        if (key := self.runs[number].dataset.key) != self.dataset.key:
            self.use(self._tables[key][0])
        self.selected = number
        self.dismiss_failure()

    def delete(self, number: int) -> None:
        self.runs.pop(number, None)
        self.selected = self.runs_on(self.dataset)[1]

    def dismiss_failure(self) -> None:
        if self.attempt and self.attempt.job.is_done and not self.has_news:
            self.attempt = None

    def _switch(self, dataset: Dataset) -> None:
        """The table that is left stays in the list, unless it is a bare example."""
        (runs, selected), left = self.runs_on(self.dataset), self.dataset
        if runs or not left.is_untouched_example:
            self._tables[left.key] = left, selected
        self.dataset, self.selected = dataset, self.runs_on(dataset)[1]
        self._tables.pop(dataset.key, None)
        if len(self._tables) >= MAX_TABLES:
            oldest = min(self._tables, key=lambda key: bool(self.runs_on(self._tables[key][0])[0]))
            del self._tables[oldest]
            self.runs = {number: run for number, run in self.runs.items() if run.dataset.key != oldest}

    def go_to(self, dataset: Dataset) -> None:
        """Make a table that was just read the current one. If it is in the list, it comes back as it was left."""
        self.use(next((table for table in self.tables if table.key == dataset.key), dataset))

    def use(self, dataset: Dataset) -> None:
        """Change the table or its choices. A sweep or a test of the earlier one would never be shown, so it stops."""
        if dataset.key != self.dataset.key:
            self._switch(dataset)
        self.dataset = dataset
        self.dismiss_failure()
        for run in self.runs_on(dataset)[0]:
            if (described := run.dataset.described_like(dataset)) is not run.dataset:
                self.runs[run.number] = replace(run, dataset=described)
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

    def verdict_run(self, dataset: Dataset) -> Run | None:
        """The latest run with a verdict on this table."""
        runs = [run for run in self.runs.values() if run.model.verdict() and run.dataset.fits_like(dataset)]
        return runs[-1] if runs else None

    def current_run(self, page: str) -> Run | None:
        """The selected run if this page made it on the current table, or else its latest such run."""
        runs = [run for run in self.runs.values() if run.page == page and not self.is_stale(run)]
        return next((run for run in runs if run.number == self.selected), runs[-1] if runs else None)

    def settled_run(self, page: str) -> Run | None:
        """This page's run, unless a fit that will replace it is under way."""
        return None if self.is_busy and self.current_attempt(page) else self.current_run(page)

    def film_number(self, run: Run) -> int:
        """The same for all the groupings of one fit, which the player need not play again."""
        return min(
            number for number, other in self.runs.items() if other is run or other.recording is (run.recording or run)
        )

    def current_attempt(self, page: str) -> Attempt | None:
        attempt = self.attempt
        return attempt if attempt and attempt.page == page and attempt.dataset.fits_like(self.dataset) else None


def _has_own_names(run: Run, runs: list[Run]) -> bool:
    """Whether it is the latest of these runs to hold one of its classes' names."""
    return not set(run.names.values()) <= {
        name for other in runs if other.number > run.number for name in other.names.values()
    }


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
