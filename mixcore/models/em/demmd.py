"""The DEMMD estimator: the competition, then the ladder, then the choice of a rung."""

import copy
from itertools import count
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.estimator import Solution
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.schema import Schema
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.adaptive.search import AdaptiveLadder
from mixcore.models.em.adaptive.solving import AdaptiveFit, search_size
from mixcore.models.em.base import EMEstimator
from mixcore.models.em.competition import EVERY_ROW_UP_TO, compete, count_seeds, seed
from mixcore.models.em.engine import Engine
from mixcore.models.em.ladder import Ladder, Rung, Rungs, assess, ladder_text
from mixcore.utils.errors import InputError
from mixcore.utils.validation import check_whole_number

SEARCH_ROWS = 3000  # a larger table is searched on a sample of this size, then refitted on all rows
TRIAL_ROWS = 30_000  # splits are chosen on at most this many rows


class DEMMD(EMEstimator):
    """Find the number of classes and fit them in one run: dynamic EM for mixed data.

    Parameters
    ----------
    family : "gaussian", "student" (heavy tails) or "sal" (skewed)
        The distribution of the continuous columns within a class.
    select : "bic", "icl" or "competition"
        Which rung of the ladder is the result; "competition" is the K at which it stopped.
    covariance : one of the 14 codes from "EII" to "VVV", "subspace", "factor" or "auto"
        The covariance model of the ladder. The papers' competition always uses VVV.
    max_components : int
        The largest K that BIC or ICL may choose.
    margins : None, "auto", or a mapping from column to margin
        None gives the papers' distributions. With "auto", BIC chooses each column's within classes, and whether it
        differs between them. Columns that a mapping does not name are "auto".
    regularize : True, False or "paper"
        Priors worth one row and variance floors; none; or the paper's stronger covariance prior.
    kinds : mapping from column to kind, optional
        Columns that it does not name are inferred.
    random_state : int, Generator or None
        Only tables too large to seed a class on every row use it.

    Attributes
    ----------
    ladder_ : DataFrame
        A row per K, with its log-likelihood and criteria.
    n_components_competition_ : int
        The K at which the competition stopped: the paper's answer.
    """

    saved_attributes: ClassVar = EMEstimator.saved_attributes | {
        "rungs": "_rungs",
        "ladder": "_ladder",
        "n_components_competition": "n_components_competition_",
    }

    phase_shares: ClassVar = dict.fromkeys(("competition", "settling", "ladder", "split"), 0.15) | {"polishing": 0.9}

    def __init__(
        self,
        family: str = "gaussian",
        select: str = "bic",
        *,
        covariance: str = "VVV",
        max_components: int = 20,
        margins: Any = None,
        regularize: bool | str = True,
        kinds: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.family = family
        self.select = select
        self.covariance = covariance
        self.max_components = max_components
        self.margins = margins
        self.regularize = regularize
        self.kinds = kinds
        self.random_state = random_state

    def check_options(self) -> None:
        super().check_options()
        check_whole_number("max_components", self.max_components, 1)

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        return self._n_em_numbers(schema, n_rows, min(self.max_components, n_rows))

    def with_components(self, n_components: int) -> Self:
        """A fitted copy whose result is the ladder's rung with this K."""
        check_is_fitted(self)
        if n_components not in self._rungs:
            raise InputError(f"The ladder has no rung with K = {n_components}. It has {sorted(self._rungs)}.")
        other = copy.copy(self)
        other._adopt(self._rungs[n_components])
        return other

    def ladder(self) -> pd.DataFrame:
        return self.ladder_

    def selection_code(self) -> str:
        return f".with_components({self.n_components_})"

    def models_by_size(self) -> dict[int, Model]:
        return {size: solution.model for size, solution in self._rungs.items()}

    def method(self) -> str:
        criteria = self.ladder_.set_index("n_components").get(self.select)
        best = self.n_components_competition_ if criteria is None else criteria.idxmin()
        by = (
            "the analyst"
            if best != self.n_components_
            else "the algorithm"
            if criteria is None
            else self.select.upper()
        )
        return (
            f"A {self._model_words()} was fitted by a dynamic EM algorithm (DEM-MD, Pruilh and Allassonnière). The "
            f"number of classes was chosen by {by}."
        )

    def run_title(self) -> str:
        constraint = "" if self.covariance == "VVV" else f" {self.covariance}"
        return f"DEM-MD {FAMILIES[self.family].name}{constraint}{self._margins_title()}"

    def _headline(self) -> str:
        return f"K = {self.n_components_} by {self.select}"

    def describe(self) -> str:
        stop = f"The competition stopped at K = {self.n_components_competition_}. The ladder:"
        return f"{super().describe()}\n\n{stop}\n{ladder_text(self.ladder_)}"

    def _adopt(self, solution: Solution) -> None:
        super()._adopt(solution)
        self.ladder_ = pd.DataFrame(self._ladder | {"selected": self._ladder["n_components"] == self.n_components_})

    def solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Solution:
        ladder, stop = (self._search_adaptively if self.is_adaptive else self._search)(encoded, rng, progress)
        chosen = ladder.rungs[stop] if self.select == "competition" else ladder.best(self.select)
        progress.report("result", chosen.mixture, chosen.criteria.log_likelihood)

        self.constraints_ = self.constraints_for(encoded)
        rungs = dict(sorted(ladder.rungs.items()))
        self._rungs = {size: self._solution_at(encoded, rung, stop) for size, rung in rungs.items()}
        self.n_components_competition_ = stop
        sizes = np.array(list(rungs))
        self._ladder: dict[str, Any] = {"n_components": sizes}
        for name in ("log_likelihood", "n_parameters", "bic", "icl"):
            self._ladder[name] = np.array([getattr(rung.criteria, name) for rung in rungs.values()])
        for name in ("source", "converged"):
            self._ladder[name] = np.array([getattr(rung, name) for rung in rungs.values()])
        self._ladder["competition_stop"] = sizes == stop
        return self._rungs[len(chosen.mixture)]

    def _polish(self, ladder: Ladder | AdaptiveLadder, stop: int) -> None:
        for size in [stop] if self.select == "competition" else ladder.contenders(self.select):
            ladder.polish(size)

    def _search_adaptively(
        self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress
    ) -> tuple[Rungs[Any], int]:
        fit = AdaptiveFit(encoded, self.family, self.margins, self.constraints_for(encoded), progress)
        top, criterion = self._largest_allowed(encoded), "icl" if self.select == "icl" else "bic"
        ladder = fit.ladder(encoded.rows.sample(search_size(encoded, SEARCH_ROWS), rng), top, criterion, rng)
        stop = ladder.search()
        self._polish(ladder, stop)
        chosen = stop if self.select == "competition" else len(ladder.best(criterion).mixture)
        return fit.carry_over(ladder, chosen, top), stop

    def _search(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> tuple[Rungs[Any], int]:
        """The ladder on all the rows, and the K at which the competition stopped."""
        schema, rows = encoded.schema, encoded.rows
        sample = rows.sample(SEARCH_ROWS, rng)
        seeds = sample.sample(count_seeds(sample), rng)
        engine = Engine(schema, sample, self.constraints_for(encoded), len(seeds))
        new_id, top = count(len(seeds)).__next__, self._largest_allowed(encoded)

        def report(phase: str, mixture: Mixture, log_likelihood: float, beta: float = 0.0) -> None:
            progress.report(phase, mixture, log_likelihood * (rows.total / sample.total), beta)

        outcome = compete(
            engine.plain("VVV"),
            seed(engine, seeds, FAMILIES[self.family]),
            resolution=max(len(seeds), min(seeds.total, EVERY_ROW_UP_TO)),
            keep_up_to=top,
            report=lambda *state: report("competition", *state),
        )
        ladder = Ladder(engine.on(sample), top, new_id, report)
        settled = ladder.fit(outcome.survivors, "competition", "settling")
        stop = len(settled.mixture)
        for size, mixture in outcome.passed.items():
            if size > stop and self.covariance == "VVV":
                ladder.offer(assess(ladder.engine, mixture, "competition", converged=False))
            elif size > stop:
                ladder.offer(ladder.fit(mixture, "competition", "ladder", max_iterations=3))
        ladder.descend(settled)
        ladder.improve(sample)
        if sample is not rows:
            sampled, ladder = ladder, Ladder(engine.on(rows), top, new_id, progress.report)
            ladder.take_over(sampled, stop)
            ladder.improve(rows.sample(TRIAL_ROWS, rng))
        self._polish(ladder, stop)
        return ladder, stop

    def _largest_allowed(self, encoded: EncodedTable) -> int:
        """BIC trusts any class that is too small to have a shape, so each needs enough rows on average."""
        n_columns = len(encoded.schema.continuous)
        supported = int(encoded.rows.total // (2 + (n_columns if self.covariance.endswith("V") else min(n_columns, 3))))
        return max(1, min(self.max_components, supported))

    def _solution_at(self, encoded: EncodedTable, rung: Rung, stop: int) -> Solution:
        notes = self._class_warnings(encoded, rung.mixture, rung.labels)
        if len(rung.mixture) == self.max_components > 1:
            notes.append(
                f"K = {self.max_components} is the largest allowed, so more classes might fit better still. "
                "Raise max_components, or try a family that needs fewer classes for tails and skew."
            )
        elif len(rung.mixture) == self._largest_allowed(encoded) < self.max_components:
            notes.append(
                f"The table has too few rows for its columns to support more than {len(rung.mixture)} "
                "class(es), so no larger K was considered. Choose a simpler covariance model, or fewer columns."
            )
        n_columns = len(encoded.schema.continuous)
        if self.covariance == "VVV" and len(rung.mixture) == 1 < stop and n_columns >= 10:
            notes.append(
                f"With {n_columns} continuous columns, each further class costs {n_columns * (n_columns + 3) // 2:,} "
                "parameters or more, which can hide real groups from BIC. Try the covariance model EEE or VVI."
            )
        if not rung.converged:
            notes.append(f"EM had not converged at K = {len(rung.mixture)}, so this model is approximate.")
        return Solution(rung.mixture, rung.criteria, rung.labels, rung.converged, tuple(notes))
