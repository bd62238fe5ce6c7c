"""Posterior summaries of the draws, the rule that stops the chains, and warnings."""

from functools import partial

import numpy as np
import pandas as pd

from mixcore.data.encoded import EncodedTable
from mixcore.models.copula.draws import model_of
from mixcore.models.copula.mixing import effective_sizes, split_r_hat
from mixcore.models.copula.model import CopulaModel
from mixcore.models.copula.problem import Problem
from mixcore.utils.arrays import Floats
from mixcore.utils.text import listed

MIXED_R_HAT, MIXED_SIZE = 1.1, 20
INTERVAL = 0.025, 0.975
_STUCK_R_HAT, _MANY_PARAMETERS = 1.8, 5000
_ENOUGH_WORST, _ENOUGH_TYPICAL = 25, 100  # effective sizes at which the chains may stop


def enough_draws(values: Floats) -> Floats | None:
    """All the draws if they have mixed, or else their later half if that has."""
    for draws in (values, values[:, values.shape[1] // 2 :]):
        may_have_mixed = _typical_size(draws) >= _ENOUGH_TYPICAL and split_r_hat(draws).max() <= MIXED_R_HAT
        if may_have_mixed and effective_sizes(draws).min() >= _ENOUGH_WORST:
            return draws
    return None


def enough_for_most(values: Floats) -> bool:
    """Among thousands of parameters a few always lag, and waiting for those would take minutes."""
    return values[0, 0].size >= _MANY_PARAMETERS and _typical_size(values) >= _ENOUGH_TYPICAL


def only_a_few_lag(values: Floats) -> bool:
    """Such as the rate of a count that is nearly always 0 in its class. Waiting for those would change no picture."""
    return _typical_size(values) >= 10 * _ENOUGH_TYPICAL


def _typical_size(values: Floats) -> float:
    """The median effective size. Of thousands of parameters, some hundreds tell it."""
    n_parameters = values[0, 0].size
    return float(
        np.median(effective_sizes(values[..., :: n_parameters // 500 if n_parameters >= _MANY_PARAMETERS else 1]))
    )


def are_stuck(values: Floats) -> bool:
    """Whether R-hat on the later half of the draws is so high that more draws will hardly help."""
    return bool(split_r_hat(values[:, values.shape[1] // 2 :]).max() > _STUCK_R_HAT)


def summarise(values: Floats, problem: Problem) -> tuple[CopulaModel, pd.DataFrame, list[str]]:
    """The posterior mean, the table of parameters, and a warning if the chains have not mixed."""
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
    order = np.argsort(-means[:, 0], kind="stable")
    model = model_at(means).take(order)
    table = model.parameters()
    for name, bound in zip(("low", "high"), np.quantile(pooled, INTERVAL, axis=0), strict=True):
        table[name] = np.hstack([group.values for group in model_at(bound[order]).parameter_groups()]).ravel()
    if problem.encoded.rows.unit_weights is not None:
        factors = problem.widenings(model)[table["class"]]
        for name in ("low", "high"):
            table[name] = _within_limits(table["value"] + factors * (table[name] - table["value"]), table)
    return model, table.assign(r_hat=r_hats[order].ravel(), effective_size=sizes[order].ravel()), notes


def _within_limits(bounds: pd.Series, table: pd.DataFrame) -> pd.Series:
    kinds = table["parameter"]
    lowest = np.select([kinds == "correlation", kinds.str.contains("mean")], [-1, -np.inf], 0)
    return bounds.clip(lowest, np.where(kinds.isin(["weight", "probability", "correlation"]), 1, np.inf))


def model_warnings(model: CopulaModel, encoded: EncodedTable) -> list[str]:
    schema, notes = model.schema, []
    has_correlations = model.structure != "independent" and len(model.layout.names) > 1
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
        if twins := [name for name, value in zip(model.layout.names, strongest, strict=True) if value > 0.995]:
            notes.append(
                f"Columns {listed(twins)} are almost perfectly correlated within a class. Keep one of each pair."
            )
    return notes
