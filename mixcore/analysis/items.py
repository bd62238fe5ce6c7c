"""The probability of each answer in each class, as latent class analysis reports it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.analysis.profiles import Profile
from mixcore.data.encoded import collapsed
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.margins.adapted import as_fitted
from mixcore.distributions.mixture import Mixture
from mixcore.inference.information import Information
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.selection.enumeration import is_plain_em
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text
from mixcore.utils.threads import single_blas_thread

# Rows × parameters², or about a second. A table that needs more has so many items that few rows' classes are in doubt.
_MOST_PRODUCTS = 5e9
_LARGEST_ERROR = 0.5  # that anything between 0 and 1 can have


@dataclass(frozen=True, eq=False)
class Items:
    """A result's columns of levels, each with a measure for every answer.

    Attributes
    ----------
    profiles : list of Profile
        The most telling first.
    shares, share_errors : ndarray of shape (K,)
        The model's class weights. Their errors are NaN where no item's are from the information.
    informed : frozenset of columns
        Those whose errors are from the information, and so allow for the doubt about each row's class.
    """

    profiles: list[Profile]
    shares: Floats
    share_errors: Floats
    informed: frozenset[Hashable]


def has_items(result: ClassifiedTable) -> bool:
    """Whether every fitted column is an item. A rating is one only if the model gives each answer a free share."""
    if not set(result.kinds.values()) <= set(CATEGORICAL_KINDS):
        return False
    if result.summary_profiles is not result.profiles:  # the user wants scales in their place
        return False
    return {profile.name for profile in result.profiles if profile.is_rating} <= set(_free_levels(result))


def _free_levels(result: ClassifiedTable) -> dict[Hashable, list[str]]:
    """The levels of the columns whose probabilities in each class are parameters of the model."""
    classes = result.model.solution_.model.unmerged.classes
    parts = classes.discrete.parts if isinstance(classes, Mixture) else ()
    columns = [column for part in parts if type(part) is Categorical for column in part.columns]
    return {column.name: [*map(level_text, column.levels)] for column in columns}


def items_of(result: ClassifiedTable) -> Items:
    """See `item_probabilities`."""
    free, table, profiles, informed = _free_levels(result), _parameter_errors(result), [], set()
    by_column = {}
    if table is not None:
        by_column = dict(list(table[table["parameter"] == "probability"].groupby("column", sort=False)))
    for profile in result.profiles:
        if profile.kind not in CATEGORICAL_KINDS:
            continue
        answers = result.profile(profile.name, "nominal") if profile.is_rating else profile
        if answers.name in by_column and free.get(answers.name) == answers.levels:
            errors = by_column[answers.name]["standard_error"].to_numpy().reshape(result.size, -1).T
            measures = [replace(measure, errors=own) for measure, own in zip(answers.measures, errors, strict=True)]
            answers = replace(answers, measures=measures)
            informed.add(answers.name)
        profiles.append(answers)
    share_errors = np.full(result.size, np.nan)
    if table is not None and informed:
        share_errors = table.loc[table["parameter"] == "weight", "standard_error"].to_numpy()
    return Items(profiles, result.model.weights_, share_errors, frozenset(informed))


def _parameter_errors(result: ClassifiedTable) -> pd.DataFrame | None:
    """The mixture's parameters with their standard errors, where its likelihood is regular and they come quickly."""
    model, rows = result.model.solution_.model, result.weighted_rows
    if not (is_plain_em(result.model) and _free_levels(result)) or model.unmerged is not model or model.classes.borders:
        return None
    rows = rows.take(np.flatnonzero(rows.weights))
    if rows.unit_weights is None:  # a sandwich variance needs each respondent apart
        rows = collapsed(model.schema, rows)[0]
    if len(rows) * model.classes.n_parameters**2 > _MOST_PRODUCTS:
        return None
    with single_blas_thread():
        try:
            information = Information(model.classes, as_fitted(model, rows))
        except InputError:  # more parameters than the rows can tell of
            return None
        return information.table.assign(standard_error=np.minimum(information.errors()[0], _LARGEST_ERROR))


def item_probabilities(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """The probability of each answer to each item in each class, with its standard error.

    It is the answer's share among the rows that answered, each weighted by its posterior probability of the class. In
    a standard latent class model, that is the maximum-likelihood estimate of the parameter.

    Where the probability is a free parameter of a model that EM fitted, the error is from the inverse of the
    cross-product of the rows' scores, as in poLCA, and with `SurveyWeights` from the sandwich. That allows for the
    doubt about each row's class. Otherwise, and beyond 5·10⁹ in distinct rows × parameters², the classes are taken as
    given, which understates it. At a probability of 0 or 1 a standard error says nothing.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: the table that it was fitted to.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    lines : DataFrame
        A line for each `column`, `level` and `class`, with the `probability`, its `standard_error`, the `overall`
        share, and whether the error `allows_for_doubt`.
    """
    result = classified(model, X, sample_weight)
    if not (items := items_of(result)).profiles:
        raise InputError("No fitted column is binary, ordinal or nominal. Use analysis.class_profiles.")
    return item_lines(items)


def item_lines(items: Items) -> pd.DataFrame:
    lines = [
        (profile.name, measure.level, label, value, error, measure.overall, profile.name in items.informed)
        for profile in items.profiles
        for measure in profile.measures
        for label, (value, error) in enumerate(zip(measure.values, measure.errors, strict=True))
    ]
    headings = ["column", "level", "class", "probability", "standard_error", "overall", "allows_for_doubt"]
    return pd.DataFrame(lines, columns=headings)
