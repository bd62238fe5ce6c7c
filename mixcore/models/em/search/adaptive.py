"""The fitter that also chooses the structure: at each K it alternates between the classes and their margins."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.data.rows import Rows
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.adaptive.candidates import MarginCandidates
from mixcore.models.em.adaptive.chooser import Chooser
from mixcore.models.em.adaptive.engines import Engines
from mixcore.models.em.adaptive.points import Points
from mixcore.models.em.adaptive.reasons import explain
from mixcore.models.em.adaptive.structure import Structure
from mixcore.models.em.competition import compete
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine
from mixcore.models.em.search.film import TRIAL, Highlights
from mixcore.models.em.search.fitter import Fitter, bic
from mixcore.models.em.starts import kmeans, nearest, one_hot
from mixcore.models.em.starts.cuts import cuts
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats

_N_SEEDS = 40  # of the competition, or twice the largest K. A structure needs several rows to a class
_N_COMPETITIONS = 2  # the first runs under the structure of the seeds, which suits no real class
_PATIENCE = 10  # iterations without a death that end a competition; the descent removes what is left
_N_CUTS = 2  # that are fitted to split the best fit, since their ranking ignores the covariance model
_SLACK = 10  # in tolerances. A fit may lose by this much BIC and still get a new structure, which may make that up
N_SHIFT_ROUNDS = 8  # for a final fit: of refitting the adjusters' shifts, and then the classes


@dataclass(eq=False)
class AdaptiveFitter(Fitter):
    """Makes the ladder's moves for a model whose structure is chosen too.

    It minimises BIC over the structure and the parameters by turns. `propose` ranks structures with the classes held
    fixed, and EM moves the classes with the structure held fixed. Three steps put those together:

    - `fit_from` fits the best proposal for some class probabilities.
    - `challenge` fits a given structure, but only while it may still beat a given BIC.
    - `reselect` lets a fit's own proposals challenge it.

    Parameters
    ----------
    columns : sequence of MarginCandidates
        Each fitted column, with the margins that it may have.
    direct_effects : as in `EMMD`
    """

    columns: Sequence[MarginCandidates]
    direct_effects: Any = False
    film: Highlights = field(init=False)

    def __post_init__(self) -> None:
        self.constraints = replace(self.constraints, noise=None, trim=0.0)  # outliers are set aside only at the end
        super().__post_init__()
        schema, covariance = self.encoded.schema, self.constraints.covariance
        self.chooser = Chooser(self.columns, schema, self.rows, self.family, covariance, self.direct_effects)
        self.points = Points(self.chooser, schema, self.rows)

    def _use(self, rows: Rows) -> None:
        self.rows, self.engines = rows, Engines(self.encoded.schema, rows, self.constraints)
        self.film = Highlights(self.progress, rows, self.encoded.rows)
        self.tolerance = self.engines.tolerance  # a fit costs more than the papers', and need not be as exact
        self.slack = _SLACK * self.tolerance

    def engine(self, structure: Structure) -> Engine:
        return self.engines.prepare(structure).engine

    def completed(self, structure: Structure, classes: Mixture, log_likelihood: float) -> tuple[Model, float]:
        return self.engines.prepare(structure).completed(classes, log_likelihood)

    def propose(self, responsibilities: Floats, is_rough: bool = False, **wishes: Any) -> list[Structure]:
        """The structures of `Chooser.propose`, each with the adjusters' shifts that suit these classes (K, n)."""
        proposals = self.chooser.propose(responsibilities, is_rough=is_rough, **wishes)
        # Far too many classes would absorb the shifts.
        return self.engines.with_shifts(proposals, None if is_rough else responsibilities)

    def fit_from(
        self, responsibilities: Floats, source: str, n_iterations: int = 0, precision: float = 1.0, **wishes: Any
    ) -> Fit:
        """Run EM from these class probabilities (K, n), under the structure that suits them and the `wishes`.

        Without `n_iterations`, it gets those of a trial. `precision` is as in `run`.
        """
        structure = self.propose(responsibilities, **wishes)[0]
        start = self.engines.start(structure, responsibilities)
        return self.run(structure, start, source, TRIAL, n_iterations or self.settings.n_trial_iterations, precision)

    def challenge(
        self, goal: float, structure: Structure, start: Mixture | Floats, source: str, n_iterations: int
    ) -> Fit | None:
        """Run EM from these classes or class probabilities, for as long as its BIC may still get below `goal`.

        It gives up once `settings.horizon` more gains as large as its last would not be enough.

        Returns
        -------
        Fit or None
            None if it ends above `goal`, or if a class vanishes.
        """
        start = start if isinstance(start, Mixture) else self.engines.start(structure, start)
        engine, report = self.engine(structure), self.reporter(structure, TRIAL)
        model, offset = self.completed(structure, engine.with_covariates(start), 0.0)
        needed = (model.n_parameters * np.log(self.rows.total) - goal) / 2 - offset

        def is_hopeless(before: float, after: float) -> bool:
            return after + self.settings.horizon * abs(after - before) < needed

        end = converge(engine, start, self.tolerance, n_iterations, report, self.stopping, is_hopeless=is_hopeless)
        has_won = end.log_likelihood > needed and len(end.mixture) == len(start)
        return self.assess(structure, end.mixture, source, end.converged) if has_won else None

    def reselect(self, fit: Fit, goal: float = np.inf) -> Fit:
        """Choose the structure anew for the fit's classes and refit, for as long as BIC falls clearly.

        A fit that is far above the BIC `goal` could not reach it, and is spared the work.
        """
        settings = self.settings
        if bic(fit) < goal + self.slack:
            for _ in range(settings.n_reselections):
                proposals = self.propose(fit.responsibilities, favoured=fit.structure)
                if fit.structure in [other for other in proposals if other.bic < proposals[0].bic + 1]:
                    break
                before = bic(fit)
                winner = self.challenge(before, proposals[0], fit.responsibilities, fit.source, settings.n_iterations)
                fit = winner or fit
                if bic(fit) > before - settings.clear_gain * self.tolerance:
                    break
            fit = self._refit_shifts(fit, 2)
        if fit.size == 1 and not fit.converged:  # groups are judged against it, so a rough fit would invent some
            return self.run(fit.structure, fit.model.classes, fit.source, TRIAL, settings.n_polish_iterations)
        return fit

    def try_runners_up(self, fit: Fit) -> Fit:
        """The best of the fit and its challengers: two other covariance models, and the margins without transforms.

        The classes were fitted under the present structure, so holding them fixed flatters it.
        """
        proposals, best = self.propose(fit.responsibilities), fit
        others = [other for other in proposals if other != fit.structure]
        by_model = {other.discriminating.covariance.name: other for other in reversed(others)}
        rivals = sorted(by_model.values(), key=lambda other: other.bic)[:2]
        if proposals[0].has_margin_parameters:
            rivals.append(self.propose(fit.responsibilities, is_plain=True)[0])
        reach, n_iterations = proposals[0].bic + self.settings.reach * self.tolerance, self.settings.n_trial_iterations
        for rival in dict.fromkeys(rivals):
            if rival != fit.structure and rival.bic < reach:
                best = self.challenge(bic(best), rival, fit.responsibilities, fit.source, n_iterations) or best
        return best

    def compete(self, max_classes: int) -> list[Fit]:
        """DEM-MD's competition in rounds, each under a rough structure for the classes that enter it."""
        rows, most = self.rows, max(_N_SEEDS, 2 * max_classes)
        n_seeds = int(min(most, len(rows), max(rows.total / 4, 2)))
        self.film.new_ids = count(most)
        if self.settings.starts_from_tree:
            responsibilities = one_hot(self.points.tree.cut(n_seeds))
        else:
            seeds = self.rng.choice(len(rows), n_seeds, replace=False, p=rows.weights / rows.total)
            responsibilities = one_hot(nearest(self.points.overall, self.points.overall[seeds]))
        ids: Any = np.arange(len(responsibilities))
        for _ in range(_N_COMPETITIONS):
            structure = self.propose(responsibilities, is_rough=True)[0]
            start = self.engines.start(structure, responsibilities).replace(ids=ids)
            engine, report = self.engine(structure), self.reporter(structure, "competition")
            outcome = compete(engine, start, min(rows.total / 2, 300), 0, report, patience=_PATIENCE, eta=1.0)
            fit = self.assess(structure, outcome.survivors.for_scoring(), "competition")
            responsibilities, ids = fit.responsibilities, fit.model.ids
        if self.constraints.covariance != AUTO:  # a rough structure is diagonal, which the user did not ask for
            structure = self.propose(responsibilities)[0]
            start = self.engines.start(structure, responsibilities).replace(ids=ids)
            fit = self.run(structure, start, "competition", TRIAL, self.settings.n_trial_iterations)
        return [fit]

    def split(self, fit: Fit, goal: float = np.inf, is_best: bool = True) -> Fit | None:
        """The best fit from cutting a class at one of the clearest gaps, or None if none comes near the BIC `goal`."""
        n_cuts = _N_CUTS if is_best else self.settings.n_lower_cuts
        numbers, variances = self.points.numbers(fit.structure, within=fit.responsibilities)
        starts = cuts(numbers, variances, self.points.levels, fit.responsibilities, self.rows.weights, n_cuts)
        return self._best_from(starts, fit, "split", goal)

    def alternatives(self, fit: Fit, near: Mapping[int, Fit | None]) -> Iterator[Fit | None]:
        """The `near` fits run on, if they were cut short; the runners-up; and starts from k-means."""
        settings = self.settings
        for other in near.values():
            if other and not other.converged:
                start = other.model.classes
                yield self.challenge(bic(other), other.structure, start, other.source, settings.n_iterations)
        yield self.try_runners_up(fit)
        for size in sorted(near, reverse=True)[: settings.n_restarts]:
            labels, other = kmeans(self.points.under(fit.structure), self.rows.weights, size, self.rng), near[size]
            yield self._best_from([one_hot(labels)], fit, "restart", bic(other) if other else np.inf)

    def polish(self, fit: Fit) -> Fit:
        return super().polish(self._refit_shifts(fit, N_SHIFT_ROUNDS, self.settings.final_precision))

    def refit(self, sampled: Fit, n_iterations: int, phase: str = "all rows") -> Fit:
        """The model also gets the reason for each margin, which comes from its fit to the sample."""
        fit = super().refit(sampled, n_iterations, phase)
        if fit is not sampled and n_iterations:
            fit = self._refit_shifts(fit, 1 if phase == TRIAL else 2, phase=phase)
        model: Any = fit.model
        return replace(fit, model=replace(model, reasons=explain(self.chooser, sampled)))

    def _best_from(self, starts: Iterable[Floats], parent: Fit, source: str, goal: float) -> Fit | None:
        """The best fit from these class probabilities, if any comes near `goal`.

        The trials reuse the parent's structure, unless it has one class or some non-discriminating columns: new
        classes may differ in just those.
        """
        best, is_reused = None, parent.size > 1 and parent.structure.nondiscriminating is None
        for start in starts:
            structure = parent.structure if is_reused else self.propose(start)[0]
            needed = bic(best) if best else goal + self.slack
            best = self.challenge(needed, structure, start, source, self.settings.n_trial_iterations) or best
        return best and self.reselect(best)

    def _refit_shifts(self, fit: Fit, n_rounds: int, precision: float = 1.0, phase: str = TRIAL) -> Fit:
        """Alternate between the adjusters' shifts for the classes and EM under those shifts, while BIC falls."""
        for _ in range(n_rounds):
            if not (structure := self.engines.better_shifts(fit.structure, fit.model, precision * self.tolerance)):
                break
            new = self.run(structure, fit.model.classes, fit.source, phase, self.settings.n_iterations, precision)
            if new.size < fit.size or bic(new) >= bic(fit):
                break
            fit = new
        return fit
