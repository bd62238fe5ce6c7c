"""More candidates than DEM-MD's ladder gives: other starts, other families, and one specification at every K."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mixcore.base.fit import Fit
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.candidates import Candidate, Candidates
from mixcore.models.em.adaptive.covariances import SHARED
from mixcore.models.em.adaptive.structure import Structure
from mixcore.models.em.diagnostics import least_group_size
from mixcore.models.em.each_k import Effort, Specification
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.film import TRIAL
from mixcore.models.em.search.settings import VERDICT
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Floats, Ints

LADDER, KMEANS, WARD, FREED = "the ladder", "k-means", "Ward's tree", "Ward's tree, set free"
# For the rungs within two of the best K, and for the others.
_NEAR = Effort(n_kmeans=0, n_iterations=6, tolerance=0.5, n_split_iterations=2)
_FAR = Effort(n_kmeans=0, n_iterations=4, tolerance=0.5, always_splits=False, n_split_iterations=1)
_THOROUGH = Effort(n_kmeans=4, n_iterations=90, tolerance=0.02)  # where BIC alone chooses K
JOINED = "joined classes"
_SAME_CLASSES = 0.9  # in the adjusted Rand index
_FAMILY_GAIN = 10  # in BIC, by which heavy tails or skew must win


def best_kmeans(fitter: AdaptiveFitter, size: int, n_runs: int, rng: np.random.Generator) -> Ints:
    points, weights = fitter.points.overall, fitter.rows.weights

    def explained(labels: Ints) -> float:
        members = one_hot(labels) * weights
        return round(float(((members @ points) ** 2).sum(axis=1) @ (1 / members.sum(axis=1))), 6)

    return max((kmeans(points, weights, size, rng) for _ in range(n_runs)), key=explained)


def add_rivals(candidates: Candidates, size: int) -> None:
    """Fits that start from compact classes. Free covariances can soak up the very differences that part groups, so
    these have a shared or a diagonal one, and only then is one set free."""
    fitter = candidates.fitter
    shared = add_from(candidates, WARD, one_hot(fitter.points.tree.cut(size)), covariance=SHARED)
    add_from(candidates, FREED, shared.fit.responsibilities)
    add_from(candidates, KMEANS, one_hot(best_kmeans(fitter, size, VERDICT.n_kmeans, fitter.rng)), is_rough=True)


def add_from(candidates: Candidates, start: str, probabilities: Floats, **wishes: Any) -> Candidate:
    """A fit from these classes (K, n), under the structure that suits them and the `wishes` of `Chooser.propose`."""
    fitter = candidates.fitter
    precision = max(VERDICT.rival_precision * candidates.gains.bic / fitter.tolerance, 1)
    fit = fitter.fit_from(probabilities, "restart", VERDICT.n_rival_iterations, precision, **wishes)
    return candidates.add(fit, start)


def add_independent_single(candidates: Candidates) -> None:
    """One class without direct effects, which may only have learnt the form of a question."""
    fitter, everyone = candidates.fitter, np.ones((1, len(candidates.rows)))
    candidates.add(fitter.fit_from(everyone, "restart", VERDICT.n_iterations, is_rough=True), LADDER)


def add_without_strays(candidates: Candidates, candidate: Candidate, families: tuple[str, ...]) -> None:
    """Far rows take classes of their own, and hide the number of the others. Refit without those, with heavy tails."""
    rows, family = candidates.rows, max(families, key=lambda name: FAMILIES[name].has_heavy_tails)
    fit = candidate.fit
    kept = np.flatnonzero(rows.effective_sizes(fit.labels.astype(np.intp), fit.size) >= least_group_size(rows))
    if 0 < len(kept) < fit.size:
        structure, start = replace(fit.structure, family=family), _in_family(fit.model.classes.subset(kept), family)
        candidates.add(candidates.fitter.run(structure, start, "removal", TRIAL, VERDICT.n_stray_iterations), LADDER)


def add_other_families(candidates: Candidates, candidate: Candidate, families: tuple[str, ...]) -> None:
    """The same classes with heavy tails or skew, where that fits clearly better."""
    fitter, needed = candidates.fitter, candidate.measures.bic - _FAMILY_GAIN
    goal = candidate.fit.criteria.bic + fitter.slack  # a lower bound's shortfall is not yet counted
    for structure, start in _other_families(fitter, candidate.fit, families):
        fit = fitter.challenge(goal, structure, start, candidate.fit.source, VERDICT.n_iterations)
        if fit and fit.criteria.bic - 2 * fitter.engines.shortfall(fit) < needed:
            needed, goal = candidates.add(fit, candidate.start).measures.bic, fit.criteria.bic + fitter.slack


def _other_families(
    fitter: AdaptiveFitter, fit: Fit, families: tuple[str, ...]
) -> Iterator[tuple[Structure, Mixture | Floats]]:
    """Structures and starts. A family is also tried without the transforms, if it could stand in for them."""
    n_columns = len(fit.model.classes.schema.continuous)
    has_long_tails = any(option.shortens_tails for option in fit.structure.options)
    plain = cache(lambda: fitter.propose(fit.responsibilities, is_plain=True)[0])
    for family in (name for name in families if n_columns and name not in (fitter.family, fit.structure.family)):
        if FAMILIES[family].has_heavy_tails:
            yield replace(fit.structure, family=family), _in_family(fit.model.classes, family)
        if has_long_tails if FAMILIES[family].has_heavy_tails else n_columns <= VERDICT.most_skewed_columns:
            yield replace(plain(), family=family), fit.responsibilities


def _in_family(classes: Mixture, family: str) -> Mixture:
    """Classes of this family that resemble these."""
    old = classes.continuous
    return classes.replace(continuous=old and FAMILIES[family].starting_at(old.centres, old.scales))


def add_polished(candidates: Candidates, candidate: Candidate) -> Candidate:
    """EM run to its end; or the candidate as it is, if that leads away to other classes."""
    fit = candidates.fitter.polish(candidate.fit)
    is_same = adjusted_rand(candidate.labels, fit.labels.astype(np.intp), candidates.rows.weights) >= _SAME_CLASSES
    return candidates.add(fit, candidate.start) if is_same and fit.size == candidate.size else candidate


def add_each_size(
    candidates: Candidates, like: Candidate, largest: int, thorough_up_to: int = 0
) -> dict[int, Candidate]:
    """This candidate's specification at each K, from the best classes so far at that K."""
    fitter, structure = candidates.fitter, like.fit.structure
    best = {other.size: other for other in reversed(candidates.ranked())} | {like.size: like}

    def starts(size: int) -> list[Mixture | Floats]:
        if size not in best:
            return [one_hot(fitter.points.tree.cut(size))]
        fit = best[size].fit
        return [fit.model.classes if best[size] is like else fit.responsibilities]

    def effort(size: int) -> Effort:
        if size <= thorough_up_to:
            return _THOROUGH
        return (_NEAR if abs(size - like.size) <= 2 and size != like.size else _FAR)._replace(
            tolerance=fitter.tolerance
        )

    specification = Specification(fitter.engine(structure), like.fit.model.classes, fitter.reporter(structure, TRIAL))
    found = {}
    for size, (end, _, n_starts, n_repeated) in specification.fit_each(largest, starts, effort, fitter.rng):
        fit = fitter.assess(structure, end.mixture, "restart", end.converged)
        if size <= thorough_up_to:  # the other runs are too short to tell whether they would meet
            fit = replace(fit, n_starts=n_starts, n_repeated=n_repeated)
        found[size] = candidates.add(fit, best.get(size, like).start)
    return found
