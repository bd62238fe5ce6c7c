"""Rows that may be totals."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixcore.data.cells import is_number_dtype, to_numbers
from mixcore.io.draft import Draft
from mixcore.utils.arrays import Bools

TOTAL = r"(grand |sub-?)?totals?\s*:?"


def ask_about_totals(draft: Draft) -> None:
    """Totals that are still among the rows. They are only flagged: a wrong guess would lose data."""
    columns, rows = draft.columns, set[int]()
    for column in columns.values():
        if column.dtype == "str" and 0 < (hits := _says_total(column)).mean() < 0.25:
            rows.update(np.flatnonzero(hits)[:5].tolist())
    numbers = [to_numbers(column) for column in columns.values() if is_number_dtype(column)]
    filled = [values for values in numbers if len(values) > 5 and np.isfinite(values).any() and values[-1] != 0]
    with np.errstate(all="ignore"):
        is_sum = [np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4, atol=0) for values in filled]
    if is_sum and np.mean(is_sum) >= 0.5:
        rows.add(len(filled[0]) - 1)
    if rows:
        draft.findings.ask(
            f"Row {', '.join(f'{row + 1:,}' for row in sorted(rows))} looks like a total, and is fitted like any "
            "other. If it is one, delete it from the file, or skip the lines below the table."
        )


def _says_total(column: pd.Series) -> Bools:
    """pandas would run this pattern in Python, ten times slower."""
    hits = pc.match_substring_regex(pa.array(column), f"^(?:{TOTAL})$", ignore_case=True)
    return hits.fill_null(False).to_numpy(zero_copy_only=False)
