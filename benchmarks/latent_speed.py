"""MDGMM: time and peak memory on the paper's tables."""

from functools import partial
from statistics import median

from benchmarks.common import in_fresh_process, measured, published_mdgmm, show
from benchmarks.shared_tables import load

JOBS = {
    "heart, r = (2, 1), start + 6 iterations": ("heart", {"dimensions": (2, 1), "max_iter": 6, "patience": 6}),
    "heart, defaults": ("heart", {}),
    "mushroom, defaults": ("mushroom", {}),
}


def timed(job: str) -> tuple[float, float]:
    name, settings = JOBS[job]
    real = load(name)
    published_mdgmm(max_iter=1, kinds=real.kinds).fit(real.table[:100])
    fit = partial(published_mdgmm(kinds=real.kinds, **settings).fit, real.table)
    times, peaks = zip(*(measured(fit)[1:] for _ in range(5 if name == "heart" else 1)), strict=True)
    return median(times), max(peaks)


def main() -> None:
    runs = [(job, *in_fresh_process(timed, job)) for job in JOBS]
    show("MDGMM", [{"fit": job, "seconds": f"{time:.2f}", "MB": f"{memory:.0f}"} for job, time, memory in runs])


if __name__ == "__main__":
    main()
