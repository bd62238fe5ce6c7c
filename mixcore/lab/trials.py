"""One repetition of a scenario: draw a table, fit it by each method, and hold each fit against the truth."""

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.mixture import GaussianMixture

from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable, encode_table
from mixcore.datasets.benchmark_designs import with_outliers
from mixcore.datasets.simulate import Design
from mixcore.datasets.truth import as_design, by_parameter, true_mixture
from mixcore.distributions.mixture import Mixture
from mixcore.inference.separation import mixture_hellinger
from mixcore.lab.copula_truth import CopulaTruth
from mixcore.lab.scenarios import SCENARIOS
from mixcore.metrics import micro_precision
from mixcore.models.copula.estimator import CopulaMixture
from mixcore.models.copula.model import CopulaModel
from mixcore.models.em.demmd import DEMMD
from mixcore.models.em.diagnostics import is_singular
from mixcore.models.em.emmd import EMMD
from mixcore.models.em.fixed import Initialiser, start_sample
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError

_FRESH_ROWS = 2000


@dataclass(frozen=True)
class Methods:
    """The starts and algorithms that a study compares."""

    starts: Sequence[str]
    algorithms: Sequence[str]  # empty for each scenario's own
    stopping: str
    tolerance: float
    has_peer: bool


@dataclass(frozen=True, eq=False)
class TrialResult:
    """Only a success has more than a time. Its classes are in the order of the true ones."""

    method: str
    seconds: float
    failure: str = ""
    measures: dict[str, float] = field(default_factory=dict)
    estimates: Floats | None = None  # in the order of `true_values`


def true_values(truth: Design | CopulaTruth) -> list[tuple[int, str, str, float]]:
    """For each class and parameter: the class from 1, the parameter, what it is of, and its value."""
    values = truth.values if isinstance(truth, CopulaTruth) else _parameters(truth)
    return [
        (label + 1, name, " ".join(dict.fromkeys(str(part) for part in parts if part is not None)), float(own[label]))
        for label in range(len(truth.weights))
        for (name, *parts), own in values.items()
    ]


def _parameters(design: Design) -> dict[tuple[str, Any, Any], Floats]:
    """With one column the paper measures standard deviations, not variances."""
    groups = true_mixture(design).parameter_groups()
    if design.centres.shape[1] == 1 and design.family == "gaussian":
        groups[2] = replace(groups[2], name="deviation", values=np.sqrt(groups[2].values))
    return by_parameter(groups)


def repeat(name: str, n_rows: int, methods: Methods, seed: Sequence[int]) -> list[TrialResult]:
    """Draw one table of this scenario, and fit it by each method."""
    scenario = SCENARIOS[name]
    truth = scenario.truth()
    table, labels = truth.sample(n_rows, [*seed, 0])
    if isinstance(truth, CopulaTruth):
        return [_copula(truth, table, structure, seed) for structure in ("heteroscedastic", "independent")]
    table, spoiled = with_outliers(table, scenario.outlier_share, [*seed, 1])
    encoded = encode_table(table, truth.kinds)
    algorithms, attempts = methods.algorithms or [scenario.algorithm], []
    if "dem" in algorithms:
        attempts.append(_solved("DEM-MD", DEMMD(truth.family), truth, encoded, seed))
    if fixed_k := [name for name in algorithms if name != "dem"]:
        for start in methods.starts:
            attempts += _from_one_start(truth, table, encoded, start, replace(methods, algorithms=fixed_k), seed)
            if scenario.outlier_share:
                for handling in ("noise", "trim"):
                    robust = EMMD(len(truth.weights), init=start, outliers=handling, trim=scenario.outlier_share)
                    attempts.append(_solved(f"EM with {handling}, {start}", robust, truth, encoded, seed))
    clean, clean_labels = table.drop(index=spoiled), np.delete(labels, spoiled)
    return [_judged(attempt, truth, clean, clean_labels) for attempt in attempts]


class Attempt(NamedTuple):
    method: str
    seconds: float
    found: Design | str  # the fitted model, or why there is none


def _solved(method: str, estimator: EMMD | DEMMD, truth: Design, encoded: EncodedTable, seed: Sequence[int]) -> Attempt:
    began = time.perf_counter()
    mixture = estimator._solve(encoded, np.random.default_rng([*seed, 2]), Progress()).model
    return Attempt(method, time.perf_counter() - began, _usable(cast(Mixture, mixture), truth))


def _usable(mixture: Mixture, truth: Design) -> Design | str:
    if len(mixture) != len(truth.weights):
        return f"K = {len(mixture)}"
    if len(mixture.schema.columns) < len(truth.kinds):
        return "a column was constant"
    return "a class collapsed" if is_singular(mixture) else as_design(mixture, truth)


def _from_one_start(
    truth: Design, table: pd.DataFrame, encoded: EncodedTable, start: str, methods: Methods, seed: Sequence[int]
) -> Iterator[Attempt]:
    """As in the paper: plain maximum likelihood with no acceleration, and one start for all implementations."""
    size, rng, began = len(truth.weights), np.random.default_rng([*seed, 2]), time.perf_counter()
    model = EMMD(size, truth.family, init=start, accelerate=False, regularize=False)
    model.set_params(tol=methods.tolerance, stopping=methods.stopping)
    sample = start_sample(encoded.rows, size, rng)
    initialiser = Initialiser(encoded.schema, encoded.rows, truth.family, model._constraints_for(encoded), sample, size)
    first = model._choose_start(initialiser, encoded, rng, Progress())
    starting = time.perf_counter() - began
    for algorithm in methods.algorithms:
        began, settings = time.perf_counter(), model.set_params(algorithm=algorithm)._em_settings()
        mixture = settings.run(initialiser.engine, first, np.random.default_rng([*seed, 3]))[0]
        yield Attempt(f"{algorithm.upper()}, {start}", starting + time.perf_counter() - began, _usable(mixture, truth))
    if methods.has_peer and truth.family == "gaussian" and not truth.levels and not truth.rates:
        began, beginning = time.perf_counter(), _usable(first, truth)
        found = beginning if isinstance(beginning, str) else _scikit_learn(table.to_numpy(), beginning, methods)
        yield Attempt(f"scikit-learn, {start}", starting + time.perf_counter() - began, found)


def _scikit_learn(values: Floats, start: Design, methods: Methods) -> Design | str:
    """Its only rule is an absolute change in the mean log-likelihood, so the tolerance is put in those terms.

    On standardised columns that mean is near 1.4 a column, which sets the relative rule's scale.
    """
    tolerance = methods.tolerance * (1.4 * values.shape[1] if methods.stopping == "relative" else 1 / len(values))
    precisions = np.linalg.inv(start.scales)
    peer = GaussianMixture(
        len(start.weights),
        tol=tolerance,
        max_iter=1000,
        weights_init=start.weights,
        means_init=start.centres,
        precisions_init=(precisions + precisions.mT) / 2,
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            peer.fit(values)
    except ValueError:
        return "a class collapsed"
    is_flat = (np.linalg.eigvalsh(peer.covariances_) < 2 * peer.reg_covar).any()
    return "a class collapsed" if is_flat else Design(peer.weights_, peer.means_, peer.covariances_)


def _judged(attempt: Attempt, truth: Design, table: pd.DataFrame, labels: Ints) -> TrialResult:
    """Match the classes to the true ones by their means, and measure the mean Hellinger distance and the error rate."""
    method, seconds, found = attempt
    if isinstance(found, str):
        return TrialResult(method, seconds, found)
    true, fitted = true_mixture(truth), true_mixture(found)
    means = [design.centres + (0 if design.skews is None else design.skews) for design in (truth, found)]
    order = linear_sum_assignment(cdist(*means, "sqeuclidean"))[1]
    fitted, size = fitted.take(order), len(order)
    both = true.concatenate(fitted)
    pairs = [both.subset(np.array([label, size + label])) for label in range(size)]
    distances = [mixture_hellinger(pair, _FRESH_ROWS, np.random.default_rng(0))[0, 1] for pair in pairs]
    error = (fitted.score(true.schema.encode(table)[0])[1].argmax(axis=0) != labels).mean()
    estimates = np.column_stack(list(_parameters(found).values()))[order].ravel()
    measures = {"Hellinger": float(np.mean(distances)), "error rate": float(error)}
    return TrialResult(method, seconds, "", measures, estimates)


def _copula(truth: CopulaTruth, table: pd.DataFrame, structure: str, seed: Sequence[int]) -> TrialResult:
    method, began = f"copula, {structure}", time.perf_counter()
    rng = np.random.default_rng([*seed, 2])
    model = CopulaMixture(
        2, structure, burn_in=150, n_draws=300, n_chains=1, margins=None, kinds=truth.kinds, random_state=rng
    )
    try:
        model._fit(table)
    except InputError as error:
        return TrialResult(method, time.perf_counter() - began, str(error))
    seconds, (fresh, labels) = time.perf_counter() - began, truth.sample(_FRESH_ROWS, [*seed, 4])
    log_densities, probabilities = model.score_samples(fresh), model.predict_proba(fresh).T
    order = np.arange(2) if (probabilities.argmax(axis=0) == labels).mean() >= 0.5 else np.array([1, 0])
    true = truth.log_densities(fresh)
    ratios = np.exp(log_densities - true) * (probabilities / model.weights_[:, None])[order]
    # ∫√(f·g) = E_f[√(g/f)]. Dividing by the root of E_f[g/f], which is 1, cancels most of the sampling error.
    by_class = [ratios[label, labels == label] for label in range(2)]
    affinities = [np.sqrt(class_ratios).mean() / np.sqrt(class_ratios.mean()) for class_ratios in by_class]
    measures = {
        "Hellinger": float(np.sqrt(np.maximum(1 - np.array(affinities), 0)).mean()),
        "error rate": 1 - micro_precision(labels, probabilities.argmax(axis=0)),
        "divergence": float((np.logaddexp.reduce(true + np.log(truth.weights)[:, None]) - log_densities).mean()),
    }
    values = by_parameter(cast(CopulaModel, model.solution_.model).parameter_groups())
    estimates = np.array([values.get(key, np.zeros(2)) for key in truth.values])  # independence has correlations of 0
    return TrialResult(method, seconds, "", measures, estimates.T[order].ravel())
