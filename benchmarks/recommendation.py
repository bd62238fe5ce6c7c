"""AutoMixture beside StepMix on the labelled tables; rival rules; tables with no groups or a known K; and time."""

import argparse
import time
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import FAMILIES, show
from benchmarks.no_groups import NO_GROUPS
from benchmarks.shared_tables import NAMES, RealTable, load
from mixcore import AutoMixture
from mixcore.datasets.designs import SHAPES, regular_design, shape_design


class Watched(AutoMixture):
    """Keeps its evidence, so that other rules can be tried on the same screened models."""

    def _judge(self, *arguments):
        self.evidence, self.judgement = super()._judge(*arguments)
        return self.evidence, self.judgement


def rival_rules(model: Watched) -> dict[str, object]:
    """The candidate that each rule picks."""
    votes, table = model.evidence.votes, model.evidence_.set_index("n_components")
    within = table.loc[2 : model.judgement.best.size]
    picks = {
        "best BIC": votes[table["bic"].idxmin()].candidates[0],
        "best ICL": min(model.evidence.screen.candidates, key=lambda one: (one.spec.is_merged, one.criteria.icl)),
    }
    for measure in ("silhouette", "stability", "agreement"):
        picks[f"best {measure}, up to BIC's K"] = votes[within[measure].fillna(0).idxmax()].by_support[0]
    return picks | {"AutoMixture's": model.judgement.choices(model.judgement.size)[0]}


def ours(name: str, seed: int) -> tuple[int, float, float, dict[str, float]]:
    real = load(name)
    found, given = Watched(kinds=real.kinds, random_state=seed), AutoMixture(2, kinds=real.kinds, random_state=seed)
    given._judge = lambda *_: (found.evidence, found.judgement)  # the screening is the same, so it is done once
    for model in (found, given):
        model.fit_quietly(real.table)
    rows = found.encode(real.table)
    rules = {
        rule: adjusted_rand_score(real.labels, pick.model.score(rows)[1].argmax(axis=0))
        for rule, pick in rival_rules(found).items()
    }
    return found.n_components_, *(adjusted_rand_score(real.labels, model.labels_) for model in (found, given)), rules


def stepmix(real: RealTable, size: int) -> tuple[float, np.ndarray]:
    """BIC and labels, with diagonal Gaussian and categorical blocks and three starts."""
    from stepmix.stepmix import StepMix
    from stepmix.utils import get_mixed_descriptor

    table = real.table.copy()
    numeric = [name for name, kind in real.kinds.items() if kind in ("continuous", "count")]
    others = [name for name in table if name not in numeric]
    table[numeric] = (table[numeric] - table[numeric].mean()) / table[numeric].std()
    table[others] = table[others].apply(lambda column: pd.Series(pd.factorize(column)[0]).replace(-1, np.nan))
    blocks = {kind: names for kind, names in (("continuous", numeric), ("categorical_nan", others)) if names}
    data, descriptor = get_mixed_descriptor(table, **blocks)
    with warnings.catch_warnings(action="ignore"):
        model = StepMix(size, measurement=descriptor, n_init=3, random_state=0, verbose=0, progress_bar=0).fit(data)
    return model.bic(data), model.predict(data)


def real_tables(n_seeds: int, parallel: Parallel) -> None:
    names = [name for name in NAMES if load(name).labels is not None]
    runs = iter(parallel(delayed(ours)(name, seed) for name in names for seed in range(n_seeds)))
    peers = iter(parallel(delayed(stepmix)(load(name), size) for name in names for size in range(1, 9)))
    lines, rules = {}, {}
    for name in names:
        sizes, unknown, given, by_rule = zip(*(next(runs) for _ in range(n_seeds)), strict=True)
        fits, labels = [next(peers) for _ in range(8)], load(name).labels
        theirs = [adjusted_rand_score(labels, fit[1]) for fit in (min(fits, key=lambda fit: fit[0]), fits[1])]
        lines[name] = [", ".join(map(str, sizes)), np.mean(unknown), theirs[0], np.mean(given), theirs[1]]
        rules[name] = pd.DataFrame(by_rule).mean()
    headings = ["K found", "K unknown", "StepMix, by BIC", "K given", "StepMix, K given"]
    table = pd.DataFrame.from_dict(lines, "index", columns=headings)
    table.loc["mean"] = ["", *table[headings[1:]].mean()]
    show("Adjusted Rand index with the tables' labels", table.round(3).rename_axis("table").reset_index())

    scores = pd.DataFrame(rules)
    winners = {name: scores.drop(columns=name).mean(axis=1).idxmax() for name in names}
    summary = {"mean": scores.mean(axis=1).round(3), "wins with a table left out": pd.Series(Counter(winners.values()))}
    show("Rules on the same screened models", pd.DataFrame(summary).fillna(0).rename_axis("rule").reset_index())
    held_out = np.mean([scores.loc[rule, name] for name, rule in winners.items()])
    print(f"\nEach table under the rule that won without it: {held_out:.3f}")


def found_by_rule(table: pd.DataFrame, kinds: dict, seed: int) -> dict[str, int]:
    model = Watched(kinds=kinds, random_state=seed)
    model.fit_quietly(table)
    return {rule: pick.size for rule, pick in rival_rules(model).items()}


def known_k(title: str, cases: dict, n_seeds: int, parallel: Parallel) -> None:
    """`cases` maps a name to the true K and a function from a seed to a table and its kinds."""
    jobs = (delayed(found_by_rule)(*make(seed), seed) for _, make in cases.values() for seed in range(n_seeds))
    found = pd.DataFrame(parallel(jobs), pd.Index(list(cases)).repeat(n_seeds))
    is_right = found.eq([cases[name][0] for name in found.index], axis=0)
    shares = is_right.groupby(level=0, sort=False).mean()
    shares.loc["all"] = shares.mean()
    show(f"{title}: how often K is right", shares.map("{:.0%}".format).rename_axis("table").reset_index())


def speed() -> None:
    AutoMixture(max_components=2).fit(shape_design("C343").sample(60)[0])
    mixed, lines = regular_design(4, 8, "BBPPMMM", 4.5), []
    australian = load("australian")
    tables = {
        "simulated, 1,000 × 15": (mixed.sample(1000)[0], mixed.kinds),
        "simulated and skewed, 1,000 × 15": (
            mixed.sample(1000)[0].pipe(lambda t: t.assign(**np.exp(t[mixed.continuous_names[:4]] / 2))),
            mixed.kinds,
        ),
        "australian, 690 × 14": (australian.table, australian.kinds),
        "simulated, 100,000 × 15": (mixed.sample(100_000)[0], mixed.kinds),
    }
    for name, (table, kinds) in tables.items():
        start, times = time.perf_counter(), []
        AutoMixture(kinds=kinds).fit(
            table, callback=lambda shot, times=times: shot.verdict and times.append(time.perf_counter())
        )
        lines.append({"table": name, "first verdict": f"{times[0] - start:.1f}", "final": f"{times[-1] - start:.1f}"})
    show("Seconds", lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["real", "none", "shapes", "speed"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES, help="for shapes")
    options = parser.parse_args()
    parallel = Parallel(options.jobs)
    if options.part == "real":
        real_tables(options.seeds, parallel)
    elif options.part == "none":
        cases = {
            name: (1, lambda seed, make=make: make(500, np.random.default_rng(seed)))
            for name, make in NO_GROUPS.items()
        }
        known_k("One group, 500 rows", cases, options.seeds, parallel)
    elif options.part == "shapes":
        for family in options.families:
            designs = {name: shape_design(name, family) for name in SHAPES}
            cases = {
                name: (len(own.weights), lambda seed, own=own: (own.sample(600, seed)[0], own.kinds))
                for name, own in designs.items()
            }
            known_k(f"The DEM-MD shapes, {family}, 600 rows", cases, options.seeds, parallel)
    else:
        speed()


if __name__ == "__main__":
    main()
