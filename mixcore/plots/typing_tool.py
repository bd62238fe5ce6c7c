"""A typing tool's accuracy against its number of questions."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from mixcore.analysis.typing_tool import TypingTool
from mixcore.data.titles import Titles
from mixcore.plots.style import NEUTRAL, PALETTE, finished, plain, whole_ticks


def accuracy_figure(tools: Sequence[TypingTool], chosen: int, titles: Titles) -> go.Figure:
    sizes = list(range(1, len(tools) + 1))
    worst = go.Scatter(
        x=sizes,
        y=[np.nanmin(tool.recalls) for tool in tools],
        name="the hardest class",
        mode="lines",
        line={"color": NEUTRAL, "dash": "dot"},
        hoverinfo="skip",
    )
    overall = go.Scatter(
        x=sizes,
        y=[tool.accuracy for tool in tools],
        name="all rows",
        mode="lines+markers",
        line={"color": PALETTE[0]},
        marker={"size": [17 if size == chosen else 9 for size in sizes], "opacity": 1},
        customdata=[[size, plain(titles.short(tool.columns[-1]))] for size, tool in zip(sizes, tools, strict=True)],
        hovertemplate="%{y:.0%} with %{x}, after adding %{customdata[1]}<extra></extra>",
    )
    figure = go.Figure([worst, overall]).add_vline(chosen, line={"color": NEUTRAL, "width": 1})
    across = {"title": "questions", **whole_ticks(len(tools), 13)}
    return finished(
        figure, 360, xaxis=across, yaxis={"title": "get their class", "tickformat": ".0%", "range": [0, 1.04]}
    )
