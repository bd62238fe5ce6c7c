"""Accept a DataFrame or an array wherever a table is expected."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.utils.errors import InputError
from mixcore.utils.text import listed

READING = "reading"  # the key in a table's `attrs` for how its file was read. A model keeps it, to read others alike


def has_named_columns(data: Any) -> bool:
    """True for the frames of pandas and polars, and for Arrow's tables."""
    return isinstance(data, pd.DataFrame) or (hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"))


def as_table(data: Any) -> pd.DataFrame:
    """`data` as a DataFrame with distinct column names. An array's columns are named 0, 1, 2, ...

    Some messages include the phrases that scikit-learn's estimator checks look for.
    """
    if type(data).__module__.startswith("scipy.sparse"):  # the app's first page does not wait for SciPy
        raise InputError("Sparse matrices are not supported. Convert the data with .toarray().")
    if has_named_columns(data) and not isinstance(data, pd.DataFrame):
        data = data.to_pandas()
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
