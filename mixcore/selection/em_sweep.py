"""The cells of a sweep over K and covariance models: shared starts, rough fits, then the leaders refined."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixcore.base.criteria import compute_criteria
from mixcore.base.fit import Fit
from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.distributions.covariance.models import COVARIANCE_MODELS
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.converge import Outcome
from mixcore.models.em.diagnostics import is_singular
from mixcore.models.em.each_k import SAME_HEIGHT
from mixcore.models.em.emmd import EMMD, SINGULAR
from mixcore.models.em.fixed import Initialiser, start_sample
from mixcore.models.em.starts.splitting import grown_partitions
from mixcore.selection.sweep_table import Cell, failure
from mixcore.utils.arrays import Ints

_N_REFINED = 4  # the leading cells get a second, more thorough fit
_CLOSE = 10  # in BIC


def fit_cells(
    template: EMMD,
    encoded: EncodedTable,
    sizes: list[int],
    codes: list[str],
    rng: np.random.Generator,
    n_jobs: int | None,
    callback: TaskCallback | None,
) -> tuple[dict[Cell, Fit | str], bool]:
    """Fit each K with each covariance model, in two passes.

    First every cell is fitted roughly, from starts that all the models at its K share. Then, if `init` is "auto", the
    leaders by BIC are fitted to the end from more starts, among them their neighbours' classes. A cell whose
    likelihood is below that of K − 1 gets a second rough fit.

    Parameters
    ----------
    template : EMMD
        With all the other settings.
    encoded : EncodedTable
    sizes : list of int
        The K, increasing.
    codes : list of str
        The covariance models.
    rng, n_jobs, callback : as in `sweep`

    Returns
    -------
    fits : dict from (K, code) to Fit, or to the reason why there is none
        Of the cells that finished.
    is_stopped : bool
    """
    cell_tasks = _CellTasks(template, encoded, start_sample(encoded.rows, sizes[-1], rng))
    cells = [(size, code) for size in sizes for code in _distinct_models(codes, len(encoded.schema.continuous))]
    n_refined = min(_N_REFINED, sum(size > 1 for size, _ in cells)) if template.init == "auto" else 0
    tasks, fits = Tasks(1 + len(cells) + n_refined, n_jobs, callback), dict[Cell, Fit | str]()
    for starts in list(tasks.run(cell_tasks.shared_starts, [(sizes, *seeds(rng, 1))])):  # none if it was stopped
        work = [(cell, starts.get(cell[0], []), seed) for cell, seed in zip(cells, seeds(rng, len(cells)), strict=True)]
        fits = dict(zip(cells, list(tasks.run(cell_tasks.fit, work)), strict=False))
    if n_refined:
        leaders = _worth_refining(fits)
        second = list(dict.fromkeys(leaders + _fallen(fits)))
        again = [
            (cell, *_neighbours(cell, fits), cell not in leaders, seed)
            for cell, seed in zip(second, seeds(rng, len(second)), strict=True)
        ]
        for cell, fit in zip(second, list(tasks.run(cell_tasks.refit, again)), strict=False):
            fits[cell] = min(fits[cell], fit, key=lambda option: _bic(option, cell[0]))
    return fits, tasks.is_stopped


def as_estimator(template: EMMD, data: pd.DataFrame, encoded: EncodedTable, cell: Cell, fit: Fit) -> EMMD:
    """One cell's fit as a fitted `EMMD`."""
    model = clone(template).set_params(n_components=cell[0], covariance=cell[1])
    return model._adopt_fit(data, encoded, fit)


def _distinct_models(codes: list[str], n_columns: int) -> list[str]:
    """With one continuous column only the volume matters, and with none, nothing does."""
    if n_columns > 1:
        return codes
    return list({code[:n_columns]: code for code in codes if code in COVARIANCE_MODELS}.values()) or codes


def _worth_refining(fits: dict[Cell, Fit | str]) -> list[Cell]:
    """The leaders by BIC, and the cell above each close contender: a rough fit may stall with its new class unused."""
    values = {cell: round(_bic(fit, cell[0]), 6) for cell, fit in fits.items() if cell[0] > 1 and isinstance(fit, Fit)}
    ranked = sorted(values, key=values.__getitem__)
    close = [cell for cell in ranked[: 3 * _N_REFINED] if values[cell] < values[ranked[0]] + _CLOSE]
    above = [(size + 1, code) for size, code in close if (size + 1, code) in values]
    return list(dict.fromkeys(ranked[:_N_REFINED] + above))


def _fallen(fits: dict[Cell, Fit | str]) -> list[Cell]:
    """The cells whose likelihood is lower than with one class fewer, which no maximum's is."""
    heights = {cell: fit.criteria.log_likelihood for cell, fit in fits.items() if isinstance(fit, Fit)}
    return [cell for cell in heights if heights[cell] < heights.get((cell[0] - 1, cell[1]), -np.inf) - SAME_HEIGHT]


def _bic(fit: Fit | str, size: int) -> float:
    return fit.criteria.bic if isinstance(fit, Fit) and fit.size == size else np.inf


def _neighbours(cell: Cell, fits: dict[Cell, Fit | str]) -> tuple[list[Mixture], Outcome | None]:
    """Mixtures of the cell's K, and its covariance model's fit at K − 1.

    Those are its own, the two best at its K, and its covariance model's at K + 1 without one of the smallest classes.
    """
    size, code = cell
    whole = {other: fit for other, fit in fits.items() if isinstance(fit, Fit) and fit.size == other[0]}
    rivals = sorted((other for other in whole if other[0] == size), key=lambda other: round(_bic(fits[other], size), 6))
    alike = [whole[other].model.classes for other in dict.fromkeys([cell, *rivals[:2]]) if other in whole]
    if more := whole.get((size + 1, code)):
        classes = more.model.classes.by_size()
        alike += [classes.subset(np.arange(size + 1) != dropped) for dropped in range(size - 2, size + 1)]
    if not (fewer := whole.get((size - 1, code))):
        return alike, None
    return alike, Outcome(fewer.model.classes, fewer.converged, fewer.criteria.log_likelihood)


@dataclass(frozen=True, eq=False)
class _CellTasks:
    """The tasks of a sweep, with all that a worker needs to run one."""

    template: EMMD
    encoded: EncodedTable
    sample: Rows

    def _initialiser(self, size: int, code: str) -> tuple[EMMD, Initialiser]:
        model = copy.copy(self.template)
        model.n_components, model.covariance = size, code
        constraints = model._constraints_for(self.encoded)
        return model, Initialiser(self.encoded.schema, self.encoded.rows, model.family, constraints, self.sample, size)

    def shared_starts(self, sizes: list[int], seed: int) -> dict[int, list[Ints]]:
        """A few partitions for each K, which all the covariance models start from."""
        rng, init = np.random.default_rng(seed), self.template.init
        model, initialiser = self._initialiser(1, "VVI")
        sizes = [size for size in sizes if size <= len(self.sample)]
        if init != "auto":
            return {size: initialiser.starts.candidates(init, size, model._n_starts(), rng) for size in sizes}
        grown = grown_partitions(self._initialiser(1, "VVV")[1].trials, model.family, sizes[-1])
        starts = {size: initialiser.starts.candidates("kmeans", size, 1, rng) for size in sizes}
        return {size: [*found, grown[size]] if size in grown else found for size, found in starts.items()}

    def fit(self, cell: Cell, partitions: list[Ints], seed: int) -> Fit | str:
        try:
            model, initialiser = self._initialiser(*cell)
            start = initialiser.best_of(partitions, 2)[1]
            return self._finish(model, initialiser, start, np.random.default_rng(seed), is_rough=True)
        except Exception as error:
            return failure(error)

    def refit(self, cell: Cell, alike: list[Mixture], fewer: Outcome | None, is_rough: bool, seed: int) -> Fit | str:
        try:
            rng, size = np.random.default_rng(seed), cell[0]
            model, initialiser = self._initialiser(*cell)
            partitions = initialiser.starts.candidates("kmeans" if is_rough else "auto", size, model.n_init or 1, rng)
            labelled = [mixture.score_blocks(initialiser.trials.blocks)[1].argmax(axis=0) for mixture in alike]
            partitions += [labels for labels in labelled if len(np.unique(labels)) == size]
            start = initialiser.best_of(partitions, fewer=fewer)[1]
            return self._finish(model, initialiser, start, rng, is_rough)
        except Exception as error:
            return failure(error)

    def _finish(
        self, model: EMMD, initialiser: Initialiser, start: Mixture, rng: np.random.Generator, is_rough: bool
    ) -> Fit | str:
        settings, steps = model._em_settings(), []
        if is_rough and model.tol is None and settings.stopping == "aitken":  # near enough to rank the cells
            settings = replace(settings, tolerance=max(0.5, 1e-5 * self.encoded.rows.total))
        mixture, converged = settings.run(initialiser.engine, start, rng, lambda _, value: steps.append(value))
        if not model.regularize and is_singular(mixture):
            return SINGULAR
        criteria, labels = compute_criteria(mixture, self.encoded.rows)
        return Fit(mixture, criteria, labels.astype(np.int16), converged, n_iterations=len(steps))
