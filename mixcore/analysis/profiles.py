"""What each class looks like in the user's units. Rows count by their class probabilities."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.data.cells import factorize, to_numbers
from mixcore.data.kinds import CATEGORICAL_KINDS
from mixcore.data.levels import order_levels
from mixcore.utils.arrays import Floats, sum_by
from mixcore.utils.text import level_text


@dataclass(frozen=True, eq=False)
class NumericProfile:
    """Each array has one entry per class and a last one for all rows; NaN if a class has no value."""

    name: Hashable
    means: Floats
    deviations: Floats

    def shown(self, value: float) -> str:
        """With as many digits as the column's spread calls for."""
        return f"{value:,.{int(np.clip(2 - np.floor(np.log10(self.deviations[-1] or 1)), 0, 12))}f}"

    def texts(self) -> list[str]:
        return [
            f"{self.shown(mean)} ± {self.shown(deviation)}" if np.isfinite(mean) else "no values"
            for mean, deviation in zip(self.means, self.deviations, strict=True)
        ]

    def contrasts(self) -> Floats:
        """How far each class is from all rows, in overall standard deviations."""
        return np.nan_to_num((self.means - self.means[-1]) / (self.deviations[-1] or 1))


@dataclass(frozen=True, eq=False)
class LevelProfile:
    """How often each class gives each level of one column."""

    name: Hashable
    levels: list[str]
    shares: Floats  # (classes + 1, levels), with all rows last

    def texts(self) -> list[str]:
        return [
            f"{self.levels[shares.argmax()]} ({shares.max():.0%})" if np.isfinite(shares).all() else "no values"
            for shares in self.shares
        ]

    def contrasts(self) -> Floats:
        """How much more common each class's commonest level is than overall, in standard deviations."""
        commonest = np.nan_to_num(self.shares).argmax(axis=1)
        own, overall = self.shares[np.arange(len(commonest)), commonest], self.shares[-1, commonest]
        return np.nan_to_num((own - overall) / np.sqrt(np.maximum(overall * (1 - overall), 1e-12)))


Profile = NumericProfile | LevelProfile


def class_profiles(
    table: pd.DataFrame, kinds: Mapping[Hashable, str], probabilities: Floats, weights: Floats | None = None
) -> list[Profile]:
    """A profile for each fitted column; `probabilities` is (rows, classes)."""
    memberships = np.vstack([probabilities.T, np.ones(len(table))]) * (1 if weights is None else weights)
    return [
        (level_profile if kind in CATEGORICAL_KINDS else _numeric_profile)(table[name], memberships)
        for name, kind in kinds.items()
        if kind != "ignore"
    ]


def _per_row(sums: Floats, sizes: Floats) -> Floats:
    return sums / np.where(sizes > 1e-3, sizes, np.nan)


def _numeric_profile(column: pd.Series, memberships: Floats) -> NumericProfile:
    values = to_numbers(column)
    observed = ~np.isnan(values)
    values, memberships = values[observed], memberships[:, observed]
    sizes = memberships.sum(axis=1)
    means = _per_row(memberships @ values, sizes)
    variances = _per_row(np.vecdot(memberships, (values - means[:, None]) ** 2), sizes)
    return NumericProfile(column.name, means, np.sqrt(variances))


def level_profile(column: pd.Series, memberships: Floats) -> LevelProfile:
    codes, found = factorize(column)
    levels = order_levels(column, found)
    sums = np.array([sum_by(codes, shares, len(found)) for shares in memberships])
    sums = sums[:, [found.index(level) for level in levels]]
    return LevelProfile(column.name, [*map(level_text, levels)], _per_row(sums, sums.sum(axis=1, keepdims=True)))


def sketch(column: pd.Series, kind: str, n_bars: int = 20) -> list[float]:
    """Bar heights from 0 to 1 for a thumbnail of the column's distribution."""
    if kind == "ignore":
        return []
    if kind in CATEGORICAL_KINDS:
        codes, found = factorize(column)
        heights = np.bincount(codes + 1)[1:]
        if len(found) <= n_bars:
            heights = heights[[found.index(level) for level in order_levels(column, found)]]
        else:
            heights = np.sort(heights)[: -n_bars - 1 : -1]
    else:
        values = to_numbers(column)
        values = values[np.abs(values) < 1e100]
        if not len(values):
            return []
        span = np.ptp(values)
        width = 1 if kind == "count" and span < n_bars else span / (n_bars - 0.01) or 1
        heights = np.bincount(((values - values.min()) / width).astype(int))
    return (heights / heights.max(initial=1)).tolist()
