"""The selection panel's small pictures. They are HTML, so they take the page's theme and a screen reader reads them."""

from html import escape

import numpy as np

from mixcore.explore.contrast import Contrast, Difference
from mixcore.plots.style import NEUTRAL, class_colour
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats

_STYLE = """<style>
.picked-rows { width: 100%; table-layout: fixed; border-collapse: collapse; font-size: 0.85rem; line-height: 1.2; }
.picked-rows :is(th, td) { padding: 3px 0; border: 0; font-weight: 400; text-align: right; vertical-align: middle; }
.picked-rows :is(th, td) { overflow: hidden; white-space: nowrap; text-overflow: ellipsis; }
.picked-rows :is(th, td) { font-variant-numeric: tabular-nums; }
.picked-rows th:first-child { text-align: left; padding-right: 8px; }
.picked-rows thead, .picked-rows small { font-size: 0.75rem; }
.picked-rows small { display: block; overflow: hidden; text-overflow: ellipsis; }
.picked-rows tfoot :is(th, td) { border-top: 1px solid #8A8F9866; font-weight: 600; }
.picked-faint, .picked-rows small { opacity: 0.7; }
.picked-plot { position: relative; height: 26px; }
.picked-plot i { position: absolute; }
.picked-dot { display: inline-block; width: 8px; height: 8px; margin: 0 4px 0 2px; border-radius: 50%; }
.picked-classes { font-size: 0.8rem; }
.picked-classes div { display: flex; gap: 2px; height: 6px; margin-bottom: 4px; border-radius: 3px; overflow: hidden; }
.picked-classes span { margin-right: 10px; white-space: nowrap; display: inline-block; }
</style>"""
_SIDES = "currentColor", NEUTRAL + "80"  # no class has the selection's colour


def _dot(colour: str) -> str:
    return f'<i class="picked-dot" style="background:{colour}"></i>'


def _box(colour: str, left: float, width: float, bottom: float, height: float) -> str:
    place = f"left:{left:.1%};width:{width:.1%};bottom:{bottom:.1%};height:{height:.1%}"
    return f'<i style="{place};background:{colour}"></i>'


def _heading(title: str, detail: str | None, hover: str = "") -> str:
    below = f"<small>{escape(detail)}</small>" if detail else ""
    return f'<th scope="row" title="{escape(hover or title)}">{escape(title)}{below}</th>'


def _table(widths: list[int], head: str, lines: list[str], foot: str = "") -> str:
    columns = "".join(f'<col style="width:{width}%">' for width in widths)
    parts = f"<thead><tr>{head}</tr></thead><tbody>{''.join(lines)}</tbody><tfoot>{foot}</tfoot>"
    return f'{_STYLE}<table class="picked-rows"><colgroup>{columns}</colgroup>{parts}</table>'


def class_mix(result: Result, contrast: Contrast, most: int = 3) -> str:
    """A bar of the classes that the selected rows are in, by weight."""
    totals = np.bincount(result.labels[contrast.is_selected] + 1, result.weights[contrast.is_selected])
    order = [place for place in np.argsort(-totals, kind="stable") if totals[place]]
    names, bars, legend = ["Outliers", *result.class_names], [], []
    for place in order:
        colour, share = class_colour(place - 1, result.colours), totals[place] / totals.sum()
        bars.append(f'<i style="flex:{share:.4f};background:{colour}"></i>')
        legend.append(f"<span>{_dot(colour)}{escape(names[place])} {share:.0%}</span>")
    more = f"<span>and {len(order) - most} more</span>" if len(order) > most else ""
    return f'{_STYLE}<section class="picked-classes"><div>{"".join(bars)}</div>{"".join(legend[:most])}{more}</section>'


def differences_table(contrast: Contrast, differences: list[Difference]) -> str:
    """For each, the two sides' distributions or shares, and their values."""
    lines, titles = [], contrast.dataset.titles
    for difference in differences:
        measure, histograms = difference.measure, contrast.histograms(difference)
        picture = _shares(measure.values) if histograms is None else _histograms(histograms)
        selected, rest = (measure.text(value).replace("no values", "–") for value in measure.values)
        lines.append(
            f"<tr>{_heading(titles.short(difference.name), measure.level, titles.full(difference.name))}"
            f'<td><div class="picked-plot" aria-hidden="true">{picture}</div></td>'
            f'<td><b>{escape(selected)}</b></td><td class="picked-faint">{escape(rest)}</td></tr>'
        )
    head = '<th class="picked-faint">Mean or share</th><td></td>'
    head += f"<th>{_dot(_SIDES[0])}These</th><th>{_dot(_SIDES[1])}Rest</th>"
    return _table([38, 26, 18, 18], head, lines)


def _shares(values: Floats) -> str:
    selected, rest = np.nan_to_num(values).clip(0.01, 1)
    return _box(_SIDES[0], 0, selected, 0.54, 0.26) + _box(_SIDES[1], 0, rest, 0.2, 0.26)


def _histograms(shares: Floats) -> str:
    """The selected rows' stands on the axis, and the rest's hangs below it."""
    heights, step = 0.48 * shares / np.maximum(shares.max(axis=1, keepdims=True), 1e-300), 1 / shares.shape[1]
    boxes = []
    for place, (selected, rest) in enumerate(heights.T):
        boxes.append(_box(_SIDES[0], place * step, 0.85 * step, 0.52, selected))
        boxes.append(_box(_SIDES[1], place * step, 0.85 * step, 0.48 - rest, rest))
    return "".join(boxes)


def contributions_table(parts: list[tuple[str, str, float]], total: float, names: list[str], colours: list[str]) -> str:
    """Each part's title, cell and log odds, as a bar towards the first of two classes or towards the second."""
    values = np.array([value for *_, value in parts])
    low, high = min(values.min(), 0), max(values.max(), 0)
    span, lines = (high - low) or 1, []
    for title, cell, value in parts:
        bar = _box(colours[int(value < 0)], (min(value, 0) - low) / span, abs(value) / span, 0.22, 0.56)
        axis = _box(NEUTRAL, min(-low / span, 0.992), 0.008, 0, 1)
        lines.append(
            f'<tr>{_heading(title, cell)}<td><div class="picked-plot" aria-hidden="true">{bar}{axis}</div></td>'
            f"<td>{_signed(value)}</td></tr>"
        )
    sides = [f"{_dot(colour)}{escape(name)}" for name, colour in zip(names, colours, strict=True)]
    head = f'<th colspan="3">+ for {sides[0]} &ensp; − for {sides[1]}</th>'
    return _table(
        [42, 42, 16], head, lines, f'<tr><th scope="row">Log odds</th><td></td><td>{_signed(total)}</td></tr>'
    )


def _signed(value: float) -> str:
    return f"{value:+z,.1f}".replace("-", "−")
