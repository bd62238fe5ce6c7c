"""The one reader behind `read_table`, the command line and the app."""

import json
import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.cells import FILE_ROW, factorize
from mixcore.data.frames import FORMER_NAMES, READING, SET_ASIDE
from mixcore.data.kinds import Guess, resolve_kinds
from mixcore.io import limits
from mixcore.io.columns import read_numbers_and_levels, read_plain_numbers
from mixcore.io.draft import Draft
from mixcore.io.findings import Findings
from mixcore.io.formats import Source, open_draft
from mixcore.io.meaning import answers, codes, durations, ends, no_answer, records, scales, suspects, ticks
from mixcore.io.options import ReadOptions
from mixcore.utils.arrays import Ints
from mixcore.utils.errors import InputError, MixcoreWarning
from mixcore.utils.text import level_text, listed, quoted, suggestion

STEPS = (
    read_plain_numbers,
    records.set_aside_records,
    no_answer.blank_no_answers,
    answers.split_answers,
    ends.read_ends,
    durations.read_durations,
    read_numbers_and_levels,
    suspects.ask_about_totals,
    ticks.read_tick_boxes,
    codes.blank_declared,
    scales.order_scales,
    codes.ask_about_codes,
    ends.keep_scales_ordinal,
    suspects.ask_about_dates,
)


@dataclass(frozen=True, eq=False)
class Reading:
    """A file as a table, with what the reader noticed."""

    table: pd.DataFrame
    original: pd.DataFrame  # for export: the file's own rows and columns, with each cell that a step changed as typed
    findings: Findings
    left_out: pd.Series | None = None  # for each row of `original`, why it is not in `table`; "" if it is
    guesses: Mapping[Hashable, Guess] | None = None  # of the kinds, from all the rows, if some are left out

    def numbered(self, column: pd.Series) -> pd.Series:
        """A column of the table, for checks whose errors should count the rows as the file does."""
        return column.set_axis(pd.Index(self.positions, name=FILE_ROW))

    @property
    def positions(self) -> Ints:
        """Where the table's rows stand in `original`."""
        return np.arange(len(self.table)) if self.left_out is None else np.flatnonzero(self.left_out == "")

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
    header_rows: int | None = None,
    read_as: Mapping[str, str | Sequence[str]] | None = None,
    leave_out: Mapping[str, Sequence[Any]] | None = None,
    interpret: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, text, Excel, OpenDocument, Parquet, SPSS or Stata file from a path, bytes or an open file.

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
    missing : more values that mean missing, for all columns or as {column: values}, where "*" is every column
    not_missing : words such as "NA" that are real levels in this file
    text_columns : columns to keep as text
    merge_spellings : False keeps "Yes" and "YES" apart
    header_rows : how many lines the header has
    read_as : {column: "plain", "numbers", "tick box", "several answers", a list of the answers, "mm:ss" or "hh:mm"}
    leave_out : {column: values} whose rows are left out; "" is a missing cell
    interpret : False makes no guess about what cells mean, and reads the header as one line
    """
    options = ReadOptions(**{name: value for name, value in locals().items() if name != "source"})
    reading = read(source, options)
    findings = reading.findings
    for doubt in findings.doubts:
        warnings.warn(str(doubt), MixcoreWarning, stacklevel=2)
    reading.table.attrs["notes"] = [reading.summary, *map(str, [*findings.doubts, *findings.notes])]
    if findings.questions:
        reading.table.attrs["questions"] = findings.questions
    return reading.table


def read(source: Source, options: ReadOptions, may_lack: Collection[str] = (), is_for_export: bool = False) -> Reading:
    """Options may name the columns in `may_lack` even if this file has none of them.

    For an export, `original` has all its text as it was typed, numbers too, which takes more memory.
    """
    draft = open_draft(source, options)
    typed = draft.typed() if is_for_export else {}
    n_rows = len(next(iter(draft.columns.values()), ()))
    if not n_rows:
        raise InputError("The file has no rows. Add the data, or choose another sheet.")
    limits.check_shape(n_rows, len(draft.columns))
    _check_names([name for name in options.named_columns if name not in may_lack], list(draft.columns))
    for step in STEPS:
        step(draft)
    # As categories, codes such as 1, 2, 3 are not taken for numbers when the kinds are guessed.
    table = draft.table().astype({name: "category" for name in options.text_columns if name in draft.columns})
    limits.check_shape(*table.shape)
    table.attrs, guesses = word_for_fits(options, draft.findings), None
    if (left_out := _left_out(table, draft)) is not None:
        guesses, table = resolve_kinds(table, None), table[left_out == ""].reset_index(drop=True)
        draft.findings.set_aside |= {
            str(name): guess.reason for name, guess in guesses.items() if guess.kind == "ignore"
        }
        table.attrs = word_for_fits(options, draft.findings)
    return Reading(table, draft.original(typed), draft.findings, left_out, guesses)


def as_typed(reading: Reading, source: Source, options: ReadOptions) -> Reading:
    """A reading of this source, as it would be for an export. One that an earlier release laid out otherwise stays."""
    with suppress(InputError):
        typed = open_draft(source, options).typed()
        if all(name in reading.original and len(cells) == len(reading.original) for name, cells in typed.items()):
            cells = {name: typed.get(name, column) for name, column in reading.original.items()}
            return replace(reading, original=pd.DataFrame(cells))
    return reading


def _check_names(wanted: list[str], names: list[str]) -> None:
    if absent := [name for name in wanted if name not in names]:
        raise InputError(
            f"The table has no column {listed(absent)}.{suggestion(absent[0], names)} It has {listed(names, 12)}."
        )


def _left_out(table: pd.DataFrame, draft: Draft) -> pd.Series | None:
    filters = {name: values for name, values in draft.options.leave_out.items() if values}
    if not filters:
        return None
    _check_names(list(filters), list(table.columns))
    reasons = pd.Series("", table.index, dtype="str")
    for name, values in filters.items():
        # A value still counts after a step has recoded it, or has made it missing.
        forms = [factorize(column) for column in (table[name], draft.originals.get(name)) if column is not None]
        texts = [np.array([*map(level_text, levels), ""], object) for _, levels in forms]
        for value in map(level_text, values):
            if not any(value in found for found in texts):
                known = listed(forms[0][1], 12)
                raise InputError(f"Column {quoted(name)} has no value {quoted(value)}. It has {known}.")
            hits = [(found == value)[cells] for found, (cells, _) in zip(texts, forms, strict=True)]
            is_hit = np.any(hits, axis=0) & (reasons == "")
            shown = value or "missing"
            reasons[is_hit] = f"{name} is {shown}"
            draft.findings.note(f"Left out {is_hit.sum():,} row(s) where {quoted(name)} is {quoted(shown)}.", name)
    if (reasons != "").all():
        raise InputError("Every row is left out. Leave out fewer values.")
    return reasons


def word_for_fits(options: ReadOptions, findings: Findings) -> dict[str, Any]:
    """The table's `attrs`. All of it is JSON, since pandas writes them into Parquet files."""
    memory = {
        "options": replace(options, leave_out={}).given(),
        "read_as": findings.read_as,
        "missing": findings.blanked,
        "fingerprint": findings.fingerprint,
    }
    attributes = {READING: json.dumps(memory), SET_ASIDE: findings.set_aside, FORMER_NAMES: findings.former_names}
    return {key: value for key, value in attributes.items() if value}
