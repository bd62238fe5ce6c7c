"""The player's colours for the rows, by a column in place of their classes."""

from typing import Any

import numpy as np
import pandas as pd
from plotly.colors import sample_colorscale

from mixcore.parsing.cells import factorize
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.plots.player import packed
from mixcore.plots.style import NEUTRAL, PALETTE, shortened
from mixcore.results.maps import column_axis
from mixcore.utils.text import level_text

_MOST_NAMED = 20  # levels in the legend
_SHADES = [  # without viridis's ends, which vanish on black and on white
    "#{:02X}{:02X}{:02X}".format(*(round(255 * part) for part in shade))
    for shade in sample_colorscale("viridis", 24, low=0.15, high=0.95, colortype="tuple")
]


def column_colours(column: pd.Series, kind: str) -> dict[str, Any]:
    """A palette entry for each row, and a legend. Numbers are shaded by rank, so that no outlier takes the scale."""
    is_numeric = pd.api.types.is_numeric_dtype(column)
    if kind in CATEGORICAL_KINDS or not is_numeric or (kind == "ignore" and len(factorize(column)[1]) <= 10):
        axis = column_axis(column, "nominal", 0)
        n_named = min(len(axis.levels), _MOST_NAMED)
        codes = np.nan_to_num(axis.values.round(), nan=n_named).clip(0, n_named)
        palette = list(PALETTE[:n_named])
        if kind == "ordinal":
            palette = [_SHADES[index] for index in np.linspace(0, len(_SHADES) - 1, n_named).astype(int)]
        return _colouring(codes, palette, list(zip(axis.levels, palette, strict=False)))
    codes = (column.rank(pct=True) * (len(_SHADES) - 1)).round().fillna(len(_SHADES)).to_numpy(float)
    marks = column.dropna().quantile(np.linspace(0, 1, 5), interpolation="nearest").drop_duplicates().dropna()
    shades = [_SHADES[int(codes[(column == value).to_numpy(bool, na_value=False)][0])] for value in marks]
    return _colouring(codes, _SHADES, [(f"{value:.4g}", shade) for value, shade in zip(marks, shades, strict=True)])


def uncertainty_colours(uncertainty: pd.Series) -> dict[str, Any]:
    """Shaded by value up to one half, since by rank some of the surest rows would look unsure."""

    def code(values: Any) -> Any:
        return np.round(np.minimum(2 * values, 1) * (len(_SHADES) - 1)).astype(int)

    marks = {0.0: "sure", 0.1: "10%", 0.25: "25%", 0.5: "50% or more likely to be of another class"}
    legend = [(name, _SHADES[code(value)]) for value, name in marks.items()]
    return _colouring(code(uncertainty.to_numpy()), _SHADES, legend)


def _colouring(codes: Any, palette: list[str], legend: list[tuple[Any, str]]) -> dict[str, Any]:
    """The code after the palette's last is for missing cells and unnamed levels."""
    if (codes == len(palette)).any():
        legend = [*legend, ("missing or other", NEUTRAL)]
    names = [[shortened(level_text(name), 44), colour] for name, colour in legend]
    return {"codes": packed(codes, "<i2"), "palette": [*palette, NEUTRAL], "legend": names}
