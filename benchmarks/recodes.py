"""Both errors of the doubts whose remedy is a recode; their number on the shared tables; their time by columns."""

import argparse
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import show
from benchmarks.shared_tables import SHARED
from mixcore import InputError
from mixcore.io.options import ReadOptions
from mixcore.recodes import suggest
from mixcore.results.dataset import Dataset, File

Rng = np.random.Generator


def rated(rng: Rng, latent: np.ndarray) -> pd.DataFrame:
    """On a scale of 4 to 7 points, with 3% of the answers missing."""
    n_points = rng.integers(4, 8)
    answers = np.round((n_points + 1) / 2 + latent * n_points / 5).clip(1, n_points)
    return pd.DataFrame(np.where(rng.random(latent.shape) < 0.03, np.nan, answers)).add_prefix("Q")


def traits(rng: Rng, n_rows: int, n_traits: int, lean: float = 0.0) -> np.ndarray:
    """Each has 4 to 6 items, or one has 8 to 15, of which a quarter are reversed. Traits correlate by up to 0.4."""
    owners = np.repeat(np.arange(n_traits), rng.integers(4, 7, n_traits) if n_traits > 1 else rng.integers(8, 16))
    shared = np.sqrt(rng.uniform(0, 0.4))
    values = shared * rng.standard_normal((n_rows, 1)) + np.sqrt(1 - shared**2) * rng.standard_normal(
        (n_rows, n_traits)
    )
    loadings = rng.uniform(0.5, 0.85, len(owners))
    latent = values[:, owners] * loadings + np.sqrt(1 - loadings**2) * rng.standard_normal((n_rows, len(owners)))
    return (latent + lean) * rng.choice([1, 1, 1, -1], len(owners))


def classes(rng: Rng, n_rows: int, has_middle: bool = False) -> np.ndarray:
    n_items = rng.integers(8, 21)
    centres = rng.normal(0, rng.uniform(0.5, 0.9), (rng.integers(2, 6), n_items))
    if has_middle:  # which holds from a third to three quarters of the rows
        centres = np.outer([-1, 1, *[0] * rng.integers(1, 7)], rng.choice([-1, 1], n_items)) * rng.uniform(0.8, 1.4)
    return rng.choice(centres, n_rows) + rng.normal(0, rng.uniform(0.5, 0.8), (n_rows, n_items))


def styled(rng: Rng, n_rows: int, spread: float) -> pd.DataFrame:
    """Each person's answers are stretched by a factor whose logarithm has this deviation."""
    latent = classes(rng, n_rows) if rng.random() < 0.5 else traits(rng, n_rows, rng.integers(2, 5))
    return rated(rng, latent * rng.lognormal(0, spread, (n_rows, 1)))


def hours(rng: Rng, n_rows: int, peaks: list[tuple[float, float]]) -> pd.DataFrame:
    centres = [rng.uniform(*peak) for peak in peaks]
    values = rng.normal(rng.choice(centres, n_rows), rng.uniform(1, 2)) if peaks else rng.uniform(0, 24, n_rows)
    return pd.DataFrame({"hour": np.floor(values % 24)})


def waits(rng: Rng, n_rows: int) -> pd.DataFrame:
    return pd.DataFrame(
        {str(rng.choice(["waiting time", "time"])): rng.exponential(rng.uniform(2, 8), n_rows).clip(0, 23.9).round(1)}
    )


def choices(rng: Rng, n_rows: int, names: list[str], are_independent: bool = False, slips: float = 0.0) -> pd.DataFrame:
    options = np.array(["ash", "birch", "cedar", "elm", "fir", "hazel", "oak", "pine"])[: rng.integers(4, 9)]
    utilities = rng.normal(0, 0.6, len(options)) + rng.gumbel(size=(len(names), n_rows, len(options)))
    picks = utilities.argmax(axis=2).T if are_independent else (-utilities[0]).argsort(axis=1)[:, : len(names)]
    picks[:, -1] = np.where(rng.random(n_rows) < slips, picks[:, 0], picks[:, -1])
    return pd.DataFrame(options[picks], columns=names)


# By title: the recode that the tables call for, and their simulator.
DESIGNS: dict[str, tuple[str, Callable[[Rng, int], pd.DataFrame]]] = {
    "strong response styles (0.7)": ("WithinPerson", partial(styled, spread=0.7)),
    "moderate response styles (0.5)": ("WithinPerson", partial(styled, spread=0.5)),
    "slight response styles (0.2)": ("none, or Scale", partial(styled, spread=0.2)),
    "2 to 5 traits": ("Scale", lambda rng, n: rated(rng, traits(rng, n, rng.integers(2, 6)))),
    "2 to 5 traits, most agree": ("Scale", lambda rng, n: rated(rng, traits(rng, n, rng.integers(2, 6), 1.0))),
    "one trait": ("none", lambda rng, n: rated(rng, traits(rng, n, 1))),
    "2 to 5 classes": ("none", lambda rng, n: rated(rng, classes(rng, n))),
    "3 classes, one in the middle": ("none", lambda rng, n: rated(rng, classes(rng, n, has_middle=True))),
    "independent ratings": ("none", lambda rng, n: rated(rng, rng.standard_normal((n, rng.integers(8, 30))))),
    "hours with a peak at midnight": ("Clock", partial(hours, peaks=[(23, 25), (9, 15)])),
    "hours by day": ("none", partial(hours, peaks=[(7, 11), (14, 18)])),
    "hours round the clock": ("none", partial(hours, peaks=[])),
    "waits of up to 24": ("none", waits),
    "three choices in order": ("Ranks", partial(choices, names=["Q1", "Q2", "Q3"])),
    "two choices, 0.5% repeated": ("Ranks", partial(choices, names=["first", "second"], slips=0.005)),
    "three separate picks": ("none", partial(choices, names=["first", "second", "third"], are_independent=True)),
    "from and to": ("none", partial(choices, names=["from", "to"])),
}


def remedies(doubts: list) -> list[str]:
    return [type(doubt.change["recodes"][0]).__name__ for doubt in doubts if "recodes" in doubt.change]


def errors(n_seeds: int, first_seed: int) -> None:
    lines = []
    for place, (title, (wanted, simulate)) in enumerate(DESIGNS.items()):
        found = Counter[str]()
        for seed in range(first_seed, first_seed + n_seeds):
            rng = np.random.default_rng([place, seed])
            found.update(remedies(suggest(simulate(rng, rng.choice([200, 500, 1500])))))
        shares = {name: f"{found[name] / n_seeds:.0%}" for name in ("WithinPerson", "Scale", "Clock", "Ranks")}
        lines.append({"tables": title, "call for": wanted} | shares)
    show(f"The share of {n_seeds} tables of 200 to 1,500 rows that raise each doubt", lines)


def on_shared_tables() -> None:
    lines, counts = [], []
    for path in sorted(path for path in SHARED.rglob("*") if path.is_file() and path.parent.name != "truth"):
        if path.suffix in (".csv", ".tsv", ".dat", ".xlsx", ".ods", ".sav", ".dta", ".parquet"):
            try:
                doubts = Dataset.of(File(path.name, path.read_bytes()), ReadOptions()).findings.doubts
            except InputError:
                continue
            counts.append((len(doubts) - len(remedies(doubts)), len(doubts)))
            if remedies(doubts):
                lines.append({"table": path.name, "doubts": len(doubts), "with a recode": ", ".join(remedies(doubts))})
    before, after = np.array(counts).T
    show(
        f"{len(counts)} shared tables have {before.sum()} other doubts (in {(before > 0).sum()} tables, at most "
        f"{before.max()} each), and {after.sum()} in all (in {(after > 0).sum()}, at most {after.max()})",
        lines,
    )


def by_columns() -> None:
    rng, lines = np.random.default_rng(0), []
    tables = {
        "ratings": lambda n: pd.DataFrame(rng.integers(1, 6, (2000, n))).add_prefix("Q"),
        "categories": lambda n: pd.DataFrame(rng.choice(["ash", "elm", "oak"], (2000, n))).add_prefix("Q"),
        "hours": lambda n: pd.DataFrame(rng.integers(0, 24, (2000, n))).add_prefix("hour "),
    }
    for title, make in tables.items():
        seconds = []
        for table in (make(100), make(1000)):
            began = time.process_time()
            suggest(table)
            seconds.append(time.process_time() - began)
        figures = np.round([*seconds, seconds[1] / seconds[0]], 2)
        lines.append({"columns of": title} | dict(zip(["100", "1,000", "ratio"], figures, strict=True)))
    show("Processor seconds for 2,000 rows, with the guess of their kinds", lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="errors, shared or time (default: all)")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000, help="the thresholds were set on seeds below 1,000")
    options = parser.parse_args()
    parts = {
        "errors": partial(errors, options.seeds, options.first_seed),
        "shared": on_shared_tables,
        "time": by_columns,
    }
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
