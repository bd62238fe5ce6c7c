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
from mixcore.distributions.outliers import Noise, Trimmed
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
    equal_weights: bool = False  # whether the weights are fixed, and so no parameters
    outliers: Noise | Trimmed | None = None  # the weights sum to 1 without them

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def n_parameters(self) -> int:
        continuous = self.continuous.n_parameters if self.continuous else 0
        weights = 0 if self.equal_weights else len(self) - 1
        noise = 2 * isinstance(self.outliers, Noise)  # its weight, and its density
        return weights + noise + continuous + self.discrete.n_parameters(self.schema)

    @property
    def n_own_parameters(self) -> float:
        one = self.but(equal_weights=True).take(np.zeros(1, int))
        doubled = self.but(equal_weights=True).take(np.append(np.arange(len(self)), 0))
        return (doubled.n_parameters - one.n_parameters) / len(self)

    @property
    def is_trimmed(self) -> bool:
        return isinstance(self.outliers, Trimmed)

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
        """Like `score`, for the classes alone: any noise class is left out."""
        log_densities = blocks.log_base.copy()
        probabilities = np.empty((len(self), len(log_densities)))
        for block in blocks:
            log_joint, _ = self.evaluate(block)
            log_densities[block.index] += softmax_in_place(log_joint)
            probabilities[:, block.index] = log_joint
        return log_densities, probabilities

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        log_densities, probabilities = self.score_blocks(Blocks(self.schema, rows, len(self), keep=False))
        if self.outliers:
            log_densities = self.outliers.judge(self.schema, rows, log_densities)[0]
        return log_densities, probabilities

    def outlier_probabilities(self, rows: Rows) -> Floats:
        if self.outliers is None:
            return np.zeros(len(rows))
        return self.outliers.judge(self.schema, rows, self.but(outliers=None).score(rows)[0])[1]

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        labels = rng.choice(len(self), n_rows, p=self.weights)
        continuous = self.continuous.sample(labels, rng) if self.continuous else np.empty((0, n_rows))
        discrete = self.discrete
        if isinstance(noise := self.outliers, Noise):
            labels[rng.random(n_rows) < noise.weight] = -1
            shape = (int((labels < 0).sum()), len(noise.lows))
            continuous[:, labels < 0] = (noise.lows + noise.widths * rng.random(shape)).T
            discrete = discrete.join(Discrete.overall(self.schema, 1))  # the last class, which -1 picks
        return Rows(continuous, *discrete.sample(self.schema, labels, rng), np.ones(n_rows)), labels
