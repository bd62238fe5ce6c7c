"""The statistics that a reviewer asks for: criteria, entropy, G² and χ², and how sure the classification is."""

from collections.abc import Mapping
from math import log, prod
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.classified import ClassifiedTable
from mixcore.base.criteria import compute_criteria, row_entropies
from mixcore.base.model import Model
from mixcore.base.tasks import TaskCallback
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.selection.enumeration import Enumeration
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread

ROWS_PER_PATTERN = 5  # with fewer, on average, χ² and G² do not follow the χ² distribution


def fit_statistics(model: Model, rows: Rows) -> pd.Series:
    with single_blas_thread():
        criteria, size = compute_criteria(model, rows)[0], len(model.weights)
        log_densities, probabilities = model.score(rows)
        weights = rows.weights * (1 - model.outlier_probabilities(rows))
    doubt = np.average(row_entropies(probabilities), weights=weights)
    statistics = {
        "n_components": size,
        "log_likelihood": criteria.log_likelihood,
        "n_parameters": criteria.n_parameters,
        "aic": criteria.aic,
        "bic": criteria.bic,
        "sabic": -2 * criteria.log_likelihood + criteria.n_charged * log((criteria.n_rows + 2) / 24),
        "icl": criteria.icl,
        "entropy": 1 - doubt / log(size) if size > 1 else np.nan,
        "smallest_class": (probabilities @ weights).min() / weights.sum(),
    }
    statistics |= dict.fromkeys(("g2", "chi2", "df"), np.nan)
    complete = np.flatnonzero((rows.codes != MISSING_CODE).all(axis=0) & (rows.weights > 0))
    if len(model.schema.categorical) == len(model.schema.columns) and len(complete) and not model.schema.known:
        _, first, patterns = np.unique(rows.codes[:, complete], axis=1, return_index=True, return_inverse=True)
        observed = np.bincount(patterns.ravel(), rows.weights[complete])
        log_ratios = np.log(observed / observed.sum()) - log_densities[complete[first]]
        n_patterns = prod(float(len(column.levels)) for column in model.schema.categorical)
        statistics |= {
            "g2": 2 * observed @ log_ratios,
            "chi2": observed @ np.exp(np.minimum(log_ratios, 600)) - observed.sum(),  # with the patterns never seen
            "df": n_patterns - 1 - criteria.n_parameters,
        }
    return pd.Series(statistics, dtype=float)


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


def fit_table(
    result: ClassifiedTable,
    others: Mapping[int, Model] | None = None,
    n_replicates: int = 0,
    callback: TaskCallback | None = None,
    largest: int = 0,
) -> pd.DataFrame:
    """A line for each K that the fit kept a model of, and for `others`.

    An adaptive fit's models differ in their specification, so the result's is fitted anew at each K, up to `largest` at
    least. `attrs["excess"]` is then what the best start gains over the result in log-likelihood.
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
    table = pd.DataFrame([fit_statistics(models[size], rows) for size in sorted(models)])
    table = table.astype({"n_components": int, "n_parameters": int}).set_index("n_components").assign(**added)
    table.loc[table["df"] + table["n_parameters"] + 1 > rows.total / ROWS_PER_PATTERN, "chi2"] = np.nan
    table.attrs = attrs
    return table


def classification_table(result: ClassifiedTable) -> pd.DataFrame:
    """The mean probability of each class (columns), among the rows that are assigned to each (lines)."""
    assigned = result.assigned == np.arange(result.size)[:, None]
    sums = (assigned * result.class_weights) @ result.responsibilities.T
    sizes = sums.sum(axis=1, keepdims=True)
    return pd.DataFrame(sums / np.where(sizes > 0, sizes, np.nan)).rename_axis(index="assigned", columns="class")
