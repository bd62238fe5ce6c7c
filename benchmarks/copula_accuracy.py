"""Copula mixtures: the paper's results, the intervals' coverage, finding K, and mixing on real tables."""

import argparse
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.common import match_classes, published_copula, show
from benchmarks.copula_designs import copula_table, random_correlations
from benchmarks.shared_tables import load
from mixcore import EMMD
from mixcore.datasets.benchmark_designs import COPULA_CORRELATIONS, COPULA_KINDS, bivariate_poisson, copula_example
from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.models.copula import summary
from mixcore.models.copula.kernels import classes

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
    model = published_copula(kinds=COPULA_KINDS, **SHORT).fit(table)
    correlations = np.array(model.correlations_)[match_classes(labels, model.labels_)]
    counts, truths = bivariate_poisson(20_000, 10**6)
    wrong = np.mean(
        published_copula(kinds=["count", "count"], **SHORT).fit(bivariate_poisson(n_rows, seed)[0]).predict(counts)
        != truths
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
    model = published_copula(n_classes, structure, kinds=real.kinds).fit(real.table)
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


def as_printed(draw_classes: Any, *arguments: Any) -> float:
    """The class step of Eq. 32 to 34, without the factor 1 / Π σ."""
    constants, slopes = arguments[4:6]
    return draw_classes(*arguments[:4], constants - np.log(slopes).sum(axis=1), *arguments[5:])


def covered(seed: int) -> pd.DataFrame:
    """Two classes whose scales lie a hundredfold apart. The 90% intervals come from the draws themselves."""
    rng, scales = np.random.default_rng(seed), np.array([0.03, 3.0])
    correlations = np.array([random_correlations(3, rng) for _ in scales])
    labels = np.arange(300) % 2
    table = 12 * labels[:, None] + scales[labels, None] * draw_continuous(labels, np.zeros((2, 3)), correlations, rng)
    with mock.patch.object(summary, "INTERVAL", (0.05, 0.95)):
        model = published_copula(random_state=seed).fit(table)
    lines = model.parameters().query("parameter != 'weight'")
    order = match_classes(labels, model.labels_).argsort()
    truth = np.hstack(
        [[*[12 * own] * 3, *[scales[own]] * 3, *correlations[own][np.triu_indices(3, 1)]] for own in order]
    )
    return lines.assign(
        scale=scales[order][lines["class"]],
        covered=(lines["low"] <= truth) & (truth <= lines["high"]),
        ratio=(lines["value"] / np.where(lines["parameter"] == "deviation", truth, np.nan)),
    )


def coverage(n_seeds: int) -> None:
    lines = pd.concat(Parallel(2)(delayed(covered)(seed) for seed in range(n_seeds)))
    shares = lines.groupby(["scale", "parameter"])[["covered", "ratio"]].mean().round(3).reset_index()
    show(f"How often 90% intervals cover, and the deviations over the true ones, of {n_seeds} tables", shares)


def found_k(size: int, seed: int, is_skewed: bool) -> bool:
    table, _, kinds = copula_table(size, 200 + 150 * size, seed, is_skewed)
    return published_copula("auto", margins="auto" if is_skewed else None, kinds=kinds).fit(table).n_components_ == size


def right_k(n_seeds: int) -> None:
    lines = []
    for title, is_skewed in (("Gaussian and Poisson", False), ("lognormal and overdispersed, margins auto", True)):
        found = Parallel(2)(delayed(found_k)(size, seed, is_skewed) for size in range(1, 5) for seed in range(n_seeds))
        shares = np.reshape(found, (4, -1)).mean(axis=1)
        lines.append({"margins": title} | {f"K = {size}": f"{share:.0%}" for size, share in enumerate(shares, 1)})
    show(f"How often n_components='auto' is right, of {n_seeds} seeds", lines)


def mixing(n_seeds: int) -> None:
    lines = []
    for name, size in (("iris", 3), ("prostate", 2), ("pima", 2), ("forest_fires", 2), ("forest_fires", 3)):
        real = load(name)
        fits = Parallel(2)(
            delayed(published_copula(size, kinds=real.kinds, random_state=own).fit)(real.table)
            for own in range(n_seeds)
        )
        by_em = EMMD(size, kinds=real.kinds).fit(real.table).bic()
        lines.append(
            {
                "table": f"{name}, K = {size}",
                "mixed": sum(fit.converged_ for fit in fits),
                "median sweeps": np.median([fit.n_iter_ for fit in fits]),
                "worst BIC less EM's": round(max(fit.bic() for fit in fits) - by_em, 1),
            }
        )
    show(f"Default chains, of {n_seeds} seeds", lines)


def papers(n_seeds: int) -> None:
    simulations(n_seeds)
    lines = [real_line("liver", 2, structure) for structure in ("independent", "homoscedastic")]
    with mock.patch.object(classes, "draw_classes", partial(as_printed, classes.draw_classes)):
        lines += [real_line("liver", 2, structure, ", as printed") for structure in ("independent", "homoscedastic")]
    lines += [real_line("forest_fires", 3, "homoscedastic"), real_line("wine", 2, "heteroscedastic")]
    show("The paper's tables, with default settings", lines)


def main() -> None:
    studies = {study.__name__: study for study in (papers, coverage, right_k, mixing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    for name in options.studies:
        studies[name](options.seeds)


if __name__ == "__main__":
    main()
