"""The evidence for each K, and partitions against each other."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb
from plotly.subplots import make_subplots

from mixcore.distributions.registry import FAMILIES
from mixcore.plots.style import NEUTRAL, PALETTE, class_colour, finished, plain, shaded_cells, table_figure, whole_ticks
from mixcore.results.comparison import Partition, agreements
from mixcore.utils.arrays import Floats

_FAMILIES = {key: family.name for key, family in FAMILIES.items()} | {"latent": "MDGMM", "copula": "copula"}


def evidence_figures(evidence: pd.DataFrame) -> list[go.Figure]:
    """Two pairs of panels, from `AutoMixture.evidence_`. In each, higher is better and the chosen K is shaded."""
    titles = [["Gain over one group", "Same groups again?"], ["Silhouette", "The models' votes"]]
    first, second = figures = [make_subplots(1, 2, subplot_titles=own, horizontal_spacing=0.12) for own in titles]
    sizes = evidence["n_components"].tolist()
    gains = {name.upper(): evidence[name].iloc[0] - evidence[name] for name in ("bic", "icl")}
    panels = [
        (first, 1, ",.0f", gains),
        (first, 2, ".2f", {"between models": evidence["agreement"], "after resampling": evidence["stability"]}),
        (second, 1, ".2f", {"silhouette": evidence["silhouette"]}),
    ]
    colours = iter([PALETTE[0], PALETTE[5], PALETTE[10], PALETTE[9], NEUTRAL])
    for figure, column, digits, lines in panels:
        for (name, values), dash in zip(lines.items(), ("solid", "dot"), strict=False):
            hover = f"K = %{{x}}: %{{y:{digits}}}"
            style = {"line": {"color": next(colours), "dash": dash}, "showlegend": len(lines) > 1}
            figure.add_scatter(
                x=sizes, y=values, name=name, mode="lines+markers", hovertemplate=hover, row=1, col=column, **style
            )
    for (family, title), colour in zip(_FAMILIES.items(), (PALETTE[7], *PALETTE[1:]), strict=False):
        if f"votes {family}" in evidence:
            second.add_bar(x=sizes, y=evidence[f"votes {family}"], name=title, marker_color=colour, row=1, col=2)
    first.update_yaxes(range=[0, 1.05], col=2)
    second.update_yaxes(dtick=1 + evidence.filter(like="votes").sum(axis=1).max() // 6, col=2)
    legend = {"x": 0.5, "xanchor": "center", "y": -0.27, "yanchor": "top"}
    for figure in figures:
        for size in evidence.loc[evidence["selected"], "n_components"]:
            figure.add_vrect(size - 0.5, size + 0.5, fillcolor=NEUTRAL, opacity=0.2, line_width=0, layer="below")
        figure.update_xaxes(title={"text": "K", "standoff": 8}, tickangle=0, **whole_ticks(max(sizes), 10))
        figure.update_annotations(font_size=14)
        finished(figure, 340, barmode="stack", legend=legend, showlegend=True, margin_b=100)
    return figures


def agreement_figure(partitions: Sequence[Partition]) -> go.Figure:
    return similarity_figure(agreements(partitions), [one.title for one in partitions])


def similarity_figure(values: Floats, names: list[str]) -> go.Figure:
    """A square table of numbers up to 1."""
    texts = {"texttemplate": "%{z:.2f}" if len(names) <= 14 else None, "hovertemplate": "%{z:.2f}<extra></extra>"}
    cells = shaded_cells(values, [[0, "#F1F1EF"], [1, "#6FA8D6"]], 0, 1, **texts)
    return table_figure(cells, 90 + 32 * len(names), names, names, 26, xaxis_side="top", margin_t=5)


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
