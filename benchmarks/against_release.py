"""This checkout against an earlier commit, in one run: the same answers on the shared tables, and the same speed."""

import argparse
import json
import os
import subprocess
import sys
import time
import tracemalloc
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.common import checkout, published_copula, published_mdgmm, seconds, show
from benchmarks.copula_designs import rating_table
from benchmarks.page_models import page_model
from benchmarks.shared_tables import LABELLED, NAMES, load

ROOT = Path(__file__).resolve().parents[1]
TIMINGS = {"speed": "times()"} | {
    part: f"{part}_times()" for part in ("reading", "copula", "wide_copula", "page", "verdict")
}
ESTIMATORS = {
    "DEMMD": lambda: mixcore.DEMMD(),
    "DEMMD, Student": lambda: mixcore.DEMMD("student"),
    "EMMD": lambda: mixcore.EMMD(3),
    "EMMD, SAL with noise": lambda: mixcore.EMMD(2, "sal", "VEE", outliers="noise"),
    "CopulaMixture": lambda: published_copula(burn_in=20, n_draws=20),
    "MDGMM": lambda: published_mdgmm(max_iter=4),
    "AutoMixture": lambda: mixcore.AutoMixture(),
    "DEMMD, adaptive": lambda: mixcore.DEMMD(margins="auto", covariance="auto"),
    "EMMD, adaptive": lambda: mixcore.EMMD(3, margins="auto", covariance="auto"),
}


def answers(names: list[str]) -> dict[str, Any]:
    found = {}
    for name in names:
        real = load(name)
        for title, make in ESTIMATORS.items():
            try:
                model = make().set_params(kinds=real.kinds).fit(real.table)
            except mixcore.InputError:  # a noise class needs a continuous column
                continue
            found[f"{title}|{name}"] = model.labels_.tolist(), model.log_likelihood_
    return found


def mixed_table(n_rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=n_rows)
    table = pd.DataFrame(rng.normal(3 * np.eye(3, 4)[labels]), columns=list("abcd"))
    answer, level = rng.random(n_rows) < 0.3 + 0.2 * labels, (labels + rng.integers(3, size=n_rows)) % 4
    return table.assign(answer=answer, visits=rng.poisson(3 + labels), level=np.array(list("wxyz"))[level])


def times() -> dict[str, float]:
    jobs = {
        "DEMMD, 600 rows": (mixcore.DEMMD(), 600, 15),
        "DEMMD, 6,000 rows": (mixcore.DEMMD(), 6000, 7),
        "DEMMD, SAL, 600 rows": (mixcore.DEMMD("sal"), 600, 3),
        "DEMMD, 100,000 rows": (mixcore.DEMMD(), 100_000, 2),
        "EMMD, 100,000 rows": (mixcore.EMMD(), 100_000, 2),
        "CopulaMixture, 600 rows": (published_copula(burn_in=100, n_draws=100), 600, 2),
        "MDGMM, 600 rows": (published_mdgmm(3), 600, 3),
        "AutoMixture, 600 rows": (mixcore.AutoMixture(), 600, 1),
    }
    published_mdgmm(max_iter=1).fit(mixed_table(50))  # to pay for the imports
    found = {}
    for title, (model, n_rows, n_repeats) in jobs.items():
        table, marks = mixed_table(n_rows), [time.perf_counter()]
        for _ in range(n_repeats):
            model.fit(table)
            marks.append(time.perf_counter())
        found[title] = float(np.diff(marks).min())
    return found


def reading_times() -> dict[str, float]:
    table, found = mixed_table(1_000_000).round(4), {}
    table["view"] = np.array(["Disagree", "Neutral", "Agree"])[table["visits"] % 3]
    files = {
        "CSV": table.to_csv(index=False).encode(),
        "CSV with decimal commas": table.to_csv(index=False, sep=";", decimal=",").encode(),
        "Parquet": table.to_parquet(),
    }
    for title, content in files.items():
        start = time.perf_counter()
        mixcore.read_table(content)
        found[f"{title}, 1,000,000 rows"] = time.perf_counter() - start
    return found


def copula_times() -> dict[str, float]:
    """A sweep's time is the median gap between two snapshots."""
    ratings, found = rating_table(1000), {}
    published_copula(burn_in=2, n_draws=4).fit(ratings[:50])  # to pay for the imports and the compiler
    for title, table, size in (("1,000 × 25 ratings", ratings, 3), ("100,000 mixed rows", mixed_table(100_000), 3)):
        marks: list[float] = []

        def mark(snapshot: mixcore.Snapshot, marks: list[float] = marks) -> bool:
            marks += [time.perf_counter()] * (snapshot.phase == "burn-in")
            return len(marks) > 24

        with suppress(mixcore.FitCancelled):
            published_copula(size).fit(table, callback=mark)
        found[f"a sweep, {title}"] = float(np.median(np.diff(marks)))
    start = time.perf_counter()
    published_copula(3).fit(ratings)
    return found | {"a default fit, 1,000 × 25 ratings": time.perf_counter() - start}


def wide_copula_times() -> dict[str, float]:
    """In processor time, since these are long enough for the machine's load to change meanwhile."""
    published_copula(burn_in=2, n_draws=4).fit(rating_table(50))
    rng = np.random.default_rng(0)
    numbers = 0.5 * rng.normal(size=(1000, 3)) @ rng.normal(size=(3, 150)) + rng.normal(size=(1000, 150))
    numbers += 0.6 * rng.integers(2, size=(1000, 1)) * rng.normal(size=150)
    mixed = np.hstack(
        [numbers[:, :50], np.digitize(numbers[:, 50:100], [-1.5, -0.5, 0.5, 1.5]) + 1, numbers[:, 100:] > 0]
    )
    tables = {"1,000 × 150 measurements": numbers, "1,000 × 150 mixed columns": mixed}
    marks = [time.process_time()]
    for table in tables.values():
        published_copula().fit(table)
        marks.append(time.process_time())
    return dict(zip(tables, np.diff(marks).tolist(), strict=True))


def page_times() -> dict[str, float]:
    """What Copula maps and Latent space run, as a geometric mean over some small tables."""
    published_copula(burn_in=2, n_draws=4).fit(rating_table(50))
    published_mdgmm(max_iter=1).fit(rating_table(50))
    tables, found = [*map(load, ("heart", "pima", "penguins", "cars", "wholesale", "cultivars"))], {}
    for title, is_given in product(("copula", "MDGMM"), (True, False)):
        models = [page_model(title, real.labels.nunique() if is_given else "auto", real.kinds) for real in tables]
        each = [seconds(partial(model.fit, real.table)) for model, real in zip(models, tables, strict=True)]
        found[f"{title}, K {'given' if is_given else 'found'}"] = float(np.exp(np.log(each).mean()))
    return found


def verdict_times() -> dict[str, float]:
    """A commit whose snapshots hold no verdict gives its first at the end of the fit."""
    mixcore.AutoMixture().fit(load("iris").table)  # to pay for the imports
    waits = []
    for real in map(load, LABELLED):
        start = time.perf_counter()
        with suppress(mixcore.FitCancelled):
            model = mixcore.AutoMixture(kinds=real.kinds)
            model.fit(real.table, callback=lambda snapshot: bool(getattr(snapshot, "verdict", None)))
        waits.append(time.perf_counter() - start)
    found, rng = (
        {"the first verdict, as a geometric mean": float(np.exp(np.log(waits).mean()))},
        np.random.default_rng(0),
    )
    numbers = rng.normal(size=(3, 200))[rng.integers(3, size=2000)] * 0.5 + rng.normal(size=(2000, 200))
    ratings, answers = np.digitize(numbers[:, 100:150], [-1.2, -0.4, 0.4, 1.2]) + 1, numbers[:, 150:] > 0
    tables = {
        "2,000 × 200 measurements": pd.DataFrame(numbers),
        "2,000 × 200 mixed columns": pd.DataFrame(np.hstack([numbers[:, :100], ratings, answers])),
    }
    tables |= {f"{n_rows:,} rows": mixed_table(n_rows) for n_rows in (10_000, 100_000, 1_000_000)}
    return found | {title: seconds(partial(mixcore.AutoMixture().fit, table)) for title, table in tables.items()}


def search(title: str, name: str, n_seeds: int) -> dict[str, float]:
    """The mean time and adjusted Rand index over the seeds, and the most memory that the first fit allocates."""
    real, small = load(name), load("iris")
    ESTIMATORS[title]().fit(small.table)  # to pay for the imports
    models = [ESTIMATORS[title]().set_params(kinds=real.kinds, random_state=seed) for seed in range(n_seeds)]
    elapsed = np.mean([seconds(partial(model.fit, real.table)) for model in models])
    index = np.mean([adjusted_rand_score(real.labels, model.labels_) for model in models])
    tracemalloc.start()
    models[0].fit(real.table)
    return {"s": elapsed, "MB": tracemalloc.get_traced_memory()[1] / 1e6, "ARI": index}


def compare_searches(versions: tuple[Path, Path], titles: list[str], n_seeds: int) -> None:
    """The versions take turns on each table, so that both meet the same load on the machine."""
    for title in titles:
        pairs = [
            [in_version(version, f"search({title!r}, {name!r}, {n_seeds})") for version in versions]
            for name in LABELLED
        ]
        old, new = (pd.DataFrame(lines, LABELLED) for lines in zip(*pairs, strict=True))
        table = pd.DataFrame(
            {"then, s": old["s"], "times as fast": old["s"] / new["s"], "memory": new["MB"] / old["MB"]}
        )
        table.loc["mean"] = np.exp(np.log(table).mean())
        table["ARI then"], table["ARI now"] = ([*version["ARI"], version["ARI"].mean()] for version in (old, new))
        show(f"{title}, over {n_seeds} seeds; the mean of a ratio is geometric", table.round(3).reset_index())


def in_version(folder: Path, call: str) -> Any:
    """The call's result in a process that imports `mixcore` from this folder, and `benchmarks` from here."""
    script = f"import sys, benchmarks; sys.path.insert(0, {str(folder)!r})\n"
    script += f"import json, benchmarks.against_release as jobs; print(json.dumps(jobs.{call}))"
    environment = os.environ | ({} if "copula" in call else {"OMP_NUM_THREADS": "1"})  # its chains take a core each
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=ROOT))


def compare_answers(old: dict[str, Any], new: dict[str, Any]) -> None:
    lines = []
    for key, (labels, log_likelihood) in old.items():
        gain = new[key][1] - log_likelihood
        lines.append((*key.split("|"), labels == new[key][0] and abs(gain) <= 1e-6 * abs(log_likelihood), gain))
    table = pd.DataFrame(lines, columns=["estimator", "table", "same", "gain in log-likelihood"])
    summary = table.groupby("estimator", sort=False)["same"].agg(["size", "sum"]).reset_index()
    show("The same labels and log-likelihood", summary.set_axis(["estimator", "tables", "same"], axis=1))
    if not table["same"].all():
        show("Where they differ", table[~table["same"]].drop(columns="same").round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", choices=["answers", "search", *TIMINGS])
    parser.add_argument("--searches", nargs="+", choices=ESTIMATORS, default=["AutoMixture", "DEMMD, adaptive"])
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--tables", nargs="+", default=[*NAMES, *LABELLED])
    options = parser.parse_args()
    with checkout(options.commit) as folder:
        versions = folder, ROOT
        if options.only in (None, "answers"):
            compare_answers(*(in_version(version, f"answers({options.tables!r})") for version in versions))
        if options.only in (None, "search"):
            compare_searches(versions, options.searches, options.seeds)
        for call in (call for part, call in TIMINGS.items() if options.only in (None, part)):
            rounds = [[in_version(version, call) for version in versions] for _ in range(options.rounds)]
            old, new = (pd.DataFrame(times).min() for times in zip(*rounds, strict=True))
            lines = {"job": old.index, "then, s": old.round(3).to_numpy(), "now over then": (new / old).round(2).array}
            show(f"The fastest of {options.rounds} alternating rounds", lines)


if __name__ == "__main__":
    main()
