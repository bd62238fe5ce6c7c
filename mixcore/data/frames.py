"""Accept a DataFrame or an array wherever a table is expected."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed


def as_table(data: Any) -> pd.DataFrame:
    """`data` as a DataFrame with distinct column names. An array's columns are named 0, 1, 2, ...

    Some messages include the phrases that scikit-learn's estimator checks look for.
    """
    if sparse.issparse(data):
        raise InputError("Sparse matrices are not supported. Convert the data with .toarray().")
    if not isinstance(data, pd.DataFrame):
        try:
            array = np.asarray(data)
        except ValueError as error:
            raise InputError("The rows have different lengths. Give every row the same columns.") from error
        if array.ndim != 2:
            raise InputError(
                f"Expected a table of rows and columns, but got {array.ndim} dimension(s). Reshape your "
                "data with .reshape(-1, 1) if it is one column, or read a file with mixcore.read_table."
            )
        if array.dtype.kind in "US":  # a list of mixed rows: keep each cell's own type
            array = np.asarray(data, dtype=object)
        data = pd.DataFrame(array).infer_objects()
    if any(dtype.kind == "c" for dtype in data.dtypes):
        raise InputError("Complex data not supported. Use the real and imaginary parts as two columns.")
    if data.shape[1] == 0:
        raise InputError(
            f"The table has no columns: 0 feature(s) (shape={data.shape}) while a minimum of 1 is required."
        )
    if len(data) == 0:
        raise InputError("The table has no rows. Add the data below the column names.")
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise InputError(f"Several columns share the name {listed(list(repeated))}. Rename them.")
    return data


def as_weights(sample_weight: Any, n_rows: int) -> Floats:
    """How many times each row counts."""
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
