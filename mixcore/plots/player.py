"""The Python side of the player: it turns frames and a map into what the browser draws."""

import base64
import json
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np

from mixcore.metrics.partitions import matched_numbers
from mixcore.plots.style import NEUTRAL, PALETTE, plain, shortened
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis, class_outlines
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.paths import ASSETS
from mixcore.utils.text import level_text

PHASES = {
    "competition": "Classes compete for rows, and the weak ones die",
    "settling": "The competition is over, and the survivors settle",
    "ladder": "Down the ladder: the least useful class is removed",
    "split": "One class may be two: it splits",
    "merge": "Two classes are really one: they merge",
    "fewer": "Fewer classes stand further apart, and score better",
    "join": "No gap parts these classes, so they join into one group",
    "adapt": "The same number of classes, on better scales",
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
    names = "player.css", "canvas.js", "scene.js", "classes.js", "panels.js", "keys.js", "film.js", "player.js"
    style, *scripts = ((ASSETS / "player" / name).read_text(encoding="utf-8") for name in names)
    body = "\n".join([f"const STYLE = {json.dumps(style)};", *scripts, "return mount;"])
    return f"function loadPlayer() {{\n{body}\n}}"


def packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def packed_points(points: Floats) -> dict[str, Any]:
    """Two bytes a number."""
    step = float(np.abs(points).max()) / 32_000 or 1.0
    return {"values": packed((points / step).round(), "<i2"), "step": step}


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
        "labels": packed(frame.labels, "<i2"),
    }


class View(Protocol):
    """What the player draws, frame by frame."""

    description: dict[str, Any]

    def encode(self, frames: Sequence[Frame], first: int) -> list[dict[str, Any]]:
        """The frames from position `first` on."""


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
    ) -> None:
        """`truth` holds the shown rows' true classes, with -1 for none. A `result` rests on its own map.

        `is_upright` is for a model with no correlation between the two axes, whose ellipses cannot tilt.
        """
        self._is_upright = is_upright
        self._axes, self.truth, self._result = (horizontal, vertical), truth, result
        self._encoded: dict[Frame, dict[str, Any]] = {}
        self.n_unplaced = int((~np.isfinite(horizontal.values + vertical.values)).sum())
        self.description: dict[str, Any] = {
            "id": f"{dataset.key} {hash(horizontal.values.tobytes() + vertical.values.tobytes())}",
            **_plane(self._axes),
            "hover": hover_texts(dataset),
        }
        if truth is not None:
            classes = np.arange(truth.max() + 1)
            outlines = class_outlines(horizontal.values, vertical.values, (truth == classes[:, None]).astype(float))
            self.description["truth"] = {
                "ids": packed(classes, "<u2"),
                "labels": packed(truth, "<i2"),
                "outlines": packed(outlines, "<f8"),
            }

    def encode(self, frames: Sequence[Frame], first: int) -> list[dict[str, Any]]:
        self._encoded = {frame: self._encoded.get(frame) or self._encode(frame) for frame in frames}
        return list(self._encoded.values())[first:]

    def _encode(self, frame: Frame) -> dict[str, Any]:
        rest = self._result.map_axes if self._result and frame is self._result.frames[-1] else None
        across, up = rest or self._axes
        outlines = class_outlines(across.values, up.values, frame.probabilities.astype(float))
        if self._is_upright:
            outlines[:, 3], outlines[:, 4] = 0, np.hypot(outlines[:, 3], outlines[:, 4])
        return summary(frame) | {"outlines": packed(outlines, "<f8"), "rest": rest and _plane(rest)}


def _plane(axes: Sequence[Axis]) -> dict[str, Any]:
    return {
        "axes": [
            {"title": shortened(axis.title), "levels": [shortened(level, 24) for level in axis.levels] or None}
            for axis in axes
        ],
        "points": {"values": packed(np.column_stack([axis.values for axis in axes]), "<f8")},
    }


def hover_texts(dataset: Dataset) -> list[str]:
    """For each shown row, its number and its first few cells."""
    names = [name for name in (dataset.id_column, dataset.label_column) if name is not None]
    names = list(dict.fromkeys(names + dataset.fitted_columns))[:8]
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
    key: str,
    view: View,
    film: str | int | None,
    frames: Sequence[Frame],
    is_live: bool,
    since: int | None = None,
    colours: Sequence[int] = (),
) -> dict[str, Any]:
    """What the browser's player is given. It starts from the first frame when `film`, its name, is new to it.

    With `since`, the browser already has the map, and the frames up to that iteration.
    """
    is_finished = bool(frames) and frames[-1].phase == "result"
    truth = view.truth if isinstance(view, MapView) else None
    return {
        "name": key,
        "run": film,
        "live": is_live,
        "map": view.description if since is None else {"id": view.description["id"]},
        "since": since,
        "frames": view.encode(frames, 0 if since is None else sum(frame.iteration <= since for frame in frames)),
        "palette": [*PALETTE, NEUTRAL],
        "colours": _colours(frames, truth, colours) if is_finished else {},
    }
