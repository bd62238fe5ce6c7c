"""What the covariates inside a fit do to the classes: their odds, and the class shares along each."""

from collections.abc import Hashable
from typing import Any, cast

import numpy as np
import pandas as pd

from mixcore.analysis.class_draws import drawn_classes
from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.analysis.logit import Logit
from mixcore.analysis.misclassification import Misclassification
from mixcore.analysis.three_step import OddsCovariances, odds_lines
from mixcore.data.columns import CategoricalColumn, numbers_of
from mixcore.distributions.covariates import LOG_ODDS, LogitPrior, to_user_units
from mixcore.distributions.merged import Merged
from mixcore.distributions.priors import ClassPrior
from mixcore.inference.information import Information
from mixcore.inference.resampling import mixture_of
from mixcore.models.em.base import em_model, has_odds
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import listed, quoted
from mixcore.utils.threads import single_blas_thread

_N_STEPS, _N_DRAWN = 41, 10_000  # along a covariate; and the rows over which the others are averaged


def _logit_of(model: Any) -> LogitPrior:
    if not model.solution_.model.schema.covariates:
        raise InputError("This model has no covariates. Name them in the fit, or relate columns to it with predictors.")
    if model.n_components_ < 2:
        raise InputError("With one class there is no membership to predict.")
    if not has_odds(model):
        raise InputError("This fit was stopped before it added the covariates. Let it finish.")
    return cast(LogitPrior, em_model(model).classes.prior)


def covariate_effects(model: Any, X: Any = None, *, sample_weight: Any = None, reference: int = 0) -> pd.DataFrame:
    """The log odds of each class, from the `covariates` inside the fit.

    The fit estimated P(k | z) ∝ exp(α_k + β_k·z) together with the classes, in one step. The estimates are
    β_k − β_reference, so exp(`estimate`) is an odds ratio. The errors come from the scores of the whole model, so `X`
    should be the fitted table. Where the classes are loosely determined, they come from draws of the class model
    instead.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.
    reference : int, default=0
        The class that the odds are against.

    Returns
    -------
    lines : DataFrame
        The lines and `attrs` are as from `predictors`.
    """
    result = classified(model, X, sample_weight)
    lines = covariate_odds(result, result.checked_reference(reference))
    warn(lines.attrs["warnings"])
    return lines


def covariate_odds(result: ClassifiedTable, reference: int) -> pd.DataFrame:
    """`covariate_effects`, with its warnings only in `attrs`."""
    model: Any = result.model
    schema, notes = model.solution_.model.schema, []
    log_odds = _logit_of(model).parameter_groups(mixture_of(model).schema)[-1]
    terms = [*zip(log_odds.columns, log_odds.details, strict=True)][1:]  # without the intercept
    logit = _logit_given_profiles(result, reference)
    against = np.kron(np.eye(result.size)[logit.others] - np.eye(result.size)[reference], np.eye(1 + len(terms)))
    estimates, nominal = against @ log_odds.values.ravel(), logit.score_covariance()
    try:
        with single_blas_thread():
            information = Information(*em_model(model).by_part(result.weighted_rows)[0])
            places = np.flatnonzero(information.table["parameter"] == LOG_ODDS)
            covariance = first_order = against @ information.covariance(places) @ against.T
            if (errors := Misclassification.of(result)).is_loose:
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
