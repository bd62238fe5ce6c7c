"""What a result keeps of the fitted table, in the place of any of its cells."""

from typing import NamedTuple, Self

import numpy as np

from mixcore.utils.arrays import Floats, Ints, sum_by


class Assignment(NamedTuple):
    """Each row's class, and the `class_shares`.

    Which rows were equal is not kept: in a table of a few items, that would tell each row's answers.
    """

    labels: Ints
    shares: Floats

    @classmethod
    def of(cls, labels: Ints, weights: Floats, n_classes: int) -> Self:
        return cls(labels.astype(np.min_scalar_type(-n_classes)), class_shares(labels, weights, n_classes))


def class_shares(labels: Ints, weights: Floats, n_classes: int) -> Floats:
    """The share of the rows, with their weights, that is assigned to each class. Outliers are the rest."""
    return sum_by(labels, weights, n_classes) / weights.sum()
