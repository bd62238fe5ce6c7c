"""The fewest columns from which the model still gives most rows the same class."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.classified import classified
from mixcore.utils.arrays import Ints, shown_rows
from mixcore.utils.errors import InputError

_SEARCH_ROWS, _CHECKED_ROWS = 500, 3000
_N_TRIED, _N_SEARCHED = 8, 10  # the columns tried at each step, and the steps that try more than one


def fewest_columns(model: Any, X: Any = None, agreement: float = 0.9, *, sample_weight: Any = None) -> pd.Series:
    """A few columns that are enough to give most rows the same class, by forward selection.

    The rows are classified by the fitted model as if all other cells were missing. The agreement is the weighted share
    of rows that keep their class, among up to 3,000. Each of the first ten steps tries the eight most telling columns
    that are left, and adds the one that helps most. Later steps add the next most telling. So a still smaller set may
    exist.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    agreement : float, default=0.9
        The share to reach, above 0 and at most 1.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    shares : Series
        By column, in the order of adding: the agreement with that column and those before it. Empty for one class.
    """
    if not (isinstance(agreement, int | float) and 0 < agreement <= 1):
        raise InputError(f"agreement is a share above 0 and at most 1, such as 0.9, and not {agreement!r}.")
    result = classified(model, X, sample_weight)
    fitted = result.model.solution_.model
    counted = np.flatnonzero(result.class_weights > 0)
    searched, checked = (counted[shown_rows(len(counted), size)] for size in (_SEARCH_ROWS, _CHECKED_ROWS))

    def agreeing(names: Collection[Hashable], index: Ints) -> float:
        rows = fitted.schema.with_only(result.rows.take(index), names)
        is_same = fitted.assign(rows, result.score(rows)[1]) == result.assigned[index]
        return float(np.average(is_same, weights=result.class_weights[index]))

    shares, unused = dict[Hashable, float](), [column.name for column in result.leading_columns]
    while unused and result.size > 1 and max(shares.values(), default=0) < agreement:
        tried = unused[: _N_TRIED if len(shares) < _N_SEARCHED else 1]
        best = max(tried, key=lambda name: agreeing([*shares, name], searched)) if len(tried) > 1 else tried[0]
        unused.remove(best)
        shares[best] = agreeing([*shares, best], checked)
    return pd.Series(list(shares.values()), pd.Index(list(shares), tupleize_cols=False), float, "agreement")
