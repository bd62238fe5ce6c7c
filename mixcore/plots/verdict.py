"""The pictures of a verdict: how the classes split as K grows, the gaps between them, and a continuum's axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb
from plotly.subplots import make_subplots

from mixcore.analysis.class_tree import Level
from mixcore.data.titles import Titles
from mixcore.models.auto.gaps import LEAST_ERRORS, Gap
from mixcore.models.auto.verdict import FAIRLY_STABLE
from mixcore.plots.heatmaps import meanings_figure
from mixcore.plots.style import NEUTRAL, class_colour, finished, plain, tinted
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats

_MOST_LEVELS, _BAR, _SPACE = 12, 0.5, 0.006
_MOST_LOADINGS = 30
TREE_NOTE = (
    "Each line is one K, with a bar for each class, as wide as its share. Bands show where the rows go. Once the "
    f"search has been repeated, the class's stability follows, from 0 to 1; a class under {FAIRLY_STABLE} is hatched."
)
AXES_NOTE = "Each column's correlation with the axes along which the columns move together, after a varimax rotation."


def _ink(fill: str) -> str:
    return "white" if np.dot(hex_to_rgb(fill), [0.3, 0.59, 0.11]) < 125 else "#111418"


def stabilities_of(model: Any) -> Floats:
    """Of each class; NaN until the search has been repeated."""
    classes = model.verdict_.classes if hasattr(model, "verdict_") else None
    return np.full(model.n_components_, np.nan) if classes is None else classes["stability"].to_numpy()


class Bars(NamedTuple):
    """The line of the tree for one K. Each class has a start and a width, from 0 to 1."""

    level: Level
    starts: Floats
    widths: Floats


class Band(NamedTuple):
    """The rows that go from a class to one in the next line, in the first's colour."""

    top: float
    top_end: float
    bottom: float
    bottom_end: float
    colour: int


def tree_figure(tree: Sequence[Level], size: int, width: int = 1100) -> go.Figure:
    """A line of bars for each K, with the result's framed. Each bar's `customdata` starts with its K.

    Of many K, those that lead up to the result's are drawn, and two more.
    """
    tree, figure = [level for level in tree if level.size <= max(_MOST_LEVELS, size + 2)][-_MOST_LEVELS:], go.Figure()
    above = None
    for line, level in enumerate(tree):
        bars = placed_bars(level, above)
        if above:
            _add_bands(figure, line, above, bars)
        _add_bars(figure, line, bars, width)
        above = bars
    _add_margins(figure, tree, size)
    names = [f"<b>K = {level.size}</b>" if level.size == size else f"K = {level.size}" for level in tree]
    down = {"tickvals": list(range(len(tree))), "ticktext": names, "range": [len(tree) - 0.5, -0.5]}
    figure.update_yaxes(**down, showgrid=False, zeroline=False, fixedrange=True)
    figure.update_xaxes(visible=False, range=[-0.008, 1.008 + 90 / width], fixedrange=True)
    return finished(figure, 40 + 44 * len(tree), showlegend=False, barmode="overlay", margin_t=24)


def placed_bars(level: Level, above: Bars | None) -> Bars:
    """The classes stand in the order of where their rows lie in the line above, so that few bands cross."""
    order = np.arange(level.size)
    if above:
        flows = above.level.shared_with(level)
        centres = (above.starts + above.widths / 2) @ flows / (flows.sum(axis=0) + 1e-12)
        order = centres.argsort(kind="stable")
    space = min(_SPACE, 0.1 / level.size)
    widths, starts = level.model.shares_ * (1 - space * (level.size - 1)), np.empty(level.size)
    starts[order] = (widths + space)[order].cumsum() - (widths + space)[order]
    return Bars(level, starts, widths)


def _add_bars(figure: go.Figure, line: int, bars: Bars, width: int) -> None:
    """Each says its share and its stability, as far as they fit in a figure of `width` pixels."""
    level, stabilities = bars.level, stabilities_of(bars.level.model)
    texts, hovers = [], []
    for label, (share, stability) in enumerate(zip(level.model.shares_, stabilities, strict=True)):
        text = f"{share:.0%}" if share * width > 42 else ""
        hover = f"K = {level.size}, class {label + 1}: {share:.1%}"
        if np.isfinite(stability):
            hover += f", stability {stability:.2f}"
            if share * width > 105:
                text += f" · {stability:.2f}"
        texts.append(text)
        hovers.append(hover)
    fills = [*map(class_colour, level.colours)]
    hatches = {"shape": np.where(stabilities < FAIRLY_STABLE, "/", ""), "fillmode": "overlay", "fgcolor": "white"}
    figure.add_bar(
        x=bars.widths,
        base=bars.starts,
        y=[line] * level.size,
        orientation="h",
        width=_BAR,
        marker={"color": fills, "pattern": hatches | {"size": 7}},
        text=texts,
        textposition="inside",
        insidetextanchor="middle",
        textfont={"color": [*map(_ink, fills)], "size": 12},
        customdata=[[level.size]] * level.size,
        hovertext=hovers,
        hoverinfo="text",
        unselected_marker_opacity=1,
    )


def bands_between(above: Bars, below: Bars) -> list[Band]:
    """As wide as the rows that each two classes share."""
    (parents, tops, top_widths), (children, bottoms, bottom_widths) = above, below
    flows = parents.shared_with(children)
    leaving = flows / (flows.sum(axis=1, keepdims=True) + 1e-12) * top_widths[:, None]
    arriving = flows / (flows.sum(axis=0) + 1e-12) * bottom_widths
    top, bottom = tops[:, None] + leaving @ (bottoms[:, None] < bottoms), bottoms + (tops[:, None] > tops) @ arriving
    ends = np.stack([top, top + leaving, bottom, bottom + arriving], axis=-1).round(4)
    pairs = np.argwhere(flows > 0.004)
    return [Band._make([*ends[parent, child].tolist(), int(parents.colours[parent])]) for parent, child in pairs]


def _add_bands(figure: go.Figure, line: int, above: Bars, below: Bars) -> None:
    high, low = line - 1 + _BAR / 2, line - _BAR / 2
    shapes = []
    for band in bands_between(above, below):
        path = f"M{band.top},{high}L{band.top_end},{high}L{band.bottom_end},{low}L{band.bottom},{low}Z"
        colour = tinted(class_colour(band.colour), 0.3)
        shapes.append({"type": "path", "path": path, "fillcolor": colour, "line_width": 0, "layer": "below"})
    figure.layout.shapes += tuple(shapes)


def _add_margins(figure: go.Figure, tree: Sequence[Level], size: int) -> None:
    """The frame around the result, and how many of the repeats found each K."""
    sizes, evidence = [level.size for level in tree], tree[0].model.verdict_.evidence.set_index("n_components")
    line = sizes.index(size)
    figure.add_shape(type="rect", x0=-0.006, x1=1.006, y0=line - 0.36, y1=line + 0.36, line={"color": NEUTRAL})
    if "came_up" in evidence and evidence["came_up"].notna().any():
        texts = [f"{share:.0%}" if share else "–" for share in evidence["came_up"].reindex(sizes).fillna(0)]
        place = {"mode": "text", "textposition": "middle right", "hoverinfo": "skip", "cliponaxis": False}
        figure.add_scatter(x=[1.02] * len(texts), y=list(range(len(texts))), text=texts, **place)
        figure.add_annotation(x=1.018, y=1, yref="paper", text="repeats", showarrow=False, xanchor="left", yshift=18)


def gaps_figure(gaps: Sequence[Gap], names: Sequence[str], colours: Sequence[int]) -> go.Figure:
    """A stacked histogram for each pair of classes, with the curve that was tested and a mark at its valley."""
    n_across = len(gaps) if len(gaps) <= 4 else 3
    n_down = -(-len(gaps) // n_across)
    headings = [
        f"{plain(names[gap.pair[0]], 16)} and {plain(names[gap.pair[1]], 16)}"
        + (": a gap" if gap.is_gap else ": no gap")
        for gap in gaps
    ]
    figure = make_subplots(n_down, n_across, subplot_titles=headings, vertical_spacing=0.45 / n_down)
    for index, gap in enumerate(gaps):
        place = {"row": index // n_across + 1, "col": index % n_across + 1, "hoverinfo": "skip"}
        for label, heights in zip(gap.pair, gap.heights, strict=True):
            style = {"marker": {"color": class_colour(label, colours), "line_width": 0}}
            figure.add_bar(x=gap.centres, y=heights, **style, **place)
        figure.add_scatter(x=gap.centres, y=gap.curve, mode="lines", line={"color": NEUTRAL, "width": 2.5}, **place)
        if gap.errors >= 0.1:
            rounded = np.round if gap.is_gap else np.floor  # so that no dip seems to reach a limit that it misses
            text = f"{rounded(100 * gap.depth):.0f}%, {rounded(10 * gap.errors) / 10:.1f} s.e.<br>▾"
            valley = {"x": gap.centres[[gap.valley]], "y": gap.curve[[gap.valley]], "text": [text]}
            figure.add_scatter(**valley, mode="text", textposition="top center", cliponaxis=False, **place)
    figure.update_annotations(font_size=13).update_yaxes(visible=False, fixedrange=True)
    figure.update_xaxes(fixedrange=True, zeroline=False)
    return finished(figure, 20 + 170 * n_down, barmode="stack", bargap=0.04, showlegend=False)


def gap_note(result: Result, n_shown: int) -> str:
    """The caption of `gaps_figure`."""
    model, verdict, n_pairs = result.model.solution_.model, result.verdict, result.model.n_components_ - 1
    notes = [
        "Neighbouring classes, along the line between them. The mark says how far the grey curve dips there. "
        f"A gap needs a third of the lower peak, and {LEAST_ERRORS:g} standard errors. Each half of the rows is placed "
        "by a line from the other half."
    ]
    if n_shown < n_pairs:
        notes.append(f"These are the {n_shown} closest calls among {n_pairs} pairs.")
    if model.unmerged is not model:
        notes.append("Of a class that has several components, one that borders on the other class is drawn.")
    if verdict and not verdict.gaps:
        notes.append("The verdict did not use this test.")
    return " ".join(notes)


def axes_figure(loadings: pd.DataFrame, titles: Titles) -> go.Figure:
    """From `Verdict.axes`. Each column stands with the axis that it belongs to most."""
    values = np.abs(loadings.to_numpy())
    kept = np.argsort(-values.max(axis=1), kind="stable")[:_MOST_LOADINGS]
    shown = loadings.iloc[kept[np.argsort(values[kept].argmax(axis=1), kind="stable")]]
    shares = (values**2).mean(axis=0)
    shown.columns = [f"{name} ({share:.0%})" for name, share in zip(loadings, shares, strict=True)]
    return meanings_figure(shown.set_axis(titles.directions(shown.index)))
