"""Tables of numbers as shaded cells."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixcore.data.titles import Titles
from mixcore.plots.style import finished, named_positions, plain
from mixcore.utils.arrays import Floats

# The shades of cells are translucent, so that they suit a light or a dark background.
BLANK, BLUE, ORANGE = "rgba(138,143,152,0.1)", "rgba(30,130,210,0.7)", "rgba(230,110,20,0.7)"
DIVERGING = [[0, BLUE], [0.5, BLANK], [1, ORANGE]]


def shaded_cells(values: Any, colours: list[Any], low: float, high: float, **options: Any) -> go.Heatmap:
    """Cells whose colours run from `low` to `high`."""
    style = {"colorscale": colours, "xgap": 2, "ygap": 2, "showscale": False, "textfont_color": "#1B1F24"}
    return go.Heatmap(z=values, zmin=low, zmax=high, **style | options)


def diverging_cells(values: Any, limit: float, **options: Any) -> go.Heatmap:
    """Blue at −limit and orange at +limit."""
    return shaded_cells(values, DIVERGING, -limit, limit, **options)


def table_figure(
    cells: go.Heatmap, height: int, columns: list[Any], rows: list[Any], limit: int, **layout: Any
) -> go.Figure:
    """The cells with their first row on top, and the names of `columns` and `rows` cut to `limit` characters."""
    across, down = (named_positions(names, limit) | {"showgrid": False} for names in (columns, rows))
    return finished(go.Figure(cells), height, xaxis=across, yaxis=down | {"autorange": "reversed"}, **layout)


def similarity_figure(values: Floats, names: list[str]) -> go.Figure:
    """A square table of numbers up to 1."""
    texts = {"texttemplate": "%{z:.2f}" if len(names) <= 14 else None, "hovertemplate": "%{z:.2f}<extra></extra>"}
    cells = shaded_cells(values, [[0, BLANK], [1, BLUE]], 0, 1, **texts)
    return table_figure(cells, 90 + 32 * len(names), names, names, 26, xaxis_side="top", margin_t=5)


def correlation_figure(correlations: pd.DataFrame, titles: Titles) -> go.Figure:
    names, brief = titles.directions(correlations.index), titles.directions(correlations.index, 18)
    cells = diverging_cells(
        correlations.to_numpy(),
        1,
        text=[[f"{plain(row)} and {plain(column)}" for column in names] for row in names],
        texttemplate="%{z:.2f}" if len(names) <= 13 else None,
        textfont_size=12 if len(names) <= 8 else 10,
        hovertemplate="%{text}: %{z:.2f}<extra></extra>",
        showscale=len(names) > 13,
    )
    return table_figure(cells, min(190 + 30 * len(names), 700), brief, brief, max(map(len, brief)))


def meanings_figure(correlations: pd.DataFrame) -> go.Figure:
    """From `axis_correlations`."""
    cells = diverging_cells(correlations.to_numpy(), 1, texttemplate="%{z:.2f}", hoverinfo="skip")
    columns, rows = list(correlations.columns), list(correlations.index)
    return table_figure(cells, 60 + 26 * len(rows), columns, rows, 60, xaxis_side="top")


def _residual_text(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.1f}" if value < 10 else f"{value:.0f}"


def residual_figure(residuals: pd.DataFrame, titles: Titles) -> go.Figure:
    names = [*map(titles.short, residuals.index)]
    below = np.where(np.tri(len(names), k=-1, dtype=bool), residuals, np.nan)[1:, :-1]
    cells = shaded_cells(
        below,
        [[0, BLANK], [0.15, BLANK], [1, ORANGE]],
        0,
        12,
        text=[[*map(_residual_text, line)] for line in below],
        texttemplate="%{text}",
        textfont_size=12 if len(names) <= 15 else 9,
        customdata=[[f"{plain(row)} and {plain(column)}" for column in names[:-1]] for row in names[1:]],
        hovertemplate="%{customdata}: %{text}<extra></extra>",
        hoverongaps=False,
    )
    return table_figure(cells, 130 + 24 * len(names), names[:-1], names[1:], 24)


def pairs_figure(values: Floats, names: list[str], style: str, darkest: float, lightest: float) -> go.Figure:
    """A number for each two classes, in the format `style`, shaded from `lightest` to `darkest`."""
    below = np.where(np.tri(len(values), k=-1, dtype=bool), values, np.nan)[1:, :-1]
    texts = [["" if np.isnan(value) else format(value, style) for value in line] for line in below]
    options = {"text": texts, "texttemplate": "%{text}", "hoverinfo": "skip", "reversescale": darkest < lightest}
    low, high = sorted((darkest, lightest))
    cells = shaded_cells(below, [[0, BLANK], [1, ORANGE]], low, high, **options)
    return table_figure(cells, 50 + 36 * len(below), names[:-1], names[1:], 32, margin_t=5)
