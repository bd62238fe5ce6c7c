"""Posterior summaries of the draws, and warnings about the model."""

from functools import partial

import numpy as np
import pandas as pd

from mixcore.data.encoded import EncodedTable
from mixcore.models.copula.draws import model_of
from mixcore.models.copula.mixing import MIXED_R_HAT, MIXED_SIZE, effective_sizes, split_r_hat
from mixcore.models.copula.model import CopulaModel
from mixcore.models.copula.problem import Problem
from mixcore.utils.arrays import Floats
from mixcore.utils.text import listed

INTERVAL = 0.025, 0.975


def summarise(
    values: Floats, problem: Problem, keeps_order: bool = False
) -> tuple[CopulaModel, pd.DataFrame, list[str]]:
    """The posterior mean and credible intervals, from the draws (R, draws, K, parameters).

    Returns
    -------
    model : CopulaModel
        The posterior mean, with its classes by decreasing weight unless it `keeps_order`.
    table : DataFrame
        Its parameters, with `low`, `high`, `r_hat` and `effective_size`.
    notes : list of str
        Warnings, if the chains have not mixed.
    """
    r_hats, sizes, notes = split_r_hat(values), effective_sizes(values), []
    model_at = partial(model_of, layout=problem.layout, structure=problem.structure)
    if r_hats.max() > MIXED_R_HAT or sizes.min() < MIXED_SIZE:
        notes.append(
            f"The chains have not mixed: the worst R-hat is {r_hats.max():.2f}, where {MIXED_R_HAT} is the limit, and "
            f"the smallest effective sample size is {sizes.min():.0f}, where {MIXED_SIZE} is. Treat the intervals as "
            "rough. Raise the burn-in and the draws, or lower K."
        )
        # The mean of chains in different modes belongs to neither of them.
        sample, options = problem.sample, [values, *values[:, None]] if len(values) > 1 else [values]
        models = [model_at(draws.mean(axis=(0, 1)), n_points=32) for draws in options]
        fits = [model.score(sample)[0] @ sample.weights for model in models]
        if max(fits) > fits[0] + 2:
            values = options[int(np.argmax(fits))]
            notes.append(
                "The chains disagree, so the result comes from the one that fits best. R-hat still compares them all."
            )

    pooled = values.reshape(-1, *values.shape[2:])
    means = pooled.mean(axis=0)
    order = np.arange(len(means)) if keeps_order else np.argsort(-means[:, 0], kind="stable")
    model = model_at(means).take(order)
    table = model.parameters()
    widenings = problem.widenings(model)
    for name, end in zip(("low", "high"), np.quantile(pooled, INTERVAL, axis=0), strict=True):
        columns = []
        for mean, group in zip(model.parameter_groups(), model_at(end[order]).parameter_groups(), strict=True):
            if widenings is None:
                columns.append(group.values)
            else:
                widened = mean.values + widenings[:, None] * (group.values - mean.values)
                columns.append(widened.clip(group.low, group.high))
        table[name] = np.hstack(columns).ravel()
    return model, table.assign(r_hat=r_hats[order].ravel(), effective_size=sizes[order].ravel()), notes


def model_warnings(model: CopulaModel, encoded: EncodedTable) -> list[str]:
    schema, notes = model.schema, []
    has_correlations = model.layout.has_correlations(model.structure)
    if not schema.continuous and not schema.counts and len(model.weights) > 1 and has_correlations:
        notes.append(
            "No column is continuous or a count, so for all that is known the model is not identifiable: quite "
            "different classes and correlations may fit equally well. Read them with care, or use EMMD (Fixed K)."
        )
    if np.abs(encoded.rows.weights - encoded.rows.weights.round()).max() > 1e-9:
        notes.append(
            "The sampler takes whole rows, so each weight was rounded up or down, without bias. "
            "The class probabilities and the criteria use every row with its exact weight."
        )
    if n_empty := int((model.weights * encoded.rows.total < 3).sum()):
        notes.append(
            f"{n_empty} of the classes are empty or nearly so, and their parameters are only the prior's. Lower K."
        )
    if has_correlations:
        strongest = np.abs(model.correlations - np.eye(len(model.layout.names))).max(axis=(0, 1), initial=0)
        if collinear := [name for name, value in zip(model.layout.names, strongest, strict=True) if value > 0.995]:
            notes.append(
                f"Columns {listed(collinear)} are almost perfectly correlated within a class. Keep one of each pair."
            )
    return notes
