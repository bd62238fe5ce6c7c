"""The copula paper's simulations and its three real tables."""

import argparse
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.common import match_classes, show
from benchmarks.shared_tables import load
from mixcore import CopulaMixture
from mixcore.datasets.benchmark_designs import COPULA_CORRELATIONS, COPULA_KINDS, bivariate_poisson, copula_example

SHORT = {"burn_in": 200, "n_draws": 500, "n_chains": 1}


def true_log_densities(table: pd.DataFrame) -> np.ndarray:
    """Of Example 2.10, with SciPy's bivariate normal probabilities."""
    total = 0.0
    for correlations, mean, rate in zip(COPULA_CORRELATIONS, (-2, 2), (5, 15), strict=True):
        scores, cross = table["x"].to_numpy() - mean, correlations[0, 1:]
        edges = stats.norm.ppf(stats.poisson.cdf(table["count"].to_numpy()[:, None] + [-1, 0], rate)).clip(-9, 9)
        sides = np.where((table["binary"] == "yes").to_numpy()[:, None], [0, 9], [-9, 0])
        lower, upper = (np.column_stack([edges[:, end], sides[:, end]]) - np.outer(scores, cross) for end in (0, 1))
        distribution = stats.multivariate_normal(cov=correlations[1:, 1:] - np.outer(cross, cross))
        total += 0.5 * stats.norm.pdf(scores) * distribution.cdf(upper, lower_limit=lower)
    return np.log(total)


def simulate(n_rows: int, seed: int, fresh: pd.DataFrame, truth: np.ndarray) -> tuple[float, float, float]:
    table, labels = copula_example(n_rows, seed)
    model = CopulaMixture(kinds=COPULA_KINDS, **SHORT).fit(table)
    correlations = np.array(model.correlations_)[match_classes(labels, model.labels_)]
    counts, classes = bivariate_poisson(20_000, 10**6)
    wrong = np.mean(
        CopulaMixture(kinds=["count", "count"], **SHORT).fit(bivariate_poisson(n_rows, seed)[0]).predict(counts)
        != classes
    )
    return (
        np.mean(truth - model.score_samples(fresh)),
        np.abs(correlations - COPULA_CORRELATIONS).max(),
        min(wrong, 1 - wrong),
    )


def simulations(n_seeds: int) -> None:
    fresh, lines = copula_example(5000, 10**6)[0], []
    truth = true_log_densities(fresh)
    for n_rows in (100, 500, 2000):
        divergences, errors, rates = np.array(
            Parallel(2)(delayed(simulate)(n_rows, seed, fresh, truth) for seed in range(n_seeds))
        ).T
        lines.append(
            {
                "rows": f"{n_rows:,}",
                "4.1: divergence": f"{divergences.mean():.3f}",
                "2.10: largest error of a correlation, mean (worst)": f"{errors.mean():.2f} ({errors.max():.2f})",
                "4.2: error rate": f"{rates.mean():.1%}",
            }
        )
    show(f"Example 2.10 and Simulations 4.1 and 4.2, {n_seeds} seeds", lines)


def real_line(name: str, n_classes: int, structure: str, title: str = "") -> dict[str, str]:
    real = load(name)
    model = CopulaMixture(n_classes, structure, kinds=real.kinds).fit(real.table)
    parameters, remark = model.parameters(), ""
    if name == "liver":
        remark = "drink rates " + "/".join(parameters.query("parameter == 'rate'")["value"].map("{:.1f}".format))
    elif name == "wine":
        remark = f"{np.mean((model.labels_ == 1) == (real.labels == 'red')):.1%} of colours right"
    return {
        "fit": f"{name}, {structure}, K = {n_classes}{title}",
        "loglik − p/2·ln n": f"{-model.bic() / 2:.0f}",
        "weights": "/".join(f"{weight:.2f}" for weight in model.weights_),
        "worst R-hat": f"{parameters['r_hat'].max():.2f}",
        "remark": remark,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    simulations(parser.parse_args().seeds)
    lines = [real_line("liver", 2, structure) for structure in ("independent", "homoscedastic")]
    # The class step as Eq. 32 to 34 print it, without the factor 1 / Π σ.
    with mock.patch("mixcore.models.copula.class_step.log_jacobians", return_value=0.0):
        lines += [real_line("liver", 2, structure, ", as printed") for structure in ("independent", "homoscedastic")]
    lines += [real_line("forest_fires", 3, "homoscedastic"), real_line("wine", 2, "heteroscedastic")]
    show("The paper's tables, with default settings", lines)


if __name__ == "__main__":
    main()
