"""The groupings that the verdict chooses from: the adaptive ladder's rungs, and rivals that start from distances."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from mixcore.distributions.registry import FAMILIES
from mixcore.metrics.gower import silhouette
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.separation import Space
from mixcore.models.em.adaptive.fitting import AdaptedRung, Fitter
from mixcore.models.em.adaptive.search import AdaptiveLadder, one_hot
from mixcore.models.em.adaptive.structure import Structure
from mixcore.models.em.converge import converge
from mixcore.models.em.diagnostics import least_group_size
from mixcore.models.em.fixed import ignore
from mixcore.models.em.starts import kmeans
from mixcore.utils.arrays import Floats, Ints, sum_by

LADDER, KMEANS, WARD = "the ladder", "k-means", "Ward's tree"
_MOST_SKEWED_COLUMNS = 10
_SAME_START = 0.9  # starts that agree this much are fitted once
_CLEAR_GAIN = 10  # in BIC


@dataclass(frozen=True, eq=False)
class Candidate:
    """A mixture fitted to the sample, and how its classes lie."""

    rung: AdaptedRung
    family: str
    route: str  # where its EM started
    n_groups: int  # the classes that hold enough rows to be called one
    separation: float
    least_separation: float
    silhouette: float
    shortfall: float  # of its log-likelihood, which must not hand the lead to a model that has none

    @property
    def size(self) -> int:
        return len(self.rung.mixture)

    @property
    def is_sound(self) -> bool:
        return self.n_groups == self.size

    @property
    def bic(self) -> float:
        return self.rung.criteria.bic - 2 * self.shortfall

    @property
    def icl(self) -> float:
        return self.rung.criteria.icl - 2 * self.shortfall


class Field:
    """The candidates so far. `families` are those that may be tried; the ladder's is the first."""

    def __init__(self, ladder: AdaptiveLadder, families: tuple[str, ...], top: int, rng: np.random.Generator) -> None:
        self.ladder, self.rows, self._families, self._rng = ladder, ladder.fitter.rows, families, rng
        self._fitters = {
            name: Fitter(ladder.fitter.schema, self.rows, name, ladder.fitter.constraints) for name in families[1:]
        }
        self._fitters[families[0]] = ladder.fitter
        self._best = ladder.best()
        structure, chooser = self._best.structure, ladder.chooser
        numbers, variances = chooser.embedding(structure, shows_masses=False)
        self._space = Space(numbers, variances, ladder.levels, chooser.mass_indicators(structure), self.rows.weights)
        self._points = ladder.points(structure)
        self._distances = _distances(self._points)
        self.candidates = [
            self._measured(rung, families[0], LADDER) for size, rung in sorted(ladder.rungs.items()) if size <= top
        ]

    def _measured(self, rung: AdaptedRung, family: str, route: str) -> Candidate:
        labels = rung.labels.astype(np.intp)
        n_groups = int((sum_by(labels, self.rows.weights) >= least_group_size(self.rows)).sum())
        separation, width = self._space.separation(labels), silhouette(self._distances, labels, self.rows.weights)
        return Candidate(
            rung, family, route, n_groups, *separation, float(np.nan_to_num(width)), self.ladder.fitter.shortfall(rung)
        )

    def _fit(self, family: str, structure: Structure, responsibilities: Floats, source: str) -> AdaptedRung:
        fitter = self._fitters[family]
        start = fitter.start(structure, responsibilities, np.arange(len(responsibilities)))
        return fitter.fit(structure, start, source, self.ladder.heartbeat, self.ladder.effort.n_iterations)

    def agreement(self, one: Candidate, other: Candidate) -> float:
        return adjusted_rand(one.rung.labels, other.rung.labels, self.rows.weights)

    def add_rivals(self, sizes: list[int]) -> None:
        """Free covariances can soak up the very differences that part groups. These start from compact classes, and
        keep one covariance for all."""
        tree = linkage(squareform(self._distances, checks=False).round(6), "ward")
        for size in sizes:
            first, second = self._kmeans(self._points, size), fcluster(tree, size, "maxclust")
            by_kmeans = self._rival(first, KMEANS)
            is_same = adjusted_rand(first, second, self.rows.weights) > _SAME_START
            self.candidates += [by_kmeans, replace(by_kmeans, route=WARD) if is_same else self._rival(second, WARD)]

    def _rival(self, labels: Ints, route: str) -> Candidate:
        responsibilities = one_hot(labels)
        proposals = self.ladder.chooser.propose(responsibilities)
        structure = next(own for own in proposals if own.active.covariance.code in ("EEE", "EEI"))
        rung = self._fit(self._families[0], structure, responsibilities, "restart")
        return self._measured(rung, self._families[0], route)

    def _kmeans(self, points: Floats, size: int) -> Ints:
        def explained(labels: Ints) -> float:
            members = one_hot(labels) * self.rows.weights
            return round(float(((members @ points) ** 2).sum(axis=1) @ (1 / members.sum(axis=1))), 6)

        return max((kmeans(points, self.rows.weights, size, self._rng) for _ in range(4)), key=explained)

    def add_without_strays(self) -> None:
        """Far rows take classes of their own, and hide the groups' number. Refit without those, with heavy tails."""
        family = "student" if "student" in self._families else self._families[0]
        for own in [own for own in self.candidates if not own.is_sound and own.size <= len(self._best.mixture)]:
            sizes = sum_by(own.rung.labels.astype(np.intp), self.rows.weights, own.size)
            if len(kept := np.flatnonzero(sizes >= least_group_size(self.rows))):
                mixture, structure = own.rung.mixture.active.mixture.subset(kept), own.rung.structure
                if old := mixture.continuous:
                    mixture = mixture.replace(continuous=FAMILIES[family].starting_at(old.centres, old.scales))
                rung = self._fitters[family].fit(structure, mixture, "removal", self.ladder.heartbeat)
                self.candidates.append(self._measured(rung, family, LADDER))

    def in_best_family(self, candidate: Candidate) -> Candidate:
        """The same classes with heavy tails or skew, where that fits clearly better."""
        rung, best = candidate.rung, candidate
        n_columns = len(rung.mixture.active.mixture.schema.continuous)
        if not n_columns or len(self._families) == 1:
            return candidate
        plain = self.ladder.chooser.propose(rung.responsibilities, is_plain=True)[0]
        for family in self._families[1:]:
            structures = [rung.structure, plain]
            if FAMILIES[family].is_expensive:  # its skew stands in for the transforms
                structures = [plain] if n_columns <= _MOST_SKEWED_COLUMNS else []
            for structure in dict.fromkeys(structures):
                fitted = self._fit(family, structure, rung.responsibilities, rung.source)
                other = self._measured(fitted, family, candidate.route)
                is_better = other.bic < min(best.bic, candidate.bic - _CLEAR_GAIN)
                if is_better and other.n_groups == other.size == candidate.size:
                    best = other
        return best

    def polished(self, candidate: Candidate) -> Candidate:
        rung, fitter = candidate.rung, self._fitters[candidate.family]
        start, precision = rung.mixture.active.mixture, 0.01 / fitter.tolerance
        other = fitter.fit(rung.structure, start, rung.source, self.ladder.heartbeat, 45, precision)
        return (
            self._measured(other, candidate.family, candidate.route)
            if len(other.mixture) == candidate.size
            else candidate
        )

    def stability(self, candidate: Candidate, n_resamples: int = 3) -> float:
        """The mean agreement with itself, after a refit to resampled rows."""
        rung, engine = candidate.rung, self._fitters[candidate.family].problem(candidate.rung.structure).engine
        indices = []
        for _ in range(n_resamples):
            resampled = engine.on(engine.rows.resample(self._rng))
            mixture = converge(resampled, rung.mixture.active.mixture, self.ladder.tolerance, 6, ignore)[0]
            indices.append(
                adjusted_rand(rung.labels, mixture.score_blocks(engine.blocks)[1].argmax(axis=0), self.rows.weights)
            )
        return float(np.mean(indices))


def _distances(points: Floats) -> Floats:
    """Euclidean, between all rows. One matrix product is several times faster than `pdist` on a wide table."""
    squares = np.vecdot(points, points)
    distances = np.sqrt((squares[:, None] + squares - 2 * points @ points.T).clip(0))
    np.fill_diagonal(distances, 0)
    return distances
