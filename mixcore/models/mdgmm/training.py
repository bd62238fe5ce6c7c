"""Monte Carlo EM: iterate with a growing sample until patience runs out, and keep the best iteration."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixcore.base.criteria import Criteria, design_excess
from mixcore.base.progress import Progress
from mixcore.metrics.gower import Silhouettes
from mixcore.models.guide import Transformed
from mixcore.models.mdgmm.network import Network
from mixcore.models.mdgmm.steps import NetworkStatistics, e_step, m_step
from mixcore.utils.arrays import Floats

TRAINING_ROWS = 10_000  # a larger table is trained on a sample of this size, then polished on all rows
FIRST_POINTS = 16  # the budget of nodes for each integral, which doubles twice
_DOUBLING_ITERATIONS, _POLISHING_ITERATIONS = 8, 2  # between two doublings; and on all the rows, after a sample
ALIKE_SILHOUETTES = 0.01  # silhouettes this close are tied, and the likelihood decides


class Settings(NamedTuple):
    """The estimator's `tol`, `patience`, `max_iter` and `keep`."""

    tolerance: float
    patience: int
    max_iterations: int
    keep: str


class Start(NamedTuple):
    """A network to train, with the phases under which the history shows it and the iterations after it."""

    network: Network
    origin: str
    phase: str


@dataclass(frozen=True, eq=False)
class Kept:
    """The iteration that a run keeps."""

    network: Network
    iteration: int  # as the history numbers it
    silhouette: float
    log_likelihood: float
    converged: bool = False  # whether the run ended before its limit


class Trainer:
    """Runs EM on a table, or on a sample of a large one, and reports its iterations.

    Attributes
    ----------
    given, rows : Rows
        The training rows, in the user's columns and through the margins.
    silhouette : Silhouettes
        Scores a partition of those rows.
    held : ndarray of shape (K, n) or None
        Their classes' probabilities, if the E-step is to keep given ones.
    """

    def __init__(self, table: Transformed, settings: Settings, rng: np.random.Generator, progress: Progress) -> None:
        self.table, self.settings, self._rng, self._progress = table, settings, rng, progress
        self.given = table.encoded.rows.sample(TRAINING_ROWS, rng)
        if len(self.given) < TRAINING_ROWS // 10:  # a few very heavy rows have filled it
            self.given = table.encoded.rows
        self.rows = table.forward(self.given)
        self.silhouette = Silhouettes(table.encoded.schema, self.given)
        self.held: Floats | None = None

    @property
    def is_on_sample(self) -> bool:
        return self.given is not self.table.encoded.rows

    def evaluate(self, network: Network, n_points: int = FIRST_POINTS) -> NetworkStatistics:
        """The E-step."""
        return e_step(replace(network, n_points=n_points), self.rows, self._rng, self._progress, self.held)

    def iterate(self, state: NetworkStatistics, n_points: int = FIRST_POINTS) -> NetworkStatistics:
        """An M-step, and the next E-step."""
        return self.evaluate(m_step(state, self.rows), n_points)

    def bic(self, state: Kept | NetworkStatistics) -> float:
        """On the training rows. Only an E-step has the labels that the penalty for survey weights needs."""
        excess = design_excess(state.network, self.rows, state.labels) if isinstance(state, NetworkStatistics) else 0.0
        return Criteria(state.log_likelihood, state.network.n_parameters, self.rows.total, 0, excess).bic

    def report(self, phase: str, state: NetworkStatistics) -> Kept:
        """The phase "start" is a trial, which the history leaves out."""
        silhouette = np.nan if phase == "start" else self.silhouette(state.labels)
        scale = self.table.rows.total / self.rows.total
        self.table.report(self._progress, phase, state.network, scale * state.log_likelihood, silhouette)
        return Kept(state.network, self._progress.n_iterations, silhouette, state.log_likelihood)

    def climb(self, state: NetworkStatistics, max_iterations: int, grows: bool = False) -> Iterator[NetworkStatistics]:
        """Yield each iteration after `state`, until `patience` in a row gain less than the tolerance for each row.

        If it `grows`, the integrals get more nodes as it goes.
        """
        best, n_stalled = state.log_likelihood, 0
        for iteration in range(1, max_iterations + 1):
            doublings = min(iteration // _DOUBLING_ITERATIONS, 2) if grows else 0
            state = self.iterate(state, FIRST_POINTS * 2**doublings)
            yield state
            is_progress = state.log_likelihood > best + self.settings.tolerance * self.rows.total
            best, n_stalled = max(best, state.log_likelihood), 0 if is_progress else n_stalled + 1
            if n_stalled >= self.settings.patience:
                return

    def settle(self, start: NetworkStatistics, max_iterations: int, phase: str) -> NetworkStatistics:
        """The last iteration of a `climb` of one or more."""
        for state in self.climb(start, max_iterations):
            self.report(phase, state)
        return state

    def trial(self, start: Start, n_iterations: int) -> NetworkStatistics:
        """Where this many iterations lead, or as many as the settings allow."""
        state = self.evaluate(start.network)
        self.report(start.origin, state)
        for _ in range(min(n_iterations, self.settings.max_iterations)):
            state = self.iterate(state)
            self.report(start.phase, state)
        return state

    def train(self, start: Start, max_iterations: int) -> Kept:
        """Run EM, and keep the likeliest iteration, or with keep="silhouette" the likeliest of the best separated.

        The start itself is kept only if nothing ran.
        """
        state = self.evaluate(start.network)
        first = self.report(start.origin, state)
        options = [self.report(start.phase, later) for later in self.climb(state, max_iterations, grows=True)]
        converged = len(options) < max_iterations
        if options and self.settings.keep == "silhouette":
            # The silhouette sees only the classes. Alone, it would leave the deeper layers wherever they were then.
            slack = ALIKE_SILHOUETTES if len(start.network.paths) > len(start.network) else 0.0
            widths = np.nan_to_num([option.silhouette for option in options], nan=-1).round(9)
            options = [options[index] for index in np.flatnonzero(widths >= widths.max() - slack)]
        return replace(max(options, key=lambda option: option.log_likelihood, default=first), converged=converged)

    def polished(self, network: Network) -> Network:
        """Refine a network that was trained on a sample by a few EM iterations on all rows."""
        for _ in range(_POLISHING_ITERATIONS):
            state = e_step(replace(network, n_points=FIRST_POINTS), self.table.rows, self._rng, self._progress)
            self.table.report(self._progress, "all rows", network, state.log_likelihood)
            network = m_step(state, self.table.rows)
        return network
