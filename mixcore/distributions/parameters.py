"""A mixture's parameters as a tidy table in the user's units."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.data.schema import Schema
from mixcore.distributions.continuous.gaussian import Gaussian
from mixcore.distributions.continuous.sal import SAL
from mixcore.distributions.continuous.student import Student
from mixcore.distributions.mixture import Mixture
from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class ParameterGroup:
    name: str
    columns: Sequence[Hashable]
    details: Sequence[Hashable]  # the level, or a matrix entry's second column
    values: Floats  # (K, entries)


def parameter_groups(mixture: Mixture) -> list[ParameterGroup]:
    schema = mixture.schema
    groups = [ParameterGroup("weight", [None], [None], mixture.weights[:, None])]
    if law := mixture.continuous:
        names = [column.name for column in schema.continuous]
        blank = [None] * len(names)
        first, second = np.triu_indices(len(names))
        centres = np.array([column.centre for column in schema.continuous]) + law.centres * schema.scales
        matrices = law.scales.matrices[:, first, second] * schema.scales[first] * schema.scales[second]
        location, spread = ("mean", "covariance") if isinstance(law, Gaussian) else ("centre", "scale")
        groups.append(ParameterGroup(location, names, blank, centres))
        groups.append(ParameterGroup(spread, [names[i] for i in first], [names[i] for i in second], matrices))
        if isinstance(law, Student):
            groups.append(ParameterGroup("degrees of freedom", [None], [None], law.degrees[:, None]))
        if isinstance(law, SAL):
            groups.append(ParameterGroup("skew", names, blank, law.skews * schema.scales))
    return groups + discrete_groups(schema, mixture.discrete.probabilities, mixture.discrete.rates)


def discrete_groups(schema: Schema, probabilities: Floats, rates: Floats) -> list[ParameterGroup]:
    owners = [column.name for column in schema.categorical for _ in column.levels]
    levels = [level for column in schema.categorical for level in column.levels]
    counts = [column.name for column in schema.counts]
    return [
        ParameterGroup("probability", owners, levels, probabilities),
        ParameterGroup("rate", counts, [None] * len(counts), rates),
    ]


def parameter_table(groups: Sequence[ParameterGroup]) -> pd.DataFrame:
    """One line per class and parameter."""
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
