"""Numbers that may be no measurements: totals and dates."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixcore.data.cells import is_number_dtype, to_numbers
from mixcore.data.kinds import DATE_NAME
from mixcore.io.draft import Draft
from mixcore.utils.arrays import Bools
from mixcore.utils.text import quoted

TOTAL = r"(grand |sub-?)?totals?\s*:?"


def ask_about_dates(draft: Draft) -> None:
    for name, column in draft.columns.items():
        if name not in draft.findings.set_aside and _may_be_day_numbers(column.rename(name)):
            text = (
                f"Column {quoted(name)} may hold dates: its numbers are all Excel's day numbers for this century. "
                "It is read as numbers. If they are dates, set its kind to ignore."
            )
            draft.findings.check(text, name)


def _may_be_day_numbers(column: pd.Series) -> bool:
    """For 2000 to 2035. A column that is named like a date needs no doubt: it is set aside."""
    if not is_number_dtype(column) or DATE_NAME.search(str(column.name)):
        return False
    values = to_numbers(column.dropna())
    return len(values) >= 10 and 36_526 <= values.min() < values.max() <= 49_674 and not (values % 1).any()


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
