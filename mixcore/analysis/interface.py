"""The public functions of `mixcore.analysis`."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from mixcore.analysis import dependence, fewest, fit, known, rules, three_step
from mixcore.analysis.outside import outside_kinds
from mixcore.analysis.profiles import profile_lines
from mixcore.analysis.segmentation import Segmentation
from mixcore.analysis.words import class_sentences, suggested_names
from mixcore.base.estimator import MixtureEstimator
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import listed
from mixcore.utils.validation import check_whole_number


def class_profiles(model: MixtureEstimator, X: Any, *, sample_weight: Any = None) -> pd.DataFrame:
    """Each class's mean or level shares in every fitted column, with the most telling column first.

    The lines hold `column`, `level`, `class`, `estimate`, `standard_error`, the `overall` value, and the `contrast`
    with that in standard deviations. A rating has its mean, and the share of its "top two" levels.
    """
    return profile_lines(Segmentation.of(model, X, sample_weight).profiles)


def class_rules(model: MixtureEstimator, X: Any, *, sample_weight: Any = None) -> pd.DataFrame:
    """For each class: a suggested `name`, a `description`, and a short `rule` from a decision tree.

    The rule's `accuracy`, `precision` and `recall` are cross-validated.
    """
    found = Segmentation.of(model, X, sample_weight)
    table = rules.class_rules(found)
    table.insert(1, "name", suggested_names(found.profiles, found.size, found.titles))
    table.insert(2, "description", class_sentences(found.profiles, found.size, found.titles))
    return table


def fewest_columns(model: MixtureEstimator, X: Any, agreement: float = 0.9, *, sample_weight: Any = None) -> pd.Series:
    """Columns that are enough to give this share of the rows the same class, with the share reached after each."""
    if not (isinstance(agreement, int | float) and 0 < agreement <= 1):
        raise InputError(f"agreement is a share above 0 and at most 1, such as 0.9, and not {agreement!r}.")
    return fewest.fewest_columns(Segmentation.of(model, X, sample_weight), agreement)


def outcomes(
    model: MixtureEstimator, X: Any, columns: Any, *, sample_weight: Any = None, kinds: Any = None
) -> pd.DataFrame:
    """Each class's mean or level shares in columns that were not fitted, corrected for uncertain membership (BCH).

    The lines hold `column`, `level`, `class`, `estimate`, `standard_error` and `p_value`, which is the Wald test that
    all classes are alike in that column. Each column uses the rows that have it. Numbers give a mean, unless they have
    two values or `kinds` calls them nominal. `attrs["pairs"]` lists a column, two classes and the p-value of the test
    between those two, with Holm's correction within each column.
    """
    found = Segmentation.of(model, X, sample_weight)
    return three_step.outcomes(found, outside_kinds(found.table, _names(columns, found), kinds))


def predictors(
    model: MixtureEstimator, X: Any, columns: Any, *, sample_weight: Any = None, kinds: Any = None, reference: int = 0
) -> pd.DataFrame:
    """The log odds of each class against class `reference`, from all these columns together, by three-step ML.

    The lines are as in `outcomes`, with each `p_value` the likelihood-ratio test of its own estimate. A number's
    estimate is for one unit, and a level's is against the level in `attrs["references"]`. `attrs["tests"]` has that
    test for each whole column. Rows that lack one of the columns are left out, with a warning.
    """
    found = Segmentation.of(model, X, sample_weight)
    kinds = outside_kinds(found.table, _names(columns, found), kinds)
    lines = three_step.predictors(found, kinds, _reference(reference, found))
    warn(lines.attrs["warnings"])
    return lines


def covariate_effects(
    model: MixtureEstimator, X: Any, *, sample_weight: Any = None, reference: int = 0
) -> pd.DataFrame:
    """The log odds of each class against class `reference`, from the `covariates` inside the fit.

    The lines and `attrs` are as in `predictors`, and exp(`estimate`) is the odds ratio. The errors come from the scores
    of the whole model, so `X` should be the fitted table.
    """
    found = Segmentation.of(model, X, sample_weight)
    lines = known.covariate_effects(found, _reference(reference, found))
    warn(lines.attrs["warnings"])
    return lines


def same_classes(model: MixtureEstimator, X: Any, column: Hashable, *, sample_weight: Any = None) -> pd.DataFrame:
    """Whether the groups of a column that was not fitted, such as men and women, have the same classes.

    The model's specification is fitted three times: with the groups "all alike", with "other sizes" of the same classes
    in each, and with "other profiles" too. Each line has its `log_likelihood`, `n_parameters` and `bic`, and the
    `statistic`, `df` and `p_value` of the likelihood-ratio test against the line above. `attrs` holds a `sentence`
    that sums it up, and each group's class `shares`. The column takes the place of any covariates.
    """
    found = Segmentation.of(model, X, sample_weight)
    table = known.same_classes(found, _names([column], found)[0])
    warn(table.attrs["warnings"])
    return table


def fit_statistics(model: MixtureEstimator, X: Any, *, sample_weight: Any = None) -> pd.Series:
    """`log_likelihood`, `n_parameters`, `aic`, `bic`, `sabic`, `icl`, the relative `entropy` and the `smallest_class`.

    If every column is categorical, `g2`, `chi2` and `df` compare the complete rows' patterns with the model's.
    """
    found = Segmentation.of(model, X, sample_weight)
    return fit.fit_statistics(model.solution_.model, found.weighted_rows)


def fit_table(model: MixtureEstimator, X: Any, *, sample_weight: Any = None, n_replicates: int = 0) -> pd.DataFrame:
    """`fit_statistics` at each K of an `AutoMixture` or a `DEMMD`. Any other estimator has one line.

    After an adaptive fit, every line has the result's specification, and `n_repeated` of its `n_starts` reached the
    best log-likelihood. With `n_replicates`, such as 99, `p_value` is the bootstrap likelihood-ratio test of K − 1
    against K, up to the first that is over 0.05. `chi2` is left out with under five rows to a possible pattern.
    """
    if n_replicates:
        check_whole_number("n_replicates", n_replicates, 19)
    return fit.fit_table(Segmentation.of(model, X, sample_weight), n_replicates=n_replicates)


def classification_table(model: MixtureEstimator, X: Any, *, sample_weight: Any = None) -> pd.DataFrame:
    """K × K: the mean probability of each class (columns) among the rows that are assigned to each (lines)."""
    return fit.classification_table(Segmentation.of(model, X, sample_weight))


def bivariate_residuals(
    model: MixtureEstimator, X: Any, columns: Any = None, *, sample_weight: Any = None
) -> pd.DataFrame:
    """For each two fitted columns: Pearson's χ² of their table against the model's, over its degrees of freedom.

    Above about 4, the pair depends more than the model allows. Numbers are cut at their quartiles.
    """
    found = Segmentation.of(model, X, sample_weight)
    names = list(found.kinds) if columns is None else _names(columns, found)
    if unfitted := [name for name in names if name not in found.kinds]:
        raise InputError(f"Residuals are for fitted columns, and {listed(unfitted)} was not fitted.")
    return dependence.bivariate_residuals(found, names)


def _reference(label: Any, found: Segmentation) -> int:
    if label not in range(found.size):
        raise InputError(f"reference is {label!r}. The classes are numbered from 0 to {found.size - 1}.")
    return int(label)


def _names(columns: Any, found: Segmentation) -> list[Hashable]:
    is_one = isinstance(columns, str) or not isinstance(columns, Iterable)
    names = [columns] if is_one else list(dict.fromkeys(columns))
    if absent := [name for name in names if name not in found.table.columns]:
        raise InputError(f"X lacks the column {listed(absent)}. Its columns are {listed(list(found.table), 12)}.")
    if not names:
        raise InputError("Name at least one column.")
    return names
