"""A table as numbers, one block per kind of column."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.caching import cached_property

MISSING_CODE = -1


@dataclass(frozen=True, eq=False)
class Rows:
    """Encoded rows. Each block has one line per column, so a column is contiguous in memory."""

    continuous: Floats  # (continuous columns, n), standardised; NaN where missing
    codes: Ints  # (binary, ordinal and nominal columns, n); MISSING_CODE where missing
    counts: Floats  # (count columns, n); NaN where missing
    weights: Floats  # (n,), how many times each row occurs
    # Like `continuous`, if some of its cells stand for intervals: each cell's variance within its interval, else 0.
    cell_variances: Floats | None = None
    # With survey weights: that of each respondent whom a row stands for. `total` is then the effective size.
    unit_weights: Floats | None = None
    known: Floats | None = None  # (known columns, n): the encoded cells of any adjusters and covariates

    def __post_init__(self) -> None:
        for name in ("continuous", "codes", "counts"):  # or `take` would copy the whole block on every call
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def total(self) -> float:
        """The sample size: the number of rows, each counted as often as it occurs."""
        return float(self.weights.sum())

    @property
    def n_copies(self) -> Floats:
        """How many rows of the table, or respondents of a survey, each row stands for."""
        return self.weights if self.unit_weights is None else (self.weights / self.unit_weights).round()

    def effective_sizes(self, labels: Ints, n_classes: int = 0) -> Floats:
        """The rows in each class. With survey weights, Kish's (Σw)² / Σw² over its respondents."""
        sizes = sum_by(labels, self.weights, n_classes)
        if self.unit_weights is None:
            return sizes
        return sizes**2 / np.maximum(sum_by(labels, self.weights * self.unit_weights, n_classes), 1e-300)

    @property
    def n_observed(self) -> Ints:
        """How many cells each row has."""
        numbers = np.isfinite(self.continuous).sum(axis=0) + np.isfinite(self.counts).sum(axis=0)
        return numbers + (self.codes != MISSING_CODE).sum(axis=0)

    @cached_property
    def has_ties(self) -> bool:
        """Whether any continuous value occurs more than once."""
        return bool((self.n_copies > 1).any() or (np.diff(np.sort(self.continuous)) == 0).any())

    def take(self, index: Ints) -> "Rows":
        blocks: Any = self.continuous, self.codes, self.counts, self.weights
        blocks += self.cell_variances, self.unit_weights, self.known
        taken: Any = (None if block is None else block.take(index, axis=-1) for block in blocks)
        return Rows(*taken)

    def head(self, n_rows: int) -> "Rows":
        """The first rows. In canonical order they are as good as a random sample."""
        return self if len(self) <= n_rows else self.take(np.arange(n_rows))

    def sample(self, size: int, rng: np.random.Generator) -> "Rows":
        """A sample of total weight `size`, or all the rows if there are no more than that. It never outweighs them.

        Systematic sampling along a random order picks each row in proportion to its weight, and
        never picks one twice unless it stands for many.
        """
        return self if len(self) <= size else self.indexed_sample(size, rng)[1]

    def indexed_sample(self, size: int, rng: np.random.Generator) -> tuple[Ints, "Rows"]:
        """The positions of the rows in a `sample`, and the sample, where there are more than `size` rows."""
        order = rng.permutation(len(self))
        marks = (np.arange(size) + rng.random()) * (self.total / size)
        hits = np.searchsorted(self.weights[order].cumsum()[:-1], marks, side="right")
        index, times = np.unique(order[hits], return_counts=True)
        if self.unit_weights is None:
            return index, replace(self.take(index), weights=times.astype(float) * min(self.total / size, 1.0))
        units = times / np.minimum(times, self.n_copies[index])
        scale = min(size / float(times @ units), self.total / size)  # a respondent drawn twice is no more evidence
        return index, replace(self.take(index), weights=scale * times.astype(float), unit_weights=scale * units)

    def resampled_weights(self, rng: np.random.Generator) -> Floats:
        """How much each row counts in a bootstrap sample. A survey's respondents are drawn, and keep their weights."""
        if self.unit_weights is not None:
            copies = self.n_copies
            return rng.multinomial(round(copies.sum()), copies / copies.sum()) * self.unit_weights
        if self.total > 1e15:  # beyond a 64-bit count, where a resample would differ by less than one in a million
            return self.weights
        return rng.multinomial(round(self.total), self.weights / self.total).astype(float)

    def resample(self, rng: np.random.Generator) -> "Rows":
        """As many rows as there were, drawn with replacement."""
        times = self.resampled_weights(rng)
        return replace(self, weights=times).take(np.flatnonzero(times))
