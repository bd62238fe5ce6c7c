"""The rows in an MDGMM's latent space."""

import plotly.graph_objects as go

from mixcore.analysis.classified import class_name
from mixcore.plots.style import class_colour, finished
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
