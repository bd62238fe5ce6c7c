"""A fitted model together with the table that it was fitted to, and what the user has made of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from mixcore.analysis.profiles import Profile, class_profiles
from mixcore.base.progress import Snapshot
from mixcore.base.sweep_call import SweepCall
from mixcore.metrics import silhouette
from mixcore.results.dataset import Dataset
from mixcore.results.recording import Frame, Recording
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError

MAX_NAME_LENGTH = 40
_N_DRAWN = 40_000


def class_name(index: int) -> str:
    return f"Class {index + 1}"


@dataclass(frozen=True, eq=False)
class Run:
    """A fitted estimator with its table and class names."""

    number: int
    page: str  # the page that made it
    title: str
    dataset: Dataset
    model: Any
    recording: Recording | None = None
    sweep: SweepCall | None = None
    names: dict[int, str] = field(default_factory=dict)  # of the classes that the user renamed

    @property
    def class_names(self) -> list[str]:
        return [self.names.get(index, class_name(index)) for index in range(self.model.n_components_)]

    def rename(self, index: int, name: str) -> None:
        """An empty name restores the number."""
        name = " ".join(name.split())[:MAX_NAME_LENGTH] or class_name(index)
        if name != self.class_names[index] and name in self.class_names:
            raise InputError(f'Another class is already called "{name}". Choose a different name.')
        self.names[index] = name
        if name == class_name(index):
            del self.names[index]

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        return self.model.score_rows(self.dataset.table)

    @property
    def log_densities(self) -> Floats:
        return self._scores[0]

    @property
    def probabilities(self) -> Floats:
        return self._scores[1].T

    @cached_property
    def outlier_probabilities(self) -> Floats | None:
        return self.model.outlier_probabilities(self.dataset.table)

    @cached_property
    def profiles(self) -> list[Profile]:
        inlying = 1 if self.outlier_probabilities is None else 1 - self.outlier_probabilities[:, None]
        return class_profiles(self.dataset.table, self.model.kinds_, self.probabilities * inlying, self.dataset.weights)

    @cached_property
    def silhouette(self) -> float:
        return silhouette(self.dataset.shown, self.model.labels_[self.dataset.shown_positions], self.dataset.kinds)

    @cached_property
    def drawn(self) -> tuple[pd.DataFrame, Ints]:
        """Rows simulated from the model, which show its distribution of any column, whatever the family."""
        return self.model.sample(min(_N_DRAWN, 4_000_000 // len(self.profiles)), 0)

    @cached_property
    def frames(self) -> Sequence[Frame]:
        """The recording, ending on this run's own model, which the user may have chosen later."""
        recording = self.recording or Recording(self.dataset.shown)
        result = Snapshot(self.model.n_iter_, "result", self.model.log_likelihood_, 0.0, self.model.solution_.model)
        return (*(frame for frame in recording.frames if frame.phase != "result"), recording.frame_of(result))
