"""Names, cells and levels as they appear in a message."""

import difflib
import math
from collections.abc import Sequence

import numpy as np


def quoted(value: object, limit: int = 40) -> str:
    """A name or a cell as it appears in a message."""
    text = level_text(value)
    return f'"{text if len(text) <= limit else text[: limit - 1] + "…"}"'


def listed(values: Sequence[object], limit: int = 5) -> str:
    """The first few values, quoted, and how many more there are."""
    rest = f" and {len(values) - limit} more" if len(values) > limit else ""
    return ", ".join(quoted(value) for value in values[:limit]) + rest


def level_text(value: object) -> str:
    """A level as text. A column of whole numbers turns to floats when a cell is missing: 1.0 is 1."""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 1e15:
        return str(int(value))
    return str(value)


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    if number != 1:
        noun += "es" if noun.endswith("s") else "s"
    return f"{number:,} {noun}"


def suggestion(name: object, names: Sequence[object]) -> str:
    """A sentence that offers the nearest of `names`, if one is near."""
    spellings = {str(known).casefold(): known for known in names}
    nearest = difflib.get_close_matches(str(name).casefold(), spellings, 1, 0.7)
    return f" Did you mean {quoted(spellings[nearest[0]])}?" if nearest else ""


def number_text(value: float, spread: float) -> str:
    """With as many digits as the spread of such values calls for."""
    return f"{value:z{'' if is_year(value, spread) else ','}.{n_decimals(spread)}f}"


def n_decimals(spread: float) -> int:
    return min(max(1 - math.floor(math.log10(spread or 1)), 0), 12)


def is_year(value: float, spread: float) -> bool:
    """Whether such values may be years, which are written without a comma. Any others are none the worse for that."""
    return bool(1500 <= value <= 2200 and spread <= 150)


def p_value_text(value: float) -> str:
    if math.isnan(value):
        return "–"
    return "< 0.001" if value < 0.001 else f"{value:.3f}"
