"""A mixture of classes, each with a continuous law and independent discrete columns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.continuous.base import ContinuousLaw, Summarise
from mixcore.distributions.continuous.gaussian import Gaussian
from mixcore.distributions.continuous.sal import SAL
from mixcore.distributions.continuous.student import Student
from mixcore.distributions.discrete.product import Discrete
from mixcore.distributions.outliers import Noise, Trimmed
from mixcore.utils.arrays import Bools, Floats, Ints, softmax_in_place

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

    @property
    def is_dear(self) -> bool:
        """Whether its density takes several times as long as a Gaussian one."""
        return isinstance(self.continuous, SAL)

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

    def evaluator(self) -> Callable[[Block], tuple[Floats, Summarise]]:
        """A function from a block to ln(weight · density), shape (K, n), less the rows' `log_base`, and to the
        function that gives each class's size, discrete sums and continuous sums."""
        law, log_weights = self.continuous, np.log(self.weights)[:, None]
        natural: Floats | None = None

        def evaluate(block: Block) -> tuple[Floats, Summarise]:
            nonlocal natural
            if (features := block.features) is None or not (law is None or isinstance(law, Gaussian)):
                return self._evaluate_by_kind(block, log_weights)
            if natural is None:
                natural = np.concatenate(
                    [log_weights, self.discrete.natural, *([law.natural()] if law else [])], axis=1
                )
            return natural @ features, lambda responsibilities: responsibilities @ features.T

        return evaluate

    def _evaluate_by_kind(self, block: Block, log_weights: Floats) -> tuple[Floats, Summarise]:
        law, continuous_sums = self.continuous, None
        if law is None or block.cells is None:
            log_joint = log_weights.repeat(len(block.index), axis=1)
        else:
            log_joint, continuous_sums = law.evaluate(block.cells)
            log_joint += log_weights
        if block.discrete is not None:
            log_joint += self.discrete.natural @ block.discrete

        def summarise(responsibilities: Floats) -> Floats:
            sums = [responsibilities.sum(axis=1, keepdims=True)]
            if block.discrete is not None:
                sums.append(responsibilities @ block.discrete.T)
            if law is not None:
                sums.append(continuous_sums(responsibilities) if continuous_sums else np.zeros((len(self), law.n_sums)))
            return np.concatenate(sums, axis=1)

        return log_joint, summarise

    def score_blocks(self, blocks: Blocks) -> tuple[Floats, Floats]:
        """Like `score`, for the classes alone: any noise class is left out."""
        log_densities, evaluate = blocks.log_base.copy(), self.evaluator()
        probabilities = np.empty((len(self), len(log_densities)))

        def fill(part: Iterable[Block]) -> None:
            for block in part:
                log_joint, _ = evaluate(block)
                log_densities[block.index] += softmax_in_place(log_joint)
                probabilities[:, block.index] = log_joint

        list(blocks.in_parts(fill, self.is_dear))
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
