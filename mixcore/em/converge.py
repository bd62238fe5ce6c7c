"""Run EM at a fixed K until it stops improving."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixcore.arrays import Floats
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.scales import ScaleRule
from mixcore.em.engine import Engine
from mixcore.em.stopping import Aitken

# Called after each iteration with the mixture and its log-likelihood.
Report = Callable[[Mixture, float], None]

# A class that holds less than this many rows has vanished.
VANISHING_SIZE = 0.1


@dataclass(frozen=True, eq=False)
class _State:
    mixture: Mixture
    sums: Floats
    log_likelihood: float
    objective: float  # log-likelihood plus log prior: what EM never lowers


def converge(
    engine: Engine, mixture: Mixture, tolerance: float, max_iterations: int, report: Report
) -> tuple[Mixture, bool]:
    """The fitted mixture, less any class that vanished, and whether it converged."""
    rule = engine.scale_rule(mixture)
    stopping = Aitken(tolerance)
    leaps = _Leaps(engine, rule)
    recent = [_evaluate(engine, mixture.for_fitting(engine.rows.total), rule)]
    for _ in range(max_iterations):
        state = recent[-1]
        alive = state.sums[:, 0] >= min(VANISHING_SIZE, state.sums[:, 0].max())
        if not alive.all():
            recent = [_evaluate(engine, state.mixture.keeping(alive), rule)]
        elif len(recent) == 3:
            recent = [leaps.leap(*recent)]
        else:
            recent.append(_evaluate(engine, engine.maximise(state.mixture, state.sums, rule), rule))
        if len(recent) == 1:
            stopping.interrupt()
        report(recent[-1].mixture, recent[-1].log_likelihood)
        if stopping.is_done(recent[-1].objective):
            # A start far wider than the classes gave a prior that is too wide. Go on with a fresh one.
            fresh = engine.scale_rule(recent[-1].mixture)
            if (2 * fresh.prior_scatter.diagonal() >= rule.prior_scatter.diagonal()).all():
                return recent[-1].mixture.for_scoring(), True
            rule, stopping, leaps = fresh, Aitken(tolerance), _Leaps(engine, fresh)
            recent = [_evaluate(engine, recent[-1].mixture, rule)]
    return recent[-1].mixture.for_scoring(), False


def _evaluate(engine: Engine, mixture: Mixture, rule: ScaleRule) -> _State:
    expectation = engine.expect(mixture)
    objective = expectation.log_likelihood + engine.log_prior(mixture, rule)
    return _State(mixture, expectation.sums, expectation.log_likelihood, objective)


class _Leaps:
    """Squared extrapolation (SQUAREM) of the E-step's sums.

    Extrapolating the sums and then maximising keeps every constraint on the parameters, for any
    family. A leap that does not raise the objective is replaced by a plain step.
    """

    def __init__(self, engine: Engine, rule: ScaleRule) -> None:
        self._engine, self._rule = engine, rule
        self._longest = 4.0

    def leap(self, first: _State, second: _State, third: _State) -> _State:
        step = second.sums - first.sums
        bend = third.sums - second.sums - step
        ratio = np.sqrt(np.vdot(step, step) / (np.vdot(bend, bend) + 1e-300))
        length = round(min(float(ratio), self._longest), 1)  # rounded, so it does not amplify last digits
        if length > 1:
            state = self._try(third, first.sums + 2 * length * step + length**2 * bend)
            if state is not None and state.objective >= third.objective:
                self._longest = max(self._longest, 3 * length)
                return state
            self._longest = max(2.0, length / 3)
        return _evaluate(self._engine, self._engine.maximise(third.mixture, third.sums, self._rule), self._rule)

    def _try(self, state: _State, sums: Floats) -> _State | None:
        if (sums[:, 0] < 0.25 * state.sums[:, 0]).any():
            return None
        discrete = slice(1, self._engine.continuous_start)
        sums[:, discrete] = np.maximum(sums[:, discrete], 0.1 * state.sums[:, discrete])
        try:
            with np.errstate(all="ignore"):  # a leap too far ends in NaN, which fails the comparison
                return _evaluate(self._engine, self._engine.maximise(state.mixture, sums, self._rule), self._rule)
        except np.linalg.LinAlgError:
            return None
