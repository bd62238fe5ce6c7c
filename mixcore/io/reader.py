"""The one reader behind `read_table`, the command line and the app."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pandas as pd

from mixcore.io import delimited, limits
from mixcore.io.columns import ColumnCleaner
from mixcore.io.encoding import decode
from mixcore.io.layout import find_table
from mixcore.io.options import Findings, ReadOptions
from mixcore.io.typed import read_labelled, read_parquet
from mixcore.io.workbook import read_workbook
from mixcore.utils.errors import InputError, MixcoreWarning
from mixcore.utils.text import quoted

Source = str | os.PathLike[str] | bytes | IO[Any]

_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x15]",
    "SPSS": rb"\$FL[23]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "compressed": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf",
}


@dataclass(frozen=True, eq=False)
class Reading:
    """A file as a table, with what the reader noticed."""

    table: pd.DataFrame
    original: pd.DataFrame  # the same rows for export, with every cell that cleaning blanked or respelled
    findings: Findings

    @property
    def summary(self) -> str:
        """The settings that were used, in one line."""
        words = {True: "yes", False: "no", ".": "point", ",": "comma"}
        shown = [
            f"{option.replace('_', ' ')}: {value if type(value) is int else words.get(value, value)}"
            for option, value in self.findings.settings.items()
        ]
        return "Read with " + ", ".join(shown) + "."


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    quotes: bool = True,
    decimal: str | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    keep_empty_rows: bool = False,
    missing: Sequence[Any] | Mapping[str, Sequence[Any]] = (),
    not_missing: Sequence[str] = (),
    text_columns: Sequence[str] = (),
    merge_spellings: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, text, Excel, Parquet, SPSS or Stata file from a path, bytes or an open file.

    An option left at None is guessed. `table.attrs["notes"]` lists the guesses, and those worth
    checking are also raised as a MixcoreWarning.

    Parameters
    ----------
    sheet : a workbook's sheet, by name or by position from 0
    encoding : such as "utf-8" or "cp1252"
    separator : one character, or comma, semicolon, tab, pipe, space or none
    quotes : False reads quotation marks as ordinary characters
    decimal : "." or ","; the other mark then groups thousands
    header : whether the table's first line holds the column names
    skip_rows, skip_footer : how many lines above and below the table are not part of it
    keep_empty_rows : keep lines of bare separators, as rows with every cell missing
    missing : more values that mean missing, for all columns or as {column: values}
    not_missing : words such as "NA" that are real levels in this file
    text_columns : columns to keep as text
    merge_spellings : False keeps "Yes" and "YES" apart
    """
    options = ReadOptions(**{name: value for name, value in locals().items() if name != "source"})
    reading = read(source, options)
    for doubt in reading.findings.warnings:
        warnings.warn(doubt, MixcoreWarning, stacklevel=2)
    reading.table.attrs["notes"] = [reading.summary, *reading.findings.warnings, *reading.findings.notes]
    return reading.table


def read(source: Source, options: ReadOptions) -> Reading:
    findings = Findings()
    cells = _read_cells(_load(source), options, findings)
    if cells.empty:
        raise InputError("The file has no rows. Add the data, or choose another sheet.")
    limits.check_shape(*cells.shape)
    cleaner = ColumnCleaner(options, findings)
    table = cleaner.clean(cells)
    original = pd.DataFrame({name: cleaner.originals.get(str(name), column) for name, column in table.items()})
    return Reading(table, original, findings)


def _load(source: Source) -> bytes:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        try:
            limits.check_size(path.stat().st_size)
            with path.open("rb") as stream:
                return _load(stream)
        except OSError as error:
            raise InputError(f"Cannot open {quoted(path, 200)}: {error.strerror}. Check the path.") from error
    if not isinstance(source, bytes) and not hasattr(source, "read"):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path, bytes or an open file.")
    content = source if isinstance(source, bytes) else source.read(limits.MAX_FILE_MB * 2**20 + 1)
    limits.check_size(len(content))
    return content.encode() if isinstance(content, str) else content


def _read_cells(content: bytes, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """The format is told by the content: a file's name is often wrong."""
    form = next((name for name, signature in _SIGNATURES.items() if re.match(signature, content)), "text")
    findings.settings["format"] = form
    if form == "compressed":
        raise InputError("The file is compressed. Unpack it first.")
    if form == "text":
        grid = delimited.parse(decode(content, options.encoding, findings), options, findings)
        return find_table(grid, options, findings)
    try:
        if form == "Parquet":
            return read_parquet(content, findings)
        if form != "Excel":
            return read_labelled(content, form == "SPSS", findings)
        grid = read_workbook(content, options.sheet, findings)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise InputError(
            f"This {form} file cannot be read ({error}). It may be damaged or locked with a password. "
            "Save it again, or save it as CSV."
        ) from error
    return find_table(grid, options, findings)
