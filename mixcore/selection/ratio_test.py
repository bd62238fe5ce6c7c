"""The parametric bootstrap likelihood-ratio test for the number of classes."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixcore.base.inputs import weights_for_refit
from mixcore.base.model import Model
from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.data.rows import Rows
from mixcore.inference.resampling import fitted_rows, simulated_like
from mixcore.models.em.base import is_adaptive
from mixcore.models.em.emmd import EMMD
from mixcore.selection.enumeration import Enumeration, Refits, enumeration_of
from mixcore.utils.errors import FitCancelled, InputError, warn
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import as_generator, check_level, check_whole_number


class RatioTest(NamedTuple):
    """Of K classes against K + 1."""

    n_components: int
    statistic: float
    p_value: float
    n_replicates: int
    rejected: bool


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
    weights = weights_for_refit(estimator, X, sample_weight)
    rows = fitted_rows(template._fit(X, weights), X, weights)
    enumeration, tasks = enumeration_of(template, rows), Tasks(n_replicates, n_jobs, callback)
    nulls = (fit.model for fit in enumeration.fits(range(1, min(max_components, len(rows))), {}))
    with single_blas_thread():
        lines = list(ratio_tests(enumeration, nulls, rows, tasks, rng, level))
    if tasks.is_stopped and not lines:
        raise FitCancelled("The test was stopped before its first comparison had finished.")

    table = pd.DataFrame(lines, columns=list(RatioTest._fields))
    stands = next((line.n_components for line in lines if not line.rejected), None)
    ending = "the test was stopped" if tasks.is_stopped else "no larger K was tested"
    notes = [] if stands else [f"Every K up to {len(lines)} was rejected and {ending}, so K may be larger still."]
    warn(notes)
    table.attrs = {"n_components": stands, "warnings": notes}
    return table


def ratio_tests(
    enumeration: Enumeration | Refits,
    nulls: Iterable[Model],
    rows: Rows,
    tasks: Tasks,
    rng: np.random.Generator,
    level: float = 0.95,
) -> Iterator[RatioTest]:
    """Test each null model against one class more, until one stands or the `tasks` are stopped.

    The table and its replicates go through the same search, which is what keeps the test's level. There are as many
    replicates as the `tasks` plan.
    """
    n_replicates = tasks.n_planned
    for null in nulls:
        observed = enumeration.gain(null, rows, rng)
        tasks.restart()
        work = [(enumeration, null, rows, seed) for seed in seeds(rng, n_replicates)]
        gains = np.array(list(tasks.run(_replicate, work)))
        if len(gains) < n_replicates:
            return
        p_value = float((1 + (gains >= observed).sum()) / (1 + n_replicates))
        is_rejected = p_value <= 1 - level + 1e-12
        yield RatioTest(len(null.weights), 2 * observed, p_value, n_replicates, is_rejected)
        if not is_rejected:
            return


def _replicate(enumeration: Enumeration | Refits, null: Model, rows: Rows, seed: int) -> float:
    rng = np.random.default_rng(seed)
    return enumeration.gain(null, simulated_like(null, rows, rng), rng)
