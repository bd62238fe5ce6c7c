"""Fits run in a bounded pool of threads, and write to a plain Job that pages poll."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mixcore import FitCancelled, InputError, MixcoreWarning
from pages.runtime.countdown import Countdown

if TYPE_CHECKING:  # the launcher imports this module, and should not wait for the mathematics
    from mixcore import Snapshot
    from mixcore.results.dataset import Dataset
    from mixcore.results.recording import Recording

_MOST_KEPT_CLASSES = 30  # a competition with more has hardly begun
_POOL = ThreadPoolExecutor(max_workers=2, thread_name_prefix="mixcore-fit")
_SPARE = ThreadPoolExecutor(max_workers=1, thread_name_prefix="mixcore-spare")
_waiting: dict["Job", None] = {}  # in the order of their arrival
_urgent: set[object] = set()  # a token for each job that is running, and each page that is being drawn

warnings.simplefilter("ignore", MixcoreWarning)  # pages show each model's warnings_


def allow(n_at_once: int) -> None:
    global _POOL
    _POOL = ThreadPoolExecutor(max_workers=n_at_once, thread_name_prefix="mixcore-fit")


def has_line() -> bool:
    return bool(_waiting)


@contextmanager
def going_first() -> Iterator[None]:
    """Any `SpareJob` pauses during this block."""
    _urgent.add(token := object())
    try:
        yield
    finally:
        _urgent.discard(token)


class Job:
    """`work` is given the job, and calls `count` or `check` often enough for Stop to be prompt."""

    def __init__(self, title: str, work: Callable[["Job"], Any]) -> None:
        self.title, self._countdown = title, Countdown()
        self._status = "preparing the table"
        self.result: Any = None
        self.error: str | None = None
        self.share_done = 0.0
        self.is_stopped = False
        self.has_begun = threading.Event()
        self._work: Callable[[Job], Any] | None = work
        self.seconds = 0.0  # that the work took
        self._future = self._submit()

    def _submit(self) -> Future[None]:
        _waiting[self] = None
        return _POOL.submit(going_first()(self._run))

    @property
    def is_waiting(self) -> bool:
        return self in _waiting

    @property
    def status(self) -> str:
        line = list(_waiting)
        if self in line:
            return f"waiting for a free worker, number {line.index(self) + 1} in line"
        return "stopping" if self.is_stopped else self._status + self._countdown.text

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
        self._countdown.update(self.share_done)
        return self.check(f"{n_done:,} of {n_planned:,} done")

    def _run(self) -> None:
        _waiting.pop(self, None)
        work, self._work, self._countdown = self._work, None, Countdown()
        began = time.monotonic()
        try:
            self.result = work and work(self)
            self.seconds = time.monotonic() - began
        except FitCancelled:
            pass
        except InputError as error:
            self.error = str(error)
        except MemoryError:
            self.error = "The fit ran out of memory. Use fewer rows or columns. Earlier results are kept."
        except Exception:
            logging.getLogger("mixcore").exception("A fit failed")
            self.error = (
                "The fit failed inside Mixcore. Your table and earlier results are kept, and the terminal has the "
                "details."
            )


class SpareJob(Job):
    """Work that nobody is waiting for. It takes no worker of the pool, and pauses while any other job or page runs."""

    def _submit(self) -> Future[None]:
        return _SPARE.submit(self._run)

    def check(self, status: str) -> bool:
        while not (should_stop := super().check(status)) and _urgent:
            time.sleep(0.05)
        return should_stop


class FitJob(Job):
    """A fit that is recorded. If it is stopped, its result is the model that the page was showing."""

    def __init__(self, model: Any, dataset: "Dataset", recording: "Recording") -> None:
        self.recording, self.model, self._dataset = recording, model, dataset
        self._shown: Snapshot | None = None  # the verdict's, or until there is one the film's latest
        self._is_abandoned = False
        self.verdict: Any = None  # on a sample's model, while that is refitted to all the rows
        super().__init__(model._title(), lambda _: self._fit())

    def abandon(self) -> None:
        """Stop, with no use for a result."""
        self._is_abandoned = True
        self.stop()

    def _fit(self) -> Any:
        from mixcore.base.estimator import unfinished  # late, as `preloading` explains

        table, weights = self._dataset.table, self._dataset.weights
        try:
            return self.model.fit(table, None, weights, self._watch)
        except FitCancelled:
            if self._shown is None or self._is_abandoned or not threading.main_thread().is_alive():
                raise
            return unfinished(self.model, table, weights, self._shown)

    def _watch(self, snapshot: "Snapshot") -> bool:
        if self.is_stopped:
            return True
        frames = self.recording.frames
        self.recording(snapshot)
        has_begun = snapshot.phase != "competition" or snapshot.n_components <= _MOST_KEPT_CLASSES
        if snapshot.verdict and snapshot.phase != "result":
            self._shown, self.verdict = snapshot, snapshot.verdict
        elif self.verdict is None and self.recording.frames is not frames and has_begun:
            self._shown = snapshot
        if snapshot.phase == "start":
            return self.check("trying other models" if self.recording.frames else "trying starts")
        self._countdown.update(snapshot.share_done)
        if snapshot.phase == "weighing":
            return self.check("trying other models")
        return self.check(f"iteration {snapshot.iteration:,}, K = {snapshot.n_components}")
