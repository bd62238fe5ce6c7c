"""Refuse a fit that would run out of memory before it starts: by then the system may end the whole process."""

from pathlib import Path

import psutil

from mixcore.utils.errors import InputError

_CONTAINER = Path("/sys/fs/cgroup")
_NEGLIGIBLE = 50e6


def free_bytes() -> float:
    free = float(psutil.virtual_memory().available)
    try:  # in a container the machine's figure is not the one that counts
        limit, used = (int((_CONTAINER / name).read_text()) for name in ("memory.max", "memory.current"))
        counters = dict(line.split() for line in (_CONTAINER / "memory.stat").read_text().splitlines())
        return min(free, limit - used + int(counters["file"]))
    except (OSError, ValueError, KeyError):
        return free


def check_memory(needed: float) -> None:
    """`needed` estimates the most bytes that the fit holds at one time."""
    if needed > _NEGLIGIBLE and needed > (free := free_bytes()):
        raise InputError(
            f"This fit would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            "Use fewer rows, columns or classes, or set aside a column with very many levels."
        )
