"""A mixture of classes, each with a continuous law and independent discrete columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixcore.arrays import Bools, Floats, Ints, softmax_in_place
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.continuous import ContinuousLaw, Summarise
from mixcore.distributions.discrete import Discrete
from mixcore.distributions.gaussian import Gaussian
from mixcore.distributions.sal import SAL
from mixcore.distributions.student import Student

FAMILIES: dict[str, type[ContinuousLaw]] = {"gaussian": Gaussian, "student": Student, "sal": SAL}


@dataclass(frozen=True, eq=False)
class Mixture(Classwise):
    schema: Schema
    weights: Floats  # (K,)
    continuous: ContinuousLaw | None
    discrete: Discrete
    ids: Ints  # (K,), a number that stays with a class while others come and go

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def n_parameters(self) -> int:
        continuous = self.continuous.n_parameters if self.continuous else 0
        return len(self) - 1 + continuous + self.discrete.n_parameters(self.schema)

    def keeping(self, index: Ints | Bools) -> Self:
        """The chosen classes, with their weights scaled to sum to 1."""
        kept = self.take(index)
        return kept.but(weights=kept.weights / kept.weights.sum())

    def by_size(self) -> Self:
        # Rounding lets equal weights tie, and then the ids decide, whatever the units were.
        return self.take(np.lexsort((self.ids, -self.weights.round(9))))

    def for_fitting(self, n_rows: float) -> Self:
        return self.but(continuous=self.continuous and self.continuous.for_fitting(n_rows / len(self)))

    def for_scoring(self) -> Self:
        return self.but(continuous=self.continuous and self.continuous.for_scoring())

    def evaluate(self, block: Block) -> tuple[Floats, Summarise | None]:
        """ln(weight · density), shape (K, n), less the rows' `log_base`; and the continuous sums to come."""
        log_weights = np.log(self.weights)[:, None]
        if self.continuous is None or block.cells is None:
            log_joint, summarise = log_weights.repeat(len(block.index), axis=1), None
        else:
            log_joint, summarise = self.continuous.evaluate(block.cells)
            log_joint += log_weights
        if block.discrete is not None:
            log_joint += self.discrete.natural @ block.discrete
        return log_joint, summarise

    def score_blocks(self, blocks: Blocks) -> tuple[Floats, Floats]:
        """Each row's log density in the user's units (n,), and its class probabilities (K, n)."""
        log_densities = blocks.log_base.copy()
        probabilities = np.empty((len(self), len(log_densities)))
        for block in blocks:
            log_joint, _ = self.evaluate(block)
            log_densities[block.index] += softmax_in_place(log_joint)
            probabilities[:, block.index] = log_joint
        return log_densities, probabilities

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        return self.score_blocks(Blocks(self.schema, rows, len(self), keep=False))

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        labels = rng.choice(len(self), n_rows, p=self.weights)
        continuous = self.continuous.sample(labels, rng) if self.continuous else np.empty((0, n_rows))
        return Rows(continuous, *self.discrete.sample(self.schema, labels, rng), np.ones(n_rows)), labels
