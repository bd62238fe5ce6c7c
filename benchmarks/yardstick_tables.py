"""The yardstick's tables, in suites. Each suite has a half for designing the verdict, and a half that is held out.

Real tables are dealt to the halves in turn, and their parts go with them. Simulated ones get other seeds in each half.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import adjusted_rand_score

from benchmarks.everyday_designs import DESIGNS
from benchmarks.item_designs import CLASS_DESIGNS, TRAIT_DESIGNS, latent_classes, traits
from benchmarks.no_groups import CLOUDS, NO_GAP, NO_GROUPS, shuffled, twin
from benchmarks.shape_designs import SHAPE_DESIGNS
from benchmarks.shared_tables import BUSINESS, FROM_R, LABELLED, NAMES, SHAPES, TEXTBOOK, RealTable, load
from benchmarks.tied_designs import BUILDS, tied_table
from mixcore.datasets import designs

HALVES = "design", "held-out"
_PARTS_OF_A_TABLE, _LEAST_GROUP, _LEARNABLE = 7, 15, 0.7


class Case(NamedTuple):
    """A table, with its rows' groups or their number where those are known."""

    name: str
    table: pd.DataFrame
    kinds: dict[Any, str] | None = None
    labels: Any = None
    size: int | None = None


def _real(names: Sequence[str], half: int) -> Iterator[Case]:
    for name in names[half::2]:
        real = load(name)
        yield Case(name, real.table, real.kinds, real.labels)


def _seeds(half: int, n_seeds: int) -> range:
    return range(100 * (half + 1), 100 * (half + 1) + n_seeds)


def labelled(half: int) -> Iterator[Case]:
    return _real(LABELLED, half)


def other_labelled(half: int) -> Iterator[Case]:
    return (case for case in _real([*NAMES, *FROM_R], half) if case.labels is not None)


def parts(half: int) -> Iterator[Case]:
    for case in (*labelled(half), *other_labelled(half)):
        rng, real = np.random.default_rng([*case.name.encode()]), RealTable(case.table, case.kinds, case.labels)
        for number in range(_PARTS_OF_A_TABLE):
            if part := _part(real, rng):
                yield Case(f"{case.name} {number}", part.table, part.kinds, part.labels)


def _part(real: RealTable, rng: np.random.Generator) -> RealTable | None:
    """Two to five of the groups, on 150 to 600 rows and half or more of the columns, if a random forest learns them."""
    counts = real.labels.value_counts()
    if len(groups := counts.index[counts >= _LEAST_GROUP]) < 2:
        return None
    groups = rng.choice(groups, rng.integers(2, min(len(groups), 5) + 1), replace=False)
    rows = rng.permutation(np.flatnonzero(real.labels.isin(groups)))[: rng.integers(150, 601)]
    width = real.table.shape[1]
    columns = np.sort(rng.choice(width, rng.integers((width + 1) // 2, width + 1), replace=False))
    table, labels = real.table.iloc[rows, columns], real.labels.iloc[rows]
    forest = RandomForestClassifier(60, oob_score=True, random_state=0).fit(
        pd.get_dummies(table).to_numpy(float), labels
    )
    if len(rows) < 100 or adjusted_rand_score(labels, forest.oob_decision_function_.argmax(axis=1)) < _LEARNABLE:
        return None
    return RealTable(table, {name: real.kinds[name] for name in table}, labels)


def shapes(half: int) -> Iterator[Case]:
    return _real(SHAPES, half)


def made_shapes(half: int) -> Iterator[Case]:
    for name, make in SHAPE_DESIGNS.items():
        points, groups = make(np.random.default_rng(_seeds(half, 1)[0]))
        yield Case(name, pd.DataFrame(points), None, groups)


def textbook(half: int) -> Iterator[Case]:
    return (case._replace(size=TEXTBOOK[case.name][1]) for case in _real([*TEXTBOOK], half))


def tied(half: int) -> Iterator[Case]:
    for name in BUILDS:
        for size in (1, 3):
            yield Case(f"{name}, {size}", tied_table(name, size, _seeds(half, 1)[0])[0], size=size)


def everyday(half: int) -> Iterator[Case]:
    for (name, size), design in DESIGNS.items():
        yield Case(f"{name}, {size}", design.sample(_seeds(half, 1)[0])[0], size=size)


def papers_shapes(half: int) -> Iterator[Case]:
    for family in ("gaussian", "student", "sal"):
        for name in designs.SHAPES:
            design = designs.shape_design(name, family)
            table = design.sample(600, _seeds(half, 1)[0])[0]
            yield Case(f"{name}, {family}", table, design.kinds, size=len(design.weights))


def item_classes(half: int) -> Iterator[Case]:
    for design in CLASS_DESIGNS:
        yield Case(str(design), latent_classes(900, *design, _seeds(half, 1)[0]), size=design[0])


def clouds(half: int) -> Iterator[Case]:
    """One Gaussian, skewed or heavy-tailed cloud, in which K must be 1."""
    for name in CLOUDS:
        for seed in _seeds(half, 5):
            yield Case(f"{name} {seed}", *NO_GROUPS[name](500, np.random.default_rng(seed)), size=1)


def no_gap(half: int) -> Iterator[Case]:
    """Flat, curved and discrete tables, which classes may describe, but which hold no groups."""
    for seed in _seeds(half, 3):
        for name, make in (NO_GROUPS | NO_GAP).items():
            if name not in CLOUDS:
                yield Case(f"{name} {seed}", *make(300 * 2 ** (seed % 3), np.random.default_rng(seed)))
        for design in TRAIT_DESIGNS:
            yield Case(f"traits {design} {seed}", traits(300 * 2 ** (seed % 3), *design, seed))


def business(half: int) -> Iterator[Case]:
    return _real(BUSINESS, half)


def copies(half: int) -> Iterator[Case]:
    for case in business(half):
        for make in (shuffled, twin):
            yield Case(f"{case.name}, {make.__name__}", make(case.table, 0), case.kinds)


SUITES: dict[str, Callable[[int], Iterator[Case]]] = {
    make.__name__: make
    for make in (
        labelled,
        other_labelled,
        parts,
        shapes,
        made_shapes,
        textbook,
        item_classes,
        tied,
        everyday,
        papers_shapes,
        clouds,
        no_gap,
        copies,
        business,
    )
}
