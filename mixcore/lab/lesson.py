"""What a demonstration is made of: a question, fits to watch, and the lesson."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from mixcore.base.progress import Snapshot
from mixcore.datasets.simulate import Design
from mixcore.results.maps import Axis, column_axis, jitter
from mixcore.results.recording import Frame, Recording
from mixcore.utils.arrays import Ints

# No table is drawn with this seed. A spread from the table's own would repeat the draws that chose each row's group.
_SPREAD_SEED = 2**40


@dataclass(frozen=True, eq=False)
class Film:
    """Frames for the player. The last is the picture that the lesson describes."""

    table: pd.DataFrame
    frames: Sequence[Frame]
    ending: str = ""  # the last frame's caption
    traces: tuple[str, ...] = ("logLikelihood",)
    pace: int = 120  # milliseconds a frame
    unit: str = "iteration"
    picture: Literal["columns", "class maps", "latent space"] = "columns"
    is_upright: bool = False  # the model has no correlation between the two axes, so no ellipse tilts
    scores: Mapping[str, Sequence[float]] = field(default_factory=dict)  # further traces, with a value for each frame
    kept: int | None = None  # the earlier step to which the last frame returns

    def axes(self, kinds: Mapping[Hashable, str]) -> list[Axis]:
        """The table's first two columns. The rows of a single column are spread up and down at random."""
        axes = [column_axis(self.table[name], kinds[name], _SPREAD_SEED) for name in self.table.columns[:2]]
        return [*axes, Axis("(spread at random)", jitter(len(self.table), _SPREAD_SEED))][:2]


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
    model._fit(table, callback=recording)
    return Film(table, recording.ending_on(recording.result_frame(model)), **options)


def slides(models: Sequence[Any], table: pd.DataFrame, criterion: str, **options: Any) -> Film:
    """A frame for each fitted model, by rising K, and then again the one whose "bic" or "icl" is lowest."""
    values, recording = [getattr(model, criterion)() for model in models], Recording(table)
    captions = [f"{criterion.upper()} {value:,.0f}" for value in values]
    frames = [
        recording.frame_of(Snapshot(model.n_components_, caption, model.log_likelihood_, 0.0, model.solution_.model))
        for caption, model in zip(captions, models, strict=True)
    ]
    best = values.index(min(values))
    kept = frames[best].iteration
    frames.append(replace(frames[best], iteration=frames[-1].iteration + 1, phase="result"))
    ending, scores = f"{captions[best]} is the lowest, so it takes K = {kept}", {criterion: [*values, values[best]]}
    return Film(table, frames, ending, (criterion,), pace=900, unit="K", scores=scores, kept=kept, **options)
