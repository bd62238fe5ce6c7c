"""One specification fitted at every K, from several starts and to all the rows, as a reviewer expects it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mixcore.base.model import Model
from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.data.embedding import embed_evenly
from mixcore.data.rows import Rows
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.distributions.mixture import Mixture
from mixcore.inference.resampling import simulated_like
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.fixed import as_given, ignore
from mixcore.models.em.outliers import make_engine
from mixcore.models.em.splitting import best_split, first_step
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import FitCancelled

_N_KMEANS = 4  # beside a split of the best fit with one class fewer, and any fit that is given
_START_ROWS = 2000  # the starts are compared on this many rows
_N_ITERATIONS, _MOST_PASSED_ROWS = 60, 2_000_000  # a long table's fit gets fewer iterations on all its rows
_TOLERANCE, _SAME = 0.1, 1.0  # in log-likelihood


class Enumerated(NamedTuple):
    """The best fit at one K."""

    model: AdaptedMixture
    n_starts: int
    n_repeated: int  # of the starts, those that ended at the best log-likelihood that any reached
    excess: float  # what the best start gains in log-likelihood over `model`, where that is the result


class _Fitted(NamedTuple):
    log_likelihood: float
    classes: Mixture


class Enumeration:
    """The result's margins, idle columns, direct effects, family and covariance model, with any number of classes."""

    def __init__(self, result: AdaptedMixture, constraints: ModelConstraints, rows: Rows) -> None:
        self._constraints = constraints.of_part(result.classes)
        self._result, self._rows = result, rows

    def _engine(self, rows: Rows) -> Engine:
        fitted = self._result.active.forward(self._result.schema, rows)[0]
        return make_engine(self._result.classes.schema, fitted, self._constraints)

    def fits(
        self, largest: int, others: Mapping[int, Model], callback: TaskCallback | None = None
    ) -> dict[int, Enumerated]:
        """For K from 1 to `largest`. The classes of `others`, of any specification, are starts too.

        The result stands at its own K, unless fewer classes fit better. A K whose starts all do worse than K − 1 gets
        that fit with a class halved, so the log-likelihood never falls.
        """
        rng, own = np.random.default_rng(0), self._result.classes
        sample = self._rows.sample(_START_ROWS, rng)
        trials, found, below = self._engine(sample), {}, None
        whole = trials if len(sample) == len(self._rows) else self._engine(self._rows)
        n_iterations = int(np.clip(_MOST_PASSED_ROWS / len(self._rows), 3, _N_ITERATIONS))
        for size in range(1, largest + 1):
            if callback and callback(size - 1, largest) is True:
                raise FitCancelled("The fit table was stopped.")
            starts = list(self._starts(trials, size, below and below.classes, _N_KMEANS, rng))
            if size == len(own):
                starts.append(own)
            elif size > 1 and size in others:
                starts.append(self._from_probabilities(trials, others[size].score(sample)[1]))
            ends = [end for start in starts if len((end := _run(trials, start)).classes) == size]
            best = max(ends, key=lambda end: round(end.log_likelihood, 6), default=None)
            n_repeated = sum(end.log_likelihood > best.log_likelihood - _SAME for end in ends) if best else 0
            options = [best if whole is trials else _run(whole, best.classes, n_iterations)] if best else []
            options = [fit for fit in options if len(fit.classes) == size]
            if below:
                options.append(_Fitted(below.log_likelihood, _halved(below.classes)))
            kept = highest = max(options, key=lambda fit: fit.log_likelihood)
            if size == len(own):
                result = _Fitted(whole.e_step(own).log_likelihood, own)
                kept = result if not below or result.log_likelihood >= below.log_likelihood else highest
            model = self._result if kept.classes is own else self._result.with_classes(kept.classes.by_size())
            excess = highest.log_likelihood - kept.log_likelihood
            found[size], below = Enumerated(model, len(starts), n_repeated, excess * (excess > _SAME)), kept
        return found

    def _starts(
        self, engine: Engine, size: int, fewer: Mixture | None, n_kmeans: int, rng: np.random.Generator
    ) -> Iterator[Mixture]:
        if size == 1:
            yield self._from_probabilities(engine, np.ones((1, len(engine.rows))))
            return
        if fewer is not None:
            yield best_split(engine, fewer.replace(ids=np.arange(len(fewer))), len(fewer), ignore)
        points = np.ascontiguousarray(engine.schema.adjusted(embed_evenly(engine.schema, engine.rows), engine.rows).T)
        for _ in range(n_kmeans):
            yield self._from_probabilities(engine, one_hot(kmeans(points, engine.rows.weights, size, rng)))

    def _from_probabilities(self, engine: Engine, probabilities: Floats) -> Mixture:
        """The first M-step. The result's class that is most like each new one fills in its missing cells."""
        own, plain = self._result.classes, engine.plain()
        parents = (probabilities @ own.score(engine.rows)[1].T).argmax(axis=1)
        template = own.subset(parents).replace(ids=np.arange(len(parents)))
        return first_step(plain, template, as_given(probabilities), plain.covariance_m_step(template))

    def p_values(
        self, models: Mapping[int, AdaptedMixture], n_replicates: int, callback: TaskCallback | None = None
    ) -> dict[int, float]:
        """By K: the bootstrap likelihood-ratio test of K − 1 against it, up to the first that is over 5%."""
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
        """Of one class more. The table and its replicates go through this same search, which keeps the test's level."""
        engine = self._engine(rows)
        before = _run(engine, null.classes)
        starts = self._starts(engine, len(before.classes) + 1, before.classes, 1, rng)
        return max(max(_run(engine, start).log_likelihood for start in starts) - before.log_likelihood, 0.0)


def _run(engine: Engine, start: Mixture, n_iterations: int = _N_ITERATIONS) -> _Fitted:
    classes = converge(engine, start, _TOLERANCE, n_iterations, ignore).mixture
    return _Fitted(engine.e_step(classes).log_likelihood, classes)


def _halved(classes: Mixture) -> Mixture:
    """The same density, with its first class as two."""
    weights = np.append(classes.weights, classes.weights[0] / 2)
    weights[0] /= 2
    places = np.append(np.arange(len(classes)), 0)
    return classes.take(places).with_weights(weights).replace(ids=np.arange(len(places)))
