"""Time and memory against the number of rows: reading a file, and fitting with missing cells."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import in_fresh_process, seconds, show
from mixcore import DEMMD, read_table
from mixcore.data.designs import regular_design
from mixcore.data.simulate import with_missing_cells

DESIGN = regular_design(3, 7, "BPM", 7)


def idle() -> None:
    """For the memory of a process that has only imported the libraries."""


def time_reading(path: Path) -> float:
    return seconds(partial(read_table, path))


def time_fitting(path: Path) -> float:
    return seconds(partial(DEMMD().fit, read_table(path)))


def main() -> None:
    baseline = in_fresh_process(idle)[1]
    results: dict[str, list[tuple[float, float]]] = {}
    with tempfile.TemporaryDirectory() as folder:
        plain, messy, parquet = (Path(folder) / name for name in ("plain.csv", "messy.csv", "table.parquet"))
        for n_rows in (100_000, 1_000_000):
            table = with_missing_cells(DESIGN.sample(n_rows)[0].round(4), 0.2, 1)
            table.to_csv(plain, index=False)
            table.to_csv(messy, index=False, sep=";", decimal=",", na_rep="NA", encoding="utf-16")
            table.to_parquet(parquet)
            for name, job, path in (
                ("read CSV", time_reading, plain),
                ("read UTF-16 with decimal commas", time_reading, messy),
                ("read Parquet and fit DEM-MD", time_fitting, parquet),
            ):
                elapsed, peak = in_fresh_process(job, path)
                results.setdefault(name, []).append((elapsed, peak - baseline))
    lines = [
        {
            "job": name,
            "100,000 rows": f"{small[0]:.1f} s, {small[1]:.0f} MB",
            "1,000,000 rows": f"{large[0]:.1f} s, {large[1]:.0f} MB",
            "ratio": f"{large[0] / small[0]:.1f}×, {large[1] / small[1]:.1f}×",
        }
        for name, (small, large) in results.items()
    ]
    show(f"10 mixed columns, 20% missing; memory above the {baseline:.0f} MB of the imports", lines)


if __name__ == "__main__":
    main()
