"""The class shares along a covariate."""

from collections.abc import Sequence

import pandas as pd
import plotly.graph_objects as go

from mixcore.plots.style import class_colour, finished, named_positions, plain
from mixcore.utils.text import level_text

SHARES_NOTE = (
    "The share of each class that the model expects if all rows had this value, and their own other covariates."
)


def shares_figure(shares: pd.DataFrame, title: str, names: Sequence[str], colours: Sequence[int] = ()) -> go.Figure:
    """From `shares_along`: lines along a number, or stacked bars for levels."""
    figure, across = go.Figure(), {"title": plain(title)}
    for label, name in enumerate(names):
        colour, shared = class_colour(label, colours), {"y": shares[label].tolist(), "name": plain(name)}
        hover = f"{plain(name)}: %{{y:.0%}}<extra></extra>"
        if shares.attrs["is_number"]:
            figure.add_scatter(
                x=shares.index.tolist(), mode="lines", line={"color": colour, "width": 3}, hovertemplate=hover, **shared
            )
        else:
            figure.add_bar(x=list(range(len(shares))), marker_color=colour, hovertemplate=hover, **shared)
            across |= named_positions([*map(level_text, shares.index)])
    up = {"title": "share of the rows", "tickformat": ".0%", "range": [0, 1]}
    return finished(figure, 320, barmode="stack", xaxis=across, yaxis=up)
