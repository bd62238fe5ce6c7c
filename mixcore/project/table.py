"""One table with its results: as it is saved, and while it is open."""

from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from mixcore.explore.selection import Selection
from mixcore.project.choices import described_like
from mixcore.results.dataset import Dataset, Step
from mixcore.results.result import Result


@dataclass(frozen=True, eq=False)
class Project:
    """What a project's file holds: one table and the results on it."""

    dataset: Dataset
    results: tuple[Result, ...]
    selected: int | None  # the number of the result that it opens on


@dataclass(eq=False)
class OpenTable:
    """A table that is being worked on, with its results.

    Attributes
    ----------
    dataset : Dataset
        With the present choices. A result that was fitted under other choices is *stale*, and is kept.
    results : dict of int to Result
        By number, in order. It is replaced, never changed in place, so another thread may read it at any time.
    selected : int or None
        The number of the result that the user is looking at.
    last_number : int
        The highest that was given. No number is given twice, even if its result is deleted.
    selection : Selection or None
        The rows that the user has picked on a map. It is not saved.
    arrival : int
        Larger for a table that was opened later.
    """

    dataset: Dataset
    results: dict[int, Result] = field(default_factory=dict)
    selected: int | None = None
    last_number: int = 0
    selection: Selection | None = None
    arrival: int = field(default_factory=count().__next__)
    _opened: set[tuple[Any, str]] = field(default_factory=set)  # the results that came from projects, as they came

    @property
    def is_bare(self) -> bool:
        """Whether it is an example on which nothing was done."""
        return self.dataset.is_untouched_example and not self.results

    def as_project(self) -> Project:
        results, selected = self.results, self.selected
        if selected not in results:  # another thread is between two steps
            selected = max(results, default=None)
        return Project(self.dataset, tuple(results.values()), selected)

    # Finding a result

    def is_stale(self, result: Result) -> bool:
        return not result.dataset.fits_like(self.dataset)

    @property
    def result(self) -> Result | None:
        """The selected result, unless it is stale."""
        result = self.results.get(self.selected or 0)
        return None if result is None or self.is_stale(result) else result

    def result_of(self, page: str) -> Result | None:
        """Among this page's results that are not stale: the selected one, or else the latest."""
        own = [result for result in self.results.values() if result.page == page and not self.is_stale(result)]
        if self.result in own:
            return self.result
        return own[-1] if own else None

    def latest_with_verdict(self, dataset: Dataset) -> Result | None:
        """Among the results that were fitted under this dataset's choices."""
        latest_first = reversed(self.results.values())
        return next((result for result in latest_first if result.verdict and result.dataset.fits_like(dataset)), None)

    def film_number(self, result: Result) -> int:
        """The number of the first result from the same fit. They share a film, which need not be played again."""
        if result.recording is None:
            return result.number
        return min(number for number, other in self.results.items() if other.recording is result.recording)

    # Changes

    def take_choices(self, dataset: Dataset) -> None:
        """Make these the present choices. The results follow those that do not affect a fit."""
        self.dataset, results = dataset, dict(self.results)
        for number, result in self.results.items():
            if (described := described_like(result.dataset, dataset)) is not result.dataset:
                results[number] = result.with_changes(dataset=described)
        self.results = results

    def keep(self, result: Result) -> Result:
        """Add and select a new result. Its classes take their names from the selected one, or else from the latest."""
        for other in sorted(self.results.values(), key=lambda other: (other.number != self.selected, -other.number)):
            if other.names:
                result.take_names_from(other)
        result = self._add(result)
        self.selected = result.number
        return result

    def delete(self, number: int) -> None:
        self.results = {other: result for other, result in self.results.items() if other != number}
        if self.selected == number:
            self.selected = max(self.results, default=None)

    def merge(self, project: Project) -> dict[int, int]:
        """Take in a saved project's results on this table, and its choices if it is this table's project.

        Results that are here already are not added again, and the change of choices can be undone.

        Returns
        -------
        dict of int to int
            The new numbers of any results whose own were taken.
        """
        arrivals, present = [], {}
        for result in project.results:
            if same := self._same_as(result):
                same.studies.update(result.studies | same.studies)
                present[result.number] = same.number
            elif result.dataset.is_same_table(self.dataset):
                arrivals.append(result)
        self.last_number = max([self.last_number, *(result.number for result in arrivals)])
        self._opened |= {(result.fingerprint, result.annotations) for result in project.results}
        numbers = {result.number: self._add(result).number for result in arrivals}
        opened = (present | numbers).get(project.selected or 0)
        self.selected = opened or self.selected or max(self.results, default=None)
        if project.dataset.is_same_table(self.dataset):
            self.take_choices(self._after_opening(project.dataset))
        return {old: new for old, new in numbers.items() if old != new}

    def _after_opening(self, saved: Dataset) -> Dataset:
        present = self.dataset
        if present.is_untouched_example:
            return saved
        if present.choices == saved.choices:
            return present
        return replace(saved, steps=(*present.steps, Step("opened a project", present.choices)))

    def _add(self, result: Result) -> Result:
        """It gets another number only if a different result has its own."""
        if result.number in self.results:
            result = result.with_changes(number=self.last_number + 1)
        self.last_number = max(self.last_number, result.number)
        self.results = dict(sorted((self.results | {result.number: result}).items()))
        return result

    def _same_as(self, result: Result) -> Result | None:
        """That result, if it is here: as it is, or with the names and notes that it was given after it was opened."""
        was_opened = (result.fingerprint, result.annotations) in self._opened
        same_fits = [other for other in self.results.values() if other.fingerprint == result.fingerprint]
        return next((other for other in same_fits if was_opened or other.annotations == result.annotations), None)
