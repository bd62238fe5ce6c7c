"""Fit one specification at a K, or at each in turn. The search, `fit_table`, `sweep` and EMMD do it here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixcore.data.embedding import embed_evenly
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.converge import Outcome, Report, converge, ignore
from mixcore.models.em.diagnostics import is_singular
from mixcore.models.em.engine import Engine
from mixcore.models.em.starts import first_step, kmeans, nearest, one_hot
from mixcore.models.em.starts.splitting import SPLIT_ITERATIONS, splits
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property

SAME_HEIGHT = 1.0  # in log-likelihood: two rough fits that end this close have found one maximum
_ONE_CLASS_ITERATIONS = 30  # they are cheap, and every other K is compared with this one


class Effort(NamedTuple):
    """How hard a fit tries."""

    n_kmeans: int  # starts, beside those that are given
    n_iterations: int  # the most for each start
    tolerance: float  # in log-likelihood
    always_splits: bool = True  # else K − 1 is split only if no other start ends above it
    n_split_iterations: int = SPLIT_ITERATIONS  # in which the possible splits are compared
    n_random: int = 0  # more starts

    @property
    def same_height(self) -> float:
        """In log-likelihood: two starts that end this close have found one maximum."""
        return float(np.clip(10 * self.tolerance, 0.05, SAME_HEIGHT))


# For plain maximum likelihood. Latent class models have many maxima of nearly one height, which only a long run tells
# apart, and on textbook tables as few as a quarter of the starts reach the highest.
MANY_STARTS = Effort(n_kmeans=2, n_iterations=450, tolerance=1e-4, n_random=27)
# For the best of those, until its log-likelihood is exact to the digits that a paper prints.
TO_THE_MAXIMUM = Effort(n_kmeans=0, n_iterations=3000, tolerance=1e-6)


class Best(NamedTuple):
    """The best fit at one K."""

    end: Outcome  # with fewer than K classes if every start lost one
    start: Mixture  # where its EM began
    n_starts: int
    n_repeated: int  # of the starts, those that kept K classes and ended at this log-likelihood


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
        fewer: Outcome | None,
        effort: Effort,
        rng: np.random.Generator | int = 0,
    ) -> Best:
        """Run EM from several starts, and keep the best end.

        That is the one with the lowest BIC, among those that kept the most classes and have none that collapsed.

        Parameters
        ----------
        size : int
            The number of classes, K.
        starts : mixtures of this specification, or class probabilities of shape (K, n)
        fewer : Outcome, optional
            A fit with K − 1 classes. Its most promising split is one more start.
        effort : Effort
        rng : Generator or int
            For the k-means and the random starts.
        """
        runs = [(start, self.run(start, effort)) for start in self._starts(size, starts, effort, rng)]
        highest = max((end.log_likelihood for _, end in runs if len(end.mixture) == size), default=-np.inf)
        if fewer and (effort.always_splits or highest < fewer.log_likelihood):
            parents = fewer.mixture.replace(ids=np.arange(size - 1))
            start = next(splits(self.engine, parents, size - 1, n_iterations=effort.n_split_iterations))
            runs.append((start, self.run(start, effort)))
        start, best = max(runs, key=lambda run: self._merit(run[1]))
        shortfalls = [abs(end.log_likelihood - best.log_likelihood) for _, end in runs if len(end.mixture) == size]
        n_repeated = sum(shortfall < effort.same_height for shortfall in shortfalls)
        return Best(best, start, len(runs), n_repeated)

    def fit_each(
        self,
        largest: int,
        starts: Callable[[int], Iterable[Mixture | Floats]],
        effort: Callable[[int], Effort],
        rng: np.random.Generator,
    ) -> Iterator[tuple[int, Best]]:
        """`fit` at K from 1 to `largest`, each also from a split of the last, so that the likelihood keeps rising.

        A K at which every start lost a class is left out.
        """
        fewer = None
        for size in range(1, largest + 1):
            spent = effort(size)
            if size == 1:
                spent = spent._replace(n_iterations=max(spent.n_iterations, _ONE_CLASS_ITERATIONS))
            best = self.fit(size, starts(size), fewer, spent, rng)
            fewer = best.end if len(best.end.mixture) == size else None
            if fewer:
                yield size, best

    def run(self, start: Mixture, effort: Effort) -> Outcome:
        return converge(self.engine, start, effort.tolerance, effort.n_iterations, self.report)

    def _merit(self, end: Outcome) -> tuple[int, bool, float]:
        """The key by which runs are compared: most classes, then no collapsed class, then the highest −BIC / 2.

        BIC replaces the likelihood because subspace models of one K differ in their number of parameters. It is in
        standardised units and rounded, so that a change of units breaks no tie.
        """
        engine = self.engine
        penalty = 0.5 * end.mixture.n_parameters * np.log(engine.rows.total)
        is_sound = bool(engine.constraints.regularize) or not is_singular(end.mixture)
        return len(end.mixture), is_sound, round(end.log_likelihood - penalty - engine.blocks.total_log_jacobian, 6)

    def _starts(
        self, size: int, given: Iterable[Mixture | Floats], effort: Effort, rng: np.random.Generator | int
    ) -> Iterator[Mixture]:
        weights, rng = self.engine.rows.weights, np.random.default_rng(rng)
        if size == 1:
            given, effort = [next(iter(given), np.ones((1, len(weights))))], effort._replace(n_kmeans=0, n_random=0)
        for start in given:
            yield start if isinstance(start, Mixture) else self._from_probabilities(start)
        for _ in range(effort.n_kmeans):
            yield self._from_probabilities(one_hot(kmeans(self._points, weights, size, rng)))
        for attempt in range(effort.n_random):
            if self.engine.schema.continuous and attempt % 3:  # random shares give all classes nearly one mean
                centres = self._points[rng.choice(len(weights), min(size, len(weights)), replace=False)]
                yield self._from_probabilities(one_hot(nearest(self._points, centres)))
            else:
                yield self._from_probabilities(rng.dirichlet(np.full(size, 0.3), len(weights)).T)

    @cached_property
    def _points(self) -> Floats:
        schema, rows = self.engine.schema, self.engine.rows
        return np.ascontiguousarray(schema.adjusted(embed_evenly(schema, rows), rows).T)

    @cached_property
    def _memberships(self) -> Floats:
        return self.like.score(self.engine.rows)[1]

    def _from_probabilities(self, probabilities: Floats) -> Mixture:
        """The first M-step. The known class that is most like each new one fills in its missing cells."""
        if self.engine.schema.discrete and not self.engine.constraints.regularize:
            probabilities = 0.95 * probabilities + 0.05 / len(probabilities)  # EM never lifts a probability from 0
        parents = (probabilities @ self._memberships.T).argmax(axis=1)
        return first_step(self.engine, self.like.subset(parents).replace(ids=np.arange(len(parents))), probabilities)
