"""Words such as "Don't know", which stand where an answer should be."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

import pandas as pd

from mixcore.data.cells import level_key
from mixcore.data.scales import known_order, number_and_label, sounds_ordered
from mixcore.data.words import folded, words
from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.io.numbers import MISSING_WORDS, scan
from mixcore.utils.text import listed, quoted

MAX_LEVELS = 200  # beyond this many different words, a column is free text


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
    """Among numbers, on a scale or beside yes and no, they are missing. Among categories they may be one more."""
    unsure = defaultdict(list)
    for name, column in list(draft.columns.items()):
        if column.dtype not in ("str", "category") or not draft.is_open(name):
            continue
        worded, options = worded_levels(column), draft.options
        kept = (*options.not_missing, *options.missing_in(name))
        if not (found := sorted(level for level in worded if is_no_answer(level) and level not in kept)):
            continue
        cells = column.isin(found)
        if _has_no_place_for_them(column[~cells].dropna()) or name in options.read_as:
            draft.blank(name, cells)
            text = f"Column {quoted(name)}: {cells.sum():,} cell(s) with {listed(found)} count as missing."
            draft.findings.note(text, name, "Keep them as answers", not_missing=found)
            draft.findings.blanked[name] = found
        else:
            unsure[tuple(found)].append(name)
    for levels, names in unsure.items():
        n_cells = sum(draft.columns[name].isin(levels).sum() for name in names)
        text = (
            f"{of_columns(names)}: {n_cells:,} cell(s) with {listed(levels)} are fitted as a category. "
            "They may mean that there is no answer."
        )
        draft.findings.check(text, only(names), "Treat them as missing", missing={name: [*levels] for name in names})


def _has_no_place_for_them(rest: pd.Series) -> bool:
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
