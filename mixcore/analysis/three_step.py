"""The classes against columns that were not fitted, corrected for the rows that are assigned to the wrong class.

Outcomes use the weights of Bolck, Croon and Hagenaars (BCH), and predictors Vermunt's maximum likelihood. Standard
errors are sandwich estimates that include the uncertainty of the error rates.
"""

from collections.abc import Hashable, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import softmax

from mixcore.analysis.misclassification import Misclassification
from mixcore.analysis.segmentation import Segmentation
from mixcore.data.cells import is_number_dtype, read_numbers
from mixcore.data.kinds import CATEGORICAL_KINDS
from mixcore.data.levels import ordered_codes
from mixcore.distributions.covariates import INTERCEPT
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted

LINE = ["column", "level", "class", "estimate", "standard_error", "p_value"]
_MOST_LEVELS, _MOST_COEFFICIENTS = 40, 600
_PRIOR_DEVIATION = 10.0  # of a standardised slope: a level that one class never has would send it to infinity
_SEPARATED = 6.0


class _Variable(NamedTuple):
    """A number, or an indicator for each level."""

    name: Hashable
    levels: list[Hashable | None]
    values: Floats  # (n, levels), 0 where missing
    is_seen: Bools


def _variable(found: Segmentation, name: Hashable, kind: str) -> _Variable:
    column = found.table[name]
    if name in found.kinds:
        raise InputError(
            f"Column {quoted(name)} was fitted, so the classes differ in it by construction and no test applies. "
            "Its profile describes it. To test it, fit again without it."
        )
    if name in found.model.roles.names:
        raise InputError(
            f"Column {quoted(name)} is an adjuster or a covariate, so it had a say in the classes. Compare its groups, "
            "or fit again without it."
        )
    if column.dtype.kind in "mM" or kind not in CATEGORICAL_KINDS or (kind == "ordinal" and is_number_dtype(column)):
        numbers = read_numbers(column)
        variable = _Variable(name, [None], np.nan_to_num(numbers)[:, None], ~np.isnan(numbers))
    else:
        codes, levels = ordered_codes(column)
        if len(levels) > _MOST_LEVELS:
            raise InputError(
                f"Column {quoted(name)} has {len(levels):,} levels. Group them into at most {_MOST_LEVELS}."
            )
        variable = _Variable(name, [*levels], 1.0 * (codes[:, None] == np.arange(len(levels))), codes >= 0)
    counted = variable.values[variable.is_seen & (found.class_weights > 0)]
    if not len(counted) or not np.ptp(counted, axis=0).any():
        raise InputError(f"Column {quoted(name)} has fewer than two different values, so there is nothing to compare.")
    return variable


def wald_test(estimates: Floats, covariance: Floats) -> float:
    """The p-value of the test that all are 0."""
    deviations = np.sqrt(covariance.diagonal().clip(1e-300))
    values, axes = np.linalg.eigh(covariance / deviations / deviations[:, None])
    kept = values > 1e-9
    statistic = ((estimates / deviations @ axes[:, kept]) ** 2 / values[kept]).sum()
    return float(stats.chi2.sf(statistic, kept.sum())) if kept.any() else np.nan


def as_lines(lines: list[tuple], **attrs: object) -> pd.DataFrame:
    table = pd.DataFrame(lines, columns=LINE, dtype=object).astype({"class": int} | dict.fromkeys(LINE[3:], float))
    table.attrs = {**attrs}
    return table


def outcomes(found: Segmentation, kinds: Mapping[Hashable, str]) -> pd.DataFrame:
    errors, size, lines, n_rows = Misclassification(found), found.size, [], {}
    inverse, pairs = np.linalg.inv(errors.rates), []
    for variable in (_variable(found, name, kind) for name, kind in kinds.items()):
        memberships = inverse[errors.assigned] * variable.is_seen[:, None]
        sizes = found.class_weights @ memberships
        is_known = sizes > 1e-3 * found.class_weights[variable.is_seen].mean()
        sizes = np.where(is_known, sizes, np.inf)
        means = (memberships.T * found.class_weights) @ variable.values / sizes[:, None]  # (K, levels)

        by_assigned = np.eye(size)[:, errors.assigned] * found.class_weights * variable.is_seen
        residual_sums = (by_assigned @ variable.values)[:, None] - by_assigned.sum(axis=1)[:, None, None] * means
        slopes = -np.einsum("stl,sa,bt->abtl", residual_sums, inverse, inverse) / sizes[:, None]
        influences = (memberships / sizes)[:, :, None] * (variable.values[:, None] - means)
        influences = influences.reshape(len(influences), -1) + errors.influences(slopes.reshape(size, size, -1))
        covariance = (influences.T * found.variance_weights) @ influences

        differences = np.kron(np.diff(np.eye(size)[is_known], axis=0), np.eye(means.shape[1]))
        p_value = wald_test(differences @ means.ravel(), differences @ covariance @ differences.T)
        pairs += [(variable.name, *test) for test in _pair_tests(means, covariance, np.flatnonzero(is_known))]
        if variable.levels != [None]:  # the correction can overshoot a share that is 0
            means = means.clip(0) / np.maximum(means.clip(0).sum(axis=1, keepdims=True), 1e-300)
        deviations = np.sqrt(covariance.diagonal()).reshape(means.shape)
        means[~is_known] = deviations[~is_known] = np.nan
        lines += [
            (variable.name, level, label, means[label, index], deviations[label, index], p_value)
            for index, level in enumerate(variable.levels)
            for label in range(size)
        ]
        n_rows[variable.name] = int(variable.is_seen.sum())
    return as_lines(lines, n_rows=n_rows, pairs=pairs, warnings=errors.warnings())


def _pair_tests(means: Floats, covariance: Floats, labels: Ints) -> list[tuple[int, int, float]]:
    """Wald's test that two classes are alike, for each two, with Holm's correction."""
    pairs, identity = list(combinations(labels.tolist(), 2)), np.eye(len(means))
    contrasts = (np.kron(identity[one] - identity[other], np.eye(means.shape[1])) for one, other in pairs)
    p_values = np.array(
        [wald_test(contrast @ means.ravel(), contrast @ covariance @ contrast.T) for contrast in contrasts]
    )
    order = p_values.argsort()
    p_values[order] = np.maximum.accumulate(p_values[order] * np.arange(len(pairs), 0, -1)).clip(None, 1)
    return [(*pair, p_value) for pair, p_value in zip(pairs, p_values.tolist(), strict=True)]


def predictors(
    found: Segmentation, kinds: Mapping[Hashable, str], reference: int = 0, shown: Mapping[Hashable, str] | None = None
) -> pd.DataFrame:
    """The odds are against the class `reference`. A column's `shown` level is never its baseline."""
    if found.size < 2:
        raise InputError("With one class there is no membership to predict.")
    variables = [_variable(found, name, kind) for name, kind in kinds.items()]
    is_complete = np.all([variable.is_seen for variable in variables], axis=0)
    weights, errors = found.class_weights * is_complete, Misclassification(found)
    terms, design, references = _design(variables, weights, shown or {})
    centres = np.average(design, axis=0, weights=weights)
    scales = np.sqrt(np.average((design - centres) ** 2, axis=0, weights=weights)).clip(1e-300)
    design = np.column_stack([np.ones(len(design)), (design - centres) / scales])
    _check_design(design, weights, terms, found.size)

    logit = _Logit(design, weights, errors.rates[:, errors.assigned].T.clip(1e-12))
    coefficients = logit.fit()
    priors, posteriors = logit.probabilities(coefficients)
    slopes = np.zeros((found.size, found.size, coefficients.size))
    for label in range(found.size):
        is_assigned = errors.assigned == label
        ratios = weights[is_assigned, None] * posteriors[is_assigned] / logit.likelihoods[is_assigned]
        for true, shifts in enumerate(np.eye(found.size)[:, None, 1:] - posteriors[is_assigned, 1:]):
            slopes[true, label] = ((ratios[:, true, None] * shifts).T @ design[is_assigned]).ravel()
    scores = ((posteriors - priors)[:, 1:, None] * design[:, None]).reshape(len(design), -1) * is_complete[:, None]
    influences = scores + errors.influences(slopes)
    # From the standardised terms back to the user's units, and from scores to coefficients.
    back = np.diag(np.append(1, 1 / scales))
    back[0, 1:] = -centres / scales
    others = [label for label in range(found.size) if label != reference]
    against = (np.eye(found.size)[others] - np.eye(found.size)[reference])[:, 1:]
    back = np.kron(against, back)
    influences = influences @ np.linalg.solve(logit.curvature(coefficients), back.T)
    estimates, covariance = back @ coefficients, (influences.T * found.variance_weights) @ influences

    terms, deviations = [(INTERCEPT, None), *terms], np.sqrt(covariance.diagonal())
    p_values = 2 * stats.norm.sf(np.abs(estimates) / deviations.clip(1e-300))
    places = np.arange(len(estimates)).reshape(-1, len(terms))
    lines = [
        (*term, label, estimates[place], deviations[place], p_values[place])
        for term, term_places in zip(terms, places.T, strict=True)
        for label, place in zip(others, term_places, strict=True)
    ]
    by_column = {name: places[:, [term[0] == name for term in terms]].ravel() for name in kinds}
    tests = {name: wald_test(estimates[block], covariance[np.ix_(block, block)]) for name, block in by_column.items()}

    notes = errors.warnings()
    if n_lacking := int((~is_complete & (found.weights > 0)).sum()):
        gapped = [variable.name for variable in variables if not variable.is_seen.all()]
        notes.append(f"{n_lacking:,} row(s) lack a value of {listed(gapped)}, and are left out of the odds.")
    # A level's coefficient is a log odds ratio as it stands, and a number's after standardising.
    sizes = np.where([term[1] is None for term in terms], coefficients[places], estimates[places])
    separated = 1 + np.flatnonzero(np.abs(sizes[:, 1:]).max(axis=0) > _SEPARATED)
    if extreme := [_term_text(*terms[term]) for term in separated]:
        notes.append(f"A class is almost fully set apart by {listed(extreme)}, so those odds are rough.")
    return as_lines(lines, tests=tests, references=references, warnings=notes)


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
        if variable.levels != [None]:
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


class _Logit:
    """A multinomial logit of the true class, of which only the assigned one is seen."""

    def __init__(self, design: Floats, weights: Floats, likelihoods: Floats) -> None:
        """`likelihoods` (n, K) holds the chance of each row's assignment under each true class."""
        self._design, self._weights, self.likelihoods = design, weights, likelihoods
        ridge = np.append(0.01, np.ones(design.shape[1] - 1)) / _PRIOR_DEVIATION**2
        self._ridge = np.tile(ridge, likelihoods.shape[1] - 1)

    def probabilities(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Of each class (n, K), given the predictors, and given the assignment too."""
        odds = self._design @ coefficients.reshape(-1, self._design.shape[1]).T
        priors = softmax(np.pad(odds, ((0, 0), (1, 0))), axis=1)
        joint = priors * self.likelihoods
        return priors, joint / joint.sum(axis=1, keepdims=True)

    def _loss(self, coefficients: Floats) -> tuple[float, Floats]:
        priors, posteriors = self.probabilities(coefficients)
        loss = self._ridge @ coefficients**2 / 2 - self._weights @ np.log(np.vecdot(priors, self.likelihoods))
        gradient = ((priors - posteriors)[:, 1:].T * self._weights) @ self._design
        return float(loss), gradient.ravel() + self._ridge * coefficients

    def curvature(self, coefficients: Floats) -> Floats:
        priors, posteriors = (probabilities[:, 1:].T for probabilities in self.probabilities(coefficients))

        def block(first: int, second: int) -> Floats:
            before, after = (shares[first] * ((first == second) - shares[second]) for shares in (priors, posteriors))
            return (self._design.T * (self._weights * (before - after))) @ self._design

        labels = range(len(priors))
        return np.block([[block(first, second) for second in labels] for first in labels]) + np.diag(self._ridge)

    def fit(self) -> Floats:
        start = np.zeros(len(self._ridge))
        return optimize.minimize(self._loss, start, method="trust-exact", jac=True, hess=self.curvature).x
