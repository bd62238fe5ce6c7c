"""Numbers with a word or a sign on them: "5 - Very much", "90+", "<0.5"."""

import re

import numpy as np
import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.meaning.no_answer import worded_levels
from mixcore.io.options import NUMBERS
from mixcore.parsing.kinds import guess_kind
from mixcore.parsing.scales import number_and_label
from mixcore.parsing.words import folded, values
from mixcore.utils.text import quoted

_NUMBER = re.compile(r"-?\d+(?:[.,' ]\d+)*")
_OPEN_SIGNS = re.compile(r"[<>≤≥=+$€£%]|\b(or|and|than|of|oder|und|als|ou|et|de|o|y|e|years?|old)\b")


def read_ends(draft: Draft) -> None:
    """Each becomes its number, where the column's other cells are bare numbers."""
    for name, cells in draft.texts():
        is_declared = draft.options.read_as.get(name) == NUMBERS
        worded = worded_levels(cells) if is_declared or draft.may_guess(name) else []
        if len(worded) > 20:
            continue
        worded = [level for level in worded if level not in draft.options.missing_in(name)]
        if not any(_NUMBER.search(level) for level in worded):
            continue
        bare = cells[cells.str.fullmatch(_NUMBER.pattern)].unique()
        # On a short list of numbers, "3+" is a level like the others.
        may_be_open = len(bare) > 12 or is_declared
        limits = {level: _NUMBER.findall(level)[0] for level in worded if may_be_open and _is_open_end(level)}
        others = [level for level in worded if level not in limits]
        labelled = {level: str(part[0]) for level in others if (part := number_and_label(level))}
        if not is_declared and not _is_scale(labelled, list(bare)):
            labelled = {}
        if numbers := limits | labelled:
            draft.recode(name, cells.replace(numbers))
            shown = ", ".join(f"{quoted(level)} as {number}" for level, number in sorted(numbers.items())[:6])
            text = f"Column {quoted(name)}: read {shown}."
            if limits:
                text += " The true values lie beyond that limit."
            draft.note_recoding(name, text, NUMBERS)
            if labelled:
                draft.coded.add(name)


def keep_scales_ordinal(draft: Draft) -> None:
    """Once its labels are gone, a scale whose top is rare could pass for a count."""
    for name in draft.coded:
        column = draft.columns[name]
        if column.dtype.kind in "if" and guess_kind(column).kind in ("count", "continuous"):
            steps = np.unique(column.dropna()).astype(int)
            if len(steps) <= 11 and column.dropna().isin(steps).all():
                draft.columns[name] = column.astype("Int64").astype(pd.CategoricalDtype(steps, ordered=True))


def _is_open_end(level: str) -> bool:
    if len(_NUMBER.findall(level)) != 1:
        return False
    rest = _NUMBER.sub(" ", level).casefold()
    side = folded(_OPEN_SIGNS.sub(" ", rest))
    return bool(values("sides").get(side)) or (not side and bool(re.search(r"[<>≤≥]|\d\s*\+", level)))


def _is_scale(labelled: dict[str, str], bare: list[str]) -> bool:
    """Whether the labelled points and the bare ones are the steps of one scale, with no step twice."""
    if not labelled or not bare or not all(re.fullmatch(r"-?\d{1,3}", number) for number in bare):
        return False
    steps, marked = {int(number) for number in bare}, [int(number) for number in labelled.values()]
    span = max(*steps, *marked) - min(*steps, *marked)
    has_end = min(marked) < min(steps) or max(marked) > max(steps)
    return has_end and span <= 100 and len({*steps, *marked}) == len(steps) + len(marked)
