"""How much each row counts."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.parsing.cells import refuse_cells, to_numbers
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted


@dataclass(frozen=True, eq=False)
class SurveyWeights:
    """A survey's weights, on any scale, for use wherever `sample_weight` is taken.

    Each row is then one respondent, and no longer so many repeated rows. The weights are rescaled to sum to Kish's
    effective sample size, (Σw)² / Σw², which the information criteria count, and standard errors and tests allow for
    the unequal weights. Plain weights that are not all whole numbers are taken in the same way, so only whole ones need
    this class. It is sliced like an array, as cross-validation does.

    Parameters
    ----------
    weights : array-like of shape (n_rows,)
        A finite weight of 0 or more for each row. A row of weight 0 is classified, but has no say in the fit.

    Attributes
    ----------
    effective_size : float
        The size of an unweighted sample that would be as precise. For the weights 1, 1 and 2 it is 16 / 6.
    """

    weights: Any

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(np.asarray(self.weights)[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.weights, dtype=dtype, copy=copy)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.weights)

    @property
    def effective_size(self) -> float:
        """Kish's: the size of an unweighted sample that would be as precise."""
        return float(as_weights(self, len(self)).sum())

    def describe(self) -> str:
        n_rows = np.count_nonzero(self.weights)
        return (
            f"With these weights the {n_rows:,} rows hold as much evidence as {self.effective_size:,.0f} unweighted "
            f"ones (the effective sample size; a design effect of {n_rows / self.effective_size:.1f})."
        )


class Weights(NamedTuple):
    """How many times each row counts. A survey's sum to the effective sample size."""

    values: Floats
    is_survey: bool


def read_weights(sample_weight: Any, n_rows: int) -> Weights:
    """Whole numbers count repeated rows, unless they are `SurveyWeights`. All others are a survey's."""
    if sample_weight is None:
        return Weights(np.ones(n_rows), False)
    values = checked_weights(sample_weight, n_rows)
    if not isinstance(sample_weight, SurveyWeights) and np.allclose(values, values.round(), rtol=1e-12, atol=0):
        return Weights(values.round(), False)
    values /= values.max()
    return Weights(values * (values.sum() / (values @ values)), True)


def as_weights(sample_weight: Any, n_rows: int) -> Floats:
    return read_weights(sample_weight, n_rows).values


def checked_weights(sample_weight: Any, n_rows: int) -> Floats:
    """A copy of the numbers as they were given."""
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
    """Rescale the weights so that the positive ones have a mean of 1."""
    return weights * (np.count_nonzero(weights) / weights.sum())


def column_weights(column: pd.Series, are_frequencies: bool) -> Floats | SurveyWeights:
    """A column of frequencies or of survey weights, as `sample_weight` takes them."""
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


def refuse_weights_as_y(y: Any) -> None:
    if isinstance(y, SurveyWeights):
        raise InputError(
            "The weights stand in the place of y, which is never used. Give them as sample_weight=weights."
        )


@dataclass(frozen=True)
class Weighting:
    """What a model remembers of its weights: enough to ask for them again, and nothing about any one row."""

    is_survey: bool
    digest: int | None  # of the fitted table; if it is unknown, any table of that length is taken for it

    def matches(self, rows: Rows) -> bool:
        return self.digest in (None, table_digest(rows))


def table_digest(rows: Rows) -> int:
    """A sum of the rows' hashes, so the same in any order."""
    cells = np.vstack([rows.continuous, rows.codes, rows.counts]).round(6) + 0.0  # adding 0 makes −0 into 0
    return int(pd.util.hash_pandas_object(pd.DataFrame(cells.T).fillna(np.inf), index=False).sum())


def scale_warning(weights: Weights, schema: Schema) -> list[str]:
    """Warn of large whole weights beside measurements: they are more likely survey weights than frequencies."""
    counts = weights.values[weights.values > 0]
    if weights.is_survey or counts.mean() < 50 or not schema.continuous:
        return []
    return [
        f"sample_weight has a mean of {counts.mean():,.0f}, so {len(counts):,} rows count as {counts.sum():,.0f}, "
        "and too many classes may be found. If these are survey weights, give them as mixcore.SurveyWeights(weights)."
    ]
