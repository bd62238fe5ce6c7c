"""Run independent tasks through joblib or on a Dask cluster, with progress and a way to stop."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import LokyBackend, get_active_backend

from mixcore.base.cluster import WAITING, ClusterLostError, Connection, on_cluster
from mixcore.base.pools import in_processes
from mixcore.base.progress import check_callback, says_stop
from mixcore.utils.errors import InputError, warn
from mixcore.utils.threads import single_blas_thread

Result = TypeVar("Result")

# Receives the number of tasks done and the number planned. Returning True stops the work.
TaskCallback = Callable[[int, int], Any]


class Tasks:
    """Results come in the order of the tasks, and each task gets its own seed and one BLAS thread,
    so the number of workers changes nothing."""

    connection: Connection | None = None  # to Dask, for all threads; joblib's parallel_config holds for one thread only

    def __init__(self, n_planned: int, n_jobs: int | None, callback: TaskCallback | None) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise InputError(f"n_jobs is {n_jobs!r}. Use a number of workers, or -1 for one on each core.")
        check_callback(callback)
        self._n_jobs, self._callback = n_jobs, callback
        self.n_planned, self._n_done = n_planned, 0
        self.is_stopped = False

    def run(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> Iterator[Result]:
        if self.is_stopped:
            return
        results = self._results(function, arguments)
        with single_blas_thread(), closing(results):
            try:
                for result in results:
                    if result is not WAITING:
                        yield result
                        self._n_done += 1
                        self.n_planned = max(self.n_planned, self._n_done)
                    if self.report():
                        return
            except ClusterLostError as error:
                if self._n_done < 2:
                    raise
                self.is_stopped = True
                warn([f"{error} The {self._n_done:,} tasks that had finished are kept."])

    def restart(self) -> None:
        """Count from 0 again, for another round of as many tasks."""
        self._n_done = 0

    def report(self) -> bool:
        """Tell the callback how many tasks are done. True if it has stopped the work."""
        if self._callback and says_stop(self._callback(self._n_done, self.n_planned)):
            self.is_stopped = True
        return self.is_stopped

    @property
    def is_serial(self) -> bool:
        """Whether the tasks run in the calling thread, so that a long one can `report` as it goes."""
        has_cluster = self.connection or getattr(get_active_backend()[0], "client", None)
        return not has_cluster and effective_n_jobs(self._n_jobs) == 1

    def _results(
        self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]
    ) -> Generator[Any, None, None]:
        backend = get_active_backend()[0]
        if client := self.connection.client() if self.connection else getattr(backend, "client", None):
            yield from on_cluster(client, _call, function, arguments)
        elif isinstance(backend, LokyBackend) and (n_workers := effective_n_jobs(self._n_jobs)) > 1:
            yield from in_processes([partial(_call, function, task) for task in arguments], n_workers)
        else:
            results = Parallel(self._n_jobs, return_as="generator")(
                delayed(_call)(function, task) for task in arguments
            )
            try:
                for result in results:  # noqa: UP028 (it must be closed below)
                    yield result
            finally:
                with warnings.catch_warnings(action="ignore", category=UserWarning):  # about the cancelled tasks
                    results.close()


def _call(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with single_blas_thread():
        return function(*arguments)


def seeds(rng: np.random.Generator, count: int) -> list[int]:
    return rng.integers(2**62, size=count).tolist()
