"""The class prior: a row's class probabilities before its fitted columns are seen."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mixcore.data.schema import Schema
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.parameters import ParameterGroup, weight_group
from mixcore.utils.arrays import Floats, summing_to_zero


@dataclass(frozen=True, eq=False)
class ClassPrior(Classwise):
    """P(class k) = π_k, with free weights π. A subclass may constrain them, or let them depend on the row."""

    is_constant: ClassVar[bool] = True  # whether all rows have the same prior

    weights: Floats  # (K,), the mean over the rows

    def log_probabilities(self, block: Block) -> Floats:
        """ln P(class), of shape (K, n), or (K, 1) for a constant prior."""
        return np.log(self.weights)[:, None]

    def statistics(self, block: Block, responsibilities: Floats) -> Floats:
        """The sums (K, m) that `m_step` needs besides the class sizes. Only a prior that is not constant is asked."""
        raise NotImplementedError

    def m_step(self, sizes: Floats, statistics: Floats, blocks: Blocks) -> Self:
        """π_k = n_k / n, from the classes' sizes (K,). A prior that is not constant also uses its `statistics`."""
        return self.replace(weights=sizes / sizes.sum())

    @property
    def n_parameters(self) -> int:
        return len(self.weights) - 1

    def log_density(self) -> float:
        """The log prior density of its own parameters, up to a constant."""
        return 0.0

    def parameter_groups(self, schema: Schema) -> list[ParameterGroup]:
        return [weight_group(self.weights)]

    def scores(self, schema: Schema, block: Block, responsibilities: Floats) -> Floats:
        """The derivative (K, entries, n) of each row's log density in each class's entries of the parameter table."""
        return (responsibilities / self.weights[:, None])[:, None]

    def directions(self, blocks: Blocks) -> Floats:
        """A basis (free parameters, K, entries) of the small changes to those entries that the prior allows."""
        return summing_to_zero(len(self.weights))[: self.n_parameters, :, None]


class EqualWeights(ClassPrior):
    """P(class k) = 1/K."""

    def m_step(self, sizes: Floats, statistics: Floats, blocks: Blocks) -> Self:
        return self.replace(weights=np.full(len(sizes), 1 / len(sizes)))

    @property
    def n_parameters(self) -> int:
        return 0
