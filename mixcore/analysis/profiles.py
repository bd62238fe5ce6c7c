"""What each class looks like in the user's units. Rows count by their class probabilities."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from mixcore.analysis.adjustment import UNADJUSTED, Adjustment
from mixcore.data.titles import Titles
from mixcore.parsing.cells import factorize, to_numbers
from mixcore.parsing.dates import date_text, holds_dates
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.parsing.levels import order_levels, ordered_codes
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.caching import cached_property
from mixcore.utils.text import level_text, number_text


@dataclass(frozen=True, eq=False)
class Measure:
    """A mean, or the share of one level. Arrays have an entry for each class, and NaN if that has no value."""

    level: str | None
    values: Floats
    errors: Floats  # standard errors, with the classes taken as given
    overall: float
    deviation: float  # over all rows
    is_date: bool = False

    @property
    def scale(self) -> float:
        """The deviation, but more for a rare level, which marks few rows."""
        return (self.deviation or 1.0) if self.level is None else float(np.sqrt(self.deviation**2 + 0.02))

    @cached_property
    def contrasts(self) -> Floats:
        """How far each class is above or below all rows, in units of `scale`."""
        return np.nan_to_num((self.values - self.overall) / self.scale)

    def text(self, value: float) -> str:
        if np.isnan(value):
            return "no values"
        if self.is_date:
            return date_text(value)
        return number_text(value, self.deviation) if self.level is None else f"{value:.0%}"


@dataclass(frozen=True, eq=False)
class Profile:
    """One column in every class. A number or a rating has one measure, its mean; others have one for each level."""

    name: Hashable
    kind: str
    measures: list[Measure]
    levels: list[str]
    shares: Floats  # (K + 1, levels), with all rows last
    adjusted_for: tuple[Hashable, ...] = ()

    @property
    def is_rating(self) -> bool:
        return self.kind == "ordinal" and len(self.levels) > 2

    @property
    def top_shares(self) -> Floats | None:
        """Of a rating with four levels or more: the share of its two highest, for each class and then all rows."""
        return self.shares[:, -2:].sum(axis=1) if self.is_rating and len(self.levels) > 3 else None

    def showing(self, level: str | None) -> "Profile":
        """With only this level's share, if it has that level."""
        chosen = [measure for measure in self.measures if level is not None and measure.level == level]
        return replace(self, measures=chosen or self.measures)

    def leading_measures(self, most: int) -> list[Measure]:
        """Those that differ most, in the levels' order. Of two levels, the second says it all."""
        if len(self.measures) == 2:
            return self.measures[1:]
        order = np.argsort([-np.abs(measure.contrasts).max() for measure in self.measures], kind="stable")
        return [self.measures[index] for index in np.sort(order[:most])]


def profile_of(
    column: pd.Series,
    kind: str,
    memberships: Floats,
    squares: Floats,
    coded: tuple[Ints, Sequence[Hashable]] | None = None,
    adjustment: Adjustment = UNADJUSTED,
) -> Profile:
    """One column's weighted mean, or its level shares, in each class and in all rows.

    With memberships m_ki and variance weights s_ki, and over the rows that have a value:

        mean_k = Σ_i m_ki·x_i / Σ_i m_ki,    error_k = √(Σ_i s_ki·(x_i − mean_k)²) / Σ_i m_ki

    A level's share is the mean of its indicator. A rating with three levels or more is scored by its levels if they are
    numbers, and else by their ranks.

    Parameters
    ----------
    column : Series of length n
    kind : str
    memberships : ndarray of shape (K + 1, n)
        Each row's weight in each class, and last in the whole table.
    squares : ndarray of shape (K, n)
        Each row's weight in the variance of each class's mean.
    coded : tuple of codes (n,) and levels, optional
        For a fitted column, whose model may know levels that these rows lack.
    adjustment : Adjustment
        Takes the adjusters' shifts out of the cells first.

    Returns
    -------
    profile : Profile
    """
    if kind not in CATEGORICAL_KINDS:
        measure = replace(_mean(adjustment.numbers(column), memberships, squares), is_date=holds_dates(column))
        return Profile(column.name, kind, [measure], [], np.empty((len(memberships), 0)), adjustment.names)
    codes, levels = coded or ordered_codes(column)
    sums = adjustment.level_sums(codes, len(levels), memberships)
    squared = np.array([sum_by(codes, weights, len(levels)) for weights in squares])
    sizes, names = sums.sum(axis=1, keepdims=True), [*map(level_text, levels)]
    shares = _per_row(sums, sizes)
    if kind == "ordinal" and len(levels) > 2:
        scores = levels if all(isinstance(level, Real) for level in levels) else range(1, len(levels) + 1)
        mean = _mean(adjustment.numbers(pd.Series(np.array([*scores, np.nan])[codes])), memberships, squares)
        return Profile(column.name, kind, [mean], names, shares, adjustment.names)
    by_class, others = shares[:-1], squared.sum(axis=1, keepdims=True) - squared
    errors = _per_row(np.sqrt(np.maximum(squared * (1 - by_class) ** 2 + others * by_class**2, 0)), sizes[:-1])
    measures = [
        Measure(name, by_class[:, index], errors[:, index], overall, float(np.sqrt(max(overall * (1 - overall), 0))))
        for index, (name, overall) in enumerate(zip(names, shares[-1].tolist(), strict=True))
    ]
    return Profile(column.name, kind, measures, names, shares, adjustment.names)


def _per_row(sums: Floats, sizes: Floats) -> Floats:
    return sums / np.where(sizes > 1e-3, sizes, np.nan)


def _mean(values: Floats, memberships: Floats, squares: Floats) -> Measure:
    observed = ~np.isnan(values)
    values, memberships, squares = values[observed], memberships[:, observed], squares[:, observed]
    sizes = memberships.sum(axis=1)
    means = _per_row(memberships @ values, sizes)
    residuals = (values - means[:, None]) ** 2
    errors = _per_row(np.sqrt(np.vecdot(squares, residuals[:-1])), sizes[:-1])
    deviation = np.sqrt(_per_row(memberships[-1] @ residuals[-1], sizes[-1]))
    return Measure(None, means[:-1], errors, float(means[-1]), float(np.nan_to_num(deviation)))


def adjustment_words(profiles: Sequence[Profile], titles: Titles) -> str:
    """Such as "adjusted for age and sex"; or nothing."""
    if not (profiles and profiles[0].adjusted_for):
        return ""
    *others, last = map(titles.phrase, profiles[0].adjusted_for)
    return f"adjusted for {', '.join(others)} and {last}" if others else f"adjusted for {last}"


def sketch(column: pd.Series, kind: str, n_bars: int = 20) -> list[float]:
    """Bar heights from 0 to 1 for a thumbnail of the column's distribution."""
    if kind == "ignore":
        return []
    if kind in CATEGORICAL_KINDS:
        codes, levels = factorize(column)
        heights = np.bincount(codes + 1)[1:]
        if len(levels) <= n_bars:
            heights = heights[[levels.index(level) for level in order_levels(column, levels)]]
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
