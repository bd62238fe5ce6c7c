"""People who give one answer to every rating."""

from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize
from mixcore.utils.arrays import Bools

_LEAST_ITEMS = 6  # to fewer, an attentive person often gives one answer
_EXCESS = 3  # over the rows with just one other answer, which abound where people truly feel the same throughout


def find_straight_liners(ratings: pd.DataFrame) -> Bools:
    """The rows with one answer to all items of a scale, if those are far more than the other rows would suggest."""
    found = np.zeros(len(ratings), bool)
    for names, levels in batteries(ratings):
        counts = np.zeros((len(levels), len(ratings)), int)
        for place, level in enumerate(levels):
            for name in names:
                counts[place] += (ratings[name] == level).to_numpy(bool, na_value=False)
        n_answered, n_same, answers = counts.sum(axis=0), counts.max(axis=0), counts.argmax(axis=0)
        is_full = n_answered >= max(_LEAST_ITEMS, 0.8 * len(names))
        is_straight = is_full & (n_same == n_answered)
        is_straight &= counts[:, ~is_straight].sum(axis=1)[answers] > 0  # if nobody else gives it, it means "not asked"
        if is_straight.sum() > _EXCESS * (1 + np.sum(is_full & (n_same == n_answered - 1))):
            found |= is_straight
    return found


def batteries(ratings: pd.DataFrame) -> Iterator[tuple[list[Hashable], set[Hashable]]]:
    """The columns that share a scale, and its levels. In some of them nobody may have chosen a level or two."""
    scales = {name: frozenset(factorize(column)[1]) for name, column in ratings.items()}
    while len(scales) >= _LEAST_ITEMS:
        usual = Counter(scales.values()).most_common(1)[0][0]
        names = [name for name, levels in scales.items() if len(levels ^ usual) <= (2 if levels < usual else 1)]
        levels = set().union(*(scales.pop(name) for name in names))
        if len(names) >= _LEAST_ITEMS:
            yield names, levels
