"""Fits run in a bounded pool of threads, and write to a plain Job that pages poll."""

import logging
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any

from mixcore import FitCancelled, InputError, MixcoreWarning

if TYPE_CHECKING:  # the launcher imports this module, and should not wait for the mathematics
    from mixcore import Snapshot
    from mixcore.results.recording import Recording

_POOL = ThreadPoolExecutor(max_workers=2, thread_name_prefix="mixcore-fit")
_waiting: dict["Job", None] = {}  # in the order of their arrival

warnings.simplefilter("ignore", MixcoreWarning)  # pages show each model's warnings_


def allow(n_at_once: int) -> None:
    global _POOL
    _POOL = ThreadPoolExecutor(max_workers=n_at_once, thread_name_prefix="mixcore-fit")


def sweep_status(n_done: int, n_planned: int, seconds_since_first: float) -> str:
    status = f"sweep {min(n_done, n_planned):,} of {n_planned:,}"
    seconds_left = seconds_since_first / max(n_done - 1, 1) * (n_planned - n_done)
    if seconds_since_first < 2 or seconds_left < 10:
        return status
    left = f"{round(seconds_left, -1):.0f} s" if seconds_left < 90 else f"{seconds_left / 60:,.0f} min"
    return f"{status}, about {left} left"


class Job:
    """`work` is given the job, and calls `watch` or `check` often enough for Stop to be prompt.

    `n_sweeps` is the length of a fit that knows it beforehand.
    """

    def __init__(
        self, title: str, work: Callable[["Job"], Any], recording: "Recording | None" = None, n_sweeps: int = 0
    ) -> None:
        self.title, self.recording, self._n_sweeps = title, recording, n_sweeps
        self._first_sweep: float | None = None
        self._status = "preparing the table"
        self.result: Any = None
        self.error: str | None = None
        self.share_done = 0.0
        self.is_stopped = False
        self.has_begun = threading.Event()
        self._work: Callable[[Job], Any] | None = work
        _waiting[self] = None
        self._future: Future[None] = _POOL.submit(self._run)

    @property
    def is_waiting(self) -> bool:
        return self in _waiting

    @property
    def status(self) -> str:
        line = list(_waiting)
        return f"waiting for a free worker, number {line.index(self) + 1} in line" if self in line else self._status

    @property
    def is_done(self) -> bool:
        return self._future.done()

    def wait(self, seconds: float) -> None:
        wait([self._future], seconds)

    def stop(self) -> None:
        self.is_stopped = True
        if self._future.cancel():
            _waiting.pop(self, None)
            self._work = None

    def check(self, status: str) -> bool:
        """Report progress. True means stop."""
        self._status = status
        self.has_begun.set()
        return self.is_stopped or not threading.main_thread().is_alive()

    def count(self, n_done: int, n_planned: int) -> bool:
        """The callback for a sweep or a bootstrap."""
        self.share_done = n_done / n_planned
        return self.check(f"{n_done:,} of {n_planned:,} done")

    def watch(self, snapshot: "Snapshot") -> bool:
        """The callback for a fit."""
        if self.recording is not None:
            self.recording(snapshot)
        if snapshot.phase == "start":
            has_frames = self.recording is not None and self.recording.frames
            return self.check("trying other groupings" if has_frames else "trying starts")
        if self._n_sweeps:
            self._first_sweep = self._first_sweep or time.monotonic()
            return self.check(sweep_status(snapshot.iteration, self._n_sweeps, time.monotonic() - self._first_sweep))
        return self.check(f"iteration {snapshot.iteration:,}, K = {snapshot.n_components}")

    def _run(self) -> None:
        _waiting.pop(self, None)
        work, self._work = self._work, None
        try:
            self.result = work and work(self)
        except FitCancelled:
            pass
        except InputError as error:
            self.error = str(error)
        except MemoryError:
            self.error = "The fit ran out of memory. Use fewer rows or columns. Earlier runs are kept."
        except Exception as error:
            logging.getLogger("mixcore").exception("A fit failed")
            self.error = (
                f"The fit failed inside Mixcore ({type(error).__name__}: {error}). Your table and earlier runs "
                "are kept, and the terminal has the details."
            )
