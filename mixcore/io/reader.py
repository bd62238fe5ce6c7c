"""The one reader behind `read_table`, the command line and the app."""

import json
import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.io import limits, row_numbers
from mixcore.io.columns import read_numbers_and_levels, read_plain_numbers
from mixcore.io.draft import Draft
from mixcore.io.findings import Findings
from mixcore.io.formats import Source, open_draft
from mixcore.io.meaning import (
    answers,
    codes,
    dates,
    durations,
    ends,
    heights,
    no_answer,
    records,
    scales,
    ticks,
    totals,
)
from mixcore.io.options import DUPLICATES, ReadOptions
from mixcore.io.rows import doubts, people
from mixcore.parsing.cells import FILE_ROW, factorize
from mixcore.parsing.frames import READING
from mixcore.parsing.kinds import Guess, resolve_kinds
from mixcore.utils.arrays import Ints
from mixcore.utils.errors import InputError, MixcoreWarning
from mixcore.utils.text import level_text, listed, quoted, suggestion

# Each step changes the draft's columns where it is sure, and reports to its findings. The order matters.
STEPS = (
    read_plain_numbers,
    records.set_aside_records,
    records.set_aside_bookkeeping,
    no_answer.blank_no_answers,
    dates.read_dates,
    answers.set_aside_summaries,
    answers.split_answers,
    heights.read_heights,
    ends.read_ends,
    durations.read_durations,
    read_numbers_and_levels,
    totals.ask_about_totals,
    ticks.read_tick_boxes,
    codes.blank_declared,
    codes.blank_codes,
    scales.order_scales,
    codes.ask_about_numbers,
    ends.keep_scales_ordinal,
    dates.ask_about_dates,
)


@dataclass(frozen=True, eq=False)
class Reading:
    """A file as a table, with what the reader noticed."""

    table: pd.DataFrame
    original: pd.DataFrame  # for export: the file's own rows and columns, with each cell that a step changed as typed
    findings: Findings
    left_out: pd.Series | None = None  # for each row of `original`, why it is not in `table`; "" if it is
    guesses: Mapping[Hashable, Guess] | None = None  # of the kinds, from all the rows, if some are left out
    owners: Ints | None = None  # if `table` has a row for each person: that row, for each kept row of `original`
    values: pd.DataFrame | None = None  # for export: the numbers and dates that the text of `original` spells

    def numbered(self, column: pd.Series) -> pd.Series:
        """A column of the table, for checks whose errors should count the rows as the file does."""
        return column.set_axis(pd.Index(self.positions, name=FILE_ROW))

    @property
    def kept(self) -> Ints:
        """The rows of `original` that are not left out."""
        return np.arange(len(self.original)) if self.left_out is None else np.flatnonzero(self.left_out == "")

    @property
    def positions(self) -> Ints:
        """Where the table's rows stand in `original`. A person with several rows stands at the first."""
        return self.kept if self.owners is None else self.kept[np.unique(self.owners, return_index=True)[1]]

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
    leave_out_rows: Sequence[str] = (),
    one_row_per: str | None = None,
    spread_by: str | None = None,
    unfitted: Sequence[str] = (),
    drop_rows: str | Sequence[int] = "",
    only_rows: str | Sequence[int] = "",
) -> pd.DataFrame:
    """Read a CSV, TSV, text, Excel, OpenDocument, Parquet, SPSS or Stata file into a table that can be fitted.

    The format comes from the content, and every option that is left at None is guessed. Cells are read as people mean
    them: numbers in any locale, tick boxes, worded scales, durations, and words or codes for no answer. A sure guess
    is applied and noted. Any other is also raised as a MixcoreWarning, which names the option that changes it.

    Parameters
    ----------
    source : path, bytes or open file
        The file to read.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    encoding : str, optional
        Such as "utf-8" or "cp1252".
    separator : str, optional
        One character, or "comma", "semicolon", "tab", "pipe", "space" or "none".
    quotes : bool, default=True
        False reads quotation marks as ordinary characters.
    decimal : {".", ","}, optional
        The decimal mark. The other mark then groups thousands.
    header : bool, optional
        Whether the table's first line holds the column names.
    skip_rows, skip_footer : int, optional
        How many lines above and below the table are not part of it.
    keep_empty_rows : bool, default=False
        Keep lines of bare separators, as rows with every cell missing.
    missing : list, or dict of column to list
        More values that mean missing. As a key, "*" is every column.
    not_missing : list of str
        Words such as "NA" that are real levels in this file.
    text_columns : list of str
        Columns to keep as text.
    merge_spellings : bool, default=True
        False keeps "Yes" and "YES" apart.
    header_rows : {1, 2, 3}, optional
        How many lines the header has.
    read_as : dict, optional
        What a column's cells mean: "plain", "numbers", "tick box", "optional tick box", "several answers", a list of
        the answers, "mm:ss", "hh:mm", "feet and inches", "dates", "day first" or "month first".
    leave_out : dict of column to list, optional
        The values whose rows are left out. "" is a missing cell.
    interpret : bool, default=True
        False makes no guess about what cells mean, and reads the header as one line.
    leave_out_rows : list of str
        Any of "duplicates", "straight-liners" and "blanks", which have no value in any fitted column.
    one_row_per : str, optional
        A column of IDs. Rows that share one become a single row, of their medians and commonest levels.
    spread_by : str, optional
        With `one_row_per`, a column such as the visit. What varies within a person gets a column for each visit.
    unfitted : list of str
        Columns that will not be fitted, such as a weight or a label. Duplicates may differ in them.
    drop_rows, only_rows : list of int, or text such as "3,7-12"
        The rows to leave out, or the only ones to keep, counted from 1 below the header.

    Returns
    -------
    table : DataFrame of shape (n_rows, n_columns)
        With NaN where a cell is missing, and an ordered Categorical for each worded scale. `table.attrs["notes"]` lists
        the guesses, and `table.attrs["questions"]` has the columns' full texts, if the file gives them. A model that is
        fitted to the table remembers how the file was read.

    Raises
    ------
    InputError
        If the file holds no table or is past a limit, or an option does not suit it. The message names the cause.
    """
    options = ReadOptions(**{name: value for name, value in locals().items() if name != "source"})
    reading = read(source, options)
    _check_names(list(options.unfitted), list(dict.fromkeys([*reading.original, *reading.table])))
    findings = reading.findings
    for doubt in findings.doubts:
        warnings.warn(str(doubt), MixcoreWarning, stacklevel=2)
    reading.table.attrs["notes"] = [reading.summary, *map(str, [*findings.doubts, *findings.notes])]
    if findings.questions:
        reading.table.attrs["questions"] = findings.questions
    return reading.table


def read(source: Source, options: ReadOptions, expected: Collection[Any] = (), is_for_export: bool = False) -> Reading:
    """Find the table in a file, take its cells through each of `STEPS`, and choose its rows.

    Parameters
    ----------
    source : path, bytes or open file
    options : ReadOptions
    expected : collection
        To score a file: the model's columns. The file may lack them, and its rows raise no doubts.
    is_for_export : bool
        Keep all cells of `original` as they were typed, numbers too, which takes more memory.
    """
    draft = open_draft(source, options)
    whole = _with_all_rows(draft, expected, is_for_export)
    reading = _with_chosen_rows(whole, draft, expected)
    reading.table.attrs = word_for_fits(options, draft.findings)
    if expected:
        draft.findings.remarks = [remark for remark in draft.findings.remarks if not remark.is_about_fit]
    return reading


def _with_all_rows(draft: Draft, expected: Collection[Any], is_for_export: bool) -> Reading:
    options, typed = draft.options, draft.typed() if is_for_export else {}
    n_rows = len(next(iter(draft.columns.values()), ()))
    if not n_rows:
        raise InputError("The file has no rows. Add the data, or choose another sheet.")
    limits.check_shape(n_rows, len(draft.columns))
    _check_names([name for name in options.named_columns if name not in expected], list(draft.columns))
    for step in STEPS:
        step(draft)
    # As categories, codes such as 1, 2, 3 are not taken for numbers when the kinds are guessed.
    table = draft.table().astype({name: "category" for name in options.text_columns if name in draft.columns})
    limits.check_shape(*table.shape)
    return Reading(table, draft.original(typed), draft.findings, values=draft.values(typed) if is_for_export else None)


def _with_chosen_rows(whole: Reading, draft: Draft, expected: Collection[Any]) -> Reading:
    """Leave rows out, ask about the rest, and join each person's. Kinds are guessed from all rows but the copies."""
    options, findings, table = draft.options, draft.findings, whole.table
    reasons = _left_out_by_value(table, draft)
    asks = options.interpret and not expected
    if asks or options.leave_out_rows:
        _check_rows(table, reasons, draft, asks)
    _leave_out_by_number(reasons, draft)  # last, or a copy would take the place of a row that is left out
    leaves_out = any(options.leave_out.values()) or options.leave_out_rows or options.drop_rows or options.only_rows
    if not leaves_out and options.one_row_per is None:
        return whole

    kept, owners = table[reasons == ""].reset_index(drop=True), None
    guesses = resolve_kinds(table[reasons != doubts.REASONS[DUPLICATES]], None)
    if options.one_row_per is not None:
        repeats = people.Repeats(options.one_row_per, options.spread_by)
        _check_names([name for name in repeats if name is not None], list(table.columns))
        owners = people.people_of(kept[repeats.person])
        unfitted = [name for name, guess in guesses.items() if guess.kind == "ignore"]
        kept = people.by_person(kept, repeats, unfitted, expected)
        findings.note(repeats.describe(len(owners), len(kept)), repeats.person)
        guesses = resolve_kinds(kept, None)
    return replace(whole, table=kept, left_out=reasons if leaves_out else None, guesses=guesses, owners=owners)


def _check_rows(table: pd.DataFrame, reasons: pd.Series, draft: Draft, asks: bool) -> None:
    """Seek the doubtful rows among the rows not yet left out. Those that the user leaves out get a reason."""
    options, findings = draft.options, draft.findings
    kept, kinds = table[reasons == ""], doubts.screened_kinds(table)
    found = doubts.doubtful_rows(kept, kinds, options.unfitted)
    if asks:
        doubts.ask_about_rows(kept, kinds, found, options, findings)
    for what in dict.fromkeys(options.leave_out_rows):
        reasons[kept.index[found[what]]] = doubts.REASONS[what]
        findings.note(f"Left out {found[what].sum():,} row(s) where {doubts.REASONS[what]}.")


def as_typed(reading: Reading, source: Source, options: ReadOptions) -> Reading:
    """The reading with its cells as they were typed, for an export, if `source` gives the same rows and columns."""
    with suppress(InputError):
        draft = open_draft(source, replace(options, encoding=reading.findings.settings.get("encoding")))
        whole = _with_all_rows(draft, (), is_for_export=True)
        if list(whole.original) == list(reading.original) and len(whole.original) == len(reading.original):
            return replace(reading, original=whole.original, values=whole.values)
    return reading


def _check_names(wanted: list[str], names: list[str]) -> None:
    if absent := [name for name in wanted if name not in names]:
        raise InputError(
            f"The table has no column {listed(absent)}.{suggestion(absent[0], names)} It has {listed(names, 12)}."
        )


def _left_out_by_value(table: pd.DataFrame, draft: Draft) -> pd.Series:
    """For each row, why the option `leave_out` leaves it out, or ""."""
    filters = {name: values for name, values in draft.options.leave_out.items() if values}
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


def _leave_out_by_number(reasons: pd.Series, draft: Draft) -> None:
    """Give a reason to the rows that `only_rows` and `drop_rows` leave out."""
    options, found = draft.options, {}
    if options.only_rows:
        found[row_numbers.NOT_SELECTED] = ~row_numbers.as_mask(options.only_rows, len(reasons))
    if options.drop_rows:
        found[row_numbers.DROPPED] = row_numbers.as_mask(options.drop_rows, len(reasons))
    for reason, rows in found.items():
        is_hit = rows & (reasons == "")
        reasons[is_hit] = reason
        draft.findings.note(f"Left out {is_hit.sum():,} row(s) where {reason}.")
    if found and (reasons != "").all():
        raise InputError("Every row is left out. Leave out fewer rows.")


def word_for_fits(options: ReadOptions, findings: Findings) -> dict[str, Any]:
    """The table's `attrs`, which tell a model how the file was read. As JSON, since pandas writes them to Parquet."""
    for_any_file = replace(options, leave_out={}, leave_out_rows=(), unfitted=(), drop_rows="", only_rows="")
    memory = {
        "options": for_any_file.given(),
        "read_as": findings.read_as,
        "missing": findings.blanked,
        "has_decimal_comma": findings.settings.get("decimal") == ",",
        "fingerprint": findings.fingerprint,
    }
    return {READING: json.dumps(memory)}
