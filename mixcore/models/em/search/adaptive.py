"""The fitter that also chooses the structure: at each K it alternates between the classes and their margins."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.data.rows import Rows
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.adaptive.engines import Engines
from mixcore.models.em.adaptive.options import Menu
from mixcore.models.em.adaptive.points import Points
from mixcore.models.em.adaptive.reasons import explain
from mixcore.models.em.adaptive.structure import Chooser, Structure
from mixcore.models.em.competition import compete
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine
from mixcore.models.em.search.cuts import cuts
from mixcore.models.em.search.fitter import TRIAL, Fitter, bic
from mixcore.models.em.starts import kmeans, nearest, one_hot
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats, Ints


@dataclass(eq=False)
class AdaptiveFitter(Fitter):
    """Each column gets a margin from its menu. The history shows only the way to the best fit, not the trials."""

    menus: Sequence[Menu]
    direct_effects: Any = False

    def __post_init__(self) -> None:
        self.constraints = replace(self.constraints, noise=None, trim=0.0)  # outliers are set aside only at the end
        super().__post_init__()
        self.chooser = Chooser(
            self.menus, self.encoded.schema, self.rows, self.family, self.constraints.covariance, self.direct_effects
        )
        self.points = Points(self.chooser, self.encoded.schema, self.rows)
        self.new_id = count(self.settings.n_seeds).__next__
        self._shown: Fit | None = None

    def _use(self, rows: Rows) -> None:
        self.rows, self.engines = rows, Engines(self.encoded.schema, rows, self.constraints)
        self.tolerance = self.engines.tolerance  # a fit costs more than the papers', and need not be as exact

    def engine(self, structure: Structure) -> Engine:
        return self.engines.prepare(structure).engine

    def completed(self, structure: Structure, classes: Mixture, log_likelihood: float) -> tuple[Model, float]:
        return self.engines.prepare(structure).completed(classes, log_likelihood)

    def phase(self, name: str) -> str:
        return name if name in ("competition", "all rows") else TRIAL

    def show(self, fit: Fit, phase: str = "") -> Fit:
        """Report the fit. Its classes take the ids of those that they replace on the screen."""
        change = 0
        if shown := self._shown:
            overlaps = (fit.responsibilities * self.rows.weights) @ shown.responsibilities.T
            ids, (new, old) = np.array([self.new_id() for _ in overlaps]), linear_sum_assignment(overlaps, True)
            ids[new], change = shown.model.ids[old], np.sign(fit.size - shown.size)
            fit = replace(fit, model=fit.model.with_classes(fit.model.classes.replace(ids=ids)))
        self._shown = fit
        self.report(phase or ("adapt", "split", "merge")[change], fit.model, fit.criteria.log_likelihood)
        return fit

    @property
    def shown_size(self) -> int:
        return self._shown.size if self._shown else 1

    def explained(self, model: Any, sampled: Fit) -> Model:
        """The model with the reason for each margin, which comes from its fit to the sample."""
        return replace(model, reasons=explain(self.chooser, sampled))

    def carry(self, sampled: Fit, n_iterations: int, phase: str = "all rows") -> Fit:
        fit = super().carry(sampled, n_iterations, phase)
        if fit is not sampled and n_iterations:
            fit = self.reshifted(fit, 1 + (phase != TRIAL), phase=phase)
        return replace(fit, model=self.explained(fit.model, sampled))

    def propose(self, responsibilities: Floats, **options: Any) -> list[Structure]:
        """The chooser's structures, with the shifts that suit these classes. Far too many classes would absorb them."""
        proposals, shifts = self.chooser.propose(responsibilities, **options), dict[Any, Any]()
        for place, other in enumerate(proposals if self.encoded.schema.adjusters else ()):
            if (margins := other.active.margins) not in shifts:
                classes = 1.0 if options.get("is_rough") else responsibilities
                shifts[margins] = self.engines.shifted(other.active, classes).shifts
            proposals[place] = replace(other, active=replace(other.active, shifts=shifts[margins]))
        return proposals

    def reshifted(self, fit: Fit, n_rounds: int, precision: float = 1.0, phase: str = TRIAL) -> Fit:
        """Alternate between the shifts that suit the classes and EM under those shifts, for as long as that gains."""
        for _ in range(n_rounds):
            if not (structure := self.engines.better_shifts(fit.structure, fit.model, precision * self.tolerance)):
                break
            new = self.run(structure, fit.model.classes, fit.source, phase, self.settings.n_iterations, precision)
            if new.size < fit.size or bic(new) >= bic(fit):
                break
            fit = new
        return fit

    def polish(self, fit: Fit) -> Fit:
        return super().polish(self.reshifted(fit, self.settings.n_shift_rounds, self.settings.final_precision))

    def trial(self, responsibilities: Floats, source: str, ids: Ints | None = None) -> Fit:
        """A brief fit from these class probabilities (K, n), under the structure that suits them."""
        structure = self.propose(responsibilities)[0]
        start = self.engines.start(structure, responsibilities, ids)
        return self.run(structure, start, source, TRIAL, self.settings.n_trial_iterations)

    def race(
        self, structure: Structure, start: Mixture | Floats, source: str, goal: float, is_trial: bool = True
    ) -> Fit | None:
        """Run EM from these classes or class probabilities for as long as its BIC may still get below `goal`.

        Returns None if it does not, or if a class vanishes. A trial gets fewer iterations than a rung.
        """
        start = start if isinstance(start, Mixture) else self.engines.start(structure, start)
        model, offset = self.completed(structure, self.engine(structure).with_covariates(start), 0.0)
        needed = (model.n_parameters * np.log(self.rows.total) - goal) / 2 - offset

        def is_hopeless(before: float, after: float) -> bool:
            return after + self.settings.horizon * abs(after - before) < needed

        n_iterations = self.settings.n_trial_iterations if is_trial else self.settings.n_iterations
        engine, report = self.engine(structure), self.reporter(structure, TRIAL)
        end = converge(engine, start, self.tolerance, n_iterations, report, self.stopping, is_hopeless=is_hopeless)
        has_won = end.log_likelihood > needed and len(end.mixture) == len(start)
        return self.assess(structure, end.mixture, source, end.converged) if has_won else None

    @property
    def slack(self) -> float:
        return self.settings.slack * self.tolerance

    def adapt(self, fit: Fit, goal: float = np.inf) -> Fit:
        """Choose the structure for the fit's classes and refit, for as long as that pays."""
        for _ in range(self.settings.n_adaptations if bic(fit) < goal + self.slack else 0):
            proposals = self.propose(fit.responsibilities, favoured=(fit.structure, self.settings.stickiness))
            if any(other == fit.structure for other in proposals if other.criterion < proposals[0].criterion + 1):
                break
            before, fit = bic(fit), self.race(proposals[0], fit.responsibilities, fit.source, bic(fit), False) or fit
            if bic(fit) > before - self.settings.clear_gain * self.tolerance:
                break
        fit = self.reshifted(fit, 2 * (bic(fit) < goal + self.slack))
        if fit.size == 1 and not fit.converged:  # groups are judged against it, so a rough fit would invent some
            return self.run(fit.structure, fit.model.classes, fit.source, TRIAL, self.settings.n_polish_iterations)
        return fit

    def compete(self, max_classes: int) -> list[Fit]:
        """DEM-MD's competition in rounds, each under a rough structure for the classes that enter it."""
        rows, points = self.rows, self.points.overall
        n_seeds = int(min(most := max(self.settings.n_seeds, 2 * max_classes), len(rows), max(rows.total / 4, 2)))
        self.new_id = count(most).__next__
        if self.settings.starts_from_tree:
            responsibilities = one_hot(self.points.ward(n_seeds))
        else:
            seeds = self.rng.choice(len(rows), n_seeds, replace=False, p=rows.weights / rows.total)
            responsibilities = one_hot(nearest(points, points[seeds]))
        ids: Ints = np.arange(len(responsibilities))
        for _ in range(self.settings.n_competitions):
            structure = self.propose(responsibilities, is_rough=True)[0]
            start = self.engines.start(structure, responsibilities, ids)
            report = self.reporter(structure, "competition")
            engine, resolution = self.engine(structure), min(rows.total / 2, 300)
            outcome = compete(engine, start, resolution, 0, report, patience=self.settings.patience, eta=1.0)
            fit = self.assess(structure, outcome.survivors.for_scoring(), "competition")
            responsibilities, ids = fit.responsibilities, fit.model.ids
        # A rough structure is diagonal, and no rung may keep that if the user named a covariance model.
        return [fit if self.constraints.covariance == AUTO else self.trial(responsibilities, "competition", ids)]

    def _best_from(self, starts: Iterable[Floats], parent: Fit, source: str, goal: float) -> Fit | None:
        """The best fit from these class probabilities, adapted, if any comes near `goal`.

        The trials reuse the parent's structure, unless it has only one class or idle columns: new classes may differ
        in just those columns.
        """
        best, is_reused = None, parent.size > 1 and parent.structure.idle is None
        for start in starts:
            structure = parent.structure if is_reused else self.propose(start)[0]
            best = self.race(structure, start, source, bic(best) if best else goal + self.slack) or best
        return best and self.adapt(best)

    def split(self, fit: Fit, goal: float = np.inf, is_best: bool = True) -> Fit | None:
        n_cuts = self.settings.n_cuts if is_best else self.settings.n_lower_cuts
        numbers, variances = self.points.numbers(fit.structure, within=fit.responsibilities)
        starts = cuts(numbers, variances, self.points.levels, fit.responsibilities, self.rows.weights, n_cuts)
        return self._best_from(starts, fit, "split", goal)

    def alternatives(self, fit: Fit, near: Mapping[int, Fit | None]) -> Iterator[Fit | None]:
        """The rungs that were cut short, run on; other structures for the same classes; and starts from k-means."""
        for rung in near.values():
            if rung and not rung.converged:
                yield self.race(rung.structure, rung.model.classes, rung.source, bic(rung), is_trial=False)
        yield self.vary(fit)
        for size, rung in list(near.items())[::-1][: self.settings.n_restarts]:
            labels = kmeans(self.points.under(fit.structure), self.rows.weights, size, self.rng)
            yield self._best_from([one_hot(labels)], fit, "restart", bic(rung) if rung else np.inf)

    def vary(self, fit: Fit) -> Fit:
        """Fit the runners-up too: with the class probabilities held fixed, the present structure has an advantage."""
        proposals, best = self.propose(fit.responsibilities), fit
        by_model = {other.active.covariance.name: other for other in reversed(proposals) if other != fit.structure}
        rivals = sorted(by_model.values(), key=lambda other: other.criterion)[:2]
        if any(margin.n_parameters for margin in proposals[0].margins):  # else that is the one without transforms
            rivals.append(self.propose(fit.responsibilities, is_plain=True)[0])
        for rival in dict.fromkeys(rivals):
            if (
                rival != fit.structure
                and rival.criterion < proposals[0].criterion + self.settings.reach * self.tolerance
            ):
                best = self.race(rival, fit.responsibilities, fit.source, bic(best)) or best
        return best
