"""What a map can be coloured by, besides the classes."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from mixcore.explore.columns import kind_of
from mixcore.results.dataset import Dataset
from mixcore.results.result import Result

UNCERTAINTY = ("mixcore", "uncertainty")  # no column of a file has such a name


def colour_choices(dataset: Dataset, result: Result | None) -> dict[Hashable, str]:
    """The title of each choice: uncertainty, then the label column, the fitted columns and all others but the ID."""
    choices: dict[Hashable, str] = {UNCERTAINTY: "Uncertainty of the class"} if result and result.size > 1 else {}
    for name in [dataset.label_column, *dataset.fitted_columns, *dataset.guesses]:
        if name not in (None, dataset.id_column):
            choices[name] = dataset.titles.short(name)
    return choices


def colour_values(dataset: Dataset, result: Result | None, key: Hashable) -> tuple[pd.Series, str]:
    """Every row's value, and their kind. Uncertainty is the probability that a row is not of its class."""
    if key != UNCERTAINTY or result is None:
        return dataset.table[key], kind_of(dataset, key)
    own = result.responsibilities[result.assigned, np.arange(len(result.table))]
    return pd.Series(np.maximum(1 - own, 0), name="uncertainty"), "continuous"
