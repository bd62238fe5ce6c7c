"""The fewest columns from which the model still gives most rows the same class."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from mixcore.analysis.classified import ClassifiedTable
from mixcore.utils.arrays import Ints, shown_rows

_SEARCH_ROWS, _CHECKED_ROWS = 500, 3000
_N_TRIED, _N_SEARCHED = 8, 10  # the columns tried at each step, and the steps that try more than one


def fewest_columns(result: ClassifiedTable, agreement: float) -> pd.Series:
    """By column, in order: the share of the rows that keep their class when only it and those before it are known.

    Each step adds the column that helps most, so a still smaller set may exist.
    """
    counted = np.flatnonzero(result.class_weights > 0)
    searched, checked = (counted[shown_rows(len(counted), size)] for size in (_SEARCH_ROWS, _CHECKED_ROWS))

    def agreeing(names: Collection[Hashable], index: Ints) -> float:
        model = result.model.solution_.model
        rows = model.schema.with_only(result.rows.take(index), names)
        is_same = model.assign(rows, result.score(rows)[1]) == result.assigned[index]
        return float(np.average(is_same, weights=result.class_weights[index]))

    shares, unused = dict[Hashable, float](), [column.name for column in result.leading_columns]
    while unused and result.size > 1 and max(shares.values(), default=0) < agreement:
        tried = unused[: _N_TRIED if len(shares) < _N_SEARCHED else 1]
        best = max(tried, key=lambda name: agreeing([*shares, name], searched)) if len(tried) > 1 else tried[0]
        unused.remove(best)
        shares[best] = agreeing([*shares, best], checked)
    return pd.Series(list(shares.values()), pd.Index(list(shares), tupleize_cols=False), float, "agreement")
