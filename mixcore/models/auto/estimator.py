"""The AutoMixture estimator."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mixcore.base.criteria import compute_criteria
from mixcore.base.estimator import MixtureEstimator, Solution
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.auto.composite import Composite
from mixcore.models.auto.evidence import Evidence
from mixcore.models.auto.screening import SCREENED_ROWS, Candidate, Screen
from mixcore.models.auto.verdict import Judgement, Verdict
from mixcore.models.em.base import n_em_numbers
from mixcore.models.em.converge import converge
from mixcore.models.em.diagnostics import collapsed_classes, tiny_classes
from mixcore.models.em.engine import Engine
from mixcore.models.em.fixed import check_enough_rows
from mixcore.models.mdgmm.network import N_POINTS
from mixcore.models.mdgmm.training import polished
from mixcore.utils.errors import InputError
from mixcore.utils.validation import check_whole_number


class AutoMixture(MixtureEstimator):
    """Screen the families, covariance models, transforms and merges, and recommend one K and one model.

    Parameters
    ----------
    n_components : int, optional
        With a K given, only the model is chosen. The verdict still says which K the evidence favours.
    max_components : int
        The largest K that is tried.
    kinds : mapping from column to kind, optional
    random_state : int, Generator or None

    Attributes
    ----------
    verdict_ : Verdict
        With `n_components`, `runner_up`, `strength`, `headline` and `reasons`. It prints as plain words.
    evidence_ : DataFrame
        A line for each K: the best criteria, the models' agreement, stability, silhouette and votes.
    candidates_ : DataFrame
        Every model that was screened.
    description_ : str
        The recommended model in words. Its `parameters()` are by class and by `component`, since a class has several
        where they were merged. A straightened column is offset + factor·asinh((x − pole) / width), and its
        parameters are in those terms.
    """

    saved_attributes: ClassVar = MixtureEstimator.saved_attributes | {
        "verdict": "verdict_",
        "candidates": "candidates_",
        "description": "description_",
        "by_size": "_by_size",
    }

    def __init__(
        self, n_components: int | None = None, *, max_components: int = 10, kinds: Any = None, random_state: Any = 0
    ) -> None:
        self.n_components = n_components
        self.max_components = max_components
        self.kinds = kinds
        self.random_state = random_state

    @property
    def evidence_(self) -> pd.DataFrame:
        return self.verdict_.evidence

    def partitions(self, X: Any) -> pd.DataFrame:
        """Each row's class under the best model of every K that was screened, in a column for each K."""
        rows = self.encode(X)
        return pd.DataFrame({size: model.score(rows)[1].argmax(axis=0) for size, model in self._by_size.items()})

    def verdict(self) -> Verdict:
        return self.verdict_

    def models_by_size(self) -> dict[int, Model]:
        return dict(self._by_size)

    def run_title(self) -> str:
        return f"Recommended: {self.description_}" if self.is_fitted else "Screening models"

    def describe(self) -> str:
        return f"{super().describe()}\n\n{self.verdict_}"

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        return n_em_numbers(schema, n_rows, min(max(self.n_components or 1, self.max_components), n_rows))

    def title(self) -> str:
        return self.description_

    def check_options(self) -> None:
        check_whole_number("max_components", self.max_components, 1)
        if self.n_components is not None:
            check_whole_number("n_components", self.n_components, 1)

    def _judge(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> tuple[Evidence, Judgement]:
        asked = self.n_components or 1
        check_enough_rows(asked, encoded.rows)
        sample = encoded.rows.sample(max(SCREENED_ROWS, 20 * asked), rng)
        screen = Screen(encoded.schema, sample, asked, self.max_components, rng, progress)
        evidence = Evidence(screen)

        def judged(next_stage: str) -> Judgement:
            evidence.update()
            judgement = Judgement(evidence)
            if progress.is_watched:
                leader = judgement.choices(judgement.size)[0]
                progress.report(
                    next_stage, leader.model, leader.criteria.log_likelihood, verdict=judgement.verdict(is_final=False)
                )
            return judgement

        for stage in screen.stages():
            judged(stage)
        judged("resampling")
        evidence.measure_stability()
        return evidence, Judgement(evidence)

    def solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Solution:
        evidence, judgement = self._judge(encoded, rng, progress)
        rows, sample, size = encoded.rows, evidence.screen.rows, self.n_components or judgement.size
        if size not in evidence.votes:
            raise InputError(f"No model kept {size} classes apart on this table. Ask for fewer.")
        choices = judgement.choices(size)
        # A copula's sampler would take too long on a table that had to be sampled.
        chosen = next((one for one in choices if sample is rows or one.spec.family != "copula"), choices[0])
        model, converged = (
            _refitted(chosen, rows, rng, progress)
            if sample is not rows or chosen.spec.covariance
            else (chosen.model, True)
        )
        criteria, labels = compute_criteria(model, rows)
        verdict = judgement.verdict(self.n_components)
        if sample is not rows:
            note = f"The evidence is from a sample of {sample.total:,.0f} rows, which can miss a very small group."
            if model is not chosen.model and chosen.spec.family != "copula":
                note += " The model was then fitted to all rows."
            verdict = replace(verdict, reasons=(*verdict.reasons, note))
        progress.report("result", model, criteria.log_likelihood, verdict=verdict)

        self.verdict_, self.candidates_ = verdict, evidence.candidate_table()
        self.description_ = chosen.title
        self._by_size = {size: judgement.choices(size)[0].model for size in evidence.votes} | {size: model}
        notes = [*collapsed_classes(encoded.schema, rows, labels), *tiny_classes(rows, labels)]
        return Solution(model, criteria, labels, converged, tuple(notes))


def _refitted(chosen: Candidate, rows: Rows, rng: np.random.Generator, progress: Progress) -> tuple[Composite, bool]:
    """The candidate after more iterations on all rows, and whether those converged."""
    model: Any = chosen.model
    table_transform, inner, converged = model.table_transform, model.inner, True
    if chosen.spec.covariance:
        engine = Engine(table_transform.schema, table_transform.forward(rows), chosen.spec.constraints, len(inner))
        tolerance, ids = max(0.01, 1e-6 * rows.total), inner.ids
        inner, converged = converge(engine, inner, tolerance, 300, lambda *state: progress.heartbeat("start", *state))
        if len(inner) < len(ids):  # K must stay as the verdict has it
            return model, False
    elif chosen.spec.family == "latent":
        inner = replace(
            polished(inner, table_transform.forward(rows), rng, progress, partial(progress.heartbeat, "start")),
            n_points=N_POINTS,
        )
    return Composite.of(table_transform, inner, model.classes), converged
