"""Time and memory of reading a file, against the number of rows."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import in_fresh_process, measured, show
from mixcore import read_table
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import with_missing_cells

DESIGN = regular_design(3, 7, "BPM", 7)


def time_reading(path: Path) -> tuple[float, float]:
    return measured(partial(read_table, path))[1:]


def main() -> None:
    results: dict[str, list[tuple[float, float]]] = {}
    with tempfile.TemporaryDirectory() as folder:
        plain, messy, parquet = (Path(folder) / name for name in ("plain.csv", "messy.csv", "table.parquet"))
        for n_rows in (100_000, 1_000_000):
            table = with_missing_cells(DESIGN.sample(n_rows)[0].round(4), 0.2, 1)
            table.to_csv(plain, index=False)
            table.to_csv(messy, index=False, sep=";", decimal=",", na_rep="NA", encoding="utf-16")
            table.to_parquet(parquet)
            for name, path in (("CSV", plain), ("UTF-16 with decimal commas", messy), ("Parquet", parquet)):
                results.setdefault(name, []).append(in_fresh_process(time_reading, path))
    lines = [
        {
            "file": name,
            "100,000 rows": f"{small[0]:.1f} s, {small[1]:.0f} MB",
            "1,000,000 rows": f"{large[0]:.1f} s, {large[1]:.0f} MB",
            "ratio": f"{large[0] / small[0]:.1f}×, {large[1] / small[1]:.1f}×",
        }
        for name, (small, large) in results.items()
    ]
    show("10 mixed columns, 20% missing", lines)


if __name__ == "__main__":
    main()
