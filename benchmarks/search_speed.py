"""The K search against a StepMix BIC sweep, the three families against each other, and a large table."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import FAMILIES, in_fresh_process, seconds, show
from mixcore import DEMMD
from mixcore.data.designs import regular_design, shape_design


def stepmix_sweep(table: pd.DataFrame) -> int:
    """Full covariances and one start for each K from 1 to 8. StepMix has no Poisson law, so the count
    joins the Gaussian block, which is also the faster of the two ways to give it."""
    from stepmix.stepmix import StepMix
    from stepmix.utils import get_mixed_descriptor

    numbers = table.select_dtypes("number")
    coded = ((numbers - numbers.mean()) / numbers.std()).assign(
        **{name: pd.factorize(table[name])[0] for name in ("binary", "nominal")}
    )
    data, blocks = get_mixed_descriptor(coded, gaussian_full=list(numbers), binary=["binary"], categorical=["nominal"])
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        models = [StepMix(size, measurement=blocks, random_state=0, verbose=0, progress_bar=0) for size in range(1, 9)]
        return 1 + int(np.argmin([model.fit(data).bic(data) for model in models]))


def small_tables(n_seeds: int = 7) -> None:
    times: dict[str, list[float]] = {name: [] for name in ("StepMix sweep", *FAMILIES)}
    design = shape_design("C343")
    for seed in range(-1, n_seeds):  # the first round pays for imports, and is dropped
        table = design.sample(600, seed + 1)[0]
        times["StepMix sweep"].append(seconds(partial(stepmix_sweep, table)))
        for family in FAMILIES:
            times[family].append(
                np.median([seconds(partial(DEMMD(family, kinds=design.kinds).fit, table)) for _ in range(3)])
            )
    gaussian = np.array(times["gaussian"][1:])
    lines = [
        {
            "method": name,
            "seconds": f"{np.median(own[1:]):.3f}",
            "× the Gaussian search": f"{np.median(own[1:] / gaussian):.1f}",
        }
        for name, own in times.items()
    ]
    show(f"600 rows × 7 mixed columns, medians over {n_seeds} tables", lines)


def large_table(n_rows: int) -> dict[str, object]:
    design = replace(regular_design(4, 4, "BPM", 8), weights=np.array([0.4, 0.3, 0.28, 0.02]))
    table, labels = design.sample(n_rows)
    model = DEMMD()
    elapsed = seconds(partial(model.fit, table))
    found = np.mean(model.labels_[labels == 3] == 3)
    return {
        "rows": f"{n_rows:,}",
        "seconds": f"{elapsed:.1f}",
        "K": model.n_components_,
        "2% class found": f"{found:.1%}",
    }


def main() -> None:
    small_tables()
    results = [in_fresh_process(large_table, n_rows) for n_rows in (100_000, 1_000_000)]
    show("Four Gaussian classes, one of 2%", [line | {"peak MB": f"{peak:.0f}"} for line, peak in results])


if __name__ == "__main__":
    main()
