"""How much each row counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.cells import refuse_cells, to_numbers
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted


@dataclass(frozen=True, eq=False)
class SurveyWeights:
    """A survey's weights, on any scale, for use wherever `sample_weight` is taken.

    Each row is then one respondent, and no longer so many repeated rows. Criteria count the effective sample size,
    (Σw)² / Σw², and errors and tests allow for the unequal weights.
    """

    weights: Any

    @property
    def effective_size(self) -> float:
        """Kish's: the size of an unweighted sample that would be as precise."""
        return float(as_weights(self, np.size(self.weights)).sum())

    def describe(self) -> str:
        n_rows = np.count_nonzero(self.weights)
        return (
            f"With these weights the {n_rows:,} rows hold as much evidence as {self.effective_size:,.0f} unweighted "
            f"ones (the effective sample size; a design effect of {n_rows / self.effective_size:.1f})."
        )


def as_weights(sample_weight: Any, n_rows: int) -> Floats:
    """How many times each row counts. Survey weights are scaled to sum to the effective sample size."""
    if isinstance(sample_weight, SurveyWeights):
        weights = as_weights(sample_weight.weights, n_rows)
        weights /= weights.max()
        return weights * (weights.sum() / (weights @ weights))
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        weights = np.array(np.asarray(sample_weight), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("sample_weight must hold numbers, one for each row.") from error
    if weights.shape != (n_rows,):
        raise InputError(f"sample_weight has shape {weights.shape}. Give one weight for each of {n_rows} rows.")
    if (faulty := ~np.isfinite(weights) | (weights < 0)).any():
        raise InputError(
            f"sample_weight is {weights[faulty][0]} in row {faulty.argmax() + 1}. Weights must be 0 or more."
        )
    if not weights.any():
        raise InputError("Every sample_weight is zero. Give some rows a positive weight.")
    return weights


def with_mean_one(weights: Floats) -> Floats:
    """Over the rows that count at all."""
    return weights * (np.count_nonzero(weights) / weights.sum())


def column_weights(column: pd.Series, are_frequencies: bool) -> Floats | SurveyWeights:
    """As `sample_weight` takes them."""
    weights = to_numbers(column)
    remedy = "Give every row a weight of 0 or more, or leave out those rows."
    refuse_cells(column, ~(np.isfinite(weights) & (weights >= 0)), "a cell that is no weight", remedy)
    if not weights.any():
        raise InputError(f"Every weight in column {quoted(column.name)} is zero. Choose another column.")
    if are_frequencies:
        remedy = "Read it as survey weights."
        refuse_cells(column, weights != weights.round(), "a frequency that is not a whole number", remedy)
        return weights
    return SurveyWeights(weights)


def scale_warning(weights: Floats, schema: Schema) -> list[str]:
    """Whole weights may be a table of counts, but hardly if the rows hold measurements."""
    mean = weights[weights > 0].mean()
    if mean < 1.5 or ((weights == weights.round()).all() and (mean < 50 or not schema.continuous)):
        return []
    return [
        f"sample_weight has a mean of {mean:,.{0 if mean > 10 else 1}f}, so {np.count_nonzero(weights):,} rows "
        f"count as {weights.sum():,.0f}, and too many classes may be found. If these are survey weights, "
        "give them as mixcore.SurveyWeights(weights)."
    ]
