"""The verdict on real tables with no labels: over seeds, against single columns, and on copies with no groups."""

import argparse
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.common import show
from benchmarks.shared_tables import SHARED

FOLDER = SHARED / "data" / "business"


def business_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.csv"))


def business_table(name: str) -> tuple[pd.DataFrame, dict]:
    with warnings.catch_warnings(action="ignore"):
        table = mixcore.read_table(FOLDER / f"{name}.csv")
    return table, mixcore.infer_kinds(table)


def shuffled(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return table.apply(lambda column: column.iloc[rng.permutation(len(table))].reset_index(drop=True))


def twin(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """From one Gaussian copula, with the table's own margins and the correlations of its normal scores."""
    scores = stats.norm.ppf(table.rank().to_numpy(float) / (table.count().to_numpy() + 1))
    correlations = np.nan_to_num(pd.DataFrame(scores).corr().to_numpy()) + 1e-6 * np.eye(table.shape[1])
    values, axes = np.linalg.eigh(correlations)
    drawn = np.random.default_rng(seed).normal(size=table.shape) @ (axes * np.sqrt(values.clip(0))).T
    places = drawn.argsort(axis=0).argsort(axis=0)
    columns = {name: table[name].dropna().sort_values() for name in table}
    return pd.DataFrame(
        {
            name: cells.iloc[order * len(cells) // len(table)].reset_index(drop=True)
            for (name, cells), order in zip(columns.items(), places.T, strict=True)
        }
    )


def over_seeds(name: str, seeds: range) -> dict[str, object]:
    table, kinds = business_table(name)
    models = [mixcore.AutoMixture(kinds=kinds, random_state=seed).fit_quietly(table) for seed in seeds]
    few = [column for column in table if 1 < table[column].nunique() <= 30]
    is_silent = any(
        adjusted_rand_score(pd.factorize(table[column])[0], model.labels_) > 0.9 and column not in str(model.verdict_)
        for model in models
        for column in few
    )
    return {
        "table": name,
        "K": " ".join(str(model.n_components_) for model in models),
        "one K": len({model.n_components_ for model in models}) == 1,
        "agreement": np.mean([adjusted_rand_score(a.labels_, b.labels_) for a, b in combinations(models, 2)]),
        "unsure": sum(len(model.verdict_.sizes) > 1 or model.verdict_.strength == "weak" for model in models),
        "a column in silence": is_silent,
        "first verdict": models[0].verdict_.headline,
    }


def on_copy(name: str, copy: str, seed: int) -> str:
    table, kinds = business_table(name)
    table = shuffled(table, seed) if copy == "shuffled" else twin(table, seed)
    verdict = mixcore.AutoMixture(kinds=kinds).fit_quietly(table).verdict_
    return "none" if verdict.n_components == 1 else "a column" if verdict.restates else f"{verdict.n_components} groups"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    parallel, names, first = Parallel(options.jobs), business_names(), options.first_seed
    lines = pd.DataFrame(parallel(delayed(over_seeds)(name, range(first, first + 3)) for name in names))
    for copy in ("shuffled", "twin"):
        lines[copy] = parallel(delayed(on_copy)(name, copy, first) for name in names)
    show("The business tables, with three seeds", lines.round(2))
    n_invented = lines[["shuffled", "twin"]].map(lambda found: found.endswith("groups")).sum(axis=None)
    print(f"\nOne K: {lines['one K'].sum()} of {len(lines)}, with a mean agreement of {lines['agreement'].mean():.2f}.")
    print(f"Groups with no column named: {n_invented} of {2 * len(lines)} copies.")


if __name__ == "__main__":
    main()
