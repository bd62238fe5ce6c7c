"""Scenarios from the Gaussian mixture benchmark of Chassagnol, Bichat, Nuel and Becht."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.arrays import Ints
from mixcore.data.simulate import Design

# Table 5, whose last column holds standard deviations.
UNIVARIATE = {
    f"U{3 * row + column + 1}": Design(
        np.array(weights), np.array([[0.0], [4], [8], [12]]), np.full((4, 1, 1), deviation**2)
    )
    for row, weights in enumerate([(0.25, 0.25, 0.25, 0.25), (0.2, 0.4, 0.2, 0.2), (0.1, 0.7, 0.1, 0.1)])
    for column, deviation in enumerate([0.3, 1.0, 2.0])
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
