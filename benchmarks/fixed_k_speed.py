"""The 14 × 9 sweep against R's mclust (Debian: r-cran-mclust)."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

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
    if shutil.which("Rscript") is None:
        raise SystemExit("The comparison with mclust needs R. On Debian: apt-get install r-cran-mclust")
    sweep_speed()


if __name__ == "__main__":
    main()
