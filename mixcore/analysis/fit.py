"""The statistics that a reviewer asks for: criteria, entropy, G² and χ², and how sure the classification is."""

from collections.abc import Iterable
from math import log
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.base.criteria import compute_criteria, row_entropies
from mixcore.base.model import Model
from mixcore.base.progress import says_stop
from mixcore.base.tasks import TaskCallback, Tasks
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.models.em.diagnostics import most_parameters, n_parameters_at
from mixcore.models.em.fixed import check_enough_rows
from mixcore.models.options import STANDARD
from mixcore.selection.enumeration import Enumerated, carried, enumeration_of, is_plain_em
from mixcore.selection.ratio_test import ratio_tests
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError, warn
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import check_whole_number

ROWS_PER_PATTERN = 5  # with fewer, on average, χ² and G² do not follow the χ² distribution


def fit_statistics(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.Series:
    """The information criteria, the entropy, and for categorical columns the goodness of fit.

    With the log-likelihood L, q parameters, n rows and the total entropy E = −Σ_i w_i·Σ_k τ_ik·ln τ_ik:

        aic = −2L + 2q                       bic = −2L + q·ln n
        sabic = −2L + q·ln((n + 2) / 24)     icl = bic + 2E
        entropy = 1 − E / (n·ln K)

    Under survey weights, n is the effective sample size, and q includes an allowance for the design. With outliers, the
    ICL also counts the doubt about which rows those are.

    If every column is categorical, the count O of each response pattern among the complete rows is compared with the
    count M that the model expects:

        g2 = 2·Σ O·ln(O / M)     chi2 = Σ (O − M)² / M     df = (possible patterns) − 1 − n_parameters

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    statistics : Series
        `n_components`, `log_likelihood`, `n_parameters`, `aic`, `bic`, `sabic`, `icl`, the relative `entropy`, the
        share of the `smallest_class`, `g2`, `chi2` and `df`. The last three are NaN with a numeric column, an adjuster,
        a covariate, or more parameters than the patterns can determine. The entropy is NaN for one class.
    """
    result = classified(model, X, sample_weight)
    model, rows = result.model.solution_.model, result.weighted_rows
    return _statistics(model, rows, _Patterns(model.schema, rows))


class _Patterns:
    """The counts of the complete rows' response patterns, if every column is categorical."""

    def __init__(self, schema: Schema, rows: Rows) -> None:
        self._n_free, self._first = most_parameters(schema), None
        complete = np.flatnonzero((rows.codes != MISSING_CODE).all(axis=0) & (rows.weights > 0))
        self.are_all_rows = len(complete) == np.count_nonzero(rows.weights)
        self.are_sparse = self._n_free + 1 > rows.total / ROWS_PER_PATTERN
        if np.isfinite(self._n_free) and len(complete):
            patterns = pd.factorize(np.array([codes.tobytes() for codes in rows.codes.T[complete]], object))[0]
            self._first = complete[np.unique(patterns, return_index=True)[1]]
            self._counts = np.bincount(patterns, rows.weights[complete])

    def statistics(self, n_parameters: int, log_densities: Floats) -> dict[str, float]:
        """G², χ² and their degrees of freedom."""
        if self._first is None or n_parameters > self._n_free:
            return dict.fromkeys(("g2", "chi2", "df"), np.nan)
        observed = self._counts
        log_ratios = np.log(observed / observed.sum()) - log_densities[self._first]
        return {
            "g2": max(2 * observed @ log_ratios, 0.0),
            "chi2": observed @ np.exp(np.minimum(log_ratios, 600)) - observed.sum(),  # with the patterns never seen
            "df": self._n_free - n_parameters,
        }


def _statistics(model: Model, rows: Rows, patterns: _Patterns) -> pd.Series:
    with single_blas_thread():
        log_densities, probabilities = model.score(rows)
        criteria, size = compute_criteria(model, rows, (log_densities, probabilities))[0], len(model.weights)
        weights = rows.weights * (1 - model.outlier_probabilities(rows))
    mean_entropy = np.average(row_entropies(probabilities), weights=weights)
    statistics = {
        "n_components": size,
        "log_likelihood": criteria.log_likelihood,
        "n_parameters": criteria.n_parameters,
        "aic": criteria.aic,
        "bic": criteria.bic,
        "sabic": -2 * criteria.log_likelihood + criteria.n_charged * log((criteria.n_rows + 2) / 24),
        "icl": criteria.icl,
        "entropy": 1 - mean_entropy / log(size) if size > 1 else np.nan,
        "smallest_class": (probabilities @ weights).min() / weights.sum(),
    }
    return pd.Series(statistics | patterns.statistics(model.n_parameters, log_densities), dtype=float)


def fit_table(
    model: Any,
    X: Any = None,
    *,
    sample_weight: Any = None,
    n_replicates: int = 0,
    n_components: Iterable[int] | int | None = None,
    n_jobs: int | None = None,
    callback: TaskCallback | None = None,
) -> pd.DataFrame:
    """The class enumeration table: `fit_statistics` at each K, for any of the estimators.

    By default it lists the K that the fit has kept, which takes less time than the fit did. With `n_components` or the
    test, each K is fitted anew to all the rows. EM then holds the result's specification fixed, so that the lines
    differ only in K, and counts its starts. A copula, an MDGMM, CEM, SEM or a fit with outliers is run again with its
    own settings. The result stands at its own K. A K with more parameters than the items can determine is left out.

    The bootstrap likelihood-ratio test of K − 1 against K is that of `selection.likelihood_ratio_test`. The tests go
    up from the least K, and stop at the first p over 0.05.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.
    n_replicates : int, default=0
        The tables that are drawn for each test, such as 99, and at least 19; or 0 for no test.
    n_components : iterable of ints, or int, optional
        The K to fit, such as `range(1, 7)`. One number means every K from 1 up to it.
    n_jobs : int, optional
        The number of worker processes for the test, or -1 for one on each core. It changes no result.
    callback : function, optional
        It receives the numbers of K, and then of each test's replicates, done and planned. It returns True to stop.

    Returns
    -------
    table : DataFrame
        A line of `fit_statistics` for each K. `chi2` is NaN with under five rows to a possible pattern. `g2_p_value`
        is NaN then too, and with missing answers, survey weights, or a fit that is not EM's. `n_repeated` of the line's
        `n_starts` reached its log-likelihood; both are 0 where they were not counted. The test adds `p_value`.
    """
    if n_replicates:
        check_whole_number("n_replicates", n_replicates, 19)
    result = classified(model, X, sample_weight)
    estimator, whole, rows = result.model, result.model.solution_.model, result.weighted_rows
    if not rows.weights.all():
        rows = rows.take(np.flatnonzero(rows.weights))
    kept, n_free, tests = _kept_fits(estimator), most_parameters(whole.schema), dict[int, float]()
    is_refitted = n_components is not None or bool(n_replicates)
    asked = _sizes(max(kept) if n_components is None else n_components, rows) if is_refitted else sorted(kept)
    sizes = [size for size in asked if size == result.size or n_parameters_at(whole.unmerged, size) <= n_free]
    with single_blas_thread():
        if is_refitted:
            fits, tests = _fitted_anew(result, rows, sizes, Tasks(n_replicates, n_jobs, callback), callback)
        else:
            fits = {size: _on_all_rows(estimator, kept[size], rows) for size in sizes}
    lost = [size for size in sizes if size not in fits]
    fits = {size: fit for size, fit in fits.items() if size == result.size or fit.model.n_parameters <= n_free}
    undetermined = [size for size in asked if size not in fits and size not in lost]
    notes = _left_out_notes(undetermined, lost, n_free)
    if not fits:
        raise InputError(" ".join([*notes, "Ask for fewer classes."]))
    warn(notes if n_components is not None and callback is None else [])

    table = _tabled(fits, rows, is_plain_em(estimator))
    if not is_refitted and hasattr(estimator, "verdict_") and (rough := _beaten_by_fewer(table, result.size)):
        table = table.drop(rough)
        notes.append(f"Rough fits at K = {', '.join(map(str, rough))} are left out, since fewer classes beat them.")
    if 1 in table.index and hasattr(estimator, "verdict_"):
        notes += _on_the_single_class(estimator.verdict_.evidence, table)
    if n_replicates:
        table["p_value"] = pd.Series(tests, dtype=float)
    own = fits.get(result.size, Enumerated(whole))
    table.attrs = {"is_refitted": is_refitted, "has_result": own.model is whole, "excess": own.excess, "notes": notes}
    return table


def _sizes(n_components: Any, rows: Rows) -> list[int]:
    if isinstance(n_components, Integral) and not isinstance(n_components, bool):
        n_components = range(1, int(n_components) + 1)
    if isinstance(n_components, str) or not (isinstance(n_components, Iterable) and (sizes := list(n_components))):
        raise InputError(f"n_components is {n_components!r}. Give the numbers of classes, such as range(1, 7).")
    for size in sizes:
        check_whole_number("n_components", size, 1)
    check_enough_rows(max(sizes), rows)
    return sorted({*map(int, sizes)})


def _on_the_single_class(evidence: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """Why it may be richer or likelier than two classes, or a verdict's gain in BIC may be less than the table's."""
    if any(table[name][1] > table[name].get(2, np.inf) for name in ("n_parameters", "log_likelihood")):
        return ["The line for K = 1 is the best single class of any kind, and so another model than the others."]
    if (shortfall := -evidence.loc[evidence["n_components"] == 1, "gain"].sum()) < 1:
        return []
    return [
        "The line for K = 1 has the same kind of model as the others. The verdict compares with the best single class "
        f"of any kind, whose BIC in the search was lower by {shortfall:,.0f}."
    ]


def _left_out_notes(undetermined: list[int], lost: list[int], n_free: float) -> list[str]:
    notes = []
    if undetermined:
        notes.append(f"Any K with over {n_free:,.0f} parameters is left out, since these items can determine no more.")
    if lost:
        notes.append(f"At K = {', '.join(map(str, lost))}, no fit kept all its classes.")
    return notes


def _beaten_by_fewer(table: pd.DataFrame, own_size: int) -> list[int]:
    """The K whose fit cannot be a maximum. The result and the single class may be of another specification."""
    heights = table["log_likelihood"].drop([1, own_size], errors="ignore")
    return heights.index[heights < heights.cummax()].tolist()


def _kept_fits(estimator: Any) -> dict[int, Enumerated]:
    """By K. The result stands at its own."""
    fits = getattr(estimator, "fits_", {}) | {estimator.n_components_: estimator.solution_}
    return {size: Enumerated(fit.model, fit.n_starts, fit.n_repeated) for size, fit in fits.items()}


def _on_all_rows(estimator: Any, fit: Enumerated, rows: Rows) -> Enumerated:
    """On a long table, the verdict leaves the K that it does not list as they were fitted to its sample."""
    verdict, solution = getattr(estimator, "verdict_", None), estimator.solution_
    if verdict is None or estimator.family == STANDARD or not verdict.n_rows < solution.criteria.n_rows - 0.5:
        return fit
    is_listed = any(fit.model is other.model for other in (solution, *estimator._shortlist))
    if is_listed or fit.model.unmerged is not fit.model or not is_plain_em(estimator):
        return fit
    return fit._replace(model=carried(fit.model, estimator.constraints_, rows))


def _fitted_anew(
    result: ClassifiedTable, rows: Rows, sizes: list[int], tasks: Tasks, callback: TaskCallback | None
) -> tuple[dict[int, Enumerated], dict[int, float]]:
    """The fit at each K; and if the `tasks` plan replicates, the p-values of K − 1 against K."""
    whole, enumeration = result.model.solution_.model, enumeration_of(result.model, rows)
    fits: dict[int, Enumerated] = {}
    tested = [size - 1 for size in sizes if size > 1 and tasks.n_planned]
    needed, others = sorted({*sizes, *tested}), {size: fit.model for size, fit in _kept_fits(result.model).items()}

    def watch(_: object) -> bool:
        return callback is not None and says_stop(callback(len(fits), len(needed)))

    for fit in enumeration.fits(needed, others, watch):
        fits[len(fit.model.weights)] = fit
    nulls = [fits[size].model for size in tested if size in fits]
    tests = ratio_tests(enumeration, nulls, rows, tasks, np.random.default_rng(0))
    p_values = {test.n_components + 1: test.p_value for test in tests}
    if whole.unmerged is not whole:
        fits[result.size] = Enumerated(whole)
    return {size: fits[size] for size in sizes if size in fits}, p_values


def _tabled(fits: dict[int, Enumerated], rows: Rows, is_at_maximum: bool) -> pd.DataFrame:
    patterns = _Patterns(next(iter(fits.values())).model.schema, rows)
    table = pd.DataFrame([_statistics(fit.model, rows, patterns) for fit in fits.values()])
    table = table.astype({"n_components": int, "n_parameters": int}).set_index("n_components")
    follows_chi2 = is_at_maximum and patterns.are_all_rows and not patterns.are_sparse and rows.unit_weights is None
    return table.assign(
        chi2=np.nan if patterns.are_sparse else table["chi2"],
        g2_p_value=chdtrc(table["df"].where(table["df"] > 0), table["g2"]) if follows_chi2 else np.nan,
        n_starts=[fit.n_starts for fit in fits.values()],
        n_repeated=[fit.n_repeated for fit in fits.values()],
    )


def classification_table(model: Any, X: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """How sure the classification is: the mean posterior probabilities by assigned class.

    The entry in line s and column k is Σ w_i·τ_ik / Σ w_i, over the rows that are assigned to class s. Each line sums
    to 1, and a diagonal near 1 means that few rows are in doubt.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    table : DataFrame of shape (K, K)
        A line is NaN if no row is assigned to its class.
    """
    result = classified(model, X, sample_weight)
    assigned = result.assigned == np.arange(result.size)[:, None]
    sums = (assigned * result.class_weights) @ result.responsibilities.T
    sizes = sums.sum(axis=1, keepdims=True)
    return pd.DataFrame(sums / np.where(sizes > 0, sizes, np.nan)).rename_axis(index="assigned", columns="class")
