"""The classes across all columns: the profile plot, and diverging bars for ratings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import sample_colorscale
from plotly.subplots import make_subplots

from mixcore.analysis.profiles import Measure, Profile, adjustment_words
from mixcore.data.titles import Titles
from mixcore.parsing.labels import short_labels
from mixcore.plots.style import NEUTRAL, class_colour, finished, hover_text, plain, tinted, wrapped
from mixcore.utils.arrays import Floats

_MOST_LEVELS, _LINE_HEIGHT = 6, 25
_LEAST_WIDTH = 52  # of a panel, in pixels
_MOST_LABELS = 80  # with more, the numbers are left to the pointer
_FURTHEST = 3.0  # standard deviations
_AGREEMENT = [[0, "#B35806"], [0.25, "#F1B26B"], [0.5, "#B9BDC4"], [0.75, "#86B6DB"], [1, "#1F6AA5"]]


def _panels(
    labels: Sequence[str], names: Sequence[str], widths: Sequence[float], width: int
) -> tuple[go.Figure, list[dict[str, int]]]:
    """A panel for each name, which share these lines, and the place of each. Many go in several rows."""
    n_down = -(-len(names) // ((width - 220) // _LEAST_WIDTH))
    n_across = -(-len(names) // n_down)
    widths = widths if n_down == 1 else [1] * n_across
    room = max(int((width - 220) / sum(widths) / 7.5), 8)
    headings = [wrapped(name, room) for name in names]
    top = 14 + 18 * max(heading.count("<br>") + 1 for heading in headings)
    height = n_down * (top + 50 + _LINE_HEIGHT * len(labels))
    spacing = {"horizontal_spacing": 0.015, "vertical_spacing": (top + 30) / (height - top - 30) if n_down > 1 else 0}
    figure = make_subplots(
        n_down, n_across, shared_yaxes=True, subplot_titles=headings, column_widths=widths, **spacing
    )
    figure.update_annotations(font_size=13)
    lines = {"tickvals": list(range(len(labels))), "ticktext": labels, "range": [len(labels) - 0.4, -0.6]}
    figure.update_yaxes(**lines, showgrid=False, zeroline=False, fixedrange=True)
    cells = [{"row": index // n_across + 1, "col": index % n_across + 1} for index in range(len(names))]
    return finished(figure, height, margin_t=top, bargap=0.28), cells


def _with_adjustment(figure: go.Figure, profiles: Sequence[Profile], titles: Titles) -> go.Figure:
    """Headed by what the profiles are adjusted for, if anything."""
    if words := adjustment_words(profiles, titles):
        title: dict[str, Any] = {
            "text": plain(f"All values are {words}", 100),
            "font": {"size": 13, "weight": "normal"},
        }
        title |= {"x": 0, "y": 1, "yanchor": "top", "pad": {"l": 10, "t": 6}}
        figure.update_layout(title=title, margin_t=figure.layout.margin.t + 26, height=figure.layout.height + 26)
    return figure


def n_lines(profile: Profile) -> int:
    """In the profile plot."""
    return len(profile.leading_measures(_MOST_LEVELS))


def _value_text(profile: Profile, measure: Measure, label: int) -> str:
    """The label -1 is for all rows."""
    text, top = measure.text(measure.overall if label < 0 else measure.values[label]), profile.top_shares
    return text if top is None or np.isnan(top[label]) else f"{text} · {top[label]:.0%}"


def _lines(
    profiles: Sequence[Profile], titles: Titles, are_answers: bool = False
) -> tuple[list[tuple[Profile, Measure]], list[str]]:
    """Each with its label. Items have a line for every answer, unless all have just two."""
    lines = [(profile, measure) for profile in profiles for measure in profile.leading_measures(_MOST_LEVELS)]
    if are_answers and any(len(profile.measures) > 2 for profile in profiles):
        lines = [(profile, measure) for profile in profiles for measure in profile.measures]
    columns = dict(zip(profiles, short_labels([titles.short(profile.name) for profile in profiles]), strict=True))
    labels = [
        plain(columns[profile], 32)
        if measure.level is None
        else f"{plain(columns[profile], 24)}: {plain(measure.level, 20)}"
        for profile, measure in lines
    ]
    return lines, labels


def overlay_figure(
    profiles: Sequence[Profile], names: Sequence[str], titles: Titles, colours: Sequence[int] = ()
) -> go.Figure:
    """The profile plot in one panel, with a line for each class."""
    (lines, labels), figure = _lines(profiles, titles), go.Figure()
    for label, name in enumerate(names):
        figure.add_scatter(
            x=list(range(len(lines))),
            y=[measure.contrasts[label] for _, measure in lines],
            name=plain(name),
            mode="lines+markers",
            line_color=class_colour(label, colours),
            text=[_value_text(*line, label) for line in lines],
            hovertemplate="%{text}",
        )
    across = {"tickvals": list(range(len(lines))), "ticktext": labels, "showgrid": False, "zeroline": False}
    up = {"title": "standard deviations from all rows", "zeroline": True, "zerolinecolor": NEUTRAL}
    return _with_adjustment(finished(figure, 460, xaxis=across, yaxis=up, hovermode="x unified"), profiles, titles)


def profile_figure(
    profiles: Sequence[Profile], names: Sequence[str], titles: Titles, colours: Sequence[int] = (), width: int = 1200
) -> go.Figure:
    """A line for each mean or share. A class's bar is its distance from all rows, with a 95% interval.

    `width` is about how many pixels the figure will get.
    """
    lines, labels = _lines(profiles, titles)
    figure, cells = _panels(labels, [*names, "All rows"], [1] * len(names) + [0.2 + len(names) / 12], width)
    places = list(range(len(lines)))
    contrasts = np.reshape([measure.contrasts for _, measure in lines], (-1, len(names))).clip(-_FURTHEST, _FURTHEST)
    errors = np.reshape([1.96 * measure.errors / measure.scale for _, measure in lines], contrasts.shape)
    reach = float(np.clip(1.05 * (np.abs(contrasts) + np.nan_to_num(errors)).max(initial=0), 0.5, _FURTHEST))
    has_top = any(profile.top_shares is not None for profile in profiles)
    has_room = (width - 220) / (len(names) + 1) > (90 if has_top else 60) and contrasts.size <= _MOST_LABELS
    for label, name in enumerate(names):
        texts, place = [_value_text(*line, label) for line in lines], cells[label]
        hover = [
            f"{hover_text(titles.full(profile.name))}{'' if measure.level is None else ': ' + plain(measure.level)}<br>"
            f"<b>{text}</b> in {plain(name)}, and {_value_text(profile, measure, -1)} in all rows"
            for (profile, measure), text in zip(lines, texts, strict=True)
        ]
        figure.add_bar(
            x=contrasts[:, label],
            y=places,
            orientation="h",
            name=plain(name),
            marker_color=class_colour(label, colours),
            error_x={"array": errors[:, label], "color": NEUTRAL, "thickness": 1.3, "width": 0},
            hovertext=hover,
            hoverinfo="text",
            **place,
        )
        if has_room:  # across the centre line from its bar, where there is always space
            is_high = contrasts[:, label] > 0
            overhang = (np.nan_to_num(errors[:, label]) - np.abs(contrasts[:, label])).clip(0, 0.4 * reach)
            x = np.where(is_high, -1, 1) * (overhang + 0.06 * reach)
            sides = np.where(is_high, "middle left", "middle right")
            figure.add_scatter(x=x, y=places, text=texts, textposition=sides, mode="text", **place)
    overall = [_value_text(*line, -1) for line in lines]
    figure.add_scatter(x=[0] * len(lines), y=places, text=overall, mode="text", **cells[-1])
    figure.update_traces(
        hoverinfo="skip", textfont_size=12 if width > 900 else 10, cliponaxis=False, selector="scatter"
    )
    ticks = [-1, 0, 1] if reach > 1.15 else [-0.4, 0, 0.4]
    figure.update_xaxes(range=[-reach, reach], tickvals=ticks, zeroline=True, zerolinecolor=NEUTRAL, fixedrange=True)
    figure.update_xaxes(visible=False, **cells[-1])
    return _with_adjustment(figure.update_layout(showlegend=False), profiles, titles)


def n_leading_items(profiles: Sequence[Profile], most_lines: int) -> int:
    """How many of these items `answers_figure` can show in so many lines."""
    counts = [len(profile.measures) for profile in profiles]
    heights = np.cumsum(counts if max(counts) > 2 else [1] * len(counts))
    return max(int((heights <= most_lines).sum()), 1)


def _answer_marks(
    lines: Sequence[tuple[Profile, Measure]], label: int, titles: Titles
) -> tuple[Floats, dict[str, Any], list[str]]:
    """One class's probabilities, their 95% intervals cut to 0 and 1, and the texts for the pointer."""
    values = np.array([measure.values[label] for _, measure in lines])
    errors = np.array([measure.errors[label] for _, measure in lines])
    up, down = np.minimum(1.96 * errors, 1 - values), np.minimum(1.96 * errors, values)
    texts = [
        f"{hover_text(titles.full(profile.name))}: {plain(measure.level)}<br><b>{value:.3f}</b> (error {error:.3f})"
        for (profile, measure), value, error in zip(lines, values, errors, strict=True)
    ]
    return values, {"array": up, "arrayminus": down, "thickness": 1.3, "width": 0}, texts


def answers_figure(
    profiles: Sequence[Profile], names: Sequence[str], titles: Titles, colours: Sequence[int] = (), width: int = 1200
) -> go.Figure:
    """The profile plot of items: a bar from 0 to 1 for the probability of each answer, with a 95% interval."""
    lines, labels = _lines(profiles, titles, are_answers=True)
    figure, cells = _panels(labels, names, [1] * len(names), width)
    places, has_room = list(range(len(lines))), (width - 220) / len(names) > 110
    for label, name in enumerate(names):
        values, bars, texts = _answer_marks(lines, label, titles)
        marks = {"marker_color": class_colour(label, colours), "error_x": bars | {"color": NEUTRAL}}
        figure.add_bar(x=values, y=places, orientation="h", name=plain(name), hovertext=texts, **marks, **cells[label])
        if has_room:  # in a column of their own, which no bar reaches
            numbers = ["" if np.isnan(value) else f"{value:.2f}" for value in values]
            figure.add_scatter(x=[1.03] * len(lines), y=places, text=numbers, mode="text", **cells[label])
    figure.update_traces(hoverinfo="text", selector="bar")
    figure.update_traces(hoverinfo="skip", textposition="middle right", textfont_size=12, selector="scatter")
    if len(lines) > len(profiles):
        starts = [place for place in places[1:] if lines[place][0] is not lines[place - 1][0]]
        rule = {"tickvals": [place - 0.5 for place in starts], "showgrid": True, "gridcolor": tinted(NEUTRAL, 0.35)}
        figure.update_yaxes(minor=rule)
    reach = 1.08 + 36 * len(names) / (width - 220) if has_room else 1.25
    ticks = {"tickvals": [0, 0.5, 1], "ticktext": ["0", "0.5", "1"]} if has_room else {"tickvals": [0, 1]}
    figure.update_xaxes(range=[0, reach], **ticks, showgrid=True, fixedrange=True)
    return _with_adjustment(figure.update_layout(showlegend=False), profiles, titles)


def answers_overlay(
    profiles: Sequence[Profile], names: Sequence[str], titles: Titles, colours: Sequence[int] = ()
) -> go.Figure:
    """The same in one panel, with a line for each class."""
    (lines, labels), figure = _lines(profiles, titles, are_answers=True), go.Figure()
    places = np.arange(len(lines))
    for label, name in enumerate(names):
        values, bars, texts = _answer_marks(lines, label, titles)
        figure.add_scatter(
            x=places + 0.2 * ((label + 0.5) / len(names) - 0.5),  # apart, so that the intervals can be told apart
            y=values,
            name=plain(name),
            mode="lines+markers",
            line_color=class_colour(label, colours),
            error_y=bars,
            hovertext=texts,
            hoverinfo="text+name",
            cliponaxis=False,
        )
    across = {"tickvals": places, "ticktext": labels, "showgrid": False, "zeroline": False, "automargin": True}
    across |= {"tickangle": -35, "ticklabeloverflow": "allow"}  # or a long label at either end would be hidden
    up = {"title": "probability of the answer", "range": [0, 1]}
    return _with_adjustment(finished(figure, 460, xaxis=across, yaxis=up), profiles, titles)


def ratings_figure(profiles: Sequence[Profile], names: Sequence[str], titles: Titles, width: int = 1200) -> go.Figure:
    """For each rating and class, the shares of its levels, with low ones left of the centre."""
    labels = [plain(short, 32) for short in short_labels([titles.short(profile.name) for profile in profiles])]
    figure, cells = _panels(labels, names, [1] * len(names), width)
    parts = [(place, profile, level) for place, profile in enumerate(profiles) for level in range(len(profile.levels))]
    colours = sample_colorscale(_AGREEMENT, [level / (len(profile.levels) - 1) for _, profile, level in parts])
    for label in range(len(names)):
        shares = {profile: np.nan_to_num(profile.shares[label]) for profile in profiles}
        # The middle of the scale stands on the centre line.
        middles = {profile: values.repeat(2)[: len(values)].sum() / 2 for profile, values in shares.items()}
        starts = {profile: values.cumsum() - values - middles[profile] for profile, values in shares.items()}
        figure.add_bar(
            x=[shares[profile][level] for _, profile, level in parts],
            y=[place for place, _, _ in parts],
            base=[starts[profile][level] for _, profile, level in parts],
            orientation="h",
            marker={"color": colours, "line_width": 0},
            hovertext=[
                f"{hover_text(titles.full(profile.name))}<br>"
                f"<b>{plain(profile.levels[level])}: {shares[profile][level]:.0%}</b>"
                for _, profile, level in parts
            ],
            hoverinfo="text",
            showlegend=False,
            **cells[label],
        )
    is_one_scale = len({tuple(profile.levels) for profile in profiles}) == 1
    key = profiles[0].levels if is_one_scale else ["lowest", "middle", "highest"]
    for text, colour in zip(key, sample_colorscale(_AGREEMENT, list(np.linspace(0, 1, len(key)))), strict=True):
        figure.add_bar(x=[None], y=[None], name=plain(text, 24), marker_color=colour, orientation="h")
    ticks = {"tickvals": [-0.5, 0, 0.5], "ticktext": ["50%", "0", "50%"]}
    figure.update_xaxes(range=[-1, 1], **ticks, zeroline=True, zerolinecolor=NEUTRAL, fixedrange=True)
    legend = {"y": 0, "yref": "container", "yanchor": "bottom", "itemclick": False, "itemdoubleclick": False}
    figure.update_layout(barmode="overlay", legend=legend, height=figure.layout.height + 30)
    return _with_adjustment(figure, profiles, titles)
