"""The models of the Copula maps and Latent space pages on real tables: their accuracy, and classes of one value."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.common import show
from benchmarks.shared_tables import BUSINESS, LABELLED, load

TITLES = "AutoMixture", "copula", "MDGMM"


def page_model(title: str, size: Any, kinds: Any, seed: int = 0) -> Any:
    if title == "AutoMixture":
        return mixcore.AutoMixture(None if size == "auto" else size, kinds=kinds, random_state=seed)
    if title == "copula":
        return mixcore.CopulaMixture(size, margins="auto", kinds=kinds, random_state=seed)
    if "margins" not in mixcore.MDGMM().get_params():  # an earlier release, for its time
        return mixcore.MDGMM(size, kinds=kinds, random_state=seed)
    return mixcore.MDGMM(size, init="auto", keep="likelihood", margins="auto", kinds=kinds, random_state=seed)


def _accuracy(name: str, title: str, seed: int) -> dict[str, Any]:
    real = load(name)
    model = page_model(title, real.labels.nunique(), real.kinds, seed).fit(real.table)
    return {"table": name, "model": title, "ARI": adjusted_rand_score(real.labels, model.labels_)}


def accuracy(options: argparse.Namespace, parallel: Parallel) -> None:
    cases = [(name, title) for name in options.tables or LABELLED for title in options.models]
    runs = pd.DataFrame(parallel(delayed(_accuracy)(*case, seed) for case in cases for seed in range(options.seeds)))
    table = runs.pivot_table("ARI", "table", "model", sort=False, margins=True, margins_name="mean").iloc[:, :-1]
    show("Adjusted Rand index with K given", table.round(3).reset_index())


def one_value_classes(table: pd.DataFrame, kinds: dict[str, str], labels: np.ndarray) -> Iterator[str]:
    """Each class that is nine tenths one value of a measurement, and holds most of the rows that have that value."""
    for name in (name for name, kind in kinds.items() if kind == "continuous" and table[name].nunique() > 15):
        counts = pd.crosstab(labels, table[name].to_numpy())
        for label, line in counts.iterrows():
            n_holders = counts[line.idxmax()].sum()  # if they are most rows, nearly any large class would count
            if line.max() >= max(0.9 * (labels == label).sum(), 0.7 * n_holders, 5) and n_holders < 0.75 * len(table):
                yield f"{name} = {line.idxmax():g}"


def _found(name: str, title: str) -> dict[str, Any]:
    table, kinds = (real := load(name)).table, real.kinds
    start = time.perf_counter()
    model = page_model(title, "auto", kinds).fit(table)
    values = ", ".join(one_value_classes(table, model.kinds_, model.labels_))
    return {
        "table": name,
        "model": title,
        "K": model.n_components_,
        "s": time.perf_counter() - start,
        "one value": values,
    }


def values(options: argparse.Namespace, parallel: Parallel) -> None:
    names = options.tables or ["heart", "glass", "pima", "cars", *BUSINESS]
    runs = pd.DataFrame(parallel(delayed(_found)(name, title) for name in names for title in options.models))
    show("With K found: classes that are one value of a measurement", runs.round(1))


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, values)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--models", nargs="+", choices=TITLES, default=TITLES)
    parser.add_argument("--tables", nargs="+")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options, Parallel(options.jobs))


if __name__ == "__main__":
    main()
