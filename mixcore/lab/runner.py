"""Repeat scenarios, and sum the fits up as Chassagnol and others do."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from mixcore.base.tasks import TaskCallback, Tasks
from mixcore.lab.scenarios import SCENARIOS
from mixcore.lab.trials import Methods, TrialResult, repeat, true_values
from mixcore.models.em.stopping import STOPPING_RULES
from mixcore.models.options import STARTS
from mixcore.utils.errors import FitCancelled, InputError
from mixcore.utils.validation import check_choice, check_tolerance, check_whole_number

ALGORITHMS = {"em": "EM", "cem": "CEM", "sem": "SEM", "dem": "DEM-MD"}
LEAST_ROWS, MOST_ROWS = 30, 1_000_000
_CELL = ["scenario", "rows", "method"]


@dataclass(frozen=True, eq=False)
class Results:
    """Every fit of a simulation study."""

    fits: pd.DataFrame  # a line for each fit
    estimates: pd.DataFrame  # a line for each parameter of each successful fit
    is_stopped: bool

    def summary(self) -> pd.DataFrame:
        """By scenario, size and method. MSE and absolute bias are summed over each kind of parameter."""
        fits = self.fits.assign(success=self.fits["failure"] == "").groupby(_CELL, sort=False)
        measures = ["success", *(name for name in ("Hellinger", "error rate", "divergence") if name in self.fits)]
        table = pd.concat([fits.size().rename("fits"), fits[measures].mean(), fits["seconds"].median()], axis=1)
        errors = self.estimates.assign(error=self.estimates["estimate"] - self.estimates["truth"])
        each = errors.assign(square=errors["error"] ** 2).groupby([*_CELL, "parameter", "class", "of"], sort=False)
        sums = each[["square", "error"]].mean().abs().groupby(level=[*_CELL, "parameter"], sort=False).sum()
        for heading, column in (("MSE", "square"), ("bias", "error")):
            for name in errors["parameter"].unique():
                table[f"{heading} {name}"] = sums[column].xs(name, level="parameter")
        order = {name: rank for rank, name in enumerate(self.fits["scenario"].unique())}
        return table.reset_index().sort_values(
            ["scenario", "rows"], key=lambda keys: keys.map(lambda v: order.get(v, v)), kind="stable", ignore_index=True
        )

    def correlations(self, scenario: str, n_rows: int) -> pd.DataFrame:
        """Between methods: each parameter's estimates are correlated over the repetitions, and then averaged."""
        estimates = self.estimates.query("scenario == @scenario and rows == @n_rows")
        methods = estimates["method"].unique()
        by_parameter = estimates.groupby(["class", "parameter", "of"], sort=False)
        tables = (one.pivot(index="repetition", columns="method", values="estimate") for _, one in by_parameter)
        parts = [table.reindex(columns=methods).corr(min_periods=3) for table in tables]
        return pd.concat(parts).groupby(level=0, sort=False).mean() if parts else pd.DataFrame()

    def table(self) -> pd.DataFrame:
        """Everything, for a CSV file. A failed fit has one line, with no estimate."""
        return self.fits.merge(self.estimates, "left", [*_CELL, "repetition"]).astype({"class": "Int64"})


def run_benchmark(
    scenarios: Sequence[str],
    *,
    starts: Sequence[str] = ("kmeans",),
    algorithms: Sequence[str] = (),
    stopping: str = "relative",
    tol: float = 1e-6,
    sizes: Sequence[int] = (),
    n_repetitions: int = 100,
    has_peer: bool = True,
    seed: int = 0,
    n_jobs: int | None = None,
    callback: TaskCallback | None = None,
) -> Results:
    """Run a simulation study. A table depends only on the seed, its scenario, its size and its repetition.

    Parameters
    ----------
    scenarios : names from `SCENARIOS`
    starts : names of `EMMD`'s starts
    algorithms : names from `ALGORITHMS`
        By default, each scenario uses its paper's.
    stopping, tol : str, float
        As in `EMMD`.
    sizes : numbers of rows
        By default, each scenario uses its paper's.
    n_repetitions : int
    has_peer : bool
        Also run scikit-learn's `GaussianMixture` from each start, where it applies.
    seed : int
    n_jobs : int, optional
    callback : function, optional
        Receives the repetitions done and planned. If it returns True, or on Ctrl-C, the finished ones are kept.

    Returns
    -------
    Results
    """
    _check(scenarios, starts, algorithms, sizes)
    check_choice("stopping", stopping, STOPPING_RULES)
    check_tolerance(tol)
    check_whole_number("repetitions", n_repetitions, 1)
    check_whole_number("seed", seed, 0)
    methods = Methods(tuple(dict.fromkeys(starts)), tuple(dict.fromkeys(algorithms)), stopping, tol, has_peer)
    plan = [
        (name, n_rows, repetition)
        for repetition in range(1, n_repetitions + 1)
        for name in dict.fromkeys(scenarios)
        for n_rows in sorted(set(sizes)) or [SCENARIOS[name].n_rows]
    ]
    tasks, done = Tasks(len(plan), n_jobs, callback), list[list[TrialResult]]()
    work = [(name, n_rows, methods, (seed, zlib.crc32(name.encode()), n_rows, turn)) for name, n_rows, turn in plan]
    try:
        for outcomes in tasks.run(repeat, work):
            done.append(outcomes)
    except KeyboardInterrupt:
        if not done:
            raise
    if not done:
        raise FitCancelled("The benchmark was stopped before any repetition had finished.")
    return _tabulated(list(zip(plan, done, strict=False)), len(done) < len(plan))


def _check(scenarios: Sequence[str], starts: Sequence[str], algorithms: Sequence[str], sizes: Sequence[int]) -> None:
    if not scenarios or not starts:
        raise InputError("The benchmark is empty. Choose at least one scenario and one start.")
    if unknown := [name for name in scenarios if name not in SCENARIOS]:
        raise InputError(f"There is no scenario {unknown[0]!r}. `mixcore benchmark --list` names them all.")
    for start in starts:
        check_choice("start", start, STARTS)
    for algorithm in algorithms:
        check_choice("algorithm", algorithm, ALGORITHMS)
    if any(not LEAST_ROWS <= size <= MOST_ROWS for size in sizes):
        raise InputError(f"A sample size must be from {LEAST_ROWS} to {MOST_ROWS:,} rows.")


def _tabulated(done: list[tuple[tuple[str, int, int], list[TrialResult]]], is_stopped: bool) -> Results:
    truths = {name: true_values(SCENARIOS[name].truth()) for name in {name for (name, _, _), _ in done}}
    fits, estimates, key_names = [], [], [*_CELL, "repetition"]
    for (name, n_rows, repetition), outcomes in done:
        for outcome in outcomes:
            key = name, n_rows, outcome.method, repetition
            details = {"failure": outcome.failure, "seconds": outcome.seconds} | outcome.measures
            fits.append(dict(zip(key_names, key, strict=True)) | details)
            if outcome.estimates is not None:
                estimates += [(*key, *line, value) for line, value in zip(truths[name], outcome.estimates, strict=True)]
    table = pd.DataFrame(estimates, columns=[*key_names, "class", "parameter", "of", "truth", "estimate"])
    return Results(pd.DataFrame(fits), table.astype({"truth": float, "estimate": float}), is_stopped)
