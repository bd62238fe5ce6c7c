"""Dates, which are fitted only if the user wants them to be."""

import numpy as np
import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.io.numbers import MISSING_WORDS
from mixcore.io.options import DATE_FORMS, DATES, DAY_FIRST, MONTH_FIRST
from mixcore.parsing.cells import is_number_dtype, to_numbers
from mixcore.parsing.dates import DATE_NAME, full_years, holds_dates, is_day_first, to_dates
from mixcore.utils.text import level_text, quoted

_N_LOOKED_AT = 5000
_EXCEL_EPOCH, _LAST_EXCEL_DAY = "1899-12-30", 100_000


def read_dates(draft: Draft) -> None:
    """Only where that was asked for. Elsewhere dates stay as they were typed."""
    for name, form in draft.options.read_as.items():
        if form not in DATE_FORMS or name not in draft.columns:
            continue
        column = draft.columns[name].rename(name)
        column = column.mask(column.isin([*MISSING_WORDS, *draft.options.missing_in(name)]))
        day_first = form == DAY_FIRST or (form == DATES and is_day_first(column))
        if day_first is None:
            text = f"Column {quoted(name)}: nothing tells whether the day or the month comes first. The month is taken."
            draft.findings.ask(text, name, "Take the day", read_as={name: DAY_FIRST})
        _note_centuries(draft, name, column)
        dates = _from_numbers(column) if is_number_dtype(column) else to_dates(column, bool(day_first))
        if len(rows := np.flatnonzero(dates.isna() & column.notna())):
            first = f"{quoted(column.iloc[rows[0]])} in row {rows[0] + 1:,}"
            draft.findings.check(
                f"Column {quoted(name)}: {len(rows):,} cell(s) are no dates, first {first}. They count as missing.",
                name,
            )
        draft.recode(name, dates)


def _note_centuries(draft: Draft, name: str, column: pd.Series) -> None:
    if column.dtype == "str" and (years := full_years(column).values()):
        text = f"Column {quoted(name)}: years of two digits are read as {min(years)} to {max(years)}."
        draft.findings.note(f"{text} If that is wrong, save the file with four digits.", name)


def _from_numbers(column: pd.Series) -> pd.Series:
    """Excel's count of days, or 20240131."""
    numbers = column.astype(float)
    if numbers.median() < _LAST_EXCEL_DAY:
        return pd.to_datetime(numbers.where(numbers.between(0, _LAST_EXCEL_DAY)), unit="D", origin=_EXCEL_EPOCH)
    return pd.to_datetime(numbers.map(level_text, na_action="ignore"), format="%Y%m%d", errors="coerce")


def ask_about_dates(draft: Draft) -> None:
    dated = []
    for name, column in draft.columns.items():
        if name in draft.findings.set_aside:
            continue
        if holds_dates(first := column.head(_N_LOOKED_AT)) and first.nunique() > 2:
            dated.append(name)
            if full_years(first):
                _note_centuries(draft, name, column.rename(name))
            has_year_last = column.dtype == "str" and first.str.match(r"\d\d?[-/.]\d").any()
            if has_year_last and (day_first := is_day_first(first)) is not None:
                draft.findings.read_as[name] = DAY_FIRST if day_first else MONTH_FIRST  # a few new rows may not tell
        elif name not in draft.options.read_as and _may_be_day_numbers(column.rename(name)):
            text = (
                f"Column {quoted(name)} may hold dates: its numbers are all Excel's day numbers for this century. "
                "It is read as numbers."
            )
            draft.findings.check(text, name, "Read it as dates", read_as={name: DATES})
    if dated and draft.options.interpret:
        text = f"{of_columns(dated)}: dates are not fitted, though the groups may differ in them."
        draft.findings.check(text, only(dated), "Fit the dates", kinds=dict.fromkeys(dated, "continuous"))


def _may_be_day_numbers(column: pd.Series) -> bool:
    """For 2000 to 2035. A column that is named like a date needs no doubt: it is set aside."""
    if not is_number_dtype(column) or DATE_NAME.search(str(column.name)):
        return False
    values = to_numbers(column.dropna())
    return len(values) >= 10 and 36_526 <= values.min() < values.max() <= 49_674 and not (values % 1).any()
