"""Tick boxes: a mark where the box is ticked, and a blank where it is not."""

import re
from itertools import groupby

import numpy as np
import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.io.options import OPTIONAL_TICK_BOX, TICK_BOX
from mixcore.parsing.words import folded, has_word, words
from mixcore.utils.arrays import Ints
from mixcore.utils.text import quoted


def read_tick_boxes(draft: Draft) -> None:
    """One value and some blanks may also be a constant that not everyone gave, so a lone column needs more signs."""
    marks = {name: _only_value(column) for name, column in draft.columns.items() if draft.may_guess(name)}
    forms = {name: how for name, how in draft.options.read_as.items() if how in (TICK_BOX, OPTIONAL_TICK_BOX)}
    unsure = []
    for has_mark, run in groupby(draft.columns, lambda name: marks.get(name) is not None):
        if not has_mark:
            continue
        names = list(run)
        for name in names:
            if _is_sure(draft, name, marks[name], len(names) > 1):
                forms[name] = ""
            else:
                unsure.append(name)
    if unsure:
        mark = quoted(marks[unsure[0]]) if len(unsure) == 1 else "one value"
        text = f"{of_columns(unsure)}: with only {mark} and blanks, there is nothing to fit."
        draft.findings.check(text, only(unsure), "Read as a tick box", read_as=dict.fromkeys(unsure, TICK_BOX))
    for (form, _), block in groupby(list(draft.columns), lambda name: (forms.get(name), _question(name))):
        if form is not None:
            _recode(draft, list(block), str(form))


def _question(name: str) -> str:
    """What the boxes of one question have in common: Q5 of Q5_1 and Q5a. Nothing, for Bus and Train."""
    stem = re.match(r"[^\W\d]+\d+(?=.)|.+?(?=[_:/?\[.]| [-–] )", name)
    return stem[0] if stem else ""


def _only_value(column: pd.Series) -> object:
    if column.dtype.kind in "mM" or column.head(200).nunique() > 1 or not column.hasnans:
        return None
    levels = column.dropna().unique()
    return levels[0] if len(levels) == 1 and folded(levels[0]) not in words("unticked") else None


def _is_sure(draft: Draft, name: str, mark: object, has_neighbours: bool) -> bool:
    is_often_blank, key = draft.columns[name].isna().mean() >= 0.15, folded(mark)
    title = folded(f"{name} {draft.findings.questions.get(name, '')}")
    if key in words("ticks"):
        return has_neighbours or is_often_blank or (len(key) == 1 and not key.isdigit())
    return f" {key} " in f" {title} " or (has_neighbours and is_often_blank)


def _recode(draft: Draft, names: list[str], form: str) -> None:
    """The boxes of one question. With no `form` given, it is guessed whether a row with no tick skipped it."""
    ticks, is_blank = {}, True
    for name in names:
        column = draft.columns[name]
        known = words("unticked") | set(map(folded, draft.options.missing_in(name)))
        unticked = [level for level in column.dropna().unique() if folded(level) in known]
        ticks[name], is_blank = column.notna() & ~column.isin(unticked), column.isna() & is_blank
    n_blank, n_ticks = int(np.sum(is_blank)), np.sum([*ticks.values()], axis=0)
    are_skipped = form == OPTIONAL_TICK_BOX or (not form and len(names) > 1 and _seem_skipped(draft, names, n_ticks))
    for name, is_ticked in ticks.items():
        draft.recode(name, is_ticked.astype(np.int64).mask(is_blank & are_skipped))
        text = f"Column {quoted(name)} is a tick box: its {is_ticked.sum():,} marks are 1, and its blanks 0."
        draft.note_recoding(name, text, OPTIONAL_TICK_BOX if are_skipped else TICK_BOX)
    if n_blank and len(names) > 1:
        text = f"{of_columns(names)}: {n_blank:,} row(s) have no tick at all"
        if are_skipped:
            text += ". They count as missing there, as if the question was skipped."
            report = draft.findings.note if form else draft.findings.check
            report(text, None, 'Read them as "no"', read_as=dict.fromkeys(names, TICK_BOX))
        else:
            text += ', which counts as "no" to each.'
            draft.findings.note(text, None, "Take them for skipped", read_as=dict.fromkeys(names, OPTIONAL_TICK_BOX))


def _seem_skipped(draft: Draft, names: list[str], n_ticks: Ints) -> bool:
    """If there is a box for "none of these", or if far more rows have no tick than the other rows would suggest."""
    if any(has_word(f"{name} {draft.findings.questions.get(name, '')}", "none_of_these") for name in names):
        return True
    n_none, n_one, n_two = np.bincount(n_ticks, minlength=3)[:3]
    # For boxes that are ticked independently, n₀ is at most this, by Newton's inequality.
    expected = (len(names) - 1) * n_one**2 / (2 * len(names) * max(n_two, 1))
    return bool(n_two >= 5 and n_none > 1.5 * expected + 3 * np.sqrt(expected + 1))
