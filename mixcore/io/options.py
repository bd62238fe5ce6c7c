"""What can be overridden when a file is read, and the record of what was guessed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from mixcore.utils.errors import InputError

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "none": ""}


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
        for name in ("not_missing", "text_columns"):
            object.__setattr__(self, name, _as_tuple(getattr(self, name)))

    def missing_in(self, column: str) -> tuple[Any, ...]:
        return _as_tuple(self.missing.get(column, ()) if isinstance(self.missing, Mapping) else self.missing)


def _as_tuple(values: Any) -> tuple[Any, ...]:
    return (values,) if isinstance(values, str | int | float) else tuple(values or ())


@dataclass
class Findings:
    """Filled in while a file is read."""

    settings: dict[str, Any] = field(default_factory=dict)  # option: the value that was used
    notes: list[str] = field(default_factory=list)  # what was done
    warnings: list[str] = field(default_factory=list)  # what the user should check
    sheets: list[str] = field(default_factory=list)
    suspect_codes: dict[str, list[float]] = field(default_factory=dict)  # column: likely codes for missing
