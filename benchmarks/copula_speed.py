"""The copula sampler's time and memory: on the paper's tables, against the draws, and with 20 discrete columns."""

from functools import partial

import numpy as np

from benchmarks.common import in_fresh_process, measured, seconds, show
from benchmarks.shared_tables import load
from mixcore import CopulaMixture
from mixcore.datasets.benchmark_designs import COPULA_KINDS, copula_example


def time_example(n_draws: int) -> tuple[float, float]:
    model = CopulaMixture(kinds=COPULA_KINDS, burn_in=50, n_draws=n_draws, n_chains=1)
    return measured(partial(model.fit, copula_example(5000)[0]))[1:]


def main() -> None:
    rng = np.random.default_rng(0)
    latent = (
        0.6 * rng.normal(size=(500, 1)) + 0.8 * rng.normal(size=(500, 20)) + np.outer(np.arange(500) % 2, [1, -1] * 10)
    )
    liver, wine, lines = load("liver"), load("wine"), []
    for name, table, kinds, structure in (
        ("liver", liver.table, liver.kinds, "homoscedastic"),
        ("wine", wine.table, wine.kinds, "heteroscedastic"),
        ("500 rows × 20 ordinal columns", np.digitize(latent, [-0.5, 0.5]), None, "homoscedastic"),
    ):
        line = {"table": f"{name}, {structure}"}
        for title, n_chains in (("one chain", 1), ("two chains", 2)):
            model = CopulaMixture(2, structure, kinds=kinds, burn_in=1000, n_draws=1000, n_chains=n_chains)
            line[title] = (
                f"{np.median([seconds(partial(model.fit, table)) for _ in range(3 if name == 'liver' else 1)]):.1f} s"
            )
        lines.append(line)
    show("A whole fit with 2,000 sweeps, K = 2", lines)

    lines = []
    for n_draws in (150, 1500):
        elapsed, peak = in_fresh_process(time_example, n_draws)
        lines.append({"draws": f"{n_draws:,}", "seconds": f"{elapsed:.1f}", "MB": f"{peak:.0f}"})
    show("Example 2.10, 5,000 rows, one chain", lines)


if __name__ == "__main__":
    main()
