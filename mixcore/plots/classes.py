"""One column in every class."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.ndimage import gaussian_filter1d

from mixcore.analysis.classified import ClassifiedTable
from mixcore.analysis.profiles import Profile, adjustment_words
from mixcore.parsing.dates import date_text, holds_dates
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.plots.style import class_colour, finished, hover_text, named_positions, plain
from mixcore.utils.arrays import Floats
from mixcore.utils.text import level_text


def column_figure(result: ClassifiedTable, column: Hashable) -> go.Figure:
    """How one column is distributed in each class, with the model's own distribution over it."""
    if result.kinds[column] in CATEGORICAL_KINDS:
        return _levels_figure(result, next(profile for profile in result.profiles if profile.name == column))
    return _numbers_figure(result, column)


def _bin_edges(values: Floats) -> Floats:
    """Thirty bars; or for whole numbers up to forty, with equally many in each."""
    if (values == values.round()).all() and np.ptp(values) < 1e6:
        width = np.ceil((np.ptp(values) + 1) / 40)
        return np.arange(values.min() - 0.5, values.max() + width, width)
    return np.linspace(values.min(), values.max(), 31)


def _numbers_figure(result: ClassifiedTable, column: Hashable) -> go.Figure:
    """A histogram of each class's rows, under a curve from rows that the model simulates."""
    figure, labels, (drawn, drawn_labels) = go.Figure(), result.labels, result.drawn
    values = result.adjustment.numbers(result.described[column])
    expected = result.drawn_adjustment.numbers(drawn[column])
    edges = _bin_edges(values[np.isfinite(values)])
    is_count = result.kinds[column] == "count" and not result.adjustment.names
    parts = 1 if is_count else 6
    fine = np.linspace(edges[0], edges[-1], parts * (len(edges) - 1) + 1)
    weights, title = result.weights, _axis_title(result, column)
    total = weights[np.isfinite(values)].sum()
    is_date = holds_dates(result.table[column])

    def middles(ends: Floats) -> Any:
        places = (ends[1:] + ends[:-1]) / 2
        return [*map(date_text, places)] if is_date else places

    outliers = [(-1, "Outliers")] if (labels < 0).any() else []
    for label, name in [*enumerate(result.class_names), *outliers]:
        colour = class_colour(label, result.colours)
        shared = {"name": plain(name), "legendgroup": str(label)}
        heights = np.histogram(values[labels == label], edges, weights=weights[labels == label])[0]
        figure.add_bar(x=middles(edges), y=heights, marker_color=colour, opacity=0.45, **shared)
        if label >= 0:
            curve = np.histogram(expected[drawn_labels == label], fine)[0] * parts * total / len(expected)
            curve = curve if is_count else gaussian_filter1d(curve, 2.5)
            style = {"mode": "lines", "line_color": colour, "showlegend": False, "hoverinfo": "skip"}
            figure.add_scatter(x=middles(fine), y=curve, **style, **shared)
    return finished(figure, 320, barmode="overlay", bargap=0.05, xaxis_title=title, yaxis_title="rows")


def _axis_title(result: ClassifiedTable, column: Hashable) -> str:
    return hover_text(
        ", ".join(filter(None, [result.titles.full(column), adjustment_words(result.profiles, result.titles)]))
    )


def _levels_figure(result: ClassifiedTable, profile: Profile) -> go.Figure:
    """Bars for each class's level shares, and diamonds for those of rows that the model simulates."""
    figure, names, (drawn, labels) = go.Figure(), result.class_names, result.drawn
    codes, values = pd.factorize(drawn[profile.name])
    sums = result.drawn_adjustment.level_sums(codes, len(values), 1.0 * (labels == np.arange(len(names))[:, None]))
    for index, (name, shares) in enumerate(zip(names, profile.shares, strict=False)):
        expected = dict(zip(map(level_text, values), sums[index] / (sums[index].sum() or 1), strict=True))
        places = list(range(len(shares)))
        shared = {"name": plain(name), "legendgroup": str(index), "offsetgroup": str(index), "x": places}
        figure.add_bar(y=shares, marker_color=class_colour(index, result.colours), opacity=0.55, **shared)
        diamonds = {"color": class_colour(index, result.colours), "symbol": "diamond", "size": 9}
        heights = [expected.get(level, 0) for level in profile.levels]
        figure.add_scatter(y=heights, mode="markers", marker=diamonds, showlegend=False, hoverinfo="skip", **shared)
    axis = named_positions(profile.levels) | {"title": _axis_title(result, profile.name)}
    shares_axis = {"title": "share of the class", "tickformat": ".0%"}
    return finished(figure, 320, scattermode="group", xaxis=axis, yaxis=shares_axis)
