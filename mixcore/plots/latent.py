"""An MDGMM's latent space: the rows in it, and what its axes mean."""

import pandas as pd
import plotly.graph_objects as go

from mixcore.plots.style import class_colour, diverging_cells, finished, table_figure
from mixcore.results.run import class_name
from mixcore.utils.arrays import Floats, Ints


def latent_figure(across: Floats, up: Floats, labels: Ints) -> go.Figure:
    figure = go.Figure()
    for label in range(labels.max() + 1):
        marker = {"color": class_colour(label), "size": 5 if len(labels) > 800 else 6, "opacity": 0.8}
        in_class = labels == label
        figure.add_scatter(
            x=across[in_class], y=up[in_class], mode="markers", marker=marker, name=class_name(label), hoverinfo="name"
        )
    return finished(figure, 320, showlegend=False, margin_t=5, xaxis_zeroline=False, yaxis_zeroline=False)


def meanings_figure(correlations: pd.DataFrame) -> go.Figure:
    """From `axis_correlations`."""
    cells = diverging_cells(correlations.to_numpy(), 1, texttemplate="%{z:.2f}", hoverinfo="skip")
    columns, rows = list(correlations.columns), list(correlations.index)
    return table_figure(cells, 60 + 26 * len(rows), columns, rows, 45, xaxis_side="top")
