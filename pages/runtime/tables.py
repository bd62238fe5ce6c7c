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
    results: dict[int, Result] = field(default_factory=dict)  # by number, in order
    selected: int | None = None  # the number of the run that is the result
    last_number: int = 0
    _opened: set[tuple[Any, str]] = field(default_factory=set)  # the runs that came from projects, as they came

    @property
    def is_bare(self) -> bool:
        """Whether it is an example on which nothing was done."""
        return self.dataset.is_untouched_example and not self.results

    def contents(self) -> tuple[tuple[Result, ...], int | None]:
        """The runs of its project, and the one that it would open on."""
        results, selected = self.results, self.selected
        return tuple(results.values()), selected if selected in results else max(results, default=None)

    def take_choices(self, dataset: Dataset) -> None:
        """The runs follow those that only describe the table."""
        self.dataset, results = dataset, dict(self.results)
        for number, result in self.results.items():
            if (described := result.dataset.described_like(dataset)) is not result.dataset:
                results[number] = result.with_changes(dataset=described)
        self.results = results

    def add(self, result: Result) -> Result:
        """It gets another number only if a different result has its own."""
        if result.number in self.results:
            result = result.with_changes(number=self.last_number + 1)
        self.last_number = max(self.last_number, result.number)
        self.results = dict(sorted((self.results | {result.number: result}).items()))
        return result

    def keep(self, result: Result) -> Result:
        """A new result. Its classes take their names from the one that it follows, or else from earlier ones."""
        for other in sorted(self.results.values(), key=lambda other: (other.number != self.selected, -other.number)):
            if other.names:
                result.take_names_from(other)
        result = self.add(result)
        self.selected = result.number
        return result

    def delete(self, number: int) -> None:
        self.results = {other: result for other, result in self.results.items() if other != number}
        self.selected = self.contents()[1]

    def take_results(self, project: "Project") -> dict[int, int]:
        """Add those on this table that are not here yet. Returns the new numbers of any whose own were taken."""
        results = []
        for result in project.results:
            if same := self._same_as(result):
                same.studies.update(result.studies | same.studies)
            elif result.dataset.is_same_table(self.dataset):
                results.append(result)
        self.last_number = max([self.last_number, *(result.number for result in results)])
        self._opened |= {(result.fingerprint, result.annotations) for result in project.results}
        numbers = {result.number: self.add(result).number for result in results}
        self.selected = numbers.get(project.selected or 0) or self.contents()[1]
        return {old: new for old, new in numbers.items() if old != new}

    def _same_as(self, result: Result) -> Result | None:
        """That run, if it is here: as it is, or with the names and notes that it was given after it was opened."""
        was_opened = (result.fingerprint, result.annotations) in self._opened
        same_fits = [other for other in self.results.values() if other.fingerprint == result.fingerprint]
        return next((other for other in same_fits if was_opened or other.annotations == result.annotations), None)
