"""When to stop iterating."""

from math import inf


class Absolute:
    """Stop when a step changes the objective by less than the tolerance."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._values: list[float] = []

    def interrupt(self) -> None:
        """The next value does not follow from the last by a plain step."""
        self._values = []

    def is_done(self, value: float) -> bool:
        self._values = [*self._values[-2:], value]
        return len(self._values) > 1 and self._tolerance > 0 and self._is_small(value - self._values[-2])

    def _is_small(self, gain: float) -> bool:
        return abs(gain) < self._tolerance


class Relative(Absolute):
    """Stop when a step changes the objective by less than this share of its size."""

    def _is_small(self, gain: float) -> bool:
        return abs(gain) <= self._tolerance * abs(self._values[-2])


class Aitken(Absolute):
    """Stop when the objective's limit, as Aitken's acceleration predicts it, is known and near.

    From the last three values, the limit is l₂ + (l₃ − l₂) / (1 − a), where a = (l₃ − l₂) / (l₂ − l₁).
    Eq. 22 of Pruilh and Allassonnière asks only that two predictions agree. Under steady linear
    convergence they agree from the start, however far the limit is, so it must be near as well. A step that gains
    less than `least_gain` tolerances ends the run at once.
    """

    def __init__(self, tolerance: float, least_gain: float = 0.0) -> None:
        super().__init__(tolerance)
        self._least_gain, self._limit = max(least_gain, 1e-4) * tolerance, inf

    def _is_small(self, gain: float) -> bool:
        value = self._values[-1]
        if abs(gain) <= max(self._least_gain, 1e-13 * abs(value)):
            return True
        if len(self._values) < 3:
            return False
        earlier_gain = self._values[1] - self._values[0]
        previous, self._limit = self._limit, inf
        if abs(gain) < abs(earlier_gain):
            self._limit = self._values[1] + gain / (1 - gain / earlier_gain)
        return abs(self._limit - value) < self._tolerance and abs(self._limit - previous) < self._tolerance


STOPPING_RULES = {"aitken": Aitken, "absolute": Absolute, "relative": Relative}
