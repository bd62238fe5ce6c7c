"""When to stop iterating."""

from math import inf


class Aitken:
    """Stop when the objective's limit, as Aitken's acceleration predicts it, is known and near.

    Eq. 22 of Pruilh and Allassonnière asks only that two predictions agree. Under steady linear
    convergence they agree from the start, however far the limit is, so it must be near as well.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._values: list[float] = []
        self._limit = inf

    def interrupt(self) -> None:
        """The next value does not follow from the last by a plain step."""
        self._values = []

    def is_done(self, value: float) -> bool:
        self._values = [*self._values[-2:], value]
        if len(self._values) < 2:
            return False
        gain = value - self._values[-2]
        if abs(gain) <= max(1e-4 * self._tolerance, 1e-13 * abs(value)):
            return True
        if len(self._values) < 3:
            return False
        earlier_gain = self._values[1] - self._values[0]
        previous = self._limit
        self._limit = inf
        if abs(gain) < abs(earlier_gain):
            self._limit = self._values[1] + gain / (1 - gain / earlier_gain)
        return abs(self._limit - value) < self._tolerance and abs(self._limit - previous) < self._tolerance
