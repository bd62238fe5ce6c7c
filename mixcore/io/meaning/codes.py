"""Numbers that may be no answers: codes such as 99 or -8, and slips such as a height of 17000."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.io.options import PLAIN
from mixcore.parsing.cells import is_number_dtype, to_numbers
from mixcore.parsing.extremes import count_slips
from mixcore.parsing.kinds import guess_kind
from mixcore.parsing.scales import number_and_label
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.text import level_text, listed, quoted

# 66, 77, 88 and 96 to 99, and the same with more digits.
_LONG_CODES = [
    code
    for nines in (10**digits - 1 for digits in range(2, 10))
    for code in (*(nines // 9 * digit for digit in (6, 7, 8)), *range(nines - 3, nines + 1))
]
_LONG_CODES += [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_NEGATIVE_CODES = [*range(-9, 0), -9.99, *(-code for code in _LONG_CODES)]
_MOST_STEPS = 12  # of a rating scale. A column with more values is a measurement
_LEAST_BATTERY = 3  # columns on one scale
_LEAST_CELLS = 20  # in a column, to show how far its answers reach
_LEAST_PILE = 5  # cells, for a code that lies as near as -1

Codes = tuple[float, ...]


def is_long_code(number: float) -> bool:
    """Such as 99, -88 or 9998."""
    return abs(number) in _LONG_CODES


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


def blank_codes(draft: Draft) -> None:
    """Codes that are beyond doubt. `ask_about_numbers` puts the others to the user."""
    tallies = {
        name: _tally(column)
        for name, column in draft.columns.items()
        if is_number_dtype(column) and draft.is_open(name) and column.count() >= _LEAST_CELLS
    }
    coded = defaultdict(list)
    for name, codes in sure_codes(tallies).items():
        if codes := _not_kept(draft, codes):
            coded[codes].append(name)
    for codes, names in coded.items():
        text = (
            f"{of_columns(names)}: {_n_cells(draft, names, codes):,} cell(s) with {listed(codes)} count as missing. "
            "A repeated number so far from all others is taken for a code for no answer."
        )
        draft.findings.note(text, only(names), "Keep as numbers", read_as=dict.fromkeys(names, PLAIN))
        for name in names:
            draft.blank(name, draft.columns[name].isin(codes))
            draft.findings.blanked.setdefault(name, []).extend(map(level_text, codes))
            settled = {"missing": {name: [*codes]}}  # as was asked of codes that have labels
            draft.findings.remarks = [remark for remark in draft.findings.remarks if remark.change != settled]


def sure_codes(tallies: Mapping[str, tuple[Floats, Ints]]) -> dict[str, Codes]:
    """For each column's sorted, distinct values and their counts: the suspects that cannot be answers.

    A code that is rare in one column is still repeated if other columns have it.
    """
    suspects = {name: np.array(found) for name, tally in tallies.items() if (found := suspect_codes(*tally))}
    needs: dict[str, dict[float, float]] = {}
    n_cells, n_columns = Counter[float](), Counter[tuple[float, float]]()
    tops = {name: np.setdiff1d(tallies[name][0], codes)[-1] for name, codes in suspects.items()}
    n_columns.update((tops[name], code) for name, codes in suspects.items() for code in codes)
    for name, codes in suspects.items():
        levels, counts = tallies[name]
        answers = np.setdiff1d(levels, codes)
        is_battery = max(n_columns[tops[name], code] for code in codes) >= _LEAST_BATTERY
        needs[name] = {code: _cells_needed(code, codes, answers, is_battery) for code in codes.tolist()}
        n_cells.update({code: counts[levels == code][0] for code, need in needs[name].items() if need < np.inf})
    return {name: _plain([code for code, need in own.items() if n_cells[code] >= need]) for name, own in needs.items()}


def _cells_needed(code: float, suspects: Floats, answers: Floats, is_battery: bool) -> float:
    """How many cells must hold this suspect to put it beyond doubt. Infinite if it could be an answer at any count."""
    low, high, step = answers[0], answers[-1], np.median(np.diff(answers))
    if code < 0:
        runs_on = low - suspects[suspects < 0].max() <= step  # as -1, 0, 1 or -5, 0, 5 do
        if runs_on and code > -7:
            return np.inf
        return 2 if code < max(-9, low - (high - low)) else _LEAST_PILE
    if code <= 9:  # in one column, 9 may be "other"
        return _LEAST_PILE if is_battery else np.inf
    is_scale_or_measure = step == 1 or high <= 10 or len(answers) > _MOST_STEPS  # and no list of tiers: 10, 25, 99
    are_prices = np.mean([level_text(answer).endswith("9") for answer in answers[:200].tolist()]) >= 0.5
    return 2 if code > high + (high - low) and is_scale_or_measure and not are_prices else np.inf


def _tally(column: pd.Series) -> tuple[Floats, Ints]:
    values = to_numbers(column)
    return np.unique(values[np.isfinite(values)], return_counts=True)


def _not_kept(draft: Draft, codes: Sequence[float]) -> Codes:
    """The user may have kept a code with its label, as in "99 - Refused"."""
    kept = {level_text((number_and_label(word) or [word])[0]) for word in map(level_text, draft.options.not_missing)}
    return tuple(code for code in codes if level_text(code) not in kept)


def _n_cells(draft: Draft, names: list[str], codes: Codes) -> int:
    return sum(draft.columns[name].isin(codes).sum() for name in names)


def _plain(numbers: Iterable[float]) -> Codes:
    """As a user would type them: 99, and not 99.0."""
    return tuple(int(number) if level_text(number).lstrip("-").isdigit() else float(number) for number in numbers)


def ask_about_numbers(draft: Draft) -> None:
    """Where a number may be a code, a slip or an answer, the user decides."""
    asked = draft.findings.doubted_cells
    coded, slips = defaultdict(list), dict[str, list[float]]()
    for name, column in draft.columns.items():
        if name in draft.findings.set_aside or name in asked or not is_number_dtype(column):
            continue
        levels, counts = _tally(column)
        if suspects := suspect_codes(levels, counts):
            coded[tuple(suspects)].append(name)
        elif len(levels) and draft.options.interpret:
            far = _slips(levels, counts)
            if far and guess_kind(column.rename(name)).kind in ("continuous", "count"):
                slips[name] = far
    for codes, names in coded.items():
        n_cells = _n_cells(draft, names, codes)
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
    return [*_plain([*levels[:n_low], *levels[len(levels) - n_high :]])]


def _ask_about_slips(draft: Draft, slips: dict[str, list[float]]) -> None:
    cells = []
    for name, values in slips.items():
        column, where = draft.columns[name], f" of {quoted(name)}" if len(slips) > 1 else ""
        for row in np.flatnonzero(column.isin(values)):
            cells.append(f"{level_text(column.iloc[row])} in row {row + 1:,}{where}")
    shown = ", ".join(cells[:6])
    if len(cells) > 6:
        shown += f" and {len(cells) - 6:,} more"
    text = (
        f"{of_columns([*slips])}: {shown} may be mistyped, being far beyond all other values. "
        "Find K passes over such a cell, but other fits may not."
    )
    draft.findings.check(text, only([*slips]), "Treat as missing", missing=slips)


def suspect_codes(levels: Floats, counts: Ints) -> list[float]:
    """The usual codes for no answer that lie apart from the rest of a column's sorted, distinct values."""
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
    return sorted(_plain([*levels[suspects], *_beyond_a_scale(levels[rest], counts[rest])]))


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
