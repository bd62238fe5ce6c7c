"""The classes against known groups: whether the groups share them, and whether they merely repeat a column."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.analysis.outside import required_columns
from mixcore.base.tasks import TaskCallback
from mixcore.data.columns import fit_column
from mixcore.inference.resampling import mixture_of
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.em.base import em_model
from mixcore.parsing.cells import factorize
from mixcore.parsing.parsed import ParsedColumn
from mixcore.selection.invariance import compare_groups
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import counted, listed, p_value_text, quoted
from mixcore.utils.threads import single_blas_thread

MODELS = "all alike", "other sizes", "other profiles"
MOST_GROUPS, _LEAST_ROWS = 12, 10  # that are compared; and in each of them
_MOST_LEVELS, _ROWS_PER_LEVEL = 30, 8  # of a column that the classes may repeat
_REPEATS = 0.8  # in the adjusted Rand index


def same_classes(model: Any, X: Any = None, column: Hashable = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """Whether the groups of a column, such as men and women, have the same classes: measurement invariance.

    The model's specification is fitted three times, with f_k the density of class k and g a row's group:

        all alike         Σ_k π_k·f_k(x)
        other sizes       Σ_k π_kg·f_k(x)
        other profiles    Σ_k π_kg·f_kg(x)

    Each is tested against the one above by its likelihood ratio. That is far from χ² in sparse tables and under survey
    weights, so it is calibrated on tables whose groups are drawn from the simpler model (Bartlett's correction). The
    column takes the place of any covariates. Rows that lack it are left out, with a warning.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    column : column
        One that was not fitted, with 2 to 12 values and at least 10 rows of each.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    table : DataFrame
        A line for each model, with its `log_likelihood`, `n_parameters` and `bic`, and the `statistic`, `df` and
        `p_value` of the test. `attrs` holds a `sentence` that sums it up, and each group's class `shares`.
    """
    result = classified(model, X, sample_weight)
    table = invariance_table(result, required_columns([column], result.table)[0])
    warn(table.attrs["warnings"])
    return table


def invariance_table(result: ClassifiedTable, name: Hashable, callback: TaskCallback | None = None) -> pd.DataFrame:
    """`same_classes`, with progress, and with its warnings only in `attrs`."""
    model: Any = result.model
    if name in result.kinds:
        raise InputError(
            f"Column {quoted(name)} was fitted, so the classes differ in it by construction. Fit without it."
        )
    if result.size < 2 or mixture_of(model).outliers is not None:
        raise InputError("Levels are compared under a model with two classes or more, and no outliers.")
    index = np.flatnonzero(result.table[name].notna().to_numpy() & (result.weighted_rows.weights > 0))
    parsed, rows = ParsedColumn.of(result.table[name].iloc[index], "nominal"), result.weighted_rows.take(index)
    if not 1 < len(parsed.ranked[0]) <= MOST_GROUPS:
        raise InputError(
            f"Column {quoted(name)} has {counted(len(parsed.ranked[0]), 'value')}. Take one with 2 to {MOST_GROUPS}."
        )
    column: Any = fit_column(parsed, np.arange(len(index)), rows.weights)
    codes = column.encode(parsed)
    if small := [column.levels[code] for code in np.flatnonzero(rows.effective_sizes(codes) < _LEAST_ROWS)]:
        raise InputError(
            f"Column {quoted(name)} has under {_LEAST_ROWS} rows of {listed(small)}. Leave those rows out."
        )
    whole = em_model(model)
    mixture, fitted = whole.by_part(rows)[0]
    with single_blas_thread():
        nested = compare_groups(mixture, model.constraints_.of_part(mixture), fitted, column, codes, callback)
        # The non-discriminating columns and the Jacobians add the same to each model.
        rest = (whole.score(rows)[0] - mixture.score(fitted)[0]) @ rows.weights
    n_parameters = nested.n_parameters + whole.n_parameters - mixture.n_parameters
    log_likelihoods = nested.log_likelihoods + rest
    columns = {
        "log_likelihood": log_likelihoods,
        "n_parameters": n_parameters,
        "bic": n_parameters * np.log(rows.total) - 2 * log_likelihoods,
        "statistic": [np.nan, *2 * np.diff(log_likelihoods)],
        "df": [np.nan, *np.diff(n_parameters)],
        "p_value": [np.nan, *nested.p_values],
    }
    table, title, notes = pd.DataFrame(columns, pd.Index(MODELS, name="model")), quoted(name), []
    if name in [terms.column.name for terms in whole.schema.adjusters]:
        title += ", apart from the shift that the fit allows them,"
    if n_lacking := int((result.weighted_rows.weights > 0).sum()) - len(index):
        notes.append(f"{quoted(name)} is missing in {counted(n_lacking, 'row')}, which this comparison leaves out.")
    shares = dict(zip(column.levels, nested.shares.T.tolist(), strict=True))
    table.attrs = {"sentence": _sentence(table, title), "shares": shares, "warnings": notes}
    return table


def _sentence(table: pd.DataFrame, name: str) -> str:
    """Which of `MODELS` the tests point to, and whether BIC agrees."""
    (_, of_sizes, of_profiles), best = table["p_value"], int(table["bic"].argmin())
    sizes, profiles = (
        f"(p {p_value_text(p)})".replace("p 0", "p = 0").replace("p 1", "p = 1") for p in (of_sizes, of_profiles)
    )
    if of_profiles < 0.05:
        tested, finding = 2, f"do not have quite the same classes: their profiles differ {profiles}"
    elif of_sizes < 0.05:
        tested, finding = 1, f"have the classes in other shares {sizes}, but like profiles {profiles}"
    else:
        tested, finding = 0, f"show no difference in the classes' profiles {profiles} or sizes {sizes}"
    sentence = f"The levels of {name} {finding}."
    if best == tested:
        return f"{sentence} BIC agrees."
    return f"{sentence} BIC prefers “{MODELS[best]}”" + (", so the difference is small." if best < tested else ".")


def repeated_column(table: pd.DataFrame, names: Iterable[Hashable], labels: Ints, weights: Floats) -> Hashable | None:
    """Of these columns, the one with few values that the classes repeat: each level lies nearly in one class."""
    if len(np.unique(labels)) < 2:
        return None
    scores, labels = {}, labels + 1
    for name in names:
        codes, levels = factorize(table[name])
        if 1 < len(levels) <= min(_MOST_LEVELS, weights.sum() / _ROWS_PER_LEVEL):
            counts = np.zeros((len(levels) + 1, labels.max() + 1))
            np.add.at(counts, (codes, labels), weights)
            score = adjusted_rand(counts.argmax(axis=1)[codes], labels, weights)
            if score >= _REPEATS:
                scores[name] = round(score - 0.01 * len(levels), 6)  # of two, the coarser says it better
    return max(scores, key=scores.__getitem__, default=None)
