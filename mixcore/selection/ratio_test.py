"""The parametric bootstrap likelihood-ratio test for the number of classes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixcore.base.criteria import compute_criteria
from mixcore.base.inputs import weights_for_refit
from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.mixture import Mixture
from mixcore.inference.resampling import simulated_like
from mixcore.models.em.base import is_adaptive
from mixcore.models.em.converge import converge
from mixcore.models.em.emmd import EMMD
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import Initialiser, start_sample
from mixcore.models.em.starts.splitting import splits
from mixcore.utils.errors import FitCancelled, InputError, warn
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import as_generator, check_level, check_whole_number


def likelihood_ratio_test(
    estimator: EMMD,
    X: Any,
    max_components: int = 9,
    n_replicates: int = 99,
    level: float = 0.95,
    *,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    callback: TaskCallback | None = None,
) -> pd.DataFrame:
    """Test K classes against K + 1 by the parametric bootstrap, for K = 1, 2, ..., until K is not rejected.

    The statistic is 2·(loglik at K + 1 − loglik at K), which for mixtures does not follow χ². So B tables are drawn
    from the fit at K, and both K are fitted to each. The p-value is (1 + statistics at least as large) / (1 + B).

    Parameters
    ----------
    estimator : EMMD
        Gives the model and the seed, and need not be fitted. It may not have margins, adjusters, or the covariance
        "factor" or "auto".
    X : DataFrame or array of shape (n_rows, n_columns)
        The table.
    max_components : int
        The largest K + 1 that is fitted.
    n_replicates : int
        B. It must be large enough for a p-value to reach 1 − `level`.
    level : float
        K is rejected if its p-value is at most 1 − `level`.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        As in `fit`.
    n_jobs : int, optional
        The number of worker processes, or -1 for one on each core. It changes no result.
    callback : function, optional
        It receives the numbers of replicates done and planned for the present K, and returns True to stop. The tests
        that had finished are kept.

    Returns
    -------
    tests : DataFrame
        A line for each test: `n_components` (the K under test), `statistic`, `p_value`, `n_replicates` and `rejected`.
        `attrs` holds `n_components`, the first K that stands or None, and `warnings`.
    """
    if not isinstance(estimator, EMMD):
        raise InputError("The test needs an EMMD to describe the model, such as EMMD().")
    template = clone(estimator).set_params(n_components=1, init="auto")
    template._check_options()
    if is_adaptive(template):
        raise InputError(
            "The test needs one model for all K, so it takes no margins, adjust_for, or factor or auto covariance."
        )
    check_whole_number("max_components", max_components, 2)
    check_level(level)
    check_whole_number("n_replicates", n_replicates, int(np.ceil(1 / (1 - level) - 1e-9)) - 1)  # or none could reject
    rng = as_generator(estimator.random_state)
    encoded = template._encode_for_fit(X, weights_for_refit(estimator, X, sample_weight))
    compare = partial(_compare, encoded.schema, template.family, template._constraints_for(encoded))

    lines, stands, is_stopped = [], None, False
    for size in range(1, min(max_components, len(encoded.rows))):
        with single_blas_thread():
            null, statistic = compare(encoded.rows, size, rng)
        tasks = Tasks(n_replicates, n_jobs, callback)
        work = [(compare, encoded.rows, null, size, seed) for seed in seeds(rng, n_replicates)]
        statistics = np.array(list(tasks.run(_replicate, work)))
        is_stopped = tasks.is_stopped
        if len(statistics) == n_replicates:
            p_value = (1 + (statistics >= statistic).sum()) / (1 + n_replicates)
            is_rejected = p_value <= 1 - level + 1e-12
            lines.append((size, statistic, p_value, n_replicates, is_rejected))
            stands = None if is_rejected else size
        if stands or is_stopped:
            break
    if is_stopped and not lines:
        raise FitCancelled("The test was stopped before its first comparison had finished.")

    table = pd.DataFrame(lines, columns=["n_components", "statistic", "p_value", "n_replicates", "rejected"])
    ending = "the test was stopped" if is_stopped else "no larger K was tested"
    notes = [] if stands else [f"Every K up to {len(lines)} was rejected and {ending}, so K may be larger still."]
    warn(notes)
    table.attrs = {"n_components": stands, "warnings": notes}
    return table


def _replicate(compare: Callable[..., tuple[Mixture, float]], rows: Rows, null: Mixture, size: int, seed: int) -> float:
    rng = np.random.default_rng(seed)
    return compare(simulated_like(null, rows, rng), size, rng)[1]


def _compare(
    schema: Schema, family: str, constraints: ModelConstraints, rows: Rows, size: int, rng: np.random.Generator
) -> tuple[Mixture, float]:
    """The fit with `size` classes, and twice the log-likelihood gained by one more.

    The table and its replicates go through this same search, which is what keeps the test's level.
    """
    initialiser = Initialiser(schema, rows, family, constraints, start_sample(rows, size + 1, rng), size + 1)

    def fit(start: Mixture) -> tuple[float, Mixture]:
        mixture = converge(initialiser.engine, start, 0.05, 60).mixture
        return compute_criteria(mixture, rows)[0].log_likelihood, mixture

    def from_scratch(n_classes: int) -> Mixture:
        return initialiser.best_of(initialiser.starts.candidates("kmeans", n_classes, 3, rng), 4)[1]

    before, null = fit(from_scratch(size))
    after = max(fit(start)[0] for start in (from_scratch(size + 1), next(splits(initialiser.trials, null, size))))
    return null, max(2 * (after - before), 0.0)
