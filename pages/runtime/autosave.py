"""Keep each visitor's work on disk as it changes, a project for each table. Only a server on loopback does."""

import logging
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from mixcore.utils.errors import InputError
from pages.runtime.preloading import load_estimators

if TYPE_CHECKING:
    from mixcore.results.dataset import Dataset
    from mixcore.results.run import Run
    from mixcore.storage.files import Project
    from mixcore.storage.shelf import Entry, Shelf

shelf: "Shelf | None" = None  # set by the launcher

_lock = threading.Lock()  # so that a save which is under way cannot bring back what was forgotten
_paused: set[str] = set()  # browsers, with all their tabs
_n_forgotten: Counter[str] = Counter()
_FIRST_RETRY_SECONDS = 5.0


class Saveable(Protocol):
    """The part of a workspace that is saved and reopened."""

    @property
    def tables(self) -> list["Dataset"]: ...

    def runs_on(self, dataset: "Dataset") -> tuple[tuple["Run", ...], int | None]: ...

    def open(self, project: "Project") -> None: ...


@dataclass(eq=False)
class _Copy:
    """One table's project on the shelf."""

    entries: list["Entry"] = field(default_factory=list)  # as this tab last read or wrote it
    state: tuple["Dataset", int | None, list[tuple["Run", str]]] | None = None  # at the last try
    problem: str = ""  # why that failed
    retry_at: float = 0.0
    n_failures: int = 0


@dataclass(eq=False)
class Autosave:
    """What of one workspace is on the shelf."""

    browser: str | None = None
    _copies: dict[str, _Copy] = field(default_factory=dict)
    _n_forgotten: int = 0

    @property
    def is_paused(self) -> bool:
        return self.browser in _paused

    @property
    def problem(self) -> str:
        return next((copy.problem for copy in list(self._copies.values()) if copy.problem), "")

    def earlier(self) -> list["Entry"]:
        """This browser's projects, other than those of the tables that are open here."""
        open_keys = {entry.key for copy in list(self._copies.values()) for entry in copy.entries}
        entries = shelf.entries(self.browser) if shelf and self.browser else []
        return [entry for entry in entries if entry.key not in open_keys]

    def save_changes(self, space: Saveable) -> None:
        """Called from the server's own thread, while the page may be changing the workspace."""
        if shelf is None or self.browser is None or self.is_paused:
            return
        if self._n_forgotten != _n_forgotten[self.browser]:
            self._copies, self._n_forgotten = {}, _n_forgotten[self.browser]
        for dataset in space.tables:
            copy = self._copies.setdefault(dataset.key, _Copy())
            replaced, (runs, selected) = copy.entries, space.runs_on(dataset)  # in this order, should one be reopened
            state = dataset, selected, [(run, run.annotations) for run in runs]
            is_due = state != copy.state or (copy.problem and time.monotonic() > copy.retry_at)
            is_here = any(table is dataset for table in space.tables)  # or its runs may be gone
            if is_due and is_here and (runs or copy.entries or not dataset.is_untouched_example):
                copy.state = state
                self._write(copy, replaced, dataset, runs, selected)
        with _lock:
            for key in set(self._copies) - {table.key for table in space.tables}:
                del self._copies[key]

    def _write(
        self, copy: _Copy, replaced: list["Entry"], dataset: "Dataset", runs: tuple["Run", ...], selected: int | None
    ) -> None:
        try:
            load_estimators()
            from mixcore.storage.files import Project, project_bytes

            content = project_bytes(Project(dataset, runs, selected))
            with _lock:
                if shelf and self.browser and not self.is_paused:
                    entry = shelf.put(self.browser, dataset.title, content, len(runs), *replaced)
                    copy.entries = [entry, *copy.entries[len(replaced) :]]
            copy.problem, copy.n_failures = "", 0
        except Exception as error:
            copy.problem = str(error) or type(error).__name__
            copy.retry_at = time.monotonic() + _FIRST_RETRY_SECONDS * 2 ** min(copy.n_failures, 10)
            copy.n_failures += 1
            if not isinstance(error, InputError):
                logging.getLogger("mixcore").exception("The work could not be kept")

    def reopen(self, space: Saveable, entry: "Entry") -> None:
        load_estimators()
        from mixcore.storage.files import load_project

        project = load_project(entry.path)
        with _lock:
            self._n_forgotten = _n_forgotten[self.browser or ""]
            space.open(project)
            # If the table was open already, both projects are now one.
            copy = self._copies.setdefault(project.dataset.key, _Copy())
            copy.entries, copy.state = [*copy.entries, entry], None

    def forget(self) -> None:
        """Delete all of this browser's projects, and keep no more until `resume`."""
        with _lock:
            if shelf and self.browser:
                _paused.add(self.browser)
                _n_forgotten[self.browser] += 1
                shelf.forget(self.browser)

    def resume(self) -> None:
        _paused.discard(self.browser or "")
