"""The 14 × 9 sweep against R's mclust (Debian: r-cran-mclust)."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import show
from benchmarks.shared_tables import load
from mixcore import EMMD
from mixcore.selection import sweep

MCLUST = """
suppressMessages(library(mclust))
table <- read.csv(commandArgs(TRUE)[1])
elapsed <- system.time(found <- mclustBIC(table, G = 1:9, verbose = FALSE))[["elapsed"]]
cat(elapsed, -max(found, na.rm = TRUE), names(pickBIC(found, 1)))
"""


def with_mclust(table: pd.DataFrame) -> tuple[float, float, str]:
    """The seconds, the best BIC and its cell."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        output = subprocess.run(
            ["Rscript", "-e", MCLUST, path], capture_output=True, text=True, check=True, env=environment
        )
    elapsed, bic, winner = output.stdout.split()
    return float(elapsed), float(bic), winner


def with_mixcore(table: pd.DataFrame, regularize: bool) -> tuple[float, float, str]:
    start = time.perf_counter()
    result = sweep(EMMD(regularize=regularize, kinds=dict.fromkeys(table, "continuous")), table)
    return time.perf_counter() - start, result.table["bic"].min(), "{1},{0}".format(*result.best())


def sweep_speed(n_rounds: int = 5) -> None:
    real = load("prostate")
    table = real.table[[name for name, kind in real.kinds.items() if kind == "continuous"]]
    table = (table - table.mean()) / table.std(ddof=0)
    rounds = [[with_mclust(table), with_mixcore(table, True), with_mixcore(table, False)] for _ in range(n_rounds)]
    times = np.array([[own[0] for own in results] for results in rounds])
    lines = [
        {
            "tool": name,
            "seconds": f"{np.median(own):.1f}",
            "mclust's time over it": f"{np.median(times[:, 0] / own):.1f}",
            "best BIC": f"{bic:.1f}",
            "winner": winner,
        }
        for name, own, (_, bic, winner) in zip(
            ("mclust", "Mixcore", "Mixcore, regularize=False"), times.T, rounds[0], strict=True
        )
    ]
    show(f"14 models × K = 1 to 9 on prostate's 8 continuous columns, one core each: medians of {n_rounds}", lines)


def main() -> None:
    if shutil.which("Rscript") is None:
        raise SystemExit("The comparison with mclust needs R. On Debian: apt-get install r-cran-mclust")
    sweep_speed()


if __name__ == "__main__":
    main()
