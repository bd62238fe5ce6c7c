"""The record of one fitted model, from a trial in a search to an estimator's result."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mixcore.base.criteria import Criteria
from mixcore.base.model import Model
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property

MERGE, SPLIT = "merge", "split"
UNFINISHED = "The fit was stopped before it had finished. This is its best model so far, and K may not be final."


class Edit(NamedTuple):
    """A change that the analyst made to a result's classes."""

    action: str  # MERGE or SPLIT
    classes: tuple[int, ...]  # as they were numbered just before
    origin: str  # the `selection_code` of the result that was first edited
    names: tuple[str, ...] = ()  # of `classes`, if the model had names
    parents: tuple[int, ...] = ()  # for each class afterwards, the one that gave it most rows (if that is known)

    def __str__(self) -> str:
        *others, last = [f'"{name}"' for name in self.names] or [str(label + 1) for label in self.classes]
        if others:
            return f"the former classes {', '.join(others)} and {last} were merged"
        return f"the former class {last} was split in two"


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with its criteria and labels on the distinct rows that it was fitted to."""

    model: Model
    criteria: Criteria
    labels: Ints
    converged: bool
    notes: tuple[str, ...] = ()  # warnings for the user
    source: str = ""  # the move of the search that led to it, such as "removal" or "split"
    n_iterations: int = 0
    edits: tuple[Edit, ...] = ()
    n_starts: int = 0  # that it was the best of; 0 if they were not counted
    n_repeated: int = 0  # of those, the ones that ended at its log-likelihood
    # What a search needs to go on from it. `as_result` drops these.
    tolerance: float = 0.0  # to which it was fitted, if that is coarser than the search's
    structure: Any = None  # an adaptive model's `Structure`
    responsibilities: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (K, n), if it has a structure

    @cached_property
    def size(self) -> int:
        """The number of classes, K."""
        return len(self.model.weights)

    @property
    def is_unfinished(self) -> bool:
        return UNFINISHED in self.notes

    @property
    def edit_words(self) -> str:
        return f"By the analyst's choice, {'; then '.join(map(str, self.edits))}." if self.edits else ""

    def as_result(self, notes: list[str]) -> "Fit":
        starts: dict[str, Any] = {"n_starts": self.n_starts, "n_repeated": self.n_repeated}
        return Fit(self.model, self.criteria, self.labels, self.converged, tuple(notes), self.source, **starts)
