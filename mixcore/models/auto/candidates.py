"""The groupings that the verdict chooses from: the adaptive ladder's rungs, and rivals that start from distances."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import isnan

import numpy as np

from mixcore.base.fit import Fit
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.metrics.gower import silhouette
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.rule import Measures
from mixcore.models.auto.separation import FAR, PointCloud
from mixcore.models.auto.telling import ColumnCodes
from mixcore.models.em.adaptive.covariances import SHARED
from mixcore.models.em.adaptive.structure import Structure
from mixcore.models.em.diagnostics import least_group_size
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.fitter import TRIAL
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.search.settings import VERDICT
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Floats, Ints

LADDER, KMEANS, WARD, CUTS = "the ladder", "k-means", "Ward's tree", "cuts"
_EQUAL = 0.9  # in the adjusted Rand index, between classes and what a column says of them
_FAMILY_GAIN = 10  # in BIC, by which heavy tails or skew must win


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit to the sample, and what the rule knows of it."""

    fit: Fit
    measures: Measures  # its criteria are less the estimated shortfall of a log-likelihood that is a lower bound
    distances: Floats  # between its classes

    @property
    def size(self) -> int:
        return self.fit.size

    @property
    def route(self) -> str:
        return self.measures.route

    @property
    def labels(self) -> Ints:
        return self.fit.labels.astype(np.intp)


class CandidateSet(list[Candidate]):
    """The candidates so far, starting with the ladder's rungs. `families` may be tried; the ladder's is the first."""

    def __init__(self, fitter: AdaptiveFitter, ladder: Ladder, families: tuple[str, ...]) -> None:
        self.fitter, self.rows, self.best_rung, self._families = fitter, fitter.rows, ladder.best(), families
        structure, points = self.best_rung.structure, fitter.points
        numbers, variances = points.numbers(structure, False, self.best_rung.responsibilities)
        levels = points.active_levels(structure) if self.best_rung.size > 1 else points.levels
        masses = fitter.encoded.schema.adjusted(points.mass_indicators(structure), self.rows)
        self._cloud = PointCloud(numbers, variances, levels, masses, self.rows.weights)
        self.points, self._distances = points.overall, points.distances
        self._agreements, self._columns = dict[frozenset[Fit], float](), ColumnCodes(fitter.encoded.schema, self.rows)
        sizes = sorted(size for size in ladder.rungs if size <= ladder.max_classes)
        super().__init__(self.measured(ladder.rungs[size], LADDER) for size in sizes)

    def measured(self, fit: Fit, route: str) -> Candidate:
        labels, weights, shortfall = fit.labels.astype(np.intp), self.rows.weights, self.fitter.engines.shortfall(fit)
        n_groups = int((self.rows.effective_sizes(labels) >= least_group_size(self.rows)).sum())
        distances, width = self._cloud.distances(labels, fit.size), silhouette(self._distances, labels, weights)
        nearest = distances.min(axis=1).clip(None, FAR)
        separations = float(nearest[labels] @ weights / self.rows.total), float(nearest.min())
        criteria = fit.criteria.bic - 2 * shortfall, fit.criteria.icl - 2 * shortfall
        measures = Measures(fit.size, route, *criteria, n_groups, *separations, 0.0 if isnan(width) else width)
        is_column, classes = self.equal_column(labels) is not None, fit.model.classes
        is_dependent = bool(fit.structure.active.links) or any(part.has_trait for part in classes.discrete.parts)
        if classes.continuous is not None:
            is_dependent |= classes.continuous.scales.covariance[-1] != "I"
        measures = measures._replace(is_latent_class=classes.continuous is None and not is_dependent)
        return Candidate(fit, measures._replace(is_column=is_column, is_dependent=is_dependent), distances)

    def equal_column(self, labels: Ints) -> Hashable | None:
        """The column of levels that these classes repeat, if any."""
        name, told = self._columns.most_telling(labels, of_levels=True)
        return name if told >= _EQUAL else None

    def most_telling(self, labels: Ints) -> tuple[Hashable, float, bool]:
        """The column that predicts the classes best, how well, and whether it has few values."""
        name, told = self._columns.most_telling(labels, of_levels=True)
        return (name, told, True) if told >= _EQUAL else (*self._columns.most_telling(labels, of_levels=False), False)

    def agreement(self, one: Candidate, other: Candidate) -> float:
        if (pair := frozenset([one.fit, other.fit])) not in self._agreements:
            self._agreements[pair] = adjusted_rand(one.labels, other.labels, self.rows.weights)
        return self._agreements[pair]

    def add_rivals(self, sizes: list[int]) -> None:
        """Add fits that start from compact classes and keep one covariance for all: free covariances can soak up the
        very differences that part groups."""
        structure = None
        for place, size in enumerate(sizes):
            first, second = self.best_kmeans(size, VERDICT.n_kmeans, self.fitter.rng), self.fitter.points.ward(size)
            if structure is None or size <= VERDICT.few_classes or place % 2 == 0:
                structure = self.fitter.propose(one_hot(second), covariance=SHARED)[0]
            self.append(self._rival(first, structure, KMEANS))
            is_same = adjusted_rand(first, second, self.rows.weights) > VERDICT.same_start
            same = replace(self[-1], measures=self[-1].measures._replace(route=WARD))
            self.append(same if is_same else self._rival(second, structure, WARD))

    def _rival(self, labels: Ints, structure: Structure, route: str) -> Candidate:
        fitter, gain = self.fitter, self[0].measures.bic - self.best_rung.criteria.bic
        start = fitter.engines.start(structure, one_hot(labels))
        precision = max(VERDICT.rival_precision * gain / fitter.tolerance, 1)
        fit = fitter.run(structure, start, "restart", TRIAL, VERDICT.n_rival_iterations, precision)
        return self.measured(fit, route)

    def best_kmeans(self, size: int, n_runs: int, rng: np.random.Generator) -> Ints:
        def explained(labels: Ints) -> float:
            members = one_hot(labels) * self.rows.weights
            return round(float(((members @ self.points) ** 2).sum(axis=1) @ (1 / members.sum(axis=1))), 6)

        runs = (kmeans(self.points, self.rows.weights, size, rng) for _ in range(n_runs))
        return max(runs, key=explained)

    def add_without_strays(self) -> None:
        """Far rows take classes of their own, and hide the groups' number. Refit without those, with heavy tails."""
        family = max(self._families, key=lambda name: FAMILIES[name].has_heavy_tails)
        for fit in [other.fit for other in self if not other.measures.is_sound and other.size <= self.best_rung.size]:
            sizes = self.rows.effective_sizes(fit.labels.astype(np.intp), fit.size)
            if len(kept := np.flatnonzero(sizes >= least_group_size(self.rows))):
                structure = replace(fit.structure, family=family)
                start = _in_family(fit.model.classes.subset(kept), family)
                refitted = self.fitter.run(structure, start, "removal", TRIAL, VERDICT.n_stray_iterations)
                self.append(self.measured(refitted, LADDER))

    def in_best_family(self, candidate: Candidate) -> Candidate:
        """The same classes with heavy tails or skew, where that fits clearly better."""
        best = candidate
        for structure, start in self._other_families(candidate.fit):
            goal = best.fit.criteria.bic + self.fitter.slack  # a lower bound's shortfall is not yet counted
            fit = self.fitter.race(structure, start, candidate.fit.source, goal, is_trial=False)
            needed = min(best.measures.bic, candidate.measures.bic - _FAMILY_GAIN)
            if fit and fit.criteria.bic - 2 * self.fitter.engines.shortfall(fit) < needed:
                best = other if (other := self.measured(fit, candidate.route)).measures.is_sound else best
        return best

    def _other_families(self, fit: Fit) -> Iterator[tuple[Structure, Mixture | Floats]]:
        """Structures and starts. A family is also tried without the transforms, if it could stand in for them."""
        n_columns, chooser = len(fit.model.classes.schema.continuous), self.fitter.chooser
        options = [chooser.scores.options[at] for at in chooser.places_of(fit.structure.margins)]
        has_long_tails = any(option.shortens_tails for option in options)
        plain = cache(lambda: self.fitter.propose(fit.responsibilities, is_plain=True)[0])
        for family in self._families[1:] if n_columns else ():
            if FAMILIES[family].has_heavy_tails:
                yield replace(fit.structure, family=family), _in_family(fit.model.classes, family)
            if has_long_tails if FAMILIES[family].has_heavy_tails else n_columns <= VERDICT.most_skewed_columns:
                yield replace(plain(), family=family), fit.responsibilities

    def under(self, structure: Structure, candidate: Candidate) -> Candidate:
        """The same classes under another structure, where that fits better."""
        fit = self.fitter.race(
            structure, candidate.fit.responsibilities, candidate.fit.source, candidate.fit.criteria.bic
        )
        other = self.measured(fit, candidate.route) if fit else candidate
        return other if other.measures.bic < candidate.measures.bic else candidate

    def polished(self, candidate: Candidate) -> Candidate:
        other = self.fitter.polish(candidate.fit)
        return self.measured(other, candidate.route) if other.size == candidate.size else candidate

    def cut(self, size: int) -> Candidate:
        """Compact segments. No columns depend on each other within them, so they lie along what the columns share."""
        labels = self.best_kmeans(size, VERDICT.n_kmeans, self.fitter.rng)
        return self._rival(labels, self.fitter.propose(one_hot(labels), is_rough=True, covariance="EEI")[0], CUTS)


def _in_family(classes: Mixture, family: str) -> Mixture:
    """Classes of this family that resemble these."""
    old = classes.continuous
    return classes.replace(continuous=old and FAMILIES[family].starting_at(old.centres, old.scales))
