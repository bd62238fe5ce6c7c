"""How long a job has left."""

import time

_LEAST_SECONDS = 2.0  # before which nothing is said
_OVERRUN, _LEAST_SHARE = 1.4, 0.05


class Countdown:
    """From the share of the work that is done. Between two reports of it, the time runs down."""

    def __init__(self) -> None:
        self._start, self._share, self._total = time.monotonic(), 0.0, 0.0
        self._first: tuple[float, float] | None = None

    def update(self, share: float) -> None:
        if self._first is None and not self._share and 0 < share < _LEAST_SHARE:
            self._first = self._elapsed, share  # the time until then, as for compiling, says nothing of the pace
        seconds, done = self._first or (0.0, 0.0)
        if share <= done or (done and self._elapsed < seconds + _LEAST_SECONDS):
            return
        if share > self._share or (share == self._share and self._elapsed > self._total):
            self._share, self._total = share, seconds + (self._elapsed - seconds) * (1 - done) / (share - done)

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def text(self) -> str:
        """Such as ", about 20 s left"."""
        if (elapsed := self._elapsed) < _LEAST_SECONDS:
            return ""
        if not self._share:
            return f", {duration(elapsed)} so far"
        if elapsed > self._total:
            self._total = _OVERRUN * elapsed
        return f", about {duration(self._total - elapsed)} left"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1) if seconds < 10 else 5 * round(seconds / 5)} s"
    return f"{seconds / 60:,.0f} min"
