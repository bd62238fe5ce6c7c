"""Two-dimensional views of a table, and the outline of each class in them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixcore.data.completions import likeliest_completion
from mixcore.data.embedding import embed, famd
from mixcore.data.encoded import encode_table
from mixcore.data.known import Roles, shifts_within
from mixcore.data.redundancy.search import RedundancyOptions
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.parsing.cells import to_numbers
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.parsing.levels import ordered_codes
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.text import level_text

_MOST_NUMBERS = 5_000_000  # a larger table takes its axes from a sample, and is placed on them in blocks


@dataclass(frozen=True, eq=False)
class Axis:
    """One coordinate of a map."""

    title: str
    values: Floats  # of the rows that are drawn; NaN for one that has no place on this axis
    levels: tuple[str, ...] = ()  # the names of the positions 0, 1, 2, ...
    limits: tuple[float, float] | None = None  # a row beyond them is drawn on the edge
    place_all: Callable[[], Floats] | None = None  # if only a sample is drawn

    @cached_property
    def all_values(self) -> Floats:
        """Of every row of the table, drawn or not."""
        return self.values if self.place_all is None else self.place_all()


class Sample(NamedTuple):
    """A table, and the positions of the rows that its maps draw."""

    table: pd.DataFrame
    drawn: Ints

    def completed(self, axes: list[Axis], place: Callable[[], Floats]) -> list[Axis]:
        """Axes of the drawn rows that can place all the rows, by one call of `place`, which gives (axes, n).

        A drawn row stays exactly where it is drawn, whatever random spread it was given.
        """
        if len(self.drawn) == len(self.table):
            return axes
        place_once = cache(place)

        def place_all(index: int) -> Floats:
            values = np.array(place_once()[index], float)
            values[self.drawn] = axes[index].values
            return values

        return [replace(axis, place_all=partial(place_all, index)) for index, axis in enumerate(axes)]


def in_blocks(place: Callable[[Rows], Floats], rows: Rows, width: int) -> Floats:
    """The coordinates (axes, n) that `place` gives, in bounded memory if it takes `width` numbers for a row."""
    blocks = np.array_split(np.arange(len(rows)), -(-len(rows) // _block_size(width)))
    return np.hstack([place(rows.take(block)) for block in blocks])


def _block_size(width: int) -> int:
    return max(_MOST_NUMBERS // width, 1500)


def jitter(n_rows: int, seed: int) -> Floats:
    return np.random.default_rng([seed, n_rows]).uniform(-0.25, 0.25, n_rows)


def column_axis(column: pd.Series, kind: str, seed: int) -> Axis:
    """A column as an axis. Discrete values are spread a little, so that equal rows can be told apart."""
    if kind not in CATEGORICAL_KINDS:
        values = to_numbers(column)
        values = np.where(np.abs(values) < 1e30, values, np.nan)
        return Axis(str(column.name), values + jitter(len(column), seed) if kind == "count" else values)
    codes, levels = ordered_codes(column)
    values = np.where(codes < 0, np.nan, codes)
    return Axis(str(column.name), values + jitter(len(column), seed), tuple(map(level_text, levels)))


def famd_axes(
    table: pd.DataFrame,
    kinds: Mapping[Hashable, str],
    n_axes: int = 2,
    roles: Roles | None = None,
    whole: Sample | None = None,
    cases: Floats | None = None,
) -> list[Axis]:
    """The directions in which the fitted columns vary most, with redundant ones counted once. Every row has a place.

    With adjusters, each column is first rid of its regression on them, and scaled back to its old spread. If `table`
    holds the drawn rows of a `whole` one, the axes can place the others too. `cases` are the rows' frequencies.
    """
    encoded = encode_table(table, kinds, cases, RedundancyOptions(), roles)
    schema, sample = encoded.schema, encoded.rows.head(_block_size(encoded.schema.width))
    points = partial(embed, schema) if not schema.adjusters else _adjusted_embedding(schema, sample)
    principal = famd(points(sample), sample.weights, n_axes)
    shares = principal.explained[principal.explained > 1e-9]

    def place(rows: Rows) -> Floats:
        rows = likeliest_completion(schema, rows, lambda copies: -np.square(points(copies)).sum(axis=0) / 2)
        return in_blocks(lambda block: principal.project(points(block))[: len(shares)], rows, schema.width)

    def filled(coordinates: Floats) -> Floats:
        return np.vstack([coordinates, *(jitter(coordinates.shape[1], seed) for seed in range(n_axes - len(shares)))])

    coordinates = place(encoded.rows)[:, encoded.inverse_index]
    if (lacking := encoded.inverse_index < 0).any():
        coordinates[:, lacking] = place(schema.encode(table[lacking])[0])
    adjusted = ", adjusted" if schema.adjusters else ""
    titles = [f"FAMD axis {index + 1}{adjusted} ({share:.0%} of the variance)" for index, share in enumerate(shares)]
    titles += ["(spread at random)"] * (n_axes - len(shares))
    axes = [Axis(title, values) for title, values in zip(titles, filled(coordinates), strict=True)]
    return whole.completed(axes, lambda: filled(place(schema.encode(whole.table)[0]))) if whole else axes


def _adjusted_embedding(schema: Schema, sample: Rows) -> Callable[[Rows], Floats]:
    n_numbers = len(schema.continuous) + len(schema.counts)

    def with_gaps(rows: Rows) -> Floats:
        points = embed(schema, rows)
        points[:n_numbers][np.isnan(np.vstack([rows.continuous, rows.counts]))] = np.nan
        return points

    points, terms = with_gaps(sample), schema.shift_terms(sample)
    shifts = shifts_within(points, terms, sample.weights[None])
    scales = np.nan_to_num(points).std(axis=1) / (np.nan_to_num(points - shifts @ terms).std(axis=1) + 1e-9)
    scales[n_numbers:] = 1
    return lambda rows: np.nan_to_num(with_gaps(rows) - shifts @ schema.shift_terms(rows)) * scales.clip(1, 20)[:, None]


def class_outlines(horizontal: Floats, vertical: Floats, probabilities: Floats) -> Floats:
    """Per class (K, 5): the mean (x, y) of its rows and the Cholesky factor (a, b, c) of their covariance.

    The ellipse at r standard deviations is (x + r·a·cos t, y + r·(b·cos t + c·sin t)).
    A class with no row on the map gets NaN.
    """
    placed = np.isfinite(horizontal) & np.isfinite(vertical)
    if not placed.any():
        return np.full((len(probabilities), 5), np.nan)
    points = np.array([horizontal[placed], vertical[placed]])
    origin = points.mean(axis=1)
    x, y = points - origin[:, None]
    sums = probabilities[:, placed] @ np.array([np.ones_like(x), x, y, x * x, x * y, y * y]).T
    _, mean_x, mean_y, xx, xy, yy = (sums / np.where(sums[:, :1] > 0.01, sums[:, :1], np.nan)).T
    # A small floor leaves a class of one row a visible ring.
    a = np.sqrt(np.maximum(xx - mean_x**2, 0) + 2e-4 * x.var() + 1e-300)
    b = (xy - mean_x * mean_y) / a
    c = np.sqrt(np.maximum(yy - mean_y**2 - b**2, 0) + 2e-4 * y.var())
    return np.column_stack([mean_x + origin[0], mean_y + origin[1], a, b, c])
