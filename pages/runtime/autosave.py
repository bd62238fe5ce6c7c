"""Keep each visitor's work on disk as it changes, a project for each table. Only a server on loopback does."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mixcore.storage.shelf import Entry, Shelf, ShelfFull
from mixcore.utils.errors import InputError
from pages.runtime.preloading import load_estimators

if TYPE_CHECKING:  # the launcher imports this module, and the server should start before pandas is loaded
    from mixcore.project.open_tables import OpenTables
    from mixcore.project.table import OpenTable, Project
    from mixcore.results.dataset import Dataset

shelf: Shelf | None = None  # set by the launcher

_lock = threading.Lock()  # so that a save which is under way cannot bring back what was deleted
_RETRY_SECONDS = 10.0


@dataclass(eq=False)
class _Copy:
    """One table's project on the shelf."""

    entries: list[Entry] = field(default_factory=list)  # as this tab last read or wrote it
    state: Any = None  # of the table, at the last try
    problem: str = ""  # why that failed
    lacks_room: bool = False
    retry_at: float = 0.0


@dataclass(eq=False)
class Autosave:
    """What of one workspace is on the shelf."""

    tables: OpenTables
    browser: str | None
    _copies: dict[OpenTable, _Copy] = field(default_factory=dict)

    @property
    def problems(self) -> dict[str, str]:
        """By the title of the table that is not kept."""
        return {table.dataset.title: copy.problem for table, copy in list(self._copies.items()) if copy.problem}

    @property
    def lacks_room(self) -> bool:
        return any(copy.lacks_room for copy in list(self._copies.values()))

    def _entries(self) -> list[Entry]:
        return shelf.entries(self.browser) if shelf and self.browser else []

    def entries_of(self, table: OpenTable) -> list[Entry]:
        return self._copies.get(table, _Copy()).entries

    def earlier(self) -> list[Entry]:
        """This browser's projects, other than those of the tables that are open here."""
        with _lock:
            open_paths = {entry.path for copy in list(self._copies.values()) for entry in copy.entries}
            return [entry for entry in self._entries() if entry.path not in open_paths]

    def earlier_on(self, dataset: Dataset) -> Iterator[tuple[Entry, Project]]:
        """Those of this table, the newest first."""
        for entry in self.earlier():
            with suppress(InputError):  # a damaged one stays in the list, where its button says so
                if entry.has_title(dataset.title) and (project := load(entry)).dataset.is_same_table(dataset):
                    yield entry, project

    def last_number(self, dataset: Dataset) -> int:
        """The highest that a result on a table of this name was given, by any tab or before a restart."""
        return max((entry.last_number for entry in self._entries() if entry.has_title(dataset.title)), default=0)

    def save_changes(self) -> None:
        """Called from the server's own thread, while the page may be changing the workspace."""
        for table in self.tables:
            copy = self._copies.setdefault(table, _Copy())
            try:
                self._write_if_due(table, copy)
            except Exception as error:
                if not (isinstance(error, InputError) or copy.problem):
                    logging.getLogger("mixcore").exception("The work could not be kept")
                copy.problem = str(error) if isinstance(error, InputError) else "The terminal has the details."
                copy.lacks_room = isinstance(error, ShelfFull)
                copy.retry_at = time.monotonic() + _RETRY_SECONDS
        with _lock:
            for table in set(self._copies) - set(self.tables):
                del self._copies[table]

    def _write_if_due(self, table: OpenTable, copy: _Copy) -> None:
        if shelf is None or self.browser is None or (table.is_bare and copy.state is None and not copy.entries):
            return
        replaced, project = copy.entries, table.as_project()
        state = _state_of(project)
        if state == copy.state and not (copy.problem and time.monotonic() >= copy.retry_at):
            return
        copy.state = state
        load_estimators()
        from mixcore.storage.files import project_bytes

        content = project_bytes(project)
        title, n_results = project.dataset.title, len(project.results)
        with _lock:
            if table not in self.tables or copy.entries is not replaced:  # it was removed, or a project joined it
                return
            copy.entries = [shelf.put(self.browser, title, content, n_results, table.last_number, replaced)]
        copy.problem, copy.lacks_room = "", False

    @contextmanager
    def taking_over(self, entry: Entry, table: OpenTable) -> Iterator[None]:
        """Open the entry's project into the table in this block. The table's next save then replaces the entry."""
        with _lock:
            yield
            table.last_number = max(table.last_number, entry.last_number)
            copy = self._copies.setdefault(table, _Copy())
            copy.entries, copy.state = [*copy.entries, entry], None

    def delete(self, kept: OpenTable | Entry) -> None:
        """An entry, or those of a table that was just closed. A save that had failed is tried again at once."""
        with _lock:
            if shelf:
                shelf.delete([kept] if isinstance(kept, Entry) else self._copies.pop(kept, _Copy()).entries)
            for copy in list(self._copies.values()):
                copy.retry_at = 0.0

    def forget(self) -> None:
        """Delete all of this browser's projects. Its tabs must have closed their tables."""
        with _lock:
            if shelf and self.browser:
                shelf.forget(self.browser)


def _state_of(project: Project) -> object:
    """Unequal to an earlier one if anything that is saved has changed. It is cheap enough to ask twice a second."""
    results = [
        (result, result.model, result.annotations, [id(study) for study in list(result.studies.values())])
        for result in project.results
    ]
    return project.dataset, project.selected, results


def load(entry: Entry) -> Project:
    load_estimators()
    from mixcore.storage.files import load_project

    return load_project(entry.path)
