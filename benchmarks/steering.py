"""Looking beyond a column, covariates inside the fit, the test between groups, and usable segments."""

import time
from itertools import combinations

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import softmax
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.common import match_classes, run_parts, show
from benchmarks.shared_tables import BUSINESS, SHARED, load
from mixcore import analysis
from mixcore.metrics import micro_precision
from mixcore.utils.paths import ASSETS

FIRST_SEED = 100  # the seeds below it were looked at while the method was built
COLUMNS = {
    "measurements": "mmmm",
    "skewed amounts": "ssss",
    "counts": "cccccc",
    "yes-no items": "b" * 12,
    "ratings": "r" * 8,
    "choices": "n" * 7,
    "mixed": "mscbrnms",
}
ADJUSTERS = "a sex", "six clinics", "an age", "clinics that differ in their shares", "a clinic and an age"
# The table, its covariate, K, and poLCA's log-likelihood.
POLCA = ("cheating", "GPA", 2, -429.6384), ("election", "PARTY", 3, -16222.32)


def shifted_table(
    columns: str, adjuster: str, n_groups: int, seed: int, n_rows: int = 900
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """A table whose known columns shift each other column by more than its groups do; the same rows with no shift; and
    the groups. Ratings and yes-no items are cut from a hidden Gaussian, which is not the model that is fitted."""
    rng = np.random.default_rng(seed)
    known = {"sex": rng.integers(2, size=n_rows)} if adjuster == "a sex" else {}
    if "clinic" in adjuster:
        known["clinic"] = rng.integers(6, size=n_rows)
    if "age" in adjuster:
        known["age"] = rng.normal(45, 12, n_rows).round(1)
    odds = (
        rng.normal(size=(6, n_groups))[known["clinic"]] * 0.7 if "shares" in adjuster else np.zeros((n_rows, n_groups))
    )
    groups = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)

    def shift() -> np.ndarray:
        """With a deviation of 1."""
        ages = (known.get("age", np.full(n_rows, 45)) - 45) / 12
        found = rng.choice([-1, 1]) * ages + rng.normal(0, 0.15) * ages**2
        found = found + sum(rng.permutation(6)[codes] for name, codes in known.items() if name != "age") / 2
        return (found - found.mean()) / found.std()

    tables: tuple[dict, dict] = {}, {}
    for place, kind in enumerate(columns):
        size = {"m": 1.6, "s": 1.6, "c": 1.4, "n": 1.6}.get(kind, 1.0)
        shape = 3 if kind == "n" else 1
        centres = np.array([np.roll(np.linspace(-1, 1, 3), place + line)[:n_groups] for line in range(shape)])
        centres = size * 1.2 * (centres - centres.mean(axis=1, keepdims=True))[:, groups]
        noise, shifts = rng.normal(size=(shape, n_rows)), np.array([1.15 * size * shift() for _ in range(shape)])
        for table, hidden in zip(tables, (centres + shifts, centres), strict=True):
            value = hidden[0] + noise[0]
            table[f"{kind}{place}"] = {
                "m": lambda value=value: (50 + 8 * value).round(2),
                "s": lambda value=value: np.exp(4 + 0.3 * value).round(2),
                "c": lambda hidden=hidden: rng.poisson(np.exp(1.5 + 0.4 * hidden[0]) * rng.gamma(20, 0.05, n_rows)),
                "b": lambda value=value: np.where(value > 0, "yes", "no"),
                "r": lambda value=value: pd.Categorical(np.digitize(value, [-1.8, -0.6, 0.6, 1.8]), ordered=True),
                "n": lambda hidden=hidden, noise=noise: np.array(list("xyz"))[(hidden + 1.3 * noise).argmax(axis=0)],
            }[kind]()
    names = {name: cells if name == "age" else np.array(list("ABCDEF"))[cells] for name, cells in known.items()}
    return pd.DataFrame(tables[0] | names), pd.DataFrame(tables[1]), groups


def _beyond(columns: str, adjuster: str, n_groups: int, seed: int) -> dict[str, object]:
    table, unshifted, groups = shifted_table(COLUMNS[columns], adjuster, n_groups, seed)
    line: dict[str, object] = {"columns": columns, "adjuster": adjuster, "groups": n_groups}
    known = [name for name in table if name not in unshifted]
    for title, rows, names in (("", table, known), (", unshifted", unshifted, None), (", not adjusted", table, None)):
        start = time.perf_counter()
        model = mixcore.AutoMixture(adjust_for=names).fit(rows)
        line |= {f"s{title}": time.perf_counter() - start, f"true K{title}": model.n_components_ == n_groups}
        line[f"ARI{title}"] = adjusted_rand_score(groups, model.labels_) if n_groups > 1 else np.nan
    return line


def beyond(n_seeds: int, parallel: Parallel, first: int = FIRST_SEED) -> None:
    cases = [(columns, adjuster, size) for columns in COLUMNS for adjuster in ADJUSTERS for size in (1, 3)]
    runs = pd.DataFrame(
        parallel(delayed(_beyond)(*case, first + seed) for seed, case in enumerate(cases * n_seeds))
    ).assign(all="all")
    runs["time"] = np.log(runs["s"] / runs["s, not adjusted"])
    shown = ["true K", "true K, unshifted", "true K, not adjusted", "ARI", "ARI, unshifted", "time"]
    table = pd.concat([runs.groupby(by, sort=False)[shown].mean() for by in ("columns", "adjuster", "groups", "all")])
    table["time"] = np.exp(table["time"])
    show("Beyond a known column. The time is over the plain verdict's on the same table", table.round(2).reset_index())

    birds = pd.read_csv(ASSETS / "examples" / "penguins.csv").dropna(subset="sex")
    for title, model in (("AutoMixture", mixcore.AutoMixture(2)), ("EMMD", mixcore.EMMD(2))):
        labels = model.set_params(adjust_for=["species"]).fit(birds.drop(columns=["sex", "year"])).labels_
        print(f"{title}: penguins beyond species are their sex for {micro_precision(birds['sex'], labels):.1%}.")


def _polca(name: str, covariate: str, size: int, seed: int) -> float:
    table = pd.read_csv(SHARED / "data" / "lca" / f"{name}.csv")
    table = table[[*table.columns[: {"cheating": 4, "election": 12}[name]], covariate]].dropna()
    kinds = dict.fromkeys(table.columns[:-1], "nominal")
    model = mixcore.EMMD(size, covariates=[covariate], regularize=False, kinds=kinds, random_state=seed)
    return model.fit(table).log_likelihood_


def survey(seed: int, n_rows: int, slope: float, columns: str = "items") -> tuple[pd.DataFrame, np.ndarray]:
    """Three classes, whose log odds rise with a score and with a site by `slope` times 1 and −1, and 0.5 and 1."""
    rng = np.random.default_rng(seed)
    score, site = rng.normal(size=n_rows), rng.integers(2, size=n_rows)
    shares = softmax(slope * (np.outer(score, [0, 1, -1]) + np.outer(site, [0, 0.5, 1])), axis=1)
    labels = (rng.random(n_rows)[:, None] > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)
    pattern = np.array([np.roll([1, -1, -1], place) * (1 if place % 2 else -1) for place in range(9)]).T[labels]
    table = pd.DataFrame(rng.random((n_rows, 9)) < 1 / (1 + np.exp(-1.4 * pattern))).add_prefix("item ")
    if columns == "mixed":
        table = table.iloc[:, :4].assign(
            a=rng.normal(1.3 * pattern[:, 4]), b=np.exp(0.4 * rng.normal(1.3 * pattern[:, 5]))
        )
    return table.assign(score=score, site=np.array(["A", "B"])[site]), labels


def _covers(seed: int, n_rows: int, columns: str, design_effect: float) -> float:
    table, labels = survey(seed, n_rows, 1.0, columns)
    spread, margins = np.sqrt(np.log(design_effect)), "auto" if columns == "mixed" else None
    weights = mixcore.SurveyWeights(np.random.default_rng(seed).lognormal(0, spread, n_rows)) if spread else None
    model = mixcore.EMMD(3, covariates=["score", "site"], margins=margins).fit(table, sample_weight=weights)
    first, *others = match_classes(labels, model.labels_)
    lines = analysis.covariate_effects(model, table, sample_weight=weights, reference=first).set_index(
        ["column", "class"]
    )
    lines = lines.loc[[(name, label) for name in ("score", "site") for label in others]]
    return float((np.abs(lines["estimate"] - [1, -1, 0.5, 1]) < 1.96 * lines["standard_error"]).mean())


def _rejections(seed: int, n_rows: int, columns: str, design_effect: float) -> list[bool]:
    """Of sizes where all is alike, of profiles where only the sizes differ, and of each where it does differ."""
    spread, margins, found = np.sqrt(np.log(design_effect)), "auto" if columns == "mixed" else None, []
    weights = mixcore.SurveyWeights(np.random.default_rng(seed).lognormal(0, spread, n_rows)) if spread else None
    for slope in (0.0, 1.0):
        table = survey(seed, n_rows, slope, columns)[0].drop(columns="score")
        model = mixcore.EMMD(3, margins=margins, kinds={"site": "ignore"}).fit(table, sample_weight=weights)
        found.append(analysis.same_classes(model, table, "site", sample_weight=weights)["p_value"] < 0.05)
    return [found[0].iloc[1], found[1].iloc[2], found[1].iloc[1]]


def covariates(n_seeds: int, parallel: Parallel) -> None:
    for name, covariate, size, value in POLCA:
        found = np.array(parallel(delayed(_polca)(name, covariate, size, seed) for seed in range(10)))
        print(f"{name}: within 0.01 of poLCA's maximum on {(np.abs(found - value) < 0.01).sum()} of 10 seeds.")
    seeds, lines = range(FIRST_SEED, FIRST_SEED + n_seeds), []
    for case in ((500, "items", 1), (1000, "mixed", 1), (1500, "items", 2)):
        coverage = np.mean(parallel(delayed(_covers)(seed, *case) for seed in seeds))
        rates = np.mean(parallel(delayed(_rejections)(seed, *case) for seed in seeds), axis=0)
        lines.append([*case, *(f"{share:.1%}" for share in (coverage, *rates))])
    names = ["rows", "columns", "design effect", "coverage", "level for sizes", "level for profiles", "power for sizes"]
    show(f"Covariates and the test between groups at 5%, over {n_seeds} tables", pd.DataFrame(lines, columns=names))


def _segments(name: str) -> dict[str, object]:
    table, kinds, bounds = (
        (real := load(name)).table,
        real.kinds,
        {"min_components": 4, "max_components": 6, "min_share": 0.05},
    )
    marks = [time.perf_counter()]
    mixcore.AutoMixture(kinds=kinds).fit(table)
    marks.append(time.perf_counter())
    models = [mixcore.AutoMixture(kinds=kinds, random_state=seed, **bounds).fit(table) for seed in range(3)]
    marks.append(time.perf_counter())
    fewer = mixcore.AutoMixture(kinds=kinds, **bounds).fit(table.sample(frac=0.9, random_state=0))
    return {
        "table": name,
        "K": " ".join(str(model.n_components_) for model in models),
        "smallest": min(np.bincount(model.labels_).min() / len(table) for model in models),
        "between seeds": np.mean([adjusted_rand_score(a.labels_, b.labels_) for a, b in combinations(models, 2)]),
        "with 90% of the rows": adjusted_rand_score(models[0].labels_, fewer.predict(table)),
        "time": (marks[2] - marks[1]) / 3 / (marks[1] - marks[0]),
        "verdict": models[0].verdict_.headline,
    }


def segments(_: int, parallel: Parallel) -> None:
    table = pd.DataFrame(parallel(map(delayed(_segments), BUSINESS)))
    show("Four to six segments of at least 5%. The time is over the plain verdict's", table.round(3))
    print(f"\nMeans:\n{table.mean(numeric_only=True).round(2).to_string()}")


if __name__ == "__main__":
    run_parts(__doc__, (beyond, covariates, segments), 2)
