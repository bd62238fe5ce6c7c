"""The groupings that the verdict chooses from: the adaptive ladder's rungs, and rivals that start from distances."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import isnan

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from mixcore.base.fit import Fit
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.metrics.gower import silhouette
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.separation import PointCloud
from mixcore.models.em.adaptive.covariances import SHARED
from mixcore.models.em.adaptive.structure import Structure
from mixcore.models.em.converge import converge
from mixcore.models.em.diagnostics import least_group_size
from mixcore.models.em.fixed import ignore
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.fitter import TRIAL
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.search.settings import VERDICT
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Floats, Ints

LADDER, KMEANS, WARD = "the ladder", "k-means", "Ward's tree"
_FAMILY_GAIN = 10  # in BIC, by which heavy tails or skew must win


@dataclass(frozen=True, eq=False)
class Candidate:
    """What the rule knows of a fit to the sample: where it started, and how its classes lie."""

    fit: Fit
    route: str  # where its EM started
    n_groups: int  # the classes that hold enough rows to be called one
    separation: float
    least_separation: float
    silhouette: float
    shortfall: float  # the estimated gap between its log-likelihood, if that is a lower bound, and the exact one

    @property
    def size(self) -> int:
        return self.fit.size

    @property
    def is_sound(self) -> bool:
        return self.n_groups == self.size

    @property
    def bic(self) -> float:
        return self.fit.criteria.bic - 2 * self.shortfall

    @property
    def icl(self) -> float:
        return self.fit.criteria.icl - 2 * self.shortfall


class CandidateSet(list[Candidate]):
    """The candidates so far, starting with the ladder's rungs. `families` may be tried; the ladder's is the first."""

    def __init__(self, fitter: AdaptiveFitter, ladder: Ladder, families: tuple[str, ...]) -> None:
        self.fitter, self.rows, self.best_rung, self._families = fitter, fitter.rows, ladder.best(), families
        structure, points = self.best_rung.structure, fitter.points
        numbers, variances = points.numbers(structure, shows_masses=False)
        masses = points.mass_indicators(structure)
        self._cloud = PointCloud(numbers, variances, points.levels, masses, self.rows.weights)
        self._points, self._agreements = points.under(structure), dict[frozenset[Fit], float]()
        self._distances = _distances(self._points)
        sizes = sorted(size for size in ladder.rungs if size <= ladder.max_classes)
        super().__init__(self._measured(ladder.rungs[size], LADDER) for size in sizes)

    def _measured(self, fit: Fit, route: str) -> Candidate:
        labels = fit.labels.astype(np.intp)
        n_groups = int((self.rows.effective_sizes(labels) >= least_group_size(self.rows)).sum())
        separation, width = self._cloud.separation(labels), silhouette(self._distances, labels, self.rows.weights)
        shortfall = self.fitter.engines.shortfall(fit)
        return Candidate(fit, route, n_groups, *separation, 0.0 if isnan(width) else width, shortfall)

    def agreement(self, one: Candidate, other: Candidate) -> float:
        if (pair := frozenset([one.fit, other.fit])) not in self._agreements:
            self._agreements[pair] = adjusted_rand(one.fit.labels, other.fit.labels, self.rows.weights)
        return self._agreements[pair]

    def add_rivals(self, sizes: list[int]) -> None:
        """Add fits that start from compact classes and keep one covariance for all: free covariances can soak up the
        very differences that part groups."""
        tree, structure = linkage(squareform(self._distances, checks=False).round(6), "ward"), None
        for place, size in enumerate(sizes):
            first, second = self._kmeans(self._points, size), fcluster(tree, size, "maxclust")
            if structure is None or size <= VERDICT.few_classes or place % 2 == 0:
                structure = self.fitter.chooser.propose(one_hot(first), covariance=SHARED)[0]
            self.append(self._rival(first, structure, KMEANS))
            is_same = adjusted_rand(first, second, self.rows.weights) > VERDICT.same_start
            self.append(replace(self[-1], route=WARD) if is_same else self._rival(second, structure, WARD))

    def _rival(self, labels: Ints, structure: Structure, route: str) -> Candidate:
        fitter, gain = self.fitter, self[0].bic - self.best_rung.criteria.bic
        start = fitter.engines.start(structure, one_hot(labels))
        precision = max(VERDICT.rival_precision * gain / fitter.tolerance, 1)
        fit = fitter.run(structure, start, "restart", TRIAL, VERDICT.n_rival_iterations, precision)
        return self._measured(fit, route)

    def _kmeans(self, points: Floats, size: int) -> Ints:
        def explained(labels: Ints) -> float:
            members = one_hot(labels) * self.rows.weights
            return round(float(((members @ points) ** 2).sum(axis=1) @ (1 / members.sum(axis=1))), 6)

        runs = (kmeans(points, self.rows.weights, size, self.fitter.rng) for _ in range(VERDICT.n_kmeans))
        return max(runs, key=explained)

    def add_without_strays(self) -> None:
        """Far rows take classes of their own, and hide the groups' number. Refit without those, with heavy tails."""
        family = max(self._families, key=lambda name: FAMILIES[name].has_heavy_tails)
        for fit in [other.fit for other in self if not other.is_sound and other.size <= self.best_rung.size]:
            sizes = self.rows.effective_sizes(fit.labels.astype(np.intp), fit.size)
            if len(kept := np.flatnonzero(sizes >= least_group_size(self.rows))):
                structure = replace(fit.structure, family=family)
                start = _in_family(fit.model.classes.subset(kept), family)
                refitted = self.fitter.run(structure, start, "removal", TRIAL, VERDICT.n_stray_iterations)
                self.append(self._measured(refitted, LADDER))

    def in_best_family(self, candidate: Candidate) -> Candidate:
        """The same classes with heavy tails or skew, where that fits clearly better."""
        best = candidate
        for structure, start in self._other_families(candidate.fit):
            goal = best.fit.criteria.bic + self.fitter.slack  # a lower bound's shortfall is not yet counted
            fit = self.fitter.race(structure, start, candidate.fit.source, goal, is_trial=False)
            needed = min(best.bic, candidate.bic - _FAMILY_GAIN)
            if fit and fit.criteria.bic - 2 * self.fitter.engines.shortfall(fit) < needed:
                best = other if (other := self._measured(fit, candidate.route)).is_sound else best
        return best

    def _other_families(self, fit: Fit) -> Iterator[tuple[Structure, Mixture | Floats]]:
        """Structures and starts. A family is also tried without the transforms, if it could stand in for them."""
        n_columns, chooser = len(fit.model.classes.schema.continuous), self.fitter.chooser
        options = [chooser.scores.options[at] for at in chooser.places_of(fit.structure.margins)]
        has_long_tails = any(option.shortens_tails for option in options)
        plain = cache(lambda: chooser.propose(fit.responsibilities, is_plain=True)[0])
        for family in self._families[1:] if n_columns else ():
            if FAMILIES[family].has_heavy_tails:
                yield replace(fit.structure, family=family), _in_family(fit.model.classes, family)
            if has_long_tails if FAMILIES[family].has_heavy_tails else n_columns <= VERDICT.most_skewed_columns:
                yield replace(plain(), family=family), fit.responsibilities

    def polished(self, candidate: Candidate) -> Candidate:
        other = self.fitter.polish(candidate.fit)
        return self._measured(other, candidate.route) if other.size == candidate.size else candidate

    def stability(self, candidate: Candidate, n_resamples: int = 3) -> float:
        """The mean agreement with itself, after a refit to resampled rows."""
        fit, engine, indices = candidate.fit, self.fitter.engine(candidate.fit.structure), []
        for _ in range(n_resamples):
            resampled = engine.on(engine.rows.resample(self.fitter.rng))
            classes = converge(resampled, fit.model.classes, self.fitter.tolerance, 6, ignore, self.fitter.stopping)[0]
            labels = classes.score_blocks(engine.blocks)[1].argmax(axis=0)
            indices.append(adjusted_rand(fit.labels, labels, self.rows.weights))
        return float(np.mean(indices))


def _in_family(classes: Mixture, family: str) -> Mixture:
    """Classes of this family that resemble these."""
    old = classes.continuous
    return classes.replace(continuous=old and FAMILIES[family].starting_at(old.centres, old.scales))


def _distances(points: Floats) -> Floats:
    """Euclidean, between all rows. One matrix product is several times faster than `pdist` on a wide table."""
    squares = np.vecdot(points, points)
    distances = (-2 * points) @ points.T
    distances += squares
    distances += squares[:, None]
    np.fill_diagonal(distances, 0)
    return np.sqrt(np.maximum(distances, 0, out=distances), out=distances)
