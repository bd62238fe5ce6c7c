"""How a fit reports on itself: one snapshot per iteration, for the callback and the history."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from mixcore.base.model import Model
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import FitCancelled, InputError

MAX_HISTORY = 4000
HEARTBEAT_SECONDS = 0.3
BAR_DELAY = 2  # seconds


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of a fit after one iteration.

    Attributes
    ----------
    iteration : int
    phase : str
        Such as "competition", "em" or "result".
    n_components : int
    weights : ndarray of shape (n_components,)
    log_likelihood : float
        While a fit works on a sample, it is scaled up to the whole table.
    beta : float
        The strength of DEM-MD's competition; 0 outside it.
    silhouette : float
        On Gower distances. Only the MDGMM measures it.
    verdict : Verdict or None
        AutoMixture's, before any refit to all the rows and again with the result.
    share_done : float
        A rough guess at how much of the fit's time has passed.
    """

    iteration: int
    phase: str
    log_likelihood: float
    beta: float
    model: Model = field(repr=False)
    silhouette: float = np.nan
    verdict: Any = None
    share_done: float = 0.0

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


def progress_bar(is_wanted: bool = True, title: str = "fitting") -> tqdm:
    """A bar from 0 to 1 that appears after two seconds, and only in a notebook or a terminal."""
    in_notebook = "ipykernel" in sys.modules
    stream = sys.stdout if in_notebook else sys.stderr  # a notebook shows standard error as a warning
    is_shown = is_wanted and (in_notebook or bool(stream and stream.isatty()))
    form = "{desc}: {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
    return tqdm(
        desc=title,
        total=1,
        file=stream,
        delay=BAR_DELAY,
        miniters=0,
        leave=False,
        bar_format=form,
        disable=not is_shown,
    )


class Progress:
    """Numbers the iterations, calls the callback, and keeps a history of bounded length."""

    def __init__(
        self,
        callback: Callback | None = None,
        share_done: Callable[[str, int], float] = lambda phase, iteration: 0.0,
        bar: tqdm | None = None,
    ) -> None:
        check_callback(callback)
        self._callback, self._share_done, self._bar = callback, share_done, bar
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
        self._tell(phase, model, log_likelihood, beta, silhouette, verdict)

    def heartbeat(self, phase: str, model: Model, log_likelihood: float, verdict: Any = None) -> None:
        """During trial runs, which the history leaves out: now and then, let the callback look and cancel."""
        if verdict or time.monotonic() > self._last_told + HEARTBEAT_SECONDS:
            self._tell(phase, model, log_likelihood, 0.0, np.nan, verdict)

    def _tell(
        self, phase: str, model: Model, log_likelihood: float, beta: float, silhouette: float, verdict: Any
    ) -> None:
        self._last_told, share = time.monotonic(), self._share_done(phase, self.n_iterations)
        if self._bar is not None and not self._bar.disable:
            self._bar.set_postfix_str(f"K = {len(model.weights)}", refresh=False)
            self._bar.update(max(share - self._bar.n, 0))
        if self._callback is not None:
            snapshot = Snapshot(self.n_iterations, phase, log_likelihood, beta, model, silhouette, verdict, share)
            if says_stop(self._callback(snapshot)):
                raise FitCancelled(f"The fit was stopped at iteration {self.n_iterations}.")

    def history(self) -> pd.DataFrame:
        names = ["iteration", "phase", "n_components", "log_likelihood", "beta", "silhouette"]
        columns = dict(zip(names, map(np.array, zip(*self._lines, strict=True)), strict=False))
        if np.isnan(columns.get("silhouette", np.nan)).all():
            names.pop()
        return pd.DataFrame({name: columns.get(name, []) for name in names}, copy=False)
