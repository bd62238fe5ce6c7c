"""What most models answer in the same way."""

from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.distributions.parameters import parameter_table
from mixcore.utils.arrays import Floats, Ints


class ModelDefaults:
    """The optional members of `base.model.Model`, for a model with no margins, no outliers and no latent space.

    They are documented there. A subclass adds `schema`, `weights`, `ids`, `n_parameters`, `n_own_parameters`, `score`
    and `sample`, and either `parameter_groups` or its own `parameters`.
    """

    borders: Any = None

    @property
    def classes(self) -> Any:
        return self

    @property
    def unmerged(self) -> Any:
        return self

    def with_classes(self, classes: Any) -> Any:
        return classes

    @property
    def is_trimmed(self) -> bool:
        return False

    @property
    def point_masses(self) -> frozenset[Any]:
        return frozenset()

    @property
    def architecture(self) -> Any:
        return None

    def assign(self, rows: Rows, probabilities: Floats) -> Ints:
        if self.classes.borders:
            return self.classes.borders.assign(self, rows, probabilities)
        return probabilities.argmax(axis=0)

    def imputed(self, rows: Rows) -> Rows:
        return rows

    def outlier_probabilities(self, rows: Rows) -> Floats:
        return np.zeros(len(rows))

    def place(self: Any, rows: Rows) -> tuple[Floats, dict[str, Floats]]:
        return self.score(rows)[1], {}

    def class_maps(self, rows: Rows, n_axes: int | None = None) -> list[Any]:
        return []

    def parameters(self: Any) -> Any:
        return parameter_table(self.parameter_groups())
