"""The Python side of the player: it turns frames and a map into what the browser draws."""

import base64
import json
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cache
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from mixcore.explore.directions import directions
from mixcore.metrics.partitions import matched_numbers
from mixcore.plots.style import NEUTRAL, PALETTE, plain, shortened
from mixcore.results.answers import Answers
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis, class_outlines
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.paths import ASSETS
from mixcore.utils.text import level_text

_DESCRIBED: WeakKeyDictionary[Dataset, dict[bool, dict[str, Any]]] = (
    WeakKeyDictionary()
)  # every map of a table has them
_SAME_WAY = np.cos(np.radians(30))
PHASES = {
    "competition": "Classes compete for rows, and the weak ones die",
    "settling": "The competition is over, and the survivors settle",
    "ladder": "The least useful class is removed",
    "split": "One class may be two: it splits",
    "merge": "Two classes are really one: they merge",
    "fewer": "Fewer classes stand further apart, and score better",
    "lower BIC": "Back to the K with the lowest BIC",
    "best start": "The best of many starts at this K climbs to its maximum",
    "join": "No gap parts these classes, so they join into one group",
    "adapt": "Each column gets the distribution that suits it",
    "all rows": "Refitting on all the rows",
    "polishing": "Polishing the chosen K",
    "em": "Each step shares the rows out, then refits the classes",
    "cem": "Each row goes to its best class, then the classes are refitted",
    "sem": "Each row goes to a class by lot, then the classes are refitted",
    "shrinking": "A class is taken away, for as long as that leads to a better BIC",
    "burn-in": "Burn-in: the first chain finds its way, and these draws are discarded",
    "sampling": "Sampling: the mean of the draws so far, which sharpens as they come in",
    "nsep": "The start: principal axes, and a mixture fitted on them (NSEP)",
    "axes": "The rows on their principal axes, before any class has formed",
    "adaptive start": "The classes of the adaptive search do better, so the fit goes on from those",
    "off a pile": "A class was only one value of a measurement, so the fit goes on without it",
    "random": "The start: random parameters",
    "deepening": "The classes seem to have subgroups, so a second layer is tried",
    "training": "Each step places the rows anew, then refits the links and layers",
    "pruning": "Pruned: BIC prefers the model without that part",
    "restart": "Nothing more can go. A fresh start with what is left",
    "refit": "Refitting the pruned model",
    "guess": "A poor first guess: three small classes",
    "e-step": "E-step: each row is shared out among the classes",
    "m-step": "M-step: each class moves to its rows",
    "result": "The result",
}


@cache
def player_source() -> str:
    """The player's style and scripts inside one function, whose own source a saved film carries."""
    folder = ASSETS / "player"
    style = (folder / "player.css").read_text(encoding="utf-8")
    paths = sorted(folder.glob("*.js"), key=lambda path: (path.stem != "canvas", path.stem))  # all build on canvas.js
    scripts = [path.read_text(encoding="utf-8") for path in paths]
    body = "\n".join([f"const STYLE = {json.dumps(style)};", *scripts, "return mount;"])
    return f"function loadPlayer() {{\n{body}\n}}"


def packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def packed_points(points: Floats) -> dict[str, Any]:
    """Two bytes a number."""
    step = float(np.abs(points).max()) / 32_000 or 1.0
    return {"values": packed((points / step).round(), "<i2"), "step": step}


def _packed_labels(labels: Ints, size: int) -> str:
    return packed(labels, "i1" if size < 128 else "<i2")


def summary(frame: Frame) -> dict[str, Any]:
    """What the player needs of a frame, whatever the map."""
    return {
        "iteration": frame.iteration,
        "phase": frame.phase,
        "caption": PHASES.get(frame.phase, frame.phase),
        "k": len(frame.ids),
        "logLikelihood": frame.log_likelihood,
        "beta": frame.beta,
        "silhouette": None if np.isnan(frame.silhouette) else frame.silhouette,
        "ids": packed(frame.ids, "<u2"),
        "weights": packed(frame.weights, "<f4"),
        "labels": _packed_labels(np.concatenate([frame.labels, frame.further_labels]), len(frame.ids)),
    }


class Picture(Protocol):
    """What the player draws, frame by frame."""

    description: dict[str, Any]

    def encode(self, frames: Sequence[Frame], first: int) -> list[dict[str, Any]]:
        """The frames from position `first` on."""


class View(Picture, Protocol):
    """A picture that can be reached into."""

    @property
    def arrows(self) -> list[list[dict[str, Any]]]:
        """The main columns' on each panel of the last frame."""

    def axes_of(self, is_resting: bool, panel: int | None) -> Sequence[Axis]:
        """Of the plane on which the film plays or on which it rests; or of one class's panel."""


class MapView:
    """One map of a dataset. It remembers the frames it has encoded, since each run of a page sends them again."""

    def __init__(
        self,
        dataset: Dataset,
        horizontal: Axis,
        vertical: Axis,
        truth: Ints | None = None,
        result: Result | None = None,
        is_upright: bool = False,
        is_whole: bool = False,
        answers: Answers | None = None,
    ) -> None:
        """`truth` holds the shown rows' true classes, with -1 for none. A `result` rests on its own map.

        `is_upright` is for a model with no correlation between the two axes, whose ellipses cannot tilt. A map that
        `is_whole` has all the drawn rows, not only the shown. With `answers`, the classes' profiles stand beside it.
        """
        self._dataset, self._is_upright, self._answers = dataset, is_upright, answers
        self._axes, self.truth, self._result = (horizontal, vertical), truth, result
        self._positions = dataset.drawn_positions if is_whole else dataset.shown_positions
        self._encoded: dict[Frame, dict[str, Any]] = {}
        self.n_unplaced = int((~np.isfinite(self._points(self._axes).sum(axis=1))).sum())
        self.description: dict[str, Any] = {
            "id": f"{dataset.key} {hash(horizontal.values.tobytes() + vertical.values.tobytes())}",
            **self._plane(self._axes),
            **described_rows(dataset, is_whole),
        }
        if answers:
            overall = answers.shares(np.ones((1, len(dataset.shown))))[0]
            self.description |= {"answers": answers.names, "overall": overall.tolist()}
        if truth is not None:
            classes = np.arange(truth.max() + 1)
            outlines = class_outlines(horizontal.values, vertical.values, (truth == classes[:, None]).astype(float))
            self.description["truth"] = {
                "k": len(classes),
                "ids": packed(classes, "<u2"),
                "labels": _packed_labels(truth, len(classes)),
                "outlines": packed(outlines, "<f8"),
            }

    def axes_of(self, is_resting: bool, panel: int | None) -> Sequence[Axis]:
        return self._result.map_axes if self._result and is_resting else self._axes

    @cached_property
    def arrows(self) -> list[list[dict[str, Any]]]:
        """None on a map of two columns, which names its own."""
        is_of_columns = self._axes[0] is not self._dataset.famd_plane[0]
        return [] if is_of_columns else [arrows_on(self._dataset, self.axes_of(True, None))]

    def encode(self, frames: Sequence[Frame], first: int) -> list[dict[str, Any]]:
        self._encoded = {frame: self._encoded.get(frame) or self._encode(frame) for frame in frames}
        return list(self._encoded.values())[first:]

    def at_rest(self, frame: Frame) -> dict[str, Any]:
        """Any frame, on the plane where the film ends."""
        return self._on(self.axes_of(True, None), frame)

    def _encode(self, frame: Frame) -> dict[str, Any]:
        if self._result and frame is self._result.last_frame:
            return self.at_rest(frame) | {"rest": self._plane(self._result.map_axes)}
        return self._on(self._axes, frame)

    def _on(self, axes: Sequence[Axis], frame: Frame) -> dict[str, Any]:
        probabilities = frame.probabilities.astype(float)
        outlines = class_outlines(axes[0].values, axes[1].values, probabilities * self._dataset.shown_cases)
        if self._is_upright:
            outlines[:, 3], outlines[:, 4] = 0, np.hypot(outlines[:, 3], outlines[:, 4])
        encoded = summary(frame) | {"outlines": packed(outlines, "<f8")}
        if self._answers:
            encoded["profiles"] = packed(self._answers.shares(probabilities), "<f4")
        return encoded

    def _points(self, axes: Sequence[Axis]) -> Floats:
        if len(self._positions) == len(axes[0].values):
            return np.column_stack([axis.values for axis in axes])
        return np.column_stack([axis.all_values[self._positions] for axis in axes])

    def _plane(self, axes: Sequence[Axis]) -> dict[str, Any]:
        return {
            "axes": [
                {"title": shortened(axis.title), "levels": [shortened(level, 24) for level in axis.levels] or None}
                for axis in axes
            ],
            "points": {"values": packed(self._points(axes), "<f8")},
        }


def arrows_on(dataset: Dataset, axes: Sequence[Axis], most: int = 5) -> list[dict[str, Any]]:
    """The strongest columns, of which at most two point the same way."""
    spreads = np.array([np.nanstd(axis.values) for axis in axes]) + 1e-100
    arrows: list[dict[str, Any]] = []
    ways: list[Floats] = []
    for arrow in directions(dataset, axes, 6 * most):
        way = (arrow.head - arrow.tail) / spreads
        way /= np.linalg.norm(way) + 1e-100
        if sum(way @ other > _SAME_WAY for other in ways) < 2:
            ways.append(way)
            arrows.append({"title": shortened(arrow.title), "tail": arrow.tail.tolist(), "head": arrow.head.tolist()})
    return arrows[:most]


def described_rows(dataset: Dataset, is_whole: bool = False) -> dict[str, Any]:
    """The number of all rows; the `cells` that hovering shows; and any `counts` of what each row stands for."""
    known = _DESCRIBED.setdefault(dataset, {})
    if is_whole not in known:
        known[is_whole] = _described(dataset, dataset.drawn_positions if is_whole else dataset.shown_positions)
    return known[is_whole]


def _described(dataset: Dataset, positions: Ints) -> dict[str, Any]:
    columns = []
    for name in _hovered_columns(dataset):
        codes, values = pd.factorize(dataset.table[name].iloc[positions])
        texts = "\n".join(["missing", *(shortened(level_text(value), 24) for value in values)])
        columns.append({"name": dataset.titles.short(name), "texts": texts, "codes": packed(codes + 1, "<i2")})
    return {
        "total": len(dataset.table),
        "cells": {"numbers": packed(dataset.row_numbers(positions), "<u4"), "columns": columns},
        "counts": None if dataset.frequencies is None else packed(dataset.frequencies[positions], "<f8"),
    }


def classes_of(result: Result) -> list[dict[str, Any]]:
    """What labels a result's classes on its last frame."""
    return [
        {"name": shortened(name, 28), "share": float(share)}
        for name, share in zip(result.class_names, result.shares, strict=True)
    ]


def _hovered_columns(dataset: Dataset) -> list[Hashable]:
    names = [name for name in (dataset.id_column, dataset.label_column) if name is not None]
    return list(dict.fromkeys(names + dataset.fitted_columns))[:8]


def hover_texts(dataset: Dataset) -> list[str]:
    """For each shown row, its number and its first few cells."""
    names = _hovered_columns(dataset)
    cells = dataset.shown[names].astype(object).where(dataset.shown[names].notna(), "missing")
    headings = [plain(dataset.titles.short(name)) for name in names]
    texts = []
    for number, row in zip(dataset.row_numbers(dataset.shown_positions), cells.itertuples(index=False), strict=True):
        lines = [f"{name}: {plain(level_text(cell), 24)}" for name, cell in zip(headings, row, strict=True)]
        texts.append("<br>".join([f"<b>row {number:,}</b>", *lines]))
    return texts


def _colours(frames: Sequence[Frame], truth: Ints | None, given: Sequence[int]) -> dict[int, int]:
    """A palette entry for each class id. The result's get their own or their true class's; others, a rare one."""
    last = frames[-1]
    numbers = given or range(len(last.ids)) if truth is None else matched_numbers(truth, last.labels, len(last.ids))
    colours = {int(id_): int(number) % len(PALETTE) for id_, number in zip(last.ids, numbers, strict=True)}
    for frame in reversed(frames):
        if len(frame.ids) <= len(PALETTE):
            ids = frame.ids.tolist()
            uses = Counter(colours[id_] for id_ in ids if id_ in colours)
            for id_ in ids:
                if id_ not in colours:
                    colours[id_] = min(range(len(PALETTE)), key=uses.__getitem__)
                    uses[colours[id_]] += 1
    return colours


def player_data(
    view: Picture,
    film: str | int | None,
    frames: Sequence[Frame],
    is_live: bool = False,
    since: int | None = None,
    colours: Sequence[int] = (),
) -> dict[str, Any]:
    """What the browser's player is given. It starts from the first frame when `film`, its name, is new to it.

    With `since`, the browser already has the map, and the frames up to that iteration.
    """
    is_finished = bool(frames) and frames[-1].phase == "result"
    truth = view.truth if isinstance(view, MapView) else None
    return {
        "run": film,
        "live": is_live,
        "map": view.description if since is None else {"id": view.description["id"]},
        "since": since,
        "frames": view.encode(frames, 0 if since is None else sum(frame.iteration <= since for frame in frames)),
        "palette": [*PALETTE, NEUTRAL],
        "colours": _colours(frames, truth, colours) if is_finished else {},
    }
