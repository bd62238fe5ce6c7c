"""A mixture of classes, each with a continuous distribution and independent discrete columns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.borders import Borders
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.continuous.base import Accumulator, ContinuousDistribution
from mixcore.distributions.covariance.factor import FactorScales
from mixcore.distributions.covariates import LogitPrior
from mixcore.distributions.defaults import ModelDefaults
from mixcore.distributions.independent import DiscreteFeatures, Independent
from mixcore.distributions.outliers import Noise, Trimmed
from mixcore.distributions.parameters import ParameterGroup
from mixcore.distributions.priors import ClassPrior
from mixcore.utils.arrays import Bools, Floats, Ints, draw_categories, softmax_in_place


@dataclass(frozen=True, eq=False)
class Mixture(Classwise, ModelDefaults):
    """p(x) = Σ_k π_k · f_k(continuous columns) · Π_j p_kj(discrete column j)."""

    schema: Schema
    prior: ClassPrior
    continuous: ContinuousDistribution | None
    discrete: Independent
    ids: Ints  # (K,), a number that stays with a class while others come and go
    outliers: Noise | Trimmed | None = None  # the weights sum to 1 without them
    borders: Borders | None = None  # only of a result: they do not outlast EM, or any change to the set of classes

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def weights(self) -> Floats:
        return self.prior.weights

    def with_weights(self, weights: Floats) -> Self:
        return self.replace(prior=self.prior.replace(weights=weights))

    @property
    def n_parameters(self) -> int:
        continuous = self.continuous.n_parameters if self.continuous else 0
        outliers = self.outliers.n_parameters if self.outliers else 0
        return self.prior.n_parameters + outliers + continuous + self.discrete.n_parameters

    @property
    def measurement_parameters(self) -> tuple[str, ...]:
        """The names of the continuous columns' parameters, the centre's first."""
        return (*self.continuous.moment_names, *self.continuous.shape_parameters) if self.continuous else ()

    @property
    def n_own_parameters(self) -> float:
        """The mean number of parameters of a class, without its weight or anything that it shares."""
        one, more = self.take(np.zeros(1, int)), self.take(np.append(np.arange(len(self)), 0))
        return (more.n_parameters - more.prior.n_parameters - one.n_parameters) / len(self)

    @property
    def is_trimmed(self) -> bool:
        return isinstance(self.outliers, Trimmed)

    @property
    def is_factored(self) -> bool:
        return self.continuous is not None and isinstance(self.continuous.scales, FactorScales)

    @property
    def is_expensive(self) -> bool:
        """Whether its density takes several times as long as a Gaussian one."""
        return self.continuous is not None and self.continuous.is_expensive

    @property
    def is_exponential_family(self) -> bool:
        return self.continuous is None or self.continuous.is_exponential_family

    def parameter_groups(self) -> list[ParameterGroup]:
        continuous = self.continuous.parameter_groups(self.schema) if self.continuous else []
        return [*self.prior.parameter_groups(self.schema), *continuous, *self.discrete.parameter_groups()]

    def by_part(self, rows: Rows) -> list[tuple["Mixture", Rows]]:
        """The mixtures that the engine fitted, each with the rows as it sees them. An adapted model may have two."""
        return [(self, rows)]

    def joined(self, tables: Sequence[Any]) -> Any:
        """The user's parameter table, from one for each part."""
        return tables[0]

    def _combine(self, function: Callable[..., Any], *others: Self) -> Self:
        return super()._combine(function, *others).replace(borders=None)

    def subset(self, index: Ints | Bools) -> Self:
        """The chosen classes, with their weights scaled to sum to 1."""
        kept = self.take(index)
        return kept.with_weights(kept.weights / kept.weights.sum())

    def by_size(self) -> Self:
        # Rounding lets equal weights tie, and then the ids decide, whatever the units were.
        order = np.lexsort((self.ids, -self.weights.round(9)))
        return self if order.tolist() == list(range(len(order))) else self.take(order)

    def for_fitting(self, n_rows: float) -> Self:
        """As EM should see it on so many rows: with no borders, and with a SAL peak softened."""
        continuous = self.continuous and self.continuous.for_fitting(n_rows / len(self))
        return self.replace(continuous=continuous, borders=None)

    def for_scoring(self) -> Self:
        return self.replace(continuous=self.continuous and self.continuous.for_scoring())

    def blocks(self, rows: Rows) -> Blocks:
        """For one pass over the rows."""
        return Blocks(self.schema, rows, len(self), keep=False, is_factored=self.is_factored)

    def evaluator(self, blocks: Blocks) -> Callable[[Block], tuple[Floats, Accumulator]]:
        """The E-step, as a function of one of these blocks.

        For an exponential family it is one product of the natural parameters with the block's features.

        Returns
        -------
        callable
            From a block to `log_joint` and `accumulate`. The first is ln π_k + ln f_k(x_i), of shape (K, n), without
            the rows' `log_base`. The second takes weighted responsibilities (K, n) to the M-step's statistics
            (K, width): each class's size, and then the discrete columns', the continuous columns' and the prior's.
        """
        layouts = blocks.discrete
        is_linear = self.is_exponential_family and layouts.is_linear and self.prior.is_constant
        natural: Floats | None = None

        def evaluate(block: Block) -> tuple[Floats, Accumulator]:
            nonlocal natural
            features = block.features
            if features is None or not is_linear:
                return self._evaluate_by_kind(block, layouts)
            if natural is None:
                continuous = [self.continuous.natural()] if self.continuous else []
                discrete = self.discrete.coefficients(layouts)
                natural = np.concatenate([self.prior.log_probabilities(block), *discrete, *continuous], axis=1)
            return natural @ features, lambda responsibilities: responsibilities @ features.T

        return evaluate

    def _evaluate_by_kind(self, block: Block, layouts: DiscreteFeatures) -> tuple[Floats, Accumulator]:
        distribution, log_priors = self.continuous, self.prior.log_probabilities(block)
        continuous_statistics = None
        if distribution is None or block.continuous is None:
            log_joint = log_priors + np.zeros(len(block.index))
        else:
            log_joint, continuous_statistics = distribution.evaluate(block.continuous)
            log_joint += log_priors
        if block.discrete is not None:
            log_densities, discrete_statistics = self.discrete.evaluate(layouts, block.discrete)
            log_joint += log_densities

        def accumulate(responsibilities: Floats) -> Floats:
            statistics = [responsibilities.sum(axis=1, keepdims=True)]
            if block.discrete is not None:
                statistics.append(discrete_statistics(responsibilities))
            if continuous_statistics is not None:
                statistics.append(continuous_statistics(responsibilities))
            elif distribution is not None:
                statistics.append(np.zeros((len(self), distribution.n_statistics)))
            if not self.prior.is_constant:
                statistics.append(self.prior.statistics(block, responsibilities))
            return np.concatenate(statistics, axis=1)

        return log_joint, accumulate

    def score_blocks(self, blocks: Blocks) -> tuple[Floats, Floats]:
        """Like `score`, for the classes alone: any noise class and borders are left out."""
        log_densities, evaluate = blocks.log_base.copy(), self.evaluator(blocks)
        probabilities = np.empty((len(self), len(log_densities)))

        def fill(part: Iterable[Block]) -> None:
            for block in part:
                log_joint, _ = evaluate(block)
                log_densities[block.index] += softmax_in_place(log_joint)
                probabilities[:, block.index] = log_joint

        list(blocks.in_parts(fill, self.is_expensive))
        return log_densities, probabilities

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        """Each row's ln p(x) in the user's units (n,), and its class probabilities (K, n) if it is no outlier."""
        log_densities, probabilities = self.score_blocks(self.blocks(rows))
        if self.outliers:
            log_densities = self.outliers.score_outliers(self.schema, rows, log_densities)[0]
        if self.borders:
            probabilities = self.borders.probabilities(rows, probabilities)
        return log_densities, probabilities

    def outlier_probabilities(self, rows: Rows) -> Floats:
        if self.outliers is None:
            return np.zeros(len(rows))
        return self.outliers.score_outliers(self.schema, rows, self.replace(outliers=None).score(rows)[0])[1]

    def sample(self, n_rows: int, rng: np.random.Generator, known: Any = None) -> tuple[Rows, Ints]:
        """Draw rows, and their labels (n,), with −1 for noise.

        `known` (known columns, n) holds the cells to condition on. By default they are drawn like the fitted rows'.
        """
        if self.schema.known and known is None:
            known = self.schema.known.draw(n_rows, rng)
        if self.schema.known and isinstance(self.prior, LogitPrior):
            labels = draw_categories(np.exp(self.prior.at(self.schema.known.covariate_terms(known))).T, rng)
        else:
            labels = rng.choice(len(self), n_rows, p=self.weights)
        continuous = self.continuous.sample(labels, rng) if self.continuous else np.empty((0, n_rows))
        discrete = self.discrete
        if isinstance(noise := self.outliers, Noise):
            labels[rng.random(n_rows) < noise.weight] = -1
            shape = (int((labels < 0).sum()), len(noise.lows))
            continuous[:, labels < 0] = (noise.lows + noise.widths * rng.random(shape)).T
            discrete = discrete.concatenate(Independent.overall(self.schema))  # the last class, which -1 picks
        return Rows(continuous, *discrete.sample(self.schema, labels, rng, known), np.ones(n_rows), known=known), labels
