"""The statistics that a reviewer asks for: criteria, entropy, G² and χ², and how sure the classification is."""

from collections.abc import Mapping
from math import log, prod
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.base.criteria import compute_criteria, row_entropies
from mixcore.base.model import Model
from mixcore.base.tasks import TaskCallback
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.selection.enumeration import Enumeration
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import check_whole_number

ROWS_PER_PATTERN = 5  # with fewer, on average, χ² and G² do not follow the χ² distribution


def fit_statistics(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.Series:
    """The information criteria, the entropy, and for categorical columns the goodness of fit.

    With the log-likelihood L, q parameters, n rows and the total entropy E = −Σ_i w_i·Σ_k τ_ik·ln τ_ik:

        aic = −2L + 2q                       bic = −2L + q·ln n
        sabic = −2L + q·ln((n + 2) / 24)     icl = bic + 2E
        entropy = 1 − E / (n·ln K)

    Under survey weights, n is the effective sample size, and q includes an allowance for the design. With outliers, the
    ICL also counts the doubt about which rows those are.

    If every column is categorical, the count O of each response pattern among the complete rows is compared with the
    count M that the model expects:

        g2 = 2·Σ O·ln(O / M)     chi2 = Σ (O − M)² / M     df = (possible patterns) − 1 − n_parameters

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    statistics : Series
        `n_components`, `log_likelihood`, `n_parameters`, `aic`, `bic`, `sabic`, `icl`, the relative `entropy`, the
        share of the `smallest_class`, `g2`, `chi2` and `df`. The last three are NaN with a numeric column, an adjuster
        or a covariate, and the entropy is NaN for one class.
    """
    result = classified(model, X, sample_weight)
    return _statistics(result.model.solution_.model, result.weighted_rows)


def _statistics(model: Model, rows: Rows) -> pd.Series:
    with single_blas_thread():
        criteria, size = compute_criteria(model, rows)[0], len(model.weights)
        log_densities, probabilities = model.score(rows)
        weights = rows.weights * (1 - model.outlier_probabilities(rows))
    mean_entropy = np.average(row_entropies(probabilities), weights=weights)
    statistics = {
        "n_components": size,
        "log_likelihood": criteria.log_likelihood,
        "n_parameters": criteria.n_parameters,
        "aic": criteria.aic,
        "bic": criteria.bic,
        "sabic": -2 * criteria.log_likelihood + criteria.n_charged * log((criteria.n_rows + 2) / 24),
        "icl": criteria.icl,
        "entropy": 1 - mean_entropy / log(size) if size > 1 else np.nan,
        "smallest_class": (probabilities @ weights).min() / weights.sum(),
    }
    return pd.Series(statistics | _pattern_statistics(model, rows, log_densities), dtype=float)


def _pattern_statistics(model: Model, rows: Rows, log_densities: Floats) -> dict[str, float]:
    """G², χ² and their degrees of freedom, from the counts of the complete rows' response patterns."""
    schema = model.schema
    complete = np.flatnonzero((rows.codes != MISSING_CODE).all(axis=0) & (rows.weights > 0))
    if len(schema.categorical) < len(schema.columns) or schema.known or not len(complete):
        return dict.fromkeys(("g2", "chi2", "df"), np.nan)
    _, first, patterns = np.unique(rows.codes[:, complete], axis=1, return_index=True, return_inverse=True)
    observed = np.bincount(patterns.ravel(), rows.weights[complete])
    log_ratios = np.log(observed / observed.sum()) - log_densities[complete[first]]
    n_patterns = prod(float(len(column.levels)) for column in schema.categorical)
    return {
        "g2": 2 * observed @ log_ratios,
        "chi2": observed @ np.exp(np.minimum(log_ratios, 600)) - observed.sum(),  # with the patterns never seen
        "df": n_patterns - 1 - model.n_parameters,
    }


def is_enumerable(model: Any) -> bool:
    """Whether the fit chose a specification that `fit_table` can hold fixed."""
    whole = model.solution_.model
    return (
        isinstance(whole, AdaptedMixture)
        and bool(getattr(model, "constraints_", None))
        and whole.classes.outliers is None
    )


def models_by_size(model: Any) -> dict[int, Model]:
    """A model for each K, if the fit kept them."""
    if hasattr(model, "models_"):
        return model.models_
    return {size: fit.model for size, fit in getattr(model, "fits_", {}).items()}


def fit_table(model: Any, X: Any = None, *, sample_weight: Any = None, n_replicates: int = 0) -> pd.DataFrame:
    """`fit_statistics` at each K of an `AutoMixture` or a `DEMMD`. Any other estimator has one line.

    After an adaptive fit, the result's specification is fitted anew at each K, so that the lines differ only in K.

    The bootstrap likelihood-ratio test of K − 1 against K draws B tables from the model with K − 1 classes, and fits
    both models to each. If b of them gain at least as much log-likelihood as the real table, p = (1 + b) / (1 + B). The
    tests go up from K = 2, and stop at the first p over 0.05.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.
    n_replicates : int, default=0
        B, such as 99, and at least 19; or 0 for no test. It is for a fit with margins and no outliers.

    Returns
    -------
    table : DataFrame
        A line of `fit_statistics` for each K. `chi2` is left out with under five rows to a possible pattern. After an
        adaptive fit, `n_repeated` of the line's `n_starts` reached the best log-likelihood. The test adds `p_value`.
    """
    if n_replicates:
        check_whole_number("n_replicates", n_replicates, 19)
    return enumeration_table(classified(model, X, sample_weight), n_replicates=n_replicates)


def enumeration_table(
    result: ClassifiedTable,
    others: Mapping[int, Model] | None = None,
    n_replicates: int = 0,
    callback: TaskCallback | None = None,
    largest: int = 0,
) -> pd.DataFrame:
    """`fit_table`, with further K and with progress.

    Parameters
    ----------
    result : ClassifiedTable
    others : mapping from K to Model, optional
        Models to list beside those that the fit kept.
    n_replicates : int
    callback : TaskCallback, optional
    largest : int
        After an adaptive fit, the table goes up to this K at least.

    Returns
    -------
    table : DataFrame
        Where the specification was fitted anew, `attrs["has_result"]` says whether the line at the result's K is the
        result itself, and `attrs["excess"]` is what the best start gains over it in log-likelihood.
    """
    model: Any = result.model
    rows = result.weighted_rows
    models = {**models_by_size(model), **(others or {}), result.size: model.solution_.model}
    added, attrs = dict[str, Any](), {}
    if is_enumerable(model) and (len(models) > 1 or largest or n_replicates):
        enumeration = Enumeration(
            model.solution_.model, model.constraints_, rows.take(np.flatnonzero(rows.weights > 0))
        )
        with single_blas_thread():
            fits = enumeration.fits(max(*models, largest), models, callback)
            models = {size: fit.model for size, fit in fits.items()}
            added = {name: [getattr(fit, name) for fit in fits.values()] for name in ("n_starts", "n_repeated")}
            if n_replicates:
                added["p_value"] = pd.Series(enumeration.p_values(models, n_replicates, callback), dtype=float)
        attrs = {"excess": fits[result.size].excess, "has_result": models[result.size] is model.solution_.model}
    elif n_replicates:
        raise InputError(
            "This test is for a fit with margins and no outliers. For the papers' models, use "
            "selection.likelihood_ratio_test."
        )
    table = pd.DataFrame([_statistics(models[size], rows) for size in sorted(models)])
    table = table.astype({"n_components": int, "n_parameters": int}).set_index("n_components").assign(**added)
    table.loc[table["df"] + table["n_parameters"] + 1 > rows.total / ROWS_PER_PATTERN, "chi2"] = np.nan
    table.attrs = attrs
    return table


def classification_table(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """How sure the classification is: the mean posterior probabilities by assigned class.

    The entry in line s and column k is Σ w_i·τ_ik / Σ w_i, over the rows that are assigned to class s. Each line sums
    to 1, and a diagonal near 1 means that few rows are in doubt.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    table : DataFrame of shape (K, K)
        A line is NaN if no row is assigned to its class.
    """
    result = classified(model, X, sample_weight)
    assigned = result.assigned == np.arange(result.size)[:, None]
    sums = (assigned * result.class_weights) @ result.responsibilities.T
    sizes = sums.sum(axis=1, keepdims=True)
    return pd.DataFrame(sums / np.where(sizes > 0, sizes, np.nan)).rename_axis(index="assigned", columns="class")
