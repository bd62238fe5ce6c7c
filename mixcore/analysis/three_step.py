"""The classes against columns that were not fitted, corrected for the rows that are assigned to the wrong class.

Outcomes use the weights of Bolck, Croon and Hagenaars (BCH), and predictors Vermunt's maximum likelihood. Standard
errors are sandwich estimates that include the uncertainty of the error rates.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.analysis.logit import Logit
from mixcore.analysis.misclassification import Assignment, Misclassification
from mixcore.analysis.outside import (
    outside_kinds,
    required_columns,
    with_codes_as_levels,
)
from mixcore.base.inputs import roles_of
from mixcore.distributions.covariates import INTERCEPT
from mixcore.parsing.cells import is_number_dtype, read_numbers
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.parsing.levels import ordered_codes
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import level_text, listed, quoted

_HEADINGS = ["column", "level", "class", "estimate", "standard_error", "p_value"]
_MOST_LEVELS, _MOST_COEFFICIENTS = 40, 600
_SEPARATED = 6.0  # a log odds ratio beyond which a term all but separates a class


class _Variable(NamedTuple):
    """A number, or an indicator for each level."""

    name: Hashable
    levels: list[Hashable | None]
    values: Floats  # (n, levels), 0 where missing
    is_seen: Bools

    @property
    def is_number(self) -> bool:
        return self.levels == [None]


def _variable(result: ClassifiedTable, name: Hashable, kind: str) -> _Variable:
    column = result.table[name]
    if name in result.kinds:
        raise InputError(
            f"Column {quoted(name)} was fitted, so the classes differ in it by construction and no test applies. "
            "Its profile describes it. To test it, fit again without it."
        )
    if name in roles_of(result.model).names:
        raise InputError(
            f"Column {quoted(name)} is an adjuster or a covariate, so it had a say in the classes. Compare its levels, "
            "or fit again without it."
        )
    if column.dtype.kind in "mM" or kind not in CATEGORICAL_KINDS or (kind == "ordinal" and is_number_dtype(column)):
        numbers = read_numbers(column)
        variable = _Variable(name, [None], np.nan_to_num(numbers)[:, None], ~np.isnan(numbers))
    else:
        codes, levels = ordered_codes(column)
        if len(levels) > _MOST_LEVELS:
            raise InputError(
                f"Column {quoted(name)} has {len(levels):,} levels. Merge them into at most {_MOST_LEVELS}."
            )
        variable = _Variable(name, [*levels], 1.0 * (codes[:, None] == np.arange(len(levels))), codes >= 0)
    counted = variable.values[variable.is_seen & (result.class_weights > 0)]
    if not len(counted) or not np.ptp(counted, axis=0).any():
        raise InputError(f"Column {quoted(name)} has fewer than two different values, so there is nothing to compare.")
    return variable


def _wald_test(estimates: Floats, covariance: Floats) -> float:
    """The p-value that all are 0, from θᵀV⁺θ against χ² with the rank of V as its degrees of freedom."""
    deviations = np.sqrt(covariance.diagonal().clip(1e-300))
    values, axes = np.linalg.eigh(covariance / deviations / deviations[:, None])
    kept = values > 1e-9
    statistic = ((estimates / deviations @ axes[:, kept]) ** 2 / values[kept]).sum()
    return float(stats.chi2.sf(statistic, kept.sum())) if kept.any() else np.nan


def _as_lines(lines: list[tuple], **attrs: object) -> pd.DataFrame:
    table = pd.DataFrame(lines, columns=_HEADINGS, dtype=object).astype(
        {"class": int} | dict.fromkeys(_HEADINGS[3:], float)
    )
    table.attrs = {**attrs}
    return table


def _corrected_means(variable: _Variable, weights: Floats, assignment: Assignment) -> tuple[Floats, Floats, Floats]:
    """The BCH means (K, levels), weights b (n, K) and class sizes (K,). An absent class has an infinite size."""
    memberships = np.linalg.inv(assignment.rates)[assignment.labels] * variable.is_seen[:, None]
    sizes = weights @ memberships
    sizes = np.where(sizes > 1e-3 * weights[variable.is_seen].mean(), sizes, np.inf)
    return (memberships.T * weights) @ variable.values / sizes[:, None], memberships, sizes


def _possible_means(variable: _Variable, weights: Floats, assignment: Assignment) -> Floats:
    """The BCH means, held within the values that occur. They overshoot far where a class is barely told apart."""
    values, (means, _, sizes) = variable.values[variable.is_seen], _corrected_means(variable, weights, assignment)
    means[np.isinf(sizes)] = np.average(variable.values, axis=0, weights=weights * variable.is_seen)
    return means.clip(values.min(axis=0), values.max(axis=0)).ravel()


def outcomes(
    model: Any, X: Any = None, columns: Any = (), *, sample_weight: Any = None, kinds: Any = None
) -> pd.DataFrame:
    """Each class's mean or level shares in columns that were not fitted, by the BCH method.

    Plain means by assigned class lie too close together, since some rows are assigned wrongly. The three-step method of
    Bolck, Croon and Hagenaars undoes that. With s_i the class that row i is assigned to,

        D_ts = Σ_i w_i·τ_it·[s_i = s] / Σ_i w_i·τ_it      the chance that a row of class t is assigned to s
        b_ik = (D⁻¹)[s_i, k]
        estimate_k = Σ_i w_i·b_ik·y_i / Σ_i w_i·b_ik

    where y is a number, or the indicator of a level. It supposes that y is independent of the fitted columns within a
    class. The standard errors are sandwich estimates, and allow for the uncertainty of D and of the class model.

    Each column uses the rows that have it, also for D. Numbers give a mean, unless `kinds` calls them nominal or they
    may be codes: a run of up to four, or a short one under a name such as "region". For a mean of those, call them
    continuous.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    columns : column or list of columns
        Columns of the table that had no part in the fit.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.
    kinds : dict, optional
        The kinds of those columns, by name. Any other's is guessed.

    Returns
    -------
    lines : DataFrame
        A line for each `column`, `level` and `class`, with the `estimate`, its `standard_error`, and the `p_value` of
        the Wald test that all classes are alike in that column. `attrs["pairs"]` lists a column, two classes and the
        p-value of the test between those two, with Holm's correction within each column.
    """
    result = classified(model, X, sample_weight)
    kinds = outside_kinds(result.table, required_columns(columns, result.table), kinds)
    return outcome_lines(Misclassification.of(result), kinds)


def outcome_lines(errors: Misclassification, kinds: Mapping[Hashable, str]) -> pd.DataFrame:
    """`outcomes`, from error rates that several analyses can share, since they take the most time."""
    result, lines, pairs, n_rows = errors.result, [], [], {}
    kinds = with_codes_as_levels(result.table, kinds)
    for name, kind in kinds.items():
        variable = _variable(result, name, kind)
        means, deviations, p_value, pair_tests = _bch(variable, errors.among(variable.is_seen))
        lines += [
            (name, level, label, means[label, index], deviations[label, index], p_value)
            for index, level in enumerate(variable.levels)
            for label in range(result.size)
        ]
        pairs += [(name, *test) for test in pair_tests]
        n_rows[name] = int(variable.is_seen.sum())
    return _as_lines(lines, n_rows=n_rows, pairs=pairs, warnings=[])


def _bch(variable: _Variable, errors: Misclassification) -> tuple[Floats, Floats, float, list[tuple[int, int, float]]]:
    """The BCH estimates of one variable, with their sandwich errors and tests.

    Row i moves the mean of class k by b_ik·(y_i − mean_k) / Σ w·b_k. The error rates D move it through b = D⁻¹, whose
    derivative is −D⁻¹·dD·D⁻¹. `Misclassification.covariance` joins the two.

    Returns
    -------
    means, deviations : ndarray of shape (K, levels)
        The estimates and their standard errors. NaN for a class that has no rows with a value.
    p_value : float
        Of Wald's test that all classes are alike.
    pair_tests : list of (class, class, p-value)
    """
    result, size = errors.result, errors.result.size
    means, memberships, sizes = _corrected_means(variable, result.class_weights, errors.assignment)
    is_known, inverse = np.isfinite(sizes), np.linalg.inv(errors.assignment.rates)

    by_assigned = np.eye(size)[:, result.assigned] * result.class_weights * variable.is_seen
    residual_sums = (by_assigned @ variable.values)[:, None] - by_assigned.sum(axis=1)[:, None, None] * means
    slopes = -np.einsum("stl,sa,bt->abtl", residual_sums, inverse, inverse) / sizes[:, None]
    influences = (memberships / sizes)[:, :, None] * (variable.values[:, None] - means)
    influences = influences.reshape(len(influences), -1)
    estimate = partial(_possible_means, variable, result.class_weights)
    covariance = errors.covariance(influences, slopes.reshape(size, size, -1), estimate)

    # If all classes are alike, their error rates do not matter, so the test takes those as known.
    differences = np.kron(np.diff(np.eye(size)[is_known], axis=0), np.eye(means.shape[1]))
    of_differences = influences @ differences.T
    p_value = _wald_test(differences @ means.ravel(), (of_differences.T * result.variance_weights) @ of_differences)
    pair_tests = [(0, 1, p_value)] if size == 2 else _pair_tests(means, covariance, np.flatnonzero(is_known))

    means = estimate(errors.assignment).reshape(means.shape)
    if not variable.is_number:
        means /= np.maximum(means.sum(axis=1, keepdims=True), 1e-300)
    deviations = np.sqrt(covariance.diagonal()).reshape(means.shape)
    means[~is_known] = deviations[~is_known] = np.nan
    return means, deviations, p_value, pair_tests


def _pair_tests(means: Floats, covariance: Floats, labels: Ints) -> list[tuple[int, int, float]]:
    """Wald's test that two classes are alike, for each two, with Holm's correction."""
    pairs, identity = list(combinations(labels.tolist(), 2)), np.eye(len(means))
    contrasts = (np.kron(identity[one] - identity[other], np.eye(means.shape[1])) for one, other in pairs)
    p_values = np.array(
        [_wald_test(contrast @ means.ravel(), contrast @ covariance @ contrast.T) for contrast in contrasts]
    )
    order = p_values.argsort()
    p_values[order] = np.maximum.accumulate(p_values[order] * np.arange(len(pairs), 0, -1)).clip(None, 1)
    return [(*pair, p_value) for pair, p_value in zip(pairs, p_values.tolist(), strict=True)]


def predictors(
    model: Any, X: Any = None, columns: Any = (), *, sample_weight: Any = None, kinds: Any = None, reference: int = 0
) -> pd.DataFrame:
    """The log odds of each class, from columns that were not fitted, by three-step maximum likelihood.

    This is Vermunt's method: a multinomial logit of the true class, of which the assigned class s_i is a reading with
    the known error rates D of `outcomes`. With z_i for all the columns together, it maximises

        Σ_i w_i·ln Σ_k P(k | z_i)·D[k, s_i],      P(k | z) ∝ exp(α_k + β_k·z)

    A weak normal prior, with a deviation of 10 on each standardised slope, keeps the estimates finite where a level
    never occurs in a class. The standard errors are sandwich estimates, and allow for the uncertainty of D and of the
    class model. Rows that lack one of the columns are left out, with a warning.

    An ordinal column of up to four numbers gets a term for each, since they may be codes. For a slope, call it
    continuous in `kinds`.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    columns : column or list of columns
        Columns of the table that had no part in the fit.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.
    kinds : dict, optional
        The kinds of those columns, by name. Any other's is guessed.
    reference : int, default=0
        The class that the odds are against.

    Returns
    -------
    lines : DataFrame
        As from `outcomes`, for the intercept and each term in each other class. A number's `estimate` is for one unit,
        and a level's is against the level in `attrs["references"]`. Each `p_value` is the likelihood-ratio test of its
        own estimate, with Rao and Scott's scaling. `attrs["tests"]` has that test for each whole column.
    """
    result = classified(model, X, sample_weight)
    kinds = outside_kinds(result.table, required_columns(columns, result.table), kinds)
    lines = predictor_odds(Misclassification.of(result), kinds, result.checked_reference(reference), {})
    warn(lines.attrs["warnings"])
    return lines


def predictor_odds(
    errors: Misclassification, kinds: Mapping[Hashable, str], reference: int, shown: Mapping[Hashable, str]
) -> pd.DataFrame:
    """`predictors`, with its warnings only in `attrs`. A column's `shown` level is never its baseline."""
    result = errors.result
    if result.size < 2:
        raise InputError("With one class there is no membership to predict.")
    kinds = with_codes_as_levels(result.table, kinds)
    variables = [_variable(result, name, kind) for name, kind in kinds.items()]
    is_complete = np.all([variable.is_seen for variable in variables], axis=0)
    weights = result.class_weights * is_complete
    terms, values, references = _design(variables, weights, shown)
    errors = errors.among(is_complete)
    logit = Logit(values, weights, errors.assignment.likelihoods, reference)
    _check_design(logit.design, weights, terms, result.size)

    influences, slopes = logit.scores @ logit.score_effects, _score_slopes(logit, result.assigned) @ logit.score_effects
    covariance = errors.covariance(influences, slopes, lambda assignment: logit.estimates_with(assignment.likelihoods))
    nominal, with_known_rates = ((influences.T * each) @ influences for each in (weights, result.variance_weights))
    lines = odds_lines(logit, terms, logit.estimates, OddsCovariances(covariance, with_known_rates, nominal))
    lines.attrs["references"] = references
    if n_lacking := int((~is_complete & (result.weights > 0)).sum()):
        gapped = [variable.name for variable in variables if not variable.is_seen.all()]
        note = f"{n_lacking:,} row(s) lack a value of {listed(gapped)}, and are left out of the odds."
        lines.attrs["warnings"].insert(0, note)
    return lines


class OddsCovariances(NamedTuple):
    """Of a logit's estimates. The likelihood ratios are scaled by how far the first two exceed the last."""

    whole: Floats
    without_effect: Floats  # for a column that has no effect, which a loose class model cannot give one
    nominal: Floats  # if the weights counted rows, and the likelihoods were known


def odds_lines(logit: Logit, terms: list[tuple], estimates: Floats, covariances: OddsCovariances) -> pd.DataFrame:
    """A line for the intercept and each of the `terms` (column, level) in each class, with likelihood-ratio tests."""
    whole, without_effect, nominal = covariances
    names, terms = dict.fromkeys(name for name, _ in terms), [(INTERCEPT, None), *terms]
    deviations, places = np.sqrt(whole.diagonal()), np.arange(len(estimates)).reshape(-1, len(terms))
    lines = [
        (*term, label, estimates[place], deviations[place], logit.ratio_test(np.array([place]), whole, nominal))
        for term, term_places in zip(terms, places.T, strict=True)
        for label, place in zip(logit.others, term_places, strict=True)
    ]
    by_column = {name: places[:, [term[0] == name for term in terms]].ravel() for name in names}
    tests = {name: logit.ratio_test(block, without_effect, nominal) for name, block in by_column.items()}

    # A level's coefficient is a log odds ratio as it stands, and a number's after standardising.
    sizes = np.where([term[1] is None for term in terms], logit.coefficients[places], estimates[places])
    separated = 1 + np.flatnonzero(np.abs(sizes[:, 1:]).max(axis=0) > _SEPARATED)
    extreme = [_term_text(*terms[term]) for term in separated]
    notes = [f"A class is almost fully set apart by {listed(extreme)}, so those odds are rough."] if extreme else []
    return _as_lines(lines, tests=tests, warnings=notes)


def _score_slopes(logit: Logit, assigned: Ints) -> Floats:
    """Shape (K, K, coefficients): how the sum of the scores moves with each error rate."""
    posteriors = logit.probabilities(logit.coefficients)[1]
    size = posteriors.shape[1]
    slopes = np.zeros((size, size, logit.coefficients.size))
    for label in range(size):
        is_assigned = assigned == label
        ratios = logit.weights[is_assigned, None] * posteriors[is_assigned] / logit.likelihoods[is_assigned]
        for true, shifts in enumerate(np.eye(size)[:, None, 1:] - posteriors[is_assigned, 1:]):
            slopes[true, label] = ((ratios[:, true, None] * shifts).T @ logit.design[is_assigned]).ravel()
    return slopes


def _term_text(name: Hashable, level: Hashable | None) -> str:
    return str(name) if level is None else f"{name} = {level_text(level)}"


def _design(
    variables: list[_Variable], weights: Floats, shown: Mapping[Hashable, str]
) -> tuple[list[tuple], Floats, dict[Hashable, Hashable]]:
    """The terms, their values (n, terms), and for each column of levels the one that the others are compared with."""
    if not weights.any():
        names = [variable.name for variable in variables]
        raise InputError(f"No row has a value in all of {listed(names)}. Take fewer columns.")
    terms, columns, references = [], [], {}
    for variable in variables:
        kept = np.zeros(1, int)
        if not variable.is_number:
            kept = np.flatnonzero(sizes := weights @ variable.values)
            free = [at for at in kept if level_text(variable.levels[at]) != shown.get(variable.name)] or list(kept)
            reference = free[0] if len(kept) == 2 else max(free, key=sizes.__getitem__)
            kept, references[variable.name] = kept[kept != reference], variable.levels[reference]
        if not len(kept):
            raise InputError(f"Column {quoted(variable.name)} has one value in the complete rows. Take fewer columns.")
        terms += [(variable.name, variable.levels[index]) for index in kept]
        columns.append(variable.values[:, kept])
    return terms, np.hstack(columns), references


def _check_design(design: Floats, weights: Floats, terms: list[tuple], size: int) -> None:
    n_coefficients = design.shape[1] * (size - 1)
    if n_coefficients > min(_MOST_COEFFICIENTS, max(weights.sum(), np.count_nonzero(weights)) / 2):
        raise InputError(
            f"The odds would need {n_coefficients:,} coefficients, too many for these rows. Take fewer columns."
        )
    triangle = np.linalg.qr(design * np.sqrt(weights / weights.sum())[:, None]).R
    if len(repeated := np.flatnonzero(np.abs(triangle.diagonal()[1:]) < 1e-6)):
        name = quoted(_term_text(*terms[repeated[0]]))
        raise InputError(
            f"{name} follows from the columns before it, so its odds cannot be told from theirs. Leave it out."
        )
