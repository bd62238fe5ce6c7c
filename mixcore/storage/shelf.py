"""Projects that are kept without being asked for: a private folder for each owner, bounded in size and age."""

import hashlib
import re
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from mixcore.storage.writing import write_atomically
from mixcore.utils.errors import InputError

MAX_DAYS, MAX_MB, MAX_EACH = 30, 1000, 8
_DRAFT_SECONDS = 3600  # after which a half-written file is one that a killed server left


class Entry(NamedTuple):
    """A project on the shelf."""

    key: str
    title: str
    path: Path
    modified: float

    @property
    def n_runs(self) -> int | None:
        """None if it has some, and the release that kept it did not count them."""
        count = self.key.partition("-")[2]
        return int(count) if count.isdecimal() else None if self.key.startswith("r") else 0


@dataclass(frozen=True)
class Shelf:
    """An owner is a secret, so only its hash is written down."""

    root: Path

    def folder(self, owner: str) -> Path:
        return self.root / hashlib.sha256(owner.encode()).hexdigest()[:24]

    def entries(self, owner: str) -> list[Entry]:
        """The newest first."""
        return _entries(self.folder(owner), "*.mixcore")

    def put(self, owner: str, title: str, content: bytes, n_runs: int, *replacing: Entry) -> Entry:
        """An entry that someone else has changed in the meantime is not replaced: both are kept."""
        if len(content) > MAX_MB * 2**20 / 2:
            raise InputError(f"The project is larger than {MAX_MB // 2} MB.")
        key = f"{'r' if n_runs else 't'}{uuid4().hex[:12]}-{n_runs:d}"
        try:
            for folder in (self.root, self.folder(owner)):
                folder.mkdir(0o700, parents=True, exist_ok=True)
                folder.chmod(0o700)
            path = folder / f"{key} {re.sub(r'[^-_.,() 0-9]', _letter, title)[:50]}.mixcore"
            write_atomically(path, content, 0o600)
            for entry in replacing:  # every version has a name of its own, so a changed one is no longer there
                entry.path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write to {self.root}: {error.strerror}.") from error
        self.tidy()
        return Entry(key, title, path, time.time())

    def forget(self, owner: str) -> None:
        try:
            shutil.rmtree(self.folder(owner))
        except FileNotFoundError:
            pass
        except OSError as error:
            raise InputError(f"Cannot delete {self.folder(owner)}: {error.strerror}.") from error

    def tidy(self) -> None:
        """Remove the oldest, for as long as any bound is passed. Bare tables never crowd out those with runs."""
        total, counts, now = 0, dict[tuple[Path, str], int](), time.time()
        for entry in sorted(_entries(self.root, "*/*.mixcore"), key=lambda kept: not kept.key.startswith("r")):
            with suppress(OSError):
                size, sort = entry.path.stat().st_size, (entry.path.parent, entry.key[:1])
                n_newer = counts.get(sort, 0)
                if now > entry.modified + MAX_DAYS * 86_400 or n_newer >= MAX_EACH or total + size > MAX_MB * 2**20:
                    entry.path.unlink()
                else:
                    total, counts[sort] = total + size, n_newer + 1
        for draft in self.root.glob("*/.*.part"):
            with suppress(OSError):
                if now > draft.stat().st_mtime + _DRAFT_SECONDS:
                    draft.unlink()


def _letter(match: re.Match[str]) -> str:
    return match[0] if match[0].isalpha() else " "


def _entries(folder: Path, pattern: str) -> list[Entry]:
    entries = []
    for path in folder.glob(pattern):
        with suppress(OSError):  # another server may have just removed it
            key, _, title = path.stem.partition(" ")
            entries.append(Entry(key, " ".join(title.split()), path, path.stat().st_mtime))
    return sorted(entries, key=lambda entry: -entry.modified)
