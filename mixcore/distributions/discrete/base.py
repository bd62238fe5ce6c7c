"""What the E/M engine asks of the distribution of a count or of a column of levels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.discrete.features import FeatureLayout, IndicatorLayout
from mixcore.distributions.parameters import ParameterGroup
from mixcore.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class DiscreteDistribution(Classwise, ABC):
    """One object stands for all K classes and for all the columns that follow this distribution.

    The defaults suit counts whose parameters are positive, free, and each an array (K, columns).
    """

    name: ClassVar[str]  # in options and in saved files
    words: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ("count",)  # of the columns that it can model
    parameters: ClassVar[dict[str, str]]  # by name in the parameter table and in saved files: the attribute
    upper_bounds: ClassVar[dict[str, float]] = {}  # by the same names
    has_extra_zeros: ClassVar[bool] = False
    has_trait: ClassVar[bool] = False  # whether its columns share a hidden variable; then it overrides `evaluate`
    node_weights: ClassVar[Floats] = np.ones(1)  # the probabilities of that variable's values

    columns: tuple[Any, ...]

    @classmethod
    def layout(cls, schema: Schema, columns: Sequence[Any], rows: Rows) -> FeatureLayout:
        return IndicatorLayout(schema, columns, rows)

    @classmethod
    @abstractmethod
    def overall(cls, columns: tuple[Any, ...]) -> Self:
        """One class that resembles the table as a whole."""

    @classmethod
    @abstractmethod
    def m_step(cls, layout: Any, statistics: Floats, previous: Self | None = None) -> Self:
        """Maximise Σ statistics · coefficients, or at least beat `previous`. `statistics` (K, F) include the prior."""

    @abstractmethod
    def coefficients(self, layout: Any) -> Floats:
        """Shape (K, F). The log density is this times the row features, plus the layout's `log_bases`."""

    def evaluate(self, coefficients: Floats, features: Any) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The log densities (K, n) less `log_base`, and the function from responsibilities to statistics."""
        return coefficients @ features, lambda responsibilities: responsibilities @ features.T

    @abstractmethod
    def sample(self, labels: Ints, rng: np.random.Generator) -> Floats | Ints:
        """One row per label, shape (columns, n)."""

    def sample_at(self, labels: Ints, terms: Any, rng: np.random.Generator) -> Floats | Ints:
        """Like `sample`, for rows with these terms of the adjusters."""
        return self.sample(labels, rng)

    def shift_lines(self) -> Iterator[tuple[Hashable, Hashable | None, Floats]]:
        """For each column or level that shifts with adjusters: its names, and its slopes on their terms."""
        return iter(())

    @classmethod
    def count_shifts(cls, column: Any) -> int:
        """The column's free slopes on each term of the adjusters."""
        return 0

    @classmethod
    def count_parameters(cls, column: Any, n_classes: int) -> int:
        return n_classes * len(cls.parameters)

    @property
    def n_parameters(self) -> int:
        n_classes = len(getattr(self, next(iter(self.parameters.values()))))
        return sum(self.count_parameters(column, n_classes) for column in self.columns)

    def expected_features(self, layout: Any) -> Floats:
        """Of a row drawn from each class, shape (K, F)."""
        return np.exp(self.coefficients(layout))

    @classmethod
    def entropy(cls, column: Any) -> float:
        """Roughly, of the column in the table as a whole."""
        return 0.5 * np.log(2 * np.pi * math.e * (column.deviation**2 + 1 / 12))

    def affinities(self) -> Floats | None:
        """Σ √(p_a·p_b) for each two classes (K, K), where that has a closed form."""
        return None

    def parameter_groups(self) -> list[ParameterGroup]:
        names = [column.name for column in self.columns]
        return [
            ParameterGroup(
                name, names, [None] * len(names), getattr(self, attribute), 0, self.upper_bounds.get(name, np.inf)
            )
            for name, attribute in self.parameters.items()
        ]

    def slopes(self, layout: Any, features: Floats) -> Iterator[Floats]:
        """For each of a class's lines in the parameter table: the derivative (K, n) of the log density."""
        for attribute in self.parameters.values():
            values = getattr(self, attribute)
            steps = 1e-5 * values + 1e-200
            up, down = (self.replace(**{attribute: values + sign * steps}).coefficients(layout) for sign in (1, -1))
            for index in range(len(self.columns)):
                is_owned = layout.owners == index
                yield (up - down)[:, is_owned] @ features[is_owned] / (2 * steps[:, index, None])

    def directions(self) -> Floats:
        """A basis (free parameters, K, lines) of the small changes to those lines that the model allows."""
        shape = np.hstack([group.values for group in self.parameter_groups()]).shape
        return np.eye(shape[0] * shape[1]).reshape(-1, *shape)
