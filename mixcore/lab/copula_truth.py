"""The two simulations of Marbac, Biernacki and Vandewalle, with what a fit can be held against."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from mixcore.data.columns import CategoricalColumn, ContinuousColumn, CountColumn
from mixcore.data.schema import Schema
from mixcore.datasets.benchmark_designs import COPULA_CORRELATIONS, COPULA_KINDS, bivariate_poisson, copula_example
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.model import CopulaModel
from mixcore.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class CopulaTruth:
    """A known copula mixture, to simulate from and to score a fit against."""

    about: str
    sample: Callable[[int, Any], tuple[pd.DataFrame, Ints]]
    kinds: dict[Hashable, str]
    weights: Floats
    values: dict[tuple[str, Any, Any], tuple[float, float]]  # by parameter, column and detail: one for each class
    log_densities: Callable[[pd.DataFrame], Floats]  # (classes, rows)


def _example_densities(table: pd.DataFrame) -> Floats:
    columns = ContinuousColumn("x", 0.0, 1.0, 0.0), CountColumn("count", 10.0, 6.0)
    schema = Schema((*columns, CategoricalColumn("binary", "binary", ("no", "yes"), (0.5, 0.5))))
    means, rates = np.array([[-2.0], [2]]), np.array([[5.0], [15]])
    weights, deviations, shares = np.ones(2), np.ones((2, 1)), np.full((2, 2), 0.5)
    parameters = weights, means, deviations, shares, rates, COPULA_CORRELATIONS
    model = CopulaModel(CopulaColumns(schema), "heteroscedastic", *parameters, np.arange(2))
    return np.array([model.take(np.array([label])).score(schema.encode(table)[0])[0] for label in range(2)])


def _poisson_densities(table: pd.DataFrame) -> Floats:
    """Summed over the term that the two counts share."""
    first, second = table["first"].to_numpy(), table["second"].to_numpy()
    shared = np.arange(np.minimum(first, second).max() + 1)[:, None]
    parts = {1: first - shared, 2: second - shared, 3: shared}  # by their rates in the first class
    terms = [sum(stats.poisson.logpmf(part, rate + shift) for rate, part in parts.items()) for shift in (0, 3)]
    return special.logsumexp(terms, axis=1)


COPULA_SIMULATIONS = {
    "copula1": CopulaTruth(
        "2 Gaussian copulas over a measurement, a count and a yes or no",
        copula_example,
        COPULA_KINDS,
        np.array([0.5, 0.5]),
        {
            ("weight", None, None): (0.5, 0.5),
            ("mean", "x", None): (-2, 2),
            ("deviation", "x", None): (1, 1),
            ("rate", "count", None): (5, 15),
            ("probability", "binary", "yes"): (0.5, 0.5),
            ("correlation", "x", "count"): tuple(COPULA_CORRELATIONS[:, 0, 1]),
            ("correlation", "x", "binary"): tuple(COPULA_CORRELATIONS[:, 0, 2]),
            ("correlation", "count", "binary"): tuple(COPULA_CORRELATIONS[:, 1, 2]),
        },
        _example_densities,
    ),
    "copula2": CopulaTruth(
        "2 bivariate Poisson classes, for which no Gaussian copula is exactly right",
        bivariate_poisson,
        {"first": "count", "second": "count"},
        np.array([1 / 3, 2 / 3]),
        {("weight", None, None): (1 / 3, 2 / 3), ("rate", "first", None): (4, 10), ("rate", "second", None): (5, 11)},
        _poisson_densities,
    ),
}
