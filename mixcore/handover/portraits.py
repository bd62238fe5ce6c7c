"""The rows that say most about a result: typical, uncertain and outlying ones."""

import numpy as np
import pandas as pd

from mixcore.distributions.outliers import expected_log_densities
from mixcore.handover.export import prefixed
from mixcore.results.result import Result
from mixcore.utils.arrays import Ints

SURE = 0.9  # a row whose class is less probable than this is called uncertain


def telling_rows(result: Result, n_each: int = 3, n_most: int = 10) -> dict[str, Ints]:
    """The positions of each class's most typical rows, of the most uncertain, and of the most outlying."""
    rows, labels = result.rows, result.model.labels_
    # Plain densities would single out the complete rows, which have the most terms.
    excess = result.log_densities - expected_log_densities(result.schema, rows, 0.0)
    typicality = excess - rows.n_observed * (excess.sum() / max(rows.n_observed.sum(), 1))
    sureness = result.probabilities.max(axis=1)
    by_typicality = np.lexsort((-typicality, -rows.n_observed, sureness < 0.95))
    uncertain = np.argsort(sureness, kind="stable")[:n_most]
    typical = [by_typicality[labels[by_typicality] == label][:n_each] for label in range(result.size)]
    return {
        "typical": np.concatenate(typical),
        "uncertain": uncertain[sureness[uncertain] < SURE],
        "outlying": np.argsort(typicality, kind="stable")[:n_most],
    }


def listed_rows(result: Result, positions: Ints) -> pd.DataFrame:
    """Those rows by their numbers from 1, after their class and its probability."""
    labels = result.assigned[positions]
    added = {
        "class": np.array(result.class_names)[labels],
        "probability": result.probabilities[positions, labels].round(3),
    }
    cells = result.dataset.table.iloc[positions].reset_index(drop=True)
    numbers = pd.Index(result.dataset.row_numbers(positions), name="row")
    return pd.concat([prefixed(added, cells), cells], axis=1).set_axis(numbers)
