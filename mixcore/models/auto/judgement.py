"""The rule applied to one search's candidates, and then the checks of its answer."""

from collections.abc import Callable, Hashable, Iterable
from itertools import islice
from statistics import median_high, median_low

import numpy as np
import pandas as pd

from mixcore.models.auto import checks
from mixcore.models.auto.candidates import Candidate, CandidateSet
from mixcore.models.auto.no_groups import common_axes
from mixcore.models.auto.rule import (
    APART,
    CLEAR_GAIN,
    LARGE_GAIN,
    TWIN_SHARE,
    UNMISTAKABLE,
    Measures,
    Ruling,
    is_distinct,
    is_passed_over,
    judge,
    score,
)
from mixcore.models.em.search.settings import VERDICT
from mixcore.utils.caching import cached_property

_DIFFERENT, _SAME = 0.9, 0.97  # in the adjusted Rand index
_AS_GOOD, _IN_REACH = 0.1, 0.25  # in score
_N_LISTED, _N_CONTENDERS, _MOST_CUTS = 3, 3, 5
_NEAR = 1  # a K this near to the answer has its stability from two subsamples, and any other from one
# A column is tested if it predicts the classes this well. They are its own if less of them is left without it.
_TELLING, _LEFT_OF_NUMBER, _LEFT_OF_LEVELS = 0.8, 0.5, 0.9


class Judgement:
    """`ranking` has the candidates with several classes, best first. `check` fills in what the checks find."""

    def __init__(self, candidates: CandidateSet) -> None:
        self.candidates = candidates
        self.single = min((other for other in candidates if other.size == 1), key=lambda other: other.measures.bic)
        self._credit = max(self.single.fit.structure.link_gain - candidates.best_rung.structure.link_gain, 0)
        self.lines = {candidate: self._line(candidate) for candidate in candidates}
        self._replaced = set[Candidate]()  # by a better fit of the same classes; they still speak for groups
        self._leader: Candidate | None = None  # once the subsamples have chosen one
        self.votes: list[int] = []  # the K that each subsample gave
        self.is_checked = False
        self.refits: dict[Candidate, list[checks.Refit]] = {}
        self.twin_gain = np.nan
        self.restates: tuple[Hashable, ...] = ()
        self.coincides: tuple[Hashable, ...] = ()  # a column that equals the classes, which stand without it too
        self.axes: pd.DataFrame | None = None
        self._trials: list[dict[Candidate, Measures]] = []  # for each subsample, the contenders as refitted there
        self._cuts: dict[int, Candidate] = {}
        self.segments: list[Candidate] = []  # best first, if the answer is outside the analyst's bounds
        self._judge()

    def _line(self, candidate: Candidate) -> Measures:
        rivals = [other for other in self.candidates if other.size == candidate.size and other.route != candidate.route]
        agreement = np.mean([self.candidates.agreement(candidate, other) for other in rivals] or np.nan)
        return candidate.measures._replace(agreement=float(agreement))

    def _ruling(self, lines: dict[Candidate, Measures]) -> Ruling:
        twin_gain = np.nan if self.restates else self.twin_gain  # a twin has that column too
        return judge(list(lines.values()), self.candidates.rows.total, self._credit, twin_gain)

    def _judge(self) -> None:
        everyone, ruling = list(self.lines), self._ruling(self.lines)
        self.single_bic, self.has_groups, self._fit_of = ruling.single_bic, ruling.has_groups, ruling.fit_of
        self._is_explained = ruling.is_explained
        self.fits = {candidate: ruling.fit_of(line) for candidate, line in self.lines.items()}
        self.scores = dict(zip(everyone, ruling.scores, strict=True))
        self.ranking = [everyone[place] for place in ruling.order if everyone[place] not in self._replaced]
        self.ranking.sort(key=lambda other: other is not self._leader)

    def _order_in(self, trial: dict[Candidate, Measures]) -> list[Candidate]:
        everyone = list(self.lines)
        return [everyone[place] for place in self._ruling(self.lines | trial).order if everyone[place] in trial]

    def _winners(self) -> list[Candidate | None]:
        """On each subsample, the contender that the rule puts first; or None if it finds no groups there."""
        return [
            next(iter(self._order_in(trial)), None) if self._ruling(self.lines | trial).has_groups else None
            for trial in self._trials
        ]

    @property
    def answer(self) -> Candidate:
        return self.ranking[0] if self.has_groups else self.single

    def gain(self, candidate: Candidate) -> float:
        """In BIC, over one population."""
        return self.single_bic - candidate.measures.bic

    def is_grouping(self, candidate: Candidate) -> bool:
        return candidate.measures.is_sound and not is_passed_over(candidate.measures, self.single_bic)

    def different(self, ordered: Iterable[Candidate], most: int, alike: float = _SAME) -> list[Candidate]:
        """The first so many, less any that is as `alike` as this to one before it."""
        found = list[Candidate]()
        for candidate in ordered:
            if len(found) < most and all(self.candidates.agreement(candidate, other) < alike for other in found):
                found.append(candidate)
        return found

    def enter(self, candidate: Candidate, line: Measures) -> None:
        """Score a candidate that has no say in the ruling."""
        self.lines[candidate], self.fits[candidate] = line, self._fit_of(line)
        self.scores[candidate] = score(line, self.fits[candidate])

    def check(self, report: Callable[[], None]) -> None:
        """Firm up the answer. `report` is called between the steps."""
        self._refine_single()
        if self.ranking:
            self._resample(report)
            self._refine_leader()
            report()
        if self.has_groups:
            self._test_columns(self.answer)
        if self.ranking and self.is_grouping(self.ranking[0]) and not self._is_explained:
            self._compare_with_twins(self.ranking[0])
        self.votes = [winner.size if winner else 1 for winner in self._winners()]
        if not self.has_groups:
            self.axes = common_axes(self.single.fit.model.schema, self.candidates.rows)
            self._cut()
        for candidate in [*self.by_size.values(), *self.shortlist(self.answer)]:
            if candidate.size > 1 and candidate not in self.refits:
                self._refit(candidate, 1 + (abs(candidate.size - self.answer.size) <= _NEAR))
                report()
        self.is_checked = True

    def _refine_single(self) -> None:
        """One population is allowed heavy tails or skew, unless groups win by so much that it could not matter."""
        needed = self.single.measures.icl - LARGE_GAIN * self.candidates.rows.total
        if not any(line.is_sound and line.separation >= APART and line.icl < needed for line in self.lines.values()):
            self.single = self.candidates.in_best_family(self.single)
            self.lines[self.single] = self.single.measures
            self._judge()

    @cached_property
    def _subsamples(self) -> list[checks.Subsample]:
        return checks.subsamples(self.candidates.rows, self.candidates.fitter.rng)

    def _refit(self, candidate: Candidate, n_resamples: int, is_contender: bool = False) -> None:
        """On as many more subsamples as it takes to have so many."""
        refits, gain = self.refits.setdefault(candidate, []), self.gain(candidate)
        parts = self._subsamples[len(refits) : n_resamples]
        refits += checks.refits(self.candidates, candidate, parts, gain, is_contender, self.candidates.fitter.rng)

    def _resample(self, report: Callable[[], None]) -> None:
        """The leading groupings are sought again on a few subsamples, and on more unless one wins on all.

        The one with the best mean rank there leads."""
        least = self.scores[self.ranking[0]] - _IN_REACH
        near = [other for other in self.ranking if self.is_grouping(other) and self.scores[other] > least]
        contenders = {
            other: self.lines[other] for other in self.different(near, _N_CONTENDERS if self.has_groups else 1)
        }
        for n_resamples in VERDICT.n_resamples if contenders else ():
            self._trials = [{} for _ in range(n_resamples)]
            for candidate, line in contenders.items():
                self._refit(candidate, n_resamples, is_contender=True)
                self._enter_trials(candidate, line)
                report()
            if len(set(self._winners())) == 1:
                break
        self._judge()
        ranks = dict.fromkeys(sorted(contenders, key=self.ranking.index), 0)
        for order in map(self._order_in, self._trials):
            ranks = {candidate: rank + [*order, candidate].index(candidate) for candidate, rank in ranks.items()}
        self._leader = min(ranks, key=ranks.__getitem__, default=None)
        self._judge()

    def _enter_trials(self, candidate: Candidate, line: Measures) -> None:
        """Its agreement becomes the mean of that between routes and that on the subsamples."""
        refits = self.refits[candidate]
        agreements = [float(np.nanmean([line.agreement, refit.agreement])) for refit in refits]
        self.lines[candidate] = line._replace(agreement=float(np.mean(agreements)))
        # A fit to fewer rows does worse on all of them. Only its scatter counts, and not that loss.
        loss = float(np.mean([refit.measures.bic for refit in refits])) - line.bic
        for trial, (new, *_), agreement in zip(self._trials, refits, agreements, strict=True):
            trial[candidate] = new._replace(bic=new.bic - loss, icl=new.icl - loss, agreement=agreement)

    def _refine_leader(self) -> None:
        """Other margins and families, then EM to its end. A better fit must not undo what the leader won by."""
        leader = first = self.ranking[0]
        for refine in (self._with_margins_of_single, self.candidates.in_best_family, self.candidates.polished):
            if (better := refine(leader)) is not leader:
                self.lines[better] = better.measures._replace(agreement=self.lines[leader].agreement)
                is_kept = score(self.lines[better], 0) > score(self.lines[leader], 0) - _AS_GOOD
                self._replaced.add(leader if is_kept else better)
                leader = better if is_kept else leader
        self._leader = leader
        if first in self.refits and leader is not first:
            self.refits[leader] = [
                refit._replace(jaccards=self._as_in(leader, first, refit.jaccards)) for refit in self.refits[first]
            ]
        self._judge()
        if not self.has_groups:  # the one population was allowed every family too
            sharpest = min(self.ranking, key=lambda other: (not other.measures.is_sound, other.measures.icl))
            if (better := self.candidates.in_best_family(sharpest)) is not sharpest:
                self.lines[better] = better.measures._replace(agreement=self.lines[sharpest].agreement)
                self._replaced.add(better)
                self._judge()

    def _with_margins_of_single(self, leader: Candidate) -> Candidate:
        """Distinct classes may lose to one population only because its search found better margins."""
        if self.gain(leader) > CLEAR_GAIN or not is_distinct(self.lines[leader]):
            return leader
        return self.candidates.under(self.single.fit.structure, leader)

    def _as_in(self, new: Candidate, old: Candidate, values: np.ndarray) -> np.ndarray:
        """The old classes' values, for the new classes that hold most of their rows."""
        return values[(new.fit.responsibilities @ old.fit.responsibilities.T).argmax(axis=1)]

    def _test_columns(self, answer: Candidate) -> None:
        name, told, has_levels = self.candidates.most_telling(answer.labels)
        if told >= _TELLING:
            is_equal = has_levels and told >= _LEFT_OF_LEVELS
            left = checks.agreement_without(self.candidates, answer, name)
            if left < (_LEFT_OF_LEVELS if is_equal else _LEFT_OF_NUMBER):
                self.restates = (name,)
            elif is_equal:
                self.coincides = (name,)

    def _compare_with_twins(self, leader: Candidate) -> None:
        """Only where that could change the answer. Of two middle gains, the one that changes less is taken."""
        is_near = is_distinct(self.lines[leader]) and self.gain(leader) > -CLEAR_GAIN
        is_open = self.gain(leader) > CLEAR_GAIN and leader.measures.least_separation < UNMISTAKABLE
        if is_open if self.has_groups else is_near:
            n_twins = int(np.clip(VERDICT.twin_rows / len(self.candidates.rows), *VERDICT.n_twins))
            gains = [checks.twin_gain(self.candidates, leader, self.single)]
            if not self.has_groups or gains[0] > 0.3 * TWIN_SHARE * self.gain(leader):  # else no other could matter
                gains += [checks.twin_gain(self.candidates, leader, self.single) for _ in range(n_twins - 1)]
            self.twin_gain = (median_low if self.has_groups else median_high)(gains)
            self._judge()

    def _cut(self) -> None:
        """Segments of a continuum, at each small K where no mixture fits better than one population."""
        best = self.by_size
        for size in range(2, _MOST_CUTS + 1) if self.axes is not None and self.axes.shape[1] else ():
            is_weak = size in best and not (self.is_grouping(best[size]) and self.gain(best[size]) > CLEAR_GAIN)
            if is_weak and (cut := self.candidates.cut(size)).size == size:
                self._cuts[size] = cut
                self.enter(cut, self._line(cut))

    @property
    def by_size(self) -> dict[int, Candidate]:
        """The grouping that stands for each K: the shortlist's, or else the best."""
        ordered = [*reversed(self.ranking), *self._cuts.values(), self.single, *reversed(self.shortlist(self.answer))]
        return dict(sorted({candidate.size: candidate for candidate in (*ordered, *self.segments[::-1])}.items()))

    def shortlist(self, first: Candidate) -> list[Candidate]:
        """Different groupings, from the best down. Where there is plainly nothing, there are no others."""
        if first in self.segments:
            return self.different(self.segments, _N_LISTED, _DIFFERENT)
        listed = list(dict.fromkeys([first, self.answer]))
        sound = [candidate for candidate in self.ranking if self.is_grouping(candidate)]
        if not self.has_groups and self._cuts:
            best = {candidate.size: candidate for candidate in reversed(sound)} | self._cuts
            return list(dict.fromkeys([*listed, *(best[size] for size in (2, 3) if size in best)]))[:_N_LISTED]
        if not self.has_groups and all(self.gain(candidate) < -CLEAR_GAIN for candidate in sound):
            return listed
        # Where the models are wrong, the likeliest to be right are a coarser grouping and the most compact one.
        compact = sorted(sound, key=lambda other: -round(score(self._line(other)._replace(separation=APART), 0), 6))
        coarser, agreement = sorted(sound, key=lambda other: other.size >= first.size), self.candidates.agreement
        for order in (coarser, compact, sound):
            listed += islice((new for new in order if all(agreement(new, old) < _DIFFERENT for old in listed)), 1)
        return listed[:_N_LISTED]
