"""How some rows differ from the rest, column by column, in the table's own cells and with its weights.

Nothing is adjusted, and no difference is tested: rows that were picked from a map of these columns differ by
construction.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.profiles import Measure, profile_of
from mixcore.data.weights import read_weights
from mixcore.explore.columns import described_kinds
from mixcore.parsing.cells import to_numbers
from mixcore.results.dataset import Dataset
from mixcore.utils.arrays import Bools, Floats
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError

MISSING = "(missing)"
_LEAST_GAP = 0.3  # to be named in words, as for a class
_N_BARS = 24


@dataclass(frozen=True, eq=False)
class Difference:
    """One mean or share, whose two values are the selected rows' and the rest's."""

    name: Hashable
    measure: Measure
    level_shares: Floats | None = None  # of a rating: (2, levels)

    @property
    def gap(self) -> float:
        """In standard deviations of all the rows, and 0 if either side has no value."""
        selected, rest = self.measure.values
        return float(np.nan_to_num((selected - rest) / self.measure.scale))


class Contrast:
    """The selected rows of a table against the others."""

    def __init__(self, dataset: Dataset, is_selected: Bools) -> None:
        self.dataset, self.is_selected = dataset, is_selected
        weights = read_weights(dataset.weights, len(dataset.table)).values
        self._memberships = np.array([weights * is_selected, weights * ~is_selected, weights]) / weights.mean()

    @property
    def share(self) -> float:
        """Of the table's total weight."""
        return float(self._memberships[0].sum() / self._memberships[2].sum())

    @cached_property
    def differences(self) -> list[Difference]:
        """Every column's, the largest first. Of two that mirror each other, the level that is commoner here leads."""
        found, memberships = [], self._memberships
        for name, kind in described_kinds(self.dataset).items():
            column = self.dataset.table[name]
            profile = profile_of(column, kind, memberships, memberships[:2])
            shares = profile.shares[:2] if profile.is_rating else None
            found += [Difference(name, measure, shares) for measure in profile.measures]
            if column.hasnans:
                found.append(Difference(name, self._missing(column)))
        return sorted(found, key=lambda one: (-round(abs(one.gap), 9), one.gap < 0))

    def _missing(self, column: pd.Series) -> Measure:
        totals = self._memberships.sum(axis=1)
        *shares, overall = self._memberships @ column.isna().to_numpy() / np.where(totals > 0, totals, np.nan)
        deviation = float(np.sqrt(max(overall * (1 - overall), 0)))
        return Measure(MISSING, np.array(shares), np.full(2, np.nan), float(overall), deviation)

    @property
    def leading(self) -> list[Difference]:
        """The largest difference of each column."""
        by_column: dict[Hashable, Difference] = {}
        for difference in self.differences:
            by_column.setdefault(difference.name, difference)
        return list(by_column.values())

    def histograms(self, difference: Difference) -> Floats | None:
        """The two sides' shares (2, bars) along a number or a rating. The farthest 1% of the rows join the end bars."""
        if difference.measure.level is not None:
            return None
        if difference.level_shares is not None:
            return np.nan_to_num(difference.level_shares)
        values = to_numbers(self.dataset.table[difference.name])
        if not (is_seen := np.isfinite(values)).any():
            return None
        values = values[is_seen]
        low, high = np.quantile(values, [0.005, 0.995], method="nearest")
        is_whole = high - low < _N_BARS and not (values % 1).any()
        width = 1 if is_whole else (high - low) / (_N_BARS - 0.01) or 1
        bars = ((values.clip(low, high) - low) / width).astype(int)
        sums = np.array([np.bincount(bars, weights[is_seen]) for weights in self._memberships[:2]])
        return sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-300)

    def table(self) -> pd.DataFrame:
        lines = [(one.name, one.measure.level, *one.measure.values, one.gap) for one in self.differences]
        return pd.DataFrame(lines, columns=["column", "level", "selected", "rest", "difference"])

    def sentence(self) -> str:
        """Such as "84 rows: higher spend, more often region = North"."""
        rows = self.dataset.count(self.is_selected)
        if self.is_selected.all():
            return f"{rows}: the whole table"
        marks = [self._words(one) for one in self.leading[:3] if abs(one.gap) >= _LEAST_GAP]
        return f"{rows}: {', '.join(marks) or 'much like the rest'}"

    def _words(self, difference: Difference) -> str:
        title, measure, is_up = self.dataset.titles.phrase(difference.name), difference.measure, difference.gap > 0
        if measure.level is not None:
            return f"{'more' if is_up else 'less'} often {title} = {measure.level}"
        lower, higher = ("earlier", "later") if measure.is_date else ("lower", "higher")
        return f"{higher if is_up else lower} {title}"


def as_mask(rows: Any, n_rows: int) -> Bools:
    """From a mask of the table's rows, or from their positions."""
    given = np.asarray(rows.fillna(False).astype(bool) if getattr(rows, "dtype", None) == "boolean" else rows)
    if given.dtype == bool and given.shape == (n_rows,):
        is_selected = given
    elif given.dtype.kind in "iu" and given.ndim < 2 and ((given >= 0) & (given < n_rows)).all():
        is_selected = np.isin(np.arange(n_rows), given)
    elif given.size:
        raise InputError(f"Give True or False for each of the {n_rows:,} rows, or positions from 0 to {n_rows - 1:,}.")
    if not given.size or not 0 < is_selected.sum() < n_rows:
        raise InputError("Choose at least one row, and leave at least one to compare it with.")
    return is_selected
