"""Tick boxes: a mark where the box is ticked, and a blank where it is not."""

from itertools import groupby

import numpy as np
import pandas as pd

from mixcore.data.words import folded, words
from mixcore.io.draft import Draft
from mixcore.io.options import TICK_BOX
from mixcore.utils.text import quoted


def read_tick_boxes(draft: Draft) -> None:
    """One value and some blanks may also be a constant that not everyone gave, so a lone column needs more signs."""
    marks = {name: _only_value(column) for name, column in draft.columns.items() if draft.may_guess(name)}
    for has_mark, run in groupby(draft.columns, lambda name: marks.get(name) is not None):
        names = list(run)
        for name in names if has_mark else ():
            if _is_sure(draft, name, marks[name], len(names) > 1):
                _recode(draft, name)
            else:
                text = f"Column {quoted(name)} has only {quoted(marks[name])} and blanks, and is not fitted."
                draft.findings.check(text, name, "Read it as a tick box", read_as={name: TICK_BOX})
    for name, how in draft.options.read_as.items():
        if how == TICK_BOX and name in draft.columns:
            _recode(draft, name)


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


def _recode(draft: Draft, name: str) -> None:
    column = draft.columns[name]
    known = words("unticked") | set(map(folded, draft.options.missing_in(name)))
    unticked = [level for level in column.dropna().unique() if folded(level) in known]
    is_ticked = column.notna() & ~column.isin(unticked)
    draft.recode(name, is_ticked.astype(np.int64))
    text = f"Column {quoted(name)} is a tick box: its {is_ticked.sum():,} marks are 1, and its blanks 0."
    draft.note_recoding(name, text, TICK_BOX)
