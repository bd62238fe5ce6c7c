"""A copula mixture's class maps, correlation circles, correlations and margins."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots
from scipy.optimize import isotonic_regression
from scipy.special import gammaln, xlogy

from mixcore.models.copula.estimator import ClassMap
from mixcore.plots.style import (
    NEUTRAL,
    class_colour,
    diverging_cells,
    finished,
    hover_text,
    named_positions,
    plain,
    table_figure,
)
from mixcore.results.maps import Axis
from mixcore.results.titles import Titles, short_labels
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.text import level_text

MAX_ARROWS = 16
_LABEL_GAP = 0.15


def class_axes(class_map: ClassMap, across: str, up: str) -> list[Axis]:
    return [
        Axis(f"{name} ({class_map.explained[name]:.0%} of the variance)", class_map.coordinates[name].to_numpy())
        for name in (across, up)
    ]


def rows_figure(
    axes: Sequence[Axis], labels: Ints, names: Sequence[str], hover: Sequence[str] | None = None, height: int = 440
) -> go.Figure:
    """Rows coloured by class. Each point's `customdata` is its position among the rows."""
    figure = go.Figure()
    for label in np.unique(labels):
        rows, colour = np.flatnonzero(labels == label), class_colour(label) if label >= 0 else NEUTRAL
        figure.add_scatter(
            x=axes[0].values[rows],
            y=axes[1].values[rows],
            customdata=rows[:, None].tolist(),
            text=[hover[row] if hover else f"row {row + 1}" for row in rows.tolist()],
            hoverinfo="text",
            name=plain(names[label]) if label >= 0 else "Outliers",
            mode="markers",
            marker={"color": colour, "size": 6 if len(labels) < 800 else 5, "opacity": 0.75},
        )
    return finished(
        figure, height, xaxis_title=plain(axes[0].title), yaxis_title=plain(axes[1].title), hoverlabel_align="left"
    )


def circle_figure(class_map: ClassMap, across: str, up: str, colour: str, titles: Titles) -> go.Figure:
    """An arrow per column, for the longest few. The names stand beside the circle, so none covers another."""
    loadings = class_map.loadings
    longest = np.hypot(loadings[across], loadings[up]).nlargest(MAX_ARROWS).index
    x, y = loadings.loc[longest, across].to_numpy(), loadings.loc[longest, up].to_numpy()
    labels = short_labels([*map(titles.short, longest)], 20)
    sines = np.sin(np.arctan2(y, x))
    angles = np.linspace(0, 2 * np.pi, 120)
    guide = {"mode": "lines", "line": {"color": NEUTRAL, "width": 1}, "hoverinfo": "skip"}
    figure = go.Figure(go.Scatter(x=np.cos(angles), y=np.sin(angles), **guide))
    for side in (-1, 1):
        own = np.flatnonzero((x >= 0) == (side > 0))
        own = own[np.argsort(sines[own], kind="stable")]
        for index, height in zip(own, _spread_out(sines[own]), strict=True):
            name = longest[index]
            figure.add_scatter(x=[x[index], 1.08 * side], y=[y[index], height], line_dash="dot", **guide)
            figure.add_scatter(
                x=[0, x[index]],
                y=[0, y[index]],
                mode="lines+markers",
                line={"color": colour, "width": 2},
                marker={"symbol": "arrow", "angleref": "previous", "size": 11},
                text=hover_text(titles.full(name)),
                hoverinfo="text",
            )
            figure.add_annotation(
                x=1.08 * side,
                y=height,
                text=plain(labels[index]),
                showarrow=False,
                xanchor="left" if side > 0 else "right",
                font_size=12,
            )
    ticks = {"tickvals": [-1, 0, 1], "showgrid": False}
    return finished(
        figure,
        440,
        showlegend=False,
        xaxis=ticks | {"title": across, "range": [-2.4, 2.4], "zeroline": True},
        yaxis=ticks | {"title": up, "range": [-1.25, 1.25], "scaleanchor": "x"},
    )


def _spread_out(heights: Floats) -> Floats:
    """The nearest rising heights that are at least a line of text apart."""
    steps = _LABEL_GAP * np.arange(len(heights))
    if not len(heights):
        return heights
    return isotonic_regression(heights - steps).x.clip(-1.18, 1.18 - steps[-1]) + steps


def correlation_figure(correlations: pd.DataFrame, titles: Titles) -> go.Figure:
    names = [*map(titles.short, correlations.index)]
    cells = diverging_cells(
        correlations.to_numpy(),
        1,
        text=[[f"{plain(row)} and {plain(column)}" for column in names] for row in names],
        texttemplate="%{z:.2f}" if len(names) <= 13 else None,
        textfont_size=12 if len(names) <= 8 else 10,
        hovertemplate="%{text}: %{z:.2f}<extra></extra>",
        showscale=len(names) > 13,
    )
    return table_figure(cells, min(190 + 30 * len(names), 700), names, names, 18)


def margins_figure(
    parameters: pd.DataFrame,
    columns: Sequence[Hashable],
    names: Sequence[str],
    highlighted: int,
    titles: Titles,
    per_row: int = 3,
) -> go.Figure:
    """Each class's fitted distribution for each column, from `CopulaMixture.parameters()`."""
    n_rows = -(-len(columns) // per_row)
    headings = [*map(plain, short_labels([*map(titles.short, columns)], 22))]
    figure = make_subplots(
        n_rows, per_row, subplot_titles=headings, vertical_spacing=0.45 / n_rows, horizontal_spacing=0.04
    )
    for index, name in enumerate(columns):
        own = parameters[(parameters["column"] == name) & (parameters["parameter"] != "correlation")]
        place = {"row": index // per_row + 1, "col": index % per_row + 1}
        values = own["value"].to_numpy().reshape(own["class"].nunique(), -1)
        grid, heights = _curves(own["parameter"].iloc[0], values)
        if grid is None:
            levels = [*map(level_text, own["detail"][: heights.shape[1]])]
            figure.update_xaxes(**named_positions(levels, 8), tickangle=0 if len(levels) <= 3 else 45, **place)
        for label, curve in enumerate(heights):
            style = {"name": plain(names[label]), "opacity": 1 if label == highlighted else 0.4} | place
            if grid is None:
                figure.add_bar(y=curve, hovertext=[*map(plain, levels)], marker_color=class_colour(label), **style)
            else:
                figure.add_scatter(x=grid, y=curve, mode="lines", line_color=class_colour(label), **style)
    figure.update_xaxes(tickfont_size=10, nticks=4)
    figure.update_yaxes(visible=False)
    figure.update_annotations(font_size=13)
    return finished(figure, 30 + 150 * n_rows, showlegend=False)


def _curves(parameter: str, values: Floats) -> tuple[Floats | None, Floats]:
    if parameter == "probability":
        return None, values
    means = values[:, :1]
    deviations = np.sqrt(means) if parameter == "rate" else values[:, 1:]
    low, high = (means - 3.5 * deviations).min(), (means + 3.5 * deviations).max()
    # Each class adds points of its own, so that a narrow one is not missed.
    grid = np.unique(np.append(np.linspace(low, high, 60), means + deviations * np.linspace(-3.5, 3.5, 41)))
    if parameter == "rate":
        grid = np.unique(np.append(grid, high + 1).clip(0).round())
        return grid, np.exp(xlogy(grid, means) - means - gammaln(grid + 1))
    return grid, np.exp(-0.5 * ((grid - means) / deviations) ** 2) / deviations
