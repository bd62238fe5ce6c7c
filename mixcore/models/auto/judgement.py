"""The rule: which candidate is the answer, which others are worth a look, and how sure that is."""

from collections.abc import Callable
from functools import cached_property
from itertools import islice
from math import isnan
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mixcore.models.auto.candidates import Candidate, CandidateSet

CLEAR_GAIN = 6.0  # in BIC: "strong" on the scale of Kass and Raftery
LARGE_GAIN = 1.0  # in BIC, for each row. Where no model gains as much, differences in fit count for less
NEEDLESS = 20.0  # in ICL
APART, TOUCHING = 4.0, 3.1  # in separation: classes that overlap by 2%, and a little more than two halves of one
UNMISTAKABLE = 6.0  # in separation: an overlap of one row in a thousand
DIFFERENT = 0.85  # groupings that agree less than this, by the adjusted Rand index
ALIKE, SIMILAR = 0.85, 0.65  # in agreement between routes
AS_GOOD = 0.1  # in score
N_LISTED = 3


class Measures(NamedTuple):
    """What speaks for a candidate."""

    fit: float  # its gain in ICL over one population, as a share of the largest gain in BIC; at least 0
    separation: float
    silhouette: float
    agreement: float  # with the candidates of its K that came by other routes; NaN if there are none


def score(measures: Measures) -> float:
    agreement = 0.0 if isnan(measures.agreement) else measures.agreement
    return measures.fit + 0.5 * (measures.silhouette + agreement) - 0.75 * max(0.0, APART - measures.separation)


class Judgement:
    """The rule on the candidates so far. A `thorough` one also tries the other families, and polishes its answer."""

    def __init__(self, candidates: CandidateSet, is_thorough: bool) -> None:
        self.candidates = candidates
        single = min((candidate for candidate in candidates if candidate.size == 1), key=attrgetter("bic"))
        large_gain = LARGE_GAIN * candidates.rows.total
        apart = [candidate for candidate in candidates if candidate.is_sound and candidate.separation >= APART]
        is_plain = any(single.icl - candidate.icl > large_gain for candidate in apart)
        self.single = candidates.in_best_family(single) if is_thorough and not is_plain else single
        # One population may have a few far rows in classes of their own.
        one_group = [self.single, *(candidate for candidate in candidates if candidate.n_groups <= 1)]
        self.single_bic = min(candidate.bic for candidate in one_group)
        # Real groups make columns depend on each other, so they keep the credit for direct effects that they replace.
        replaced = single.fit.structure.link_gain - candidates.best_rung.structure.link_gain
        self._baseline = self.single_bic + max(replaced, 0)
        self._several = [candidate for candidate in candidates if candidate.size > 1]
        self._largest_gain = max([large_gain, *(self._baseline - candidate.bic for candidate in self._several)])
        self.measures = {candidate: self._measure(candidate) for candidate in self._several}
        self.ranking = sorted(self._several, key=self._rank)
        self._tried = list(self.ranking)
        if is_thorough and self.ranking:
            self._improve_leader(candidates.in_best_family)
            self._improve_leader(candidates.polished)
            if not any(map(self._shows_groups, self._tried)):  # the one population was allowed every family too
                sharpest = min(self.ranking, key=lambda candidate: (not candidate.is_sound, candidate.icl))
                self._tried.append(candidates.in_best_family(sharpest))
        self.has_groups = any(map(self._shows_groups, self._tried))
        self.answer = self.ranking[0] if self.has_groups else self.single

    def _rank(self, candidate: Candidate) -> tuple[bool, bool, float]:
        return not candidate.is_sound, self.is_vetoed(candidate), -round(score(self.measures[candidate]), 6)

    def is_vetoed(self, candidate: Candidate) -> bool:
        """Groups that nobody could mistake are not joined, however much further apart others lie. And a class is not
        added if the same route did clearly better without it."""
        sound = [other for other in self._several if other.is_sound]
        parted = [other for other in sound if other.least_separation >= UNMISTAKABLE]
        is_coarse = bool(parted) and candidate.size < min(parted, key=lambda other: other.icl).size
        fewer = [other for other in sound if other.route == candidate.route and other.size < candidate.size]
        is_needless = any(other.icl < candidate.icl - NEEDLESS for other in fewer)
        return is_coarse or is_needless

    def _improve_leader(self, refit: Callable[[Candidate], Candidate]) -> None:
        """A better fit must not undo what the leader was chosen for."""
        old, new = self.measures[self.ranking[0]], refit(self.ranking[0])
        self._tried.append(new)
        self.measures[new] = self._measure(new)
        if score(self.measures[new]._replace(fit=old.fit)) > score(old) - AS_GOOD:
            self.ranking[0] = new

    @property
    def best_fitting(self) -> Candidate:
        """Of all with several classes."""
        return min(self._tried, key=lambda candidate: (not candidate.is_sound, candidate.bic))

    def _measure(self, candidate: Candidate) -> Measures:
        others = [other for other in self._several if other.size == candidate.size and other.route != candidate.route]
        agreement = float(np.mean([self.candidates.agreement(candidate, other) for other in others] or np.nan))
        fit = max(self._baseline - candidate.icl, 0) / self._largest_gain
        return Measures(fit, candidate.separation, candidate.silhouette, agreement)

    def gain(self, candidate: Candidate) -> float:
        """In BIC, over one population."""
        return self.single_bic - candidate.bic

    def _shows_groups(self, candidate: Candidate) -> bool:
        """Classes that overlap, and lie elsewhere from each start, only tile one odd-shaped cloud."""
        leader = self.measures[self.ranking[0]]
        is_found_again = leader.separation > TOUCHING and not leader.agreement < SIMILAR
        is_distinct = candidate.separation > (TOUCHING if is_found_again else APART) or candidate.icl < self._baseline
        return candidate.is_sound and self.gain(candidate) > CLEAR_GAIN and is_distinct

    @cached_property
    def by_size(self) -> dict[int, Candidate]:
        """The best candidate at each K."""
        return dict(sorted({candidate.size: candidate for candidate in [*reversed(self.ranking), self.single]}.items()))

    def shortlist(self, first: Candidate) -> list[Candidate]:
        """Different groupings, from the best down. Where there is plainly one population, there are no others."""
        listed = [first]
        if first is not self.answer:
            listed.append(self.answer)
        if self.answer.size == 1 and self.strength(self.answer) == "strong":
            return listed
        sound = [candidate for candidate in self.ranking if candidate.is_sound]
        # The most compact grouping comes second: it is the likeliest to be right where the models are wrong.
        compact = sorted(
            sound, key=lambda candidate: -round(score(self.measures[candidate]._replace(fit=0, separation=APART)), 6)
        )
        for order in (sound, compact, sound) if first.size == 1 else (compact, sound):
            agreement = self.candidates.agreement
            new = (option for option in order if all(agreement(option, other) < DIFFERENT for other in listed))
            listed += islice(new, 1)
        return listed[:N_LISTED]

    def strength(self, candidate: Candidate) -> str:
        n_rows = self.candidates.rows.total
        if candidate is not self.answer or n_rows < 30 or not self.ranking:
            return "weak"
        if candidate.size == 1:
            closest = self.gain(self.best_fitting)
            return (
                "strong" if closest < -CLEAR_GAIN and n_rows >= 200 else "moderate" if closest < CLEAR_GAIN else "weak"
            )
        agreement = self.measures[candidate].agreement
        if self.gain(self.best_fitting) <= 5 * CLEAR_GAIN:
            return "weak"
        if candidate.separation >= APART and agreement >= ALIKE and self.gain(candidate) > 5 * CLEAR_GAIN:
            return "strong"
        is_apart = candidate.separation >= APART and self.gain(candidate) > 5 * CLEAR_GAIN
        return "moderate" if is_apart or (candidate.separation > TOUCHING and agreement >= SIMILAR) else "weak"
