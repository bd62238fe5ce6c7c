"""An EM iteration against scikit-learn, and the 14 × 9 sweep against R's mclust (Debian: r-cran-mclust)."""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from benchmarks.common import seconds, show
from benchmarks.shared_tables import load
from mixcore import EMMD
from mixcore.data.designs import regular_design
from mixcore.selection import sweep

MCLUST = """
suppressMessages(library(mclust))
table <- read.csv(commandArgs(TRUE)[1])
elapsed <- system.time(found <- mclustBIC(table, G = 1:9, verbose = FALSE))[["elapsed"]]
cat(elapsed, -max(found, na.rm = TRUE), names(pickBIC(found, 1)))
"""


def iteration_speed() -> None:
    table, labels = regular_design(5, 10, "", 3).sample(100_000)
    values = table.to_numpy()

    def ours(n_iterations: int) -> None:
        EMMD(5, init=labels, max_iter=n_iterations, tol=0, accelerate=False).fit(values)

    def theirs(n_iterations: int) -> None:
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            GaussianMixture(5, max_iter=n_iterations, tol=0, init_params="random_from_data", random_state=0).fit(values)

    # The difference between a long and a short run leaves out each one's set-up.
    times = np.array(
        [[(seconds(partial(fit, 42)) - seconds(partial(fit, 2))) / 40 for fit in (ours, theirs)] for _ in range(3)]
    )
    line = {
        "Mixcore": f"{1000 * np.median(times[:, 0]):.1f} ms",
        "scikit-learn": f"{1000 * np.median(times[:, 1]):.1f} ms",
        "ratio": f"{np.median(times[:, 1] / times[:, 0]):.1f}",
    }
    show("One EM iteration, 100,000 × 10, K = 5, one thread each", [line])


def sweep_speed() -> None:
    real = load("prostate")
    table = real.table[[name for name, kind in real.kinds.items() if kind == "continuous"]]
    table = (table - table.mean()) / table.std(ddof=0)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        output = subprocess.run(
            ["Rscript", "-e", MCLUST, path], capture_output=True, text=True, check=True, env=environment
        )
    elapsed, bic, winner = output.stdout.split()
    lines = [
        {
            "tool": "mclust",
            "seconds": f"{float(elapsed):.1f}",
            "mclust's time over it": "1.0",
            "best BIC": f"{float(bic):.1f}",
            "winner": winner,
        }
    ]
    for name, regularize in (("Mixcore", True), ("Mixcore, regularize=False", False)):
        start = time.perf_counter()
        result = sweep(EMMD(regularize=regularize, kinds=dict.fromkeys(table, "continuous")), table)
        own = time.perf_counter() - start
        cells = (
            name,
            f"{own:.1f}",
            f"{float(elapsed) / own:.1f}",
            f"{result.table['bic'].min():.1f}",
            "{1},{0}".format(*result.best()),
        )
        lines.append(dict(zip(lines[0], cells, strict=True)))
    show("14 models × K = 1 to 9 on prostate's 8 standardised continuous columns, one core each", lines)


def main() -> None:
    iteration_speed()
    if shutil.which("Rscript") is None:
        raise SystemExit("The comparison with mclust needs R. On Debian: apt-get install r-cran-mclust")
    sweep_speed()


if __name__ == "__main__":
    main()
