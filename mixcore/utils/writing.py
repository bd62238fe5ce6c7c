"""Write a file so that it is whole or not there."""

import os
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

from mixcore.utils.errors import InputError

Place = str | os.PathLike[str] | IO[bytes]


def expanded(place: Any) -> Any:
    if not isinstance(place, str | os.PathLike) and not hasattr(place, "seek") and not hasattr(place, "write"):
        raise InputError(f"Expected a path or an open binary file, not a {type(place).__name__}.")
    return Path(place).expanduser() if isinstance(place, str | os.PathLike) else place


def write_atomically(target: Place, content: bytes, mode: int = 0o666) -> None:
    """Whatever goes wrong, an earlier file of this name stays whole. `mode` is for a new one."""
    path = expanded(target)
    if not isinstance(path, Path):
        path.write(content)
        return
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(content)
            return
        path = path.resolve()
        draft = path.with_name(f".{uuid4().hex}.part")
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists():
                draft.chmod(path.stat().st_mode)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f'Cannot write "{target}": {error.strerror}. Choose another place.') from error
