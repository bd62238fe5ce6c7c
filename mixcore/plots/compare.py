"""Partitions against each other."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import plotly.graph_objects as go

from mixcore.plots.heatmaps import similarity_figure
from mixcore.plots.style import class_colour, finished, plain, tinted
from mixcore.results.comparison import Partition, agreements
from mixcore.results.dataset import Dataset


def agreement_figure(partitions: Sequence[Partition], dataset: Dataset) -> go.Figure:
    return similarity_figure(agreements(partitions, dataset.shown_cases), [one.title for one in partitions])


def flow_figure(partitions: Sequence[Partition], dataset: Dataset) -> go.Figure:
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
    (sources, targets), links = np.unique(pairs, axis=1, return_inverse=True)
    sizes = np.bincount(links.ravel(), np.tile(dataset.shown_cases, len(partitions) - 1)).astype(int)
    bands = [tinted(colours[source], 0.35) for source in sources]
    flow = go.Sankey(
        node={"label": names, "color": colours, "line_width": 0},
        node_hovertemplate=f"%{{label}}<extra>%{{value}} {dataset.unit}s</extra>",
        link={"source": sources, "target": targets, "value": sizes, "color": bands},
        link_hovertemplate=f"%{{value}} {dataset.unit}s<extra></extra>",
        valueformat=",d",
        textfont={"shadow": "none", "size": 13},
    )
    figure = go.Figure(flow)
    for place, partition in zip(np.linspace(0, 1, len(partitions)), partitions, strict=True):
        figure.add_annotation(text=plain(partition.title, 30), x=place, y=0, yanchor="top", yshift=-8, showarrow=False)
    return finished(figure, 380, margin_b=35)
