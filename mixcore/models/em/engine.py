"""One E-step and one M-step, for every family and every algorithm."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.continuous.base import ContinuousDistribution
from mixcore.distributions.covariance.factor import FactorMStep, FactorScales
from mixcore.distributions.covariance.m_step import CovarianceMStep, ScaleMStep
from mixcore.distributions.covariance.models import FACTOR
from mixcore.distributions.covariance.scales import typical_scale
from mixcore.distributions.covariates import PRIOR_DEVIATION, LogitPrior
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise
from mixcore.distributions.priors import ClassPrior, EqualWeights
from mixcore.utils.arrays import Floats, softmax_in_place
from mixcore.utils.caching import cached_property

# Overwrites a block's ln(weight · density), shape (K, n), with the responsibilities that the M-step
# is to use, and returns each row's log-likelihood. Variants of EM differ only in this function.
Assign = Callable[[Floats, Block], Floats]


def by_posterior(log_joint: Floats, block: Block) -> Floats:
    return softmax_in_place(log_joint)


def as_given(responsibilities: Floats) -> Assign:
    """An E-step that takes these responsibilities (K, n) in place of the posterior probabilities."""

    def assign(log_joint: Floats, block: Block) -> Floats:
        log_joint[:] = np.maximum(responsibilities[:, block.index], 1e-100)
        return np.zeros(len(block.index))

    return assign


@dataclass(frozen=True, eq=False)
class Expectation:
    """The result of an E-step."""

    log_likelihood: float  # in the user's units
    objective: float  # what EM climbs, before the prior: the same in any units
    statistics: Floats  # (K, width): each class's size, then its discrete, continuous and prior's sums


@dataclass(frozen=True, eq=False)
class ModelConstraints:
    """What the M-step may and may not do."""

    # True for priors worth one row, "paper" for the inverse-Wishart prior of Eq. 28 in Pruilh and
    # Allassonnière, and False for plain maximum likelihood.
    regularize: bool | str = True
    covariance: str = "VVV"  # "factor" stands for all `FactorScales`, which know their own model
    equal_weights: bool = False
    noise: Noise | None = None  # with its starting weight
    trim: float = 0.0
    has_covariates: bool = False  # whether the class shares follow the schema's covariates

    @property
    def has_outliers(self) -> bool:
        return self.noise is not None or self.trim > 0

    def of_part(self, mixture: Mixture) -> "ModelConstraints":
        """Those under which this part of a model was fitted, where these are what the whole was asked to keep."""
        covariance = mixture.continuous.scales.covariance if mixture.continuous else self.covariance
        return replace(
            self,
            covariance=FACTOR if mixture.is_factored else covariance,
            noise=mixture.outliers if isinstance(mixture.outliers, Noise) else None,
            trim=self.trim if mixture.is_trimmed else 0.0,
        )

    def class_prior(self, weights: Floats) -> ClassPrior:
        """The prior that a fit starts from."""
        return EqualWeights(weights) if self.equal_weights else ClassPrior(weights)


class Engine:
    """The E-step and the M-step of a mixture, on a fixed set of rows.

    The model is p(x) = Σ_k π_k·p_k(x). The E-step gives each row its responsibilities τ_ik = π_k·p_k(x_i) / p(x_i), and
    keeps only their sums with the rows' features: the sufficient statistics. The M-step maximises
    Σ_i Σ_k τ_ik·ln(π_k·p_k(x_i)) plus the log prior, from those statistics alone.

    Parameters
    ----------
    schema : Schema
    rows : Rows
    constraints : ModelConstraints
    n_classes : int
        About how many will be fitted. It only sets the size of the blocks of rows.

    Attributes
    ----------
    pseudo_counts : ndarray
        The prior of the discrete columns, which is added to each class's statistics.
    floors : ndarray of shape (continuous columns,)
        The least variance that a class may have.
    """

    def __init__(self, schema: Schema, rows: Rows, constraints: ModelConstraints, n_classes: int = 20) -> None:
        self.schema, self.rows, self.constraints, self.n_classes = schema, rows, constraints, n_classes
        self.blocks = Blocks(schema, rows, n_classes, is_factored=constraints.covariance == FACTOR)
        # A sample or a resample of a sparse table may hold no continuous cell, and then their parameters stay.
        self._has_cells = not np.isnan(rows.continuous).all()
        # Without regularisation, a vanishing prior and floor only keep the logarithms finite.
        strength = 1.0 if constraints.regularize else 1e-12
        self.pseudo_counts = self.blocks.discrete.pseudo_counts(strength)
        self.floors = strength * schema.variance_floors
        self.continuous_start = 1 + self.blocks.discrete.n_statistics

    def on(self, rows: Rows, n_classes: int = 20) -> "Engine":
        """The same engine over other rows."""
        return type(self)(self.schema, rows, self.constraints, n_classes)

    def plain(self, covariance: str | None = None) -> "Engine":
        """An engine on the same blocks that sets no outliers aside, and may use another covariance model."""
        engine, constraints = object.__new__(Engine), self.constraints
        if covariance or constraints.has_outliers:
            constraints = replace(constraints, covariance=covariance or constraints.covariance, noise=None, trim=0.0)
        engine.__dict__.update(self.__dict__, constraints=constraints)
        return engine

    def with_covariates(self, mixture: Mixture) -> Mixture:
        """The same classes, with shares that EM may now make follow the covariates. Starts are made without them."""
        if not (self.constraints.has_covariates and mixture.prior.is_constant and len(mixture) > 1):
            return mixture
        coefficients = np.zeros((len(mixture), len(self.blocks.covariate_patterns[0])))
        precision = PRIOR_DEVIATION**-2 if self.constraints.regularize else 1e-6
        return mixture.replace(prior=LogitPrior(mixture.weights, coefficients, precision))

    @cached_property
    def covariance(self) -> Floats:
        """Of all the rows, with missing cells at the column's centre."""
        values = np.nan_to_num(self.rows.continuous)
        shares = self.rows.weights / self.rows.total
        values -= (values @ shares)[:, None]
        return (values * shares) @ values.T

    @cached_property
    def variances(self) -> Floats:
        """The diagonal of `covariance`."""
        values, shares = np.nan_to_num(self.rows.continuous), self.rows.weights / self.rows.total
        return (values - (values @ shares)[:, None]) ** 2 @ shares

    def covariance_m_step(self, mixture: Mixture, pooled: bool = True) -> ScaleMStep:
        """The prior and floors for a run of EM that starts at `mixture`.

        The paper centres its prior on S / K^(2/g), a guess at a class's covariance from the whole
        table's. One far-off class or outlier inflates that guess enough to blur all other classes,
        so once the classes mean something, their own average takes its place.
        """
        n_columns, regularize = len(self.floors), self.constraints.regularize
        scales: Any = mixture.continuous.scales if mixture.continuous else None
        is_factored, prior_rows = isinstance(scales, FactorScales), 2 * n_columns + 3 if regularize == "paper" else 1
        if scales is None or not regularize:
            scatter, prior_rows = np.zeros(n_columns if is_factored else (n_columns, n_columns)), 0
        elif not pooled or regularize == "paper":
            scatter = (self.variances if is_factored else self.covariance) / len(mixture) ** (2 / n_columns)
        elif is_factored:
            scatter = 1 / ((mixture.weights / scales.volumes) @ (1 / scales.noise))
        else:
            scatter = typical_scale(scales, mixture.weights)
        if is_factored:
            return FactorMStep(scatter, prior_rows, self.floors)
        return CovarianceMStep(scatter, prior_rows, self.floors, self.constraints.covariance)

    def e_step(self, mixture: Mixture, assign: Assign = by_posterior, needs_statistics: bool = True) -> Expectation:
        """One pass over the rows.

        Parameters
        ----------
        mixture : Mixture
        assign : callable
            Turns ln(π_k·p_k(x_i)) into the responsibilities. By default they are the posterior probabilities.
        needs_statistics : bool
            False saves the sums, where no M-step follows.

        Returns
        -------
        Expectation
        """
        evaluate = mixture.evaluator(self.blocks)

        def summed(blocks: Iterable[Block]) -> tuple[float, Any]:
            log_likelihood, statistics = 0.0, None
            for block in blocks:
                responsibilities, accumulate = evaluate(block)
                log_likelihood += float(block.weighted(assign(responsibilities, block)).sum())
                sums = accumulate(block.weighted(responsibilities)) if needs_statistics else np.empty(0)
                statistics = sums if statistics is None else np.add(statistics, sums, out=statistics)
            return log_likelihood, statistics

        # Another `assign` may draw random numbers or keep a tally, so it sees the blocks one by one.
        is_threaded = assign is by_posterior
        parts = iter(self.blocks.in_parts(summed, mixture.is_expensive) if is_threaded else [summed(self.blocks)])
        log_likelihood, statistics = next(parts)
        for gain, sums in parts:
            log_likelihood += gain
            statistics += sums
        log_likelihood += self.blocks.total_log_base
        return Expectation(log_likelihood, log_likelihood - self.blocks.total_log_jacobian, statistics)

    def m_step(self, mixture: Mixture, statistics: Floats, rule: ScaleMStep) -> Mixture:
        """The mixture that maximises the expected log posterior, or for some models only raises it.

        It has two halves, first the locations and then the scales, because the competition runs an E-step between them
        for the skewed family.

        Parameters
        ----------
        mixture : Mixture
            The one that the E-step saw.
        statistics : ndarray of shape (K, width)
            From `e_step`.
        rule : ScaleMStep
            The covariance model with its prior, from `covariance_m_step`.
        """
        located = self.update_location(mixture, statistics)
        return self.update(mixture, statistics, self.update_scale(located, statistics, rule))

    def update_location(self, mixture: Mixture, statistics: Floats) -> ContinuousDistribution | None:
        """The continuous distribution after the first half of the M-step."""
        if not (mixture.continuous and self._has_cells):
            return mixture.continuous
        return mixture.continuous.update_location(self._sums_of(mixture.continuous, statistics), self.blocks.cells())

    def update_scale(
        self, distribution: ContinuousDistribution | None, statistics: Floats, rule: ScaleMStep
    ) -> ContinuousDistribution | None:
        """The continuous distribution after the second half."""
        if not (distribution and self._has_cells):
            return distribution
        return distribution.update_scale(self._sums_of(distribution, statistics), rule)

    def update(self, mixture: Mixture, statistics: Floats, continuous: ContinuousDistribution | None) -> Mixture:
        """The mixture with this continuous distribution, and with its class prior and discrete columns maximised."""
        prior_start = self.continuous_start + (continuous.n_statistics if continuous else 0)
        prior = mixture.prior.m_step(statistics[:, 0], statistics[:, prior_start:], self.blocks)
        counts = statistics[:, 1 : self.continuous_start] + self.pseudo_counts
        discrete = self.blocks.discrete.m_step(counts, mixture.discrete)
        return Mixture(self.schema, prior, continuous, discrete, mixture.ids)

    def finish(self, mixture: Mixture) -> Mixture:
        """The state of a run as a model that can score rows."""
        return mixture.for_scoring()

    def _sums_of(self, distribution: ContinuousDistribution, statistics: Floats) -> Floats:
        return statistics[:, self.continuous_start : self.continuous_start + distribution.n_statistics]

    def log_prior(self, mixture: Mixture, rule: ScaleMStep) -> float:
        """Of the class weights, the covariances and the discrete columns, up to a constant."""
        total = mixture.prior.log_density() + (rule.log_prior(mixture.continuous.scales) if mixture.continuous else 0.0)
        if not mixture.discrete.parts:
            return total
        coefficients = np.concatenate(mixture.discrete.coefficients(self.blocks.discrete), axis=1)
        return total + float(coefficients.sum(axis=0) @ self.pseudo_counts)
