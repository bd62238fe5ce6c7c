"""Mixcore's speed beside other tools: one EM iteration, the K search, and every family as the rows grow."""

import argparse
import time
import warnings
from functools import partial

import numpy as np
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from benchmarks.common import FAMILIES, seconds, show
from benchmarks.peers import stepmix_labels
from benchmarks.scaling import scale
from mixcore import DEMMD, EMMD
from mixcore.datasets.designs import regular_design, shape_design
from mixcore.distributions.continuous.geometry import CompleteBlock


def iteration(n_iterations: int = 12) -> None:
    table, labels = regular_design(5, 10, "", 3).sample(100_000)
    values = table.to_numpy()
    blocks = [CompleteBlock(block.T).features for block in np.array_split(values, 49)]
    coefficients = np.ones((5, len(blocks[0])))

    def ours() -> float:
        times: list[float] = []
        model = EMMD(5, init=labels, max_iter=n_iterations + 1, tol=0, accelerate=False)
        model.fit(values, callback=lambda _: times.append(time.perf_counter()))
        return float(np.diff(times).mean())

    def theirs() -> float:
        """The difference between a long and a short run leaves out the set-up."""
        settings = {"tol": 0, "init_params": "random_from_data", "random_state": 0}
        long, short = (GaussianMixture(5, max_iter=1 + more, **settings) for more in (n_iterations, 0))
        with warnings.catch_warnings(action="ignore"):
            return (seconds(partial(long.fit, values)) - seconds(partial(short.fit, values))) / n_iterations

    def products() -> float:
        return seconds(lambda: [coefficients @ block @ block.T for block in blocks * n_iterations]) / n_iterations

    lines = []
    for title, limit in (("one", 1), ("all", None)):
        with threadpool_limits(limit):
            times = np.array([[ours(), theirs(), products()] for _ in range(5)])
        lines.append(
            {
                "threads": title,
                "Mixcore": f"{1000 * np.median(times[:, 0]):.1f} ms",
                "scikit-learn's time over it": f"{np.median(times[:, 1] / times[:, 0]):.1f}",
                "it over its two matrix products": f"{np.median(times[:, 0] / times[:, 2]):.2f}",
            }
        )
    show("One EM iteration, 100,000 × 10, K = 5", lines)


def search() -> None:
    design, lines = shape_design("C343"), []
    models = [DEMMD(family, kinds=design.kinds) for family in FAMILIES]
    with threadpool_limits(1):
        for fit in (stepmix_labels, *(model.fit for model in models)):  # to pay for the imports
            fit(design.sample(200)[0])
        for n_rows, n_tables in ((600, 7), (6000, 3)):
            times = np.array(
                [
                    [np.median([seconds(partial(model.fit, table)) for _ in range(3)]) for model in models]
                    + [seconds(partial(stepmix_labels, table))]
                    for table in (design.sample(n_rows, seed)[0] for seed in range(1, 1 + n_tables))
                ]
            )
            ratios = zip(("Student", "SAL", "StepMix"), np.median(times / times[:, :1], axis=0)[1:], strict=True)
            line = {"rows": f"{n_rows:,}", "tables": n_tables, "Gaussian": f"{np.median(times[:, 0]):.3f} s"}
            lines.append(line | {name: f"{ratio:.1f}×" for name, ratio in ratios})
    show("The K search on 7 mixed columns, one thread: median times, as multiples of the Gaussian's", lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["iteration", "search", "scale"])
    parser.add_argument("--most-rows", type=int, default=1_000_000)
    options = parser.parse_args()
    for name, part in {"iteration": iteration, "search": search, "scale": partial(scale, options.most_rows)}.items():
        if options.only in (None, name):
            part()


if __name__ == "__main__":
    main()
