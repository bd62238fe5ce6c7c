"""Run independent tasks through joblib or on a Dask cluster, with progress and a way to stop."""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from mixcore.base.progress import check_callback, says_stop
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread

Result = TypeVar("Result")

# Receives the number of tasks done and the number planned. Returning True stops the work.
TaskCallback = Callable[[int, int], Any]

PATIENCE_SECONDS = 60.0  # how long a cluster's result is awaited before asking whether any worker is left


class Tasks:
    """Results come in the order of the tasks, and each task gets its own seed and one BLAS thread,
    so the number of workers changes nothing."""

    client: Any = None  # a Dask client for all threads; joblib's parallel_config holds for one thread only

    def __init__(self, n_planned: int, n_jobs: int | None, callback: TaskCallback | None) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise InputError(f"n_jobs is {n_jobs!r}. Use a number of workers, or -1 for one on each core.")
        check_callback(callback)
        self._n_jobs, self._callback = n_jobs, callback
        self._n_planned, self._n_done = n_planned, 0
        self.is_stopped = False

    def run(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> Iterator[Result]:
        if self.is_stopped:
            return
        if client := self.client or getattr(get_active_backend()[0], "client", None):
            results = _on_cluster(client, function, arguments)
        else:
            calls = (delayed(_call)(function, task) for task in arguments)
            results = Parallel(self._n_jobs, return_as="generator")(calls)
        with single_blas_thread():
            try:
                for result in results:
                    yield result
                    self._n_done += 1
                    self._n_planned = max(self._n_planned, self._n_done)
                    if self._callback and says_stop(self._callback(self._n_done, self._n_planned)):
                        self.is_stopped = True
                        return
            finally:
                with warnings.catch_warnings(action="ignore", category=UserWarning):  # about the cancelled tasks
                    results.close()


def _on_cluster(
    client: Any, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]
) -> Generator[Result, None, None]:
    """Not through joblib, which keeps the work on this machine when the cluster has a single thread."""
    waiting, running = iter(arguments), deque[Any]()
    try:
        while True:
            room = 4 * max(sum(client.nthreads().values()), 1) - len(running)
            # Each task carries its own arguments. Sent apart, they would be lost with the worker that held them.
            for task in islice(waiting, max(room, 0)):
                running.append(client.submit(partial(_call, function, task), pure=False))
            if not running:
                return
            yield _result_of(client, running[0])
            running.popleft()
    finally:
        client.cancel(list(running))


def _result_of(client: Any, future: Any) -> Any:
    """Dask would wait for ever on a cluster with no workers, even for a finished task whose result went with them."""
    while True:
        with suppress(TimeoutError):
            return future.result(timeout=PATIENCE_SECONDS)
        if not client.nthreads():
            raise InputError("The Dask cluster has lost all its workers. Start one with `dask worker`, and try again.")


def _call(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with single_blas_thread():
        return function(*arguments)


def seeds(rng: np.random.Generator, count: int) -> list[int]:
    return rng.integers(2**62, size=count).tolist()
