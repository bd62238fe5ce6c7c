"""Fit one specification at a K, and at each K in turn. The search, `fit_table` and `sweep` all do it here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixcore.data.embedding import embed_evenly
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.converge import Outcome, Report, converge
from mixcore.models.em.engine import Engine
from mixcore.models.em.fixed import as_given, ignore
from mixcore.models.em.splitting import best_split, first_step
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property

SAME_HEIGHT = 1.0  # in log-likelihood: two starts that end this close have found one maximum


class Effort(NamedTuple):
    """How hard a fit tries."""

    n_kmeans: int  # starts, beside those that are given
    n_iterations: int  # the most for each start
    tolerance: float  # in log-likelihood
    always_splits: bool = True  # else K − 1 is split only if no other start ends above it


class Best(NamedTuple):
    """The best fit at one K."""

    classes: Mixture
    log_likelihood: float
    converged: bool
    n_starts: int
    n_repeated: int  # of the starts, those that ended at this log-likelihood


@dataclass(frozen=True, eq=False)
class Specification:
    """All of a model but its K: the engine has the columns and constraints, and `like` is a fit of the family."""

    engine: Engine
    like: Mixture
    report: Report = ignore

    def fit(
        self,
        size: int,
        starts: Iterable[Mixture | Floats],
        fewer: Best | None,
        effort: Effort,
        rng: np.random.Generator,
    ) -> Best | None:
        """Run EM from several starts, and keep the highest likelihood.

        Parameters
        ----------
        size : int
            The number of classes, K.
        starts : mixtures of this specification, or class probabilities of shape (K, n)
        fewer : Best, optional
            A fit with K − 1 classes. Its most promising split is one more start.

        Returns
        -------
        Best, or None if every start lost a class.
        """
        ends = [self.run(start, effort) for start in self._starts(size, starts, effort.n_kmeans, rng)]
        highest = max((end.log_likelihood for end in ends if len(end.mixture) == size), default=-np.inf)
        if fewer and (effort.always_splits or highest < fewer.log_likelihood):
            parents = fewer.classes.replace(ids=np.arange(size - 1))
            ends.append(self.run(best_split(self.engine, parents, size - 1, ignore), effort))
        whole = [end for end in ends if len(end.mixture) == size]
        if not whole:
            return None
        best = max(whole, key=lambda end: round(end.log_likelihood, 6))
        n_repeated = sum(end.log_likelihood > best.log_likelihood - SAME_HEIGHT for end in whole)
        return Best(best.mixture, best.log_likelihood, best.converged, len(ends), n_repeated)

    def fit_each(
        self,
        largest: int,
        starts: Callable[[int], Iterable[Mixture | Floats]],
        effort: Callable[[int], Effort],
        rng: np.random.Generator,
    ) -> Iterator[tuple[int, Best | None]]:
        """`fit` at K from 1 to `largest`, each also from a split of the last, so that the likelihood keeps rising."""
        best = None
        for size in range(1, largest + 1):
            best = self.fit(size, starts(size), best, effort(size), rng)
            yield size, best

    def run(self, start: Mixture, effort: Effort) -> Outcome:
        return converge(self.engine, start, effort.tolerance, effort.n_iterations, self.report)

    def _starts(
        self,
        size: int,
        given: Iterable[Mixture | Floats],
        n_kmeans: int,
        rng: np.random.Generator,
    ) -> Iterator[Mixture]:
        weights = self.engine.rows.weights
        if size == 1:
            yield self._from_probabilities(np.ones((1, len(weights))))
            return
        for start in given:
            yield start if isinstance(start, Mixture) else self._from_probabilities(start)
        for _ in range(n_kmeans):
            yield self._from_probabilities(one_hot(kmeans(self._points, weights, size, rng)))

    @cached_property
    def _points(self) -> Floats:
        schema, rows = self.engine.schema, self.engine.rows
        return np.ascontiguousarray(schema.adjusted(embed_evenly(schema, rows), rows).T)

    @cached_property
    def _memberships(self) -> Floats:
        return self.like.score(self.engine.rows)[1]

    def _from_probabilities(self, probabilities: Floats) -> Mixture:
        """The first M-step. The known class that is most like each new one fills in its missing cells."""
        plain, parents = self.engine.plain(), (probabilities @ self._memberships.T).argmax(axis=1)
        template = self.like.subset(parents).replace(ids=np.arange(len(parents)))
        return first_step(plain, template, as_given(probabilities), plain.covariance_m_step(template))
