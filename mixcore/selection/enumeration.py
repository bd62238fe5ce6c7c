"""One specification fitted at every K, from several starts and to all the rows, as a reviewer expects it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mixcore.base.model import Model
from mixcore.base.progress import says_stop
from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.data.rows import Rows
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.distributions.mixture import Mixture
from mixcore.inference.resampling import simulated_like
from mixcore.models.em.converge import Outcome
from mixcore.models.em.each_k import Effort, Specification
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.outliers import make_engine
from mixcore.models.em.starts.partitions import joined
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import FitCancelled

_EFFORT = Effort(n_kmeans=4, n_iterations=60, tolerance=0.1)
_START_ROWS = 2000  # the starts are compared on this many rows
_MOST_PASSED_ROWS = 2_000_000  # a long table's fit gets fewer iterations on all its rows


class Enumerated(NamedTuple):
    """The best fit at one K."""

    model: AdaptedMixture
    n_starts: int
    n_repeated: int  # of the starts, those that ended at the best log-likelihood that any reached
    excess: float  # what the best start gains in log-likelihood over `model`, where that is the result


class Enumeration:
    """Fits a result's specification with any number of classes.

    The specification is its margins, non-discriminating columns, direct effects, family and covariance model.

    Parameters
    ----------
    result : AdaptedMixture
    constraints : ModelConstraints
        Under which it was fitted.
    rows : Rows
        The table, in the user's columns.
    """

    def __init__(self, result: AdaptedMixture, constraints: ModelConstraints, rows: Rows) -> None:
        self._constraints = constraints.of_part(result.classes)
        self._result, self._rows = result, rows

    def _specification(self, rows: Rows) -> Specification:
        fitted = self._result.active.forward(self._result.schema, rows)[0]
        return Specification(make_engine(self._result.classes.schema, fitted, self._constraints), self._result.classes)

    def fits(
        self, largest: int, others: Mapping[int, Model], callback: TaskCallback | None = None
    ) -> dict[int, Enumerated]:
        """The best fit at each K from 1 to `largest`.

        The starts are k-means, a split of the fit at K − 1, the result's classes joined, and the classes of `others`.
        The result stands at its own K, unless fewer classes fit better. A K whose starts all do worse than K − 1 gets
        that fit with a class halved, so the log-likelihood never falls.

        Parameters
        ----------
        largest : int
        others : mapping from K to Model
            Earlier fits of any specification.
        callback : function, optional
            It receives the numbers of K done and planned, and returns True to stop.

        Returns
        -------
        fits : dict from K to Enumerated
        """
        rng, own = np.random.default_rng(0), self._result.classes
        sample = self._rows.sample(_START_ROWS, rng)
        trials, found, below = self._specification(sample), {}, None
        whole = trials if len(sample) == len(self._rows) else self._specification(self._rows)
        fewer = joined(self._result.score(sample)[1], sample.weights)
        n_iterations = int(np.clip(_MOST_PASSED_ROWS / len(self._rows), 3, _EFFORT.n_iterations))
        on_all = _EFFORT._replace(n_iterations=n_iterations)

        for size in range(1, largest + 1):
            if callback and says_stop(callback(size - 1, largest)):
                raise FitCancelled("The fit table was stopped.")
            starts: list[Mixture | Floats] = [fewer[size]] if size in fewer else []
            if size == len(own):
                starts.append(own)
            elif size in others:
                starts.append(others[size].score(sample)[1])
            best = trials.fit(size, starts, below, _EFFORT, rng)
            end = best.end if whole is trials else whole.run(best.end.mixture, on_all)
            options = [end] if len(end.mixture) == size else []
            if below:
                options.append(below._replace(mixture=_halved(below.mixture)))
            kept = highest = max(options, key=lambda fit: fit.log_likelihood)
            if size == len(own):
                result = Outcome(own, True, whole.engine.e_step(own).log_likelihood)
                kept = result if not below or result.log_likelihood >= below.log_likelihood else highest
            model = self._result if kept.mixture is own else self._result.with_classes(kept.mixture.by_size())
            excess = highest.log_likelihood - kept.log_likelihood
            found[size] = Enumerated(
                model, best.n_starts, best.n_repeated, excess if excess > _EFFORT.same_height else 0.0
            )
            below = kept
        return found

    def p_values(
        self, models: Mapping[int, AdaptedMixture], n_replicates: int, callback: TaskCallback | None = None
    ) -> dict[int, float]:
        """The bootstrap likelihood-ratio test of K − 1 against K, up to the first K whose p-value is over 5%.

        Parameters
        ----------
        models : mapping from K to AdaptedMixture
            For each K from 1, as from `fits`.
        n_replicates : int
            The number B of tables that are drawn from each null model.
        callback : function, optional
            It receives the numbers of replicates done and planned, and returns True to stop.

        Returns
        -------
        p_values : dict from K to float
            (1 + replicates that gain at least as much as the table) / (1 + B).
        """
        rng, found = np.random.default_rng(0), {}
        for size in range(2, len(models) + 1):
            null = models[size - 1]
            observed = self._gain(null, self._rows, rng)
            work = [(null, seed) for seed in seeds(rng, n_replicates)]
            gains = np.array(list(Tasks(n_replicates, None, callback).run(self._replicate, work)))
            if len(gains) < n_replicates:
                break
            found[size] = float((1 + (gains >= observed).sum()) / (1 + n_replicates))
            if found[size] > 0.05 + 1e-12:
                break
        return found

    def _replicate(self, null: AdaptedMixture, seed: int) -> float:
        rng = np.random.default_rng(seed)
        return self._gain(null, simulated_like(null, self._rows, rng), rng)

    def _gain(self, null: AdaptedMixture, rows: Rows, rng: np.random.Generator) -> float:
        """The log-likelihood that one more class gains. One search for table and replicates keeps the test's level."""
        specification, effort = self._specification(rows), _EFFORT._replace(n_kmeans=1)
        before = specification.run(null.classes, effort)
        after = specification.fit(len(before.mixture) + 1, [], before, effort, rng).end
        return max(after.log_likelihood - before.log_likelihood, 0.0)


def _halved(classes: Mixture) -> Mixture:
    """The same density, with its first class as two."""
    weights = np.append(classes.weights, classes.weights[0] / 2)
    weights[0] /= 2
    places = np.append(np.arange(len(classes)), 0)
    return classes.take(places).with_weights(weights).replace(ids=np.arange(len(places)))
