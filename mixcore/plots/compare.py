"""Partitions against each other."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import plotly.graph_objects as go

from mixcore.plots.heatmaps import similarity_figure
from mixcore.plots.style import class_colour, finished, plain, tinted
from mixcore.results.comparison import Partition, agreements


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
            colours.append(class_colour(label, partition.colours))
    pairs = np.hstack([np.array(pair) for pair in pairwise(nodes)])
    (sources, targets), sizes = np.unique(pairs, axis=1, return_counts=True)
    bands = [tinted(colours[source], 0.35) for source in sources]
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
