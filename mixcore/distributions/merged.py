"""A model in which each class is one or more components of another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.defaults import ModelDefaults
from mixcore.utils.arrays import Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Merged(ModelDefaults):
    """The density is the inner model's, and a class's probability is the sum of its components'.

    A row goes to the class that owns its component. The largest sum would also draw rows from the other classes.
    """

    inner: Any
    owners: Ints  # the class of each component; classes are in order of decreasing size

    @staticmethod
    def of(inner: Any, owners: Ints) -> Any:
        """With the classes numbered by size; or the inner model itself, if no class has two components."""
        owners = np.unique(owners, return_inverse=True)[1]
        places = np.argsort(-sum_by(owners, inner.weights).round(9), kind="stable").argsort()
        return Merged(inner, places[owners]) if len(places) < len(owners) else inner

    def with_inner(self, inner: Any) -> Any:
        """The same classes of a refitted inner model, whose components have kept their ids."""
        owners = dict(zip(self.inner.ids.tolist(), self.owners.tolist(), strict=True))
        return self.of(inner, np.array([owners[number] for number in inner.ids.tolist()]))

    @property
    def unmerged(self) -> Any:
        return self.inner

    @property
    def schema(self) -> Schema:
        return self.inner.schema

    @property
    def weights(self) -> Floats:
        return sum_by(self.owners, self.inner.weights)

    @property
    def ids(self) -> Ints:
        """Those of each class's largest component."""
        return self.inner.ids[np.unique(self.owners, return_index=True)[1]]

    @property
    def n_parameters(self) -> int:
        return self.inner.n_parameters

    @property
    def n_own_parameters(self) -> float:
        return self.inner.n_own_parameters * len(self.owners) / len(self.weights)

    @property
    def point_masses(self) -> frozenset[Any]:
        return self.inner.point_masses

    def summed(self, by_component: Floats) -> Floats:
        return (self.owners == np.arange(self.owners.max() + 1)[:, None]) @ by_component

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        log_densities, probabilities = self.inner.score(rows)
        return log_densities, self.summed(probabilities)

    def assign(self, rows: Rows, probabilities: Floats) -> Ints:
        return self.owners[self.inner.assign(rows, self.inner.score(rows)[1])]

    def imputed(self, rows: Rows) -> Rows:
        return self.inner.imputed(rows)

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        rows, components = self.inner.sample(n_rows, rng)
        return rows, self.owners[components]

    def parameters(self) -> pd.DataFrame:
        """The inner model's, with `component` for its own numbering."""
        table = self.inner.parameters()
        table.insert(1, "component", table["class"])
        return table.assign(**{"class": self.owners[table["class"]]})
