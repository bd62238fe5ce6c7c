"""The statistics that a reviewer asks for: criteria, entropy, G² and χ², and how sure the classification is."""

from collections.abc import Mapping
from math import log, prod

import numpy as np
import pandas as pd

from mixcore.analysis.segmentation import Segmentation
from mixcore.base.criteria import compute_criteria, row_entropies
from mixcore.base.model import Model
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.utils.threads import single_blas_thread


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
    if len(model.schema.categorical) == len(model.schema.columns) and len(complete):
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


def fit_table(found: Segmentation, others: Mapping[int, Model] | None = None) -> pd.DataFrame:
    """A line for each K that the fit kept a model of, and for `others`."""
    models = {**found.model.models_by_size(), **(others or {}), found.size: found.model.solution_.model}
    table = pd.DataFrame([fit_statistics(models[size], found.weighted_rows) for size in sorted(models)])
    return table.astype({"n_components": int, "n_parameters": int}).set_index("n_components")


def classification_table(found: Segmentation) -> pd.DataFrame:
    """The mean probability of each class (columns), among the rows that are assigned to each (lines)."""
    assigned = found.probabilities.argmax(axis=0) == np.arange(found.size)[:, None]
    sums = (assigned * found.class_weights) @ found.probabilities.T
    sizes = sums.sum(axis=1, keepdims=True)
    return pd.DataFrame(sums / np.where(sizes > 0, sizes, np.nan)).rename_axis(index="assigned", columns="class")
