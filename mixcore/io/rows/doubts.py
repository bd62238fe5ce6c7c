"""What to ask about a table's rows, and which rows the answers leave out."""

from collections.abc import Callable, Collection, Hashable, Mapping

import numpy as np
import pandas as pd

from mixcore.io.findings import NOTE, QUESTION, Findings, Remark
from mixcore.io.options import BLANKS, DUPLICATES, STRAIGHT_LINERS, ReadOptions
from mixcore.io.rows.duplicates import find_copies
from mixcore.io.rows.people import find_repeats
from mixcore.io.rows.straight_lining import find_straight_liners
from mixcore.parsing.cells import is_number_dtype
from mixcore.parsing.kinds import CATEGORICAL_KINDS, resolve_kinds
from mixcore.parsing.words import name_words, words
from mixcore.utils.arrays import Bools, Ints, shown_rows
from mixcore.utils.text import quoted

REASONS = {
    STRAIGHT_LINERS: "every rating is the same",
    DUPLICATES: "an earlier row is repeated",
    BLANKS: "no fitted column has a value",
}
_SENTENCES = {
    STRAIGHT_LINERS: "give one and the same answer to every rating. They would pass for a class.",
    DUPLICATES: "repeat an earlier row where chance would not. Copies make groups look surer than they are.",
    BLANKS: "have no value in any fitted column. They would all swell the largest class.",
}
_N_SCREENED = 20_000  # all rows of a larger table are searched only if a sample of this size gives cause
# Fewer rows are worth a note, and no doubt.
_LEAST_ROWS, _LEAST_SHARES = 3, {STRAIGHT_LINERS: 0.01, DUPLICATES: 0.03, BLANKS: 0.01}

Kinds = Mapping[Hashable, str]


def screened_kinds(table: pd.DataFrame) -> Kinds:
    sample = table.iloc[shown_rows(len(table), _N_SCREENED)]
    return {name: guess.kind for name, guess in resolve_kinds(sample, None).items()}


def doubtful_rows(table: pd.DataFrame, kinds: Kinds, unfitted: Collection[Hashable]) -> dict[str, Bools]:
    """For each of REASONS, its rows. Straight-liners are alike, and so are blank rows, but they are no copies.

    A copy is sought among the fitted columns. Where those may repeat by chance, a name or a date that repeats too can
    still prove it.
    """
    is_straight = _screened(find_straight_liners, table[[name for name in table if kinds[name] == "ordinal"]])
    fitted = tuple(name for name in table if kinds[name] != "ignore" and name not in unfitted)
    is_blank = table[list(fitted)].isna().all(axis=1).to_numpy() & bool(fitted)
    is_other, is_copy = ~(is_straight | is_blank), np.zeros(len(table), bool)
    others = table if is_other.all() else table[is_other]
    repeating = tuple(name for name in table if name in fitted or not _is_serial(others[name]))
    for compared in {fitted, repeating} - {()}:
        is_copy[is_other] |= _screened(find_copies, others[list(compared)])
    return {STRAIGHT_LINERS: is_straight, DUPLICATES: is_copy, BLANKS: is_blank}


def _is_serial(column: pd.Series) -> bool:
    return column.head(_N_SCREENED).is_unique and column.is_unique


def _screened(find: Callable[[pd.DataFrame], Bools], table: pd.DataFrame) -> Bools:
    has_cause = len(table) <= _N_SCREENED or find(table.iloc[shown_rows(len(table), _N_SCREENED)]).any()
    return find(table) if has_cause and len(table) else np.zeros(len(table), bool)


def ask_about_rows(
    table: pd.DataFrame, kinds: Kinds, found: Mapping[str, Bools], options: ReadOptions, findings: Findings
) -> None:
    """`found` has the doubtful rows of this table."""
    if name := _frequency_column(table, kinds):
        text = (
            f"Column {quoted(name)} may say how often each row occurs, since no two rows have the same answers. "
            f"The {len(table):,} rows would then stand for {table[name].sum():,.0f}. For now they do not."
        )
        findings.ask(text, name, "Use it as frequencies", frequencies={name: True})
        return
    for what, rows in found.items():
        if what not in options.leave_out_rows and rows.any():
            findings.remarks.append(remark_on(what, rows, table.index))
    if options.one_row_per is None:
        _ask_about_people(table[~found[DUPLICATES]] if found[DUPLICATES].any() else table, findings)


def remark_on(what: str, rows: Bools, positions: Ints | pd.Index) -> Remark:
    """`positions` has each row's place in the file."""
    n_rows, first = rows.sum(), positions[rows.argmax()] + 1
    text = f"{n_rows:,} of the {len(rows):,} rows, such as row {first:,}, {_SENTENCES[what]}"
    level = QUESTION if n_rows >= max(_LEAST_ROWS, _LEAST_SHARES[what] * len(rows)) else NOTE
    return Remark(text, level, None, f"Leave out the {what}", {"leave_out_rows": [what]})


def _frequency_column(table: pd.DataFrame, kinds: Kinds) -> str | None:
    """Whole numbers beside patterns of levels that never repeat, if it is named so or if chance would repeat some."""
    fitted = [name for name in table if kinds[name] != "ignore"]
    named = [name for name in fitted if name_words(name) in words("frequencies")]
    for name in named or [name for name in fitted if kinds[name] not in CATEGORICAL_KINDS][:1] or fitted[-1:]:
        counts, items = table[name], [other for other in fitted if other != name]
        if len(items) < 2 or any(kinds[item] not in CATEGORICAL_KINDS for item in items) or not is_number_dtype(counts):
            continue
        are_counts = (counts >= 0).all() and not counts.hasnans and not (counts % 1).any() and counts.max() > 2
        if are_counts and not table.head(_N_SCREENED).duplicated(items).any() and not table.duplicated(items).any():
            chance = np.prod([(table[item].value_counts(normalize=True, dropna=False) ** 2).sum() for item in items])
            if named or chance * len(table) * (len(table) - 1) / 2 > 7:  # pairs that would be alike
                return str(name)
    return None


def _ask_about_people(table: pd.DataFrame, findings: Findings) -> None:
    if (repeats := find_repeats(table)) is None:
        return
    person, occasion = repeats
    counts = table[person].value_counts()
    text = f"Column {quoted(person)} repeats: {counts.sum():,} rows have {(counts > 0).sum():,} different values. "
    change = {"one_row_per": person}
    if occasion and name_words(occasion) in words("imputations"):
        text += f"They seem to be stacked imputations, numbered by {quoted(occasion)}. "
    elif occasion:
        text += f"Each has one row for each {quoted(occasion)}, or fewer. "
        change["spread_by"] = occasion
    findings.ask(f"{text}For now every row counts as another person.", person, "Make one row of each", **change)
