"""From columns of text to numbers and levels, with missing cells marked."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mixcore.data.cells import is_number_dtype, level_key, to_numbers
from mixcore.data.kinds import DATE_NAME
from mixcore.data.levels import known_order
from mixcore.io.layout import TOTAL
from mixcore.io.numbers import MISSING_AMONG_NUMBERS, MISSING_WORDS, Numerals, number_column, plain_numbers, scan
from mixcore.io.options import Findings, ReadOptions
from mixcore.utils.arrays import Bools, Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted

_MARK_NAMES = {".": "point", ",": "comma"}
_USUAL_CODES = [sign * (10**digits - 1) for digits in range(2, 8) for sign in (-1, 1)] + [-9, -1, -88, -888, 998]


class ColumnCleaner:
    """`originals` collects each column in which cleaning dropped or changed what a cell said."""

    def __init__(self, options: ReadOptions, findings: Findings) -> None:
        self._options, self._findings = options, findings
        self._missing_words = [word for word in MISSING_WORDS if not word or word not in options.not_missing]
        # Elsewhere the decimal option is only for numbers typed as text: the real ones have points.
        self._is_text_file = findings.settings["format"] == "text"
        self.originals: dict[str, pd.Series] = {}

    def clean(self, table: pd.DataFrame) -> pd.DataFrame:
        named = [
            *self._options.text_columns,
            *(self._options.missing if isinstance(self._options.missing, Mapping) else ()),
        ]
        if absent := [name for name in named if name not in table.columns]:
            raise InputError(f"The table has no column {listed(absent)}. It has {listed(list(table.columns), 12)}.")
        cleaned = {str(name): column for name, column in table.items()}
        texts = {name: column.fillna("").str.strip() for name, column in cleaned.items() if column.dtype == "str"}
        may_have_points = self._options.decimal != "," or not self._is_text_file
        numerals, proofs = {}, {".": 0, ",": 0}
        for name, cells in texts.items():
            if name in self._options.text_columns:
                cleaned[name] = self._as_levels(name, cells)
            elif may_have_points and (plain := plain_numbers(cells, self._missing_words)):
                cleaned[name], proofs["."] = plain[0], max(proofs["."], plain[1])
                if cleaned[name].hasnans:
                    self._note_missing(name, cells[cleaned[name].isna()])
            elif _may_be_numbers(cells) and (found := scan(cells)).is_number.any():
                numerals[name] = found
                if found.is_number.mean() > 0.3:
                    proofs = {mark: max(count, found.votes(mark)) for mark, count in proofs.items()}
            else:
                cleaned[name] = self._as_levels(name, cells)

        marks = self._options.decimal or "".join(mark for mark, count in proofs.items() if count > 0.05 * len(table))
        if self._findings.settings["format"] in ("text", "Excel"):
            self._findings.settings["decimal"] = marks[:1] or "."
        for name, found in numerals.items():
            numbers = self._as_numbers(name, texts[name], found, marks)
            cleaned[name] = self._as_levels(name, texts[name]) if numbers is None else numbers
        self._findings.warnings += _summary_rows(cleaned)
        table = pd.DataFrame({name: self._without_codes(name, column) for name, column in cleaned.items()})
        self._findings.warnings += [
            f"Column {quoted(name)} may hold dates: its numbers are all Excel's day numbers for this century. "
            "It is read as numbers. If they are dates, set its kind to ignore."
            for name, column in table.items()
            if _may_be_day_numbers(column)
        ]
        # As categories, codes such as 1, 2, 3 are not taken for numbers when the kinds are guessed.
        return table.astype(dict.fromkeys(self._options.text_columns, "category"))

    def _as_numbers(self, name: str, cells: pd.Series, numerals: Numerals, marks: str) -> pd.Series | None:
        declared = [code for code in self._options.missing_in(name) if isinstance(code, str)]
        excused = cells.isin([*self._missing_words, *MISSING_AMONG_NUMBERS, *declared]).to_numpy()
        mark, doubt = self._decimal_mark(name, cells, numerals, marks)
        readable = numerals.readable[mark]
        strays = ~readable & ~excused
        if not readable.any() or not self._is_numeric(name, cells, readable, strays):
            return None
        values = numerals.values(mark)
        self._findings.warnings += doubt
        if numerals.symbols:
            is_partly_percent = "%" in numerals.symbols and not cells[readable].str.contains("%").all()
            several = len(numerals.symbols) > 1 or is_partly_percent
            (self._findings.warnings if several else self._findings.notes).append(
                f"Column {quoted(name)}: dropped the sign or unit {listed(numerals.symbols)} from its numbers."
                + several * " Not all cells have the same one, so check that they share a scale."
            )
        if strays.any():
            rows = np.flatnonzero(strays)
            shown = ", ".join(f"{quoted(cells.iloc[row])} in row {row + 1:,}" for row in rows[:8])
            more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
            self._findings.warnings.append(
                f"Column {quoted(name)} holds numbers, except {shown}{more}. Those cells count as missing."
            )
        self._note_missing(name, cells[excused & ~readable])
        if (lost := ~readable & ~cells.isin(MISSING_WORDS).to_numpy()).any():
            self.originals[name] = pd.Series(values, dtype=object).mask(lost, cells.astype(object))
        return number_column(values, numerals.text.str.contains(mark, regex=False).any())

    def _is_numeric(self, name: str, cells: pd.Series, readable: Bools, strays: Bools) -> bool:
        n_strays, n_cells = int(strays.sum()), int(strays.sum() + readable.sum())
        if not n_strays:
            return True
        levels = cells[readable].unique()
        if len(levels) <= 12:  # codes, among which a word may be one more level: 0, 1, 2, "3+"
            is_scale = known_order([*levels, *cells[strays].unique()[:20]]) is not None
            return not is_scale and (n_strays <= 0.05 * n_cells or n_strays <= min(2, n_cells / 4))
        if n_strays > 0.2 * n_cells:
            row = int(strays.argmax())
            self._findings.warnings.append(
                f"Column {quoted(name)} is kept as text: {n_strays:,} of its cells are not numbers, first "
                f"{quoted(cells.iloc[row])} in row {row + 1:,}. Declare such words missing, or set the decimal mark."
            )
        return n_strays <= 0.2 * n_cells

    def _decimal_mark(self, name: str, cells: pd.Series, numerals: Numerals, marks: str) -> tuple[str, list[str]]:
        """The column's decimal mark, and the doubt to report if nothing settles it.

        `marks` holds the marks that the user gave or that other columns prove.
        """
        if self._options.decimal and self._is_text_file:
            return self._options.decimal, []
        points, commas = numerals.votes("."), numerals.votes(",")
        marked = numerals.is_number & numerals.text.str.contains("[.,]").to_numpy()
        undecided = marked & numerals.readable["."] & numerals.readable[","]
        if points + commas > 0.02 * undecided.sum():
            return "." if points >= commas else ",", []
        if len(marks) == 1 or not undecided.any():
            return marks[:1] or ".", []

        # Every mark is followed by exactly three digits: 1,234 or 1.234.
        example = cells.iloc[int(undecided.argmax())]
        seen, other = ",." if "," in example else ".,"
        separator = self._findings.settings.get("separator", "comma")
        # Beside bare whole numbers, a mark that always has three digits after it groups thousands.
        marked_share = marked.sum() / numerals.is_number.sum()
        is_money = bool(re.search("[$€£¥]", example))
        is_decimal = not is_money and (seen == "." if separator == "comma" else marked_share > 0.8)
        is_usual = separator == "comma" or (separator != "semicolon" and marked_share == 1)
        if seen == "." and is_decimal and is_usual and not marks:
            return ".", []
        return seen if is_decimal else other, [
            f"Column {quoted(name)} is ambiguous: in {quoted(example)} the {_MARK_NAMES[seen]} was read as "
            f"{'the decimal mark' if is_decimal else 'a thousands separator'}. If that is wrong, set the decimal mark."
        ]

    def _as_levels(self, name: str, cells: pd.Series) -> pd.Series:
        missing = cells.isin(self._missing_words)
        self._note_missing(name, cells[missing])
        levels = cells.mask(missing)
        if cells[missing].ne("").any():  # "NA" may be Namibia, so the export keeps it
            self.originals[name] = cells.mask(cells == "")
        occurrences = levels.value_counts()
        if not self._options.merge_spellings or name in self._options.text_columns:
            return levels
        if len(occurrences) > min(2000, max(20, len(cells) / 2)):  # identifiers or free text
            return levels
        groups: dict[str, list[str]] = {}
        for level in sorted(occurrences.index, key=lambda level: (-occurrences[level], level)):
            groups.setdefault(level_key(level), []).append(level)
        # If all spellings would become one level, as with AA, Aa and aa, the spelling is the data.
        if len(groups) in (1, len(occurrences)):
            return levels
        merged = [spellings for spellings in groups.values() if len(spellings) > 1]
        examples = "; ".join(f"{listed(rest)} as {quoted(kept)}" for kept, *rest in merged[:4])
        self._findings.warnings.append(
            f"Column {quoted(name)}: spellings that differ only in case, spaces or a full stop are one level. "
            f"Read {examples}."
        )
        self.originals[name] = cells.mask(cells == "")
        return levels.map({level: spellings[0] for spellings in groups.values() for level in spellings}).astype("str")

    def _note_missing(self, name: str, cells: pd.Series) -> None:
        if words := Counter(cells[cells != ""].tolist()):
            self._findings.notes.append(
                f"Column {quoted(name)}: {words.total():,} cell(s) with {listed(sorted(words))} count as missing."
            )

    def _without_codes(self, name: str, column: pd.Series) -> pd.Series:
        """Blank out the codes declared missing, and flag those that look as if they should be."""
        if codes := self._options.missing_in(name):
            as_numbers = to_numbers(pd.Series(codes, dtype=object))
            hit = column.isin(as_numbers if is_number_dtype(column) else [level_text(code) for code in codes])
            if (hit := hit & column.notna()).any():
                self.originals.setdefault(name, column)
                self._findings.notes.append(f"Column {quoted(name)}: {hit.sum():,} cell(s) are declared missing.")
                column = column.mask(hit)
        if is_number_dtype(column) and (suspects := _suspect_codes(to_numbers(column))):
            self._findings.suspect_codes[name] = suspects
            self._findings.warnings.append(
                f"Column {quoted(name)} has {listed(suspects)} in {column.isin(suspects).sum():,} row(s), far from "
                "its other values. If that is a code for missing, declare it; for now it is fitted as a number."
            )
        return column


def _may_be_numbers(cells: pd.Series) -> bool:
    """Leading zeros and more digits than a float holds mark an identifier, which stays text."""
    with_digits = cells.str.contains(r"[\d０-９]|(?i:^[+-]?inf)")
    if with_digits.sum() < 0.3 * (~cells.isin(MISSING_WORDS + MISSING_AMONG_NUMBERS)).sum():
        return False
    return not cells.str.fullmatch(r"0\d+|\d{16,}").any() or bool(cells.str.fullmatch(r"-?\d+[.,]\d+").any())


def _may_be_day_numbers(column: pd.Series) -> bool:
    """For 2000 to 2035. A column that is named like a date needs no doubt: it is set aside."""
    if not is_number_dtype(column) or DATE_NAME.search(str(column.name)):
        return False
    values = to_numbers(column.dropna())
    return len(values) >= 10 and 36_526 <= values.min() < values.max() <= 49_674 and not (values % 1).any()


def _summary_rows(columns: Mapping[str, pd.Series]) -> list[str]:
    """Totals that are still among the rows. They are only flagged: a wrong guess would lose data."""
    rows: set[int] = set()
    for column in columns.values():
        if column.dtype == "str" and 0 < (hits := column.str.fullmatch(TOTAL, case=False)).mean() < 0.25:
            rows.update(np.flatnonzero(hits)[:5].tolist())
    numbers = [to_numbers(column) for column in columns.values() if is_number_dtype(column)]
    filled = [values for values in numbers if len(values) > 5 and np.isfinite(values).any() and values[-1] != 0]
    with np.errstate(all="ignore"):
        is_sum = [np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4, atol=0) for values in filled]
    if is_sum and np.mean(is_sum) >= 0.5:
        rows.add(len(filled[0]) - 1)
    if not rows:
        return []
    return [
        f"Row {', '.join(f'{row + 1:,}' for row in sorted(rows))} looks like a total, and is fitted like any other. "
        "If it is one, delete it from the file, or skip the lines below the table."
    ]


def _suspect_codes(values: Floats) -> list[float]:
    levels = np.unique(values[~np.isnan(values)])
    if len(levels) in range(4, 9) and levels[-1] == 9 and (levels[:-1] == np.arange(1, len(levels))).all():
        return [9.0]  # beside a scale from 1 to 7 or less
    is_code = np.isin(values, _USUAL_CODES)
    rest = values[~is_code & np.isfinite(values)]
    if not is_code.any() or len(rest) < 3 or rest.min() == rest.max():
        return []
    low, high = rest.min(), rest.max()
    return [
        code
        for code in np.unique(values[is_code]).tolist()
        if code > 2 * high - low or code < 2 * low - high or (code < -1 and low >= 0)
    ]
