"""Segments within the analyst's bounds on their number and size, where the verdict's own classes are not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixcore.base.criteria import compute_criteria
from mixcore.base.fit import Fit
from mixcore.data.rows import Rows
from mixcore.distributions.borders import Borders
from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.rivals import KMEANS, WARD, add_rivals, best_kmeans
from mixcore.models.em.engine import as_given
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.film import TRIAL
from mixcore.models.em.search.settings import VERDICT
from mixcore.models.em.starts import kmeans, nearest, one_hot
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.errors import InputError

CUTS = "cuts"
_N_SIZES = 3  # the K within the bounds, nearest to the answer's, that get rivals and cuts
_N_KMEANS, _N_HELD_ITERATIONS = 8, 8
_MOST_TILT = 12.0  # in log odds. A class that needs more lies too far from the rows that it would take


@dataclass(frozen=True)
class Bounds:
    """On K, and on the share of the rows that are assigned to each class."""

    least: int
    most: int
    share: float

    @classmethod
    def of(cls, estimator: Any) -> "Bounds":
        size = estimator.n_components
        return cls(size or estimator.min_components, size or estimator.max_components, float(estimator.min_share))

    def __str__(self) -> str:
        number = self.least if self.least == self.most else f"{self.least} to {self.most}"
        share = f" of at least {100 * self.share:g}% of the rows each" if self.share else ""
        return f"{number} classes{share}"

    def holds_for(self, fit: Fit, rows: Rows) -> bool:
        smallest = sum_by(fit.labels.astype(np.intp), rows.weights, fit.size).min()
        return self.least <= fit.size <= self.most and smallest >= max(self.share * rows.total - 1e-9, 1e-300)

    def refusal(self) -> InputError:
        return InputError(f"No model parts these rows into {self}. Ask for fewer classes, or for a smaller share.")


def within(judgement: Judgement, bounds: Bounds) -> list[Candidate]:
    """The best candidate at each K within the bounds, from the best down. Those nearest to the answer's K get rivals,
    and if a least share is asked for, cuts that are held to it."""
    candidates, rows = judgement.candidates, judgement.candidates.rows
    most = min(bounds.most, int(1 / max(bounds.share, 1e-9) + 1e-9), len(rows))
    if most == 1:
        return [candidates.single]
    last, rng = min(max(judgement.answer.size, bounds.least + _N_SIZES - 1), most), np.random.default_rng(0)
    for size in range(max(bounds.least, last - _N_SIZES + 1, 2), last + 1):
        if not judgement.is_by_bic and not any(other.size == size and other.start == WARD for other in candidates):
            add_rivals(candidates, size)
        if bounds.share:
            for start, labels in _starts(judgement, size, bounds.share, rng):
                candidates.add(_cut(candidates.fitter, labels, bounds), f"{CUTS} from {start}")
        candidates.fitter.film.heartbeat("weighing", candidates.single.fit)
    ranking = judgement.ranked([other for other in candidates if bounds.holds_for(other.fit, rows)])
    if not ranking:
        raise bounds.refusal()
    best = {other.size: other for other in reversed(ranking)}
    return [other for other in ranking if best[other.size] is other]


def _starts(judgement: Judgement, size: int, share: float, rng: np.random.Generator) -> Iterator[tuple[str, Ints]]:
    fitter, answer = judgement.candidates.fitter, judgement.answer
    starts = {KMEANS: best_kmeans(fitter, size, _N_KMEANS, rng), WARD: fitter.points.tree.cut(size)}
    for name, labels in (starts | ({"the answer": answer.labels} if answer.size > 1 else {})).items():
        yield name, _resized(labels, fitter.points.overall, fitter.rows.weights, size, share, rng)


def _resized(labels: Ints, points: Floats, weights: Floats, size: int, share: float, rng: np.random.Generator) -> Ints:
    """Classes that are too small or too many give their rows to the nearest others. Then the widest are halved."""
    members = one_hot(labels) * weights
    sizes = members.sum(axis=1)
    kept = np.argsort(-sizes, kind="stable")[: np.clip((sizes >= share * sizes.sum()).sum(), 1, size)]
    centres = members[kept] @ points / sizes[kept, None]
    labels = np.where(members[kept].any(axis=0), members[kept].argmax(axis=0), nearest(points, centres))
    for new in range(len(kept), size):
        members = one_hot(labels) * weights
        sizes = members.sum(axis=1)
        scatters = members @ np.vecdot(points, points) - np.square(members @ points).sum(axis=1) / sizes
        index = np.flatnonzero(members[np.lexsort((scatters.round(6), sizes >= 2 * share * sizes.sum()))[-1]])
        halves = [kmeans(points[index], weights[index], 2, rng) for _ in range(3)]
        half = max(halves, key=lambda sides: sum_by(sides, weights[index], 2).min())  # the most even of them
        labels[index[half == 1]] = new
    return np.unique(labels, return_index=True, return_inverse=True)[2]


def _cut(fitter: AdaptiveFitter, labels: Ints, bounds: Bounds) -> Fit:
    """EM with one diagonal covariance. If that leaves a class too small, each E-step is held to the bound instead."""
    responsibilities = one_hot(labels)
    structure = fitter.propose(responsibilities, is_rough=True, covariance="EEI")[0]
    start = fitter.engines.start(structure, responsibilities)
    fit = fitter.run(structure, start, "restart", TRIAL, VERDICT.n_rival_iterations)
    if bounds.holds_for(fit, fitter.rows):
        return fit
    for _ in range(_N_HELD_ITERATIONS):
        fit = fitter.assess(structure, start.for_scoring(), "restart")
        tilted = np.log(fit.responsibilities) + _tilts(fit.responsibilities, fitter.rows.weights, bounds.share)[:, None]
        if len(responsibilities := one_hot(tilted.argmax(axis=0))) < fit.size:
            break
        start = fitter.engines.start(structure, responsibilities)
    return held_to_share(fitter, fit, bounds.share)


def held_to_share(fitter: AdaptiveFitter, fit: Fit, share: float) -> Fit:
    """The fit with its class weights changed until each class is assigned this share, if a modest change does that."""
    tilts, classes = _tilts(fit.model.score(fitter.rows)[1], fitter.rows.weights, share), fit.model.classes
    if not 0 < tilts.max() <= _MOST_TILT:
        return fit
    weights = classes.weights * np.exp(tilts)
    held = fitter.assess(fit.structure, classes.with_weights(weights / weights.sum()), fit.source)
    return replace(held, model=fit.model.with_classes(held.model.classes))


def with_own_shares(fitter: AdaptiveFitter, fit: Fit) -> Fit:
    """The same segments, as a result: their weights and other parameters are those of the rows that each is assigned.

    The fit's own classes, whose weights `held_to_share` may have changed, only draw the borders between them.
    """
    rule, engine, labels = fit.model.classes, fitter.engine(fit.structure), fit.labels.astype(np.intp)
    if not sum_by(labels, fitter.rows.weights, fit.size).all():
        return fit
    members, classes = as_given(one_hot(labels)), rule.for_fitting(fitter.rows.total)
    for _ in range(_N_HELD_ITERATIONS):  # missing cells, factors and covariates take more than one step
        classes = engine.m_step(classes, engine.e_step(classes, members).statistics, engine.covariance_m_step(classes))
    classes = classes.for_scoring().by_size()
    parents = np.array([rule.ids.tolist().index(number) for number in classes.ids])
    model = fit.model.with_classes(classes.replace(borders=Borders(rule, parents)))
    criteria, assigned = compute_criteria(model, fitter.rows)
    return replace(fit, model=model, criteria=criteria, labels=assigned)


def _tilts(probabilities: Floats, weights: Floats, share: float) -> Floats:
    """What to add to each class's log probability. In turn, the smallest takes the rows that it misses by least."""
    logs, tilts, needed = np.log(probabilities), np.zeros(len(probabilities)), share * weights.sum() - 1e-9
    for _ in range(100 * len(tilts)):
        tilted = logs + tilts[:, None]
        sizes = sum_by(tilted.argmax(axis=0), weights, len(tilts))
        if sizes[label := sizes.argmin()] >= needed:
            break
        gaps, places = np.unique((tilted.max(axis=0) - tilted[label]).round(9), return_inverse=True)
        last = min(sum_by(places, weights).cumsum().searchsorted(needed), len(gaps) - 1)
        tilts[label] += (gaps[last] + gaps[min(last + 1, len(gaps) - 1)]) / 2 + 1e-8
    return tilts - tilts.min()
