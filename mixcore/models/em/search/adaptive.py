"""The fitter that also chooses the structure: at each K it alternates between the classes and their margins."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.adaptive.engines import Engines
from mixcore.models.em.adaptive.options import Menu
from mixcore.models.em.adaptive.points import Points
from mixcore.models.em.adaptive.reasons import explain
from mixcore.models.em.adaptive.structure import Chooser, Structure
from mixcore.models.em.competition import compete
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.search.cuts import cuts
from mixcore.models.em.search.fitter import Fitter, best_of, bic
from mixcore.models.em.search.settings import SearchSettings
from mixcore.models.em.starts import kmeans, nearest, one_hot
from mixcore.utils.arrays import Floats, Ints


class AdaptiveFitter(Fitter):
    """Each column gets a margin from its menu. The history shows only the way to the best fit, not the trials."""

    def __init__(
        self,
        encoded: EncodedTable,
        rows: Rows,
        family: str,
        constraints: ModelConstraints,
        settings: SearchSettings,
        rng: np.random.Generator,
        progress: Progress,
        menus: Sequence[Menu],
    ) -> None:
        super().__init__(encoded, rows, family, replace(constraints, noise=None, trim=0.0), settings, rng, progress)
        self.chooser = Chooser(menus, encoded.schema, rows, family, constraints.covariance)
        self.points, self.new_id = Points(self.chooser, encoded.schema, rows), count(settings.n_seeds).__next__
        self._shown: Fit | None = None

    def _use(self, rows: Rows) -> None:
        self.rows, self.engines = rows, Engines(self.encoded.schema, rows, self.constraints)
        self.tolerance = self.engines.tolerance

    def engine(self, structure: Structure) -> Engine:
        return self.engines.prepare(structure).engine

    def completed(self, structure: Structure, classes: Mixture, log_likelihood: float) -> tuple[Model, float]:
        return self.engines.prepare(structure).completed(classes, log_likelihood)

    def report(self, phase: str, model: Model, log_likelihood: float, beta: float = 0.0) -> None:
        super().report(phase if phase in ("competition", "all rows") else "start", model, log_likelihood, beta)

    def show(self, fit: Fit, phase: str = "") -> Fit:
        """Report the fit. Its classes take the ids of those that they replace on the screen."""
        change = 0
        if shown := self._shown:
            overlaps = (fit.responsibilities * self.rows.weights) @ shown.responsibilities.T
            ids, (new, old) = np.array([self.new_id() for _ in overlaps]), linear_sum_assignment(overlaps, True)
            ids[new], change = shown.model.ids[old], np.sign(fit.size - shown.size)
            fit = replace(fit, model=fit.model.with_classes(fit.model.classes.replace(ids=ids)))
        self._shown = fit
        super().report(phase or ("adapt", "split", "merge")[change], fit.model, fit.criteria.log_likelihood)
        return fit

    def explained(self, model: Any, sampled: Fit) -> Model:
        """The model with the reason for each margin, which comes from its fit to the sample."""
        return replace(model, reasons=explain(self.chooser, sampled))

    def carry(self, sampled: Fit, n_iterations: int, phase: str = "all rows") -> Fit:
        fit = super().carry(sampled, n_iterations, phase)
        return replace(fit, model=self.explained(fit.model, sampled))

    def polish(self, fit: Fit) -> Fit:
        n_iterations = self.settings.n_polish_iterations
        return self.run(fit.structure, fit.model.classes, fit.source, "polishing", n_iterations, 0.005 / self.tolerance)

    def fit(
        self, structure: Structure, responsibilities: Floats, ids: Ints, source: str, is_trial: bool = False
    ) -> Fit:
        """Run EM from these class probabilities (K, n)."""
        n_iterations = self.settings.n_trial_iterations if is_trial else self.settings.n_iterations
        return self.run(structure, self.engines.start(structure, responsibilities, ids), source, "start", n_iterations)

    def trial(self, responsibilities: Floats, ids: Ints, source: str) -> Fit:
        """A brief fit from these class probabilities, under the structure that suits them."""
        return self.fit(self.chooser.propose(responsibilities)[0], responsibilities, ids, source, is_trial=True)

    def adapt(self, fit: Fit) -> Fit:
        """Choose the structure for the fit's classes and refit, for as long as that pays."""
        for _ in range(self.settings.n_adaptations):
            best, *others = self.chooser.propose(fit.responsibilities)
            if best == fit.structure or any(
                other == fit.structure and other.criterion < best.criterion + 1 for other in others
            ):
                break
            refitted = self.fit(best, fit.responsibilities, fit.model.ids, fit.source)
            gain = bic(fit) - bic(refitted)
            if gain > 0 and refitted.size == fit.size:
                fit = refitted
            if gain < 5 * self.tolerance:
                break
        if fit.converged:
            return fit
        return self.run(fit.structure, fit.model.classes, fit.source, "start", self.settings.n_iterations)

    def compete(self, max_classes: int) -> list[Fit]:
        """DEM-MD's competition, with the structure chosen anew each time that it comes to rest."""
        rows, points = self.rows, self.points.overall()
        n_seeds = int(min(self.settings.n_seeds, len(rows), max(rows.total / 4, 2)))
        seeds = self.rng.choice(len(rows), n_seeds, replace=False, p=rows.weights / rows.total)
        responsibilities = one_hot(nearest(points, points[seeds]))
        ids: Ints = np.arange(len(responsibilities))
        for _ in range(2):
            structure = self.chooser.propose(responsibilities, is_rough=True)[0]

            def report(classes: Mixture, log_likelihood: float, beta: float, structure: Structure = structure) -> None:
                self.report("competition", *self.completed(structure, classes, log_likelihood), beta)

            start, resolution = self.engines.start(structure, responsibilities, ids), min(rows.total / 2, 300)
            outcome = compete(self.engine(structure), start, resolution, 0, report, patience=10, eta=1.0)
            fit = self.assess(structure, outcome.survivors.for_scoring(), "competition")
            responsibilities, ids = fit.responsibilities, fit.model.ids
        return [fit]

    def split(self, fit: Fit, n_cuts: int = 0) -> Fit | None:
        numbers, variances = self.points.numbers(fit.structure)
        proposals = cuts(numbers, variances, self.points.levels, fit.responsibilities, self.rows.weights)
        ids = np.append(fit.model.ids, self.new_id())
        trials = [self.trial(proposal, ids, "split") for proposal in proposals[: n_cuts or self.settings.n_cuts]]
        return self.adapt(best_of(trials)) if trials else None

    def restart(self, fit: Fit, size: int) -> Fit:
        """From k-means, on the scales that the fit gives the columns."""
        responsibilities = one_hot(kmeans(self.points.under(fit.structure), self.rows.weights, size, self.rng))
        return self.adapt(self.trial(responsibilities, np.array([self.new_id() for _ in responsibilities]), "restart"))

    def vary(self, fit: Fit) -> Fit:
        """Fit the runners-up too: with the class probabilities held fixed, the present structure has an advantage."""
        proposals = self.chooser.propose(fit.responsibilities)
        rivals = {other.active.covariance.name: other for other in reversed(proposals) if other != fit.structure}
        tried = sorted(rivals.values(), key=lambda other: other.criterion)[:2]
        plain = self.chooser.propose(fit.responsibilities, is_plain=True)[0]
        tried += [plain] * (plain not in (fit.structure, *tried))
        trials = [self.fit(other, fit.responsibilities, fit.model.ids, fit.source, is_trial=True) for other in tried]
        best = best_of([fit, *trials])
        return fit if best is fit else self.adapt(best)
