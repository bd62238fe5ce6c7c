"""The classes of a result: the columns that part them, their profiles, and one column at a time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.ndimage import gaussian_filter1d

from mixcore.analysis.profiles import LevelProfile, Profile, level_profile
from mixcore.data.cells import to_numbers
from mixcore.data.weights import as_weights
from mixcore.plots.style import NEUTRAL, class_colour, diverging_cells, finished, hover_text, named_positions, plain
from mixcore.results.run import Run
from mixcore.results.titles import Titles


def ranking_figure(ranking: pd.Series, titles: Titles) -> go.Figure:
    """From `column_ranking`."""
    bars = go.Bar(
        x=ranking.to_numpy(),
        orientation="h",
        marker_color=NEUTRAL,
        texttemplate="%{x:.0%}",
        hoverinfo="text",
        hovertext=[hover_text(titles.full(name)) for name in ranking.index],
    )
    columns = named_positions([*map(titles.short, ranking.index)]) | {"autorange": "reversed"}
    return finished(
        go.Figure(bars), 30 + 27 * len(ranking), xaxis={"visible": False, "range": [0, 1]}, yaxis=columns, margin_t=5
    )


def profile_figure(profiles: Sequence[Profile], names: Sequence[str], titles: Titles) -> go.Figure:
    """A line per column and a cell per class, coloured by how far the class is from all rows."""
    texts = [[plain(text, 26) for text in profile.texts()] for profile in profiles]
    headings = [*names, "All rows"]
    cells = diverging_cells(
        [profile.contrasts() for profile in profiles],
        1.5,
        text=texts,
        texttemplate="%{text}" if len(headings) <= 10 else None,
        textfont_size=13 if len(headings) <= 7 else 10,
        customdata=[[hover_text(titles.full(profile.name))] * len(headings) for profile in profiles],
        hovertemplate="%{customdata}<br>%{text}<extra></extra>",
    )
    rows = named_positions([titles.short(profile.name) for profile in profiles]) | {
        "autorange": "reversed",
        "showgrid": False,
    }
    columns = named_positions(headings) | {"side": "top", "showgrid": False}
    return finished(go.Figure(cells), 60 + 32 * len(profiles), xaxis=columns, yaxis=rows)


def column_figure(run: Run, profile: Profile) -> go.Figure:
    """How one column is distributed in each class, with the model's own distribution over it."""
    if isinstance(profile, LevelProfile):
        return _levels_figure(run, profile)
    figure, labels, (drawn, drawn_labels) = go.Figure(), run.model.labels_, run.drawn
    values, expected = to_numbers(run.dataset.table[profile.name]), to_numbers(drawn[profile.name])
    observed = values[np.isfinite(values)]
    edges = np.linspace(observed.min(), observed.max(), 31)
    if (observed == observed.round()).all() and np.ptp(observed) < 1e6:  # equally many whole numbers per bar
        width = np.ceil((np.ptp(observed) + 1) / 40)
        edges = np.arange(observed.min() - 0.5, observed.max() + width, width)
    is_count = run.model.kinds_[profile.name] == "count"
    parts = 1 if is_count else 6
    fine = np.linspace(edges[0], edges[-1], parts * (len(edges) - 1) + 1)
    weights, title = as_weights(run.dataset.weights, len(values)), hover_text(run.dataset.titles.full(profile.name))
    total = weights[np.isfinite(values)].sum()
    outliers = [(-1, "Outliers")] if (labels < 0).any() else []
    for label, name in [*enumerate(run.class_names), *outliers]:
        colour, shared = NEUTRAL if label < 0 else class_colour(label), {"name": plain(name), "legendgroup": str(label)}
        heights = np.histogram(values[labels == label], edges, weights=weights[labels == label])[0]
        figure.add_bar(x=(edges[1:] + edges[:-1]) / 2, y=heights, marker_color=colour, opacity=0.45, **shared)
        if label >= 0:
            curve = np.histogram(expected[drawn_labels == label], fine)[0] * parts * total / len(expected)
            curve = curve if is_count else gaussian_filter1d(curve, 2.5)
            style = {"mode": "lines", "line_color": colour, "showlegend": False, "hoverinfo": "skip"}
            figure.add_scatter(x=(fine[1:] + fine[:-1]) / 2, y=curve, **style, **shared)
    return finished(figure, 320, barmode="overlay", bargap=0.05, xaxis_title=title, yaxis_title="rows")


def _levels_figure(run: Run, profile: LevelProfile) -> go.Figure:
    figure, (drawn, labels) = go.Figure(), run.drawn
    fitted = level_profile(drawn[profile.name], 1.0 * (labels == np.arange(len(run.class_names))[:, None]))
    for index, (name, shares) in enumerate(zip(run.class_names, profile.shares, strict=False)):
        expected = dict(zip(fitted.levels, fitted.shares[index], strict=True))
        shared = {
            "name": plain(name),
            "legendgroup": str(index),
            "offsetgroup": str(index),
            "x": list(range(len(shares))),
        }
        figure.add_bar(y=shares, marker_color=class_colour(index), opacity=0.55, **shared)
        diamonds = {"color": class_colour(index), "symbol": "diamond", "size": 9}
        heights = [expected.get(level, 0) for level in profile.levels]
        figure.add_scatter(y=heights, mode="markers", marker=diamonds, showlegend=False, hoverinfo="skip", **shared)
    axis = named_positions(profile.levels) | {"title": hover_text(run.dataset.titles.full(profile.name))}
    return finished(
        figure, 320, scattermode="group", xaxis=axis, yaxis={"title": "share of the class", "tickformat": ".0%"}
    )
