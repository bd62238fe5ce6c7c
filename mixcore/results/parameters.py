"""The parameters that a download lists. The covariances grow with the square of the columns, so they have a limit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixcore.distributions.mixture import Mixture
from mixcore.distributions.parameters import parameter_table
from mixcore.models.em.base import em_model
from mixcore.results.result import Result

MOST_PAIRED = 100  # measurements, which have 5,050 entries in each class


def omits_covariances(result: Result) -> bool:
    is_by_em = isinstance(result.model.solution_.model.unmerged.classes, Mixture)
    return is_by_em and len(result.schema.continuous) > MOST_PAIRED


def listed_parameters(result: Result) -> pd.DataFrame:
    """`model.parameters()`, with only the diagonal of each matrix if it `omits_covariances`."""
    if not omits_covariances(result):
        return result.model.parameters()
    whole = em_model(result.model)
    table = whole.joined([_with_variances(mixture) for mixture, _ in whole.by_part(result.rows.head(1))])
    if result.has_merged_classes:
        table.insert(1, "component", table["class"])
        table["class"] = result.model.solution_.model.owners[table["class"]]
    return table


def _with_variances(mixture: Mixture) -> pd.DataFrame:
    names, groups = [column.name for column in mixture.schema.continuous], mixture.parameter_groups()
    for place, group in enumerate(groups):
        if mixture.continuous and group.name == mixture.continuous.moment_names[1]:
            is_diagonal = np.equal(*np.triu_indices(len(names)))
            groups[place] = replace(group, columns=names, details=names, values=group.values[:, is_diagonal])
    return parameter_table(groups)
