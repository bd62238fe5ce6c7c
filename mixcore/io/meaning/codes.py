"""Numbers that may be no answers: codes such as 99 or -8, and slips such as a height of 17000."""

from collections import defaultdict

import numpy as np
import pandas as pd

from mixcore.data.cells import is_number_dtype, to_numbers
from mixcore.data.kinds import guess_kind
from mixcore.data.ties.slips import count_slips
from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.text import level_text, listed, quoted

# 66, 77, 88 and 96 to 99, and the same with more digits.
_LONG_CODES = [
    code
    for nines in (10**digits - 1 for digits in range(2, 10))
    for code in (*(nines // 9 * digit for digit in (6, 7, 8)), *range(nines - 3, nines + 1))
]
_NEGATIVE_CODES = [*range(-9, 0), *(-code for code in _LONG_CODES)]


def blank_declared(draft: Draft) -> None:
    for name, column in list(draft.columns.items()):
        if not (codes := draft.options.missing_in(name)):
            continue
        texts = [level_text(code) for code in codes]
        numbers = to_numbers(pd.Series(codes, dtype=object))
        hit = column.isin(numbers if is_number_dtype(column) else [*texts, *codes, *numbers]) & column.notna()
        if hit.any():
            draft.blank(name, hit)
            draft.findings.note(f"Column {quoted(name)}: {hit.sum():,} cell(s) are declared missing.", name)


def ask_about_numbers(draft: Draft) -> None:
    """Nothing in a number proves that it is a code or a slip, so the user decides."""
    asked = {name for remark in draft.findings.remarks for name in remark.change.get("missing", ())}
    coded, slips = defaultdict(list), dict[str, list[float]]()
    for name, column in draft.columns.items():
        if name in draft.findings.set_aside or name in asked or not is_number_dtype(column):
            continue
        values = to_numbers(column)
        levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
        if suspects := suspect_codes(levels, counts):
            coded[tuple(suspects)].append(name)
        elif len(levels) and draft.options.interpret and (far := _slips(levels, counts)):
            slips |= {name: far} if guess_kind(column.rename(name)).kind in ("continuous", "count") else {}
    for codes, names in coded.items():
        n_cells = sum(draft.columns[name].isin(codes).sum() for name in names)
        has, places, its = ("has", "row(s)", "its") if only(names) else ("have", "cell(s)", "their")
        text = (
            f"{of_columns(names)} {has} {listed(codes)} in {n_cells:,} {places}, apart from {its} "
            "other values. That may be a code for no answer; for now it is fitted as a number."
        )
        draft.findings.ask(text, only(names), "Treat as missing", missing={name: [*codes] for name in names})
    if slips:
        _ask_about_slips(draft, slips)


def _slips(levels: Floats, counts: Ints) -> list[float]:
    with np.errstate(over="ignore"):
        n_low, n_high, _ = count_slips(levels, counts.astype(float))
    far = [*levels[:n_low].tolist(), *levels[len(levels) - n_high :].tolist()]
    return [int(value) if level_text(value).lstrip("-").isdigit() else value for value in far]


def _ask_about_slips(draft: Draft, slips: dict[str, list[float]]) -> None:
    cells = [
        f"{level_text(draft.columns[name].iloc[row])} in row {row + 1:,}" + f" of {quoted(name)}" * (len(slips) > 1)
        for name, values in slips.items()
        for row in np.flatnonzero(draft.columns[name].isin(values))
    ]
    shown = ", ".join(cells[:6]) + f" and {len(cells) - 6:,} more" * (len(cells) > 6)
    text = (
        f"{of_columns([*slips])}: {shown} may be mistyped, being far beyond all other values. "
        "The verdict counts such a cell as missing, but the papers' own models take it as it is."
    )
    draft.findings.check(text, only([*slips]), "Treat as missing", missing=slips)


def suspect_codes(levels: Floats, counts: Ints) -> list[int]:
    """Among a column's sorted, distinct values, with how often each occurs."""
    is_long, is_negative = np.isin(levels, _LONG_CODES), np.isin(levels, _NEGATIVE_CODES)
    rest = ~is_long & ~is_negative
    if rest.sum() < 2 or counts[rest].sum() < 3:
        return []
    low, high = levels[rest].min(), levels[rest].max()
    span, is_repeated = high - low, counts >= 3
    is_nines = np.isin(np.abs(levels), [10**digits - 1 for digits in range(1, 10)])
    is_far = (levels > high + span) | (levels < low - span)
    is_apart = (levels > high + np.where(levels > 100, 0, span / 4)) & is_repeated & (counts > counts[rest][-1] / 50)
    suspects = is_long & ((is_far & (is_nines | (counts > 1) | (high <= 10))) | is_apart)
    suspects |= is_negative & is_far & (levels < -9)
    if low >= 0:
        suspects |= _are_negative_codes(levels, counts, is_nines)
    return sorted(int(code) for code in (*levels[suspects], *_beyond_a_scale(levels[rest], counts[rest])))


def _are_negative_codes(levels: Floats, counts: Ints, is_nines: np.ndarray) -> np.ndarray:
    """In a column that has no other negative value. A scale from -2 to 2, or a mild frost, runs on through zero."""
    negative = levels < 0
    below = levels[negative & (levels >= -9)]
    if 0 in levels and len(below) and below[0] == -len(below):
        drops_off = counts[levels == -1].sum() < 0.3 * counts[levels == 0].sum() and levels[-1] >= -3 * below[0]
        return negative & ((levels < -9) | (drops_off and counts[levels == -1].sum() > 1))
    is_scale = len(below) > 4 or (len(below) and -below[0] >= levels[-1] and np.isin(-below, levels).all())
    return negative & (is_nines | (counts > 1) | (levels < -9) | (levels[~negative][0] > 9)) & (not is_scale)


def _beyond_a_scale(levels: Floats, counts: Ints) -> Floats:
    """7, 8 or 9 after a gap. A count thins out towards its top, so there they must outnumber the last step."""
    n_steps = int((levels == levels[0] + np.arange(len(levels))).sum())
    codes = levels[n_steps:]
    if levels[0] not in (0, 1) or n_steps < 2 or not np.isin(codes, (7, 8, 9)).all():
        return levels[:0]
    thins_out = counts[n_steps - 1] < 0.03 * counts.sum() and counts[n_steps:].sum() <= counts[n_steps - 1] + 1
    are_answers = counts[n_steps:].sum() > 0.2 * counts.sum() or counts.sum() < 20
    return levels[:0] if thins_out or (are_answers and codes.tolist() != [9]) else codes
