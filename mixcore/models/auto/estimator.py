"""The AutoMixture estimator: adaptive DEM-MD, and then the verdict."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.registry import FAMILIES
from mixcore.models.auto.candidates import CUTS, Candidate, CandidateSet
from mixcore.models.auto.evidence import Evidence, candidate_table, class_table, describe
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.segments import Bounds, find_segments, held_to_share, with_own_shares
from mixcore.models.auto.verdict import Verdict, give_verdict, on_edited
from mixcore.models.em.finder import LadderEstimator
from mixcore.models.em.fixed import check_enough_rows
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.fitter import TRIAL
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.search.remote import search_with_remote
from mixcore.models.em.search.settings import VERDICT
from mixcore.models.options import AUTO
from mixcore.utils.errors import InputError
from mixcore.utils.validation import check_whole_number

_SEARCH = (
    "Finite mixtures of up to {} classes were fitted by a dynamic EM algorithm (DEM-MD, Pruilh and Allassonnière), and "
    "by EM with a shared covariance from k-means and Ward's clustering, all with weak priors."
)
_CHECKS = (
    " The leading solutions were refitted to {} to {} subsamples, from their own classes and from k-means, for each "
    "class's mean Jaccard stability (Hennig, 2007). A solution with several classes was compared with tables simulated "
    "from one Gaussian copula, and refitted without any variable that nearly determined it."
)
_CHOICE = (
    "had the best sum of its gain in ICL, mean silhouette and agreement between starts, less a penalty for classes "
    "under 4 standard deviations apart. The evidence was rated {}"
)
_NO_CHOICE = "was kept, since no mixture both had a BIC lower by 6 and had distinct classes that passed the checks"


def _tell_so_far(candidates: CandidateSet, phase: str) -> None:
    """Give the callback the verdict that these candidates would get before any check, with its model."""
    if candidates.fitter.progress.is_watched:
        early = Judgement(candidates)
        classes = class_table(early, early.answer, early.answer.fit, early.answer.fit)
        verdict = give_verdict(early, Evidence(early), early.answer, classes)
        candidates.fitter.heartbeat(phase, early.answer.fit, verdict)


class _Judged(LadderEstimator):
    """What a fit leaves behind. In the dataclass below, these would be settings."""

    verdict_: Verdict
    _verdicts: dict[Fit, tuple[Verdict, str]]  # with each fit's model in words
    _shortlist: list[Fit]


@dataclass(eq=False, repr=False)
class AutoMixture(_Judged):
    """Run adaptive DEM-MD, and recommend one K and one model, with how sure that is.

    Parameters
    ----------
    n_components : int, optional
        With a K given, only the model is chosen. The verdict still says which K the evidence favours.
    min_components, max_components : int
        The smallest K that may be the result, and the largest that is tried.
    min_share : float
        The least share of the rows that each class must hold. If the recommended classes are outside these bounds, the
        result is the most stable and distinct segments within them, and the verdict says whether they are groups.
    family : "auto", "gaussian", "student" (heavy tails) or "sal" (skewed)
    margins : "auto", a mapping from column to margin, or None for the papers' distributions
    as_given : list of columns, or True for all
        With `margins`, columns that others determine are merged, conditioned or left out (see `ties_`). These are not.
    filter_questions : list of columns
        With `margins`: the 0 or "no" that other columns hold for all who gave one answer here was a skipped question.
    direct_effects : None, False, a list of pairs of columns, or a mapping from pair to True or False
        Pairs of columns of levels that depend on each other within a class (see `direct_effects_`). With `margins`,
        BIC chooses among the pairs that are not named; False allows none.
    adjust_for : list of columns, optional
        The fitted columns may shift with these, and the classes are what remains. They are not fitted themselves.
    covariates : list of columns, optional
        The class shares follow these by a multinomial logit. They are not fitted themselves, and are added once K and
        the model are chosen.
    kinds : mapping from column to kind, optional
    random_state : int, Generator or None

    Attributes
    ----------
    verdict_ : Verdict
        With `n_components`, `runner_up`, `strength`, `headline` and `reasons`, which it prints; its `finding`
        ("groups", "column", "continuum" or "nothing"); the likely `sizes`; the columns that the classes only repeat, as
        `restates`; a table of the `classes`; and a continuum's `axes`.
    shortlist_ : list of AutoMixture
        Up to three different groupings, each a fitted estimator. The first is the answer.
    evidence_ : DataFrame
        A line for each K: its criteria, score, separation, agreement, silhouette, stability and votes, and the share of
        the subsamples on which it `came_up`.
    ladder_ : DataFrame
        As for DEMMD, with the best candidate at each K.
    candidates_ : DataFrame
        Every model that was judged.
    description_ : str
        The recommended model in words.
    """

    saved_attributes: ClassVar = LadderEstimator.saved_attributes | {
        "verdicts": "_verdicts",
        "candidates": "candidates_",
        "by_size": "_by_size",
        "shortlist": "_shortlist",
    }
    covariance, regularize = AUTO, True

    n_components: int | None = None
    _: KW_ONLY
    min_components: int = 1
    max_components: int = 10
    min_share: float = 0.0
    family: str = AUTO
    margins: Any = AUTO
    as_given: Any = ()
    filter_questions: Any = ()
    direct_effects: Any = None
    adjust_for: Any = None
    covariates: Any = None
    kinds: Any = None
    random_state: Any = 0

    @property
    def evidence_(self) -> pd.DataFrame:
        return self.verdict_.evidence

    @property
    def shortlist_(self) -> list[Self]:
        check_is_fitted(self)
        return [self.with_result(fit) for fit in self._shortlist]

    def _offered_fits(self) -> list[Fit]:
        return [*super()._offered_fits(), *self._shortlist]

    def _adopt(self, solution: Fit) -> None:
        super()._adopt(solution)
        if solution not in self._verdicts:  # the analyst edited it
            verdict = on_edited(self.verdict_, solution.size, solution.edit_words)
            self._verdicts = self._verdicts | {solution: (verdict, describe(solution.model.unmerged.classes))}
        self.verdict_, self.description_ = self._verdicts[solution]

    def partitions(self, X: Any) -> pd.DataFrame:
        """Each row's class under the best model of every K, in a column for each K."""
        rows = self.encode(X)
        labels = {size: model.assign(rows, model.score(rows)[1]) for size, model in self.models_by_size().items()}
        return pd.DataFrame(labels)

    def verdict(self) -> Verdict:
        return self.verdict_

    def shortlist(self) -> list[Self]:
        return self.shortlist_

    def models_by_size(self) -> dict[int, Model]:
        return self._by_size | {self.n_components_: self.solution_.model}

    def _selection_code(self) -> str:
        if self.solution_ not in self._shortlist:
            return super()._selection_code()
        return f".shortlist_[{place}]" if (place := self._shortlist.index(self.solution_)) else ""

    def run_title(self) -> str:
        return (
            "Find K"
            + (f": {self.description_.partition(' whose ')[0]}" if self.is_fitted else "")
            + self._steering_title()
        )

    def title(self) -> str:
        return self.description_

    def method(self) -> str:
        margins = " Each variable's distribution within classes was chosen by BIC." if self.margins is not None else ""
        is_mixture = self.constraints_ and self.n_components_ > 1  # a file of format 1 has no constraints
        model = self._model_words() if is_mixture else self.description_
        verdict, choice, sample, checks = self.verdict_, "was chosen by the analyst", "", ""
        if self.n_components is None and self.solution_ is self._shortlist[0]:
            choice = _CHOICE.format(verdict.strength) if self.n_components_ > 1 else _NO_CHOICE
        if verdict.are_segments:
            choice = (
                f"had the best score for fit, silhouette, separation and stability among solutions with {self._bounds}"
            )
        if self.roles.covariates:
            checks = " The covariates were added once the number of classes had been chosen."
        if verdict.n_rows < self.solution_.criteria.n_rows - 0.5:
            sample = f" The search saw a random {verdict.n_rows:,.0f} rows, and its result was refitted to all."
        if verdict.finding:  # older files were not checked
            checks = _CHECKS.format(*VERDICT.n_resamples) + checks
        return f"{_SEARCH.format(self.max_components)}{margins}{sample}{checks} The result, a {model}, {choice}."

    def describe(self, frequencies: Any = None) -> str:
        others = ", ".join(f"K = {fit.size}" for fit in self._shortlist if fit is not self.solution_)
        ending = f"\nAlso on the shortlist: {others}." if others else ""
        return f"{super().describe(frequencies)}\n\nThe ladder:\n{self._ladder_text()}\n\n{self.verdict_}{ending}"

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        distances = 4 * min(n_rows, VERDICT.sample_rows) ** 2
        n_classes = min(max(self.n_components or 1, self.max_components), n_rows)
        return distances + self._n_em_numbers(schema, n_rows, n_classes)

    def check_options(self) -> None:
        super().check_options()
        for name in ("min_components", "max_components", *["n_components"] * (self.n_components is not None)):
            check_whole_number(name, getattr(self, name), 1)
        if isinstance(self.min_share, bool) or not (isinstance(self.min_share, Real) and 0 <= self.min_share < 1):
            raise InputError(f"min_share is {self.min_share!r}. Use a share from 0 to below 1, such as 0.05 for 5%.")
        if self.min_components > (most := self.n_components or self.max_components):
            name = "n_components" if self.n_components else "max_components"
            raise InputError(f"min_components is {self.min_components}, but {name} is {most}. Make them agree.")
        if (least := self._bounds.least) * self.min_share > 1 + 1e-9:
            raise InputError(
                f"{least} classes of {100 * self.min_share:g}% each would need {least * self.min_share:.0%} of the "
                "rows. Ask for fewer classes, or for a smaller share."
            )

    @property
    def _bounds(self) -> Bounds:
        size = self.n_components
        return Bounds(size or self.min_components, size or self.max_components, float(self.min_share))

    def solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        candidates, stop, is_leaning = self._gather(encoded, rng, progress)
        _tell_so_far(candidates, "checking")
        judgement = Judgement(candidates)
        judgement.check(partial(candidates.fitter.heartbeat, "checking", candidates.best_rung))
        chosen, bounds, constraints = self._choose(judgement), self._bounds, self.constraints_for(encoded)
        shortlist, by_size, evidence = judgement.shortlist(chosen), judgement.by_size, Evidence(judgement)
        if self.min_share or self.min_components > 1:
            shortlist = [
                other for other in shortlist if other is chosen or bounds.holds_for(other.fit, candidates.rows)
            ]

        shown, whole = self._come_to_rest(judgement, chosen), candidates.fitter.on_all_rows()
        whole = whole.on(encoded.rows, constraints) if constraints.has_covariates else whole
        fits, verdicts = dict[Candidate, Fit](), dict[Fit, tuple[Verdict, str]]()
        for candidate in dict.fromkeys([*shortlist, *by_size.values()]):
            sampled = shown if candidate is chosen else candidate.fit
            if candidate is chosen and not judgement.segments:  # EM at length would move segments off their bounds
                fit = whole.carry(sampled, VERDICT.n_final_iterations)
            else:
                is_refitted = candidate in shortlist or constraints.has_covariates
                fit = whole.carry(sampled, VERDICT.n_brief_iterations if is_refitted else int(is_leaning), TRIAL)
            if self.min_share:
                held = self._within_bounds(whole, sampled, fit) if candidate in shortlist else fit
                if held is not fit or candidate.route == CUTS or candidate in judgement.segments:
                    fit = with_own_shares(whole, held)
            notes = [*fit.notes, *self._class_warnings(encoded, fit.model, fit.labels)]
            fits[candidate] = fit.as_result(notes + self._search_warnings(encoded, judgement, candidate))
            verdict = give_verdict(judgement, evidence, candidate, class_table(judgement, candidate, sampled, fit))
            verdicts[fits[candidate]] = verdict, describe(candidate.fit.model.classes)
        result = fits[chosen]
        if self.min_share and not bounds.holds_for(result, encoded.rows):
            raise bounds.refusal()
        progress.report("result", result.model, result.criteria.log_likelihood, verdict=verdicts[result][0])

        self.constraints_, self.n_components_competition_ = constraints, stop
        self._verdicts, self.candidates_ = verdicts, candidate_table(judgement)
        self._rungs = {size: fits[candidate] for size, candidate in by_size.items()}
        self._by_size = {size: fit.model for size, fit in self._rungs.items()}
        self._shortlist = [fits[candidate] for candidate in shortlist]
        return result

    def _choose(self, judgement: Judgement) -> Candidate:
        chosen = judgement.by_size.get(self.n_components) if self.n_components else judgement.answer
        if not (self.min_share or self.min_components > 1):
            if chosen is None:
                raise InputError(f"No model kept {self.n_components} classes apart on this table. Ask for fewer.")
        elif chosen is None or not self._bounds.holds_for(chosen.fit, judgement.candidates.rows):
            judgement.segments = find_segments(judgement, self._bounds)
            return judgement.segments[0]
        return chosen

    def _within_bounds(self, whole: AdaptiveFitter, sampled: Fit, carried: Fit) -> Fit:
        """On all the rows, a class may end a little under the share that it had in the sample."""
        fit = held_to_share(whole, carried, self.min_share)
        if self._bounds.holds_for(fit, whole.rows):
            return fit
        return held_to_share(whole, whole.carry(sampled, 0), self.min_share)

    def _gather(
        self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress
    ) -> tuple[CandidateSet, int, bool]:
        """The candidates, the K at which the competition stopped, and whether the sample leans on remote groups."""
        rows, asked = encoded.rows, self._bounds.least
        families = tuple(FAMILIES) if self.family == AUTO else (self.family,)
        check_enough_rows(asked, rows)

        def make_ladder(sample: Rows) -> Ladder:
            top = min(max(min(self.max_components, int(sample.total // 3)), asked), len(sample))
            fitter = self._adaptive_fitter(encoded, sample, families[0], VERDICT, rng, progress, has_covariates=False)
            return Ladder(fitter, top)

        ladder, stop, is_leaning = search_with_remote(
            make_ladder, rows, max(VERDICT.sample_size(encoded), 20 * asked), rng
        )
        candidates = CandidateSet(cast(AdaptiveFitter, ladder.fitter), ladder, families)
        best, top = ladder.best(), ladder.max_classes
        _tell_so_far(candidates, "weighing")
        candidates.add_without_strays()
        candidates.add_rivals(sorted({*range(2, min(best.size + 1, top) + 1), self.n_components or 1} - {1}))
        return candidates, stop, is_leaning

    @staticmethod
    def _come_to_rest(judgement: Judgement, chosen: Candidate) -> Fit:
        """Show the way from the ladder's best rung to the chosen fit, and return that with the ids that it is given."""
        fitter, best = judgement.candidates.fitter, judgement.candidates.best_rung
        for size in range(best.size - 1, chosen.size, -1):
            if joined := judgement.by_size.get(size):
                fitter.show(joined.fit, "join")
        return fitter.show(chosen.fit, ("polishing", "split", "join")[np.sign(chosen.size - best.size)])

    def _search_warnings(self, encoded: EncodedTable, judgement: Judgement, candidate: Candidate) -> list[str]:
        notes, sample = [], judgement.candidates.rows
        if len(sample) < len(encoded.rows) and encoded.rows.total > 10 * sample.total:
            notes.append(
                f"K was chosen on a sample of {sample.total:,.0f} rows. A group of under 1% of all is found only if it "
                "lies far from the others."
            )
        if candidate is judgement.answer and candidate.size == self.max_components > 1:
            notes.append(
                f"K = {candidate.size} is the largest tried, so there may be more groups. Raise the largest K."
            )
        return notes
