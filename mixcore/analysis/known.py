"""The classes against known columns: covariates inside the fit, groups that may share them, and columns they repeat."""

from collections.abc import Hashable, Iterable
from typing import Any, cast

import numpy as np
import pandas as pd

from mixcore.analysis.class_draws import drawn_classes
from mixcore.analysis.classified import ClassifiedTable
from mixcore.analysis.logit import Logit
from mixcore.analysis.misclassification import Misclassification
from mixcore.analysis.three_step import OddsCovariances, odds_lines
from mixcore.base.tasks import TaskCallback
from mixcore.data.columns import CategoricalColumn, fit_column, numbers_of
from mixcore.distributions.covariates import LOG_ODDS, LogitPrior, to_user_units
from mixcore.distributions.merged import Merged
from mixcore.distributions.priors import ClassPrior
from mixcore.inference.information import Information
from mixcore.inference.resampling import mixture_of
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.em.base import em_model, has_odds
from mixcore.parsing.cells import factorize
from mixcore.parsing.parsed import ParsedColumn
from mixcore.selection.invariance import compare_groups
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import counted, listed, p_value_text, quoted
from mixcore.utils.threads import single_blas_thread

MODELS = "all alike", "other sizes", "other profiles"
MOST_GROUPS, _LEAST_ROWS = 12, 10  # that are compared; and in each of them
_MOST_LEVELS, _ROWS_PER_LEVEL = 30, 8  # of a column that the classes may repeat
_REPEATS = 0.8  # in the adjusted Rand index
_N_STEPS, _N_DRAWN = 41, 10_000


def _logit_of(model: Any) -> LogitPrior:
    if not model.solution_.model.schema.covariates:
        raise InputError("This model has no covariates. Name them in the fit, or relate columns to it with predictors.")
    if model.n_components_ < 2:
        raise InputError("With one class there is no membership to predict.")
    if not has_odds(model):
        raise InputError("This fit was stopped before it added the covariates. Let it finish.")
    return cast(LogitPrior, em_model(model).classes.prior)


def covariate_effects(result: ClassifiedTable, reference: int = 0) -> pd.DataFrame:
    model: Any = result.model
    _logit_of(model)
    mixture, schema = mixture_of(model), model.solution_.model.schema
    table, notes = mixture.parameters(), []
    places = np.flatnonzero(table["parameter"] == LOG_ODDS)
    terms = [*table.iloc[places[1 : len(places) // result.size]][["column", "detail"]].itertuples(False, None)]
    logit = _logit_given_profiles(result, reference)
    against = np.kron(np.eye(result.size)[logit.others] - np.eye(result.size)[reference], np.eye(1 + len(terms)))
    estimates, nominal = against @ table["value"].to_numpy()[places], logit.score_covariance()
    try:
        with single_blas_thread():
            information = Information(*em_model(model).by_part(result.weighted_rows)[0])
            covariance = first_order = against @ information.covariance(places) @ against.T
            if (errors := Misclassification(result)).is_loose:
                drawn = [logit.estimates_with(draw.T.clip(1e-12)) for draw in drawn_classes(result, with_shares=False)]
                influences = logit.scores @ logit.score_effects
                within = (influences.T * result.variance_weights) @ influences
                covariance = within + errors.spread(np.array(drawn) - logit.estimates)
    except InputError as error:
        covariance = first_order = np.full(nominal.shape, np.nan)
        notes = [f"The odds have no errors. {error}"]
    lines = odds_lines(logit, terms, estimates, OddsCovariances(covariance, first_order, nominal))
    lines.attrs["warnings"] += notes
    lines.attrs["references"] = {
        one.column.name: one.column.levels[one.reference] for one in schema.covariates if one.reference is not None
    }
    return lines


def _logit_given_profiles(result: ClassifiedTable, reference: int) -> Logit:
    """The model's logit, with the classes' distributions held as they were fitted."""
    model: Any = result.model
    mixture, rows = em_model(model).by_part(result.rows)[0]
    even = ClassPrior(np.full(result.size, 1 / result.size))
    with single_blas_thread():
        likelihoods = mixture.replace(prior=even, outliers=None).score(rows)[1]
    assert mixture.schema.known is not None
    terms = np.linalg.solve(to_user_units(mixture.schema), mixture.schema.known.covariate_terms(rows.known))
    return Logit(terms[1:].T.astype(float), result.class_weights, likelihoods.T.clip(1e-12), reference)


def shares_along(model: Any, name: Hashable) -> pd.DataFrame:
    """The class shares (columns) at each level or along the bulk of a covariate, if all rows had that value."""
    prior, whole = _logit_of(model), model.solution_.model
    known = whole.schema.known
    if not (matches := [terms for terms in known.covariates if terms.column.name == name]):
        names = [terms.column.name for terms in known.covariates]
        raise InputError(f"{quoted(name)} is no covariate of this model, which has {listed(names)}.")
    (terms,), examples, shares = matches, known.draw(_N_DRAWN, np.random.default_rng(0)), []
    if isinstance(terms.column, CategoricalColumn):
        cells, index = np.arange(float(len(terms.column.levels))), list(terms.column.levels)
    else:
        cells = np.linspace(examples[terms.place].min(), examples[terms.place].max(), _N_STEPS)
        index = list(numbers_of(terms.column, cells))
    for cell in cells:
        examples[terms.place] = cell
        shares.append(np.exp(prior.at(known.covariate_terms(examples))).mean(axis=1))
    by_class = whole.summed(np.transpose(shares)) if isinstance(whole, Merged) else np.transpose(shares)
    table = pd.DataFrame(by_class.T, pd.Index(index, name=name, tupleize_cols=False))
    table.attrs = {"is_number": terms.reference is None}
    return table


def same_classes(result: ClassifiedTable, name: Hashable, callback: TaskCallback | None = None) -> pd.DataFrame:
    model: Any = result.model
    if name in result.kinds:
        raise InputError(
            f"Column {quoted(name)} was fitted, so the classes differ in it by construction. Fit without it."
        )
    if result.size < 2 or mixture_of(model).outliers is not None:
        raise InputError("Groups are compared under a model with two classes or more, and no outliers.")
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
        rest = (whole.score(rows)[0] - mixture.score(fitted)[0]) @ rows.weights  # the idle columns and the Jacobians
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
    table, n_lacking = (
        pd.DataFrame(columns, pd.Index(MODELS, name="model")),
        int((result.weighted_rows.weights > 0).sum()) - len(index),
    )
    notes = [f"{quoted(name)} is missing in {counted(n_lacking, 'row')}, which this comparison leaves out."]
    shares = dict(zip(column.levels, nested.shares.T.tolist(), strict=True))
    is_adjuster = name in [terms.column.name for terms in whole.schema.adjusters]
    title = quoted(name) + ", apart from the shift that the fit allows them," * is_adjuster
    table.attrs = {"sentence": _sentence(table, title), "shares": shares, "warnings": notes * bool(n_lacking)}
    return table


def _sentence(table: pd.DataFrame, name: str) -> str:
    (_, of_sizes, of_profiles), best = table["p_value"], int(table["bic"].argmin())
    sizes, profiles = (
        f"(p {p_value_text(p)})".replace("p 0", "p = 0").replace("p 1", "p = 1") for p in (of_sizes, of_profiles)
    )
    tested = 2 if of_profiles < 0.05 else int(of_sizes < 0.05)
    found = (
        f"The groups of {name} show no difference in the classes' profiles {profiles} or sizes {sizes}.",
        f"The groups of {name} have the classes in other shares {sizes}, but like profiles {profiles}.",
        f"The groups of {name} do not have quite the same classes: their profiles differ {profiles}.",
    )[tested]
    if best == tested:
        return f"{found} BIC agrees."
    return f"{found} BIC prefers “{MODELS[best]}”" + (", so the difference is small." if best < tested else ".")


def repeated_column(table: pd.DataFrame, names: Iterable[Hashable], labels: Ints, weights: Floats) -> Hashable | None:
    """Of these columns, the one with few values that the classes repeat: each level lies nearly in one class."""
    scores, labels = {}, labels + 1
    for name in names if len(np.unique(labels)) > 1 else ():
        codes, levels = factorize(table[name])
        if 1 < len(levels) <= min(_MOST_LEVELS, weights.sum() / _ROWS_PER_LEVEL):
            counts = np.zeros((len(levels) + 1, labels.max() + 1))
            np.add.at(counts, (codes, labels), weights)
            score = adjusted_rand(counts.argmax(axis=1)[codes], labels, weights)
            scores[name] = score >= _REPEATS, round(score - 0.01 * len(levels), 6)  # of two, the coarser says it better
    best = max(scores, key=scores.__getitem__, default=None)
    return best if scores and scores[best][0] else None
