"""Ratings that use their order: the adjacent-category logit model, with one parameter for each class."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mixcore.data.columns import CategoricalColumn
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Ordered(Categorical):
    """P(level l | class k) ∝ b_l·exp(θ_k·l): all classes share a shape b, and each leans up or down the scale."""

    name = "ordered"
    words = "ratings on which each class leans up or down (adjacent-category logit)"
    kinds: ClassVar[tuple[str, ...]] = ("ordinal",)

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """Rescale b to match each level's total, then take a Newton step in θ. Both keep the model's form."""
        owners, levels, totals = layout.owners, layout.values, statistics.sum(axis=0)
        sizes = layout.by_column(statistics)
        targets = layout.by_column(statistics * levels) / sizes

        shares = previous.probabilities if previous else layout.normalised(np.tile(totals, (len(statistics), 1)))
        for _ in range(2 if previous else 12):
            shares = layout.normalised(shares * (totals / (sizes[:, owners] * shares).sum(axis=0)))
            means = layout.by_column(shares * levels)
            offsets = levels - means[:, owners]
            steps = (targets - means) / (layout.by_column(shares * offsets**2) + 1e-12)
            longest = 2 / (layout.widths - 1)
            leaning = layout.normalised(shares * np.exp(steps.clip(-longest, longest)[:, owners] * offsets))
            is_better = layout.by_column(statistics * np.log(leaning / shares)) > 0
            shares = np.where(is_better[:, owners], leaning, shares)
            if (sizes * steps * (targets - means)).sum(axis=0).max() < 0.01:  # twice what the step gained in any column
                break
        return cls(layout.columns, shares)

    @classmethod
    def count_parameters(cls, column: CategoricalColumn, n_classes: int) -> int:
        return len(column.levels) + n_classes - 2

    def directions(self) -> Floats:
        found, start = [], 0
        for shares in self.by_column():
            n_classes, n_levels = shares.shape
            shapes = np.eye(n_levels)[1:, None, :].repeat(n_classes, axis=1)
            leans = np.eye(n_classes)[1:, :, None] * np.arange(n_levels)
            logs = np.concatenate([shapes, leans])
            changes = np.zeros((len(logs), *self.probabilities.shape))
            changes[:, :, start : start + n_levels] = shares * (logs - np.vecdot(logs, shares)[:, :, None])
            found.append(changes)
            start += n_levels
        return np.concatenate(found)
