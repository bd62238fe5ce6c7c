"""Every family beside a peer, in time and memory, as the rows grow."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import in_fresh_process, measured, published_copula, published_mdgmm, show
from benchmarks.peers import famd_kmeans_labels, stepmix_labels
from mixcore import DEMMD, EMMD, AutoMixture
from mixcore.data.encoded import encode_table
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import with_missing_cells

WEIGHTS = np.array([0.4, 0.3, 0.28, 0.02])
K = len(WEIGHTS)


@dataclass(frozen=True)
class Job:
    title: str
    method: Any  # an estimator, or a peer's function from a table to labels
    most_rows: int
    family: str = "gaussian"  # of the simulated classes


JOBS = (
    Job("DEM-MD, Gaussian", DEMMD(), 1_000_000),
    Job("DEM-MD, Student", DEMMD("student"), 1_000_000, "student"),
    Job("DEM-MD, SAL", DEMMD("sal"), 1_000_000, "sal"),
    Job("AutoMixture", AutoMixture(), 100_000),
    Job("peer: StepMix, K = 1 to 8", stepmix_labels, 10_000),
    Job("EM, K given", EMMD(K), 1_000_000),
    Job("Copula, 100 sweeps", published_copula(K, burn_in=50, n_draws=50), 100_000),
    Job("peer: StepMix, K given", partial(stepmix_labels, sizes=[K]), 100_000),
    Job("MDGMM", published_mdgmm(K), 100_000),
    Job("peer: FAMD and k-means", partial(famd_kmeans_labels, size=K), 100_000),
)


def run(job: Job, n_rows: int, missing: float) -> dict[str, float]:
    table, truth = replace(regular_design(K, 7, "BPM", 8, job.family), weights=WEIGHTS).sample(n_rows)
    table = with_missing_cells(table, missing, 1) if missing else table
    fit: Callable[..., Any] = getattr(job.method, "fit_predict", job.method)
    labels, elapsed, megabytes = measured(partial(fit, table))
    result = {"seconds": elapsed, "MB": megabytes, "agreement": adjusted_rand_score(truth, labels)}
    if fit is not job.method:
        encoded = encode_table(table)
        result["estimate"] = 8 * job.method._n_numbers(encoded.schema, len(encoded.rows)) / 2**20
    return result | {"K": len(np.unique(labels))}


def scale(most_rows: int) -> None:
    sizes = [size for size in (1000, 10_000, 100_000, 1_000_000) if size <= most_rows]
    memory = []
    for missing in (0, 0.2):
        lines = []
        for job in JOBS:
            if missing and not hasattr(job.method, "fit"):  # neither peer takes missing cells in this model
                continue
            runs = {size: in_fresh_process(run, job, size, missing) for size in sizes if size <= job.most_rows}
            values = np.array([[own["seconds"], own["MB"]] for own in runs.values()])
            growth, last = (values[1:] / values[:-1]).max(axis=0, initial=0), runs[max(runs)]
            cells = {
                size: f"{own['seconds']:.{2 if own['seconds'] < 1 else 1}f} s, {own['MB']:.0f} MB"
                for size, own in runs.items()
            }
            lines.append(
                {"method": job.title}
                | {f"{size:,} rows": cells.get(size, "") for size in sizes}
                | {
                    "worst growth": "{:.1f}×, {:.1f}×".format(*growth),
                    "K, ARI": f"{last['K']}, {last['agreement']:.2f}",
                }
            )
            print(*lines[-1].values(), sep=" | ", file=sys.stderr)
            memory += [(own["MB"], own["estimate"]) for own in runs.values() if "estimate" in own]
        show(f"10 mixed columns, {missing:.0%} of the cells missing", lines)
    print(f"\nNo fit took over {max(peak - estimate for peak, estimate in memory):.0f} MB more than its estimate.")
