"""The standard normal distribution on intervals: their mass, their mean and draws from them, however far out."""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from mixcore.distributions.continuous.base import LOG_2PI
from mixcore.utils.arrays import Bools, Floats

FAR = 1e9  # stands for infinity, so that no arithmetic on bounds gives NaN
_SMALLEST_MASS = 1e-250


class Intervals:
    """Each interval is mirrored into the lower tail, where Φ keeps its relative precision. The few
    whose mass would underflow even there are handled in logarithms."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._signs = np.copysign(1.0, -(lower + upper))
        self._lower, self._upper = np.minimum(lower, -upper), np.minimum(upper, -lower)
        self._below = ndtr(self._lower)
        self._masses = ndtr(self._upper) - self._below
        self._is_remote = self._masses < _SMALLEST_MASS
        self._has_remote = bool(self._is_remote.any())
        if self._has_remote:
            self._masses[self._is_remote] = 1
        self.log_masses = np.log(self._masses)
        if self._has_remote:
            top, bottom = log_ndtr(self._upper[self._is_remote]), log_ndtr(self._lower[self._is_remote])
            self.log_masses[self._is_remote] = top + np.log(np.maximum(-np.expm1(bottom - top), 1e-16))

    def quantiles(self, shares: Floats) -> Floats:
        """The point with this share of each interval's mass below it. Uniform shares give draws."""
        shares = 0.5 + self._signs * (shares - 0.5)
        points = ndtri(np.minimum(self._below + shares * self._masses, 1 - 1e-16))
        if self._has_remote:
            remote = self._is_remote
            inside = np.log(np.maximum(shares[remote], 1e-300)) + self.log_masses[remote]
            points[remote] = ndtri_exp(np.logaddexp(log_ndtr(self._lower[remote]), inside))
        return self._signs * np.minimum(np.maximum(points, self._lower), self._upper)

    def slopes(self) -> tuple[Floats, Floats]:
        """Each interval's mean, and how fast its log mass grows as both ends are stretched from 0."""
        low, high = (
            np.exp(np.minimum(-0.5 * (edge**2 + LOG_2PI) - self.log_masses, 600)) for edge in (self._lower, self._upper)
        )
        means = self._signs * np.minimum(np.maximum(low - high, self._lower), self._upper)
        return means, self._upper * high - self._lower * low

    def either(self, second: Bools) -> Self:
        """From two stacked sets of intervals, the second where `second` holds and else the first."""
        return self._with(self._has_remote, lambda name: np.where(second, *vars(self)[name][::-1]))

    def replaced(self, where: Bools, other: Self) -> Self:
        return self._with(
            self._has_remote or other._has_remote, lambda name: np.where(where, vars(other)[name], vars(self)[name])
        )

    def _with(self, has_remote: bool, array_named: Callable[[str], np.ndarray]) -> Self:
        chosen = object.__new__(type(self))
        chosen.__dict__ = {name: has_remote if name == "_has_remote" else array_named(name) for name in vars(self)}
        return chosen
