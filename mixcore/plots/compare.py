"""The evidence for each K, and partitions against each other."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb
from plotly.subplots import make_subplots

from mixcore.plots.heatmaps import similarity_figure
from mixcore.plots.style import (
    NEUTRAL,
    PALETTE,
    class_colour,
    finished,
    plain,
    whole_ticks,
)
from mixcore.results.comparison import Partition, agreements
from mixcore.utils.arrays import Floats, Ints

_PANELS = {
    "score": "Overall score",
    "separation": "How far apart",
    "agreement": "Found again",
    "silhouette": "Silhouette",
}


def evidence_figure(evidence: pd.DataFrame) -> go.Figure:
    """From `AutoMixture.evidence_`. In each panel higher is better, and the result's K is shaded."""
    sizes = evidence["n_components"].tolist()
    gains = {name: evidence[name].iloc[0] - evidence[name] for name in ("bic", "icl")}
    is_one = evidence["selected"].iloc[0]  # the score only ranks groupings, and says nothing for one population
    names = [name for name in _PANELS if name in evidence and not (is_one and name == "score")][:3]
    headings = [*map(_PANELS.get, names), "Gain over one class"]
    figure = make_subplots(1, 1 + len(names), subplot_titles=headings, horizontal_spacing=0.07)
    style = {"x": sizes, "mode": "lines+markers", "row": 1, "hovertemplate": "K = %{x}: %{y:,.2f}"}
    for column, name in enumerate(names, 1):
        figure.add_scatter(y=evidence[name], name="", line_color=PALETTE[0], showlegend=False, col=column, **style)
    for (name, values), colour in zip(gains.items(), (PALETTE[0], PALETTE[5]), strict=True):
        figure.add_scatter(y=values, name=name.upper(), line_color=colour, col=1 + len(names), **style)
    for size in evidence.loc[evidence["selected"], "n_components"]:
        figure.add_vrect(size - 0.5, size + 0.5, fillcolor=NEUTRAL, opacity=0.2, line_width=0, layer="below")
    figure.update_xaxes(title={"text": "K", "standoff": 8}, tickangle=0, **whole_ticks(max(sizes), 10))
    figure.update_annotations(font_size=14)
    return finished(figure, 300, legend={"x": 1, "xanchor": "right", "y": -0.2, "yanchor": "top"})


def thumbnail_svg(across: Floats, up: Floats, labels: Ints) -> str:
    """The rows in their classes' colours, with no axes. One path holds a class, which keeps a browser quick."""
    points = np.column_stack([across, -up])
    places = 5 + (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-12) * [350, 180]
    paths = []
    for label in np.unique(labels):
        dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in places[labels == label])
        paths.append(f'<path stroke="{class_colour(label)}" d="{dots}"/>')
    style = f'stroke-width="{5 if len(labels) < 600 else 3.5}" stroke-linecap="round" stroke-opacity=".75"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 360 190" {style}>{"".join(paths)}</svg>'


def agreement_figure(partitions: Sequence[Partition]) -> go.Figure:
    return similarity_figure(agreements(partitions), [one.title for one in partitions])


def flow_figure(partitions: Sequence[Partition]) -> go.Figure:
    """A column of classes for each partition, joined by bands as wide as the rows that they share."""
    names: list[str] = []
    colours: list[str] = []
    nodes = []
    for partition in partitions:
        present, places = np.unique(partition.labels, return_inverse=True)
        nodes.append(len(names) + places)
        for label in present:
            name = partition.names[label] if label >= 0 else "none"
            names.append(plain(name.removeprefix("Class ") if len(partitions) > 2 else name, 24))
            colours.append(class_colour(label) if label >= 0 else NEUTRAL)
    pairs = np.hstack([np.array(pair) for pair in pairwise(nodes)])
    (sources, targets), sizes = np.unique(pairs, axis=1, return_counts=True)
    bands = ["rgba({}, {}, {}, 0.35)".format(*hex_to_rgb(colours[source])) for source in sources]
    flow = go.Sankey(
        node={"label": names, "color": colours, "line_width": 0},
        node_hovertemplate="%{label}<extra>%{value} rows</extra>",
        link={"source": sources, "target": targets, "value": sizes, "color": bands},
        link_hovertemplate="%{value} rows<extra></extra>",
        valueformat=",d",
        textfont={"shadow": "none", "size": 13},
    )
    figure = go.Figure(flow)
    for place, partition in zip(np.linspace(0, 1, len(partitions)), partitions, strict=True):
        figure.add_annotation(text=plain(partition.title, 30), x=place, y=0, yanchor="top", yshift=-8, showarrow=False)
    return finished(figure, 380, margin_b=35)
