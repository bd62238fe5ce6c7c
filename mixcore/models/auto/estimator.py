"""The AutoMixture estimator: adaptive DEM-MD, and then the verdict."""

import copy
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.estimator import MixtureEstimator
from mixcore.base.fit import Fit
from mixcore.base.inputs import rows_of
from mixcore.base.model import Model
from mixcore.base.progress import Progress, Snapshot
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.registry import FAMILIES
from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.conclusions import give_verdicts
from mixcore.models.auto.evidence import Observer, candidate_table, describe
from mixcore.models.auto.finishing import Finisher, come_to_rest
from mixcore.models.auto.judgement import USUAL_SIZES, Judgement, by_bic, by_score, is_by_items
from mixcore.models.auto.methods import search_words
from mixcore.models.auto.segments import Bounds, within
from mixcore.models.auto.standard import by_likelihood, standard_warnings
from mixcore.models.auto.verdict import Verdict
from mixcore.models.em.base import steering_words
from mixcore.models.em.emmd import EMMD, stopped_fit
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.finder import LadderEstimator
from mixcore.models.em.fixed import check_enough_rows
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.search.remote import search_with_remote
from mixcore.models.em.search.settings import VERDICT
from mixcore.models.options import AUTO, STANDARD
from mixcore.utils.errors import InputError
from mixcore.utils.validation import check_whole_number

MOST_CLASSES = 60  # the search goes this far, whatever `max_components` allows the result
_N_LISTED = 3  # on the shortlist


class _Judged(LadderEstimator):
    """What a fit leaves behind. In the dataclass below, these would be settings."""

    verdict_: Verdict
    answer_: Verdict  # on the classes that the evidence is for, whatever K was asked for
    verdicts_: dict[Fit, Verdict]  # on each fit that may be made the solution
    models_: dict[int, Model]  # by K
    rule_note_: str  # empty, unless a new fit would judge by another rule
    _descriptions: dict[Fit, str]
    _shortlist: list[Fit]


@dataclass(eq=False, repr=False)
class AutoMixture(_Judged):
    """Run adaptive DEM-MD, and say which classes describe the rows best and whether gaps part them.

    DEM-MD gives a fit at each K, with each column's distribution and the covariance model chosen by BIC. Fits from
    k-means and Ward's tree join them, and the highest score wins:

        score = fit + silhouette + (min(separation, 5) + agreement) / 3,

    where the fit is the gain in ICL over one class as a share of the largest gain in BIC, the separation is between
    neighbouring classes in standard deviations, and the agreement is the adjusted Rand index with other starts. One
    class is the answer if the winner shows no gap and describes the rows no better. On a few items, BIC alone chooses
    among standard latent class models. Last, neighbouring classes are tested for a valley, which gives the groups.

    With `family="standard"` it is standard latent class or latent profile analysis, as in poLCA, Mplus and tidyLPA.
    Within a class the columns are independent: levels are nominal, counts Poisson, and measurements Gaussian with
    variances that all classes share. Each K is fitted by maximum likelihood, with no prior and with any covariates,
    from 30 starts. The lowest BIC wins. No margin or direct effect is chosen, and no redundant column is sought.

    Parameters
    ----------
    n_components : int, optional
        With a K given, only the model is chosen. The verdict still says which K the evidence is for.
    min_components, max_components : int
        The smallest and the largest K that may be the result. The search goes past ten classes while that pays.
    min_share : float
        The least share of the rows that each class must hold. If the best classes are outside these bounds, the
        result is the best segments within them, and the verdict says so.
    family : "auto", "standard", "gaussian", "student" (heavy tails) or "sal" (skewed)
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
        With `n_components`, `n_groups`, `runner_up`, `strength`, and the `headline` and `reasons` that it prints; its
        `finding` ("groups", "column", "continuum" or "nothing"); the likely `sizes`; the columns that the classes only
        repeat, as `restates`; a table of the `classes`; the `gaps` between them; and a continuum's `axes`.
    shortlist_ : list of AutoMixture
        The best three K, each a fitted estimator. The first is the result.
    evidence_ : DataFrame
        A line for each K: its groups, criteria, and score with its parts. `selection.repeat_search` fills in its
        stability, and the share of the repeats in which it `came_up`.
    ladder_ : DataFrame
        As for DEMMD, with the best model's specification fitted at each K.
    candidates_ : DataFrame
        Every model that was judged.
    description_ : str
        The recommended model in words.

    Examples
    --------
    >>> model = mixcore.AutoMixture().fit(mixcore.load_example("penguins"))
    >>> model.n_components_, model.verdict_.n_groups
    (3, 3)
    """

    covariance, regularize = AUTO, True

    n_components: int | None = None
    _: KW_ONLY
    min_components: int = 1
    max_components: int = MOST_CLASSES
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
        return [self._with_solution(fit) for fit in self._shortlist]

    def _offered_fits(self) -> list[Fit]:
        return [*super()._offered_fits(), *self._shortlist]

    def _adopt(self, solution: Fit) -> None:
        super()._adopt(solution)
        self.verdict_ = self.verdicts_[solution]

    def partitions(self, X: Any) -> pd.DataFrame:
        """Each row's class under the best model of every K, in a column for each K."""
        rows = rows_of(self, X)
        models = self.models_ | {self.n_components_: self.solution_.model}
        return pd.DataFrame({size: model.assign(rows, model.score(rows)[1]) for size, model in models.items()})

    def _description(self) -> str:
        return self._descriptions.get(self.solution_) or describe(self.solution_.model.unmerged.classes)

    def describe(self, frequencies: Any = None) -> str:
        others = ", ".join(f"K = {fit.size}" for fit in self._shortlist if fit is not self.solution_)
        ending = f"\nAlso on the shortlist: {others}." if others else ""
        return f"{super().describe(frequencies)}\n\n{self._fits_text()}\n\n{self.verdict_}{ending}"

    def _fits_text(self) -> str:
        """The fit at each K, with the gains that the verdict quotes."""
        verdict, heading = self.verdict_, "The fit at each K"
        if self.family == STANDARD or self.rule_note_:
            return f"{heading}:\n{self._ladder_text()}"
        lines = verdict.evidence[["n_components", "bic", "icl", "gain"]]
        if verdict.n_rows < self.solution_.criteria.n_rows - 0.5:  # then only the listed K are refitted to all the rows
            heading += f", in the search's sample of {verdict.n_rows:,.0f} rows"
        else:
            gains = lines[["n_components", "gain"]]
            lines = self.ladder_[["n_components", "log_likelihood", "bic", "icl"]].merge(gains, "left")
        note = "The gain is in BIC, over the best single class of any kind, and allows for rounded cells."
        if verdict.sizes[0] == 1 and self.solution_.model.schema.continuous:
            note += " Beyond K = 1, the lines are cuts of one cloud, and need not be the best fits."
        table = lines.rename(columns={"n_components": "K"}).to_string(index=False, float_format="{:z.1f}".format)
        return f"{heading}:\n{table}\n{note}"

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        distances = 4 * min(n_rows, VERDICT.sample_rows) ** 2
        n_classes = min(max(Bounds.of(self).least, min(self.max_components, 2 * USUAL_SIZES)), n_rows)
        return distances + self._n_em_numbers(schema, n_rows, n_classes)

    def _check_options(self) -> None:
        super()._check_options()
        check_whole_number("min_components", self.min_components, 1)
        check_whole_number("max_components", self.max_components, 1)
        if self.n_components is not None:
            check_whole_number("n_components", self.n_components, 1)
        if isinstance(self.min_share, bool) or not (isinstance(self.min_share, Real) and 0 <= self.min_share < 1):
            raise InputError(f"min_share is {self.min_share!r}. Use a share from 0 to below 1, such as 0.05 for 5%.")
        if self.family == STANDARD and self.min_share:
            raise InputError(
                "Standard latent classes are plain maximum likelihood, so they cannot be held to a smallest class. "
                "Clear that, or choose another family."
            )
        if self.family == STANDARD and self.margins not in (None, AUTO):
            raise InputError("In standard latent classes no column's distribution is chosen. Choose another family.")
        if self.min_components > (most := self.n_components or self.max_components):
            name = "n_components" if self.n_components else "max_components"
            raise InputError(f"min_components is {self.min_components}, but {name} is {most}. Make them agree.")
        if (least := Bounds.of(self).least) * self.min_share > 1 + 1e-9:
            raise InputError(
                f"{least} classes of {100 * self.min_share:g}% each would need {least * self.min_share:.0%} of the "
                "rows. Ask for fewer classes, or for a smaller share."
            )

    @property
    def _standard(self) -> EMMD:
        """The model that the standard family fits at each K."""
        names = "direct_effects", "adjust_for", "covariates", "kinds", "random_state"
        return EMMD(1, covariance="EEI", regularize=False, **{name: getattr(self, name) for name in names})

    def _encode_for_fit(self, X: Any, sample_weight: Any) -> EncodedTable:
        if self.family == STANDARD:
            return self._standard._encode_for_fit(X, sample_weight)
        return super()._encode_for_fit(X, sample_weight)

    def _constraints_for(self, encoded: EncodedTable) -> ModelConstraints:
        if self.family == STANDARD:
            return self._standard._constraints_for(encoded)
        return super()._constraints_for(encoded)

    def _holding(self, snapshot: Snapshot, encoded: EncodedTable) -> tuple[MixtureEstimator, Model]:
        return stopped_fit(self._standard if self.family == STANDARD else self, snapshot, encoded)

    def _title(self) -> str:
        name = "Find K"
        if self.family == STANDARD:
            name += ": standard latent classes"
        elif hasattr(self, "solution_"):
            name += f": {self.description_.partition(' whose ')[0]}"
        return ", ".join([name, *steering_words(self)])

    def _method_words(self) -> str:
        return search_words(self)

    def _solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        """Search and judge on a sample of the rows, refit what is offered to all of them, and give the verdicts."""
        judgement, stop, is_oversampled = self._search(encoded, rng, progress)
        candidates, answer, bounds = judgement.candidates, judgement.answer, Bounds.of(self)
        shortlist, segments = self._listed(judgement)
        chosen = shortlist[0]
        offered = {other.size: other for other in (*judgement.order, *shortlist) if other.size <= self._most_offered}
        tabled = [*({answer.size: answer} | offered).values()]  # the evidence always has a line for the answer's K

        constraints, observe = self._constraints_for(encoded), Observer(candidates)
        finish = Finisher(candidates.fitter, constraints, bounds, is_oversampled)
        shown = come_to_rest(judgement, chosen)
        if progress.is_watched and finish.takes_long and not judgement.is_on_all_rows:  # a verdict to read meanwhile
            seen = {other: observe(other.fit) for other in judgement.order[:2]} | {chosen: observe(shown)}
            first_verdict = give_verdicts(judgement, seen, [*seen], segments)[chosen]
            candidates.fitter.film.heartbeat("weighing", shown, first_verdict)

        fits, largest = {}, self._most_standard if self.family == STANDARD else MOST_CLASSES
        for other in dict.fromkeys([*shortlist, *tabled, answer]):
            fit = finish(other, shown if other is chosen else None, other in shortlist, other in segments)
            notes = self._class_warnings(encoded, fit.model, fit.labels)
            notes += _search_warnings(encoded, judgement, other, largest)
            fit = replace(fit, n_starts=other.fit.n_starts, n_repeated=other.fit.n_repeated)
            fits[other] = fit.as_result([*fit.notes, *notes])
        verdicts = give_verdicts(judgement, {other: observe(fit) for other, fit in fits.items()}, tabled, segments)
        solution = fits[chosen]
        if self.min_share and not bounds.holds_for(solution, encoded.rows):
            raise bounds.refusal()
        progress.report("result", solution.model, solution.criteria.log_likelihood, verdict=verdicts[chosen])

        self.constraints_, self.n_components_competition_ = constraints, stop
        self.answer_, self.candidates_, self.rule_note_ = verdicts[answer], candidate_table(candidates), ""
        self.verdicts_ = {fits[other]: verdicts[other] for other in offered.values()}
        self._descriptions = {fits[other]: describe(other.fit.model.unmerged.classes) for other in offered.values()}
        self.fits_ = {size: fits[offered[size]] for size in sorted(offered)}
        self.models_ = {size: fit.model for size, fit in self.fits_.items()}
        self._shortlist = [fits[other] for other in shortlist]
        return solution

    @property
    def _most_offered(self) -> int:
        return max(self.n_components or 1, self.max_components)

    @property
    def _most_standard(self) -> int:
        """Each K takes many starts, so the standard family goes past the usual K only if it is asked to."""
        most = USUAL_SIZES if self.max_components == MOST_CLASSES else self.max_components
        return max(most, Bounds.of(self).least)

    def _search(
        self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress
    ) -> tuple[Judgement, int, bool]:
        """The judgement, the K at which the competition stopped, and whether small, distant clusters were
        oversampled.

        The search ignores the analyst's largest K, so that the verdict can say what the evidence is for.
        """
        asked, by_items = Bounds.of(self).least, is_by_items(encoded.schema, self.margins, self.direct_effects)
        families = tuple(FAMILIES) if self.family == AUTO else (self.family,)
        check_enough_rows(asked, encoded.rows)

        def fitter_for(sample: Rows, **settings: Any) -> AdaptiveFitter:
            fitter_of = replace(self, **settings)._adaptive_fitter
            return fitter_of(encoded, sample, families[0], VERDICT, rng, progress, has_covariates=False)

        def limit(sample: Rows) -> int:
            supported = min(max(self.max_components, MOST_CLASSES), int(sample.total // 3))  # three rows to a class
            return min(max(supported, asked), len(sample))

        def make_ladder(sample: Rows) -> Ladder:
            fitter = fitter_for(sample, margins=None, direct_effects=False) if by_items else fitter_for(sample)
            promised = 0 if by_items else fitter.points.tree.best_size(limit(sample)) * 5 // 4
            return Ladder(fitter, min(max(USUAL_SIZES, promised, asked), limit(sample)))

        size = max(VERDICT.sample_size(encoded), 20 * asked)
        if self.family == STANDARD:
            sample = encoded.rows.sample(size, rng)
            fitter = self._standard._adaptive_fitter(encoded, sample, "gaussian", VERDICT, rng, progress)
            return by_likelihood(fitter, asked, min(self._most_standard, limit(sample))), 0, False
        ladder, is_oversampled = search_with_remote(make_ladder, encoded.rows, size, rng)
        sample, stop = ladder.fitter.rows, ladder.competition_stop
        if by_items:
            return by_bic(ladder, asked, fitter_for(sample, margins=AUTO, direct_effects=False)), stop, is_oversampled
        return by_score(ladder, asked, families, limit(sample)), stop, is_oversampled

    def _listed(self, judgement: Judgement) -> tuple[list[Candidate], list[Candidate]]:
        """The shortlist, with the result first; and those on it that the analyst's bounds chose."""
        bounds, rows, answer = Bounds.of(self), judgement.candidates.rows, judgement.answer
        if bounds.holds_for(answer.fit, rows):
            sound = [other for other in judgement.order[1:] if other.measures.is_mixture]
            allowed = replace(bounds, least=self.min_components, most=self._most_offered)
            return [answer, *(other for other in sound if allowed.holds_for(other.fit, rows))][:_N_LISTED], []
        best = within(judgement, bounds)[:_N_LISTED]
        if self.n_components and not self.min_share:
            return [*best, answer] if answer.size <= self._most_offered else best, []
        return best, best


def with_verdicts(model: AutoMixture, verdicts: dict[Fit, Verdict]) -> AutoMixture:
    """A fitted copy with these verdicts, which may replace some of its own or be on new fits."""
    other = copy.copy(model)
    other.verdicts_ = model.verdicts_ | verdicts
    other.verdict_ = other.verdicts_[model.solution_]
    for fit, verdict in model.verdicts_.items():
        if verdict is model.answer_:
            other.answer_ = other.verdicts_[fit]
    return other


def _search_warnings(encoded: EncodedTable, judgement: Judgement, candidate: Candidate, largest: int) -> list[str]:
    notes, sample = [], judgement.candidates.rows
    if judgement.is_on_all_rows:
        notes += standard_warnings(encoded.schema, candidate.fit)
    elif len(sample) < len(encoded.rows) and encoded.rows.total > 10 * sample.total:
        notes.append(
            f"K was chosen on a sample of {sample.total:,.0f} rows. A group of under 1% of all is found only if it "
            "lies far from the others."
        )
    if (
        candidate is judgement.answer
        and candidate.size >= largest
        and not any(other.size > candidate.size for other in judgement.candidates)
    ):
        notes.append(f"K = {candidate.size} is the largest tried, so there may be more groups. Raise the largest K.")
    return notes
