"""Ratings that move together within a class, through one hidden trait or response style."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from mixcore.data.columns import CategoricalColumn
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.features import IndicatorLayout
from mixcore.distributions.discrete.ordered import Ordered
from mixcore.distributions.parameters import ParameterGroup
from mixcore.utils.arrays import Floats, Ints, draw_categories, softmax_in_place

# The trait takes these values, with Gaussian weights. On a coarser grid, classes would form to fill its gaps.
NODES = np.linspace(-3.6, 3.6, 19)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Trait(Ordered):
    """P(level l | class k, trait z) ∝ b_l·exp((θ_k + λ·z)·l): the generalised partial credit model in each class.

    All its columns share z, and all classes share each column's loading λ. `probabilities` are those at z = 0.
    Its coefficients and statistics have a run of features for each value of z.
    """

    name = "trait"
    words = "answers that rise and fall together within a class, with one hidden trait"
    kinds: ClassVar = ("ordinal", "binary")
    parameters: ClassVar = {"probability": "probabilities", "loading": "loadings"}
    has_trait, node_weights = True, NODE_WEIGHTS
    has_linear_predictor = False  # the trait is integrated out of the density

    loadings: Floats  # (K, columns), the same in each class

    @classmethod
    def overall(cls, columns: tuple[CategoricalColumn, ...]) -> Self:
        return cls(columns, Categorical.overall(columns).probabilities, np.zeros((1, len(columns))))

    @classmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """Proportional fitting in b, and then a Newton step in θ and one in λ. Without a start, λ stays at 0.

        `statistics` (K, nodes·F) are the histograms at each value of z, weighted by its posterior probability.
        """
        statistics = statistics.reshape(len(statistics), len(NODES), -1)
        if previous is None:
            shares = Ordered.m_step(layout, statistics.sum(axis=1)).probabilities
            return cls(layout.columns, shares, np.zeros((len(shares), len(layout.columns))))
        shares, sums = previous._at_nodes(layout), layout.sizes_and_events(statistics)
        expected = (layout.by_feature(sums[0]) * shares).sum(axis=(0, 1))
        shares = layout.normalised(shares * (statistics.sum(axis=(0, 1)) / expected))
        shares, _ = _newton_step(layout, statistics, sums, shares, 1.0, (1,))
        shares, steps = _newton_step(layout, statistics, sums, shares, NODES[:, None], (0, 1))
        return cls(layout.columns, shares[:, len(NODES) // 2], previous.loadings + steps[0])

    def with_correlations(self, correlations: Sequence[float]) -> Self:
        """With each loading started from its column's correlation ρ with the trait: ρ / (deviation·(1 − ρ²))."""
        loadings = []
        for correlation, shares in zip(np.clip(correlations, -0.9, 0.9), self.tables, strict=True):
            levels = np.arange(shares.shape[1])
            deviation = np.sqrt(np.mean(shares @ levels**2 - (shares @ levels) ** 2) + 0.05)
            loadings.append(correlation / (deviation * (1 - correlation**2)))
        return self.replace(loadings=np.tile(loadings, (len(self.loadings), 1)))

    def _at_nodes(self, layout: IndicatorLayout) -> Floats:
        """The levels' probabilities (K, nodes, F)."""
        centred = layout.values - (layout.widths[layout.owners] - 1) / 2
        leans = (NODES[:, None] * self.loadings[0, layout.owners] * centred).clip(-200, 200)
        return layout.normalised(self.probabilities[:, None] * np.exp(leans))

    def coefficients(self, layout: IndicatorLayout) -> Floats:
        return np.log(self._at_nodes(layout)).reshape(len(self.probabilities), -1)

    def expected_features(self, layout: IndicatorLayout) -> Floats:
        return (NODE_WEIGHTS[:, None] * self._at_nodes(layout)).reshape(len(self.probabilities), -1)

    def evaluate(self, coefficients: Floats, features: Any) -> tuple[Floats, Callable[[Floats], Floats]]:
        """ln p_k(x) = ln Σ_z P(z)·Π_j P(x_j | k, z). The statistics are weighted by P(z | x, k) too."""
        n_classes, n_features = len(coefficients), features.shape[0]
        by_node = coefficients.reshape(n_classes, len(NODES), -1).swapaxes(0, 1).reshape(-1, n_features)
        posteriors = (by_node @ features).reshape(len(NODES), n_classes, -1)
        posteriors += np.log(NODE_WEIGHTS)[:, None, None]
        log_densities = softmax_in_place(posteriors)

        def accumulate(responsibilities: Floats) -> Floats:
            """It overwrites the posteriors, and so can be called only once."""
            sums = np.multiply(posteriors, responsibilities, out=posteriors).reshape(len(by_node), -1) @ features.T
            return sums.reshape(len(NODES), n_classes, -1).swapaxes(0, 1).reshape(n_classes, -1)

        return log_densities, accumulate

    def sample(self, labels: Ints, rng: np.random.Generator) -> Ints:
        traits, drawn = rng.choice(NODES, (len(labels), 1), p=NODE_WEIGHTS), []
        for shares, loading in zip(self.tables, self.loadings[0], strict=True):
            logs = np.log(shares[labels]) + loading * traits * np.arange(shares.shape[1])
            softmax_in_place(logs.T)
            drawn.append(draw_categories(logs, rng))
        return np.array(drawn)

    @classmethod
    def count_parameters(cls, column: CategoricalColumn, n_classes: int) -> int:
        return super().count_parameters(column, n_classes) + 1

    def affinities(self) -> None:
        return None

    def parameter_groups(self) -> list[ParameterGroup]:
        typical = replace(super().parameter_groups()[0], name="probability at the average trait")
        names = [column.name for column in self.columns]
        return [typical, ParameterGroup("loading", names, [None] * len(names), self.loadings)]

    def scores(self, layout: IndicatorLayout, features: Floats) -> Iterator[Floats]:
        for attribute in self.parameters.values():
            values = getattr(self, attribute)
            sizes = values if attribute == "probabilities" else np.ones(values.shape)
            for unit, steps in zip(np.eye(values.shape[1]), 1e-5 * sizes.T, strict=True):
                up, down = (self.replace(**{attribute: values + sign * np.outer(steps, unit)}) for sign in (1, -1))
                change = np.subtract(*(moved.evaluate(moved.coefficients(layout), features)[0] for moved in (up, down)))
                yield change / (2 * steps[:, None])

    def directions(self) -> Floats:
        (n_classes, n_columns), shares = self.loadings.shape, super().directions()
        directions = np.zeros((len(shares) + n_columns, n_classes, shares.shape[2] + n_columns))
        directions[: len(shares), :, :-n_columns] = shares
        directions[len(shares) :, :, -n_columns:] = np.eye(n_columns)[:, None]
        return directions


def _newton_step(
    layout: IndicatorLayout,
    statistics: Floats,
    sums: tuple[Floats, Floats],
    shares: Floats,
    regressor: Floats | float,
    axes: tuple[int, ...],
) -> tuple[Floats, Floats]:
    """A Newton step in the coefficient of regressor·l, which is common along `axes` of (K, nodes, F).

    Returns the new shares and each column's step, which is 0 where it would have lost.
    """
    levels, (sizes, level_sums) = layout.values, sums
    means = layout.by_column(shares * levels)
    variances = layout.by_column(shares * levels**2) - means**2
    scores = (regressor * (level_sums - sizes * means)).sum(axis=axes, keepdims=True)
    steps = scores / ((regressor**2 * sizes * variances).sum(axis=axes, keepdims=True) + 1e-12)
    steps = steps.clip(-2 / (layout.widths - 1), 2 / (layout.widths - 1))
    leaning = layout.normalised(shares * np.exp(layout.by_feature(regressor * steps) * levels))
    is_better = layout.by_column(statistics * np.log(leaning / shares)).sum(axis=axes, keepdims=True) > 0
    return np.where(layout.by_feature(is_better), leaning, shares), np.where(is_better, steps, 0)
