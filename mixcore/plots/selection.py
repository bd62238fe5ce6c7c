"""Figures for sweeps and intervals."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mixcore.distributions.covariance.models import COVARIANCES
from mixcore.models.options import STRUCTURES
from mixcore.plots.style import NEUTRAL, PALETTE, class_colour, finished, named_positions, plain
from mixcore.utils.text import level_text

MODEL_WORDS = COVARIANCES | STRUCTURES
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross")
_N_HIGHLIGHTED = 4

_CENTRES = ("mean", "median", "centre", "latent mean", "latent centre")
_LOCATIONS = (*_CENTRES, "rate", "probability", "probability at the average trait")


def model_name(code: str) -> str:
    return f"{code}: {MODEL_WORDS[code]}"


def sweep_figure(table: pd.DataFrame, criterion: str = "bic") -> go.Figure:
    """A line per model from `Sweep.table`. The legend runs from the best model down."""
    figure = go.Figure()
    ranking = table.groupby("model", sort=False)[criterion].min().dropna().sort_values(kind="stable")
    for rank, code in enumerate(ranking.index):
        cells, position = table[table["model"] == code], list(MODEL_WORDS).index(code) % len(COVARIANCES)
        figure.add_scatter(
            x=cells["n_components"].tolist(),
            y=cells[criterion].tolist(),
            customdata=[[code]] * len(cells),
            name=model_name(code),
            mode="lines+markers",
            opacity=1 if rank < _N_HIGHLIGHTED else 0.45,
            line={"color": PALETTE[position], "width": 2.5 if rank < _N_HIGHLIGHTED else 1},
            marker={"size": 8, "symbol": _SYMBOLS[position % len(_SYMBOLS)]},
            hovertemplate=f"K = %{{x}}, {code}: %{{y:,.4~f}}<extra></extra>",
        )
    across = {"title": "K, the number of classes", "dtick": 1}
    up = {"title": f"{criterion.upper()} (lower is better)", "tickformat": ",~f"}
    legend = {"y": -0.2, "yanchor": "top", "maxheight": 0.35}
    return finished(figure, 440 + 20 * (len(ranking) // 3), legend=legend, showlegend=True, xaxis=across, yaxis=up)


def interval_figure(
    intervals: pd.DataFrame, columns: list[Hashable], names: Sequence[str], colours: Sequence[int] = ()
) -> go.Figure:
    """Each class's weight, and its mean, rate or level shares in these columns, with their intervals."""
    shown = intervals[intervals["parameter"].isin(_LOCATIONS)]
    panels = [("class weight", intervals[intervals["parameter"] == "weight"])]
    for name in columns:
        lines = shown[shown["column"] == name]
        lines = lines[lines["parameter"] == lines["parameter"].iloc[0]]  # a point mass's share comes second
        if not lines["parameter"].iloc[0].startswith("probability"):
            panels.append((f"{plain(name, 26)} ({lines['parameter'].iloc[0]})", lines))
            continue
        spreads = lines.groupby("detail", sort=False)["value"].agg(np.ptp)
        level = spreads.index[-1] if len(spreads) == 2 else spreads.idxmax()  # the one that differs most
        panels.append((f"{plain(name, 18)}: {plain(level_text(level), 12)} (share)", lines[lines["detail"] == level]))

    per_row = 4
    n_rows, n_classes = -(-len(panels) // per_row), int(intervals["class"].max()) + 1
    height = n_rows * (80 + 22 * n_classes)
    spacing = {"vertical_spacing": 70 / height, "horizontal_spacing": 0.03}
    figure = make_subplots(n_rows, per_row, shared_yaxes=True, subplot_titles=[title for title, _ in panels], **spacing)
    for index, (_, panel) in enumerate(panels):
        above, below = (panel["high"] - panel["value"]).tolist(), (panel["value"] - panel["low"]).tolist()
        dots = go.Scatter(
            x=panel["value"].tolist(),
            y=panel["class"].tolist(),
            error_x={"array": above, "arrayminus": below, "color": NEUTRAL, "width": 3},
            mode="markers",
            marker={"size": 9, "color": [class_colour(label, colours) for label in panel["class"]]},
            customdata=panel[["low", "high"]].to_numpy().tolist(),
            hovertemplate="%{x:.4~g}, from %{customdata[0]:.4~g} to %{customdata[1]:.4~g}<extra></extra>",
        )
        figure.add_trace(dots, index // per_row + 1, index % per_row + 1)
    figure.update_yaxes(**named_positions(list(names)), range=[n_classes - 0.4, -0.6])
    figure.update_annotations(font_size=13)
    return finished(figure, height, showlegend=False)
