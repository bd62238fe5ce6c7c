"""AutoMixture beside StepMix and k-means on the real tables; rival rules; and tables whose K is known."""

import time
import warnings
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, silhouette_score
from stepmix.stepmix import StepMix
from stepmix.utils import get_mixed_descriptor
from threadpoolctl import threadpool_limits

from benchmarks.common import FAMILIES, run_parts, show
from benchmarks.everyday_designs import DESIGNS
from benchmarks.item_designs import CLASS_DESIGNS, TRAIT_DESIGNS, latent_classes, traits
from benchmarks.no_groups import NO_GROUPS
from benchmarks.shared_tables import FROM_R, LABELLED, NAMES, RealTable, load
from mixcore import AutoMixture
from mixcore.datasets.designs import SHAPES, shape_design
from mixcore.models.auto import estimator, judgement, rule

# The weights of the silhouette, the agreement and the overlap, beside 1 for the fit.
RULES = list(product((0, 0.25, 0.5, 1), (0, 0.25, 0.5, 1), (0, 0.25, 0.5, 0.75, 1, 2)))


def _numbers_and_levels(real: RealTable) -> tuple[pd.DataFrame, pd.DataFrame]:
    numbers = real.table[[name for name, kind in real.kinds.items() if kind in ("continuous", "count")]]
    return (numbers - numbers.mean()) / numbers.std(), real.table.drop(columns=numbers.columns)


def stepmix(real: RealTable) -> np.ndarray:
    """Diagonal Gaussian and categorical blocks, one start for each K from 1 to 10, and the best by BIC."""
    numbers, levels = _numbers_and_levels(real)
    coded = levels.apply(lambda column: pd.Series(pd.factorize(column)[0]).replace(-1, np.nan))
    parts = (("continuous", numbers), ("categorical", coded))
    blocks = {kind + ("_nan" if own.isna().any(axis=None) else ""): list(own) for kind, own in parts if own.shape[1]}
    data, descriptor = get_mixed_descriptor(numbers.join(coded), **blocks)
    with warnings.catch_warnings(action="ignore"):
        models = [
            StepMix(size, measurement=descriptor, random_state=0, verbose=0, progress_bar=0) for size in range(1, 11)
        ]
        return min(models, key=lambda model: model.fit(data).bic(data)).predict(data)


def kmeans(real: RealTable) -> np.ndarray:
    """On standardised and one-hot columns, with the best silhouette from K = 2 to 10."""
    numbers, levels = _numbers_and_levels(real)
    points = np.hstack([numbers.fillna(0), *(pd.get_dummies(own) for _, own in levels.items())]).astype(float)
    found = [KMeans(size, n_init=10, random_state=0).fit_predict(points) for size in range(2, 11)]
    return max(found, key=lambda labels: silhouette_score(points, labels, sample_size=2000, random_state=0))


def ours(name: str, seed: int) -> dict[str, object]:
    real, made = load(name), []

    def judge(*arguments, **options):
        made.append(judgement.Judgement(*arguments, **options))
        return made[-1]

    with threadpool_limits(1), patch.object(estimator, "Judgement", judge):
        start = time.perf_counter()
        model = AutoMixture(kinds=real.kinds, random_state=seed).fit_quietly(real.table)
        seconds = time.perf_counter() - start
    indices = [adjusted_rand_score(real.labels, own.labels_) for own in model.shortlist_]
    line = {"table": name, "K": model.n_components_, "answer": indices[0], "shortlist": max(indices), "s": seconds}
    return line | {"strong": model.verdict_.strength == "strong", "rules": by_rule(made[-1], model, real)}


def by_rule(judged: judgement.Judgement, model: AutoMixture, real: RealTable) -> np.ndarray:
    """The index of the candidate that each rule picks."""
    if not judged.has_groups:
        return np.zeros(len(RULES))
    rows, sound = model.encode_quietly(real.table)[0], [*filter(judged.is_grouping, judged.ranking)]
    found = [candidate.fit.model.place(rows)[0].argmax(axis=0) for candidate in sound]
    indices, lines = (
        np.array([adjusted_rand_score(real.labels, labels) for labels in found]),
        [*map(judged.lines.get, sound)],
    )
    terms = [(line.silhouette, np.nan_to_num(line.agreement), min(line.separation - rule.APART, 0)) for line in lines]
    vetoes = 100 * np.array([rule.is_vetoed(line, lines) for line in lines])
    scores = [*map(judged.fits.get, sound)] - vetoes + np.array(RULES) @ np.transpose(terms)
    return indices[scores.argmax(axis=1)]


def peers(name: str) -> dict[str, object]:
    real = load(name)
    with threadpool_limits(1):
        start = time.perf_counter()
        labels, seconds = stepmix(real), time.perf_counter() - start
        indices = [adjusted_rand_score(real.labels, own) for own in (labels, kmeans(real))]
    return {"table": name, "StepMix": indices[0], "k-means": indices[1], "StepMix, s": seconds}


def real(n_seeds: int, parallel: Parallel) -> None:
    sets = {"labelled": list(LABELLED), "the papers'": [name for name in NAMES if load(name).labels is not None]}
    names = [name for own in sets.values() for name in own]
    runs = pd.DataFrame(parallel(delayed(ours)(name, seed) for name in names for seed in range(n_seeds)))
    others = pd.DataFrame(parallel(delayed(peers)(name) for name in names)).set_index("table")
    table = runs.drop(columns="rules").groupby("table", sort=False).mean().join(others)
    rules = pd.DataFrame(runs["rules"].tolist()).groupby(runs["table"], sort=False).mean()
    table["left out"] = [rules.loc[name, rules.drop(name).mean().idxmax()] for name in names]
    for title, own in sets.items():
        part, lines = table.loc[own], runs[runs["table"].isin(own)]
        part.loc["mean"] = part.mean()
        show(f"Adjusted Rand index on {title} tables, mean of {n_seeds} seeds", part.round(3).reset_index())
        strong, rest = lines.loc[lines["strong"], "answer"], lines.loc[~lines["strong"], "answer"]
        ratio = np.exp(np.log(table.loc[own, "s"] / table.loc[own, "StepMix, s"]).mean())
        print(f"\nStrong: {len(strong)} of {len(lines)}, of which {(strong < 0.5).sum()} score under 0.5.")
        print(f"They score {strong.mean():.2f}, and the rest {rest.mean():.2f}.")
        print(f"Time over StepMix's, as a geometric mean: {ratio:.2f}. The longest fit: {lines['s'].max():.1f} s.")
        print(f"By fit alone: {rules.loc[own, 0].mean():.3f}.")
    print(f"\n'left out' is under the best of {len(RULES)} rules on all the other tables.")


def later(n_seeds: int, parallel: Parallel) -> None:
    """Tables that were added after the rule was fixed. Change no rule with them in view."""
    runs = pd.DataFrame(parallel(delayed(ours)(name, seed) for name in FROM_R for seed in range(n_seeds)))
    others = pd.DataFrame(parallel(delayed(peers)(name) for name in FROM_R)).set_index("table")
    table = runs.drop(columns="rules").groupby("table", sort=False).mean().join(others)
    table.loc["mean"] = table.mean()
    show(f"Adjusted Rand index on other tables, mean of {n_seeds} seeds", table.round(3).reset_index())


def found_k(table: pd.DataFrame, kinds: dict | None) -> int:
    return AutoMixture(kinds=kinds).fit_quietly(table).n_components_


def how_often(title: str, cases: dict, n_seeds: int, parallel: Parallel) -> None:
    """`cases` maps a name to the true K, and to a function from a seed to a table and its kinds."""
    shares = {
        name: np.mean(np.equal(parallel(delayed(found_k)(*make(100 + seed)) for seed in range(n_seeds)), size))
        for name, (size, make) in cases.items()
    }
    shares["all"] = np.mean(list(shares.values()))
    show(f"{title}: how often K is right", {"table": list(shares), "share": [f"{own:.1%}" for own in shares.values()]})


def eight_groups(seed: int) -> tuple[pd.DataFrame, None]:
    """On the corners of a cube with sides of six deviations, turned at random among six columns."""
    rng = np.random.default_rng(seed)
    centres = 6 * rng.integers(2, size=(800, 3)) @ np.linalg.qr(rng.normal(size=(6, 6)))[0][:3]
    return pd.DataFrame(centres + rng.normal(size=centres.shape)), None


def none(n_seeds: int, parallel: Parallel) -> None:
    cases = {
        name: (1, lambda seed, make=make: make(500, np.random.default_rng(seed))) for name, make in NO_GROUPS.items()
    }
    how_often("One group, 500 rows", cases, n_seeds, parallel)


def everyday(n_seeds: int, parallel: Parallel) -> None:
    cases = {
        f"{name}, {size}": (size, lambda seed, own=own: (own.sample(seed)[0], None))
        for (name, size), own in DESIGNS.items()
    }
    how_often("Everyday designs", cases | {"eight groups": (8, eight_groups)}, n_seeds, parallel)


def shapes(n_seeds: int, parallel: Parallel) -> None:
    for family in FAMILIES:
        designs = {name: shape_design(name, family) for name in SHAPES}
        cases = {
            name: (len(own.weights), lambda seed, own=own: (own.sample(600, seed)[0], own.kinds))
            for name, own in designs.items()
        }
        how_often(f"The DEM-MD shapes, {family}, 600 rows", cases, n_seeds, parallel)


def items(n_seeds: int, parallel: Parallel) -> None:
    for title, make, designs in (("Latent classes", latent_classes, CLASS_DESIGNS), ("Traits", traits, TRAIT_DESIGNS)):
        cases = {
            f"{design}, {n_rows} rows": (
                design[0] if make is latent_classes else 1,
                lambda seed, make=make, given=(n_rows, *design): (make(*given, seed), None),
            )
            for design in designs
            for n_rows in (400, 900, 2000)
        }
        how_often(f"{title} behind yes-no items and ratings", cases, n_seeds, parallel)


def sizes(_: int, parallel: Parallel) -> None:
    lines = []
    for (name, size), design in DESIGNS.items():
        found = parallel(delayed(found_k)(design.sample(100, n_rows)[0], None) for n_rows in (500, 5000, 50_000))
        lines.append(
            {"design": name, "groups": size, "K": ", ".join(map(str, found)), "all right": set(found) == {size}}
        )
    show("K at 500, 5,000 and 50,000 rows", lines)


if __name__ == "__main__":
    run_parts(__doc__, (real, later, none, everyday, shapes, items, sizes), 3)
