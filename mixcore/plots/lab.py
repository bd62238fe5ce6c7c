"""The Lab's lessons, and the results of its benchmarks."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mixcore.lab.lesson import Lesson, Panel
from mixcore.lab.runner import Results
from mixcore.plots.style import NEUTRAL, PALETTE, class_colour, finished

_LINE_COLOURS = PALETTE[0], PALETTE[5]


def lesson_figure(lesson: Lesson) -> go.Figure:
    titles = [panel.title for panel in lesson.panels] + ([lesson.lines_title] if lesson.lines else [])
    per_row = 2 if len(titles) == 4 else 3
    n_rows = len(titles) // per_row
    figure = make_subplots(n_rows, per_row, subplot_titles=titles, horizontal_spacing=0.06, vertical_spacing=0.16)
    for index, panel in enumerate(lesson.panels):
        place = {"row": index // per_row + 1, "col": index % per_row + 1}
        (_draw_rows if panel.curves is None else _draw_curves)(figure, panel, place)
    for (name, values), colour in zip(lesson.lines.items(), _LINE_COLOURS, strict=False):
        mode = "lines+markers" if len(values) < 12 else "lines"
        figure.add_scatter(x=values.index, y=values, name=name, mode=mode, line_color=colour, row=1, col=3)
        figure.update_xaxes(title=values.index.name, dtick=1 if len(values) < 12 else None, row=1, col=3)
        if "log" in lesson.lines_title:
            figure.update_yaxes(type="log", tickvals=[1, 3, 10, 30, 100, 300], row=1, col=3)
    legend = {"x": 1, "xanchor": "right", "y": -0.2, "yanchor": "top"}
    return finished(figure, 400 if n_rows == 1 else 540, legend=legend).update_annotations(font_size=14)


def panels_figure(panels: list[Panel]) -> go.Figure:
    return lesson_figure(Lesson("", {}, "", {}, panels))


def _draw_rows(figure: go.Figure, panel: Panel, place: dict[str, int]) -> None:
    across, up = (panel.table.iloc[:, index] for index in range(2))
    colours = [class_colour(label) for label in np.asarray(panel.labels)]
    marker = {"color": colours, "size": 5, "opacity": 0.8}
    figure.add_scatter(x=across, y=up, mode="markers", marker=marker, showlegend=False, hoverinfo="skip", **place)
    for update, values in ((figure.update_xaxes, across), (figure.update_yaxes, up)):
        low, high = values.quantile([0.004, 0.996])  # one far row would otherwise take the picture
        title = {"text": "" if values.name in ("x1", "x2") else values.name, "standoff": 4}
        update(range=[low - 0.1 * (high - low), high + 0.1 * (high - low)], zeroline=False, title=title, **place)


def _draw_curves(figure: go.Figure, panel: Panel, place: dict[str, int]) -> None:
    assert panel.curves is not None
    heights, edges = np.histogram(panel.table.iloc[:, 0], 110, density=True)
    quiet = {"showlegend": False, "hoverinfo": "skip"} | place
    figure.add_bar(x=(edges[1:] + edges[:-1]) / 2, y=heights, marker_color=NEUTRAL, opacity=0.5, **quiet)
    grid, curves = np.linspace(edges[0], edges[-1], 500), panel.curves
    for rank, label in enumerate(curves.centres[:, 0].argsort()):
        variance = curves.scales[label, 0, 0]
        curve = np.exp(-0.5 * (grid - curves.centres[label, 0]) ** 2 / variance) / np.sqrt(2 * np.pi * variance)
        curve = curves.weights[label] * np.where(curve > 0.003 * curve.max(), curve, np.nan)
        figure.add_scatter(x=grid, y=curve, mode="lines", line_color=class_colour(rank), **quiet)
    figure.update_yaxes(visible=False, range=[0, 1.1 * heights.max()], **place)
    figure.update_layout(bargap=0)


def _colours(results: Results) -> dict[str, str]:
    return {method: class_colour(index) for index, method in enumerate(results.fits["method"].unique())}


def estimates_figure(results: Results, scenario: str, n_rows: int, most: int = 24) -> go.Figure:
    """A panel for each of the first parameters and a box for each method, against the true value."""
    estimates = results.estimates.query("scenario == @scenario and rows == @n_rows")
    ranks = estimates.groupby(["parameter", "class", "method", "repetition"], sort=False).cumcount()
    estimates = estimates[ranks < max(most // estimates.groupby(["parameter", "class"]).ngroups, 1)]
    by_parameter = estimates.groupby("parameter", sort=False)
    panels = [one for _, kind in by_parameter for _, one in kind.groupby(["of", "class"], sort=False)][:most]
    firsts = [one.iloc[0] for one in panels]
    titles = [f"{first['parameter']} {first['of']}".strip() + f", class {first['class']}" for first in firsts]
    n_lines, colours = -(-len(panels) // 4), _colours(results)
    figure = make_subplots(n_lines, 4, subplot_titles=titles, vertical_spacing=0.25 / n_lines, horizontal_spacing=0.06)
    for index, one in enumerate(panels):
        place = {"row": index // 4 + 1, "col": index % 4 + 1}
        for method, values in one.groupby("method", sort=False)["estimate"]:
            style = {"marker": {"color": colours[method], "size": 3}, "line_width": 1.5, "showlegend": index == 0}
            figure.add_box(y=values, name=method, legendgroup=method, **style, **place)
    axes = ["" if index == 0 else index + 1 for index in range(len(panels))]
    dashes = [
        {"type": "line", "xref": f"x{axis} domain", "yref": f"y{axis}", "x0": 0, "x1": 1, "y0": truth, "y1": truth}
        | {"line": {"color": PALETTE[5], "dash": "dash", "width": 1.5}}
        for axis, truth in zip(axes, (first["truth"] for first in firsts), strict=True)
    ]
    figure.update_xaxes(showticklabels=False).update_annotations(font_size=13)
    return finished(figure, 70 + 170 * n_lines, shapes=dashes, legend_y=1 + 0.2 / n_lines, margin_t=70)


def hellinger_figure(results: Results, scenario: str, n_rows: int) -> go.Figure:
    figure, colours = go.Figure(), _colours(results)
    fits = results.fits.query("scenario == @scenario and rows == @n_rows")
    for method, values in fits.groupby("method", sort=False)["Hellinger"]:
        figure.add_box(x=values, name=method, marker_color=colours[method], showlegend=False)
    across = {"title": "Hellinger distance from the true classes", "rangemode": "tozero"}
    return finished(figure, max(260, 110 + 34 * len(figure.data)), xaxis=across, yaxis_autorange="reversed")


def time_figure(results: Results, scenario: str) -> go.Figure:
    """The median time, with bars from the 5% to the 95% quantile."""
    figure, colours = go.Figure(), _colours(results)
    fits = results.fits.query("scenario == @scenario")
    for method, method_fits in fits.groupby("method", sort=False):
        times: pd.DataFrame = method_fits.groupby("rows")["seconds"].quantile([0.05, 0.5, 0.95]).unstack()
        bars = {"array": times[0.95] - times[0.5], "arrayminus": times[0.5] - times[0.05], "thickness": 1}
        figure.add_scatter(
            x=times.index, y=times[0.5], error_y=bars, name=method, mode="lines+markers", line_color=colours[method]
        )
    across = {"type": "log", "title": "rows", "tickvals": sorted(fits["rows"].unique()), "tickformat": ",d"}
    up = {"type": "log", "title": "seconds", "dtick": "D2", "minorloglabels": "complete"}
    return finished(figure, 380, xaxis=across, yaxis=up, showlegend=True)
