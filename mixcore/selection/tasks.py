"""Run independent tasks through joblib, with progress and a way to stop."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, parallel_config

from mixcore.errors import InputError
from mixcore.progress import check_callback, says_stop
from mixcore.threads import single_blas_thread

Result = TypeVar("Result")

# Receives the number of tasks done and the number planned. Returning True stops the work.
TaskCallback = Callable[[int, int], Any]


class Tasks:
    """Results come in the order of the tasks, and each task gets its own seed and one BLAS thread,
    so the number of workers changes nothing."""

    backend: str | None = None  # of joblib, for all threads: its own parallel_config holds for one thread only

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
        with parallel_config(self.backend) if self.backend else nullcontext():
            parallel = Parallel(-1 if self.backend else self._n_jobs, return_as="generator")
        # The arguments go as one tuple, which Dask sends with the task. Apart, they would be lost with their worker.
        results = parallel(delayed(_call)(function, each) for each in arguments)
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


def _call(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with single_blas_thread():
        return function(*arguments)


def seeds(rng: np.random.Generator, count: int) -> list[int]:
    return rng.integers(2**62, size=count).tolist()
