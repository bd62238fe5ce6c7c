"""Adaptive fits of a whole table: the search on a sample, and its result carried over to all the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.models.em.adaptive.fitting import AdaptedRung, Fitter
from mixcore.models.em.adaptive.options import Menu, make_menus
from mixcore.models.em.adaptive.reasons import explain
from mixcore.models.em.adaptive.search import THOROUGH, AdaptiveLadder, Effort
from mixcore.models.em.adaptive.structure import Chooser
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.ladder import Rungs

FINAL_ITERATIONS = 100
_SEARCH_CELLS = 200_000  # a wide table is searched on fewer rows
_MANY_ROWS = 50_000  # past this, the rungs well above the best are dropped


def search_size(encoded: EncodedTable, most: int) -> int:
    return int(np.clip(_SEARCH_CELLS // len(encoded.schema.columns), 500, most))


@dataclass(frozen=True, eq=False)
class AdaptiveFit:
    """What the user asked for."""

    encoded: EncodedTable
    family: str
    margins: Any
    constraints: ModelConstraints
    progress: Progress
    narrowed: Callable[[Menu], Menu] | None = None  # for a model that cannot take every margin

    def ladder(
        self, sample: Rows, max_classes: int, criterion: str, rng: np.random.Generator, effort: Effort = THOROUGH
    ) -> AdaptiveLadder:
        """An empty ladder on the sample."""
        schema, constraints, scale = self.encoded.schema, self.constraints, self.encoded.rows.total / sample.total
        menus = make_menus(self.encoded, self.margins, self.family, constraints.has_outliers, sample.total)
        menus = [*map(self.narrowed, menus)] if self.narrowed else menus

        def report(phase: str, model: AdaptedMixture, log_likelihood: float, beta: float = 0.0) -> None:
            self.progress.report(phase, model, scale * log_likelihood, beta)

        def heartbeat(model: AdaptedMixture, log_likelihood: float) -> None:
            self.progress.heartbeat("start", model, scale * log_likelihood)

        fitter = Fitter(schema, sample, self.family, replace(constraints, noise=None, trim=0.0))
        chooser = Chooser(menus, schema, sample, constraints.covariance)
        return AdaptiveLadder(fitter, chooser, max_classes, criterion, rng, report, heartbeat, effort)

    def on_all_rows(self) -> Fitter:
        return Fitter(self.encoded.schema, self.encoded.rows, self.family, self.constraints)

    def carried(self, ladder: AdaptiveLadder, sampled: AdaptedRung, fitter: Fitter, n_iterations: int) -> AdaptedRung:
        """A rung of the sample on all the rows, after at most this many iterations there, and with its reasons."""
        rung, start = sampled, sampled.mixture.active.mixture

        def report(model: AdaptedMixture, log_likelihood: float) -> None:
            if n_iterations == FINAL_ITERATIONS:
                self.progress.report("all rows", model, log_likelihood)
            else:
                self.progress.heartbeat("start", model, log_likelihood)

        if ladder.fitter.rows is not fitter.rows:
            if n_iterations:
                rung = fitter.fit(sampled.structure, start, sampled.source, report, n_iterations, 0.1)
            if not n_iterations or len(rung.mixture) < len(start):  # K must stay as it was chosen
                rung = fitter.assess(sampled.structure, start, sampled.source, converged=False)
                report(rung.mixture, rung.criteria.log_likelihood)
        return replace(rung, mixture=replace(rung.mixture, reasons=explain(ladder.chooser, sampled)))

    def carry_over(self, ladder: AdaptiveLadder, chosen: int, max_classes: int) -> Rungs[AdaptedRung]:
        """The ladder on all the rows. The sample decides K: larger ones are scored, and not refitted."""
        fitter, whole = self.on_all_rows(), Rungs[AdaptedRung](self.encoded.rows, max_classes)
        is_large = len(fitter.rows) > _MANY_ROWS
        for size, rung in sorted(ladder.rungs.items(), key=lambda item: item[0] != chosen):
            if size == chosen:
                whole.offer(self.carried(ladder, rung, fitter, FINAL_ITERATIONS))
            elif size <= chosen + 2 or not is_large:
                whole.offer(self.carried(ladder, rung, fitter, 6 if size < chosen and not is_large else 0))
        return whole
