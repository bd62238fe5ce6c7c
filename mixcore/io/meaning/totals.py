"""Rows that may be totals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixcore.io.draft import Draft
from mixcore.parsing.cells import is_number_dtype, to_numbers
from mixcore.utils.arrays import Bools

TOTAL = r"(grand |sub-?)?totals?\s*:?"


def ask_about_totals(draft: Draft) -> None:
    """Totals that are still among the rows. The user is asked, since a wrong guess would lose data."""
    columns, labelled = draft.columns, set[int]()
    for name, column in columns.items():
        if column.dtype == "str" and 0 < (hits := _says_total(column)).mean() < 0.25:
            labelled.update(np.flatnonzero(hits).tolist())
            if len(cells := column[hits & ~column.isin(draft.options.leave_out.get(name, ()))]):
                _ask(draft, cells.index[:5], leave_out={name: cells.unique().tolist()})
    numbers = [to_numbers(column) for column in columns.values() if is_number_dtype(column)]
    filled = [values for values in numbers if len(values) > 5 and np.isfinite(values).any() and values[-1] != 0]
    with np.errstate(all="ignore"):
        is_sum = [np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4, atol=0) for values in filled]
    if is_sum and np.mean(is_sum) >= 0.5 and (last := len(filled[0]) - 1) not in labelled:
        if "skip_footer" in draft.findings.settings:
            _ask(draft, [last], skip_footer=draft.findings.settings["skip_footer"] + 1)
        else:  # the format has no lines to skip
            _ask(draft, [last])


def _ask(draft: Draft, rows: Iterable[int], **change: Any) -> None:
    text = f"Row {', '.join(f'{row + 1:,}' for row in rows)} looks like a total, and for now is fitted like any other."
    draft.findings.ask(text, None, "Leave it out", **change)


def _says_total(column: pd.Series) -> Bools:
    """pandas would run this pattern in Python, ten times slower."""
    hits = pc.match_substring_regex(pa.array(column), f"^(?:{TOTAL})$", ignore_case=True)
    return hits.fill_null(False).to_numpy(zero_copy_only=False)
