"""The bootstrap of an MDGMM. Its parameters live on hidden axes, so the intervals are for its classes' profiles."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from mixcore.base.model import Model
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.distributions.independent import Independent
from mixcore.distributions.margins.adapted import as_fitted
from mixcore.distributions.parameters import ParameterGroup, parameter_table, weight_group
from mixcore.models.mdgmm.steps import e_step, m_step
from mixcore.models.mdgmm.training import FIRST_POINTS
from mixcore.utils.arrays import Floats

_N_ITERATIONS = 10


def _profiles(schema: Schema, rows: Rows, probabilities: Floats) -> list[ParameterGroup]:
    """Each class's weight, means and level shares, with each row counted by its probability."""
    shares = probabilities * rows.weights + 1e-12

    def means(cells: Floats) -> Floats:
        return shares @ np.nan_to_num(cells).T / np.maximum(shares @ ~np.isnan(cells).T, 1e-300)

    levels = [
        np.where(codes == MISSING_CODE, np.nan, codes == level)
        for column, codes in zip(schema.categorical, rows.codes, strict=True)
        for level in range(len(column.levels))
    ]
    names = [column.name for column in schema.continuous]
    return [
        weight_group(shares.sum(axis=1) / shares.sum()),
        ParameterGroup("mean", names, [None] * len(names), schema.centres + means(rows.continuous) * schema.scales),
        *Independent.of(schema, means(np.reshape(levels, (-1, len(rows)))), means(rows.counts)).parameter_groups(),
    ]


def profile_table(model: Model, rows: Rows) -> pd.DataFrame:
    return parameter_table(_profiles(model.schema, rows, model.score(rows)[1]))


def retrained_profiles(model: Model, rows: Rows, rng: np.random.Generator) -> Floats | None:
    """The values of `profile_table` after more training on these rows, or None if a class was lost."""
    fitted = as_fitted(model, rows)
    first = state = e_step(replace(model.classes, n_points=FIRST_POINTS), fitted, rng)
    for _ in range(_N_ITERATIONS):
        state = e_step(m_step(state, fitted), fitted, rng)
    if (state.probabilities @ rows.weights).min() < 0.5:
        return None
    order = linear_sum_assignment((first.probabilities * rows.weights) @ state.probabilities.T, maximize=True)[1]
    return np.hstack([group.values for group in _profiles(model.schema, rows, state.probabilities[order])]).ravel()
