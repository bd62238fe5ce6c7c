"""A copula mixture's correlation circles."""

import numpy as np
import plotly.graph_objects as go
from scipy.optimize import isotonic_regression

from mixcore.data.titles import Titles
from mixcore.models.copula.maps import ClassMap
from mixcore.plots.style import NEUTRAL, finished, hover_text, plain
from mixcore.utils.arrays import Floats

MAX_ARROWS = 16
_LABEL_GAP, _LABEL_ROOM = 0.15, 29  # in radii of the circle; in letters


def circle_figure(
    class_map: ClassMap, across: str, up: str, colour: str, titles: Titles, height: int = 440
) -> go.Figure:
    """An arrow per column, for the longest few. The names stand beside the circle, so none covers another."""
    loadings = class_map.loadings
    longest = np.hypot(loadings[across], loadings[up]).nlargest(MAX_ARROWS).index
    x, y = loadings.loc[longest, across].to_numpy(), loadings.loc[longest, up].to_numpy()
    longest_end = max(len(titles.ends.get(name, "")) for name in longest)
    labels = titles.directions(longest, int(np.clip(_LABEL_ROOM - longest_end, 10, 20)))
    sines = np.sin(np.arctan2(y, x))
    angles = np.linspace(0, 2 * np.pi, 120)
    guide = {"mode": "lines", "line": {"color": NEUTRAL, "width": 1}, "hoverinfo": "skip"}
    figure = go.Figure(go.Scatter(x=np.cos(angles), y=np.sin(angles), **guide))
    for side in (-1, 1):
        on_side = np.flatnonzero((x >= 0) == (side > 0))
        on_side = on_side[np.argsort(sines[on_side], kind="stable")]
        for index, level in zip(on_side, _spread_out(sines[on_side]), strict=True):
            name = longest[index]
            figure.add_scatter(x=[x[index], 1.08 * side], y=[y[index], level], line_dash="dot", **guide)
            figure.add_scatter(
                x=[0, x[index]],
                y=[0, y[index]],
                mode="lines+markers",
                line={"color": colour, "width": 2},
                marker={"symbol": "arrow", "angleref": "previous", "size": 11},
                text=hover_text(titles.full(name) + titles.ends.get(name, "")),
                hoverinfo="text",
            )
            text, anchor = plain(labels[index]), "left" if side > 0 else "right"
            figure.add_annotation(x=1.08 * side, y=level, text=text, showarrow=False, xanchor=anchor, font_size=12)
    ticks = {"tickvals": [-1, 0, 1], "showgrid": False}
    x_axis = ticks | {"title": across, "range": [-2.4, 2.4], "zeroline": True}
    y_axis = ticks | {"title": up, "range": [-1.25, 1.25], "scaleanchor": "x"}
    return finished(figure, height, showlegend=False, xaxis=x_axis, yaxis=y_axis)


def _spread_out(heights: Floats) -> Floats:
    """The nearest rising heights that are at least a line of text apart."""
    steps = _LABEL_GAP * np.arange(len(heights))
    if not len(heights):
        return heights
    return isotonic_regression(heights - steps).x.clip(-1.18, 1.18 - steps[-1]) + steps
