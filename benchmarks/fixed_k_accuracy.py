"""Starts on scenario U7, outliers, the coverage of intervals, and the level of the likelihood-ratio test."""

import argparse

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import match_classes, show
from mixcore import EMMD
from mixcore.datasets.benchmark_designs import UNIVARIATE, with_outliers
from mixcore.datasets.designs import regular_design
from mixcore.datasets.truth import true_mixture
from mixcore.distributions.parameters import parameter_table
from mixcore.models.options import STARTS
from mixcore.selection import bootstrap, likelihood_ratio_test, standard_errors


def values_of(model: EMMD, parameter: str) -> np.ndarray:
    return model.parameters().query("parameter == @parameter")["value"].to_numpy()


def starts(n_seeds: int) -> None:
    design, lines = UNIVARIATE["U7"], []
    for init in STARTS:
        models = [EMMD(4, init=init, random_state=seed).fit(design.sample(2000, seed)[0]) for seed in range(n_seeds)]
        means = [np.sort(values_of(model, "mean")) for model in models if model.n_components_ == 4]
        error = ((means - design.centres[:, 0]) ** 2).sum(axis=1).mean()
        lines.append(
            {"start": init, "summed MSE of the means": f"{error:.2g}", "runs that lost a class": n_seeds - len(means)}
        )
    show(f"Scenario U7, 2,000 rows, {n_seeds} seeds", lines)


def outliers(n_seeds: int) -> None:
    tables = [
        with_outliers(regular_design(2, 1, "", 8).sample(2000, seed)[0], 0.04, seed)[0] for seed in range(n_seeds)
    ]
    lines = []
    for method in (None, "noise", "trim"):
        errors = [
            np.abs(values_of(EMMD(2, outliers=method, trim=0.04).fit(table), "covariance") ** 0.5 - 1)
            for table in tables
        ]
        lines.append(
            {
                "outliers": str(method),
                "mean error of a deviation": f"{np.mean(errors):.1%}",
                "worst": f"{np.max(errors):.1%}",
            }
        )
    show(f"Two classes and 4% uniform outliers, 2,000 rows, {n_seeds} seeds", lines)


def covered(seed: int) -> list[np.ndarray]:
    design = regular_design(2, 2, "BP", 4)
    truth = parameter_table(true_mixture(design).parameter_groups())["value"].to_numpy().reshape(2, -1)
    table, labels = design.sample(500, seed)
    model = EMMD(2, kinds=design.kinds).fit(table)
    truth = truth[match_classes(model.labels_, labels)].ravel()
    studies = [bootstrap(model, table, 199, kind, random_state=seed) for kind in ("empirical", "parametric")]
    return [(study["low"] <= truth) & (truth <= study["high"]) for study in [*studies, standard_errors(model, table)]]


def coverage(n_seeds: int) -> None:
    hits = np.array(Parallel(2)(map(delayed(covered), range(n_seeds))))  # (seeds, methods, parameters)
    lines = [
        {
            "method": name,
            "coverage": f"{own.mean():.1%}",
            "by parameter": f"{own.mean(axis=0).min():.0%} to {own.mean(axis=0).max():.0%}",
        }
        for name, own in zip(
            ("empirical bootstrap", "parametric bootstrap", "scores"), hits.swapaxes(0, 1), strict=True
        )
    ]
    show(f"95% intervals, two overlapping mixed classes, 500 rows, {n_seeds} seeds", lines)


def rejects_one_class(seed: int) -> bool:
    table = regular_design(1, 2, "", 0).sample(200, seed)[0]
    return bool(likelihood_ratio_test(EMMD(random_state=seed + 10**6), table, 2, 19)["rejected"][0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    n_seeds = parser.parse_args().seeds
    starts(n_seeds)
    outliers(n_seeds)
    coverage(n_seeds)
    rejections = sum(Parallel(2)(map(delayed(rejects_one_class), range(n_seeds))))
    print(f"\nAt the 5% level, the likelihood-ratio test rejected a true K = 1 in {rejections} of {n_seeds} tables.")


if __name__ == "__main__":
    main()
