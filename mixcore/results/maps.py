"""Two-dimensional views of a table, and the outline of each class in them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial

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
from mixcore.utils.arrays import Floats
from mixcore.utils.text import level_text

_MOST_NUMBERS = 5_000_000  # a larger table takes its axes from a sample, and is placed on them in blocks


@dataclass(frozen=True, eq=False)
class Axis:
    """One coordinate of a map."""

    title: str
    values: Floats  # NaN for a row that has no place on this axis
    levels: tuple[str, ...] = ()  # the names of the positions 0, 1, 2, ...
    limits: tuple[float, float] | None = None  # a row beyond them is drawn on the edge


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
    table: pd.DataFrame, kinds: Mapping[Hashable, str], n_axes: int = 2, roles: Roles | None = None
) -> list[Axis]:
    """The directions in which the fitted columns vary most, with redundant ones counted once. Every row has a place.

    With adjusters, each column is first rid of its regression on them, and scaled back to its old spread.
    """
    encoded = encode_table(table, kinds, redundancy=RedundancyOptions(), roles=roles)
    schema, rows = encoded.schema, encoded.rows
    size = max(_MOST_NUMBERS // schema.width, 1500)
    sample = rows.head(size)
    points = partial(embed, schema) if not schema.adjusters else _adjusted_embedding(schema, sample)
    principal = famd(points(sample), sample.weights, n_axes)
    blocks = np.array_split(np.arange(len(rows)), -(-len(rows) // size))
    distinct = np.hstack([principal.project(points(rows.take(block))) for block in blocks])
    coordinates = distinct[:, encoded.inverse_index]
    if (lacking := encoded.inverse_index < 0).any():
        others = schema.encode(table[lacking])[0]
        others = likeliest_completion(schema, others, lambda copies: -np.square(points(copies)).sum(axis=0) / 2)
        coordinates[:, lacking] = principal.project(points(others))
    adjusted = ", adjusted" if schema.adjusters else ""
    axes = [
        Axis(f"FAMD axis {index + 1}{adjusted} ({share:.0%} of the variance)", values)
        for index, (share, values) in enumerate(zip(principal.explained, coordinates, strict=True))
        if share > 1e-9
    ]
    return axes + [Axis("(spread at random)", jitter(len(table), seed)) for seed in range(n_axes - len(axes))]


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
