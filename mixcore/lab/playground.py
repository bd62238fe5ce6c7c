"""A table made to order, from settings that fit in a link."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from mixcore.data.embedding import embed
from mixcore.data.encoded import encode_table
from mixcore.datasets.benchmark_designs import with_outliers
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import Design, with_missing_cells
from mixcore.datasets.truth import bayes_error
from mixcore.distributions.registry import FAMILIES
from mixcore.io.options import ReadOptions
from mixcore.lab.lesson import Panel
from mixcore.metrics.partitions import matched_numbers
from mixcore.results.dataset import Dataset, File
from mixcore.results.result import Result
from mixcore.utils.arrays import Ints

LABEL, OUTLIER = "true class", "outlier"


def _number(default: int, least: int, most: int) -> Any:
    return field(default=default, metadata={"allowed": range(least, most + 1)})


def _choice(*choices: str) -> Any:
    return field(default=choices[0], metadata={"allowed": choices})


@dataclass(frozen=True)
class LabQuery:
    """All that the Lab's address holds. The names and meanings are those of links that people keep."""

    view: str = _choice("playground", "demonstrations", "benchmarks")
    demo: int = _number(1, 1, 9)
    model: str = _choice(*FAMILIES, "em", "copula", "latent", "auto")
    k: int = _number(3, 1, 8)
    rows: int = _number(500, 30, 20_000)
    overlap: int = _number(3, 0, 40)  # the Bayes error aimed at, in percent
    imbalance: int = _number(1, 1, 20)  # the largest class over the smallest
    shape: str = _choice(*FAMILIES)
    strength: int = _number(5, 1, 10)  # of the tails or the skew
    discrete: int = _number(0, 0, 6)
    outliers: int = _number(0, 0, 20)  # in percent, as is the next
    missing: int = _number(0, 0, 50)
    seed: int = _number(0, 0, 999_999)
    sample: int = _number(0, 0, 999_999)  # added to the seed, for the demonstrations alone

    @classmethod
    def parse(cls, query: Mapping[str, str]) -> tuple["LabQuery", list[str]]:
        """The settings, and a notice for each value that had to fall back to its default."""
        values, notices = {}, []
        for name, allowed in ALLOWED.items():
            text = query.get(name)
            value = int(text) if text is not None and re.fullmatch(r"[0-9]{1,9}", text) else text
            if isinstance(value, type(allowed[0])) and value in allowed:
                values[name] = value
            elif text is not None:
                if isinstance(allowed, range):
                    choices = f"a whole number from {allowed[0]} to {allowed[-1]:,}"
                else:
                    choices = f"one of {', '.join(allowed)}"
                notices.append(f"The link's {name} is not {choices}, so it is set to {getattr(cls, name)}.")
        return cls(**values), notices

    def query(self) -> dict[str, str]:
        return {name: str(value) for name, value in vars(self).items() if value != getattr(LabQuery, name)}

    def of_table(self) -> "LabQuery":
        """Only the settings that change the simulated table."""
        strength = LabQuery.strength if self.shape == "gaussian" else self.strength
        others = {name: getattr(LabQuery, name) for name in ("view", "demo", "model", "sample")}
        return replace(self, **others, strength=strength)


ALLOWED: dict[str, Any] = {setting.name: setting.metadata["allowed"] for setting in fields(LabQuery)}


def design_of(link: LabQuery) -> tuple[Design, float]:
    """The classes, moved apart until they have the overlap that was asked for, and the Bayes error reached."""
    return _design(link.k, link.overlap, link.imbalance, link.shape, link.strength, link.discrete)


@lru_cache(256)
def _design(
    size: int, overlap: int, imbalance: int, shape: str, strength: int, n_discrete: int
) -> tuple[Design, float]:
    unit = regular_design(size, 2, "BPMBPM"[:n_discrete], 1.0, shape)
    weights = np.geomspace(imbalance, 1, size)
    unit = replace(
        unit,
        weights=weights / weights.sum(),
        degrees=None if unit.degrees is None else np.full(size, 2 + 10 / strength**1.3),
        skews=None if unit.skews is None else unit.skews * strength / 3,
    )
    low, high = 0.0, 30.0
    for _ in range(10 if size > 1 else 0):  # more distance never means more error, so halving finds it
        middle = (low + high) / 2
        is_too_close = bayes_error(replace(unit, centres=middle * unit.centres), 6000) > max(overlap / 100, 2e-4)
        low, high = (middle, high) if is_too_close else (low, middle)
    design = replace(unit, centres=(low + high) / 2 * unit.centres)
    return design, bayes_error(design, 60_000, 1)


def simulate(link: LabQuery) -> Dataset:
    """Read from its own CSV like any other table, with the true classes as its label column."""
    design = design_of(link)[0]
    table, labels = design.sample(link.rows, [link.seed, 0])
    table, spoiled = with_outliers(table, link.outliers / 100, [link.seed, 1])
    table = with_missing_cells(table.round(3), link.missing / 100, [link.seed, 2])
    names = np.array([chr(ord("A") + label) for label in labels], dtype=object)
    names[spoiled] = OUTLIER
    content = table.assign(**{LABEL: pd.Series(names)}).to_csv(index=False).encode()
    file = File("playground.csv", content, f"playground {link.of_table().query()}")
    return replace(Dataset.of(file, ReadOptions()), chosen_kinds=design.kinds, label_column=LABEL)


def true_classes(dataset: Dataset) -> Ints:
    """Of a simulated table's shown rows, with -1 for an outlier."""
    return np.array([-1 if name == OUTLIER else ord(name) - ord("A") for name in dataset.shown[LABEL]])


def side_by_side(run: Result) -> list[Panel]:
    """The truth, k-means and the fit. A class has the number of the true one that it stands for."""
    dataset = run.dataset
    truth, encoded = true_classes(dataset), encode_table(dataset.shown, dataset.kinds)
    points = embed(encoded.schema, encoded.rows).T[encoded.inverse_index]
    size, panels = min(truth.max() + 1, len(encoded.rows)), [Panel("The truth", dataset.shown, truth)]
    found = {
        "k-means": KMeans(size, n_init=10, random_state=0).fit_predict(points),
        "The mixture": run.model.labels_[dataset.shown_positions],
    }
    for title, labels in found.items():
        labels = np.append(matched_numbers(truth, labels, labels.max() + 1), -1)[labels]
        panels.append(Panel(f"{title}: {np.mean((labels != truth)[truth >= 0]):.1%} wrong", dataset.shown, labels))
    return panels
