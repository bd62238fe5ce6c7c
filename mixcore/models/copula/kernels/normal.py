"""The standard normal distribution on an interval: its mass, its mean and its quantiles, however far out.

Φ and its inverse are Taylor series around tabulated points, good to about ten digits and several times faster than the
library's. An interval is mirrored into the lower tail, where Φ keeps its relative precision.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from mixcore.models.copula.kernels import helper, rare_helper

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
REMOTE = 1e-60  # a smaller mass is handled in logarithms

# The tables' sizes are powers of two, so that a mask keeps every index inside, even that of a NaN.
_LOWEST, _HIGHEST, _PER_UNIT, _SIZE = -20.0, 9.0, 128, 4096
_NODES = _LOWEST + np.arange(_SIZE) / _PER_UNIT
_AT_NODES = np.column_stack([ndtr(_NODES), np.exp(-0.5 * _NODES**2 - LOG_ROOT_2PI)])
# Quantiles are tabulated at 64 shares between each power of two and the next, from 2⁻⁶⁴ up to 1.
_SHARES = (2.0 ** np.arange(-64, 0)[:, None] * (1 + (np.arange(64) + 0.5) / 64)).ravel()
_AT_SHARES = np.column_stack([_SHARES, ndtri(_SHARES), np.exp(0.5 * ndtri(_SHARES) ** 2 + LOG_ROOT_2PI)])
_FIRST_SHARE = int(np.float64(2.0**-64).view(np.uint64)) >> 46  # its exponent and first six bits


@helper
def cdf_and_density(x: float) -> tuple[float, float]:
    x = min(max(x, _LOWEST), _HIGHEST)
    index = np.int64((x - _LOWEST) * _PER_UNIT + 0.5) & (_SIZE - 1)
    node = _LOWEST + index / _PER_UNIT
    d, second, third = x - node, (node * node - 1) / 2, node * (3 - node * node) / 6
    density = _AT_NODES[index, 1]
    rise = d * (1 + d * (-node / 2 + d * (second / 3 + d * third / 4)))
    return _AT_NODES[index, 0] + density * rise, density * (1 + d * (-node + d * (second + d * third)))


@rare_helper
def _log_cdf(x: float) -> float:
    if x > -15:
        return math.log(cdf_and_density(x)[0])
    u = 1 / (x * x)
    return -0.5 * x * x - LOG_ROOT_2PI + math.log((1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u)))) / -x)


@rare_helper
def _tail_quantile(log_share: float) -> float:
    square = -2 * (log_share + LOG_ROOT_2PI)
    x = -math.sqrt(square - math.log(square))
    if x > -1e4:
        for _ in range(3):  # Newton's method on ln Φ
            log_cdf = _log_cdf(x)
            x -= (log_cdf - log_share) * math.exp(log_cdf + 0.5 * x * x + LOG_ROOT_2PI)
    return x


@helper
def _quantile(share: float) -> float:
    tail = min(share, 1 - share)
    if tail < 1e-19:
        return math.copysign(_tail_quantile(math.log(max(tail, 1e-300))), share - 0.5)
    index = ((np.float64(tail).view(np.int64) >> 46) - _FIRST_SHARE) & (_SIZE - 1)
    x, u = _AT_SHARES[index, 1], (tail - _AT_SHARES[index, 0]) * _AT_SHARES[index, 2]
    rise = u * (1 + u * (x / 2 + u * ((1 + 2 * x * x) / 6 + u * x * (7 + 6 * x * x) / 24)))
    return math.copysign(x + rise, share - 0.5)


@helper
def mass(lower: float, upper: float) -> float:
    """Φ(upper) − Φ(lower)."""
    return cdf_and_density(min(upper, -lower))[0] - cdf_and_density(min(lower, -upper))[0]


@rare_helper
def log_mass(lower: float, upper: float) -> float:
    top, bottom = _log_cdf(min(upper, -lower)), _log_cdf(min(lower, -upper))
    return top + math.log(max(-math.expm1(bottom - top), 1e-16))


@rare_helper
def _remote_point(low: float, high: float, share: float) -> float:
    if high > -3:  # not far out, but very narrow
        return high
    top = _log_cdf(high)
    return _tail_quantile(top + math.log(max(share + (1 - share) * math.exp(_log_cdf(low) - top), 1e-300)))


@helper
def mass_and_point(lower: float, upper: float, share: float) -> tuple[float, float]:
    """Φ(upper) − Φ(lower), and the truncated normal's quantile at `share`. A uniform share gives a draw."""
    sign = math.copysign(1.0, -(lower + upper))
    low, high, share = min(lower, -upper), min(upper, -lower), 0.5 + sign * (share - 0.5)
    below = cdf_and_density(low)[0]
    inside = cdf_and_density(high)[0] - below
    point = _quantile(below + share * inside) if inside > REMOTE else _remote_point(low, high, share)
    return inside, sign * min(max(point, low), high)


@helper
def mass_and_slopes(lower: float, upper: float) -> tuple[float, float, float]:
    """Φ(upper) − Φ(lower), the truncated mean, and d/ds ln(Φ(s·upper) − Φ(s·lower)) at s = 1."""
    low, high = min(lower, -upper), min(upper, -lower)
    (below, at_low), (top, at_high) = cdf_and_density(low), cdf_and_density(high)
    inside = top - below
    if inside > REMOTE:
        at_low, at_high = at_low / inside, at_high / inside
    else:
        offset = LOG_ROOT_2PI + log_mass(low, high)
        at_low, at_high = math.exp(min(-0.5 * low * low - offset, 600)), math.exp(min(-0.5 * high * high - offset, 600))
    mean = math.copysign(1.0, -(lower + upper)) * min(max(at_low - at_high, low), high)
    return inside, mean, min(high, _HIGHEST) * at_high - low * at_low


@helper
def multiply(product: float, logarithm: float, factor: float, lower: float, upper: float) -> tuple[float, float]:
    """Multiply `product`·exp(`logarithm`) by the mass `factor`, taking a logarithm only to avoid underflow."""
    if not factor > REMOTE:
        return product, logarithm + log_mass(lower, upper)
    product *= factor
    return (product, logarithm) if product > 1e-200 else (1.0, logarithm + math.log(product))
