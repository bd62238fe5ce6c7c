"""One browser tab's work: its open tables, its jobs and its copy on disk, kept in step."""

from typing import TYPE_CHECKING
from uuid import uuid4

from mixcore.base.sweep_call import SweepCall
from mixcore.project.open_tables import OpenTables
from mixcore.project.table import OpenTable, Project
from mixcore.results.dataset import Dataset
from mixcore.results.recording import Recording
from mixcore.results.result import Result
from mixcore.storage.shelf import Entry
from pages.runtime import autosave, repeats, visits
from pages.runtime.autosave import Autosave
from pages.runtime.jobs import FitJob, has_line
from pages.runtime.preloading import prepare
from pages.runtime.runner import Attempt, Runner

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator

_VIEWS = "copula_maps", "latent_space"  # a search on these pages leaves another page's result the current one


class Workspace:
    """Pages read its three parts directly, and call its methods for whatever concerns more than one.

    Attributes
    ----------
    tables : OpenTables
    runner : Runner
    autosave : Autosave
    saved_model : (str, estimator) or None
        The model that new files are scored with, after its name.
    lab : Workspace or None
        The playground's own.
    token : str
        A new one tells the tab to drop whatever its widgets hold.
    """

    def __init__(self, dataset: Dataset | None = None, browser: str | None = None) -> None:
        self.tables, self.runner = OpenTables(dataset), Runner()
        self.autosave = Autosave(self.tables, browser)
        self.saved_model: tuple[str, MixtureEstimator] | None = None
        self.lab: Workspace | None = None
        self.token = uuid4().hex

    @property
    def table(self) -> OpenTable:
        return self.tables.current

    @property
    def dataset(self) -> Dataset:
        return self.table.dataset

    @property
    def is_empty(self) -> bool:
        return self.runner.attempt is None and all(table.is_bare for table in self.tables)

    @property
    def news(self) -> str:
        """It changes with whatever the page must show though nothing was clicked."""
        return f"{self.token} {hash(tuple(self.autosave.problems.items()))} {self.runner.repeats.n_ended}"

    # From fits to results

    def fit(self, page: str, model: "MixtureEstimator", stride: int = 4) -> None:
        """Start fitting the current table. Returns once there is a frame to show, or after a moment."""
        self.runner.abandon_fit()
        dataset = self.dataset
        job = FitJob(dataset.configured(model), dataset, Recording.of(dataset, stride))
        self.runner.attempt = Attempt(self._next_number(), page, dataset, job)
        job.has_begun.wait(0.2)

    def attempt_of(self, page: str) -> Attempt | None:
        """The fit that this page started, if it is of the current table and choices."""
        attempt = self.runner.attempt
        return attempt if attempt and attempt.page == page and attempt.dataset.fits_like(self.dataset) else None

    def settled_result(self, page: str) -> Result | None:
        """This page's result, unless a fit that will replace it is under way."""
        return None if self.runner.is_busy and self.attempt_of(page) else self.table.result_of(page)

    def collect(self) -> None:
        """Turn a finished attempt into a result, and fill in the results whose search has been repeated."""
        self.runner.repeats.collect(self.tables.results)
        if attempt := self.runner.take_finished():
            table = self.tables.find_or_add(attempt.dataset)
            current, result = table.result, table.keep(attempt.as_result())
            if current and attempt.page in _VIEWS and current.page != attempt.page:
                table.selected = current.number
            if attempt.job.seconds < repeats.LONGEST_FIT:
                self.runner.repeats.ask(result)
            if visits.current and not has_line():  # others' fits come before a page that may not be opened
                prepare(result)

    def adopt(
        self, model: "MixtureEstimator", sweep: SweepCall | None = None, recording: Recording | None = None
    ) -> None:
        """Make a model that is already fitted to the current table the result."""
        from mixcore.models.registry import spec_of  # late, as `preloading` explains

        self.runner.abandon_fit()
        number, page = self._next_number(), spec_of(model).page
        self.table.keep(Result.numbered(number, page, model._title(), self.dataset, model, recording, sweep))

    def derive(self, result: Result, model: "MixtureEstimator") -> None:
        """Make another grouping of this result's fit the result. One that was a result before comes back as it was."""
        for other in self.table.results.values():
            if other.model.solution_.model is model.solution_.model:
                self.select(other.number)
                return
        self.runner.dismiss_failure()
        number, title = self._next_number(), model._title()
        derived = Result.numbered(number, result.page, title, result.dataset, model, result.recording, result.sweep)
        if len(model.solution_.edits) > len(result.model.solution_.edits):
            derived.inherit_from(result)
        self.table.keep(derived)

    def _next_number(self) -> int:
        table = self.table
        table.last_number = max(table.last_number, self.autosave.last_number(table.dataset)) + 1
        return table.last_number

    def select(self, number: int) -> None:
        if number in self.table.results:
            self.table.selected = number
            self.runner.dismiss_failure()

    def delete(self, number: int) -> None:
        self.table.delete(number)
        self.runner.drop_orphans(self.tables.results)

    # From one table to another

    def recall(self, dataset: Dataset) -> bool:
        """Go to this table as it was left, here or on disk. False if it is a new one."""
        if table := self.tables.find(dataset):
            self.tables.show(table)
            self._follow_table()
        elif kept := next(self.autosave.earlier_on(dataset), None):
            self.reopen(*kept)
        else:
            return False
        return True

    def go_to(self, dataset: Dataset) -> None:
        """Make a table that was just read the current one."""
        if not self.recall(dataset):
            self.tables.show(OpenTable(dataset))
            self._follow_table()

    def use(self, dataset: Dataset) -> None:
        """Change the current table's choices. Choices that lead to another table never replace that one's own."""
        if dataset.is_same_table(self.dataset):
            self.table.take_choices(dataset)
        self.go_to(dataset)

    def open(self, project: Project) -> dict[int, int]:
        """Its table becomes the current one. Returns the new numbers of any of its results whose own were taken."""
        renumbered = self.tables.open(project)
        self._follow_table()
        return renumbered

    def reopen(self, entry: Entry, project: Project | None = None) -> dict[int, int]:
        """As `open`, for work that was kept on disk."""
        project = project or autosave.load(entry)
        with self.autosave.taking_over(entry, self.tables.find_or_add(project.dataset)):
            return self.open(project)

    def remove(self, table: OpenTable) -> None:
        """Delete a table with its results, here and on disk."""
        if (attempt := self.runner.attempt) and attempt.dataset.is_same_table(table.dataset):
            self.runner.abandon_fit()
        self.tables.close(table)
        self._follow_table()
        self.runner.drop_orphans(self.tables.results)
        self.autosave.delete(table)

    def _follow_table(self) -> None:
        """After the current table or its choices have changed, a sweep or a test of the former ones stops."""
        self.runner.dismiss_failure()
        for study in self.runner.studies.values():
            if not study.suits(self.dataset):
                study.job.stop()

    # What the server's housekeeping calls

    def save_changes(self) -> None:
        self.autosave.save_changes()

    def stop_all(self) -> None:
        self.runner.stop_all()
        if self.lab:
            self.lab.stop_all()

    def clear(self) -> None:
        """Stop every job, and close every table."""
        self.runner.abandon_fit()
        self.stop_all()
        self.tables.close(*self.tables)
        self.runner, self.saved_model, self.lab, self.token = Runner(), None, None, uuid4().hex
