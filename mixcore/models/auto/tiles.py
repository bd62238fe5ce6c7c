"""Groups that no single class can fit, such as rings and moons: classes tile them, and are then joined."""

from dataclasses import replace
from statistics import multimode

import numpy as np

from mixcore.distributions.merged import Merged
from mixcore.models.auto import rivals
from mixcore.models.auto.candidates import Candidate, Candidates, sorted_by_bic
from mixcore.models.auto.gaps import GapTests, joined_by
from mixcore.models.auto.rule import FLAT_DEPTH, INTERLOCKED, LEAST_DEPTH, N_TILINGS
from mixcore.models.em.starts import one_hot
from mixcore.utils.arrays import Ints


def interlocked_groups(candidates: Candidates, ladder: list[Candidate], limit: int) -> Candidate | None:
    """Groups that interlock, as rings and moons do, so that classes can only tile them.

    BIC then wants four classes or more, and some of the best tilings interlock. A long tile's curve looks like a gap,
    so the question is settled on finer tilings, without scales that bend a ring into a square. Most of those must
    interlock, and have no valleys between their tiles.
    """
    tests, best = candidates.tests, sorted_by_bic([other for other in ladder if other.measures.is_mixture])[:N_TILINGS]
    if not best or best[0].size < 4 or not any(_interlocked(tiles, tests) for tiles in best):
        return None
    start = one_hot(candidates.fitter.points.tree.cut(largest := min(2 * best[0].size, limit)))
    like = rivals.add_from(candidates, rivals.WARD, start, is_unbounded=True)
    finer = [other for other in rivals.add_each_size(candidates, like, largest).values() if other.size >= best[0].size]
    finer = sorted_by_bic([other for other in finer if other.measures.is_mixture])
    depths = [gap.depth for tiles in finer[:1] for gap in tests(tiles.fit.model, tiles.labels)]
    found = [joined for tiles in finer if (joined := _interlocked(tiles, tests))]
    if 2 * len(found) <= len(finer) or np.median(depths) > FLAT_DEPTH:
        return None
    sizes = [other.size for other in found]
    return found[sizes.index(min(multimode(sizes)))]


def touching_sets(tiles: Candidate, tests: GapTests) -> Ints:
    """Each class's set, with neighbours in one unless a deep valley parts them."""
    return joined_by(tiles.size, [gap.pair for gap in tests(tiles.fit.model, tiles.labels) if gap.depth < LEAST_DEPTH])


def _interlocked(tiles: Candidate, tests: GapTests) -> Candidate | None:
    """The classes joined wherever no deep gap parts them, if that halves K and no straight line parts the groups."""
    groups = touching_sets(tiles, tests)
    if not 1 < groups.max() + 1 <= tiles.size / 2:
        return None
    lines = tests.straight(tiles.fit.model, groups[tiles.labels])
    return _joined(tiles, groups) if any(line.crossed > INTERLOCKED for line in lines) else None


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
