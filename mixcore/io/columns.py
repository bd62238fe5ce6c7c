"""From columns of text to numbers and levels, with missing cells marked."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.findings import CHECK, NOTE, QUESTION, Remark, of_columns, only
from mixcore.io.numbers import MISSING_AMONG_NUMBERS, MISSING_WORDS, Numerals, number_column, plain_numbers, scan
from mixcore.parsing.cells import level_key
from mixcore.parsing.scales import known_order
from mixcore.utils.arrays import Bools
from mixcore.utils.text import listed, quoted

_MARK_NAMES = {".": "point", ",": "comma"}


def read_plain_numbers(draft: Draft) -> None:
    """Columns as a program writes them need none of the slower steps."""
    # Outside text files the decimal option is only for numbers typed as text: the real ones have points.
    may_have_points = draft.options.decimal != "," or draft.findings.settings["format"] != "text"
    for name, cells in draft.texts():
        draft.columns[name] = cells = cells.fillna("").str.strip()
        is_free = may_have_points and name not in draft.options.text_columns
        if is_free and (plain := plain_numbers(cells, _missing_words(draft))):
            draft.columns[name], draft.n_points = plain[0], max(draft.n_points, plain[1])
            draft.numbers[name] = plain[0]
            if plain[0].hasnans:
                _note_missing(draft, name, cells[plain[0].isna()])


def read_numbers_and_levels(draft: Draft) -> None:
    """Turns the draft's columns of text into numbers where they hold numbers, and into levels elsewhere."""
    texts = {name: cells.fillna("") for name, cells in draft.texts()}
    numerals, proofs = {}, {".": draft.n_points, ",": 0}
    for name, cells in texts.items():
        is_free = name not in draft.options.text_columns and name not in draft.parts
        if is_free and _may_be_numbers(cells) and (found := scan(cells)).is_number.any():
            numerals[name] = found
            if found.is_number.mean() > 0.3:
                proofs = {mark: max(count, found.votes(mark)) for mark, count in proofs.items()}
        else:
            draft.columns[name] = _as_levels(draft, name, cells)

    n_rows = len(next(iter(draft.columns.values())))
    marks = draft.options.decimal or "".join(mark for mark, count in proofs.items() if count > 0.05 * n_rows)
    if "header" in draft.findings.settings:
        draft.findings.settings["decimal"] = marks[:1] or "."
    for name, found in numerals.items():
        n_remarks = len(draft.findings.remarks)
        numbers = _as_numbers(draft, name, texts[name], found, marks)
        draft.columns[name] = _as_levels(draft, name, texts[name]) if numbers is None else numbers
        if name in draft.findings.set_aside:
            del draft.findings.remarks[n_remarks:]
    if names := [name for name in draft.spellings if name not in draft.findings.set_aside]:
        examples = "; ".join([example for name in names for example in draft.spellings[name]][:4])
        text = f"{of_columns(names)}: spellings that differ only in case, spaces or punctuation are one level."
        draft.findings.check(f"{text} Read {examples}.", only(names), "Keep spellings apart", merge_spellings=False)


def _as_numbers(draft: Draft, name: str, cells: pd.Series, numerals: Numerals, marks: str) -> pd.Series | None:
    declared = [code for code in draft.options.missing_in(name) if isinstance(code, str)]
    excused = cells.isin([*_missing_words(draft), *MISSING_AMONG_NUMBERS, *declared]).to_numpy()
    mark, doubt = _decimal_mark(draft, name, cells, numerals, marks)
    readable = numerals.readable[mark]
    strays = ~readable & ~excused
    if not readable.any() or not _is_numeric(draft, name, cells, readable, strays):
        return None
    values = numerals.values(mark)
    draft.findings.remarks += doubt
    is_partly_percent = "%" in numerals.symbols and not cells[readable].str.contains("%").all()
    several = len(numerals.symbols) > 1 or is_partly_percent
    if not several:
        draft.numbers[name] = pd.Series(values).where(cells == draft.originals.get(name, cells))
    if numerals.symbols:
        text = f"Column {quoted(name)}: dropped the sign or unit {listed(numerals.symbols)} from its numbers."
        doubt_text = " Not all cells have the same one, so check that they share a scale." if several else ""
        draft.findings.remarks.append(Remark(text + doubt_text, CHECK if several else NOTE, name))
    if strays.any():
        rows = np.flatnonzero(strays)
        shown = ", ".join(f"{quoted(cells.iloc[row])} in row {row + 1:,}" for row in rows[:8])
        more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
        text = f"Column {quoted(name)} holds numbers, except {shown}{more}. Those cells count as missing."
        draft.findings.check(text, name, "Keep it as text", text_columns=[name])
    _note_missing(draft, name, cells[excused & ~readable])
    if (lost := ~readable & ~cells.isin(MISSING_WORDS).to_numpy()).any():
        draft.originals.setdefault(name, pd.Series(values, dtype=object).mask(lost, cells.astype(object)))
    return number_column(values, numerals.text.str.contains(mark, regex=False).any())


def _is_numeric(draft: Draft, name: str, cells: pd.Series, readable: Bools, strays: Bools) -> bool:
    n_strays, n_cells = int(strays.sum()), int(strays.sum() + readable.sum())
    if not n_strays:
        return True
    levels = cells[readable].unique()
    if len(levels) <= 12:  # codes, among which a word may be one more level: 0, 1, 2, "3+"
        is_scale = known_order([*levels, *cells[strays].unique()[:20]]) is not None
        return not is_scale and (n_strays <= 0.05 * n_cells or n_strays <= min(2, n_cells / 4))
    if n_strays > 0.2 * n_cells:
        row = int(strays.argmax())
        text = (
            f"Column {quoted(name)} is kept as text: {n_strays:,} of its cells are not numbers, first "
            f"{quoted(cells.iloc[row])} in row {row + 1:,}."
        )
        if len(found := sorted(cells[strays].unique())) <= 5:
            draft.findings.ask(text, name, "Treat those cells as missing", missing={name: found})
        else:
            draft.findings.ask(f"{text} Declare such words missing, or set the decimal mark.", name)
    return n_strays <= 0.2 * n_cells


def _decimal_mark(
    draft: Draft, name: str, cells: pd.Series, numerals: Numerals, marks: str
) -> tuple[str, list[Remark]]:
    """The column's decimal mark, and the doubt to report if nothing settles it.

    `marks` holds the marks that the user gave or that other columns prove.
    """
    if draft.options.decimal and draft.findings.settings["format"] == "text":
        return draft.options.decimal, []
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
    separator = draft.findings.settings.get("separator", "comma")
    # Beside bare whole numbers, a mark that always has three digits after it groups thousands.
    marked_share = marked.sum() / numerals.is_number.sum()
    is_money = bool(re.search("[$€£¥]", example))
    is_decimal = not is_money and (seen == "." if separator == "comma" else marked_share > 0.8)
    is_usual = separator == "comma" or (separator != "semicolon" and marked_share == 1)
    if seen == "." and is_decimal and is_usual and not marks:
        return ".", []
    mark, alternative = (seen, other) if is_decimal else (other, seen)
    text = (
        f"Column {quoted(name)} is ambiguous: in {quoted(example)} the {_MARK_NAMES[seen]} was read as "
        f"{'the decimal mark' if is_decimal else 'a thousands separator'}. If that is wrong, set the decimal mark."
    )
    remedy = f"Use the decimal {_MARK_NAMES[alternative]}"
    return mark, [Remark(text, QUESTION, name, remedy, {"decimal": alternative})]


def _as_levels(draft: Draft, name: str, cells: pd.Series) -> pd.Series:
    missing = cells.isin(_missing_words(draft))
    _note_missing(draft, name, cells[missing])
    levels = cells.mask(missing)
    if cells[missing].ne("").any():  # "NA" may be Namibia, so the export keeps it
        draft.keep_original(name)
    occurrences = levels.value_counts()
    if not draft.options.merge_spellings or name in draft.options.text_columns:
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
    draft.spellings[name] = [f"{listed(rest)} as {quoted(kept)}" for kept, *rest in merged]
    draft.keep_original(name)
    return levels.map({level: spellings[0] for spellings in groups.values() for level in spellings}).astype("str")


def _note_missing(draft: Draft, name: str, cells: pd.Series) -> None:
    if words := Counter(cells[cells != ""].tolist()):
        text = f"Column {quoted(name)}: {words.total():,} cell(s) with {listed(sorted(words))} count as missing."
        draft.findings.note(text, name)


def _missing_words(draft: Draft) -> list[str]:
    return [word for word in MISSING_WORDS if not word or word not in draft.options.not_missing]


def _may_be_numbers(cells: pd.Series) -> bool:
    """Leading zeros, a dialling prefix and more digits than a float holds mark an identifier, which stays text."""
    with_digits = cells.str.contains(r"[\d０-９]|(?i:^[+-]?inf)")
    if with_digits.sum() < 0.3 * (~cells.isin(MISSING_WORDS + MISSING_AMONG_NUMBERS)).sum():
        return False
    if cells.str.fullmatch(r"\+\d( ?\d){8,14}").any() and not cells.str.match(r"-\d").any():
        return False
    return not cells.str.fullmatch(r"0\d+|\d{16,}").any() or bool(cells.str.fullmatch(r"-?\d+[.,]\d+").any())
