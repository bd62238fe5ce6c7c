"""Everything that belongs to one visitor: the tables, the running job and the results."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import streamlit as st

from mixcore.base.sweep_call import SweepCall
from mixcore.datasets.examples import EXAMPLES
from mixcore.results.dataset import Dataset, Step
from mixcore.results.recording import Recording
from mixcore.results.result import Result
from mixcore.results.titles import model_title
from mixcore.storage.shelf import Entry
from pages.runtime import autosave, internals, repeats, visits
from pages.runtime.autosave import Autosave
from pages.runtime.jobs import FitJob, Job, has_line
from pages.runtime.preloading import prepare
from pages.runtime.tables import OpenTable

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator
    from mixcore.storage.files import Project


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


class Workspace:
    """One tab's tables and jobs. `dataset`, `runs` and `selected` are the current table's. Nothing leaves unasked."""

    def __init__(self, dataset: Dataset | None = None, browser: str | None = None) -> None:
        self.autosave = Autosave(browser)
        self._begin(dataset)

    def _begin(self, dataset: Dataset | None = None) -> None:
        self._tables: tuple[OpenTable, ...] = (OpenTable(dataset or _first_example()),)  # the latest shown comes first
        self.attempt: Attempt | None = None
        self.studies: dict[str, Study] = {}
        self.repeats = repeats.Repeats()
        self.saved_model: tuple[str, MixtureEstimator] | None = None  # for scoring, after its file's name
        self.lab: Workspace | None = None  # the playground's own
        self.token = uuid4().hex  # a new one tells the tab to drop whatever its widgets hold

    def clear(self) -> None:
        self._drop_attempt()
        self.stop_all()
        self._begin()

    @property
    def open_tables(self) -> tuple[OpenTable, ...]:
        return self._tables

    @property
    def dataset(self) -> Dataset:
        return self._tables[0].dataset

    @property
    def results(self) -> dict[int, Result]:
        return self._tables[0].results

    @property
    def all_results(self) -> list[Result]:
        """Of every open table: the selected run first, and then the latest."""
        results = [result for table in self._tables for result in reversed(table.results.values())]
        return sorted(results, key=lambda result: result is not self.results.get(self.selected or 0))

    @property
    def selected(self) -> int | None:
        return self._tables[0].selected

    @property
    def is_empty(self) -> bool:
        return self.attempt is None and all(table.is_bare for table in self._tables)

    @property
    def news(self) -> str:
        """It changes with whatever the page must show though nothing was clicked."""
        return f"{self.token} {hash(tuple(self.autosave.problems.items()))} {self.repeats.n_ended}"

    @property
    def is_busy(self) -> bool:
        return self.attempt is not None and not self.attempt.job.is_done

    @property
    def is_waiting(self) -> bool:
        return self.attempt is not None and self.attempt.job.is_waiting

    @property
    def first_verdict(self) -> Any:
        """Of the running fit, if it has one and is not finished yet."""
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
        self.attempt = Attempt(self._next_number(), page, dataset, job)
        job.has_begun.wait(0.2)

    def _next_number(self) -> int:
        table = self._tables[0]
        table.last_number = max(table.last_number, self.autosave.last_number(table.dataset)) + 1
        return table.last_number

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
        self.repeats.stop()
        for study in list(self.studies.values()):
            if not study.job.is_done:
                study.job.stop()
        if self.lab:
            self.lab.stop_all()

    def collect(self) -> None:
        """Turn a finished attempt into a run, and fill in the runs whose search has been repeated."""
        self.repeats.collect(self.all_results)
        attempt = self.attempt
        if attempt and attempt.job.is_done and attempt.job.result is not None:
            job, self.attempt = attempt.job, None
            title = f"{job.title}, unfinished" if job.result.solution_.is_unfinished else model_title(job.result)
            result = self.keep(
                Result.numbered(attempt.number, attempt.page, title, attempt.dataset, job.result, job.recording)
            )
            if job.seconds < repeats.LONGEST_FIT:
                self.repeats.ask(result)
            if visits.current and not has_line():  # others' fits come before a page that may not be opened
                prepare(result)

    def adopt(
        self, model: "MixtureEstimator", sweep: SweepCall | None = None, recording: Recording | None = None
    ) -> None:
        """Make a model that is already fitted to the current table the result."""
        from mixcore.models.registry import spec_of  # late, as `preloading` explains

        self._drop_attempt()
        number = self._next_number()
        self.keep(
            Result.numbered(number, spec_of(model).page, model_title(model), self.dataset, model, recording, sweep)
        )

    def derive(self, result: Result, model: "MixtureEstimator") -> None:
        """Make another grouping of this run's fit the result. One that was a result before comes back as it was."""
        for other in self.results.values():
            if other.model.solution_.model is model.solution_.model:
                self.select(other.number)
                return
        self.keep(
            Result.numbered(
                self._next_number(),
                result.page,
                model_title(model),
                result.dataset,
                model,
                result.recording,
                result.sweep,
            )
        )

    def keep(self, result: Result) -> Result:
        """A new result, of the table that it was fitted to."""
        self.dismiss_failure()
        return self._table_for(result.dataset).keep(result)

    def select(self, number: int) -> None:
        if number in self.results:
            self._tables[0].selected = number
            self.dismiss_failure()

    def delete(self, number: int) -> None:
        self._tables[0].delete(number)
        self._drop_orphaned_studies()

    def _drop_orphaned_studies(self) -> None:
        """Those of results that were deleted."""
        fits = {result.model.solution_ for result in self.all_results}
        for name, study in list(self.studies.items()):
            if isinstance(study.subject, Result) and study.subject.model.solution_ not in fits:
                self.studies.pop(name).job.stop()

    def dismiss_failure(self) -> None:
        if self.attempt and self.attempt.job.is_done and not self.has_news:
            self.attempt = None

    def results_on(self, dataset: Dataset) -> tuple[tuple[Result, ...], int | None]:
        """Those of a project for this table, and the one that it would open on."""
        return (self._find(dataset) or OpenTable(dataset)).contents()

    def _find(self, dataset: Dataset) -> OpenTable | None:
        return next((table for table in self._tables if table.dataset.is_same_table(dataset)), None)

    def _table_for(self, dataset: Dataset) -> OpenTable:
        if (table := self._find(dataset)) is None:
            table = OpenTable(dataset)
            self._tables += (table,)
        return table

    def _show(self, table: OpenTable) -> None:
        """Make it the current one. A sweep or a test of another table, or of other choices, stops."""
        self._tables = table, *(other for other in self._tables if other is not table and not other.is_bare)
        self.dismiss_failure()
        for study in self.studies.values():
            subject = study.subject[0] if isinstance(study.subject, tuple) else study.subject
            if isinstance(subject, Dataset) and not subject.fits_like(self.dataset):
                study.job.stop()

    def recall(self, dataset: Dataset) -> bool:
        """Go to this table as it was left, here or on disk. False if it is a new one."""
        if table := self._find(dataset):
            self._show(table)
        elif kept := next(self.autosave.earlier_on(dataset), None):
            self.reopen(*kept)
        else:
            return False
        return True

    def go_to(self, dataset: Dataset) -> None:
        """Make a table that was just read the current one."""
        if not self.recall(dataset):
            self._show(OpenTable(dataset))

    def use(self, dataset: Dataset) -> None:
        """Change the current table's choices. Choices that lead to another table never replace that one's own."""
        if dataset.is_same_table(self.dataset):
            self._tables[0].take_choices(dataset)
        self.go_to(dataset)

    def open(self, project: "Project") -> dict[int, int]:
        """Its table becomes the current one. Returns the new numbers of any of its runs whose own were taken."""
        for result in project.results:  # in format 1 they may be on other tables
            if not result.dataset.is_same_table(project.dataset):
                self._table_for(result.dataset).take_results(project)
        table, dataset = self._table_for(project.dataset), project.dataset
        present = table.dataset
        if not present.is_untouched_example:
            steps = (*present.steps, Step("opened a project", present.choices))
            dataset = present if present.choices == dataset.choices else replace(dataset, steps=steps)
        renumbered = table.take_results(project)
        table.take_choices(dataset)
        self._show(table)
        return renumbered

    def reopen(self, entry: Entry, project: "Project | None" = None) -> dict[int, int]:
        """As `open`, for work that was kept on disk."""
        project = project or autosave.load(entry)
        with self.autosave.taking_over(entry, self._table_for(project.dataset)):
            return self.open(project)

    def remove(self, table: OpenTable) -> None:
        """Delete a table with its results, here and on disk."""
        if self.attempt and self.attempt.dataset.is_same_table(table.dataset):
            self._drop_attempt()
        self._tables = tuple(other for other in self._tables if other is not table) or (OpenTable(_first_example()),)
        self._show(self._tables[0])
        self._drop_orphaned_studies()
        self.autosave.delete(table)

    def save_changes(self) -> None:
        self.autosave.save_changes(lambda: self._tables)

    def is_stale(self, result: Result) -> bool:
        return not result.dataset.fits_like(self.dataset)

    @property
    def result(self) -> Result | None:
        """The selected run, unless it is stale."""
        result = self.results.get(self.selected or 0)
        return None if result is None or self.is_stale(result) else result

    def verdict_result(self, dataset: Dataset) -> Result | None:
        """The latest run with a verdict on this table."""
        results = [result for result in self.results.values() if result.verdict and result.dataset.fits_like(dataset)]
        return results[-1] if results else None

    def current_result(self, page: str) -> Result | None:
        """The selected run if this page made it on the current table, or else its latest such run."""
        results = [result for result in self.results.values() if result.page == page and not self.is_stale(result)]
        return next((result for result in results if result.number == self.selected), results[-1] if results else None)

    def settled_result(self, page: str) -> Result | None:
        """This page's run, unless a fit that will replace it is under way."""
        return None if self.is_busy and self.current_attempt(page) else self.current_result(page)

    def film_number(self, result: Result) -> int:
        """The same for all the groupings of one fit, which the player need not play again."""
        return min(
            number
            for number, other in self.results.items()
            if other is result or other.recording is (result.recording or result)
        )

    def current_attempt(self, page: str) -> Attempt | None:
        attempt = self.attempt
        return attempt if attempt and attempt.page == page and attempt.dataset.fits_like(self.dataset) else None


def _first_example() -> Dataset:
    return Dataset.example(next(iter(EXAMPLES)))


def arrive(tab: str) -> None:
    """Give this session the workspace of the tab so named, which is a new one unless the tab was reloaded."""
    assert visits.current is not None
    browser = visits.browser_name(st.context.cookies.get(visits.COOKIE))
    visit = visits.current.arrive(browser, tab, lambda: Workspace(browser=browser), internals.session_id())
    st.session_state.visit = visit


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state.workspace = st.session_state.visit.space if visits.current else Workspace()
    return st.session_state.workspace


def forget_work() -> None:
    """Everything of this browser's: in each of its tabs, open or closed, and on disk."""
    space = workspace()
    browser = space.autosave.browser
    for other in visits.current.spaces_of(browser) if visits.current and browser else [space]:
        other.clear()
    space.autosave.forget()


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
