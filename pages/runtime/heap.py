"""Give freed memory back to the system. glibc keeps it unless it is asked; elsewhere these calls do nothing."""

import contextlib
import ctypes
import gc

_M_ARENA_MAX = -8  # from malloc.h


def use_one_arena() -> None:
    """Call this before threads start. Each would get an arena of its own, whose top `trim` cannot return."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").mallopt(_M_ARENA_MAX, 1)


def trim() -> None:
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
