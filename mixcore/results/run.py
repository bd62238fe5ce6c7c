"""A fitted model together with the table that it was fitted to, and what the user has made of it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixcore.analysis.segmentation import Segmentation
from mixcore.analysis.words import MAX_NAME_LENGTH, suggested_names
from mixcore.base.sweep_call import SweepCall
from mixcore.data.weights import read_weights
from mixcore.metrics import silhouette
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis
from mixcore.results.recording import Frame, Recording
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator
    from mixcore.results.parting import Parting

FIT_TABLE, INTERVALS = ("fit table", None), ("intervals", None)  # keys of `Studies`
_NEARLY_SAME = 0.8  # in the Jaccard index


def class_name(index: int) -> str:
    return f"Class {index + 1}"


@dataclass
class Notes:
    """What the user has written and chosen about a result, other than its classes' names."""

    name: str = ""
    is_starred: bool = False
    classes: dict[int, str] = field(default_factory=dict)  # a note on each
    reference: int = 0  # the class that odds are against
    report_title: str = ""
    reason: str = ""  # for this K
    omitted: tuple[str, ...] = ()  # sections of the report

    def write(self, index: int, note: str) -> None:
        self.classes = {other: text for other, text in {**self.classes, index: note.strip()}.items() if text}


class Studies(dict[tuple[str, Hashable], pd.DataFrame]):
    """Tables that took long to compute for a result, by their kind and by the column that they are about, if any."""

    def of_kind(self, kind: str) -> list[pd.DataFrame]:
        return [table for key, table in list(self.items()) if key[0] == kind]


@dataclass(eq=False)
class Run:
    """A result: a fitted estimator with its table. Its classes never change.

    Its names, notes and studies do, and repeats of the search replace `model` by a copy that has fuller verdicts.
    """

    number: int
    page: str  # the page that made it
    title: str
    dataset: Dataset
    model: "MixtureEstimator"
    recording: Recording | None = None
    sweep: SweepCall | None = None
    names: dict[int, str] = field(default_factory=dict)  # of the classes that the user renamed
    notes: Notes = field(default_factory=Notes)
    studies: Studies = field(default_factory=Studies)

    @property
    def verdict(self) -> Any:
        return getattr(self.model, "verdict_", None)

    @property
    def label(self) -> str:
        return self.notes.name or f"Result {self.number}"

    @property
    def key(self) -> str:
        """Each table numbers its own results, so a number alone does not tell one from another table's."""
        return f"{self.dataset.key} {self.number}"

    @property
    def annotations(self) -> str:
        """All that the user wrote, in a form that can be compared."""
        return repr((sorted(self.names.items()), self.notes))

    @cached_property
    def fingerprint(self) -> tuple[str, str, float, int]:
        """The same after saving and loading."""
        return self.dataset.key, self.title, self.model.log_likelihood_, hash(self.model.labels_.tobytes())

    def take_names_from(self, other: "Run") -> None:
        """For each class with no name, that of a class of the other result that has nearly the same rows."""
        _, ours, theirs = np.intersect1d(self.dataset.reading.positions, other.dataset.reading.positions, True, True)
        shared = np.zeros((self.model.n_components_ + 1, other.model.n_components_ + 1))  # with outliers last
        np.add.at(shared, (self.model.labels_[ours], other.model.labels_[theirs]), 1)
        jaccards = shared / (shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared).clip(1)
        for index, source in np.argwhere(jaccards[:-1, :-1] >= _NEARLY_SAME).tolist():
            if (name := other.names.get(source)) and name not in self.class_names:
                self.names.setdefault(index, name)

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
    def suggested_names(self) -> list[str]:
        return suggested_names(self.found.profiles, self.found.size, self.dataset.titles)

    @cached_property
    def rules(self) -> pd.DataFrame:
        from mixcore.analysis.rules import class_rules  # late: the app's first page loads no scikit-learn

        return class_rules(self.found)

    def take_suggested_names(self) -> None:
        """For the classes that have no name yet."""
        for index, name in enumerate(self.suggested_names):
            if name not in self.class_names:
                self.names.setdefault(index, name)

    @cached_property
    def found(self) -> Segmentation:
        weights = read_weights(self.dataset.weights, len(self.dataset.table))
        return Segmentation.weighted(self.model, self.dataset.table, weights, self.dataset.titles)

    @property
    def probabilities(self) -> Floats:
        return self.found.probabilities.T

    @cached_property
    def parting(self) -> "Parting":
        from mixcore.results.parting import Parting  # late, as for `rules`

        shown = self.dataset.shown_positions
        return Parting(self.model, self.dataset.shown, self.model.labels_[shown], self.found.weights[shown])

    @cached_property
    def map_axes(self) -> list[Axis]:
        """Of the shown rows: the plane that parts the classes, or FAMD's if there is none."""
        axes = self.dataset.famd_plane
        return self.parting.axes(axes) or axes

    @cached_property
    def outlier_probabilities(self) -> Floats | None:
        return self.found.outlying if getattr(self.model, "outliers", None) else None

    @cached_property
    def silhouette(self) -> float:
        return silhouette(self.dataset.shown, self.model.labels_[self.dataset.shown_positions], self.dataset.kinds)

    @cached_property
    def frames(self) -> Sequence[Frame]:
        """The recording, ending on this run's own model, which the user may have chosen later."""
        return (self.recording or Recording(self.dataset.shown)).ending_on(self.model)
