"""Processor time against the number of columns, from reading a file to each download; and against the groups.

python -m benchmarks.width                          # everything, in about ten minutes
python -m benchmarks.width --steps fit class_rules  # only these
"""

import argparse
import io
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import show
from mixcore import EMMD, AutoMixture, Result, analysis, read_table, save
from mixcore.handover.export import to_csv
from mixcore.handover.workbook import classified_rows

N_ROWS, WIDTHS, N_GROUPS = 2000, (100, 1000), 4
SORTS = {"ratings": ["rating"], "measurements": ["number"], "mixed": ["number", "rating", "count", "yes", "level"]}
ARGUMENTS = {"outcomes": {"columns": ["side"]}, "predictors": {"columns": ["side"]}, "same_classes": {"column": "side"}}
Step = tuple[str, Callable[[], Any]]


def wide_table(sorts: list[str], n_columns: int) -> pd.DataFrame:
    """Four groups that differ in every column, and one factor within them."""
    rng = np.random.default_rng(0)
    groups, factor = rng.integers(N_GROUPS, size=N_ROWS), rng.normal(size=N_ROWS)
    columns = {}
    for number in range(n_columns):
        hidden = rng.normal(0, 0.7, N_GROUPS)[groups] + 0.3 * factor + rng.normal(size=N_ROWS)
        cells = {
            "number": hidden.round(3),
            "rating": 1 + np.digitize(hidden, [-1.2, -0.4, 0.4, 1.2]),
            "count": rng.poisson(np.exp(1 + hidden / 2)),
            "yes": np.where(hidden > 0, "yes", "no"),
            "level": np.array(["north", "east", "south"])[np.digitize(hidden, [-0.5, 0.5])],
        }
        sort = sorts[number % len(sorts)]
        columns[f"{sort} {number}"] = cells[sort]
    return pd.DataFrame(columns)


def many_groups(n_groups: int, n_columns: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    centres = rng.uniform(0, 30 * n_groups ** (1 / n_columns), (n_groups, n_columns))
    return pd.DataFrame(centres[rng.integers(n_groups, size=N_ROWS)] + rng.normal(size=(N_ROWS, n_columns)))


def steps(table: pd.DataFrame, wanted: list[str]) -> Iterator[Step]:
    """Each analysis and download starts from the model alone, so that none finds its work done.

    So the film includes a second fit, which records it.
    """
    model, text, whole = AutoMixture(), table.to_csv(index=False).encode(), table.assign(side=np.arange(N_ROWS) % 2)
    yield "reading", lambda: read_table(io.BytesIO(text))
    yield "fit", lambda: model.fit(table)
    for name in [name for name in analysis.__all__ if name in wanted or not wanted]:
        fitted = model
        if name == "item_probabilities" and (table.dtypes == "float64").all():
            continue  # measurements are no items
        if name == "covariate_effects":
            fitted = EMMD(N_GROUPS, covariance="VVI", covariates=["side"]).fit(whole)
        yield name, partial(getattr(analysis, name), fitted, whole, **ARGUMENTS.get(name, {}))
    for name in ("to_html", "to_excel", "to_pptx", "to_typing_tool"):
        yield name, lambda name=name: getattr(Result(model, whole), name)(io.BytesIO())
    yield "csv", lambda: to_csv(classified_rows(Result(model, whole)))
    yield "film", lambda: Result(model, whole).film().to_html(io.BytesIO())
    yield "save", lambda: save(model, io.BytesIO())


def processor_seconds(function: Callable[[], Any]) -> float:
    """The least of as many runs as fill a second."""
    times: list[float] = []
    while sum(times) < 1:
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def timed(table: pd.DataFrame, wanted: list[str]) -> dict[str, float]:
    chosen = ((name, step) for name, step in steps(table, wanted) if name in ("fit", *wanted) or not wanted)
    return {name: processor_seconds(step) for name, step in chosen}


def growth(small: float, large: float) -> str:
    return f"{large / small:.1f}× ({small:.2f} s to {large:.2f} s)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", nargs="+", default=[])
    parser.add_argument("--tables", nargs="+", choices=SORTS, default=list(SORTS))
    arguments = parser.parse_args()
    timed(wide_table(SORTS["mixed"], 40), arguments.steps)  # for the imports
    columns = {}
    for name in arguments.tables:
        narrow, wide = (timed(wide_table(SORTS[name], width), arguments.steps) for width in WIDTHS)
        columns[name] = {step: growth(narrow[step], wide[step]) for step in narrow}
    show("From 100 columns to 1,000, at 2,000 rows", pd.DataFrame(columns).fillna("").reset_index(names="step"))
    lines = []
    for width in (2, 5):
        times = [processor_seconds(partial(AutoMixture().fit, many_groups(size, width))) for size in (15, 30)]
        lines.append({"columns": width, "fit": growth(*times)})
    show("From 15 groups to 30", lines)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
