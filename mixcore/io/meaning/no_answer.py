"""Words such as "Don't know", and codes among words, which stand where an answer should be."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.io.meaning.codes import is_long_code
from mixcore.io.numbers import DASHES, MISSING_MARKS, MISSING_WORDS, scan
from mixcore.parsing.cells import level_key
from mixcore.parsing.scales import known_order, number_and_label, sounds_ordered
from mixcore.parsing.words import folded, words
from mixcore.utils.text import level_text, listed, quoted

MAX_LEVELS = 200  # beyond this many different words, a column is free text
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def is_no_answer(level: Hashable) -> bool:
    """Also with a code before it, as in "99 - Refused", or joined to another such word."""
    text = str(level)
    text = (number_and_label(text) or (0, text))[1]
    known = words("no_answer")
    return folded(text) in known or all(folded(part) in known for part in re.split(r"\s*(?:/|,| or )\s*", text))


def worded_levels(column: pd.Series) -> list[str]:
    """The distinct cells that are more than digits and marks; none if there are too many to be levels."""
    if column.dtype == "category":
        levels = [level for level in column.cat.remove_unused_categories().cat.categories if isinstance(level, str)]
    else:
        cells = pd.Series(column.unique()) if column.head(1000).nunique() <= MAX_LEVELS else column
        levels = cells[cells.str.contains(r"[^\d.,-]", na=False)].unique()
    return [level for level in levels if level not in MISSING_WORDS] if len(levels) <= MAX_LEVELS else []


def blank_no_answers(draft: Draft) -> None:
    """Among numbers, on a scale or beside yes and no, they are missing. Among categories they may be one more.

    A dash among words may also mean "none".
    """
    unsure = defaultdict(list)
    for name, column in list(draft.columns.items()):
        if column.dtype not in ("str", "category") or not draft.is_open(name):
            continue
        declared = [*map(level_text, draft.options.missing_in(name))]
        found = [*filter(is_no_answer, worded_levels(column)), *_codes_among_words(column)]
        found = sorted(set(found) - {*declared, *map(level_text, draft.options.not_missing)})
        if not found:
            continue
        is_sure = name in draft.options.read_as or _is_closed_scale(column[~column.isin([*found, *declared])].dropna())
        if sure := [level for level in found if is_sure and level not in DASHES]:
            cells = column.isin(sure)
            draft.blank(name, cells)
            text = f"Column {quoted(name)}: {cells.sum():,} cell(s) with {listed(sure)} count as missing."
            draft.findings.note(text, name, "Keep them as answers", not_missing=sure)
            draft.findings.blanked[name] = sure
        if doubtful := tuple(level for level in found if level not in sure):
            unsure[doubtful].append(name)
    for levels, names in unsure.items():
        n_cells = sum(draft.columns[name].isin(levels).sum() for name in names)
        text = (
            f"{of_columns(names)}: {n_cells:,} cell(s) with {listed(levels)} are fitted as a category. "
            "They may mean that there is no answer."
        )
        draft.findings.check(text, only(names), "Treat them as missing", missing={name: [*levels] for name in names})


def _codes_among_words(column: pd.Series) -> list[str]:
    """What a program writes for no answer where the answers are words or bands: 99, -8, a star, "97 - Not sure yet"."""
    if column.head(1000).nunique() > MAX_LEVELS or len(distinct := column.dropna().unique()) > MAX_LEVELS:
        return []
    levels = [level for level in distinct if isinstance(level, str) and level not in MISSING_WORDS]
    marks = [level for level in levels if level in MISSING_MARKS]
    numbers = {level: float(level) for level in levels if _PLAIN_NUMBER.fullmatch(level)}
    answers = [level for level in levels if level not in (*marks, *numbers) and not is_no_answer(level)]
    labelled = _labelled_codes(answers)
    if len(answers) < 2 or not (marks or numbers or labelled) or scan(pd.Series(answers, dtype="str")).is_number.any():
        return []
    short = [number for number in numbers.values() if not is_long_code(number)]
    if any(abs(number) > 10 for number in short):  # a column of numbers, with some words
        return []
    text = " ".join(answers)
    is_negative_free, is_digit_free = not re.search(r"(?<!\w)-\d", text), not re.search(r"\d", text)
    if all((number < 0 and is_negative_free) or (number in (7, 8, 9) and is_digit_free) for number in short):
        return [*marks, *labelled, *numbers]
    return [*marks, *labelled, *(level for level, number in numbers.items() if is_long_code(number))]


def _labelled_codes(answers: list[str]) -> list[str]:
    """Those with a number such as 97, beside a scale of small numbers. Among categories, that may be "other"."""
    numbers = {level: part[0] for level in answers if (part := number_and_label(level))}
    codes = [level for level, number in numbers.items() if is_long_code(number)]
    steps = [level for level in answers if level not in codes]
    is_small = all(numbers.get(step, 0) <= 10 for step in steps)
    return codes if codes and is_small and len(steps) > 2 and known_order(steps) else []


def _is_closed_scale(rest: pd.Series) -> bool:
    """Whether the other cells are numbers, a scale or two levels, among which "Don't know" has no place."""
    if rest.dtype == "category":
        labels = rest.cat.remove_unused_categories().cat.categories.tolist()
        return len(labels) >= 2 and (rest.cat.ordered or _is_scale_or_pair(labels) or sounds_ordered(labels))
    first = rest.head(5000)
    first = first[~first.isin(MISSING_WORDS)]
    levels = list({level_key(level) for level in first.unique()})
    return len(levels) >= 2 and (
        _is_scale_or_pair(levels) or first.str.match(r"\W{0,3}\d").mean() > 0.5 or scan(first).is_number.mean() > 0.5
    )


def _is_scale_or_pair(levels: Sequence[Hashable]) -> bool:
    return len(levels) == 2 or known_order(levels) is not None
