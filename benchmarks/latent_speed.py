"""MDGMM: time and peak memory on the paper's tables, and how time grows with the rows."""

from functools import partial

from benchmarks.common import in_fresh_process, seconds, show
from benchmarks.latent_designs import simulate
from benchmarks.shared_tables import load
from mixcore import MDGMM

JOBS = {
    "heart, r = (2, 1), start + 6 iterations": ("heart", {"dimensions": (2, 1), "max_iter": 6, "patience": 6}),
    "heart, defaults": ("heart", {}),
    "mushroom, defaults": ("mushroom", {}),
}


def timed(job: str) -> float:
    name, settings = JOBS[job]
    real = load(name)
    MDGMM(max_iter=1, kinds=real.kinds).fit(real.table[:100])
    fit = partial(MDGMM(kinds=real.kinds, **settings).fit, real.table)
    return sorted(seconds(fit) for _ in range(5))[2] if name == "heart" else seconds(fit)


def scaling(n_rows: int) -> float:
    table, kinds, _ = simulate("m1", n_rows, 0)
    MDGMM(max_iter=1, kinds=kinds).fit(table[:100])
    return seconds(lambda: MDGMM(3, kinds=kinds, max_iter=10, patience=10).fit(table))


def main() -> None:
    runs = [(job, *in_fresh_process(timed, job)) for job in JOBS]
    for n_rows in (1000, 10_000, 100_000):
        runs.append((f"{n_rows:,} rows × 12 mixed columns, 10 iterations", *in_fresh_process(scaling, n_rows)))
    show("MDGMM", [{"fit": job, "seconds": f"{time:.2f}", "peak MB": f"{memory:.0f}"} for job, time, memory in runs])


if __name__ == "__main__":
    main()
