"""How a fit reports on itself: one snapshot per iteration, for the callback and the history."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixcore.base.model import Model
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import FitCancelled, InputError

MAX_HISTORY = 4000
HEARTBEAT_SECONDS = 0.3


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of a fit after one iteration."""

    iteration: int
    phase: str
    log_likelihood: float  # while a fit works on a sample, scaled up to the whole table
    beta: float  # the strength of the competition; 0 outside it
    model: Model = field(repr=False)
    silhouette: float = np.nan  # on Gower distances; only MDGMM measures it
    verdict: Any = None  # AutoMixture's verdict on this model: before any refit to all rows, and with the result

    @property
    def n_components(self) -> int:
        return len(self.model.weights)

    @property
    def weights(self) -> Floats:
        return self.model.weights.copy()


Callback = Callable[[Snapshot], Any]


def says_stop(answer: Any) -> bool:
    """Only True itself, so that a callback which happens to return something does not stop the work."""
    return answer is True or answer is np.True_


def check_callback(callback: Any) -> None:
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}. Give a function, or None.")


class Progress:
    """Numbers the iterations, calls the callback, and keeps a history of bounded length."""

    def __init__(self, callback: Callback | None = None) -> None:
        check_callback(callback)
        self._callback = callback
        self._lines: list[tuple[int, str, int, float, float, float]] = []
        self._stride = 1
        self._last_told = time.monotonic()
        self.n_iterations = 0

    @property
    def is_watched(self) -> bool:
        return self._callback is not None

    def report(
        self,
        phase: str,
        model: Model,
        log_likelihood: float,
        beta: float = 0.0,
        silhouette: float = np.nan,
        verdict: Any = None,
    ) -> None:
        self.n_iterations += 1
        if self._lines and (self._lines[-1][0] - 1) % self._stride:
            self._lines.pop()  # it was only kept for being the latest
        self._lines.append((self.n_iterations, phase, len(model.weights), log_likelihood, beta, silhouette))
        if len(self._lines) > MAX_HISTORY:
            self._lines = self._lines[::2]
            self._stride *= 2
        self._tell(Snapshot(self.n_iterations, phase, log_likelihood, beta, model, silhouette, verdict))

    def heartbeat(self, phase: str, model: Model, log_likelihood: float, verdict: Any = None) -> None:
        """During trial runs, which the history leaves out: now and then, let the callback look and cancel."""
        if verdict or time.monotonic() > self._last_told + HEARTBEAT_SECONDS:
            self._tell(Snapshot(self.n_iterations, phase, log_likelihood, 0.0, model, verdict=verdict))

    def _tell(self, snapshot: Snapshot) -> None:
        if self._callback is not None:
            self._last_told = time.monotonic()
            if says_stop(self._callback(snapshot)):
                raise FitCancelled(f"The fit was stopped at iteration {self.n_iterations}.")

    def history(self) -> pd.DataFrame:
        names = ["iteration", "phase", "n_components", "log_likelihood", "beta", "silhouette"]
        columns = dict(zip(names, map(np.array, zip(*self._lines, strict=True)), strict=False))
        if np.isnan(columns.get("silhouette", np.nan)).all():
            names.pop()
        return pd.DataFrame({name: columns.get(name, []) for name in names}, copy=False)
