"""Worker processes that serve one job at a time. joblib shares one pool, so stopping a job would kill the others."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

_IDLE_SECONDS = 300  # after which a worker ends
_lock = threading.Lock()
_spare: dict[int, ProcessPoolExecutor] = {}  # at most one, by its number of workers: starting them takes seconds


def in_processes(calls: Sequence[Callable[[], Any]], n_workers: int) -> Generator[Any, None, None]:
    """The results in order. Closing the generator early kills the workers."""
    with _lock:
        pool = _spare.pop(n_workers, None) or ProcessPoolExecutor(n_workers, timeout=_IDLE_SECONDS)
    running = deque[Future[Any]]()
    try:
        for call in calls:
            running.append(pool.submit(call))
            if len(running) >= 2 * n_workers:  # as many as loky's queue takes
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    except BaseException:
        _kill(pool, running)
        raise
    with _lock:
        end_spare_workers()
        _spare[n_workers] = pool


def _kill(pool: ProcessPoolExecutor, running: Sequence[Future[Any]]) -> None:
    """loky fails on a task that is not yet in its queue, and would wait for ever to write a large one that is."""
    deadline = time.monotonic() + 5
    while not all(future.running() or future.done() for future in running) and time.monotonic() < deadline:
        time.sleep(0.002)
    queue = getattr(pool, "_call_queue", None)
    pool.shutdown(kill_workers=True)
    if reader := getattr(queue, "_reader", None):
        reader.close()


def end_spare_workers() -> None:
    while _spare:
        _spare.popitem()[1].shutdown()
