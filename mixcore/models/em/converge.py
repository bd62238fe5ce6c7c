"""Run EM at a fixed K until it stops improving."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixcore.distributions.covariance.m_step import ScaleMStep
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.engine import Assign, Engine, by_posterior
from mixcore.models.em.stopping import Absolute, Aitken
from mixcore.utils.arrays import Bools, Floats

# Called after each iteration with the mixture and its log-likelihood.
Report = Callable[[Mixture, float], None]

# A class that holds less than this many rows has vanished.
VANISHING_SIZE = 0.1


def ignore(*_: object) -> None:
    """A report that goes nowhere."""


class Outcome(NamedTuple):
    """Where EM ended."""

    mixture: Mixture  # less any class that vanished
    converged: bool
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class _State:
    """A mixture with its E-step."""

    mixture: Mixture
    statistics: Floats
    log_likelihood: float
    objective: float  # log-likelihood plus log prior: what EM never lowers


def surviving(statistics: Floats) -> Bools:
    """Which classes have not vanished. The largest never does."""
    return statistics[:, 0] >= min(VANISHING_SIZE, statistics[:, 0].max())


def converge(
    engine: Engine,
    mixture: Mixture,
    tolerance: float,
    max_iterations: int,
    report: Report = ignore,
    stopping: Callable[[float], Absolute] = Aitken,
    assign: Assign = by_posterior,
    accelerate: bool = True,
    is_hopeless: Callable[[float, float], bool] | None = None,
) -> Outcome:
    """Run EM from a start, until the log-likelihood plus the log prior stops rising.

    A class that comes to hold under a tenth of a row is removed.

    Parameters
    ----------
    engine : Engine
    mixture : Mixture
        The start.
    tolerance : float
        For the stopping rule.
    max_iterations : int
    report : callable
        Receives the mixture and its log-likelihood after each iteration.
    stopping : callable
        From the tolerance to a stopping rule.
    assign : callable
        The E-step's rule, as in `Engine.e_step`.
    accelerate : bool
        Make every third step an extrapolation.
    is_hopeless : callable, optional
        Receives the log-likelihood before and after each iteration, and returns True to give up.

    Returns
    -------
    Outcome
    """
    steps, test = _Steps(engine, engine.covariance_m_step(mixture), assign), stopping(tolerance)
    recent = [steps.evaluate(engine.with_covariates(mixture).for_fitting(engine.rows.total))]
    for iteration in range(max_iterations):
        state = before = recent[-1]
        steps.needs_statistics = iteration < max_iterations - 1
        if state.statistics[:, 0].min() < VANISHING_SIZE and not (alive := surviving(state.statistics)).all():
            recent = [steps.fit(state.mixture.subset(alive), state.statistics[alive])]
        elif len(recent) == 3 and accelerate:
            recent = [steps.squarem_step(*recent)]
        else:
            recent = [*recent[-2:], steps.fit(state.mixture, state.statistics)]
        if len(recent) == 1:
            test.interrupt()
        state = recent[-1]
        report(state.mixture, state.log_likelihood)
        if is_hopeless and is_hopeless(before.log_likelihood, state.log_likelihood):
            break
        if test.is_done(state.objective):
            # A start far wider than the classes gave a prior that is too wide. Go on with a fresh one.
            fresh = engine.covariance_m_step(state.mixture)
            if (2 * fresh.prior_variances >= steps.rule.prior_variances).all():
                return Outcome(engine.finish(state.mixture), True, state.log_likelihood)
            steps, test = _Steps(engine, fresh, assign), stopping(tolerance)
            recent = [steps.evaluate(state.mixture)]
    return Outcome(engine.finish(recent[-1].mixture), False, recent[-1].log_likelihood)


class _Steps:
    """Steps under one prior."""

    def __init__(self, engine: Engine, rule: ScaleMStep, assign: Assign) -> None:
        self._engine, self.rule, self._assign = engine, rule, assign
        self._longest_step, self.needs_statistics = 4.0, True  # no M-step follows the last E-step

    def evaluate(self, mixture: Mixture) -> _State:
        expectation = self._engine.e_step(mixture, self._assign, self.needs_statistics)
        objective = expectation.objective + self._engine.log_prior(mixture, self.rule)
        return _State(mixture, expectation.statistics, expectation.log_likelihood, objective)

    def fit(self, mixture: Mixture, statistics: Floats) -> _State:
        return self.evaluate(self._engine.m_step(mixture, statistics, self.rule))

    def squarem_step(self, first: _State, second: _State, third: _State) -> _State:
        """Squared extrapolation (SQUAREM) of the E-step's sums.

        With r = s₂ − s₁ and v = s₃ − 2·s₂ + s₁, the leap is to s₁ + 2·a·r + a²·v, for a = |r| / |v| within a limit.
        Extrapolating the sums and then maximising keeps every constraint on the parameters, for any
        family. A leap that does not raise the objective is replaced by a plain step.
        """
        step = second.statistics - first.statistics
        bend = third.statistics - second.statistics - step
        ratio = np.sqrt(np.vdot(step, step) / (np.vdot(bend, bend) + 1e-300))
        length = round(min(float(ratio), self._longest_step), 1)  # rounded, so it does not amplify last digits
        if length > 1:
            state = self._try(third, first.statistics + 2 * length * step + length**2 * bend)
            if state is not None and state.objective >= third.objective:
                self._longest_step = max(self._longest_step, 3 * length)
                return state
            self._longest_step = max(2.0, length / 3)
        return self.fit(third.mixture, third.statistics)

    def _try(self, state: _State, statistics: Floats) -> _State | None:
        if (statistics[:, 0] < 0.25 * state.statistics[:, 0]).any():
            return None
        discrete = slice(1, self._engine.continuous_start)
        statistics[:, discrete] = np.maximum(statistics[:, discrete], 0.1 * state.statistics[:, discrete])
        try:
            with np.errstate(all="ignore"):  # a leap too far ends in NaN, which fails the comparison
                return self.fit(state.mixture, statistics)
        except np.linalg.LinAlgError:
            return None
