"""The colours and text rules that all figures share."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from mixcore.parsing.labels import short_labels

# The first seven are Okabe and Ito's colour-blind-safe set. All show on white and on near-black.
_HUES = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#C9BC1F"),
    *("#7B68C9", "#999933", "#AA4499", "#44AA99", "#A6611A", "#CC6677", "#5F7F9F"),
    *("#66A61E", "#EE8866", "#A58FD8", "#3F8F8F", "#B8455F", "#B59B6A"),
)


def _mixed(colour: str, grey: int) -> str:
    return "#" + "".join(f"{round(0.7 * part + 0.3 * grey):02X}" for part in bytes.fromhex(colour[1:]))


PALETTE = (*_HUES, *(_mixed(hue, grey) for grey in (0, 255) for hue in _HUES))  # then darker, and then lighter
NEUTRAL = "#8A8F98"


def class_colour(index: int, colours: Sequence[int] = ()) -> str:
    """Grey for the outliers, -1. `colours` holds each class's place in the palette, if that is not its number."""
    if index < 0:
        return NEUTRAL
    return PALETTE[(colours[index] if colours else index) % len(PALETTE)]


def tinted(colour: str, opacity: float) -> str:
    return "rgba({}, {}, {}, {})".format(*bytes.fromhex(colour[1:]), opacity)


def shortened(text: object, limit: int = 60) -> str:
    text = " ".join(str(text).split())
    return text if len(text) <= limit else text[: limit - 1] + "…"


def plain(text: object, limit: int = 60) -> str:
    """The user's text for a figure, where Plotly would otherwise read tags in it."""
    return html.escape(shortened(text, limit), quote=False)


def hover_text(text: object) -> str:
    """A long text in full, on several lines."""
    return "<br>".join(map(plain, textwrap.wrap(shortened(text, 600), 60)))


def wrapped(text: object, width: int) -> str:
    """A heading on up to three lines."""
    return "<br>".join(map(plain, textwrap.wrap(shortened(text), width, max_lines=3, placeholder="…")))


def named_positions(names: list[Any], limit: int = 32) -> dict[str, Any]:
    """Axis settings that put names at 0, 1, 2, ... Names that look like numbers or dates stay names."""
    texts = [plain(label, limit) for label in short_labels(names, limit)]
    return {"tickvals": list(range(len(names))), "ticktext": texts, "zeroline": False}


def whole_ticks(largest: int, most: int) -> dict[str, Any]:
    """Axis settings for the numbers from 1 to `largest`, of which at most `most` are labelled."""
    return {"range": [0.4, largest + 0.6], "dtick": -(-largest // most)}


def finished(figure: go.Figure, height: int, **layout: Any) -> go.Figure:
    legend = {"orientation": "h", "y": 1.02, "yanchor": "bottom", "x": 0, "traceorder": "normal"}
    figure.update_layout(height=height, margin={"l": 10, "r": 10, "t": 30, "b": 10}, legend=legend)
    return figure.update_layout(**layout)
