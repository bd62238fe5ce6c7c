"""Which columns the copula joins, and in what order."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.models.copula.margins import Margin, OrdinalMargin, PoissonMargin
from mixcore.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class CopulaColumns:
    """The copula holds the continuous columns, then the counts, then the ordinal and binary ones.

    Nominal columns have no order for a latent Gaussian to follow, so they stay outside it.
    """

    schema: Schema

    @cached_property
    def ordered(self) -> Ints:
        """Positions among the schema's categorical columns."""
        columns = self.schema.categorical
        return np.flatnonzero([column.kind != "nominal" or len(column.levels) == 2 for column in columns])

    @cached_property
    def nominal(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.schema.categorical)), self.ordered)

    @property
    def n_continuous(self) -> int:
        return len(self.schema.continuous)

    @cached_property
    def margins(self) -> list[Margin]:
        counts: list[Margin] = [PoissonMargin(column.mean) for column in self.schema.counts]
        return counts + [OrdinalMargin(len(self.schema.categorical[index].levels)) for index in self.ordered]

    @cached_property
    def names(self) -> list[Hashable]:
        names = [column.name for column in self.schema.continuous] + [column.name for column in self.schema.counts]
        return names + [self.schema.categorical[index].name for index in self.ordered]

    def discrete_cells(self, rows: Rows) -> Floats:
        """Shape (discrete columns of the copula, n), with NaN where missing."""
        codes = rows.codes[self.ordered]
        return np.vstack([rows.counts, np.where(codes == MISSING_CODE, np.nan, codes)])

    def split_levels(self, probabilities: Floats, which: Ints) -> list[Floats]:
        """From all levels in one line (..., levels), the block of each chosen categorical column."""
        starts = self.schema.level_starts
        return [probabilities[..., starts[index] : starts[index + 1]] for index in which]
