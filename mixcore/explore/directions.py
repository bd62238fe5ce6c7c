"""Which way the columns point on a map."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mixcore.parsing.cells import to_numbers
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.parsing.levels import ordered_codes
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis
from mixcore.utils.arrays import Floats
from mixcore.utils.text import level_text

_LEAST_STRENGTH = 0.3  # below it, the map shows under a tenth of the column's variance
_MOST_LEVELS = 12  # the commonest of a nominal column


class Arrow(NamedTuple):
    """From the rows' centre to where they lie, on average, when a column is two standard deviations higher."""

    title: str
    tail: Floats  # in the map's units, so an arrow stays true when an axis is stretched or turned
    head: Floats
    strength: float  # the column's multiple correlation with the axes


def directions(dataset: Dataset, axes: Sequence[Axis], most: int = 5) -> list[Arrow]:
    """The arrows of the fitted columns that the map shows best, the strongest first. A column has at most one."""
    points, arrows = np.column_stack([axis.values for axis in axes]), []
    is_placed = np.isfinite(points).all(axis=1) & (dataset.shown_cases > 0)
    points, cases = points[is_placed], dataset.shown_cases[is_placed]
    for name in dataset.fitted_columns:
        own = [_arrow(title, values[is_placed], points, cases) for title, values in _features(dataset, name)]
        arrows += sorted(filter(None, own), key=lambda arrow: -arrow.strength)[:1]
    return sorted(arrows, key=lambda arrow: -round(arrow.strength, 9))[:most]


def _features(dataset: Dataset, name: Hashable) -> Iterator[tuple[str, Floats]]:
    """A column as numbers: its values, the ranks of ordered levels, or an indicator of each level."""
    column, kind, title = dataset.shown[name], dataset.kinds[name], dataset.titles.short(name)
    if kind not in CATEGORICAL_KINDS:
        yield title, to_numbers(column)
        return
    codes, levels = ordered_codes(column)
    gaps = np.where(codes < 0, np.nan, 0)
    ranks = np.where(codes < 0, np.nan, codes)
    if len(levels) == 2:
        yield f"{title} = {level_text(levels[1])}", ranks
    elif kind == "ordinal" and levels:
        yield f"{title} → {level_text(levels[-1])}" if isinstance(levels[-1], str) else title, ranks
    else:
        for code in np.argsort(-np.bincount(codes + 1)[1:], kind="stable")[:_MOST_LEVELS]:
            yield f"{title} = {level_text(levels[code])}", (codes == code) + gaps


def _arrow(title: str, values: Floats, points: Floats, cases: Floats) -> Arrow | None:
    is_seen = np.abs(values) < 1e100
    if is_seen.sum() < 3 or not np.ptp(values[is_seen]):
        return None
    seen, shares = np.column_stack([values, points])[is_seen], cases[is_seen] / cases[is_seen].sum()
    centred = (seen - shares @ seen) * np.sqrt(shares)[:, None]
    scaled = centred / (np.linalg.norm(centred, axis=0) + 1e-300)
    scores, axes = scaled[:, 0], scaled[:, 1:]
    strength = float(np.linalg.norm(axes @ np.linalg.lstsq(axes, scores)[0]))
    if strength < _LEAST_STRENGTH:
        return None
    centre = np.average(points, 0, cases)
    return Arrow(title, centre, centre + 2 * scores @ centred[:, 1:], strength)
