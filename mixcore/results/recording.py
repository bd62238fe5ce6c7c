"""Keep enough of a fit's snapshots to play it back, in bounded memory."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixcore.base.criteria import classify, labels_of
from mixcore.base.progress import Snapshot
from mixcore.data.rows import Rows
from mixcore.models.mdgmm.architecture import Architecture
from mixcore.results.dataset import Dataset
from mixcore.utils.arrays import Floats, Ints

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator
    from mixcore.models.copula.maps import ClassMap

MAX_FRAMES = 240


@dataclass(frozen=True, eq=False)
class Frame:
    """One iteration, as the player replays it."""

    iteration: int
    phase: str
    log_likelihood: float
    beta: float
    ids: Ints
    weights: Floats
    probabilities: NDArray[np.float16]  # (K, shown rows); an outlier's do not sum to 1
    labels: Ints  # -1 for an outlier
    # Only an MDGMM has the rest.
    silhouette: float
    coordinates: dict[str, Floats]  # (shown rows, r) for each layer
    architecture: Architecture | None
    class_maps: Sequence["ClassMap"] = ()  # of a copula mixture, with two axes
    further_labels: Ints = field(default_factory=lambda: np.empty(0, np.int16))  # of the rows drawn beyond those


class Recording:
    """A callback that keeps a frame whenever K or the phase changes, and some in between.

    `shown` holds the rows that a frame describes in full, and `further` the whole table with the positions of any that
    are only given a class. `frames` is replaced, never changed in place, so another thread may read it at any time.
    """

    def __init__(self, shown: pd.DataFrame, stride: int = 4, further: tuple[pd.DataFrame, Ints] | None = None) -> None:
        self.frames: tuple[Frame, ...] = ()
        self._shown, self._stride, self._further = shown, stride, further
        self._rows: Rows | None = None
        self._further_rows: Rows | None = None
        self._last_time = 0.0

    @classmethod
    def of(cls, dataset: Dataset, stride: int = 4) -> Self:
        """Of all the rows that the player draws."""
        further = dataset.drawn_positions[len(dataset.shown) :]
        return cls(dataset.shown, stride, (dataset.table, further) if len(further) else None)

    def __call__(self, snapshot: Snapshot) -> None:
        if snapshot.phase in ("start", "weighing"):  # a trial run, not part of the fit's own climb
            return
        if self.frames:
            last = self.frames[-1]
            is_new = (last.phase, len(last.ids)) != (snapshot.phase, snapshot.n_components)
            is_due = snapshot.iteration - last.iteration >= self._stride or time.monotonic() > self._last_time + 0.5
            if not (is_new or (is_due and snapshot.log_likelihood != last.log_likelihood)):
                return
        frames = (*self.frames, self.frame_of(snapshot))
        if len(frames) > MAX_FRAMES:
            frames = _thinned(frames)
            self._stride *= 2
        self.frames, self._last_time = frames, time.monotonic()
        if snapshot.phase == "result":
            self._further_rows = None

    def ending_on(self, last: Frame) -> Sequence[Frame]:
        """The frames, with this one in place of the fit's own result."""
        return (*(frame for frame in self.frames if frame.phase != "result"), last)

    def result_frame(self, estimator: "MixtureEstimator") -> Frame:
        """Of an estimator that was fitted to the whole table, and so knows every row's class."""
        snapshot = Snapshot(estimator.n_iter_, "result", estimator.log_likelihood_, 0.0, estimator.solution_.model)
        return self.frame_of(snapshot, estimator.labels_)

    def frame_of(self, snapshot: Snapshot, labels: Ints | None = None) -> Frame:
        """`labels` are those of all the table's rows, if they are known."""
        model = snapshot.model
        if self._rows is None:
            self._rows = model.schema.encode(self._shown)[0]
        outlying, (probabilities, coordinates) = model.outlier_probabilities(self._rows), model.place(self._rows)
        class_maps = model.class_maps(self._rows, 2)
        frame = Frame(
            snapshot.iteration,
            snapshot.phase,
            snapshot.log_likelihood,
            snapshot.beta,
            model.ids,
            model.weights,
            (probabilities * (1 - outlying)).astype(np.float16),
            labels_of(model, self._rows, probabilities, outlying).astype(np.int16),
            snapshot.silhouette,
            coordinates,
            model.architecture,
            class_maps,
        )
        if self._further is None or coordinates or class_maps:  # those models take too long over a row
            return frame
        table, positions = self._further
        if labels is not None:
            return replace(frame, further_labels=labels[positions].astype(np.int16))
        if self._further_rows is None:
            self._further_rows = model.schema.encode(table.iloc[positions])[0]
        return replace(frame, further_labels=classify(model, self._further_rows).astype(np.int16))


def _thinned(frames: tuple[Frame, ...]) -> tuple[Frame, ...]:
    """Drop every other frame, sparing those where K changes for as long as that frees enough."""
    kept = tuple(
        frame
        for index, frame in enumerate(frames[:-1])
        if index % 2 == 0 or len(frame.ids) != len(frames[index - 1].ids)
    )
    return (*(kept if len(kept) < 0.8 * len(frames) else frames[:-1:2]), frames[-1])
