"""Keep BLAS on one thread while a fit runs, and give its other threads whole blocks of rows instead.

A fit is thousands of small matrix products. Waking a second BLAS thread for each costs more than
it saves, and far more when another fit shares the machine.
"""

import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4  # more would only queue for Python's lock

_lock = threading.Lock()
_holders = Counter[int]()  # by thread
_limit: Any = None
_n_allowed = 1  # BLAS's own threads, before the limit


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """The limit is process-wide, so the first fit in sets it and the last one out restores it."""
    global _holders, _limit, _n_allowed
    this_thread = Counter([threading.get_ident()])
    with _lock:
        if not _holders:
            _n_allowed = min((library.num_threads for library in _controller().lib_controllers), default=1)
            _limit = _controller().limit(limits=1)
        _holders += this_thread
    try:
        yield
    finally:
        with _lock:
            _holders -= this_thread
            if not _holders:
                _limit.restore_original_limits()


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Like `map`, on this fit's share of the threads that BLAS was allowed. The order never changes."""
    n_threads = min(_n_allowed // len(_holders), _MOST_THREADS, len(items)) if threading.get_ident() in _holders else 1
    if n_threads < 2:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(n_threads, "mixcore-rows") as pool:
        for item in items:
            pending.append(pool.submit(copy_context().run, function, item))  # the context holds NumPy's errstate
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
