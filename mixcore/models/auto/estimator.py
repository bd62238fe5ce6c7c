"""The AutoMixture estimator: adaptive DEM-MD, and then the verdict."""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.estimator import Solution
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.schema import Schema
from mixcore.distributions.registry import FAMILIES
from mixcore.models.auto.candidates import Candidate, Field
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.verdict import Verdict, candidate_table, describe, evidence_table, give_verdict
from mixcore.models.em.adaptive.search import BRIEF
from mixcore.models.em.adaptive.solving import FINAL_ITERATIONS, AdaptiveFit, search_size
from mixcore.models.em.base import EMEstimator
from mixcore.models.em.fixed import check_enough_rows
from mixcore.models.em.ladder import ladder_text
from mixcore.models.options import AUTO
from mixcore.utils.errors import InputError
from mixcore.utils.validation import check_whole_number

SEARCH_ROWS = 1500


@dataclass(frozen=True, eq=False)
class Grouping:
    """One of the results that a fit offers."""

    solution: Solution
    verdict: Verdict
    description: str
    source: str  # the move that led to it


class AutoMixture(EMEstimator):
    """Run adaptive DEM-MD, and recommend one K and one model, with how sure that is.

    Parameters
    ----------
    n_components : int, optional
        With a K given, only the model is chosen. The verdict still says which K the evidence favours.
    max_components : int
        The largest K that is tried.
    family : "auto", "gaussian", "student" (heavy tails) or "sal" (skewed)
    margins : "auto", a mapping from column to margin, or None for the papers' distributions
    kinds : mapping from column to kind, optional
    random_state : int, Generator or None

    Attributes
    ----------
    verdict_ : Verdict
        With `n_components`, `runner_up`, `strength`, `headline` and `reasons`. It prints as plain words.
    shortlist_ : list of AutoMixture
        Up to three different groupings, each a fitted estimator. The first is the answer.
    evidence_ : DataFrame
        A line for each K: its criteria, score, separation, agreement, silhouette and votes.
    ladder_ : DataFrame
        As for DEMMD, with the best candidate at each K.
    candidates_ : DataFrame
        Every model that was judged.
    description_ : str
        The recommended model in words.
    """

    saved_attributes: ClassVar = EMEstimator.saved_attributes | {
        "verdict": "verdict_",
        "candidates": "candidates_",
        "description": "description_",
        "by_size": "_by_size",
        "rungs": "_rungs",
        "shortlist": "_shortlist",
        "n_components_competition": "n_components_competition_",
    }
    covariance, regularize = AUTO, True

    def __init__(
        self,
        n_components: int | None = None,
        *,
        max_components: int = 10,
        family: str = AUTO,
        margins: Any = AUTO,
        kinds: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.max_components = max_components
        self.family = family
        self.margins = margins
        self.kinds = kinds
        self.random_state = random_state

    @classmethod
    def from_saved_state(cls, settings: dict[str, Any], solution: Solution, **state: Any) -> Self:
        """A file of format 1 holds one grouping."""
        only = Grouping(solution, state["verdict"], state["description"], "screening")
        added = {"rungs": {len(solution.model.weights): only}, "shortlist": [only], "n_components_competition": None}
        return super().from_saved_state(settings, solution, **{"specification": None, **added, **state})

    @property
    def evidence_(self) -> pd.DataFrame:
        return self.verdict_.evidence

    @property
    def shortlist_(self) -> list[Self]:
        check_is_fitted(self)
        return [self._with(grouping) for grouping in self._shortlist]

    @property
    def ladder_(self) -> pd.DataFrame:
        check_is_fitted(self)
        lines = []
        for size, own in self._rungs.items():
            solution = self.solution_ if size == self.n_components_ else own.solution
            values = {
                name: getattr(solution.criteria, name) for name in ("log_likelihood", "n_parameters", "bic", "icl")
            }
            marks = {"competition_stop": size == self.n_components_competition_, "selected": solution is self.solution_}
            lines.append(
                {"n_components": size, **values, "source": own.source, "converged": solution.converged, **marks}
            )
        return pd.DataFrame(lines)

    def with_components(self, n_components: int) -> Self:
        """A fitted copy whose result is the best candidate with this K."""
        check_is_fitted(self)
        if n_components not in self._rungs:
            raise InputError(f"The ladder has no rung with K = {n_components}. It has {sorted(self._rungs)}.")
        return self._with(self._rungs[n_components])

    def _with(self, grouping: Grouping) -> Self:
        other = copy.copy(self)
        other.verdict_, other.description_ = grouping.verdict, grouping.description
        other._adopt(grouping.solution)
        return other

    def partitions(self, X: Any) -> pd.DataFrame:
        """Each row's class under the best model of every K, in a column for each K."""
        rows = self.encode(X)
        return pd.DataFrame(
            {size: model.score(rows)[1].argmax(axis=0) for size, model in self.models_by_size().items()}
        )

    def verdict(self) -> Verdict:
        return self.verdict_

    def ladder(self) -> pd.DataFrame:
        return self.ladder_

    def shortlist(self) -> list[Self]:
        return self.shortlist_

    def models_by_size(self) -> dict[int, Model]:
        return self._by_size | {self.n_components_: self.solution_.model}

    def selection_code(self) -> str:
        places = [place for place, own in enumerate(self._shortlist) if own.solution is self.solution_]
        if not places:
            return f".with_components({self.n_components_})"
        return f".shortlist_[{places[0]}]" if places[0] else ""

    def run_title(self) -> str:
        return f"Find K: {self.description_.partition(' whose ')[0]}" if self.is_fitted else "Find K"

    def title(self) -> str:
        return self.description_

    def method(self) -> str:
        margins = " Each variable's distribution within classes was chosen by BIC." if self.margins is not None else ""
        is_answer = self.n_components is None and self.solution_ is self._shortlist[0].solution
        choice = (
            "was chosen by a rule that weighs ICL, the separation of the classes and their agreement between starts, "
            f"which rated the evidence as {self.verdict_.strength}"
            if is_answer
            else "was chosen by the analyst"
        )
        return (
            f"Finite mixtures of up to {self.max_components} classes were fitted by a dynamic EM algorithm (DEM-MD, "
            f"Pruilh and Allassonnière), with weak priors.{margins} The result, a {self.description_}, {choice}."
        )

    def describe(self) -> str:
        others = ", ".join(
            f"K = {len(own.solution.model.weights)}" for own in self._shortlist if own.solution is not self.solution_
        )
        ending = f"\nAlso on the shortlist: {others}." if others else ""
        return f"{super().describe()}\n\nThe ladder:\n{ladder_text(self.ladder_)}\n\n{self.verdict_}{ending}"

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        distances = 4 * min(n_rows, SEARCH_ROWS) ** 2
        return distances + self._n_em_numbers(
            schema, n_rows, min(max(self.n_components or 1, self.max_components), n_rows)
        )

    def check_options(self) -> None:
        super().check_options()
        check_whole_number("max_components", self.max_components, 1)
        if self.n_components is not None:
            check_whole_number("n_components", self.n_components, 1)

    def solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Solution:
        families = tuple(FAMILIES) if self.family == AUTO else (self.family,)
        fit = AdaptiveFit(encoded, families[0], self.margins, self.constraints_for(encoded), progress)
        field, stop = self._gather(fit, families, rng)
        judgement = Judgement(field, is_thorough=True)
        chosen = judgement.by_size.get(self.n_components) if self.n_components else judgement.answer
        if chosen is None:
            raise InputError(f"No model kept {self.n_components} classes apart on this table. Ask for fewer.")
        shortlist = judgement.shortlist(chosen)
        evidence = evidence_table(judgement, {chosen.size: field.stability(chosen)} if chosen.size > 1 else {})

        groupings = {}
        shown = replace(chosen, rung=self._come_to_rest(judgement, chosen))
        fitters = {name: replace(fit, family=name).on_all_rows() for name in families}
        for own in dict.fromkeys([*shortlist, *judgement.by_size.values()]):
            n_iterations = FINAL_ITERATIONS if own is chosen else 6 if own in shortlist else 0
            rung = fit.carried(field.ladder, (shown if own is chosen else own).rung, fitters[own.family], n_iterations)
            notes = self._class_warnings(encoded, rung.mixture, rung.labels) + self._search_warnings(
                encoded, judgement, own
            )
            solution = Solution(rung.mixture, rung.criteria, rung.labels, rung.converged, tuple(notes))
            groupings[own] = Grouping(solution, give_verdict(judgement, own, evidence), describe(own), rung.source)
        result = groupings[chosen]
        progress.report(
            "result", result.solution.model, result.solution.criteria.log_likelihood, verdict=result.verdict
        )

        self.constraints_, self.n_components_competition_ = fit.constraints, stop
        self.verdict_, self.description_, self.candidates_ = (
            result.verdict,
            result.description,
            candidate_table(judgement),
        )
        self._rungs = {size: groupings[own] for size, own in judgement.by_size.items()}
        self._by_size = {size: own.solution.model for size, own in self._rungs.items()}
        self._shortlist = [groupings[own] for own in shortlist]
        return result.solution

    def _gather(self, fit: AdaptiveFit, families: tuple[str, ...], rng: np.random.Generator) -> tuple[Field, int]:
        """The candidates, and the K at which the competition stopped."""
        rows, asked = fit.encoded.rows, self.n_components or 1
        check_enough_rows(asked, rows)
        sample = rows.sample(max(search_size(fit.encoded, SEARCH_ROWS), 20 * asked), rng)
        top = min(max(min(self.max_components, int(sample.total // 3)), asked), len(sample))
        ladder = fit.ladder(sample, top, "bic", rng, BRIEF)
        stop = ladder.search()
        field = Field(ladder, families, top, rng)
        if fit.progress.is_watched:
            early, best = Judgement(field, is_thorough=False), ladder.best()
            so_far = give_verdict(early, early.answer, evidence_table(early, {}), is_final=False)
            log_likelihood = best.criteria.log_likelihood * rows.total / sample.total
            fit.progress.heartbeat("weighing", best.mixture, log_likelihood, so_far)
        field.add_without_strays()
        field.add_rivals(sorted({*range(2, min(len(ladder.best().mixture) + 1, top) + 1), asked} - {1}))
        return field, stop

    @staticmethod
    def _come_to_rest(judgement: Judgement, chosen: Candidate) -> Any:
        """Show the way from the ladder's best rung to the chosen one, and return that with the ids that it is given."""
        ladder = judgement.field.ladder
        for size in range(len(ladder.best().mixture) - 1, chosen.size, -1):
            if size in judgement.by_size:
                ladder.show(judgement.by_size[size].rung, "join")
        change = np.sign(chosen.size - len(ladder.best().mixture))
        return ladder.show(chosen.rung, ("polishing", "split", "join")[change])

    def _search_warnings(self, encoded: EncodedTable, judgement: Judgement, candidate: Candidate) -> list[str]:
        notes, n_searched = [], judgement.field.rows.total
        if len(judgement.field.rows) < len(encoded.rows) and encoded.rows.total > 10 * n_searched:
            notes.append(
                f"K was chosen on a sample of {n_searched:,.0f} rows, which can miss a group of under 1% of them."
            )
        if candidate is judgement.answer and candidate.size == self.max_components > 1:
            notes.append(
                f"K = {candidate.size} is the largest tried, so there may be more groups. Raise the largest K."
            )
        return notes
