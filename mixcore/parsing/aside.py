"""Columns that are no answers, though their cells alone would pass for some.

The table's names and cells tell, so that any copy, merge or join of it has the same kinds.
"""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from itertools import takewhile

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize, is_number_dtype
from mixcore.parsing.identifiers import named_thing
from mixcore.parsing.words import folded, name_words, sequences, values
from mixcore.utils.arrays import Bools
from mixcore.utils.text import level_text

N_ROWS = "number of rows"  # the column that is added where each person's rows are joined
RECORDED, BOOKKEEPING = "recorded by the survey tool, and not an answer", "bookkeeping, by its name"
SUMMARY = "the same answers as its tick boxes"
_SPLIT = "split into a column for each of its answers"

_FORMULA_ERROR = re.compile(r"#(VALUE!|REF!|NAME\?|DIV/0!|N/A|NUM!|NULL!|SPILL!|WERT!|BEZUG!|VALEUR!)( \(\d+\))?")
_N_COMPARED, _MOST_WORDS = 1000, 240


def set_aside(table: pd.DataFrame, names: Collection[Hashable]) -> dict[Hashable, str]:
    """Those of these columns that are not for fitting, each with the reason."""
    if not names:
        return {}
    reasons: dict[Hashable, str] = dict.fromkeys(own_tick_boxes(table, names), SUMMARY)
    parted = [name for name in table.columns if isinstance(name, str) and ": " in name]
    reasons |= {name: _SPLIT for name in names if _is_split(table, name, parted)}
    reasons |= {name: BOOKKEEPING for name in names if is_bookkeeping(str(name), table[name])}
    reasons |= dict.fromkeys(survey_records(table.columns), RECORDED) | {N_ROWS: "how many rows each person has"}
    return {name: reason for name, reason in reasons.items() if name in names}


def is_bookkeeping(name: str, column: pd.Series) -> bool:
    """Device and interviewer numbers, and columns headed by a spreadsheet's error."""
    thing = named_thing(name)
    if thing not in values("bookkeeping"):
        return bool(_FORMULA_ERROR.fullmatch(name))
    is_numbered = is_number_dtype(column) and column.nunique() > 3 and not (column % 1).any()
    is_named_so = bool(values("bookkeeping")[thing]) or thing != name_words(name)
    return (is_named_so or is_numbered) and 1 < column.nunique() < len(column)  # others are set aside in any case


def survey_records(names: Iterable[Hashable]) -> list[str]:
    """Only a run of them at the start of the table counts, or many anywhere: a lone "Status" or "Progress" is data."""
    keys = {str(name): folded(re.sub(r"_[xy]$", "", str(name))) for name in names}  # a merge adds these endings

    def recorded(known: set[str]) -> list[str]:
        leading = list(takewhile(lambda name: keys[name] in known, keys))
        anywhere = [name for name, key in keys.items() if key in known]
        if len(leading) >= 4:
            return [name for name in anywhere if name in leading or name.startswith("Q_") or name[-2:] == "_y"]
        return anywhere if len({keys[name] for name in anywhere}) >= 5 else []

    return max((recorded({step[0] for step in tool}) for tool in sequences("survey_records")), key=len)


def _is_split(table: pd.DataFrame, name: Hashable, parted: list[str]) -> bool:
    """Whether "Q3" has columns such as "Q3: Bus", which are 1 only where its cell names the option."""
    prefix = f"{name}: "
    parts = [other for other in parted if other.startswith(prefix)]
    ticked = {part.removeprefix(prefix): table[name][table[part].isin([1])].head(20) for part in parts}
    return sum(len(cells) and all(option in level_text(cell) for cell in cells) for option, cells in ticked.items()) > 1


def own_tick_boxes(table: pd.DataFrame, names: Iterable[Hashable]) -> dict[Hashable, list[Hashable]]:
    """Some survey tools write the answers in one cell, and again as a tick box for each option."""
    start = table.head(_N_COMPARED)
    texts = [name for name in names if start[name].dtype == "str" and start[name].str.contains(r"\w\W+\w").any()]
    texts = [name for name in texts if start[name].nunique() > 3]
    plain = ((name, cells) for name, cells in start.items() if texts and cells.dtype != object)
    boxes = {name: factorize(cells)[0] for name, cells in plain if cells.nunique() <= 3}
    return {name: own for name in texts if (own := _own_boxes(start[name], boxes))}


def _own_boxes(cells: pd.Series, boxes: dict[Hashable, np.ndarray]) -> list[Hashable]:
    """Those that are ticked just where some word is in the cell, if a row has two of them. Dummies have one."""
    codes, texts = pd.factorize(cells.fillna(""))
    in_cell = [set(re.findall(r"\w+", text)) for text in texts]
    is_filled = np.array([bool(found) for found in in_cell])[codes]
    common = Counter(word for found in in_cell for word in found).most_common(_MOST_WORDS)
    marks = [np.array([word in found for found in in_cell])[codes][is_filled] for word, _ in common]
    by_pattern = {mark.tobytes(): mark for mark in marks if 2 < mark.sum() < len(mark)}
    own: dict[Hashable, Bools] = {}
    for name, levels in boxes.items():
        patterns = ((levels[is_filled] == level).tobytes() for level in range(3))
        if match := next(filter(by_pattern.__contains__, patterns), None):
            own[name] = by_pattern[match]
    return list(own) if len(own) > 1 and (np.sum([*own.values()], axis=0) > 1).any() else []
