"""Tables whose build passes for groups; survey weights; and a small, distant group."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.common import published_copula, run_parts, show
from benchmarks.no_groups import NO_GROUPS
from benchmarks.shared_tables import SHARED
from benchmarks.tied_designs import BUILDS, people, tied_table
from benchmarks.untied_designs import ITEM_DESIGNS, untied_items
from mixcore.data.encoded import redundant_columns
from mixcore.selection import bootstrap, likelihood_ratio_test, standard_errors

FILES = {
    "skip_words": 3,
    "skip_zeros": 3,
    "one_hot": 3,
    "one_hot_no_groups": 1,
    "total_and_parts": 2,
    "total_no_groups": 1,
    "shares_sum_100": 3,
    "shares_no_groups": 1,
    "ceiling_no_groups": 1,
}
DESIGN_EFFECTS = (1, 2, 6)
FIRST_SEED = 100  # the seeds below it were looked at while the method was built


def found_k(table: pd.DataFrame, seed: int = 0) -> int:
    return mixcore.AutoMixture(random_state=seed).fit(table).n_components_


def files(n_seeds: int, parallel: Parallel) -> None:
    lines = []
    for name, size in FILES.items():
        table = mixcore.read_table(SHARED / "inputs" / "structure" / f"{name}.csv")
        found = parallel(delayed(found_k)(table, seed) for seed in range(n_seeds))
        lines.append({"file": name, "true K": size, "found": " ".join(map(str, found))})
    show("The shared files of tied columns", lines)


def ties(n_seeds: int, parallel: Parallel) -> None:
    shares = {}
    for size, missing in ((1, 0), (3, 0), (1, 0.1), (3, 0.1)):
        seeds = range(FIRST_SEED, FIRST_SEED + n_seeds)
        found = parallel(
            delayed(found_k)(tied_table(name, size, seed, missing)[0]) for name in BUILDS for seed in seeds
        )
        shares[f"K = {size}, {missing:.0%} missing"] = np.equal(found, size).reshape(len(BUILDS), -1).mean(axis=1)
    table = pd.DataFrame(shares, list(BUILDS))
    table.loc["all"] = table.mean()
    show(f"How often K is right, over {n_seeds} seeds", table.round(3).reset_index())


def _ties_of(table: pd.DataFrame) -> dict[str, bool]:
    search = redundant_columns(table)
    found = {type(redundancy).__name__ for redundancy in search.found}
    kinds = {kind: kind in found for kind in ("Skipped", "Dummies", "Lookup", "Nested", "Formula", "Slip")}
    return kinds | {"any": bool(found), "a question": bool(search.doubts)}


def alarms(n_seeds: int, parallel: Parallel) -> None:
    """Both errors of the search for ties. It takes no fit, so each design gets twenty times the seeds."""
    seeds = range(10 * FIRST_SEED, 10 * FIRST_SEED + 20 * n_seeds)
    makers = {f"none: {name}": partial(untied_items, name) for name in ITEM_DESIGNS}
    makers |= {
        f"none: {name}": lambda seed, make=make: make(500, np.random.default_rng(seed))[0]
        for name, make in NO_GROUPS.items()
    }
    makers |= {name: lambda seed, name=name: tied_table(name, 1 + 2 * (seed % 2), seed)[0] for name in BUILDS}
    shares = {
        name: pd.DataFrame(parallel(delayed(_ties_of)(make(seed)) for seed in seeds)).mean()
        for name, make in makers.items()
    }
    show(f"The share of {len(seeds)} tables that show each tie", pd.DataFrame(shares).T.round(3).reset_index())


def survey(design_effect: float, seed: int, n_groups: int = 1) -> tuple[pd.DataFrame, mixcore.SurveyWeights]:
    """Three scores and a choice, with log-normal weights. With two groups, 40% lie four deviations up in the first.

    By the seed, the weights are unrelated to the rows, or make up for a sample that leans on the first score, or for
    one in which the second group is the majority.
    """
    rng = np.random.default_rng(seed)
    n_rows, spread = 500 * n_groups * (1 + seed % 2), np.sqrt(np.log(design_effect))
    lean = 0.3 * spread * (seed % 3 == 1)  # a score that is sampled from N(−lean, 1) needs weights of exp(lean·score)
    sampled = 0.7 if seed % 3 == 2 and design_effect > 1 and n_groups > 1 else 0.4
    scores, is_second = rng.normal([-lean, 0, 0], size=(n_rows, 3)), rng.random(n_rows) < sampled * (n_groups - 1)
    rest = np.sqrt(spread**2 - lean**2 - np.log(0.4**2 / sampled + 0.6**2 / (1 - sampled)) + 1e-12)
    weights = np.exp(lean * scores[:, 0] + rest * rng.normal(size=n_rows))
    weights *= np.where(is_second, 0.4 / sampled, 0.6 / (1 - sampled))
    scores[:, 0] += 4 * is_second
    table = pd.DataFrame(scores, columns=["a", "b", "c"]).assign(choice=np.where(rng.random(n_rows) < 0.3, "yes", "no"))
    return table, mixcore.SurveyWeights(weights)


def _has_one_class(make: Callable[[], mixcore.DEMMD], design_effect: float, seed: int) -> bool:
    table, weights = survey(design_effect, seed)
    return make().fit(table, sample_weight=weights).n_components_ == 1


def _coverage(method: str, design_effect: float, seed: int) -> float:
    """The share of the intervals for the means, the class weight and the choice's shares that hold the truth."""
    table, weights = survey(design_effect, seed, 2)
    with warnings.catch_warnings(action="ignore"):
        if method == "copula":
            lines = published_copula(2).fit(table, sample_weight=weights).parameters()
        else:
            model = mixcore.EMMD(2).fit(table, sample_weight=weights)
            lines = (bootstrap if method == "bootstrap" else standard_errors)(model, table, sample_weight=weights)
    is_second = (
        lines["class"] == lines.query("parameter == 'mean' and column == 'a'").set_index("class")["value"].idxmax()
    )
    truths = {"mean": 4 * (is_second & (lines["column"] == "a")), "probability": 0.3, "weight": 0.4}
    truth = np.select([lines["parameter"] == name for name in truths], list(truths.values()), np.nan)
    is_judged = ~np.isnan(truth) & (lines["detail"] != "no") & (is_second | (lines["parameter"] != "weight"))
    return float(((lines["low"] <= truth) & (truth <= lines["high"]))[is_judged].mean())


def _rejects(design_effect: float, seed: int) -> bool:
    table, weights = survey(design_effect, seed)
    with warnings.catch_warnings(action="ignore"):
        tests = likelihood_ratio_test(mixcore.EMMD(random_state=seed), table, 2, 19, sample_weight=weights)
    return bool(tests["rejected"].iloc[0])


def _by_design_effect(title: str, jobs: dict, n_seeds: int, parallel: Parallel) -> None:
    """`jobs` maps a name to a function, and to its arguments before the design effect and the seed."""
    seeds, lines = range(FIRST_SEED, FIRST_SEED + n_seeds), []
    for name, (function, *first) in jobs.items():
        shares = {
            size: np.mean(parallel(delayed(function)(*first, size, seed) for seed in seeds)) for size in DESIGN_EFFECTS
        }
        lines.append({"": name} | {f"design effect {size}": f"{share:.1%}" for size, share in shares.items()})
    show(f"{title}, over {n_seeds} tables", lines)


def noise(n_seeds: int, parallel: Parallel) -> None:
    makers = {
        "AutoMixture": mixcore.AutoMixture,
        "DEMMD": mixcore.DEMMD,
        "DEMMD, adaptive": lambda: mixcore.DEMMD(margins="auto", covariance="auto"),
    }
    jobs = {name: (_has_one_class, make) for name, make in makers.items()}
    _by_design_effect("K = 1 on noise with survey weights", jobs, n_seeds, parallel)


def coverage(n_seeds: int, parallel: Parallel) -> None:
    jobs = {method: (_coverage, method) for method in ("formula", "bootstrap", "copula")}
    _by_design_effect("Coverage of 95% intervals with survey weights", jobs, n_seeds, parallel)


def level(n_seeds: int, parallel: Parallel) -> None:
    _by_design_effect("A true K = 1 rejected at 5%", {"the bootstrap test": (_rejects,)}, n_seeds, parallel)


def distant_table(seed: int, share: float, n_rows: int = 50_000) -> tuple[pd.DataFrame, np.ndarray]:
    """One group or three, and a small one 14 deviations from the first. In every third table the scores are skewed."""
    rng = np.random.default_rng(seed)
    groups = rng.integers(1 + 2 * (seed % 2), size=n_rows)
    is_far = rng.random(n_rows) < share
    table = pd.DataFrame(people(rng, np.where(is_far, 0, groups)))
    scores = list(table.filter(like="score"))
    direction = rng.normal(size=len(scores)) if seed % 4 < 2 else np.eye(len(scores))[0]
    table[scores] += (14 * 6 * np.outer(is_far, direction / np.linalg.norm(direction))).round(1)
    if seed % 3 == 0:
        table[scores] = np.exp(table[scores] / 20).round(4)
    return table, np.where(is_far, groups.max() + 1, groups)


def _finds_distant(share: float, seed: int) -> tuple[bool, bool]:
    table, groups = distant_table(seed, share)
    labels = mixcore.AutoMixture().fit(table).labels_
    is_far = groups == groups.max()
    is_found = adjusted_rand_score(is_far, labels == np.bincount(labels[is_far]).argmax()) > 0.8
    return is_found, labels.max() == groups.max()


def distant(n_seeds: int, parallel: Parallel) -> None:
    lines = []
    for share in (0.003, 0):
        found = np.mean(parallel(delayed(_finds_distant)(share, FIRST_SEED + seed) for seed in range(n_seeds)), axis=0)
        lines.append({"its share": share, "found": f"{found[0]:.1%}" if share else "", "K is right": f"{found[1]:.1%}"})
    show(f"A group 14 deviations away in 50,000 rows, over {n_seeds} tables", lines)


if __name__ == "__main__":
    run_parts(__doc__, (files, ties, alarms, noise, coverage, level, distant), 10)
