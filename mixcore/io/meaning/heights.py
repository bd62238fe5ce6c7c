"""Heights in feet and inches, as inches: 5'7", "5 ft 7 in"."""

import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.options import FEET
from mixcore.utils.text import level_text, quoted

_FEET, _INCHES = r"(?:['’′]|ft\.?|feet|foot)", r"""(?:["”″]|''|’’|in\.?|inch(?:es)?)"""
_HEIGHT = rf"(?i)^(\d) ?{_FEET}[ ,-]*(?:((?:1[01]|0?\d)(?:\.\d+)?) ?{_INCHES}?)?$"


def read_heights(draft: Draft) -> None:
    """Any other cell stays, for the step that reads numbers to report."""
    for name, cells in draft.texts():
        first = cells.head(2000)
        first = first[first.str.contains(r"\d")]
        is_guessed = draft.may_guess(name) and len(first) and first.str.match(_HEIGHT).mean() >= 0.9
        if not (is_guessed or draft.options.read_as.get(name) == FEET):
            continue
        texts = pd.Series(cells.dropna().unique())
        parts = texts.str.extract(_HEIGHT).astype(float).set_axis(texts).dropna(subset=0)
        if len(parts):
            inches = (12 * parts[0] + parts[1].fillna(0)).map(level_text)
            draft.recode(name, cells.map(inches).fillna(cells).astype("str"))
            example = f"{quoted(inches.index[0])} is {inches.iloc[0]}"
            draft.note_recoding(name, f"Column {quoted(name)} holds feet and inches, read in inches: {example}.", FEET)
