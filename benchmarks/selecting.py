"""How long a lasso takes to be described, on each kind of map, and how long one row takes to be explained.

The aims are 0.3 s at 2,000 rows and 1 s at 100,000. The first lasso on a map also places the rows that are not drawn.
Copula maps and Latent space begin on that as they open, and a lasso that comes before it has ended must wait.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mixcore
from benchmarks.common import show
from mixcore.explore.axes import copula_axes, latent_axes, place_all_rows, table_axis
from mixcore.explore.contrast import Contrast
from mixcore.explore.held import HeldResult, fit_held
from mixcore.explore.selection import Selection, in_area
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset, File
from mixcore.results.maps import Axis
from mixcore.results.result import Result
from pages.panels.selection_figures import class_mix, differences_table


def survey(n_rows: int) -> Dataset:
    """Six measurements, a count, three ratings, two columns of levels, an ID and weights, with some cells missing."""
    rng = np.random.default_rng(0)
    group = rng.integers(3, size=n_rows)
    columns: dict[str, Any] = {f"x{index}": rng.normal(rng.normal(0, 1.5, 3)[group]).round(3) for index in range(6)}
    columns["visits"] = rng.poisson(1 + 2 * group)
    scale = np.array(["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"])
    columns |= {f"q{index}": scale[rng.binomial(4, 0.3 + 0.2 * group)] for index in range(3)}
    columns["region"] = np.array(["north", "south", "east", "west"])[(group + rng.integers(2, size=n_rows)) % 4]
    columns["member"] = np.where(rng.random(n_rows) < 0.3 + 0.2 * group, "yes", "no")
    table = pd.DataFrame(columns).mask(rng.random((n_rows, len(columns))) < 0.01)
    table = table.assign(id=[f"P{row}" for row in range(n_rows)], weight=rng.uniform(0.5, 2, n_rows).round(2))
    dataset = Dataset.of(File("survey.csv", table.to_csv(index=False).encode()), ReadOptions())
    return replace(dataset, id_column="id", weight_column="weight")


def describe(result: Result, axes: Sequence[Axis]) -> None:
    """All that the server does for a lasso of 200 corners, but for Streamlit's own run of the page."""
    points, angles = np.column_stack([axis.values for axis in axes]), np.linspace(0, 2 * np.pi, 200)
    ring = np.nanmean(points, axis=0) + np.nanstd(points, axis=0) * np.column_stack([np.cos(angles), np.sin(angles)])
    dataset = result.dataset
    contrast = Contrast(dataset, Selection.of(dataset, in_area(axes, ring)).among(dataset))
    class_mix(result, contrast)
    differences_table(contrast, contrast.leading[:6])


def timed(work: Callable[[], Any]) -> str:
    began, used = time.perf_counter(), time.process_time()
    work()
    return f"{time.perf_counter() - began:.2f} ({time.process_time() - used:.2f})"


def main() -> None:
    lines = []
    for n_rows in (2000, 100_000):
        dataset = survey(n_rows)
        model = dataset.configured(mixcore.EMMD(3)).fit(dataset.table, sample_weight=dataset.weights)
        result = Result.numbered(1, "", "", dataset, model)
        copula = HeldResult(fit_held(mixcore.CopulaMixture(burn_in=10, n_draws=10), result), result)
        latent = HeldResult(fit_held(mixcore.MDGMM(max_iter=2), result), result)
        maps = {
            "FAMD": (result, dataset.famd_plane),
            "classes apart": (result, result.map_axes),
            "two columns": (result, [table_axis(dataset, f"x{index}", index) for index in range(2)]),
            "a copula class": (copula, copula_axes(copula, 0)),
            "a latent layer": (latent, latent_axes(latent, "layer 1", (0, 1))),
        }
        for title, (shown, axes) in maps.items():
            opening = "" if shown is result else timed(partial(place_all_rows, shown))
            first, later = (timed(partial(describe, shown, axes)) for _ in range(2))
            lines.append((f"{n_rows:,}", title, opening, first, later))
        lines.append((f"{n_rows:,}", "one row's reasons", "", timed(partial(result.explain, 0)), ""))
    table = pd.DataFrame(lines, columns=["rows", "map", "as the page opens", "first lasso", "later"])
    show("Seconds to describe a selection (and of processor time)", table)


if __name__ == "__main__":
    main()
