"""Projects that are kept without being asked for, in a private folder for each owner. Only the owner deletes them."""

import hashlib
import re
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from mixcore.utils.errors import InputError
from mixcore.utils.writing import write_atomically

MAX_MB = 1000  # for each owner
_DRAFT_SECONDS = 3600  # after which a half-written file is one that a killed server left


class ShelfFull(InputError):
    """There is no room, until the owner deletes something."""


class Entry(NamedTuple):
    """A project on the shelf. Its file is named "<random>-<n_runs>-<last_number> <title>.mixcore"."""

    path: Path
    title: str
    n_results: int | None  # None if it has some, and the release that kept it did not count them
    last_number: int  # that a result on its table was given, though that result may be deleted
    modified: float
    size: int

    @classmethod
    def at(cls, path: Path) -> "Entry":
        key, _, title = path.stem.partition(" ")
        counts = [int(part) for part in key.split("-")[1:] if part.isdecimal()]  # earlier releases wrote fewer
        n_results = counts[0] if counts else None if key.startswith("r") else 0
        status = path.stat()
        return cls(path, _plain(title), n_results, max(counts, default=0), status.st_mtime, status.st_size)

    def has_title(self, title: str) -> bool:
        return self.title == _plain(title)


@dataclass(frozen=True)
class Shelf:
    """An owner is a secret, so only its hash is written down."""

    root: Path

    def folder(self, owner: str) -> Path:
        return self.root / hashlib.sha256(owner.encode()).hexdigest()[:24]

    def entries(self, owner: str) -> list[Entry]:
        """The newest first."""
        entries = []
        for path in self.folder(owner).glob("*.mixcore"):
            with suppress(OSError):  # another tab may have just replaced it
                entries.append(Entry.at(path))
        return sorted(entries, key=lambda entry: -entry.modified)

    def put(
        self, owner: str, title: str, content: bytes, n_results: int, last_number: int, replacing: Sequence[Entry] = ()
    ) -> Entry:
        """An entry that someone else has changed in the meantime is not replaced: both are kept."""
        replaced = {entry.path for entry in replacing}
        size = len(content) + sum(entry.size for entry in self.entries(owner) if entry.path not in replaced)
        if size > MAX_MB * 2**20:
            raise ShelfFull(f"Your kept work would take {size / 2**20:,.0f} MB, and the limit is {MAX_MB:,.0f} MB.")
        try:
            for folder in (self.root, self.folder(owner)):
                folder.mkdir(0o700, parents=True, exist_ok=True)
                folder.chmod(0o700)
            path = folder / f"{uuid4().hex[:12]}-{n_results:d}-{last_number:d} {_plain(title)}.mixcore"
            write_atomically(path, content, 0o600)
            entry = Entry.at(path)
        except OSError as error:
            raise InputError(f"Cannot write to {self.root}: {error.strerror}.") from error
        self.delete(replacing)  # every version has a name of its own, so a changed one is no longer there
        return entry

    def delete(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            try:
                entry.path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"Cannot delete {entry.path}: {error.strerror}.") from error

    def forget(self, owner: str) -> None:
        try:
            shutil.rmtree(self.folder(owner))
        except FileNotFoundError:
            pass
        except OSError as error:
            raise InputError(f"Cannot delete {self.folder(owner)}: {error.strerror}.") from error

    def remove_drafts(self) -> None:
        for draft in self.root.glob("*/.*.part"):
            with suppress(OSError):
                if time.time() > draft.stat().st_mtime + _DRAFT_SECONDS:
                    draft.unlink()


def _plain(title: str) -> str:
    """As much of it as any file system takes in a name."""
    kept = [letter if letter.isalpha() or re.match("[-_.,() 0-9]", letter) else " " for letter in title[:50]]
    return " ".join("".join(kept).split())
