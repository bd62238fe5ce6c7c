"""A table that is open in a workspace, with its results."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mixcore.results.dataset import Dataset
from mixcore.results.result import Result

if TYPE_CHECKING:
    from mixcore.storage.files import Project


@dataclass(eq=False)
class OpenTable:
    """Results are numbered within their table, and no number is given twice.

    `runs` is replaced, never changed in place, so another thread may read it at any time.
    """

    dataset: Dataset
    runs: dict[int, Result] = field(default_factory=dict)  # by number, in order
    selected: int | None = None  # the number of the run that is the result
    last_number: int = 0
    _opened: set[tuple[Any, str]] = field(default_factory=set)  # the runs that came from projects, as they came

    @property
    def is_bare(self) -> bool:
        """Whether it is an example on which nothing was done."""
        return self.dataset.is_untouched_example and not self.runs

    def contents(self) -> tuple[tuple[Result, ...], int | None]:
        """The runs of its project, and the one that it would open on."""
        runs, selected = self.runs, self.selected
        return tuple(runs.values()), selected if selected in runs else max(runs, default=None)

    def take_choices(self, dataset: Dataset) -> None:
        """The runs follow those that only describe the table."""
        self.dataset, runs = dataset, dict(self.runs)
        for number, run in self.runs.items():
            if (described := run.dataset.described_like(dataset)) is not run.dataset:
                runs[number] = run.with_changes(dataset=described)
        self.runs = runs

    def add(self, run: Result) -> Result:
        """It gets another number only if a different result has its own."""
        if run.number in self.runs:
            run = run.with_changes(number=self.last_number + 1)
        self.last_number = max(self.last_number, run.number)
        self.runs = dict(sorted((self.runs | {run.number: run}).items()))
        return run

    def keep(self, run: Result) -> Result:
        """A new result. Its classes take their names from the one that it follows, or else from earlier ones."""
        for other in sorted(self.runs.values(), key=lambda other: (other.number != self.selected, -other.number)):
            if other.names:
                run.take_names_from(other)
        run = self.add(run)
        self.selected = run.number
        return run

    def delete(self, number: int) -> None:
        self.runs = {other: run for other, run in self.runs.items() if other != number}
        self.selected = self.contents()[1]

    def take_runs(self, project: "Project") -> dict[int, int]:
        """Add those on this table that are not here yet. Returns the new numbers of any whose own were taken."""
        runs = []
        for run in project.runs:
            if same := self._same_as(run):
                same.studies.update(run.studies | same.studies)
            elif run.dataset.is_same_table(self.dataset):
                runs.append(run)
        self.last_number = max([self.last_number, *(run.number for run in runs)])
        self._opened |= {(run.fingerprint, run.annotations) for run in project.runs}
        numbers = {run.number: self.add(run).number for run in runs}
        self.selected = numbers.get(project.selected or 0) or self.contents()[1]
        return {old: new for old, new in numbers.items() if old != new}

    def _same_as(self, run: Result) -> Result | None:
        """That run, if it is here: as it is, or with the names and notes that it was given after it was opened."""
        was_opened = (run.fingerprint, run.annotations) in self._opened
        same_fits = [other for other in self.runs.values() if other.fingerprint == run.fingerprint]
        return next((other for other in same_fits if was_opened or other.annotations == run.annotations), None)
