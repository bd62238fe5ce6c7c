"""The order of a column's levels: given, numeric, by range, or on a known word scale."""

import re
from collections.abc import Hashable, Sequence
from numbers import Real

import pandas as pd

from mixcore.data.cells import factorize, level_key
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted

# Each scale lists its steps from low to high; a bar separates words for the same step.
_SCALES = [
    "none, very low, low, medium|moderate|middle|mid|med|average|normal|intermediate, high, very high",
    "strongly disagree|disagree strongly|completely disagree|totally disagree, disagree, "
    "somewhat disagree|tend to disagree, slightly disagree, "
    "neutral|neither|undecided|neither agree nor disagree|neither disagree nor agree, "
    "slightly agree, somewhat agree|tend to agree, agree, "
    "strongly agree|agree strongly|completely agree|totally agree",
    "never, almost never|very rarely, rarely|seldom, occasionally, sometimes, often|frequently, "
    "very often|usually, almost always, always",
    "never, yearly|annually, quarterly, monthly, weekly, daily",
    "very poor|very bad|terrible, poor|bad, fair|average|ok|okay|neutral, good, very good, excellent",
    "none|no|absent|normal, minimal|slight, mild, moderate, severe, very severe|extreme|critical",
    "none, light, moderate|medium, heavy",
    "very dissatisfied|very unsatisfied, dissatisfied|unsatisfied, somewhat dissatisfied, "
    "neutral|neither satisfied nor dissatisfied, somewhat satisfied, satisfied, very satisfied",
    "very unlikely, unlikely, somewhat unlikely, neutral, somewhat likely, likely, very likely",
    "very unhappy, unhappy, neutral, happy, very happy",
    "not at all, slightly|a little, somewhat, moderately, quite a bit, very|very much|a lot, extremely",
    "very easy, easy, medium|moderate|neutral, hard|difficult, very hard|very difficult",
    "much worse, worse, same|unchanged|no change, better, much better",
    "tiny|very small|extra small, small, medium, large|big, very large|extra large|huge",
    "xxs, xs, s, m, l, xl, xxl",
    "first|1st, second|2nd, third|3rd, fourth|4th, fifth|5th",
    "i, ii, iii, iv, v, vi",
    "beginner|novice, intermediate, advanced, expert",
    "none, primary, secondary|high school, tertiary|bachelor|bachelors, master|masters, phd|doctorate",
    "underweight, normal, overweight, obese",
    "negative, neutral, positive",
    "cold, cool, mild, warm, hot",
]
_STEPS = [
    {word: step for step, words in enumerate(scale.split(", ")) for word in words.split("|")} for scale in _SCALES
]

_NUMBER = r"[$€£]?\s*(-?\d[\d,]*(?:\.\d+)?)\s*(k?)"
_UNIT = r"\s*[^\W\d]*%?"
_BETWEEN = re.compile(rf"[\[(]?{_NUMBER}\s*(?:-|–|to|,\s)\s*{_NUMBER}[\])]?{_UNIT}")
_BELOW = re.compile(rf"(?:<=?|≤|under|below|less than|up to)\s*{_NUMBER}{_UNIT}")
_ABOVE = re.compile(rf"(?:>=?|≥|over|above|more than)\s*{_NUMBER}{_UNIT}")
_OPEN_END = re.compile(rf"{_NUMBER}\s*(?:\+|or more|and over|and above|or older){_UNIT}")
_SINGLE = re.compile(_NUMBER)


def _range_position(text: str) -> tuple[float, int] | None:
    """Where a range such as "5-9", "<5" or "65+" starts; the second entry breaks ties."""
    for pattern, side in ((_BELOW, -1), (_SINGLE, 0), (_BETWEEN, 1), (_ABOVE, 2), (_OPEN_END, 2)):
        if match := pattern.fullmatch(text):
            in_thousands = match[2] or (pattern is _BETWEEN and match[4] and "," not in match[1])
            return float(match[1].replace(",", "")) * (1000 if in_thousands else 1), side
    return None


def known_order(levels: Sequence[Hashable]) -> list[Hashable] | None:
    """The levels from low to high, if their text alone settles it."""
    keys = [level_key(level) for level in levels]
    ranges = [_range_position(key) for key in keys]
    candidates: list[list] = [ranges]
    words = [re.sub(r"[_-]", " ", key) for key in keys]
    candidates += [[steps.get(word) for word in words] for steps in _STEPS]
    for positions in candidates:
        if None not in positions and len(set(positions)) == len(levels):
            return [levels[index] for index in sorted(range(len(levels)), key=positions.__getitem__)]
    return None


def order_levels(column: pd.Series, levels: Sequence[Hashable]) -> list[Hashable]:
    """The column's `levels` in their natural order, which never depends on the order of the rows."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        present = set(levels)
        given = [level for level in column.dtype.categories if level in present]
        return given if column.dtype.ordered else known_order(given) or given
    if all(isinstance(level, Real) for level in levels):
        return sorted(levels, key=float)  # type: ignore[arg-type]
    return known_order(levels) or sorted(levels, key=lambda level: (level_key(level), level_text(level)))


def with_order(column: pd.Series, order: Sequence[str]) -> pd.Series:
    """The column as an ordered Categorical. `order` names every level as text, from low to high."""
    levels = {level_text(level): level for level in factorize(column)[1]}
    if len(set(order)) < len(order) or set(levels) - set(order):
        raise InputError(
            f"The order for column {quoted(column.name)} must name each of its levels once: "
            f"{listed(sorted(levels), 20)}."
        )
    categories = [levels[text] for text in order if text in levels]
    return column.astype(object).astype(pd.CategoricalDtype(categories, ordered=True))
