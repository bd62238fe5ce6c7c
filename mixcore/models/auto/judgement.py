"""From DEM-MD's ladder to the answer: add rivals, score them all, and fit the best specification at every K."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import multimode
from typing import Any, cast

import numpy as np

from mixcore.data.redundancy.types import LEFT_OUT
from mixcore.data.schema import Schema
from mixcore.distributions.merged import Merged
from mixcore.models.auto import rivals
from mixcore.models.auto.candidates import Candidate, Candidates
from mixcore.models.auto.gaps import GapTests, count_groups, joined_by
from mixcore.models.auto.rule import FLAT_DEPTH, INTERLOCKED, LEAST_DEPTH, N_TILINGS, describes_better
from mixcore.models.em.adaptive.links import wished_links
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.starts import one_hot
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Ints

USUAL_SIZES = 10  # every K up to this is tried, and larger ones where they promise more
_FEW_PATTERNS = 1024  # of ten yes/no items


@dataclass(frozen=True, eq=False)
class Judgement:
    """The outcome of a search. `order` has a candidate for each K, with the answer first and then from the best down.

    They share one specification, except that an answer of one class has its own.
    """

    candidates: Candidates
    order: list[Candidate]
    is_by_bic: bool = False
    trait_bic: float = np.nan  # of one class with a graded trait, where BIC chose and a trait helps

    @property
    def answer(self) -> Candidate:
        return self.order[0]

    def ranked(self, among: list[Candidate]) -> list[Candidate]:
        return _by_bic(among) if self.is_by_bic else self.candidates.ranked(among)


def is_standard(schema: Schema, margins: Any, direct_effects: Any) -> bool:
    """Whether standard latent class analysis answers: on a few items, if no other model is asked for."""
    is_plain = not isinstance(margins, Mapping) or set(margins.values()) <= {AUTO, LEFT_OUT}
    return is_plain and not any(wished_links(direct_effects).values()) and has_few_items(schema)


def has_few_items(schema: Schema) -> bool:
    """Whether all columns are items, with so few patterns of answers that latent classes, one graded trait and direct
    effects explain them about equally well."""
    n_patterns = np.prod([float(len(column.levels)) for column in schema.categorical])
    return len(schema.categorical) == len(schema.columns) and bool(n_patterns <= _FEW_PATTERNS)


def _from_ladder(ladder: Ladder) -> Candidates:
    candidates = Candidates(cast(AdaptiveFitter, ladder.fitter), ladder.best())
    for size in sorted(size for size in ladder.fits if size <= ladder.max_classes):
        candidates.add(ladder.fits[size], rivals.LADDER)
    return candidates


def _by_bic(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda other: round(other.measures.bic, 6))


def by_bic(ladder: Ladder, asked: int, adaptive: AdaptiveFitter) -> Judgement:
    """Standard latent class analysis, which the ladder's fits are of. `adaptive` may give one class a trait."""
    candidates = _from_ladder(ladder)
    leader = _by_bic(candidates)[0]
    refits = rivals.add_each_size(candidates, leader, ladder.max_classes, max(leader.size + 2, asked))
    single = adaptive.reselect(adaptive.fit_from(np.ones((1, len(adaptive.rows))), "start"))
    parts: Any = cast(Any, single.model).parts
    has_trait = any(items.has_trait for part in parts for items in part.mixture.discrete.parts)
    return Judgement(candidates, _by_bic([*refits.values()]), True, single.criteria.bic if has_trait else np.nan)


def by_score(ladder: Ladder, asked: int, families: tuple[str, ...], limit: int) -> Judgement:
    """The best candidate by the rule's score. The ladder reaches at least to the `asked` K, and at most to `limit`."""
    candidates = _from_ladder(ladder)
    for rung in [other for other in candidates if other.size <= ladder.best().size]:
        rivals.add_without_strays(candidates, rung, families)
    if candidates.forms:
        rivals.add_independent_single(candidates)
    rivals.add_other_families(candidates, candidates.single, families)
    _add_rivals(candidates, ladder, limit)
    if not (ranking := candidates.ranked()):
        return Judgement(candidates, [candidates.single])
    if (groups := _touching(ranking[0], candidates.tests)).max() + 1 not in (1, ranking[0].size):
        rivals.add_from(candidates, rivals.JOINED, one_hot(groups[ranking[0].labels]))  # a long group may be in pieces
        ranking = candidates.ranked()
    # The single class was allowed every family, so the mixtures must be too.
    for candidate in dict.fromkeys([ranking[0], *_by_bic(ranking)[: int(candidates.gains.icl <= 0)]]):
        rivals.add_other_families(candidates, candidate, families)

    candidates.close()
    tests = candidates.tests
    leader = _most_parted(candidates.ranked(), tests)
    if is_one := not _needs_classes(candidates, leader):
        # Within free covariances, a continuum leaves further classes nothing to do. Diagonal ones cut along it.
        plain = [other for other in candidates.ranked() if other.fit.structure.family == candidates.fitter.family]
        leader = next((other for other in plain if other.start == rivals.KMEANS), leader)
    refits = rivals.add_each_size(candidates, leader, min(max(USUAL_SIZES, leader.size + 2, asked), limit))
    refits[leader.size] = leader if is_one else rivals.add_polished(candidates, leader)
    best = _most_parted(ranking := candidates.ranked(refits.values()), tests)
    several = [best, *(other for other in ranking if other is not best)]
    if joined := None if is_one else _shapes(candidates, several, limit):
        return Judgement(candidates, [joined, *(other for other in several if other.size != joined.size), refits[1]])
    if is_one or not _needs_classes(candidates, best):
        return Judgement(candidates, [candidates.single, *several])
    return Judgement(candidates, [*several, refits[1]])


def _needs_classes(candidates: Candidates, leader: Candidate) -> bool:
    """Whether classes show a gap, or describe the rows better than one class."""
    # Two columns of levels that nearly agree show a gap too, and so does the form of a question.
    has_links = any(part.links for part in cast(Any, candidates.single.fit.model).parts)
    is_explained = candidates.gains.bic <= 0 and (has_links or candidates.forms)
    has_gap = count_groups(candidates.tests(leader.fit.model, leader.labels)) > 1 and not is_explained
    contenders = [other.measures for other in (leader, _by_bic(candidates.ranked())[0]) if other.measures.is_mixture]
    return leader.measures.is_mixture and (has_gap or describes_better(candidates.gains, contenders))


def _shapes(candidates: Candidates, ladder: list[Candidate], limit: int) -> Candidate | None:
    """Groups that interlock, as rings and moons do, so that classes can only tile them.

    BIC then wants four classes or more, and some of the best tilings interlock. A long tile's curve looks like a gap,
    so the question is settled on finer tilings, without scales that bend a ring into a square. Most of those must
    interlock, and have no valleys between their tiles.
    """
    tests, best = candidates.tests, _by_bic([other for other in ladder if other.measures.is_mixture])[:N_TILINGS]
    if not best or best[0].size < 4 or not any(_interlocked(tiles, tests) for tiles in best):
        return None
    start = one_hot(candidates.fitter.points.tree.cut(largest := min(2 * best[0].size, limit)))
    like = rivals.add_from(candidates, rivals.WARD, start, is_unbounded=True)
    finer = [other for other in rivals.add_each_size(candidates, like, largest).values() if other.size >= best[0].size]
    finer = _by_bic([other for other in finer if other.measures.is_mixture])
    depths = [gap.depth for tiles in finer[:1] for gap in tests(tiles.fit.model, tiles.labels)]
    found = [joined for tiles in finer if (joined := _interlocked(tiles, tests))]
    if 2 * len(found) <= len(finer) or np.median(depths) > FLAT_DEPTH:
        return None
    sizes = [other.size for other in found]
    return found[sizes.index(min(multimode(sizes)))]


def _touching(tiles: Candidate, tests: GapTests) -> Ints:
    """Each class's set, with neighbours in one unless a deep valley parts them."""
    return joined_by(tiles.size, [gap.pair for gap in tests(tiles.fit.model, tiles.labels) if gap.depth < LEAST_DEPTH])


def _interlocked(tiles: Candidate, tests: GapTests) -> Candidate | None:
    """The classes joined wherever no deep gap parts them, if that halves K and no straight line parts the groups."""
    groups = _touching(tiles, tests)
    if not 1 < groups.max() + 1 <= tiles.size / 2:
        return None
    lines = tests.straight(tiles.fit.model, groups[tiles.labels])
    return _joined(tiles, groups) if any(line.crossed > INTERLOCKED for line in lines) else None


def _most_parted(ranking: list[Candidate], tests: GapTests) -> Candidate:
    """The leader, unless a candidate with a lower ICL has a gap between all its classes, and no fewer groups.

    The silhouette would rather join two groups that are near each other, or halve a long one.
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
    """At each small K that the ladder makes plausible, and then wherever the best so far has an untried neighbour."""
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


def _joined(tiles: Candidate, groups: Ints) -> Candidate:
    """The groups as classes. The likelihood and the measures stay those of the classes that tile them."""
    model = Merged.of(tiles.fit.model, groups)
    fit = replace(
        tiles.fit,
        model=model,
        labels=model.owners[tiles.labels],
        responsibilities=model.summed(tiles.fit.responsibilities),
        source="join",
    )
    return Candidate(fit, tiles.start, tiles.measures, tiles)
