"""Numbers as people type them: decimal commas, thousands separators, signs and symbols."""

import string
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixcore.utils.arrays import Bools, Floats

MISSING_WORDS = (
    *("", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "<NA>"),
    *("NaN", "nan", "NAN", "NULL", "null", "?", "."),
)
_SPREADSHEET_ERRORS = ("#DIV/0!", "#VALUE!", "#NULL!", "#NUM!", "#REF!", "#NAME?")
DASHES = ("-", "--", "---", "–", "—")
# Mplus and Minitab write a star, Fortran a row of them, and Stata and SAS ".a" to ".z".
MISSING_MARKS = (
    *DASHES,
    *("..", "...", "…", ":", "_", "\\N"),
    *("*" * length for length in range(1, 17)),
    *(f".{letter}" for letter in string.ascii_letters),
    *_SPREADSHEET_ERRORS,
)
# In a column of words these can be real levels.
MISSING_AMONG_NUMBERS = (*MISSING_MARKS, "None", "none", "missing", "Missing")

_SYMBOLS = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪%‰]|USD|EUR|GBP|CHF|JPY|kr\.?|zł|Kč)"
_SPACES = "[ \u00a0\u202f\u2009'’]"
# Without a space only a few are units: "3A" and "2nd" are names.
_UNIT = r"^[^\w]*\d[\d.,]*(\s[^\d\s]{1,8}|[kmcµ]?[gm]|[mc]?[lL]|lbs?|°[CF]?)$"
_WIDE_FORMS = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-")
_TAIL = r"(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)"
_PATTERNS = {
    ".": rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:(?:,\d\d)*,\d{{3}})+|\d+)(?:\.\d*)?|\.\d+){_TAIL}",
    ",": rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+)(?:,\d+)?|,\d+){_TAIL}",
}


_PLAIN = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]?\d+)?$"
_GROUPED = r"^-?[1-9]\d{0,2}\.\d{3}$"


def plain_numbers(cells: pd.Series, missing: Sequence[str]) -> tuple[pd.Series, int] | None:
    """A shortcut, ten times faster than `scan`, for a column as a program writes it.

    Returns the numbers and how many cells prove the decimal point, or None if the column is not plain.
    """
    text = pa.array(cells)
    text = pc.if_else(pc.is_in(text, pa.array(missing, text.type)), pa.scalar(None, text.type), text)
    if not pc.all(pc.match_substring_regex(text, _PLAIN)).as_py():
        return None
    n_points = pc.sum(pc.match_substring(text, ".")).as_py()
    n_proofs = n_points - pc.sum(pc.match_substring_regex(text, _GROUPED)).as_py() if n_points else 0
    if n_points and n_proofs <= 0.02 * n_points:
        return None
    return number_column(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False), n_points > 0), n_proofs


def number_column(values: Floats, has_decimals: bool) -> pd.Series:
    is_whole = not has_decimals and (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return pd.Series(values.astype(np.int64) if is_whole else values)


@dataclass(frozen=True, eq=False)
class Numerals:
    """A column's cells without their symbols, and which of them read as numbers with each decimal mark."""

    text: pd.Series
    readable: dict[str, Bools]
    symbols: tuple[str, ...]

    def votes(self, mark: str) -> int:
        """How many cells are numbers with this decimal mark and not with the other."""
        return int((self.readable[mark] & ~self.readable["," if mark == "." else "."]).sum())

    @property
    def is_number(self) -> Bools:
        return self.readable["."] | self.readable[","]

    def values(self, mark: str) -> Floats:
        text = self.text.where(self.readable[mark]).str.replace("," if mark == "." else ".", "", regex=False)
        if mark == ",":
            text = text.str.replace(",", ".", regex=False)
        return pc.cast(pa.array(text), pa.float64()).to_numpy(zero_copy_only=False).copy()


def scan(cells: pd.Series) -> Numerals:
    text = cells
    symbols: tuple[str, ...] = ()
    if (unusual := cells.str.contains(r"[^0-9.,eE+-]|\d-$")).any():
        odd = cells[unusual].str.translate(_WIDE_FORMS) if cells.str.contains("[０-９]").any() else cells[unusual]
        symbols = tuple(odd.head(1000).str.extract(rf"({_SYMBOLS})", expand=False).dropna().unique())
        odd = odd.str.replace(rf"^{_SYMBOLS}{_SPACES}*-$|^-{_SPACES}*{_SYMBOLS}$", "0", regex=True)  # accountants' zero
        odd = odd.str.replace(rf"^'|{_SPACES}*{_SYMBOLS}{_SPACES}*", "", regex=True)
        units = odd.head(1000).str.extract(_UNIT, expand=False).dropna()
        if units.nunique() == 1 and len(units) > 0.5 * min(len(cells), 1000):
            symbols, odd = (*symbols, units.iloc[0].strip()), odd.str.removesuffix(units.iloc[0]).str.strip()
        odd = odd.str.replace("[−–]", "-", regex=True).str.replace("∞", "inf", regex=False)
        odd = odd.str.replace(r"^\((.+)\)$", r"-\1", regex=True)  # accountants' negatives
        odd = odd.str.replace(r"^([\d.,]+)-$", r"-\1", regex=True)
        grouped = odd.str.fullmatch(rf"[+-]?\d{{1,3}}(?:{_SPACES}\d{{3}})+(?:[.,]\d+)?")
        text = cells.mask(unusual, odd.mask(grouped, odd.str.replace(_SPACES, "", regex=True)))
    is_ascii = text.str.isascii()  # Python takes the digits of any script for \d
    readable = {
        mark: np.array(text.str.fullmatch(f"(?:{pattern})") & is_ascii, bool) for mark, pattern in _PATTERNS.items()
    }
    return Numerals(text, readable, symbols)
