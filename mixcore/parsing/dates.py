"""Dates as a measurement. They are fitted as years with decimals, such as 2021.5, and shown as dates."""

import datetime
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from mixcore.utils.arrays import Floats

DATE_NAME = re.compile(r"(?i)(^|[\W_])date|date$")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m|z|[+-]\d\d:?\d\d)?"
_YEAR_LAST = r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)"
_DATE = re.compile(
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|{_YEAR_LAST}|\d\d?[-. ]+{_MONTH}[-, ]+\d{{2,4}}"
    rf"|{_MONTH} \d\d?,? \d{{4}})(?:[t, ]+{_TIME})?",
    re.IGNORECASE,
)
_SHORT_YEAR = re.compile(rf"^(\d\d?[-/.]\d\d?[-/.]|\d\d?[-. ]+{_MONTH}[-, ]+)(\d\d)\b", re.IGNORECASE)
_BIRTH_NAME = re.compile(r"(?i)birth|born|\bdob\b|_dob|dob_|geb(urt|oorte|oren)|naiss|nacim|nasc")
_YEARS_AHEAD = 10  # within which a column of dates to come may start
_EPOCH, _DAYS_A_YEAR = np.datetime64("1970-01-01"), 365.2425
_N_LOOKED_AT = 200


def is_date(value: Hashable) -> bool:
    return isinstance(value, datetime.date) or bool(_DATE.fullmatch(str(value).strip()))


def is_time(value: Hashable) -> bool:
    return isinstance(value, datetime.time) or bool(re.fullmatch(_TIME, str(value).strip(), re.IGNORECASE))


def holds_dates(column: pd.Series) -> bool:
    """By its type, or by nearly all of its first cells."""
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    first = column.iloc[np.flatnonzero(column.notna())[:_N_LOOKED_AT]].tolist()
    return any(map(is_date, first[:20])) and sum(map(is_date, first)) >= 0.9 * len(first)


def is_day_first(column: pd.Series) -> bool | None:
    """Whether dates such as 03/04/2021 start with the day, or None if nothing tells. False if none is of that form."""
    fields = pd.Series(column.dropna().unique()).astype("str").str.extract(rf"^\s*{_YEAR_LAST}\b").dropna()
    if fields.empty:
        return False
    n_days_first, n_days_second = (fields[[0, 1]].astype(int) > 12).sum()
    return None if n_days_first == n_days_second else bool(n_days_first > n_days_second)


def full_years(column: pd.Series) -> dict[str, int]:
    """The year that each of the column's two-digit years stands for.

    It is the last such year up to now. But dates other than births may be yet to come, as those of expiry are: they
    are read so if that halves their span, or if all lie ahead and the first comes soon.
    """
    digits = sorted({parts[2] for cell in column.dropna().unique() if (parts := _SHORT_YEAR.match(str(cell).strip()))})
    if not digits:
        return {}
    short, now = np.array(digits, int), datetime.date.today().year
    years = now - (now - short) % 100
    if not _BIRTH_NAME.search(str(column.name)):
        first = short[np.diff(short, prepend=short[-1] - 100).argmax()]  # after the longest run of absent years
        start = now + _YEARS_AHEAD - (now + _YEARS_AHEAD - first) % 100
        compact = start + (short - first) % 100
        if np.ptp(compact) <= np.ptp(years) / 2 or (compact == years + 100).all():
            years = compact
    return dict(zip(digits, years.tolist(), strict=True))


def to_dates(column: pd.Series, day_first: bool) -> pd.Series:
    """With NaT for every cell that is no date. A year of two digits gets its century from `full_years`."""
    if column.dtype.kind == "M":
        return column if column.dt.tz is None else column.dt.tz_convert(None)

    def with_year_first(parts: re.Match[str]) -> str:
        day, month = (parts[1], parts[2]) if day_first else (parts[2], parts[1])
        return f"{parts[3]}-{month}-{day}"

    codes, cells = pd.factorize(column)
    years = full_years(column)
    texts = [str(cell).strip() if is_date(cell) else "" for cell in cells]
    texts = [_SHORT_YEAR.sub(lambda parts: f"{parts[1]}{years[parts[2]]}", text) for text in texts]
    texts = [re.sub(rf"^{_YEAR_LAST}\b", with_year_first, text) for text in texts]
    written = pd.Series([*texts, ""], dtype="str")
    dates = pd.to_datetime(written, errors="coerce", format="ISO8601", utc=True).dt.as_unit("us")
    if (is_worded := dates.isna() & written.str.contains("[A-Za-z:]")).any():  # these are read one by one
        dates[is_worded] = pd.to_datetime(written[is_worded], errors="coerce", format="mixed", utc=True)
    return dates.dt.tz_convert(None).take(codes).set_axis(column.index).rename(column.name)


def to_years(column: pd.Series) -> Floats:
    days = (to_dates(column, bool(column.dtype.kind != "M" and is_day_first(column))) - _EPOCH) / np.timedelta64(1, "D")
    return 1970 + days.to_numpy(float, na_value=np.nan) / _DAYS_A_YEAR


def sheet_days(years: Floats) -> Floats:
    """As a spreadsheet counts dates, in which 1970 begins on day 25,569."""
    return (years - 1970) * _DAYS_A_YEAR + 25_569


def date_text(year: float) -> str:
    """The day in which this moment lies, such as 2021-07-02."""
    return str(_EPOCH + np.timedelta64(int(np.floor((year - 1970) * _DAYS_A_YEAR + 1e-6)), "D"))
