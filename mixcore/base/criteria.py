"""Information criteria. All are on the deviance scale, and lower is better."""

from dataclasses import dataclass
from math import log

import numpy as np

from mixcore.base.model import Model
from mixcore.data.rows import Rows
from mixcore.utils.arrays import Bools, Floats, Ints, entropy_terms, sum_by


@dataclass(frozen=True)
class Criteria:
    """A fit's log-likelihood and size, and the information criteria that follow. Lower is better."""

    log_likelihood: float
    n_parameters: int
    n_rows: float
    entropy: float  # of the class probabilities, summed over the rows
    design_excess: float = 0.0  # see `design_excess`

    @property
    def n_charged(self) -> float:
        """The parameters that the criteria count."""
        return self.n_parameters + self.design_excess

    @property
    def aic(self) -> float:
        return -2 * self.log_likelihood + 2 * self.n_charged

    @property
    def bic(self) -> float:
        return -2 * self.log_likelihood + self.n_charged * log(self.n_rows)

    @property
    def caic(self) -> float:
        return self.bic + self.n_charged

    @property
    def icl(self) -> float:
        return self.bic + 2 * self.entropy

    @property
    def clc(self) -> float:
        return -2 * self.log_likelihood + 2 * self.entropy

    @property
    def awe(self) -> float:
        return self.clc + 2 * self.n_charged * (1.5 + log(self.n_rows))


def design_excess(model: Model, rows: Rows, labels: Ints) -> float:
    """What survey weights add to the number of parameters.

    The effective sample size allows for the design effect of the table as a whole. A class of heavy rows has a larger
    one, and gains more by chance. So its own parameters count by the ratio of the two, Σw² / Σw over its rows.
    """
    if rows.unit_weights is None or len(model.weights) == 1:
        return 0.0
    labels = labels.astype(np.intp)
    sizes, squares = sum_by(labels, rows.weights), sum_by(labels, rows.weights * rows.unit_weights)
    ratios = squares[sizes > 0] / sizes[sizes > 0] * sizes.sum() / squares.sum()
    return float((model.n_own_parameters + 1) * np.maximum(ratios - 1, 0).sum())


def row_entropies(probabilities: Floats) -> Floats:
    """The entropy of each row's class probabilities (K, n)."""
    return entropy_terms(probabilities).sum(axis=0)


def are_outliers(probabilities: Floats, outlier_probabilities: Floats) -> Bools:
    """Whether being an outlier is more probable for each row than any class is."""
    return outlier_probabilities > (1 - outlier_probabilities) * probabilities.max(axis=0)


def labels_of(model: Model, rows: Rows, probabilities: Floats, outlier_probabilities: Floats) -> Ints:
    """Each row's class, or -1 for an outlier, from the probabilities that the model gave these rows."""
    return np.where(are_outliers(probabilities, outlier_probabilities), -1, model.assign(rows, probabilities))


def classify(model: Model, rows: Rows) -> Ints:
    return labels_of(model, rows, model.score(rows)[1], model.outlier_probabilities(rows))


def compute_criteria(model: Model, rows: Rows, scores: tuple[Floats, Floats] | None = None) -> tuple[Criteria, Ints]:
    """The model's criteria on these rows, and their labels. Trimmed rows do not count; a noise class does."""
    log_densities, probabilities = scores or model.score(rows)
    outlying = model.outlier_probabilities(rows)
    entropies = (1 - outlying) * row_entropies(probabilities) + row_entropies(np.array([outlying, 1 - outlying]))
    weights = rows.weights * (1 - outlying) if model.is_trimmed else rows.weights
    labels, n_rows = labels_of(model, rows, probabilities, outlying), max(float(weights.sum()), 1.0)
    sums = float(weights @ log_densities), model.n_parameters, n_rows, float(weights @ entropies)
    return Criteria(*sums, design_excess(model, rows, labels)), labels
