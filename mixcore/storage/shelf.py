"""Projects that are kept without being asked for: a private folder for each owner, bounded in size and age."""

import hashlib
import re
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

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


@dataclass(frozen=True)
class Shelf:
    """An owner is a secret, so only its hash is written down."""

    root: Path

    def folder(self, owner: str) -> Path:
        return self.root / hashlib.sha256(owner.encode()).hexdigest()[:24]

    def entries(self, owner: str) -> list[Entry]:
        """The newest first."""
        return _entries(self.folder(owner), "*.mixcore")

    def put(self, owner: str, key: str, title: str, content: bytes) -> None:
        """`key` is hexadecimal, and replaces the entry that had it."""
        if len(content) > MAX_MB * 2**20 / 2:
            raise InputError(f"The project is larger than {MAX_MB // 2} MB.")
        try:
            for folder in (self.root, self.folder(owner)):
                folder.mkdir(0o700, parents=True, exist_ok=True)
                folder.chmod(0o700)
            path = folder / f"{key} {re.sub(r'[^-_.,() 0-9]', _letter, title)[:50]}.mixcore"
            write_atomically(path, content, 0o600)
        except OSError as error:
            raise InputError(f"Cannot write to {self.root}: {error.strerror}.") from error
        for entry in self.entries(owner):
            if entry.key == key and entry.path != path:
                entry.path.unlink(missing_ok=True)
        self.tidy()

    def forget(self, owner: str) -> None:
        try:
            shutil.rmtree(self.folder(owner))
        except FileNotFoundError:
            pass
        except OSError as error:
            raise InputError(f"Cannot delete {self.folder(owner)}: {error.strerror}.") from error

    def tidy(self) -> None:
        """Remove the oldest, for as long as any bound is passed."""
        total, counts, now = 0, dict[Path, int](), time.time()
        for entry in _entries(self.root, "*/*.mixcore"):
            with suppress(OSError):
                size, n_newer = entry.path.stat().st_size, counts.get(entry.path.parent, 0)
                if now > entry.modified + MAX_DAYS * 86_400 or n_newer >= MAX_EACH or total + size > MAX_MB * 2**20:
                    entry.path.unlink()
                else:
                    total, counts[entry.path.parent] = total + size, n_newer + 1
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
