"""Increasing transforms that take the skew or the bounds out of a measurement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from mixcore.utils.arrays import Floats

_NEAR_ZERO = 1e-30  # the Box-Cox formula at this power is the logarithm


class Curve(NamedTuple):
    """A function of u and a power, with its slope and its inverse."""

    value: Callable[[Any, Any], Any]
    slope: Callable[[Any, Any], Any]
    inverse: Callable[[Any, Any], Any]
    is_bounded: bool = False  # whether it is defined only for 0 < u < 1
    shortens_tails: bool = False  # on both sides


CURVES = {
    "plain": Curve(lambda u, _: u, lambda u, _: np.ones_like(u), lambda y, _: y),
    "power": Curve(
        lambda u, power: np.expm1(power * np.log(u)) / power,
        lambda u, power: np.exp((power - 1) * np.log(u)),
        lambda y, power: np.exp(np.log1p(power * y) / power),
    ),
    "logit": Curve(lambda u, _: logit(u), lambda u, _: 1 / (u * (1 - u)), lambda y, _: expit(y), is_bounded=True),
    "probit": Curve(
        lambda u, _: ndtri(u),
        lambda u, _: np.sqrt(2 * np.pi) * np.exp(ndtri(u) ** 2 / 2),
        lambda y, _: ndtr(y),
        is_bounded=True,
    ),
    "asinh": Curve(
        lambda u, _: np.arcsinh(u), lambda u, _: 1 / np.hypot(1, u), lambda y, _: np.sinh(y), shortens_tails=True
    ),
}


@dataclass(frozen=True)
class Transform:
    """A curve of u = (x − origin) / width. A negative width mirrors it, for a long tail to the left.

    Outside `first` ≤ u ≤ `last` it goes on as a straight line. So it maps all numbers onto all numbers: the density
    integrates to 1, and a new row beyond a bound still scores.
    """

    curve: str = "plain"
    origin: Any = 0.0
    width: Any = 1.0
    power: Any = 0.0
    first: Any = -1e150
    last: Any = 1e150

    @property
    def is_identity(self) -> bool:
        return self == Transform()

    @classmethod
    def stack(cls, transforms: Sequence[Self]) -> Self:
        """Several transforms with the same curve as one, which takes values (n,) to results (transforms, n)."""
        columns = np.array([*map(attrgetter("origin", "width", "power", "first", "last"), transforms)]).T
        return cls(transforms[0].curve, *columns[:, :, None])

    def forward(self, values: Floats) -> Floats:
        curve, power, u = CURVES[self.curve], self.power + _NEAR_ZERO, (values - self.origin) / self.width
        inside = np.minimum(np.maximum(u, self.first), self.last)
        result = curve.value(inside, power)
        if (u < self.first).any() or (u > self.last).any():
            result = result + curve.slope(inside, power) * (u - inside)
        return np.sign(self.width) * result

    def slopes(self, values: Floats) -> Floats:
        """The derivative of `forward`."""
        inside = np.minimum(np.maximum((values - self.origin) / self.width, self.first), self.last)
        return CURVES[self.curve].slope(inside, self.power + _NEAR_ZERO) / np.abs(self.width)

    def backward(self, values: Floats) -> Floats:
        """The inverse of `forward`."""
        curve, power, results = CURVES[self.curve], self.power + _NEAR_ZERO, np.sign(self.width) * values
        inside = results.clip(*curve.value(np.array([self.first, self.last]), power))
        u = curve.inverse(inside, power)
        return self.origin + self.width * (u + (results - inside) / curve.slope(u, power))

    def of_cells(self, values: Floats, step: float) -> tuple[Floats, Floats, Floats]:
        """The transformed cells, their variances, and the log Jacobians.

        With a step, each cell stands for the interval of that length around it, and is spread evenly over its image.
        """
        if not step:
            transformed = self.forward(values)
            return transformed, np.zeros(transformed.shape), np.log(self.slopes(values))
        low, high = self.forward(values - step / 2), self.forward(values + step / 2)
        lengths = high - low
        is_lost = lengths <= 1e-9 * np.abs(high)  # far out, the ends differ only by rounding
        if is_lost.any():
            lengths = np.where(is_lost, step * self.slopes(values), lengths)
        return (low + high) / 2, lengths**2 / 12, np.log(lengths / step)

    def formula(self) -> str:
        """The transform in words and symbols, up to a change of units."""
        start, end = f"{self.origin:.4g}", f"{self.origin + self.width:.4g}"
        shifted = "x"
        if self.origin:
            shifted = f"x − {start}" if self.origin > 0 else f"x + {start[1:]}"
        if CURVES[self.curve].is_bounded:
            return f"the {self.curve} between {start} and {end}"
        if CURVES[self.curve].shortens_tails:
            return f"{self.curve}(({shifted}) / {self.width:.4g})"
        distance = shifted if self.width > 0 else f"{start} − x"
        return f"({distance})^{self.power:.3g}".replace("(x)", "x") if self.power else f"ln({distance})"
