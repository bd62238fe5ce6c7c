"""Values that lie far beyond all others in their column, as a slipped decimal point leaves them."""

from mixcore.utils.arrays import Floats

_MOST_CELLS = 3  # on each side. More could be a group
_LEAST_VALUES, _ROWS_PER_SLIP = 10, 30
REACH = 4  # a slip lies this many times as far from the median as any other value: about 12 Gaussian deviations
_LOG_REACH = 1.6  # and in a positive column, this many times in logarithms


def count_slips(values: Floats, counts: Floats) -> tuple[int, int, float]:
    """Count the isolated extreme values at each end of a column.

    They are at most three cells, over four times as far from the median as any other value on their side. In a positive
    column the high ones must be far out in logarithms too, so that a log-normal tail has none.

    Parameters
    ----------
    values, counts : ndarray of shape (n_values,)
        The sorted, distinct values, and how often each occurs.

    Returns
    -------
    n_low, n_high : int
        How many of the first and of the last values are such.
    median : float
    """
    median = values[counts.cumsum().searchsorted(counts.sum() / 2)]
    if median == values[0] == 0 and len(values) > 1:  # most rows have none, so the scale is that of those with some
        median = values[1 + counts[1:].cumsum().searchsorted(counts[1:].sum() / 2)]
    n_low, n_high = _n_far(median - values, counts), _n_far((values - median)[::-1], counts[::-1])
    is_positive = n_high and values[n_low] >= 0 < median
    has_long_tail = is_positive and values[-n_high] / median < (values[-n_high - 1] / median) ** _LOG_REACH
    return n_low, 0 if has_long_tail else n_high, median


def _n_far(distances: Floats, counts: Floats) -> int:
    """How many values are slips, given their distances from the median, from the furthest on one side inwards."""
    most = min(_MOST_CELLS, counts.sum() / _ROWS_PER_SLIP)
    for n_far in range(min(_MOST_CELLS, len(distances) - _LEAST_VALUES), 0, -1):
        # With the median at or beside an end, that side has no spread of its own to measure by.
        spread = max(distances[n_far], -0.1 * distances[-1 - _MOST_CELLS])
        if counts[:n_far].sum() <= most and distances[n_far - 1] > REACH * spread and distances[n_far] > 0:
            return n_far
    return 0
