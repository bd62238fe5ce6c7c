"""Bootstrap intervals for a fitted mixture's parameters."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from mixcore.base.model import Model
from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.data.rows import Rows
from mixcore.distributions.mixture import Mixture
from mixcore.inference.latent_bootstrap import profile_table, retrained_profiles
from mixcore.inference.resampling import censoring_notes, fitted_rows, mixture_of, simulated_like
from mixcore.models.em.base import EMEstimator
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import EMSettings
from mixcore.models.em.outliers import make_engine
from mixcore.models.mdgmm.estimator import MDGMM
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import FitCancelled, InputError, warn
from mixcore.utils.validation import as_generator, check_choice, check_level, check_whole_number

_MAX_STORED_NUMBERS = 5e7


# From a replicate's rows and a generator to the refitted values of a table, or None if a class was lost.
_Refit = Callable[[Rows, np.random.Generator], Floats | None]


def bootstrap(
    model: EMEstimator | MDGMM,
    X: Any,
    n_replicates: int = 200,
    kind: str = "empirical",
    level: float = 0.95,
    *,
    sample_weight: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    callback: TaskCallback | None = None,
) -> pd.DataFrame:
    """Bootstrap standard errors and percentile intervals for a model's parameters.

    Each replicate is refitted from the fitted parameters, and has its classes matched to the model's. Margins and the
    covariance model stay as they were chosen. An MDGMM gets intervals for each class's weight, means and level shares.

    Parameters
    ----------
    model : EMMD, DEMMD, AutoMixture or MDGMM
    X : table of shape (n_rows, n_columns)
        The table that it was fitted to.
    n_replicates : int
    kind : {"empirical", "parametric"}
        Whether a replicate resamples the rows, or draws new ones from the model.
    level : float
        The intervals' coverage.
    sample_weight : array of shape (n_rows,) or SurveyWeights, optional
        As in the fit.
    random_state : int or numpy.random.Generator
    n_jobs : int, optional
        The number of processes.
    callback : callable, optional
        Called with the replicates done and their total. It stops them by returning True.

    Returns
    -------
    table : DataFrame
        `model.parameters()` with `standard_error`, `low` and `high`. `attrs` holds `n_replicates`, the number used,
        and `warnings`.
    """
    if not isinstance(model, MDGMM):
        mixture_of(model)
    check_choice("kind", kind, ("empirical", "parametric"))
    check_whole_number("n_replicates", n_replicates, 2)
    check_level(level)
    rows = fitted_rows(model, X, sample_weight)
    whole: Any = model.solution_.model
    if isinstance(model, MDGMM):
        tables, refit = [profile_table(whole, rows)], partial(retrained_profiles, whole)
        drift = _training_drift(tables[0], refit, rows)
    else:
        shown = whole.by_part(rows.head(1000))
        algorithm = "cem" if getattr(model, "algorithm", "em") == "cem" else "em"
        settings = EMSettings(algorithm, tolerance=0.01, max_iterations=300)
        tables = [mixture.parameters() for mixture, _ in shown]
        refit = partial(_refitted_parameters, whole, shown, model.constraints_, settings)
    n_entries = sum(map(len, tables))
    if n_entries * n_replicates > _MAX_STORED_NUMBERS:
        raise InputError(f"The model has {n_entries:,} parameter lines, too many to bootstrap. Fit fewer columns.")

    tasks = Tasks(n_replicates, n_jobs, callback)
    arguments = [(refit, whole, rows, kind, seed) for seed in seeds(as_generator(random_state), n_replicates)]
    results = list(tasks.run(_replicate, arguments))
    values = np.array([result for result in results if result is not None])
    if len(values) < 2:
        if tasks.is_stopped:
            raise FitCancelled("The bootstrap was stopped before two replicates had finished.")
        raise InputError("Nearly every replicate lost a class, so the classes are too frail for intervals. Lower K.")

    notes = [f"The bootstrap was stopped after {len(results)} replicates."] if tasks.is_stopped else []
    notes += censoring_notes(model)
    if n_lost := len(results) - len(values):
        notes.append(
            f"{n_lost} of {len(results)} replicates lost a class and are left out, so the intervals are too narrow."
        )
    warn(notes)
    if isinstance(model, MDGMM):
        table = _within_bounds(_with_intervals(tables[0], values - drift, level))
    else:
        by_part = zip(tables, np.split(values, [len(tables[0])], axis=1), strict=False)
        table = whole.joined([_with_intervals(table, draws, level) for table, draws in by_part])
    table.attrs = {"n_replicates": len(values), "warnings": notes}
    return table


def _replicate(refit: _Refit, model: Model, rows: Rows, kind: str, seed: int) -> Floats | None:
    rng = np.random.default_rng(seed)
    return refit(rows.resample(rng) if kind == "empirical" else simulated_like(model, rows, rng), rng)


def _with_intervals(table: pd.DataFrame, draws: Floats, level: float) -> pd.DataFrame:
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return table.assign(standard_error=draws.std(axis=0, ddof=1), low=low, high=high)


def _training_drift(table: pd.DataFrame, refit: _Refit, rows: Rows) -> Floats:
    """How far more training moves an MDGMM's profiles on its own rows. The kept iteration is seldom a maximum."""
    retrained = refit(rows, np.random.default_rng(0))
    if retrained is None:
        raise InputError("A class is nearly empty, so the classes are too frail for intervals. Lower K.")
    return retrained - table["value"].to_numpy()


def _within_bounds(table: pd.DataFrame) -> pd.DataFrame:
    least = np.where(table["parameter"] == "mean", -np.inf, 0)
    most = np.where(table["parameter"].isin(["weight", "probability"]), 1, np.inf)
    return table.assign(low=table["low"].clip(least, most), high=table["high"].clip(least, most))


def _refitted_parameters(
    model: Any,
    shown: list[tuple[Mixture, Rows]],
    constraints: ModelConstraints,
    settings: EMSettings,
    drawn: Rows,
    rng: np.random.Generator,
) -> Floats | None:
    """Refit each part of the model to `drawn`. Its classes are matched to the original's on the rows `shown`."""
    values = []
    for (mixture, rows), (_, original) in zip(model.by_part(drawn), shown, strict=True):
        engine = make_engine(mixture.schema, rows, constraints.of_part(mixture), len(mixture))
        refitted = settings.run(engine, mixture, rng)[0]
        if len(refitted) < len(mixture):
            return None
        values.append(np.hstack([group.values for group in aligned(refitted, mixture, original).parameter_groups()]))
    return np.concatenate(values, axis=None)


def aligned(mixture: Mixture, reference: Mixture, rows: Rows) -> Mixture:
    """The mixture with its classes in the order that agrees best with the reference on these rows."""
    agreement = (reference.score(rows)[1] * rows.weights) @ mixture.score(rows)[1].T
    return mixture.take(linear_sum_assignment(agreement, maximize=True)[1])
