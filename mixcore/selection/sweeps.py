"""Fit every pairing of a K and a model, and rank them by an information criterion."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import pandas as pd
from sklearn.base import clone

from mixcore.base.estimator import MixtureEstimator
from mixcore.base.fit import Fit
from mixcore.base.inputs import weights_for_refit
from mixcore.base.sweep_call import SweepCall
from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.models.em.base import is_adaptive
from mixcore.models.registry import find_spec
from mixcore.parsing.frames import as_table
from mixcore.selection import em_sweep
from mixcore.selection.sweep_table import CRITERIA, Cell, failure, tabulate
from mixcore.utils.errors import FitCancelled, InputError, warn
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import as_generator, check_choice, check_whole_number


class Sweep:
    """The result of `sweep`: a fit for each *cell*, which is a pair of a K and a model.

    Attributes
    ----------
    table : DataFrame
        A line for each cell: `n_components`, `model`, `log_likelihood`, `n_parameters`, the criteria `bic`, `icl`,
        `aic`, `caic`, `mdl`, `clc`, `awe` and `nec`, `converged` and `status`. Lower criteria are better. A cell that
        failed or lost a class says so in `status`, has no criteria, and never wins.
    is_stopped : bool
        Whether the sweep was stopped before all its work was done.
    """

    def __init__(self, fits: dict[Cell, Fit | str], call: SweepCall, build: Callable[[Cell, Fit], Any]) -> None:
        self._fits, self._build, self.call = fits, build, call
        self.table, self.is_stopped = tabulate(fits, list(call.sizes)), call.is_stopped

    def best(self, criterion: str = "bic") -> Cell:
        """The cell with the lowest value of a criterion.

        Parameters
        ----------
        criterion : str
            One of the criteria in `table`.

        Returns
        -------
        cell : tuple of int and str
            Its K and its model.
        """
        check_choice("criterion", criterion, CRITERIA)
        if self.table[criterion].isna().all():
            reason = self.table["status"].iloc[0] if len(self.table) else "it was stopped"
            raise InputError(f"No cell of the sweep has a value for {criterion.upper()}: {reason}")
        line = self.table.loc[self.table[criterion].round(6).idxmin()]
        return int(line["n_components"]), line["model"]

    def model(self, n_components: int, model: str) -> Any:
        """One cell as a fitted estimator: `result.model(*result.best())` is the winner.

        Parameters
        ----------
        n_components : int
            Its K.
        model : str
            Its covariance model, or its copula's structure.

        Returns
        -------
        fitted : EMMD or CopulaMixture
            Like the estimator that was swept.
        """
        fit = self._fits.get((n_components, model), "it is not in the sweep")
        if isinstance(fit, str):
            raise InputError(f"The cell K = {n_components}, {model} has no model: {fit}")
        return self._build((n_components, model), fit)

    def warnings(self, criterion: str = "bic") -> list[str]:
        """What to check before trusting the best cell.

        Parameters
        ----------
        criterion : str
            One of the criteria in `table`.

        Returns
        -------
        warnings : list of str
            Of a stop, failed cells, cells that had not converged, and a winner at the edge of the range of K.
        """
        notes = ["The sweep was stopped, so it holds only the cells that had finished."] if self.is_stopped else []
        failed = self.table[self.table["status"] != "ok"]
        if len(failed):
            first = failed.iloc[0]
            notes.append(
                f"{len(failed)} of the {len(self.table)} cells have no result. The first is K = "
                f"{first['n_components']}, {first['model']}: {first['status']}"
            )
        if n_unfinished := int(self.table["converged"].eq(False).sum()):
            notes.append(f"{n_unfinished} cell(s) had not converged, so their criteria are approximate.")
        sizes = self.table["n_components"]
        if self.table[criterion].notna().any():
            winner = self.best(criterion)[0]
            if winner > 1 and winner in (sizes.min(), sizes.max()):
                notes.append(
                    f"{criterion.upper()} is best at K = {winner}, the edge of the range. Widen the range: "
                    "a better K may lie outside it."
                )
        return notes


def sweep(
    estimator: MixtureEstimator,
    X: Any,
    n_components: Iterable[int] | None = None,
    models: Iterable[str] | None = None,
    *,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    callback: TaskCallback | None = None,
) -> Sweep:
    """Fit each K with each model, to rank them by information criteria.

    Parameters
    ----------
    estimator : EMMD or CopulaMixture
        Gives all the other settings and the seed, and need not be fitted. An EMMD's `init` must name a start.
    X : DataFrame or array of shape (n_rows, n_columns)
        The table.
    n_components : iterable of int, optional
        By default 1 to 9 for an EMMD, and 1 to 4 for a CopulaMixture.
    models : iterable of str, optional
        An EMMD's covariance models, by default all 14; or a CopulaMixture's structures, by default all three.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        As in `fit`.
    n_jobs : int, optional
        The number of worker processes, or -1 for one on each core. It changes no result.
    callback : function, optional
        It receives the numbers of fits done and planned, and returns True to stop. The cells finished by then are kept.

    Returns
    -------
    result : Sweep
        With the table of criteria, and each cell's fit.
    """
    spec = find_spec(estimator)
    if spec is None or spec.sweep is None or not isinstance(estimator.get_params().get("init", ""), str):
        raise InputError("A sweep needs a CopulaMixture, or an EMMD whose init is the name of a start.")
    axes = spec.sweep
    sizes = _as_list(range(1, axes.max_components + 1) if n_components is None else n_components)
    names = _as_list(axes.models if models is None else models)
    if not sizes or not names:
        raise InputError("The sweep is empty. Give at least one K and one model.")
    for size in sizes:
        check_whole_number("n_components", size, 1)
    variants = [clone(estimator).set_params(**{axes.option: name}) for name in names]
    for variant in variants:
        variant._check_options()

    names, sample_weight = list(dict.fromkeys(names)), weights_for_refit(estimator, X, sample_weight)
    template, data, rng = clone(estimator), as_table(X), as_generator(estimator.random_state)
    with single_blas_thread():
        encoded = template._encode_for_fit(data, sample_weight)
    fitted_sizes = sorted({1, *map(int, sizes)})  # NEC compares every K with K = 1
    if axes.shares_starts and not any(is_adaptive(variant) for variant in variants):
        fits, is_stopped = em_sweep.fit_cells(template, encoded, fitted_sizes, names, rng, n_jobs, callback)
        build: Callable[[Cell, Fit], Any] = partial(em_sweep.as_estimator, template, data, encoded)
    else:
        cells = [(size, name) for size in fitted_sizes for name in names]
        tasks, work = Tasks(len(cells), n_jobs, callback), []
        for (size, name), seed in zip(cells, seeds(rng, len(cells)), strict=True):
            model = clone(template).set_params(n_components=size, random_state=seed, **{axes.option: name})
            work.append((model, data, sample_weight))
        fitted = dict(zip(cells, list(tasks.run(_fit_alone, work)), strict=False))
        fits = {cell: model if isinstance(model, str) else model.solution_ for cell, model in fitted.items()}
        is_stopped, build = tasks.is_stopped, partial(_estimator_of, fitted)
    result = Sweep(fits, SweepCall(template.get_params(), tuple(map(int, sizes)), tuple(names), is_stopped), build)
    if result.table.empty:
        raise FitCancelled("The sweep was stopped before any cell had finished.")
    warn([*encoded.notes, *result.warnings()])
    return result


def _as_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _estimator_of(fitted: dict[Cell, Any], cell: Cell, fit: Fit) -> Any:
    return fitted[cell]


def _fit_alone(model: MixtureEstimator, data: pd.DataFrame, sample_weight: Any) -> MixtureEstimator | str:
    try:
        return model._fit(data, sample_weight)
    except Exception as error:
        return failure(error)
