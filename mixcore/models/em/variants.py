"""Classification EM and stochastic EM: each row goes wholly to one class before every M-step."""

import numpy as np

from mixcore.distributions.blocks import Block
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.converge import Report, surviving
from mixcore.models.em.engine import Engine
from mixcore.utils.arrays import Floats, softmax_in_place

_NONE = 1e-100  # stands for a share of zero, so that no class's sums are ever 0 / 0


def by_classification(log_joint: Floats, block: Block) -> Floats:
    """The most probable class takes the row, and the objective is the classification likelihood."""
    winners = log_joint.argmax(axis=0), np.arange(log_joint.shape[1])
    best = log_joint[winners]
    log_joint[:] = _NONE
    log_joint[winners] = 1
    return best


def stochastic_em(
    engine: Engine, mixture: Mixture, n_iterations: int, rng: np.random.Generator, report: Report
) -> tuple[Mixture, bool]:
    """Run SEM, in which each row is drawn into one class by its posterior probabilities.

    It wanders around a maximum and never stops. So the result is fitted to the mean statistics of the second half of
    the iterations, and counts as converged if the log-likelihood has no trend there.
    """

    def by_lot(log_joint: Floats, block: Block) -> Floats:
        log_densities = softmax_in_place(log_joint)
        draws = np.ceil(block.weighted(np.ones(len(block.index)))).astype(np.int64)  # one for each copy of a row
        log_joint[:] = np.maximum(rng.multinomial(draws, log_joint.T * (1 - 1e-12)).T / draws, _NONE)
        return log_densities

    rule, mixture = engine.covariance_m_step(mixture), mixture.for_fitting(engine.rows.total)
    total, trace = np.zeros(1), list[float]()
    for iteration in range(n_iterations):
        expectation = engine.e_step(mixture, by_lot)
        report(mixture, expectation.log_likelihood)
        alive = surviving(expectation.statistics)
        statistics = expectation.statistics[alive]
        if iteration <= n_iterations // 2 or not alive.all():
            total, trace = np.zeros(1), []
        total, trace = total + statistics, [*trace, expectation.log_likelihood]
        mixture = engine.m_step(mixture.subset(alive), statistics, rule)
    for _ in range(10):  # some covariance models only approach their maximum with each step
        mixture = engine.m_step(mixture, total / len(trace), rule)
    early, late = np.array_split(trace, 2)
    is_level = len(late) > 1 and abs(late.mean() - early.mean()) <= 3 * late.std() + 0.5
    return engine.finish(mixture), bool(is_level)
