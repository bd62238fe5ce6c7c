"""The rows on two axes, coloured by class."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from mixcore.plots.style import class_colour, finished, plain
from mixcore.results.maps import Axis
from mixcore.utils.arrays import Ints


def rows_figure(
    axes: Sequence[Axis],
    labels: Ints,
    names: Sequence[str],
    hover: Sequence[str] | None = None,
    height: int = 440,
    colours: Sequence[int] = (),
) -> go.Figure:
    """Under the pointer, a row shows its text in `hover`, or else its class. Its `customdata` is its position."""
    figure, (x, y) = go.Figure(), (axis.values.clip(*axis.limits or (-np.inf, np.inf)) for axis in axes)
    for label in np.unique(labels):
        rows, colour = np.flatnonzero(labels == label), class_colour(label, colours)
        name = plain(names[label]) if label >= 0 else "Outliers"
        figure.add_scatter(
            x=x[rows],
            y=y[rows],
            customdata=rows[:, None].tolist(),
            text=[hover[row] for row in rows.tolist()] if hover else name,
            hoverinfo="text",
            name=name,
            mode="markers",
            marker={"color": colour, "size": 6 if len(labels) < 800 else 5, "opacity": 0.75},
        )
    return finished(
        figure, height, xaxis_title=plain(axes[0].title), yaxis_title=plain(axes[1].title), hoverlabel_align="left"
    )
