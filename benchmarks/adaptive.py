"""DEMMD(margins="auto", covariance="auto"): the true K, the labelled tables, and time and memory."""

import argparse
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import FAMILIES, in_fresh_process, measured, show
from benchmarks.everyday_designs import DESIGNS
from benchmarks.shared_tables import LABELLED, load
from mixcore import DEMMD
from mixcore.datasets.designs import SHAPES, shape_design

AUTO = {"margins": "auto", "covariance": "auto"}


def found_k(table: pd.DataFrame, **options: object) -> int:
    return DEMMD(**options).fit(table).n_components_


def everyday(n_seeds: int, parallel: Parallel) -> None:
    lines = []
    for (name, size), design in DESIGNS.items():
        line = {"design": name, "groups": size}
        for title, options in (("adaptive", AUTO), ("DEMMD()", {})):
            found = parallel(delayed(found_k)(design.sample(100 + seed)[0], **options) for seed in range(n_seeds))
            line[title] = np.mean(np.equal(found, size))
        lines.append(line)
    table = pd.DataFrame(lines)
    table.loc[len(table)] = ["all", "", *table.iloc[:, 2:].mean()]
    show(f"How often K is right, of {n_seeds} seeds", table.round(3))


def shapes(n_seeds: int, parallel: Parallel) -> None:
    shares = {}
    for family in FAMILIES:
        for name, shape in SHAPES.items():
            design = shape_design(name, family)
            options = AUTO | {"family": family, "kinds": design.kinds}
            found = parallel(delayed(found_k)(design.sample(600, seed)[0], **options) for seed in range(n_seeds))
            shares[family, name] = np.mean(np.equal(found, shape.n_classes))
    table = pd.Series(shares).unstack(0)
    table.loc["all"] = table.mean()
    show(f"The papers' shapes: how often K is right, of {n_seeds} seeds", table.round(3).reset_index(names="shape"))


def on_labelled(name: str, seed: int) -> dict[str, object]:
    real, start = load(name), time.perf_counter()
    model = DEMMD(select="icl", kinds=real.kinds, random_state=seed, **AUTO).fit(real.table)
    seconds, plain = time.perf_counter() - start, DEMMD(kinds=real.kinds).fit(real.table)
    indices = [adjusted_rand_score(real.labels, own.labels_) for own in (model, plain)]
    return {"table": name, "K": model.n_components_, "adaptive": indices[0], "DEMMD()": indices[1], "s": seconds}


def labelled(n_seeds: int, parallel: Parallel) -> None:
    lines = parallel(delayed(on_labelled)(name, seed) for name in LABELLED for seed in range(n_seeds))
    table = pd.DataFrame(lines).groupby("table", sort=False).mean()
    table.loc["mean"] = table.mean()
    show(f"Adjusted Rand index with select='icl', mean of {n_seeds} seeds", table.round(3).reset_index())


def mixed_table(n_rows: int, n_columns: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Three groups, in money, counts, ratings and measurements by turns."""
    rng = np.random.default_rng(0)
    labels, names = (
        rng.integers(3, size=n_rows),
        ("lognormal money", "overdispersed counts", "zero heavy money", "ratings", "wide"),
    )
    sources = [list(DESIGNS[name, 3].make(labels, rng).values()) for name in names]
    columns = {f"column {index}": sources[index % 5][index // 5] for index in range(n_columns)}
    return pd.DataFrame(columns), labels


def timed(n_rows: int, n_columns: int) -> dict[str, object]:
    table, labels = mixed_table(n_rows, n_columns)
    model, seconds, megabytes = measured(lambda: DEMMD(**AUTO).fit(table))
    index = round(adjusted_rand_score(labels, model.labels_), 2)
    return {
        "size": f"{n_rows:,} × {n_columns}",
        "s": round(seconds, 2),
        "MB": round(megabytes),
        "K": model.n_components_,
        "ARI": index,
    }


def speed(*_: object) -> None:
    sizes = [(1000, 15), *((10**power, 10) for power in range(3, 7))]
    show("Whole fits, each in a new process", [in_fresh_process(timed, *size) for size in sizes])


def main() -> None:
    parts = {own.__name__: own for own in (everyday, shapes, labelled, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options.seeds, Parallel(2))


if __name__ == "__main__":
    main()
