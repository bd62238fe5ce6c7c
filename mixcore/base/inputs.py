"""A table and its weights, read as a fitted estimator read its own."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from mixcore.data.known import Roles
from mixcore.data.rows import Rows
from mixcore.data.weights import SurveyWeights, Weights, checked_weights, read_weights
from mixcore.parsing.frames import as_table, has_named_columns
from mixcore.recodes.applying import recoded_again
from mixcore.utils.errors import InputError, warn


def roles_of(model: Any) -> Roles:
    """The estimator's adjusters and covariates, if it takes any."""
    return Roles.of(getattr(model, "adjust_for", None), getattr(model, "covariates", None))


def needed_kinds(model: Any) -> dict[Hashable, str]:
    """The kinds of the columns that a fitted model reads: the fitted ones, and any adjusters and covariates."""
    known = {column.name: column.kind for column in model.solution_.model.schema.known_columns}
    return {name: kind for name, kind in (model.kinds_ | known).items() if kind != "ignore"}


def with_fitted_names(model: Any, X: Any, notes: list[str] | None = None) -> pd.DataFrame:
    """`X` as a DataFrame, after the model's recodes, which add to `notes` if they cannot read a cell.

    If it or the fitted table has no column names, the columns are matched by position.
    """
    table, names = as_table(X), list(model.kinds_)
    was_named = names != list(range(len(names)))
    if has_named_columns(X) and (was_named or set(names) <= set(table.columns)):
        if model.recodes_:
            table = recoded_again(table, model.recodes_, model.kinds_, needed_kinds(model), notes)
        return table
    if table.shape[1] != len(names):
        raise InputError(
            f"X has {table.shape[1]} features, but {type(model).__name__} is expecting "
            f"{len(names)} features as input. Give the same columns as in the fit."
        )
    return table.set_axis(names, axis=1)


def encode(model: Any, X: Any) -> tuple[Rows, list[str]]:
    """The rows in the model's own coding, and a note for each column that has levels which the fit did not see."""
    from sklearn.utils.validation import check_is_fitted  # late: the app's first page loads no scikit-learn

    check_is_fitted(model)
    notes: list[str] = []
    rows, on_levels = model.solution_.model.schema.encode(with_fitted_names(model, X, notes))
    return rows, notes + on_levels


def rows_of(model: Any, X: Any) -> Rows:
    """As `encode`, with the notes raised as warnings."""
    rows, notes = encode(model, X)
    warn(notes)
    return rows


def weights_of(model: Any, rows: Rows, sample_weight: Any) -> Weights:
    """The weights of these rows: a survey's if the fit's were. A weighted fit's own table must come with them."""
    weighting = model.weighting_
    if sample_weight is None:
        if weighting and len(rows) == len(model.labels_) and weighting.matches(rows):
            raise InputError(
                "The model was fitted to this table with weights, which it does not keep. Give the same "
                "sample_weight again, or ones to count all rows alike."
            )
    elif weighting and weighting.is_survey:
        sample_weight = SurveyWeights(checked_weights(sample_weight, len(rows)))
    return read_weights(sample_weight, len(rows))


def weights_for_refit(template: Any, X: Any, sample_weight: Any) -> Any:
    """`sample_weight` for a study whose template may be a fitted estimator, and `X` its fitted table."""
    if getattr(template, "weighting_", None) is None:
        return sample_weight
    try:
        rows = encode(template, X)[0]
    except InputError:  # a table of other columns
        return sample_weight
    weights = weights_of(template, rows, sample_weight)
    return SurveyWeights(weights.values) if weights.is_survey else sample_weight
