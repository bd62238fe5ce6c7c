"""Two ways for a mixture to disown rows: a uniform noise class, and trimming."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, gammaln

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Noise:
    """A class that is uniform over the box around the fitted rows, and average on the other columns.

    Its density keeps the same value outside the box, so that a new row far away is noise too.
    """

    weight: float
    lows: Floats  # (continuous columns,)
    widths: Floats

    @classmethod
    def around(cls, rows: Rows, weight: float) -> Self:
        lows = np.nanmin(rows.continuous, axis=1)
        return cls(weight, lows, np.nanmax(rows.continuous, axis=1) - lows)

    def log_densities(self, schema: Schema, rows: Rows) -> Floats:
        """In the user's units, and not yet weighted."""
        positions = np.where(rows.codes == MISSING_CODE, -1, rows.codes + schema.level_starts[:-1, None])
        levels = np.append(np.log(schema.level_frequencies), 0.0)[positions].sum(axis=0)
        means = schema.count_means[:, None]
        counts = np.nansum(rows.counts * np.log(means) - means - gammaln(rows.counts + 1), axis=0)
        return schema.log_jacobian(rows) - np.log(self.widths) @ ~np.isnan(rows.continuous) + levels + counts

    def judge(self, schema: Schema, rows: Rows, log_densities: Floats) -> tuple[Floats, Floats]:
        """From the classes' log densities: the whole model's, and each row's probability of being noise."""
        own = np.log(self.weight) + self.log_densities(schema, rows)
        others = np.log1p(-self.weight) + log_densities
        return np.logaddexp(own, others), expit(own - others)


@dataclass(frozen=True)
class Trimmed:
    threshold: float  # rows less typical than this were left out of the fit
    gain: float  # see `expected_log_densities`

    def judge(self, schema: Schema, rows: Rows, log_densities: Floats) -> tuple[Floats, Floats]:
        return log_densities, (log_densities - expected_log_densities(schema, rows, self.gain) < self.threshold).astype(
            float
        )


def expected_log_densities(schema: Schema, rows: Rows, gain: float) -> Floats:
    """What a typical row with the same observed cells would score: its score under one independent
    class, plus `gain` for each of those cells.

    A row's typicality is its log density less this. Comparing plain densities would single out
    the complete rows, which have the most terms.
    """
    gaussian = 0.5 * np.log(2 * np.pi * np.e)
    levels = np.array([-np.dot(column.frequencies, np.log(column.frequencies)) for column in schema.categorical])
    counts = gaussian + 0.5 * np.log(schema.count_means + 1 / 12)
    entropies = gaussian * (~np.isnan(rows.continuous)).sum(axis=0)
    entropies += levels @ (rows.codes != MISSING_CODE) + counts @ ~np.isnan(rows.counts)
    return schema.log_jacobian(rows) - entropies + gain * rows.n_observed
