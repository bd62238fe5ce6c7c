"""The default `fit_table` against the fit, in processor time; and the standard family against poLCA, over seeds."""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import mixcore
from benchmarks.shared_tables import SHARED

_RATINGS = [f"{trait}{man}" for man in "GB" for trait in ("MORAL", "CARES", "KNOW", "LEAD", "DISHON", "INTEL")]
# The table, its columns, any covariate, and the log-likelihoods on the help pages of poLCA.
POLCA: dict[str, tuple[str, Any, tuple[str, ...], dict[int, float]]] = {
    "carcinoma": ("carcinoma", slice(None), (), {2: -317.2568, 3: -293.705, 4: -289.2858}),
    "gss82": ("gss82", slice(None), (), {2: -2783.268, 3: -2754.545, 4: -2746.621}),
    "values": ("values", slice(None), (), {2: -504.4677}),
    "cheating": ("cheating", ["LIEEXAM", "LIEPAPER", "FRAUD", "COPYEXAM"], (), {2: -440.0271}),
    "cheating by GPA": ("cheating", slice(None), ("GPA",), {2: -429.6384}),
    "election": ("election", _RATINGS, (), {3: -16714.66}),
    "election by party": ("election", [*_RATINGS, "PARTY"], ("PARTY",), {3: -16222.32}),
}


def complete_rows(case: str) -> pd.DataFrame:
    """Those that poLCA fits."""
    name, columns = POLCA[case][:2]
    return pd.read_csv(SHARED / "data" / "lca" / f"{name}.csv").loc[:, columns].dropna()


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def against_polca(n_seeds: int) -> pd.DataFrame:
    """Each search goes up to the largest K that poLCA's help lists."""
    lines = []
    for case, (_, _, covariates, expected) in POLCA.items():
        table, misses, seconds = complete_rows(case), [], []
        for seed in range(n_seeds):
            settings: dict[str, Any] = {"covariates": covariates, "max_components": max(expected), "random_state": seed}
            model, spent = _timed(mixcore.AutoMixture(family="standard", **settings).fit, table)
            misses.append(max(abs(model.with_components(k).log_likelihood_ - value) for k, value in expected.items()))
            seconds.append(spent)
        lines.append((case, f"{sum(miss < 0.01 for miss in misses)} of {n_seeds}", max(misses), np.median(seconds)))
    return pd.DataFrame(lines, columns=["table", "within 0.01", "largest miss", "seconds"])


def _four_groups(n_rows: int, n_columns: int, is_rated: bool) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    cells = rng.normal(0.7 * rng.normal(size=(4, n_columns))[rng.integers(4, size=n_rows)])
    return pd.DataFrame((cells + 3).round().clip(1, 5).astype(int) if is_rated else cells).add_prefix("q")


def against_the_fit() -> pd.DataFrame:
    tables = {name: mixcore.load_example(name) for name in ("penguins", "shoppers", "gss82")}
    for n_rows, n_columns in ((2000, 200), (20_000, 40), (20_000, 200)):
        for kind in ("measurements", "ratings"):
            tables[f"{n_rows:,} × {n_columns} {kind}"] = _four_groups(n_rows, n_columns, kind == "ratings")
    lines = []
    for name, table in tables.items():
        model, fitting = _timed(mixcore.AutoMixture().fit, table)
        tabling = _timed(mixcore.analysis.fit_table, mixcore.Result(model, table))[1]
        lines.append((name, fitting, tabling, tabling / fitting))
    return pd.DataFrame(lines, columns=["table", "fit", "fit_table", "ratio"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["speed", "polca"])
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    with warnings.catch_warnings(action="ignore", category=mixcore.MixcoreWarning):
        table = against_the_fit() if options.study == "speed" else against_polca(options.seeds)
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
