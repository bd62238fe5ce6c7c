"""Simulated tables from the Gaussian mixture benchmark and from the copula paper."""

from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixcore.datasets.simulate import Design
from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.utils.arrays import Ints

# Table 5 of Chassagnol, Bichat, Nuel and Becht, whose last column holds standard deviations. Its overlaps are not the
# Bayes errors of their Eq. 18.
UNIVARIATE = {
    f"U{3 * row + column + 1}": Design(
        np.array(weights), np.array([[0.0], [4], [8], [12]]), np.full((4, 1, 1), deviation**2)
    )
    for row, weights in enumerate([(0.25, 0.25, 0.25, 0.25), (0.2, 0.4, 0.2, 0.2), (0.1, 0.7, 0.1, 0.1)])
    for column, deviation in enumerate([0.3, 1.0, 2.0])
}

# Their Table 10. Where the covariances differ, its overlaps are not Eq. 18's either: B2 has 0.042, and not 0.073.
BIVARIATE = {
    f"B{5 * row + column + 1}": Design(
        np.array(weights),
        distance * np.array([[0.0, 1], [1, 0]]),
        np.array([[[1, correlation], [correlation, 1]] for correlation in pair], float),
    )
    for row, (weights, distance) in enumerate(product([(0.5, 0.5), (0.9, 0.1)], [2, 20]))
    for column, pair in enumerate([*product([-0.8, 0.8], repeat=2), (0, 0)])
}


def with_outliers(table: pd.DataFrame, share: float, random_state: Any = 0) -> tuple[pd.DataFrame, Ints]:
    """A copy in which this share of the rows is redrawn uniformly, and the positions of those rows.

    In each decimal column the outliers span five times the distance between the 5% and 95% quantiles.
    """
    rng = np.random.default_rng(random_state)
    rows = np.sort(rng.choice(len(table), round(share * len(table)), replace=False))
    spoiled = table.copy()
    for name in table.select_dtypes(float):
        low, high = table[name].quantile([0.05, 0.95])
        spoiled.loc[table.index[rows], name] = rng.uniform(3 * low - 2 * high, 3 * high - 2 * low, len(rows))
    return spoiled, rows


COPULA_CORRELATIONS = np.array(
    [[[1, -0.4, 0.4], [-0.4, 1, 0.4], [0.4, 0.4, 1]], [[1, 0.8, 0.1], [0.8, 1, 0.1], [0.1, 0.1, 1]]]
)
COPULA_KINDS: dict[Hashable, str] = {"x": "continuous", "count": "count", "binary": "binary"}


def copula_example(n_rows: int, random_state: Any = 0) -> tuple[pd.DataFrame, Ints]:
    """Example 2.10 of Marbac, Biernacki and Vandewalle: two classes whose columns depend on each other."""
    from scipy import stats

    rng = np.random.default_rng(random_state)
    labels = rng.integers(0, 2, n_rows)
    latent = draw_continuous(labels, np.zeros((2, 3)), COPULA_CORRELATIONS, rng).T
    columns = {
        "x": latent[0] + np.array([-2, 2])[labels],
        "count": stats.poisson.ppf(stats.norm.cdf(latent[1]), np.array([5, 15])[labels]).astype(int),
        "binary": np.where(latent[2] > 0, "yes", "no"),
    }
    return pd.DataFrame(columns), labels


def bivariate_poisson(n_rows: int, random_state: Any = 0) -> tuple[pd.DataFrame, Ints]:
    """Their Simulation 4.2: two counts that share a Poisson term, so no Gaussian copula is exactly right."""
    rng = np.random.default_rng(random_state)
    labels = (rng.random(n_rows) < 2 / 3).astype(int)
    first, second, shared = rng.poisson(np.arange(1, 4)[:, None] + 3 * labels)
    return pd.DataFrame({"first": first + shared, "second": second + shared}), labels
