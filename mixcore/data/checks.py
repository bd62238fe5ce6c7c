"""Traits of a table that do not stop a fit but change how to read it."""

from collections.abc import Hashable

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Bools, Floats, sum_by
from mixcore.utils.text import listed, quoted

_ROWS_CHECKED = 5000


def table_warnings(schema: Schema, rows: Rows, collinear: list[Hashable]) -> list[str]:
    notes = too_wide(schema, rows)
    if collinear:
        notes.append(
            f"Columns {listed(collinear)} are duplicates or collinear: one can be computed from the others. "
            "It adds nothing, so consider setting it to ignore."
        )
    notes += [*_duplicates(schema, rows), *_rare_levels(schema, rows), *overdispersed(schema)]
    if n_empty := rows.n_copies[rows.n_observed == 0].sum():
        notes.append(
            f"{n_empty:,.0f} row(s) have no value in any fitted column. "
            "Their class probabilities are the class weights, so they all swell the largest class."
        )
    return notes


def too_wide(schema: Schema, rows: Rows) -> list[str]:
    if len(schema.columns) < rows.total:
        return []
    return [
        f"The table has {len(schema.columns):,} columns and only {rows.total:,.0f} rows. With as many "
        "columns as rows or more, the data say little about the shape of a class; use fewer columns"
        + (" or a simpler covariance model." if schema.continuous else ".")
    ]


def collinear_columns(schema: Schema, rows: Rows) -> list[Hashable]:
    """The continuous columns that load on an eigenvector of their correlations whose eigenvalue is nearly 0."""
    values = rows.head(_ROWS_CHECKED).continuous
    values = values[:, ~np.isnan(values).any(axis=0)]
    if len(values) < 2 or values.shape[1] < len(values) + 3:
        return []
    values = values - values.mean(axis=1, keepdims=True)
    varies = np.flatnonzero(values.any(axis=1))
    unit = values[varies] / np.linalg.norm(values[varies], axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(unit @ unit.T)
    involved = varies[(axes[:, variances < 1e-6] ** 2).sum(axis=1) > 1e-3]
    return [schema.continuous[index].name for index in involved]


def _duplicates(schema: Schema, rows: Rows) -> list[str]:
    """Discrete columns that repeat another, whatever their levels are called."""
    alike: dict[tuple[str, int], list] = {}
    for categorical, codes in zip(schema.categorical, rows.codes, strict=True):
        # Name each level by the first row that has it.
        first_row = np.zeros(len(categorical.levels) + 1, np.intp)
        first_row[codes[::-1]] = np.arange(len(codes))[::-1]
        alike.setdefault(("levels", hash(first_row[codes].tobytes())), []).append(categorical.name)
    for count, values in zip(schema.counts, rows.counts, strict=True):
        alike.setdefault(("counts", hash(values.tobytes())), []).append(count.name)
    return [
        f"Columns {listed(names)} are duplicates. They count twice and can create classes of their own, "
        "so keep one and set the rest to ignore."
        for names in alike.values()
        if len(names) > 1
    ]


def are_rare(occurrences: Floats, n_rows: float) -> Bools:
    """Of levels, by how often each occurs."""
    return (occurrences < 3) & (occurrences < 0.02 * n_rows)


def _rare_levels(schema: Schema, rows: Rows) -> list[str]:
    notes, copies = [], rows.n_copies
    for column, codes in zip(schema.categorical, rows.codes, strict=True):
        rare = np.flatnonzero(are_rare(sum_by(codes, copies), copies.sum()))
        if len(rare):
            notes.append(
                f"Column {quoted(column.name)} has very rare levels, seen once or twice "
                f"({listed([column.levels[index] for index in rare])}). Check them for typing errors, "
                "or merge them with others."
            )
    return notes


def overdispersed(schema: Schema) -> list[str]:
    return [
        f"Count column {quoted(column.name)} varies {column.deviation**2 / column.mean:,.0f} times as much as one "
        "Poisson distribution allows. It will drive the classes, and some may exist only to take up its spread. "
        'Let the fit choose its distribution (margins="auto"), or compare with a fit that ignores it.'
        for column in schema.counts
        if column.deviation**2 > 4 * column.mean
    ]
