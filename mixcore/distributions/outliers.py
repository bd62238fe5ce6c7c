"""Two treatments of outliers: a uniform noise class, and trimming."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.distributions.independent import Independent
from mixcore.distributions.registry import DISCRETE
from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Noise:
    """A class that is uniform over the box around the fitted rows, and average on the other columns.

    Its density keeps the same value outside the box, so that a new row far away is noise too.
    """

    weight: float
    lows: Floats  # (continuous columns,)
    widths: Floats

    n_parameters = 2  # its weight, and its density

    @classmethod
    def around(cls, rows: Rows, weight: float) -> Self:
        lows = np.nanmin(rows.continuous, axis=1)
        return cls(weight, lows, np.nanmax(rows.continuous, axis=1) - lows)

    def log_densities(self, schema: Schema, rows: Rows) -> Floats:
        """The noise class's log density (n,) in the user's units, without its weight."""
        discrete = Independent.overall(schema).log_densities(schema, rows)[0]
        return schema.log_jacobian(rows) - np.log(self.widths) @ ~np.isnan(rows.continuous) + discrete

    def score_outliers(self, schema: Schema, rows: Rows, log_densities: Floats) -> tuple[Floats, Floats]:
        """From the classes' ln p(x): ln((1 − weight)·p + weight·p_noise), and P(noise | x), both (n,)."""
        noise = np.log(self.weight) + self.log_densities(schema, rows)
        others = np.log1p(-self.weight) + log_densities
        return np.logaddexp(noise, others), expit(noise - others)


@dataclass(frozen=True)
class Trimmed:
    """The least typical rows, which have no model."""

    threshold: float  # rows less typical than this were left out of the fit
    gain: float  # see `expected_log_densities`

    n_parameters = 0

    def score_outliers(self, schema: Schema, rows: Rows, log_densities: Floats) -> tuple[Floats, Floats]:
        """The log densities as they are, and 1 for each row that is trimmed."""
        typicalities = log_densities - expected_log_densities(schema, rows, self.gain)
        return log_densities, (typicalities < self.threshold).astype(float)


def expected_log_densities(schema: Schema, rows: Rows, gain: float) -> Floats:
    """The log density (n,) expected of a row with the same observed cells: `gain` less the entropy, for each cell.

    A row's typicality is its log density less this. Comparing plain densities would single out the complete rows,
    which have the most terms.
    """
    levels = np.array([DISCRETE[column.distribution].entropy(column) for column in schema.categorical])
    counts = np.array([DISCRETE[column.distribution].entropy(column) for column in schema.counts])
    entropies = 0.5 * np.log(2 * np.pi * math.e) * (~np.isnan(rows.continuous)).sum(axis=0)
    entropies += levels @ (rows.codes != MISSING_CODE) + counts @ ~np.isnan(rows.counts)
    return schema.log_jacobian(rows) - entropies + gain * rows.n_observed
