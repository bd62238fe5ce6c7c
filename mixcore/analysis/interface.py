"""The public functions of `mixcore.analysis`."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from mixcore.analysis import dependence, fewest, fit, known, rules, three_step
from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.analysis.outside import column_names, outside_kinds
from mixcore.analysis.profiles import profile_lines
from mixcore.analysis.words import class_sentences, suggested_names
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import listed
from mixcore.utils.validation import check_whole_number


def class_profiles(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """Each class's mean or level shares in every fitted column, with the most telling column first.

    The lines hold `column`, `level`, `class`, `estimate`, `standard_error`, the `overall` value, and the `contrast`
    with that in standard deviations. A rating has its mean, and the share of its "top two" levels.
    """
    return profile_lines(classified(model, X, sample_weight).profiles)


def class_rules(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """For each class: a suggested `name`, a `description`, and a short `rule` from a decision tree.

    The rule's `accuracy`, `precision` and `recall` are cross-validated.
    """
    result = classified(model, X, sample_weight)
    table = rules.class_rules(result)
    table.insert(1, "name", suggested_names(result.profiles, result.size, result.titles))
    table.insert(2, "description", class_sentences(result.profiles, result.size, result.titles))
    return table


def fewest_columns(model: Any, X: Any = None, agreement: float = 0.9, *, sample_weight: Any = None) -> pd.Series:
    """Columns that are enough to give this share of the rows the same class, with the share reached after each."""
    if not (isinstance(agreement, int | float) and 0 < agreement <= 1):
        raise InputError(f"agreement is a share above 0 and at most 1, such as 0.9, and not {agreement!r}.")
    return fewest.fewest_columns(classified(model, X, sample_weight), agreement)


def outcomes(
    model: Any, X: Any = None, columns: Any = (), *, sample_weight: Any = None, kinds: Any = None
) -> pd.DataFrame:
    """Each class's mean or level shares in columns that were not fitted, corrected for uncertain membership (BCH).

    The lines hold `column`, `level`, `class`, `estimate`, `standard_error` and `p_value`, which is the Wald test that
    all classes are alike in that column. Each column uses the rows that have it. Numbers give a mean, unless they have
    two values or `kinds` calls them nominal. `attrs["pairs"]` lists a column, two classes and the p-value of the test
    between those two, with Holm's correction within each column.
    """
    result = classified(model, X, sample_weight)
    return three_step.outcomes(result, outside_kinds(result.table, _some_columns(columns, result), kinds))


def predictors(
    model: Any, X: Any = None, columns: Any = (), *, sample_weight: Any = None, kinds: Any = None, reference: int = 0
) -> pd.DataFrame:
    """The log odds of each class against class `reference`, from all these columns together, by three-step ML.

    The lines are as in `outcomes`, with each `p_value` the likelihood-ratio test of its own estimate. A number's
    estimate is for one unit, and a level's is against the level in `attrs["references"]`. `attrs["tests"]` has that
    test for each whole column. Rows that lack one of the columns are left out, with a warning.
    """
    result = classified(model, X, sample_weight)
    kinds = outside_kinds(result.table, _some_columns(columns, result), kinds)
    lines = three_step.predictors(result, kinds, _reference(reference, result))
    warn(lines.attrs["warnings"])
    return lines


def covariate_effects(model: Any, X: Any = None, *, sample_weight: Any = None, reference: int = 0) -> pd.DataFrame:
    """The log odds of each class against class `reference`, from the `covariates` inside the fit.

    The lines and `attrs` are as in `predictors`, and exp(`estimate`) is the odds ratio. The errors come from the scores
    of the whole model, so `X` should be the fitted table.
    """
    result = classified(model, X, sample_weight)
    lines = known.covariate_effects(result, _reference(reference, result))
    warn(lines.attrs["warnings"])
    return lines


def same_classes(model: Any, X: Any = None, column: Hashable = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """Whether the groups of a column that was not fitted, such as men and women, have the same classes.

    The model's specification is fitted three times: with the groups "all alike", with "other sizes" of the same classes
    in each, and with "other profiles" too. Each line has its `log_likelihood`, `n_parameters` and `bic`, and the
    `statistic`, `df` and `p_value` of the likelihood-ratio test against the line above. `attrs` holds a `sentence`
    that sums it up, and each group's class `shares`. The column takes the place of any covariates.
    """
    result = classified(model, X, sample_weight)
    table = known.same_classes(result, _some_columns([column], result)[0])
    warn(table.attrs["warnings"])
    return table


def fit_statistics(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.Series:
    """`log_likelihood`, `n_parameters`, `aic`, `bic`, `sabic`, `icl`, the relative `entropy` and the `smallest_class`.

    If every column is categorical, `g2`, `chi2` and `df` compare the complete rows' patterns with the model's.
    """
    result = classified(model, X, sample_weight)
    return fit.fit_statistics(result.model.solution_.model, result.weighted_rows)


def fit_table(model: Any, X: Any = None, *, sample_weight: Any = None, n_replicates: int = 0) -> pd.DataFrame:
    """`fit_statistics` at each K of an `AutoMixture` or a `DEMMD`. Any other estimator has one line.

    After an adaptive fit, every line has the result's specification, and `n_repeated` of its `n_starts` reached the
    best log-likelihood. With `n_replicates`, such as 99, `p_value` is the bootstrap likelihood-ratio test of K − 1
    against K, up to the first that is over 0.05. `chi2` is left out with under five rows to a possible pattern.
    """
    if n_replicates:
        check_whole_number("n_replicates", n_replicates, 19)
    return fit.fit_table(classified(model, X, sample_weight), n_replicates=n_replicates)


def classification_table(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """K × K: the mean probability of each class (columns) among the rows that are assigned to each (lines)."""
    return fit.classification_table(classified(model, X, sample_weight))


def bivariate_residuals(model: Any, X: Any = None, columns: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """For each two fitted columns: Pearson's χ² of their table against the model's, over its degrees of freedom.

    Above about 4, the pair depends more than the model allows. Numbers are cut at their quartiles.
    """
    result = classified(model, X, sample_weight)
    names = list(result.kinds) if columns is None else _some_columns(columns, result)
    if unfitted := [name for name in names if name not in result.kinds]:
        raise InputError(f"Residuals are for fitted columns, and {listed(unfitted)} was not fitted.")
    return dependence.bivariate_residuals(result, names)


def _reference(label: Any, result: ClassifiedTable) -> int:
    if label not in range(result.size):
        raise InputError(f"reference is {label!r}. The classes are numbered from 0 to {result.size - 1}.")
    return int(label)


def _some_columns(columns: Any, result: ClassifiedTable) -> list[Hashable]:
    if not (names := column_names(columns, result.table)):
        raise InputError("Name at least one column.")
    return names
