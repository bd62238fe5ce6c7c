"""All the tables that a user has open, one of which is the current one."""

from collections.abc import Iterator
from functools import cache

from mixcore.datasets.examples import EXAMPLES
from mixcore.project.table import OpenTable, Project
from mixcore.results.dataset import Dataset
from mixcore.results.result import Result


class OpenTables:
    """The open tables, the latest shown first. Another thread may iterate over them at any time.

    Only a bare example is closed unasked. There is always a current table: at first, `dataset` or the first example.
    """

    def __init__(self, dataset: Dataset | None = None) -> None:
        self._tables: tuple[OpenTable, ...] = (OpenTable(dataset or first_example()),)

    def __iter__(self) -> Iterator[OpenTable]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    @property
    def current(self) -> OpenTable:
        return self._tables[0]

    @property
    def results(self) -> list[Result]:
        """Of every table: the current one's selected result first, and then each table's latest first."""
        selected = self.current.results.get(self.current.selected or 0)
        results = [result for table in self for result in reversed(table.results.values())]
        return sorted(results, key=lambda result: result is not selected)

    def find(self, dataset: Dataset) -> OpenTable | None:
        """The one for the same sheet of the same file, whatever its choices."""
        return next((table for table in self if table.dataset.is_same_table(dataset)), None)

    def title_of(self, dataset: Dataset) -> str:
        """Its title. Different files of one name are numbered, in the order in which they were opened."""
        namesakes = [table for table in self if table.dataset.title == dataset.title]
        keys = [table.dataset.key for table in sorted(namesakes, key=lambda table: table.arrival)]
        if len(keys) < 2 or dataset.key not in keys:
            return dataset.title
        return f"{dataset.title} ({keys.index(dataset.key) + 1})"

    def find_or_add(self, dataset: Dataset) -> OpenTable:
        if (table := self.find(dataset)) is None:
            table = OpenTable(dataset)
            self._tables += (table,)
        return table

    def show(self, table: OpenTable) -> None:
        """Make it the current one. It need not be open yet."""
        self._tables = table, *(other for other in self if other is not table and not other.is_bare)

    def open(self, project: Project) -> dict[int, int]:
        """Make a saved project's table the current one. Each result joins the table that it was fitted to.

        Returns the new numbers of any results on the current table whose own were taken.
        """
        table = self.find_or_add(project.dataset)
        for other in {self.find_or_add(result.dataset) for result in project.results} - {table}:
            other.merge(project)
        renumbered = table.merge(project)
        self.show(table)
        return renumbered

    def close(self, *tables: OpenTable) -> None:
        self._tables = tuple(other for other in self if other not in tables) or (OpenTable(first_example()),)
        self.show(self.current)


@cache
def first_example() -> Dataset:
    """Read once, for all who start on it."""
    return Dataset.example(next(iter(EXAMPLES)))
