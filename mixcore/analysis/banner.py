"""A banner table: any column against the classes, with each row counted in its own class, and tests between them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from mixcore.analysis.classified import ClassifiedTable
from mixcore.analysis.profiles import Measure
from mixcore.parsing.cells import to_numbers
from mixcore.parsing.dates import holds_dates
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.parsing.levels import ordered_codes
from mixcore.utils.arrays import Bools, Floats, sum_by
from mixcore.utils.text import is_year, level_text

SIGNIFICANCE, LEAST_BASE = 0.05, 30
MOST_LEVELS = 50  # of one column; the rarer ones share a line
TOP_TWO, OTHERS = "top two", "all others"


@dataclass(frozen=True, eq=False)
class Line:
    """A mean or a share. `is_higher` (K, K) says whether one class is significantly above another."""

    measure: Measure
    is_higher: Bools
    has_index: bool = True

    @property
    def indices(self) -> Floats:
        """100 for a class that is like all rows."""
        measure = self.measure
        return 100 * measure.values / (measure.overall if self.has_index and measure.overall > 0 else np.nan)

    def letters(self, label: int) -> str:
        """Those of the classes that this one is above."""
        return (" " if len(self.is_higher) > 26 else "").join(
            map(letter, np.flatnonzero(self.is_higher[label]).tolist())
        )


@dataclass(frozen=True, eq=False)
class Crosstab:
    """One column's lines. A rating has its levels and a mean, and with four levels or more also its top two."""

    name: Hashable
    bases: Floats  # (K + 1,): how many have a value, in each class and then in all rows
    levels: Sequence[Line] = ()
    top_two: Line | None = None
    mean: Line | None = None
    total_shares: Floats | None = None  # (K,): each class's part of the column's sum, if it has one

    @property
    def lines(self) -> list[Line]:
        return [line for line in (*self.levels, self.top_two, self.mean) if line]


def letter(label: int) -> str:
    """A to Z, then AA."""
    return (letter(label // 26 - 1) if label >= 26 else "") + chr(ord("A") + label % 26)


def crosstab(result: ClassifiedTable, column: pd.Series, kind: str) -> Crosstab:
    """The lines of one column, over the rows that have a value. An outlier counts only among all rows."""
    name = column.name
    if kind not in CATEGORICAL_KINDS:
        values, is_date = to_numbers(column), holds_dates(column)
        base = _Base(result, np.isfinite(values))
        mean = base.mean(values)
        is_amount = not (is_date or is_year(mean.measure.overall, mean.measure.deviation) or (values < 0).any())
        mean = replace(mean, measure=replace(mean.measure, is_date=is_date), has_index=is_amount)
        shares = np.nan_to_num(mean.indices) / 100 * base.sizes[:-1] / (base.sizes[-1] or np.nan)
        return Crosstab(name, base.counts, mean=mean, total_shares=shares if is_amount and shares.any() else None)

    codes, levels = ordered_codes(column)
    base, texts = _Base(result, codes >= 0), [*map(level_text, levels)]
    kept = np.sort(np.argsort(-sum_by(codes, result.weights, len(levels)), kind="stable")[:MOST_LEVELS])
    lines = [base.share(texts[code], codes == code) for code in kept]
    if len(kept) < len(levels):
        lines.append(base.share(OTHERS, ~np.isin(codes, kept)))
    if kind != "ordinal" or len(levels) < 3:
        return Crosstab(name, base.counts, lines)
    are_numbers = all(isinstance(level, Real) for level in levels)
    scores = np.array(levels if are_numbers else range(1, len(levels) + 1), float)
    top_two = base.share(TOP_TWO, codes >= len(levels) - 2) if len(levels) > 3 else None
    return Crosstab(name, base.counts, lines, top_two, replace(base.mean(scores[codes]), has_index=scores.min() >= 0))


def banner_frame(crosstabs: Sequence[Crosstab]) -> pd.DataFrame:
    """As `Result.banner` returns it."""
    rows = []
    for table in crosstabs:
        for line in table.lines:
            measure = line.measure
            for label, (value, index) in enumerate(zip(measure.values, line.indices, strict=True)):
                share = np.nan if table.total_shares is None else table.total_shares[label]
                numbers = value, measure.overall, index, line.letters(label), table.bases[label], share
                rows.append((table.name, measure.level, label, *numbers))
    headings = ["column", "level", "class", "estimate", "overall", "index", "above", "base", "share_of_total"]
    return pd.DataFrame(rows, columns=headings)


class _Base:
    """The rows that have a value in one column.

    With weights w, let v = w for frequencies and v = w² for a survey's. The effective base of a class is
    e = (Σw)² / Σv, so its number of rows if they are unweighted. Both tests are then the textbook ones.
    """

    def __init__(self, result: ClassifiedTable, is_seen: Bools) -> None:
        self._size, self._labels = result.size, result.labels
        self._weights = result.weights * is_seen
        self._squares = self._weights if result.are_frequencies else self._weights**2
        self.sizes = self._sums(self._weights)
        self.counts = self.sizes if result.are_frequencies else self._sums(np.sign(self._weights))
        self._divisors = np.where(self.sizes > 0, self.sizes, np.nan)
        self._square_sums = self._sums(self._squares)[:-1]
        effective = self._divisors[:-1] ** 2 / np.where(self._square_sums > 0, self._square_sums, np.nan)
        self._tested = np.where(effective >= LEAST_BASE - 1e-9, effective, np.nan)

    def _sums(self, values: Floats) -> Floats:
        """In each class, and then in all rows."""
        return np.append(sum_by(self._labels, values, self._size), values.sum())

    def mean(self, values: Floats) -> Line:
        """Welch's t-test, in which the variance of a mean is Σv·(x − mean)² / (Σw)² · e / (e − 1)."""
        values = np.where(self._weights > 0, values, 0)
        means = self._sums(self._weights * values) / self._divisors
        residuals = values - np.nan_to_num(means)[self._labels]
        errors = np.sqrt(self._sums(self._squares * residuals**2)) / self._divisors
        deviation = np.sqrt(self._weights @ (values - means[-1]) ** 2 / self._divisors[-1])
        measure = Measure(None, means[:-1], errors[:-1], float(means[-1]), float(np.nan_to_num(deviation)))

        # In units of the deviation, with a floor for classes whose values are all alike.
        variances = np.maximum((measure.errors / measure.scale) ** 2, 1e-18) * self._tested / (self._tested - 1)
        degrees = _pairs(variances) ** 2 / _pairs(variances**2 / (self._tested - 1))
        differences = np.subtract.outer(measure.values, measure.values)
        p_values = 2 * special.stdtr(degrees, -np.abs(differences) / measure.scale / np.sqrt(_pairs(variances)))
        return Line(measure, _holm(p_values) & (differences > 1e-12 * abs(measure.overall)))

    def share(self, level: str, has_level: Bools) -> Line:
        """The z-test of two shares, whose difference has the variance s²·(1/e₁ + 1/e₂).

        There s² = Σv·(x − p)² / Σv over both classes, about their pooled share p. It is p·(1 − p) but for a survey.
        """
        sums, square_sums = self._sums(self._weights * has_level), self._sums(self._squares * has_level)[:-1]
        shares = (sums / self._divisors).clip(0, 1)
        own, others = shares[:-1], self._square_sums - square_sums
        errors = np.sqrt(np.maximum(square_sums * (1 - own) ** 2 + others * own**2, 0)) / self._divisors[:-1]
        measure = Measure(level, own, errors, float(shares[-1]), float(np.sqrt(shares[-1] * (1 - shares[-1]))))

        pooled = _pairs(sums[:-1]) / _pairs(self._divisors[:-1])
        spread = _pairs(square_sums) * (1 - pooled) ** 2 + _pairs(others) * pooled**2
        spread /= _pairs(self._square_sums)
        differences, variances = np.subtract.outer(own, own), np.maximum(spread, 1e-18) * _pairs(1 / self._tested)
        return Line(measure, _holm(2 * special.ndtr(-np.abs(differences) / np.sqrt(variances))) & (differences > 0))


def _pairs(values: Floats) -> Floats:
    return np.add.outer(values, values)


def _holm(p_values: Floats) -> Bools:
    """Which of the pairs (K, K) differ, with Holm's correction for those that were tested."""
    first, second = np.nonzero(np.triu(~np.isnan(p_values), 1))
    order = np.argsort(p_values[first, second], kind="stable")
    first, second = first[order], second[order]
    adjusted = np.maximum.accumulate(p_values[first, second] * np.arange(len(order), 0, -1))
    differ = np.zeros(p_values.shape, bool)
    differ[first, second] = adjusted < SIGNIFICANCE
    return differ | differ.T
