"""How long each download takes, from a result of which nothing has been computed yet.

python -m benchmarks.downloads                                    # 20,000 rows × 40 columns; the aim is 5 s each
python -m benchmarks.downloads --rows 2000 --columns 100 1000     # and at most twelve times as long for the wider
"""

import argparse
import copy
import io
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

import benchmarks.common  # noqa: F401, which silences the fits' warnings
import mixcore
from mixcore.handover.export import to_csv
from mixcore.handover.workbook import classified_rows
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset, File

N_CLASSES = 6
PROFILED = "age", "spend", "region", "sex", "churned"
SCALE = np.array(["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"])
DOWNLOADS: dict[str, Callable[[mixcore.Result], object]] = {
    "rows": lambda result: to_csv(classified_rows(result)),
    "report": lambda result: result.to_html(io.BytesIO()),
    "workbook": lambda result: result.to_excel(io.BytesIO()),
    "deck": lambda result: result.to_pptx(io.BytesIO()),
    "typing tool": lambda result: result.to_typing_tool(io.BytesIO(), n_columns=6),
}


def survey(n_rows: int, n_columns: int) -> pd.DataFrame:
    """Overlapping classes in ratings, measurements, counts and brands, with 2% missing; and five profile columns."""
    rng = np.random.default_rng(0)
    labels, columns = rng.choice(N_CLASSES, n_rows, p=[0.3, 0.2, 0.2, 0.1, 0.1, 0.1]), {}
    for number in range(n_columns - len(PROFILED)):
        scores = rng.normal(0, 0.6, N_CLASSES)[labels] + rng.normal(size=n_rows)
        kinds = {
            "rating": SCALE[np.digitize(scores, [-1.2, -0.4, 0.4, 1.2])],
            "measure": (50 + 10 * scores).round(2),
            "visits": rng.poisson(np.exp(1.5 + 0.3 * scores)),
            "brand": np.array(["Oak", "Elm", "Ash"])[np.digitize(scores, [-0.5, 0.5])],
        }
        kind = list(kinds)[number % len(kinds)]
        columns[f"{kind} {number}"] = pd.Series(kinds[kind]).mask(rng.random(n_rows) < 0.02)
    columns["age"] = rng.normal(40 + 2 * labels, 9).round()
    columns["spend"] = rng.lognormal(4 + labels / 5).round(2)
    columns["region"] = rng.choice(["North", "South", "East", "West", "Centre", "Isles"], n_rows)
    columns["sex"] = rng.choice(["female", "male"], n_rows)
    columns["churned"] = np.where(rng.random(n_rows) < 0.1 + labels / 20, "yes", "no")
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--columns", type=int, nargs="+", default=[40])
    parser.add_argument("--auto", action="store_true", help="fit the verdict's model, and not EMMD with six classes")
    options = parser.parse_args()
    for n_columns in options.columns:
        file = File("survey.csv", survey(options.rows, n_columns).to_csv(index=False).encode())
        dataset = replace(Dataset.of(file, ReadOptions()), profile_columns=PROFILED, predictors=("age", "sex"))
        estimator = mixcore.AutoMixture() if options.auto else mixcore.EMMD(N_CLASSES, covariance="VVI", n_init=1)
        model = dataset.configured(estimator).fit(dataset.table)
        print(f"{options.rows:,} rows × {n_columns:,} columns, {model.n_components_} classes")
        for name, download in DOWNLOADS.items():
            result = mixcore.Result(copy.copy(model), replace(dataset))
            start, processor_start = time.perf_counter(), time.process_time()
            download(result)
            elapsed, processor = time.perf_counter() - start, time.process_time() - processor_start
            print(f"  {name:12} {elapsed:6.2f} s, and {processor:6.2f} s of processor time")


if __name__ == "__main__":
    main()
