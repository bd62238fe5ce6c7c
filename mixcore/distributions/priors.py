"""The class prior: a row's class probabilities before its fitted columns are seen."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mixcore.distributions.blocks import Block
from mixcore.distributions.classwise import Classwise
from mixcore.utils.arrays import Floats, summing_to_zero


@dataclass(frozen=True, eq=False)
class ClassPrior(Classwise):
    """P(class k) = π_k, with free weights π. A subclass may constrain them, or let them depend on the row."""

    is_constant: ClassVar[bool] = True  # whether all rows have the same prior

    weights: Floats  # (K,), the mean over the rows

    def log_probabilities(self, block: Block) -> Floats:
        """Shape (K, n), or (K, 1) for a constant prior."""
        return np.log(self.weights)[:, None]

    def statistics(self, block: Block, responsibilities: Floats) -> Floats:
        """The sums (K, m) that `m_step` needs besides the class sizes. Only a prior that is not constant is asked."""
        raise NotImplementedError

    def m_step(self, sizes: Floats, statistics: Floats) -> Self:
        return self.replace(weights=sizes / sizes.sum())

    @property
    def n_parameters(self) -> int:
        return len(self.weights) - 1

    def directions(self) -> Floats:
        """A basis (free parameters, K, 1) of the small changes to the weights that the prior allows."""
        return summing_to_zero(len(self.weights))[: self.n_parameters, :, None]


class EqualWeights(ClassPrior):
    """P(class k) = 1/K."""

    def m_step(self, sizes: Floats, statistics: Floats) -> Self:
        return self.replace(weights=np.full(len(sizes), 1 / len(sizes)))

    @property
    def n_parameters(self) -> int:
        return 0
