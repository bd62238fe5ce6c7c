"""The rule: from what was measured of each candidate to their order, and to whether there are groups at all."""

from collections.abc import Callable, Sequence
from math import isnan, nan
from typing import NamedTuple

CLEAR_GAIN = 6.0  # in BIC: "strong" on the scale of Kass and Raftery
LARGE_GAIN = 1.0  # in BIC, for each row. Where no model gains as much, differences in fit count for less
NEEDLESS = 20.0  # in ICL
APART, TOUCHING = 4.0, 3.1  # in separation: classes that overlap by 2%, and a little more than two halves of one
FLAT = 3.5  # in separation: two halves of a flat hump
UNMISTAKABLE = 6.0  # in separation: an overlap of one row in a thousand
SIMILAR = 0.65  # in agreement
TWIN_SHARE = 0.5  # classes that gain this share of their BIC on twins too are cuts of a continuum
BEYOND_TWINS = 20.0  # in BIC. Where BIC cannot decide, groups must gain this much more than they do on twins


class Measures(NamedTuple):
    """What the rule knows of one candidate."""

    size: int
    route: str  # where its EM started
    bic: float
    icl: float
    n_groups: int  # its classes that hold enough rows to be called one
    separation: float  # the mean over the rows, from a row's class to the nearest other
    least_separation: float
    silhouette: float
    agreement: float = nan  # with what other starts find at its K
    is_column: bool = False  # whether its classes are the levels of one column
    is_latent_class: bool = False  # whether its columns are all discrete, and independent within a class
    is_dependent: bool = False  # whether it has a trait, correlations or direct effects

    @property
    def is_sound(self) -> bool:
        return self.n_groups == self.size


class Ruling(NamedTuple):
    """`scores` has an entry for each candidate, and `order` the places of those with several classes."""

    single_bic: float
    fit_of: Callable[[Measures], float]  # the gain in ICL over one population, as a share of the largest gain in BIC
    scores: list[float]
    order: list[int]
    has_groups: bool
    is_explained: bool  # whether the leader `explains_dependence`, so that twins have no say


def score(line: Measures, fit: float) -> float:
    agreement = 0.0 if isnan(line.agreement) else line.agreement
    return fit + 0.5 * (line.silhouette + agreement) - 0.75 * max(0.0, APART - line.separation)


def judge(lines: Sequence[Measures], n_rows: float, credit: float = 0.0, twin_gain: float = nan) -> Ruling:
    """Rank the candidates. One of them must have one class.

    `credit` is what the one population gains in BIC from direct effects that classes would replace. Real groups make
    columns depend on each other, so that gain does not count against their being distinct. `twin_gain` is
    what the leading model gains in BIC on tables like this one that have no groups, if that is known.
    """
    single_bic = min(line.bic for line in lines if line.n_groups <= 1)  # a few far rows may have classes of their own
    baseline, several = single_bic + credit, [place for place, line in enumerate(lines) if line.size > 1]
    largest = max([LARGE_GAIN * n_rows, *(baseline - lines[place].bic for place in several)])

    def fit_of(line: Measures) -> float:
        return min(max(baseline - line.icl, 0) / largest, 1.0)

    scores = [score(line, fit_of(line)) for line in lines]
    # A column that nothing else goes with parts the rows perfectly, and is no grouping.
    sound = [line for line in lines if line.size > 1 and line.is_sound and not is_passed_over(line, single_bic)]

    explaining = explains_dependence(sound, lines)

    def rank(place: int) -> tuple[bool, bool, bool, float]:
        line = lines[place]
        return (
            line not in sound,
            explaining and not line.is_latent_class,
            is_vetoed(line, sound),
            -round(scores[place], 6),
        )

    order = sorted(several, key=rank)
    has_groups = bool(sound) and _shows_groups(lines[order[0]], sound, single_bic, baseline, twin_gain)
    is_explained = explaining and explains_dependence([lines[order[0]]], lines)
    return Ruling(single_bic, fit_of, scores, order, has_groups or is_explained, is_explained)


def explains_dependence(sound: Sequence[Measures], lines: Sequence[Measures]) -> bool:
    """Whether classes alone clearly beat every model that has a trait, correlations or direct effects, one population
    among them. Levels are too coarse to show a gap, and twins gain from such classes too. But on a continuum the best
    model keeps a trait."""
    others = [line for line in lines if not line.is_latent_class]
    if not any(line.size == 1 and line.is_dependent for line in others):  # or there is nothing to explain
        return False
    needed = min(line.bic for line in others) - CLEAR_GAIN
    return any(line.is_latent_class and line.bic < needed and line.separation > TOUCHING for line in sound)


def _shows_groups(
    leader: Measures, sound: Sequence[Measures], single_bic: float, baseline: float, twin_gain: float
) -> bool:
    """Some classes must be distinct, and fit better than one population does or than they do on its twins."""
    gain = single_bic - leader.bic
    if gain > CLEAR_GAIN and twin_gain >= TWIN_SHARE * gain and leader.least_separation < UNMISTAKABLE:
        return False
    if is_distinct(leader) and gain > max(-CLEAR_GAIN, twin_gain + BEYOND_TWINS) and not isnan(twin_gain):
        return True
    # Classes that overlap, and lie elsewhere from each start, only tile one odd-shaped cloud.
    needed = TOUCHING if leader.separation > TOUCHING and not leader.agreement < SIMILAR else APART
    is_shown = any(
        line.bic < single_bic - CLEAR_GAIN and (line.separation > needed or line.icl < baseline) for line in sound
    )
    return is_shown and (leader.separation > TOUCHING or leader.icl < baseline)


def is_distinct(line: Measures) -> bool:
    return line.separation > FLAT and not line.agreement < SIMILAR


def is_passed_over(line: Measures, single_bic: float) -> bool:
    return line.is_column and line.bic >= single_bic - CLEAR_GAIN


def is_vetoed(line: Measures, sound: Sequence[Measures]) -> bool:
    """Groups that nobody could mistake are not joined, however much further apart others lie. And a class is not added
    if the same route did clearly better without it, or an unmistakable grouping did."""
    parted = [other for other in sound if other.least_separation >= UNMISTAKABLE]
    is_coarse = bool(parted) and line.size < min(parted, key=lambda other: other.icl).size
    fewer = [other for other in sound if other.size < line.size and (other.route == line.route or other in parted)]
    return is_coarse or any(other.icl < line.icl - NEEDLESS for other in fewer)
