"""What can be overridden when a file is read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from mixcore.io.row_numbers import as_ranges
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, quoted

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "none": ""}
_LISTS = "not_missing", "text_columns", "leave_out_rows", "unfitted"
EVERY_COLUMN = "*"  # as a key of `missing`
PLAIN, NUMBERS, SEVERAL_ANSWERS, MINUTES, HOURS = "plain", "numbers", "several answers", "mm:ss", "hh:mm"
TICK_BOX, OPTIONAL_TICK_BOX, FEET = "tick box", "optional tick box", "feet and inches"
DATE_FORMS = DATES, DAY_FIRST, MONTH_FIRST = "dates", "day first", "month first"
READINGS = PLAIN, NUMBERS, TICK_BOX, OPTIONAL_TICK_BOX, SEVERAL_ANSWERS, MINUTES, HOURS, FEET, *DATE_FORMS
DOUBTFUL_ROWS = DUPLICATES, STRAIGHT_LINERS, BLANKS = "duplicates", "straight-liners", "blanks"
AMONG_FITTED = frozenset([DUPLICATES, BLANKS])  # which rows those are depends on the columns that are fitted


@dataclass(frozen=True)
class ReadOptions:
    """None means "guess". `read_table` documents each option."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    quotes: bool = True
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    keep_empty_rows: bool = False
    missing: Sequence[Any] | Mapping[str, Sequence[Any]] = ()
    not_missing: Sequence[str] = ()
    text_columns: Sequence[str] = ()
    merge_spellings: bool = True
    header_rows: int | None = None
    read_as: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    leave_out: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    interpret: bool = True
    leave_out_rows: Sequence[str] = ()
    one_row_per: str | None = None
    spread_by: str | None = None
    unfitted: Sequence[str] = ()
    drop_rows: str = ""
    only_rows: str = ""

    def __post_init__(self) -> None:
        if self.separator is not None and self.separator not in SEPARATORS and len(self.separator) != 1:
            raise InputError(f"separator is {self.separator!r}. Use one character, or: {', '.join(SEPARATORS)}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal is {self.decimal!r}. Use "." or ",".')
        if self.header is not None and not isinstance(self.header, bool):
            raise InputError(f"header is {self.header!r}. Use True or False, and skip_rows for lines above it.")
        for name in ("skip_rows", "skip_footer"):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, Integral) or int(value) < 0):
                raise InputError(f"{name} is {value!r}. Use a whole number, 0 or more.")
        for name in _LISTS:
            object.__setattr__(self, name, _as_tuple(getattr(self, name)))
        for name in ("drop_rows", "only_rows"):
            object.__setattr__(self, name, as_ranges(getattr(self, name), name))
        if unknown := [rows for rows in self.leave_out_rows if rows not in DOUBTFUL_ROWS]:
            raise InputError(f"leave_out_rows has {unknown[0]!r}. Use: {', '.join(DOUBTFUL_ROWS)}.")
        if self.spread_by is not None and self.one_row_per in (None, self.spread_by):
            raise InputError("spread_by needs one_row_per, which names another column: the one with each person's ID.")
        if self.header_rows not in (None, 1, 2, 3):
            raise InputError(f"header_rows is {self.header_rows!r}. Use 1, 2 or 3.")
        for name in ("read_as", "leave_out"):
            if not isinstance(getattr(self, name) or {}, Mapping):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give a mapping, with column names as its keys.")
        read_as = dict(self.read_as or {})
        for column, how in read_as.items():
            if isinstance(how, list | tuple) and how:
                read_as[column] = tuple(map(level_text, how))
            elif how not in READINGS:
                choices = ", ".join(READINGS)
                raise InputError(f"Column {quoted(column)} cannot be read as {how!r}. Use one of: {choices}.")
        object.__setattr__(self, "read_as", read_as)
        leave_out = {name: _as_tuple(values) for name, values in (self.leave_out or {}).items()}
        object.__setattr__(self, "leave_out", leave_out)

    def missing_in(self, column: str) -> tuple[Any, ...]:
        by_column = _by_column(self.missing)
        return tuple(value for key in dict.fromkeys([EVERY_COLUMN, column]) for value in by_column.get(key, ()))

    @property
    def named_columns(self) -> list[str]:
        names = [*self.text_columns, *_by_column(self.missing), *self.read_as]
        return [name for name in dict.fromkeys(names) if name != EVERY_COLUMN]

    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults, as `read_table` takes them."""
        defaults = ReadOptions()
        values = {option.name: _plain(getattr(self, option.name)) for option in fields(self)}
        return {name: value for name, value in values.items() if value != _plain(getattr(defaults, name))}

    def extended(self, **change: Any) -> "ReadOptions":
        """Lists and mappings in `change` add to the present ones, and other values replace them."""
        for name, value in change.items():
            if name in ("missing", "leave_out"):
                old, new = _by_column(getattr(self, name)), _by_column(value)
                change[name] = {key: tuple(dict.fromkeys(old.get(key, ()) + new.get(key, ()))) for key in old | new}
            elif name in _LISTS:
                change[name] = (*getattr(self, name), *value)
            elif name == "read_as":
                change[name] = {**self.read_as, **value}
        return replace(self, **change)


def _by_column(values: Any) -> dict[str, tuple[Any, ...]]:
    if isinstance(values, Mapping):
        return {name: _as_tuple(entry) for name, entry in values.items()}
    return {EVERY_COLUMN: _as_tuple(values)} if _as_tuple(values) else {}


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, Mapping):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.generic):
        return _plain(value.item())
    return [_plain(entry) for entry in value] if isinstance(value, Iterable) else str(value)


def _as_tuple(values: Any) -> tuple[Any, ...]:
    if values is None:
        return ()
    return (values,) if np.isscalar(values) else tuple(values)
