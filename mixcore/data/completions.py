"""Rows that lack an adjuster.

The model is conditional on the adjusters, so it is fitted to the rows that have them. Any other row is scored by
summing over the values that it may have: p(x) = Σ_z P(z)·p(x | z). Shifting it by the average instead would leave the
whole effect of the adjuster in it, and such rows would form classes of their own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from mixcore.data.known import Known
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Bools, Floats, Ints

_MOST_VALUES = 200  # of several adjusters together. Beyond that, so many are drawn
_BATCH_ROWS = 50_000


class Completions(NamedTuple):
    """Some rows that lack the same adjusters, once for each of M values that those may have."""

    positions: Ints  # (n,)
    rows: Rows  # M·n: all with the first value, then all with the second, and so on
    log_priors: Floats  # (M, 1)


def lack_adjusters(schema: Schema, rows: Rows) -> Bools:
    """Whether each row (n,) lacks an adjuster."""
    return schema.known.gaps(rows.known).sum(axis=0) > 0 if schema.known else np.zeros(len(rows), bool)


def as_weighed_in_fit(schema: Schema, rows: Rows) -> Rows:
    """The rows, with a weight of 0 for those that lack an adjuster."""
    return replace(rows, weights=np.where(lack_adjusters(schema, rows), 0, rows.weights))


def completions(schema: Schema, rows: Rows) -> Iterator[Completions]:
    """The rows that lack an adjuster, in batches, each filled in with every value that it may have."""
    lacking = np.flatnonzero(lack_adjusters(schema, rows))
    if schema.known is None or rows.known is None or not len(lacking):
        return
    patterns, owners = np.unique(schema.known.gaps(rows.known[:, lacking]).T, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        places = np.flatnonzero(pattern)
        values, priors = _possible_values(schema.known, places)
        alike = lacking[owners == number]
        for index in np.array_split(alike, ceil(len(alike) * len(priors) / _BATCH_ROWS)):
            cells = np.tile(rows.known[:, index], len(priors))
            cells[places] = values.repeat(len(index), axis=1)
            copies = replace(rows.take(np.tile(index, len(priors))), known=cells)
            yield Completions(index, copies, np.log(priors)[:, None])


def likeliest_completion(schema: Schema, rows: Rows, log_density: Callable[[Rows], Floats]) -> Rows:
    """The rows with each missing adjuster z at the maximum of P(z)·p(x | z), where `log_density` is ln p(x | z)."""
    if rows.known is None:
        return rows
    known = rows.known.copy()
    for index, copies, log_priors in completions(schema, rows):
        best = (log_priors + log_density(copies).reshape(-1, len(index))).argmax(axis=0)
        known[:, index] = copies.take(best * len(index) + np.arange(len(index))).known
    return replace(rows, known=known)


def _possible_values(known: Known, places: Ints) -> tuple[Floats, Floats]:
    """Cells (places, M) of these columns, and their probabilities."""
    cells, priors = zip(*map(known.population.support, places), strict=True)
    if len(places) > 1 and prod(map(len, cells)) > _MOST_VALUES:
        drawn = known.population.draw(_MOST_VALUES, np.random.default_rng(0))
        return drawn[places], np.full(_MOST_VALUES, 1 / _MOST_VALUES)
    return np.array([*product(*cells)]).T, np.prod([*product(*priors)], axis=1)
