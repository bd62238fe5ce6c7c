"""From DEM-MD's ladder to the answer: add rivals, score them all, and fit the best specification at every K."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, cast

import numpy as np

from mixcore.data.redundancy.types import LEFT_OUT
from mixcore.data.schema import Schema
from mixcore.models.auto import rivals
from mixcore.models.auto.candidates import Candidate, Candidates, sorted_by_bic
from mixcore.models.auto.gaps import GapTests, count_groups
from mixcore.models.auto.rule import describes_better
from mixcore.models.auto.tiles import interlocked_groups, touching_sets
from mixcore.models.em.adaptive.links import wished_links
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.starts import one_hot
from mixcore.models.options import AUTO

USUAL_SIZES = 10  # every K up to this is tried, and larger ones where they promise more
_FEW_PATTERNS = 1024  # of ten yes/no items


@dataclass(frozen=True, eq=False)
class Judgement:
    """The outcome of a search.

    Attributes
    ----------
    candidates : Candidates
        Every fit that was measured.
    order : list of Candidate
        One for each K: the answer first, and then from the best down. They share one specification (margins, family
        and covariance model), except that an answer of one class has its own.
    is_by_bic : bool
        Whether BIC alone chose, as in standard latent class analysis.
    trait_bic : float
        Where BIC chose: that of one class with a graded latent trait, if a trait helps; or else NaN.
    is_on_all_rows : bool
        Whether the candidates' parameters and criteria are already those of the whole table.
    """

    candidates: Candidates
    order: list[Candidate]
    is_by_bic: bool = False
    trait_bic: float = np.nan
    is_on_all_rows: bool = False

    @property
    def answer(self) -> Candidate:
        return self.order[0]

    def ranked(self, among: list[Candidate]) -> list[Candidate]:
        return sorted_by_bic(among) if self.is_by_bic else self.candidates.ranked(among)


def is_by_items(schema: Schema, margins: Any, direct_effects: Any) -> bool:
    """Whether BIC alone chooses among latent class models: on a few items, if no other model is asked for."""
    is_plain = not isinstance(margins, Mapping) or set(margins.values()) <= {AUTO, LEFT_OUT}
    return is_plain and not any(wished_links(direct_effects).values()) and has_few_items(schema)


def has_few_items(schema: Schema) -> bool:
    """Whether all columns are items, with so few patterns of answers that latent classes, one graded trait and direct
    effects explain them about equally well."""
    n_patterns = prod(len(column.levels) for column in schema.categorical)
    return len(schema.categorical) == len(schema.columns) and n_patterns <= _FEW_PATTERNS


def _from_ladder(ladder: Ladder) -> Candidates:
    candidates = Candidates(cast(AdaptiveFitter, ladder.fitter), ladder.best())
    for size in sorted(size for size in ladder.fits if size <= ladder.max_classes):
        candidates.add(ladder.fits[size], rivals.LADDER)
    return candidates


def by_bic(ladder: Ladder, asked: int, adaptive: AdaptiveFitter) -> Judgement:
    """Choose K by BIC alone, as in standard latent class analysis.

    Parameters
    ----------
    ladder : Ladder
        A latent class model at each K. All are refitted, with more starts up to two classes past the best.
    asked : int
        The analyst's least K, up to which the extra starts are used in any case.
    adaptive : AdaptiveFitter
        Fits one class that may have a latent trait. Its BIC is reported as `trait_bic`, and does not affect K.
    """
    candidates = _from_ladder(ladder)
    leader = sorted_by_bic(candidates)[0]
    refits = rivals.add_each_size(candidates, leader, ladder.max_classes, max(leader.size + 2, asked))
    single = adaptive.reselect(adaptive.fit_from(np.ones((1, len(adaptive.rows))), "start"))
    parts: Any = cast(Any, single.model).parts
    has_trait = any(items.has_trait for part in parts for items in part.mixture.discrete.parts)
    return Judgement(candidates, sorted_by_bic([*refits.values()]), True, single.criteria.bic if has_trait else np.nan)


def by_score(ladder: Ladder, asked: int, families: tuple[str, ...], limit: int) -> Judgement:
    """Choose K and the model for any table but one of a few items.

    1. Gather candidates: the ladder's fits, fits from other starts, and other families.
    2. Take the leader by `rule.Gains.score`, and fit its specification at every K, so that all K compare fairly.
    3. Answer with the best of those; or with one class, if classes show no gap and describe the rows no better; or with
       joined classes, if they only tile shapes that interlock.

    Parameters
    ----------
    ladder : Ladder
        DEM-MD's fit at each K, on the search's rows.
    asked : int
        The analyst's least K, up to which the specification is fitted in any case.
    families : tuple of str
        The distributions that the continuous columns may have.
    limit : int
        The largest K that the rows allow.
    """
    candidates = _gathered(ladder, families, limit)
    if not candidates.ranked():
        return Judgement(candidates, [candidates.single])
    candidates.close()

    leader = _prefer_separated(candidates.ranked(), candidates.tests)
    is_one_population = not _needs_classes(candidates, leader)
    if is_one_population:
        leader = _best_kmeans_candidate(candidates) or leader
    by_size = rivals.add_each_size(candidates, leader, min(max(USUAL_SIZES, leader.size + 2, asked), limit))
    by_size[leader.size] = leader if is_one_population else rivals.add_polished(candidates, leader)

    ranking = candidates.ranked(by_size.values())
    best = _prefer_separated(ranking, candidates.tests)
    several = [best, *(other for other in ranking if other is not best)]
    if not is_one_population and (joined := interlocked_groups(candidates, several, limit)):
        return Judgement(candidates, [joined, *(other for other in several if other.size != joined.size), by_size[1]])
    if is_one_population or not _needs_classes(candidates, best):
        return Judgement(candidates, [candidates.single, *several])
    return Judgement(candidates, [*several, by_size[1]])


def _gathered(ladder: Ladder, families: tuple[str, ...], limit: int) -> Candidates:
    """The ladder's fits, the best single class of any family, and their rivals."""
    candidates = _from_ladder(ladder)
    for candidate in [other for other in candidates if other.size <= ladder.best().size]:
        rivals.add_without_strays(candidates, candidate, families)
    if candidates.forms:
        rivals.add_independent_single(candidates)
    rivals.add_other_families(candidates, candidates.single, families)
    _add_rivals(candidates, ladder, limit)
    if not (ranking := candidates.ranked()):
        return candidates

    sets = touching_sets(ranking[0], candidates.tests)
    if 1 < sets.max() + 1 < ranking[0].size:  # a long group may be in pieces
        rivals.add_from(candidates, rivals.JOINED, one_hot(sets[ranking[0].labels]))
        ranking = candidates.ranked()
    # The single class was allowed every family, so the mixtures must be too.
    contenders = [ranking[0]]
    if candidates.gains.icl <= 0:
        contenders.append(sorted_by_bic(ranking)[0])
    for candidate in dict.fromkeys(contenders):
        rivals.add_other_families(candidates, candidate, families)
    return candidates


def _best_kmeans_candidate(candidates: Candidates) -> Candidate | None:
    """The best candidate that started from k-means and has the search's first family, if there is one.

    It supplies the fits with K > 1 when the answer is one class. Its diagonal covariances make the classes divide a
    correlated cloud along its length, whereas free covariances would model the correlation within each class.
    """
    plain = (other for other in candidates.ranked() if other.fit.structure.family == candidates.fitter.family)
    return next((other for other in plain if other.start == rivals.KMEANS), None)


def _needs_classes(candidates: Candidates, leader: Candidate) -> bool:
    """Whether classes show a gap, or describe the rows better than one class."""
    # Two columns of levels that nearly agree show a gap too, and so does the form of a question.
    has_links = any(part.links for part in cast(Any, candidates.single.fit.model).parts)
    is_explained = candidates.gains.bic <= 0 and (has_links or candidates.forms)
    has_gap = count_groups(candidates.tests(leader.fit.model, leader.labels)) > 1 and not is_explained
    contenders = [
        other.measures for other in (leader, sorted_by_bic(candidates.ranked())[0]) if other.measures.is_mixture
    ]
    return leader.measures.is_mixture and (has_gap or describes_better(candidates.gains, contenders))


def _prefer_separated(ranking: list[Candidate], tests: GapTests) -> Candidate:
    """The first of `ranking`, unless a candidate with a lower ICL is fully separated and has no fewer groups.

    Fully separated means that each class is a group of its own. Only the best-ranked candidate at each K is considered,
    from the lowest ICL up. This corrects the silhouette, which tends to join two nearby groups, or to halve a long one.
    """
    leader, best = ranking[0], {other.size: other for other in reversed(ranking)}
    n_groups = count_groups(tests(leader.fit.model, leader.labels))
    for other in sorted(best.values(), key=lambda other: round(other.measures.icl, 6)):
        if other is leader:
            break
        is_rival = other.size >= n_groups and other.measures.is_mixture
        if is_rival and count_groups(tests(other.fit.model, other.labels)) == other.size:
            return other
    return leader


def _add_rivals(candidates: Candidates, ladder: Ladder, limit: int) -> None:
    """Add the fits of `rivals.add_rivals` at each promising K.

    First come K from 2 to one past the ladder's best (at most 10), the ladder's best itself, and the best cut of Ward's
    tree. Then, until none is new, come the leader's K and its two neighbours, and one past the K with the lowest ICL.
    """
    likeliest, tried = ladder.best().size, {1}
    waiting = {
        *range(2, min(likeliest + 1, USUAL_SIZES) + 1),
        likeliest,
        candidates.fitter.points.tree.best_size(limit),
    }
    while waiting := {size for size in waiting - tried if size <= limit}:
        for size in sorted(waiting):
            rivals.add_rivals(candidates, size)
            candidates.fitter.film.heartbeat("weighing", ladder.best())
        tried |= waiting
        lowest = min(candidates, key=lambda other: round(other.measures.icl, 6))
        if lowest.start != rivals.LADDER:  # a K that is too large spends its spare classes on stray rows
            rivals.add_without_strays(candidates, lowest, (candidates.fitter.family,))
        if ranking := candidates.ranked():
            sharpest = min(ranking, key=lambda other: (not other.measures.is_mixture, round(other.measures.icl, 6)))
            waiting = {*range(ranking[0].size - 1, ranking[0].size + 2), min(sharpest.size + 1, ladder.max_classes)}
