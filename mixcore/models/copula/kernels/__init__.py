"""The loops over rows, compiled by Numba. Import them late: Numba takes half a second to load."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from mixcore.utils.kernel_cache import source_digest

_REORDERING = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _REORDERING}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk."""
    function.__qualname__ += f"_{source_digest()}"  # which names its file in the cache
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function inline into the kernels that call it. It must never test for NaN."""
    options = _OPTIONS | {"fastmath": {*_REORDERING, "nnan"}}
    return register_jitable(forceinline=True, **options)(function)


def rare_helper(function: Callable[..., Any]) -> Any:
    """Compile a function that kernels call too seldom to gain from having it inline."""
    return register_jitable(**_OPTIONS)(function)
