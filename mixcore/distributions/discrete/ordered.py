"""Ratings that use their order: the adjacent-category logit model, with one parameter for each class."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from mixcore.data.columns import CategoricalColumn
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Ordered(Categorical):
    """P(level l | class k) ∝ b_l·exp(θ_k·l), for l = 0, 1, 2, ...

    All classes share the shape b, and each leans up or down the scale. θ is the linear predictor: the log odds of
    each level against the one below. Only the probabilities are stored.
    """

    name = "ordered"
    words = "ratings on which each class leans up or down (adjacent-category logit)"
    kinds: ClassVar[tuple[str, ...]] = ("ordinal",)

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """Alternate two steps, both of which keep the model's form.

        b is rescaled so that each level's expected total over the classes is its observed one. Then θ_k takes the
        Newton step (observed mean level − expected mean level) / variance, if that gains.
        """
        owners, levels, totals = layout.owners, layout.values, statistics.sum(axis=0)
        sizes = layout.by_column(statistics)
        targets = layout.by_column(statistics * levels) / sizes

        shares = previous.probabilities if previous else layout.normalised(np.tile(totals, (len(statistics), 1)))
        for _ in range(2 if previous else 12):
            shares = layout.normalised(shares * (totals / (sizes[:, owners] * shares).sum(axis=0)))
            means = layout.by_column(shares * levels)
            centred = levels - means[:, owners]
            steps = (targets - means) / (layout.by_column(shares * centred**2) + 1e-12)
            longest = 2 / (layout.widths - 1)
            leaning = layout.normalised(shares * np.exp(steps.clip(-longest, longest)[:, owners] * centred))
            is_better = layout.by_column(statistics * np.log(leaning / shares)) > 0
            shares = np.where(is_better[:, owners], leaning, shares)
            if (sizes * steps * (targets - means)).sum(axis=0).max() < 0.01:  # twice what the step gained in any column
                break
        return cls(layout.columns, shares)

    @classmethod
    def predictors(cls, column: Any) -> dict[Hashable, Sequence[Hashable]]:
        return {column.name: [None]}

    @property
    def _design(self) -> Floats:
        return _level_numbers(tuple(len(column.levels) for column in self.columns))

    def _information(self, expected: Floats) -> Floats:
        """Σ_k n·Var(l), of shape (S, columns)."""
        levels = self._design.sum(axis=0)
        centred = levels - self._column_totals(self.probabilities * levels)
        return self._to_predictors((expected * centred).sum(axis=0)).clip(0)

    def _fitting_ratios(self, layout: IndicatorLayout, observed: Floats, expected: Floats) -> Floats:
        """Proportional fitting in b, times a Newton step in θ."""
        ratios = observed.sum(axis=(0, 1)) / expected.sum(axis=(0, 1))
        shares = expected * ratios + 1e-300
        shares /= self._column_totals(shares)
        centred = layout.values - self._column_totals(shares * layout.values)
        scores = layout.by_column((observed * centred).sum(axis=1))
        information = layout.by_column((self._column_totals(observed) * shares * centred**2).sum(axis=1))
        longest = 2 / (layout.widths - 1)
        return ratios * np.exp(self._to_levels((scores / (information + 1e-12)).clip(-longest, longest)))

    @classmethod
    def count_parameters(cls, column: CategoricalColumn, n_classes: int) -> int:
        return len(column.levels) + n_classes - 2

    def directions(self) -> Floats:
        found, start = [], 0
        for shares in self.tables:
            n_classes, n_levels = shares.shape
            shapes = np.eye(n_levels)[1:, None, :].repeat(n_classes, axis=1)
            leans = np.eye(n_classes)[1:, :, None] * np.arange(n_levels)
            logs = np.concatenate([shapes, leans])
            changes = np.zeros((len(logs), *self.probabilities.shape))
            changes[:, :, start : start + n_levels] = shares * (logs - np.vecdot(logs, shares)[:, :, None])
            found.append(changes)
            start += n_levels
        return np.concatenate(found)


@lru_cache(16)
def _level_numbers(widths: tuple[int, ...]) -> Floats:
    """Shape (columns, levels): 0, 1, 2, ... along each column's own levels."""
    return block_diag(*(np.arange(float(width)) for width in widths))
