"""Monte Carlo EM: iterate with a growing sample until patience runs out, and keep the best iteration."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from mixcore.base.criteria import Criteria, design_excess
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.rows import Rows
from mixcore.metrics.gower import Silhouettes
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.steps import NetworkStatistics, e_step, m_step

FIRST_POINTS, LAST_POINTS = 16, 64
_DOUBLING_ITERATIONS = 8
_POLISHING_ITERATIONS = 2
ALIKE_SILHOUETTES = 0.01


@dataclass(frozen=True, eq=False)
class Kept:
    """The best iteration so far."""

    network: Network
    iteration: int  # as the history numbers it
    silhouette: float
    log_likelihood: float


def bic(state: Kept | NetworkStatistics, rows: Rows) -> float:
    excess = design_excess(state.network, rows, state.labels) if isinstance(state, NetworkStatistics) else 0.0
    return Criteria(state.log_likelihood, state.network.n_parameters, rows.total, 0, excess).bic


@dataclass(frozen=True, eq=False)
class Trainer:
    """Runs EM on a network, and keeps its best iteration."""

    rows: Rows
    silhouette: Silhouettes
    rng: np.random.Generator
    progress: Progress
    tolerance: float  # the gain in log-likelihood per row that counts as progress
    patience: int
    scale: float = 1.0  # from the log-likelihood of these rows to that of the table, if they are a sample
    offset: float = 0.0  # what the margins add to the log-likelihood of these rows
    for_user: Callable[[Network], Model] = lambda network: network

    def steps(self, network: Network, grows: bool = True) -> Iterator[NetworkStatistics]:
        """Yield the E-step of this network, and then of each EM iterate. If it `grows`, so does the sample of z."""
        for iteration in count():
            doublings = min(iteration // _DOUBLING_ITERATIONS, 10) * grows
            network = replace(network, n_points=min(FIRST_POINTS << doublings, LAST_POINTS))
            expectation = e_step(network, self.rows, self.rng, self.progress)
            yield expectation
            network = m_step(expectation, self.rows)

    def report(self, phase: str, expectation: NetworkStatistics) -> Kept:
        silhouette = self.silhouette(expectation.labels)
        log_likelihood = self.scale * (expectation.log_likelihood + self.offset)
        self.progress.report(phase, self.for_user(expectation.network), log_likelihood, silhouette=silhouette)
        return Kept(expectation.network, self.progress.n_iterations, silhouette, expectation.log_likelihood)

    def climb(
        self, steps: Iterator[NetworkStatistics], start: NetworkStatistics, max_iterations: int
    ) -> Iterator[NetworkStatistics]:
        """Yield from `steps` until `patience` iterations in a row gain less than the tolerance, or the limit."""
        best, n_idle = start.log_likelihood, 0
        for _, expectation in zip(range(max_iterations), steps, strict=False):
            yield expectation
            is_progress = expectation.log_likelihood > best + self.tolerance * self.rows.total
            best, n_idle = max(best, expectation.log_likelihood), 0 if is_progress else n_idle + 1
            if n_idle >= self.patience:
                return

    def trial(self, network: Network, n_iterations: int, phases: tuple[str, str] | None = None) -> NetworkStatistics:
        """Where a few iterations lead from a start. Without `phases`, the history leaves them out."""
        for iteration, state in enumerate(islice(self.steps(network, grows=False), n_iterations + 1)):
            if phases:
                self.report(phases[iteration > 0], state)
            else:
                self.progress.heartbeat("start", state.network, state.log_likelihood)
        return state

    def train(self, network: Network, phases: tuple[str, str], max_iterations: int, keep: str) -> tuple[Kept, bool]:
        """The best iteration, and whether the run ended before its limit. The start is kept only if nothing ran."""
        steps = self.steps(network)
        start = next(steps)
        first = self.report(phases[0], start)
        options = [self.report(phases[1], expectation) for expectation in self.climb(steps, start, max_iterations)]
        has_ended = len(options) < max_iterations
        widths = np.nan_to_num([option.silhouette for option in options], nan=-1).round(9)
        if options and keep == "silhouette":
            # The silhouette sees only the classes. Alone, it would leave the deeper layers wherever they were then.
            slack = ALIKE_SILHOUETTES * (len(network.paths) > len(network.weights))
            options = [options[index] for index in np.flatnonzero(widths >= widths.max() - slack)]
        return max(options, key=lambda option: option.log_likelihood, default=first), has_ended


def polished(
    network: Network, rows: Rows, rng: np.random.Generator, progress: Progress, report: Callable[[Network, float], None]
) -> Network:
    """Refine a network that was trained on a subsample by a few EM iterations on all rows."""
    for _ in range(_POLISHING_ITERATIONS):
        expectation = e_step(replace(network, n_points=FIRST_POINTS), rows, rng, progress)
        report(network, expectation.log_likelihood)
        network = m_step(expectation, rows)
    return network
