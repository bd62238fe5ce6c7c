"""A model's parameters as a tidy table in the user's units."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class ParameterGroup:
    """Entries of the table that share a name, such as the means of all continuous columns."""

    name: str
    columns: Sequence[Hashable]
    details: Sequence[Hashable]  # the level, or a matrix entry's second column
    values: Floats  # (K, entries)
    low: Floats | float = -np.inf  # the values that are possible
    high: Floats | float = np.inf


def weight_group(weights: Floats) -> ParameterGroup:
    return ParameterGroup("weight", [None], [None], weights[:, None], 0, 1)


def parameter_table(groups: Sequence[ParameterGroup]) -> pd.DataFrame:
    """A tidy table with a row for each class and entry."""
    values = np.hstack([group.values for group in groups])
    n_classes, n_entries = values.shape
    return pd.DataFrame(
        {
            "class": np.repeat(np.arange(n_classes), n_entries),
            "parameter": [group.name for group in groups for _ in group.columns] * n_classes,
            "column": pd.Series([name for group in groups for name in group.columns] * n_classes, dtype=object),
            "detail": pd.Series([name for group in groups for name in group.details] * n_classes, dtype=object),
            "value": values.ravel(),
        }
    )
