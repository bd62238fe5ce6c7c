"""The classes of a result: their sizes, their profiles, and one column at a time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixcore.arrays import Ints
from mixcore.data.cells import to_numbers
from mixcore.plots.style import DIVERGING, NEUTRAL, class_colour, class_name, finished, named_positions, plain
from mixcore.results.profiles import LevelProfile, Profile


def sizes_figure(labels: Ints, n_classes: int) -> go.Figure:
    counts = np.bincount(labels + 1, minlength=n_classes + 1)
    groups = [(class_name(index), class_colour(index), size) for index, size in enumerate(counts[1:])]
    names, colours, sizes = zip(*groups, *[("Outliers", NEUTRAL, counts[0])] * bool(counts[0]), strict=True)
    texts = [f"{size:,} rows ({size / len(labels):.0%})" for size in sizes]
    bars = go.Bar(x=sizes, y=names, orientation="h", marker_color=colours, text=texts, hoverinfo="skip")
    return finished(go.Figure(bars), 50 + 30 * len(names), xaxis_visible=False, yaxis_autorange="reversed", margin_t=5)


def profile_figure(profiles: Sequence[Profile]) -> go.Figure:
    """A line per column and a cell per class, coloured by how far the class is from all rows."""
    texts = [[plain(text, 26) for text in profile.texts()] for profile in profiles]
    headings = [*map(class_name, range(len(texts[0]) - 1)), "All rows"]
    cells = go.Heatmap(
        z=[profile.contrasts() for profile in profiles],
        text=texts,
        texttemplate="%{text}" if len(headings) <= 10 else None,
        textfont={"size": 13 if len(headings) <= 7 else 10, "color": "#1B1F24"},
        hovertemplate="%{text}<extra></extra>",
        colorscale=DIVERGING,
        zmin=-1.5,
        zmax=1.5,
        xgap=2,
        ygap=2,
        showscale=False,
    )
    rows = named_positions([profile.name for profile in profiles]) | {
        "autorange": "reversed",
        "showgrid": False,
    }
    columns = named_positions(headings) | {"side": "top", "showgrid": False}
    return finished(go.Figure(cells), 60 + 32 * len(profiles), xaxis=columns, yaxis=rows)


def column_figure(column: pd.Series, profile: Profile, labels: Ints) -> go.Figure:
    """How one column is distributed in each class."""
    figure = go.Figure()
    if isinstance(profile, LevelProfile):
        for index, shares in enumerate(profile.shares[:-1]):
            figure.add_bar(y=shares, name=class_name(index), marker_color=class_colour(index))
        axis = named_positions(profile.levels) | {"title": plain(column.name)}
        return finished(figure, 320, xaxis=axis, yaxis={"title": "share of the class", "tickformat": ".0%"})

    values = to_numbers(column)
    observed = values[np.isfinite(values)]
    edges = np.linspace(observed.min(), observed.max(), 31)
    if (observed == observed.round()).all() and np.ptp(observed) < 1e6:  # equally many whole numbers per bar
        width = np.ceil((np.ptp(observed) + 1) / 40)
        edges = np.arange(observed.min() - 0.5, observed.max() + width, width)
    for label in [*range(len(profile.means) - 1), *[-1] * bool((labels < 0).any())]:
        name, colour = ("Outliers", NEUTRAL) if label < 0 else (class_name(label), class_colour(label))
        heights = np.histogram(values[labels == label], edges)[0]
        figure.add_bar(x=(edges[1:] + edges[:-1]) / 2, y=heights, name=name, marker_color=colour)
    return finished(figure, 320, barmode="stack", bargap=0.05, xaxis_title=plain(column.name), yaxis_title="rows")
