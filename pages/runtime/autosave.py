"""Keep each visitor's work on disk as it changes, a project for each table. Only a server on loopback does."""

import logging
import threading
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from mixcore.utils.errors import InputError
from pages.runtime.preloading import load_estimators

if TYPE_CHECKING:
    from mixcore.results.dataset import Dataset
    from mixcore.storage.shelf import Entry, Shelf
    from pages.runtime.state import Workspace

shelf: "Shelf | None" = None  # set by the launcher

_lock = threading.Lock()  # so that a save which is under way cannot bring back what was forgotten


@dataclass(eq=False)
class Autosave:
    """What of one workspace is on the shelf."""

    browser: str | None = None
    is_paused: bool = False
    problem: str = ""  # why the latest save failed
    _keys: dict[tuple[str, str], str] = field(default_factory=dict)  # by table
    _saved: dict[tuple[str, str], Any] = field(default_factory=dict)

    def earlier(self) -> list["Entry"]:
        """This browser's projects, other than those of the tables that are open here."""
        entries = shelf.entries(self.browser) if shelf and self.browser else []
        return [entry for entry in entries if entry.key not in self._keys.values()]

    def save_changes(self, space: "Workspace") -> None:
        """Called from the server's own thread, while the page may be changing the workspace."""
        if shelf is None or self.browser is None or self.is_paused:
            return
        datasets = [*(run.dataset for run in list(space.runs.values())), space.dataset]
        tables = {_table(dataset): dataset for dataset in datasets}
        for table, dataset in tables.items():
            runs, selected = space.runs_on(dataset)
            state = dataset, selected, [(run, dict(run.names)) for run in runs]
            if self._saved.get(table) == state or (not runs and dataset.is_untouched_example):
                continue
            self._saved[table] = state
            try:
                load_estimators()
                from mixcore.storage.files import Project, project_bytes

                content = project_bytes(Project(dataset, runs, selected))
                with _lock:
                    if not self.is_paused:
                        shelf.put(self.browser, self._keys.setdefault(table, uuid4().hex[:12]), dataset.title, content)
                self.problem = ""
            except Exception as error:
                self.problem = str(error) or type(error).__name__
                if not isinstance(error, InputError):
                    logging.getLogger("mixcore").exception("The work could not be kept")
        self._saved = {table: state for table, state in self._saved.items() if table in tables}

    def reopen(self, space: "Workspace", entry: "Entry") -> None:
        load_estimators()
        from mixcore.storage.files import load_project

        project = load_project(entry.path)
        self._keys[_table(project.dataset)] = entry.key
        space.open(project)

    def forget(self) -> None:
        """Delete all of this browser's projects, and keep no more until `resume`."""
        with _lock:
            self.is_paused = True
            if shelf and self.browser:
                shelf.forget(self.browser)

    def resume(self) -> None:
        self.is_paused, self._saved = False, {}


def _table(dataset: "Dataset") -> tuple[str, str]:
    return dataset.file.token, dataset.title
