"""The groupings that the verdict chooses from: the adaptive ladder's rungs, and rivals that start from distances."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from mixcore.base.fit import Fit
from mixcore.distributions.registry import FAMILIES
from mixcore.metrics.gower import silhouette
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.separation import PointCloud
from mixcore.models.em.adaptive.structure import Structure
from mixcore.models.em.converge import converge
from mixcore.models.em.diagnostics import least_group_size
from mixcore.models.em.fixed import ignore
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Floats, Ints, sum_by

LADDER, KMEANS, WARD = "the ladder", "k-means", "Ward's tree"
_MOST_SKEWED_COLUMNS = 10
_SAME_START = 0.9  # starts that agree this much are fitted once
_CLEAR_GAIN = 10  # in BIC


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
        self._cloud = PointCloud(
            numbers, variances, points.levels, points.mass_indicators(structure), self.rows.weights
        )
        self._points = points.under(structure)
        self._distances = _distances(self._points)
        super().__init__(
            self._measured(fit, LADDER) for size, fit in sorted(ladder.rungs.items()) if size <= ladder.max_classes
        )

    def _measured(self, fit: Fit, route: str) -> Candidate:
        labels = fit.labels.astype(np.intp)
        n_groups = int((sum_by(labels, self.rows.weights) >= least_group_size(self.rows)).sum())
        separation, width = self._cloud.separation(labels), silhouette(self._distances, labels, self.rows.weights)
        return Candidate(
            fit, route, n_groups, *separation, float(np.nan_to_num(width)), self.fitter.engines.shortfall(fit)
        )

    def _fit(self, structure: Structure, responsibilities: Floats, source: str, route: str) -> Candidate:
        return self._measured(
            self.fitter.fit(structure, responsibilities, np.arange(len(responsibilities)), source), route
        )

    def agreement(self, one: Candidate, other: Candidate) -> float:
        return adjusted_rand(one.fit.labels, other.fit.labels, self.rows.weights)

    def add_rivals(self, sizes: list[int]) -> None:
        """Add fits that start from compact classes and keep one covariance for all: free covariances can soak up the
        very differences that part groups."""
        tree = linkage(squareform(self._distances, checks=False).round(6), "ward")
        for size in sizes:
            first, second = self._kmeans(self._points, size), fcluster(tree, size, "maxclust")
            by_kmeans = self._rival(first, KMEANS)
            is_same = adjusted_rand(first, second, self.rows.weights) > _SAME_START
            self += [by_kmeans, replace(by_kmeans, route=WARD) if is_same else self._rival(second, WARD)]

    def _rival(self, labels: Ints, route: str) -> Candidate:
        responsibilities = one_hot(labels)
        proposals = self.fitter.chooser.propose(responsibilities)
        structure = next(option for option in proposals if option.active.covariance.code in ("EEE", "EEI"))
        return self._fit(structure, responsibilities, "restart", route)

    def _kmeans(self, points: Floats, size: int) -> Ints:
        def explained(labels: Ints) -> float:
            members = one_hot(labels) * self.rows.weights
            return round(float(((members @ points) ** 2).sum(axis=1) @ (1 / members.sum(axis=1))), 6)

        return max((kmeans(points, self.rows.weights, size, self.fitter.rng) for _ in range(4)), key=explained)

    def add_without_strays(self) -> None:
        """Far rows take classes of their own, and hide the groups' number. Refit without those, with heavy tails."""
        family = max(self._families, key=lambda name: FAMILIES[name].has_heavy_tails)
        for fit in [other.fit for other in self if not other.is_sound and other.size <= self.best_rung.size]:
            sizes = sum_by(fit.labels.astype(np.intp), self.rows.weights, fit.size)
            if len(kept := np.flatnonzero(sizes >= least_group_size(self.rows))):
                start = fit.model.classes.subset(kept)
                if old := start.continuous:
                    start = start.replace(continuous=FAMILIES[family].starting_at(old.centres, old.scales))
                refitted = self.fitter.run(replace(fit.structure, family=family), start, "removal", "start", 30)
                self.append(self._measured(refitted, LADDER))

    def in_best_family(self, candidate: Candidate) -> Candidate:
        """The same classes with heavy tails or skew, where that fits clearly better."""
        fit, best = candidate.fit, candidate
        n_columns = len(fit.model.classes.schema.continuous)
        if not n_columns or len(self._families) == 1:
            return candidate
        plain = self.fitter.chooser.propose(fit.responsibilities, is_plain=True)[0]
        for family in self._families[1:]:
            structures = [fit.structure, plain]
            if FAMILIES[family].is_expensive:  # its skew stands in for the transforms
                structures = [plain] if n_columns <= _MOST_SKEWED_COLUMNS else []
            for structure in dict.fromkeys(replace(option, family=family) for option in structures):
                other = self._fit(structure, fit.responsibilities, fit.source, candidate.route)
                is_better = other.bic < min(best.bic, candidate.bic - _CLEAR_GAIN)
                if is_better and other.n_groups == other.size == candidate.size:
                    best = other
        return best

    def polished(self, candidate: Candidate) -> Candidate:
        fit = candidate.fit
        other = self.fitter.run(fit.structure, fit.model.classes, fit.source, "start", 45, 0.01 / self.fitter.tolerance)
        return self._measured(other, candidate.route) if other.size == candidate.size else candidate

    def stability(self, candidate: Candidate, n_resamples: int = 3) -> float:
        """The mean agreement with itself, after a refit to resampled rows."""
        fit, engine, indices = candidate.fit, self.fitter.engine(candidate.fit.structure), []
        for _ in range(n_resamples):
            resampled = engine.on(engine.rows.resample(self.fitter.rng))
            classes = converge(resampled, fit.model.classes, self.fitter.tolerance, 6, ignore)[0]
            labels = classes.score_blocks(engine.blocks)[1].argmax(axis=0)
            indices.append(adjusted_rand(fit.labels, labels, self.rows.weights))
        return float(np.mean(indices))


def _distances(points: Floats) -> Floats:
    """Euclidean, between all rows. One matrix product is several times faster than `pdist` on a wide table."""
    squares = np.vecdot(points, points)
    distances = np.sqrt((squares[:, None] + squares - 2 * points @ points.T).clip(0))
    np.fill_diagonal(distances, 0)
    return distances
