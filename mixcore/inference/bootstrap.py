"""Bootstrap intervals for a fitted mixture's parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.data.rows import Rows
from mixcore.distributions.mixture import Mixture
from mixcore.inference.latent_bootstrap import profile_table, retrained_profiles
from mixcore.inference.resampling import censoring_notes, fitted_rows, mixture_of, simulated_like
from mixcore.models.em.base import EMEstimator, em_model
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import EMSettings
from mixcore.models.em.outliers import make_engine
from mixcore.models.mdgmm.estimator import MDGMM
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import FitCancelled, InputError, warn
from mixcore.utils.validation import as_generator, check_choice, check_level, check_whole_number

_MAX_STORED_NUMBERS = 5e7


class _Plan(NamedTuple):
    """`replicate(*arguments, seed)` gives the values of all `tables` in one line, or None if it lost a class."""

    tables: list[pd.DataFrame]
    joined: Callable[[list[pd.DataFrame]], pd.DataFrame]
    replicate: Callable[..., Floats | None]
    arguments: tuple[Any, ...]
    shift: Floats | float = 0.0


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
    """`model.parameters()` with a `standard_error` and a percentile interval from `low` to `high`.

    Each replicate resamples the rows ("empirical") or draws new ones from the model ("parametric"),
    refits from the fitted parameters, and has its classes matched to the model's. Margins and the covariance model
    stay as they were chosen. For an MDGMM the lines are each class's weight, means and level shares.
    `attrs` holds `n_replicates`, the number used, and `warnings`.
    """
    if not isinstance(model, MDGMM):
        mixture_of(model)
    check_choice("kind", kind, ("empirical", "parametric"))
    check_whole_number("n_replicates", n_replicates, 2)
    check_level(level)
    rows = fitted_rows(model, X, sample_weight)
    plan = _latent_plan(model, rows, kind) if isinstance(model, MDGMM) else _em_plan(model, rows, kind)
    tables = plan.tables
    if (n_lines := sum(map(len, tables))) * n_replicates > _MAX_STORED_NUMBERS:
        raise InputError(f"The model has {n_lines:,} parameter lines, too many to bootstrap. Fit fewer columns.")

    tasks = Tasks(n_replicates, n_jobs, callback)
    own_seeds = seeds(as_generator(random_state), n_replicates)
    results = list(tasks.run(plan.replicate, [(*plan.arguments, seed) for seed in own_seeds]))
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
    for table, draws in zip(tables, np.split(values + plan.shift, [len(tables[0])], axis=1), strict=False):
        table["standard_error"] = draws.std(axis=0, ddof=1)
        table["low"], table["high"] = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    table = plan.joined(tables)
    table.attrs = {"n_replicates": len(values), "warnings": notes}
    return table


def _em_plan(model: EMEstimator, rows: Rows, kind: str) -> _Plan:
    whole = em_model(model)
    tables = [mixture.parameters() for mixture, _ in whole.by_part(rows.head(1))]
    algorithm = "cem" if getattr(model, "algorithm", "em") == "cem" else "em"
    settings = EMSettings(algorithm, tolerance=0.01, max_iterations=300)
    return _Plan(tables, whole.joined, _replicate, (whole, rows, model.constraints_, settings, kind))


def _latent_plan(model: MDGMM, rows: Rows, kind: str) -> _Plan:
    """The kept iteration is seldom at the maximum. How far more training moves it is taken out of the replicates."""
    network = model.solution_.model
    table, drifted = profile_table(network, rows), retrained_profiles(network, rows, None, 0)
    if drifted is None:
        raise InputError("A class is nearly empty, so the classes are too frail for intervals. Lower K.")

    def bounded(tables: list[pd.DataFrame]) -> pd.DataFrame:
        least = np.where(table["parameter"] == "mean", -np.inf, 0)
        most = np.where(table["parameter"].isin(["weight", "probability"]), 1, np.inf)
        return tables[0].assign(**{end: tables[0][end].clip(least, most) for end in ("low", "high")})

    return _Plan([table], bounded, retrained_profiles, (network, rows, kind), table["value"].to_numpy() - drifted)


def _replicate(
    model: Any, rows: Rows, constraints: ModelConstraints, settings: EMSettings, kind: str, seed: int
) -> Floats | None:
    rng, groups = np.random.default_rng(seed), []
    drawn = rows.resample(rng) if kind == "empirical" else simulated_like(model, rows, rng)
    for (mixture, part_rows), (_, shown) in zip(model.by_part(drawn), model.by_part(rows.head(1000)), strict=True):
        engine = make_engine(mixture.schema, part_rows, constraints.of_part(mixture), len(mixture))
        refitted = settings.run(engine, mixture, rng)[0]
        if len(refitted) < len(mixture):
            return None
        groups.append(np.hstack([group.values for group in aligned(refitted, mixture, shown).parameter_groups()]))
    return np.concatenate(groups, axis=None)


def aligned(mixture: Mixture, reference: Mixture, rows: Rows) -> Mixture:
    """The mixture with its classes in the order that agrees best with the reference on these rows."""
    agreement = (reference.score(rows)[1] * rows.weights) @ mixture.score(rows)[1].T
    return mixture.take(linear_sum_assignment(agreement, maximize=True)[1])
