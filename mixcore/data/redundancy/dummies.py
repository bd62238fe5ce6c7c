"""Binary columns that are the levels of one question."""

import re
from collections.abc import Collection, Hashable, Iterator

import numpy as np

from mixcore.data.columns import CategoricalColumn
from mixcore.data.redundancy.types import Dummies
from mixcore.data.redundancy.working import WorkingTable
from mixcore.utils.arrays import Bools, Floats, entropy_terms

_NONE = "none of these"
_LEAST_EXPECTED = 5  # rows that would have a member and another by chance, unless the set covers all the rows


def merge_dummies(table: WorkingTable, taken: Collection[Hashable]) -> None:
    """Merge each set of mutually exclusive binary columns into one nominal column, whose name is not in `taken`."""
    for code in (1, 0):  # yes is 1 beside 0, but also 1 beside 2
        columns = [
            column
            for name, column in table.columns.items()
            if isinstance(column, CategoricalColumn) and len(column.levels) == 2 and name not in table.kept
        ]
        if len(columns) < 2:
            return
        cells = np.array([table.head(column) for column in columns])
        is_yes, is_seen = (cells == code).astype(float), (~np.isnan(cells)).astype(float)
        shares = is_yes @ table.counts / np.maximum(is_seen @ table.counts, 1)
        n_paired = (is_seen * table.counts) @ is_seen.T
        excludes = is_yes @ is_yes.T == 0
        excludes &= (n_paired > 0.25 * table.counts.sum()) & (np.outer(shares, shares) > 0)
        for members in _sets(excludes, shares, n_paired, table.least_evidence):
            dummies = tuple(columns[member] for member in members)
            yes = np.full((1, 2), code)
            if len(dummies) == 2 and all(table.marks_a_group(dummy, yes, dummies) for dummy in dummies):
                continue  # the traits of two groups exclude each other too
            has_none = (np.array([table.cells[column.name] for column in dummies]) == 1 - code).all(axis=0).any()
            table.add(Dummies(dummies, (), (_merged(dummies, has_none, {*taken, *table.columns}),), code))


def _sets(excludes: Bools, shares: Floats, n_paired: Floats, least_evidence: float) -> Iterator[list[int]]:
    """Sets of columns that all exclude each other, with no column in two. Those that gain most as one come first."""
    while found := sorted({entry for entry in _grown(excludes, shares, n_paired) if entry[0] > least_evidence}):
        taken = set[int]()
        for _, members in reversed(found):
            if taken.isdisjoint(members):
                taken.update(members)
                yield list(members)
        excludes[list(taken)] = excludes[:, list(taken)] = False


def _grown(excludes: Bools, shares: Floats, n_paired: Floats) -> Iterator[tuple[float, tuple[int, ...]]]:
    """Two sets from each column, grown greedily, with the log-likelihood that each gains as one multinomial.

    For n rows and shares pⱼ that is n (Σ h(1 − pⱼ) − h(1 − Σ pⱼ)), where h(p) = −p ln p.
    """
    rarest_first = np.argsort(shares.round(9), kind="stable")
    for seed in np.flatnonzero(excludes.any(axis=0)).tolist():
        for order in (rarest_first, rarest_first[::-1]):
            members, is_open = [seed], excludes[seed].copy()
            while is_open.any():
                members.append(int(order[is_open[order].argmax()]))
                is_open &= excludes[members[-1]]
            n_rows, found = n_paired[seed, members].min(), shares[members]
            if found.sum() < 0.95:
                is_sure = n_rows * found * (found.sum() - found) >= _LEAST_EXPECTED
                members, found = np.array(members)[is_sure].tolist(), found[is_sure]
            gain = n_rows * (entropy_terms(1 - found).sum() - entropy_terms(max(1 - found.sum(), 0)))
            yield round(gain, 6), tuple(sorted(members))


def _merged(dummies: tuple[CategoricalColumn, ...], has_none: bool, taken: Collection[Hashable]) -> CategoricalColumn:
    """The merged column, named after what the dummies' names start with."""
    levels = [column.name for column in dummies]
    names = [" ".join(map(str, level)) if isinstance(level, tuple) else str(level) for level in levels]
    stems = (names[0][: mark.start()] for mark in re.finditer(r"[\W_]+", names[0]))
    name = max((stem for stem in stems if all(other.startswith(stem) for other in names)), key=len, default="")
    if not name or name in taken:
        name = " / ".join(names if len(names) < 4 else [*names[:2], "…"])
    while name in taken:
        name += "'"
    if has_none:
        levels.append(_NONE)
    return CategoricalColumn(name, "nominal" if len(levels) > 2 else "binary", tuple(levels), ())
