"""What a demonstration is made of: a question, fits to watch, and the lesson."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mixcore.base.progress import Snapshot
from mixcore.datasets.simulate import Design
from mixcore.results.recording import Frame, Recording
from mixcore.utils.arrays import Ints


@dataclass(frozen=True, eq=False)
class Film:
    """Frames for the player, over the table's first two columns."""

    table: pd.DataFrame
    frames: Sequence[Frame]
    traces: tuple[str, ...] = ("logLikelihood",)
    pace: int = 120  # milliseconds a frame
    unit: str = "iteration"


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows coloured by class; or, with `curves`, a histogram under the fitted classes."""

    title: str
    table: pd.DataFrame
    labels: Ints | None = None
    curves: Design | None = None


@dataclass(frozen=True, eq=False)
class Lesson:
    """The question comes before the films. The text and the panels come after."""

    question: str
    films: dict[str, Film]
    text: str
    facts: dict[str, Any]  # the measurements that the text rests on
    panels: list[Panel] = field(default_factory=list)
    lines: dict[str, pd.Series] = field(default_factory=dict)  # a last panel; their index is named
    lines_title: str = ""


def filmed(model: Any, table: pd.DataFrame, stride: int = 1, **options: Any) -> Film:
    """Fit the model, and record it."""
    recording = Recording(table, stride)
    model.fit_quietly(table, callback=recording)
    return Film(table, recording.ending_on(model), **options)


def slides(models: Mapping[str, Any], table: pd.DataFrame) -> Film:
    """A frame for each fitted model, under its caption."""
    recording = Recording(table)
    frames = [
        recording.frame_of(Snapshot(model.n_components_, caption, model.log_likelihood_, 0.0, model.solution_.model))
        for caption, model in models.items()
    ]
    return Film(table, frames, pace=900, unit="K")
