"""One E-step and one M-step, for every family and every algorithm."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.continuous.base import ContinuousLaw
from mixcore.distributions.covariance.m_step import ScaleRule
from mixcore.distributions.covariance.scales import typical_scale
from mixcore.distributions.discrete.product import DiscreteRule
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise
from mixcore.utils.arrays import Floats, softmax_in_place

# Overwrites a block's ln(weight · density), shape (K, n), with the responsibilities that the M-step
# is to use, and returns each row's log-likelihood. Variants of EM differ only in this function.
Assign = Callable[[Floats, Block], Floats]


def by_posterior(log_joint: Floats, block: Block) -> Floats:
    return softmax_in_place(log_joint)


@dataclass(frozen=True, eq=False)
class Expectation:
    log_likelihood: float  # in the user's units
    merit: float  # what EM climbs, before the prior: the same in any units
    sums: Floats  # (K, width): each class's size, its discrete sums, then its continuous sums


@dataclass(frozen=True, eq=False)
class Specification:
    """What the M-step may and may not do."""

    # True for priors worth one row, "paper" for the inverse-Wishart prior of Eq. 28 in Pruilh and
    # Allassonnière, and False for plain maximum likelihood.
    regularize: bool | str = True
    covariance: str = "VVV"
    equal_weights: bool = False
    noise: Noise | None = None  # with its starting weight
    trim: float = 0.0

    @property
    def has_outliers(self) -> bool:
        return self.noise is not None or self.trim > 0


class Engine:
    """Steps over a fixed set of rows."""

    def __init__(self, schema: Schema, rows: Rows, specification: Specification, n_classes: int = 20) -> None:
        self.schema, self.rows, self.specification, self.n_classes = schema, rows, specification, n_classes
        self.blocks = Blocks(schema, rows, n_classes)
        # A sample or a resample of a sparse table may hold no continuous cell, and then their law stays as it is.
        self._has_cells = not np.isnan(rows.continuous).all()
        # Without regularisation, a vanishing prior and floor only keep the logarithms finite.
        strength = 1.0 if specification.regularize else 1e-12
        self.discrete_rule = DiscreteRule(schema, strength)
        self.floors = strength * schema.variance_floors
        self.continuous_start = 1 + int(schema.level_starts[-1]) + 2 * len(schema.counts)

    def on(self, rows: Rows, n_classes: int = 20) -> "Engine":
        """The same engine over other rows."""
        return type(self)(self.schema, rows, self.specification, n_classes)

    def plain(self, covariance: str | None = None) -> "Engine":
        """An engine on the same blocks that sets no outliers aside, and may use another covariance model."""
        engine = object.__new__(Engine)
        specification = replace(
            self.specification, covariance=covariance or self.specification.covariance, noise=None, trim=0.0
        )
        engine.__dict__.update(self.__dict__, specification=specification)
        return engine

    @cached_property
    def covariance(self) -> Floats:
        """Of all the rows, with missing cells at the column's centre."""
        values = np.nan_to_num(self.rows.continuous)
        shares = self.rows.weights / self.rows.total
        values -= (values @ shares)[:, None]
        return (values * shares) @ values.T

    def scale_rule(self, mixture: Mixture, pooled: bool = True) -> ScaleRule:
        """The prior and floors for a run of EM that starts at `mixture`.

        The paper centres its prior on S / K^(2/g), a guess at a class's covariance from the whole
        table's. One far-off class or outlier inflates that guess enough to blur all other classes,
        so once the classes mean something, their own average takes its place.
        """
        n_columns, regularize = len(self.floors), self.specification.regularize
        if mixture.continuous is None or not regularize:
            scatter, prior_rows = np.zeros((n_columns, n_columns)), 0
        elif pooled and regularize != "paper":
            scatter, prior_rows = typical_scale(mixture.continuous.scales, mixture.weights), 1
        else:
            scatter = self.covariance / len(mixture) ** (2 / n_columns)
            prior_rows = 2 * n_columns + 3 if regularize == "paper" else 1
        return ScaleRule(scatter, prior_rows, self.floors, self.specification.covariance)

    def expect(self, mixture: Mixture, assign: Assign = by_posterior) -> Expectation:
        evaluate = mixture.evaluator()

        def summed(blocks: Iterable[Block]) -> tuple[float, Any]:
            log_likelihood, sums = 0.0, None
            for block in blocks:
                responsibilities, summarise = evaluate(block)
                log_likelihood += float(block.weighted(assign(responsibilities, block)).sum())
                own = summarise(block.weighted(responsibilities))
                sums = own if sums is None else np.add(sums, own, out=sums)
            return log_likelihood, sums

        # Another `assign` may draw random numbers or keep a tally, so it sees the blocks one by one.
        parts = iter(self.blocks.in_parts(summed, mixture.is_dear) if assign is by_posterior else [summed(self.blocks)])
        log_likelihood, sums = next(parts)
        for gain, own in parts:
            log_likelihood += gain
            sums += own
        log_likelihood += self.blocks.total_log_base
        return Expectation(log_likelihood, log_likelihood - self.blocks.total_log_jacobian, sums)

    def maximise(self, mixture: Mixture, sums: Floats, rule: ScaleRule) -> Mixture:
        return self.update(mixture, sums, self.rescale(self.locate(mixture, sums), sums, rule))

    def locate(self, mixture: Mixture, sums: Floats) -> ContinuousLaw | None:
        """The continuous law after the first half of the M-step."""
        law = mixture.continuous
        return law.locate(self.continuous_sums(sums), self.blocks.cells()) if law and self._has_cells else law

    def rescale(self, law: ContinuousLaw | None, sums: Floats, rule: ScaleRule) -> ContinuousLaw | None:
        """The continuous law after the second half."""
        return law.rescale(self.continuous_sums(sums), rule) if law and self._has_cells else law

    def update(
        self, mixture: Mixture, sums: Floats, continuous: ContinuousLaw | None, weights: Floats | None = None
    ) -> Mixture:
        """The mixture with this continuous law, and all else maximised unless given."""
        is_equal = self.specification.equal_weights
        if is_equal:
            weights = np.full(len(sums), 1 / len(sums))
        elif weights is None:
            weights = sums[:, 0] / sums[:, 0].sum()
        discrete = self.discrete_rule.fit(sums[:, 1 : self.continuous_start])
        return Mixture(self.schema, weights, continuous, discrete, mixture.ids, is_equal)

    def finish(self, mixture: Mixture) -> Mixture:
        """The state of a run as a model that can score rows."""
        return mixture.for_scoring()

    def continuous_sums(self, sums: Floats) -> Floats:
        return sums[:, self.continuous_start :]

    def log_prior(self, mixture: Mixture, rule: ScaleRule) -> float:
        continuous = rule.log_prior(mixture.continuous.scales) if mixture.continuous else 0.0
        return continuous + self.discrete_rule.log_prior(mixture.discrete)
