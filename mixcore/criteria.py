"""Information criteria. All are on the deviance scale, and lower is better."""

from dataclasses import dataclass
from math import log

import numpy as np

from mixcore.arrays import Floats


@dataclass(frozen=True)
class Criteria:
    log_likelihood: float
    n_parameters: int
    n_rows: float
    entropy: float  # of the class probabilities, summed over the rows

    @property
    def bic(self) -> float:
        return -2 * self.log_likelihood + self.n_parameters * log(self.n_rows)

    @property
    def icl(self) -> float:
        return self.bic + 2 * self.entropy


def row_entropies(probabilities: Floats) -> Floats:
    """The entropy of each row's class probabilities (K, n)."""
    return -(probabilities * np.log(np.maximum(probabilities, 1e-300))).sum(axis=0)
