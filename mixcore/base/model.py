"""The interface of a fitted model of any family.

`Model` is only a type. Models inherit its optional members from `distributions.defaults.ModelDefaults`, which is
apart because `distributions` may not import `base`.
"""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats, Ints


class Model(Protocol):
    """A set of classes that can score and draw rows."""

    @property
    def schema(self) -> Schema: ...

    @property
    def weights(self) -> Floats: ...

    @property
    def ids(self) -> Ints:
        """A number that stays with each class while others come and go."""

    @property
    def classes(self) -> Any:
        """The mixture that was fitted: the model itself, or with adapted margins that of its transformed columns."""

    @property
    def unmerged(self) -> Any:
        """The model itself; or, if the analyst merged some classes, the one in which they are still apart."""

    def with_classes(self, classes: Any) -> "Model": ...

    @property
    def n_parameters(self) -> int: ...

    @property
    def n_own_parameters(self) -> float:
        """Of one class on average, not counting its weight or anything that it shares."""

    @property
    def is_trimmed(self) -> bool:
        """Whether outliers were left out of the likelihood, and not modelled."""

    @property
    def point_masses(self) -> frozenset[Any]:
        """The continuous columns in which it gives some values a probability, where other models give a density."""

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        """Each row's log density in the user's units (n,), and its class probabilities (K, n) if it is no outlier."""

    def assign(self, rows: Rows, probabilities: Floats) -> Ints:
        """Each row's class if it is no outlier, from `score`'s probabilities.

        That is the most probable one, except that a merge or a split moves no row between other classes.
        """

    def imputed(self, rows: Rows) -> Rows:
        """The rows with any cell that the model conditions on, and that they lack, at its most probable value."""

    def outlier_probabilities(self, rows: Rows) -> Floats: ...

    @property
    def architecture(self) -> Any:
        """The layers of its latent space, or None."""

    def place(self, rows: Rows) -> tuple[Floats, dict[str, Floats]]:
        """The class probabilities (K, n), and the rows' coordinates (n, r) in each latent variable, by its name."""

    def class_maps(self, rows: Rows, n_axes: int | None = None) -> list[Any]:
        """The rows on each class's own principal axes, if it is a copula mixture."""

    def parameters(self) -> pd.DataFrame:
        """A line for each class and parameter, in the user's units."""

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]: ...
