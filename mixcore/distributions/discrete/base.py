"""The interface of a distribution of counts or of levels.

The log density of a discrete cell is linear in some features of its row, such as an indicator for each level:

    ln p_k(x_i) = coefficients[k] · features[:, i] + a term with no parameters.

So the E-step is one matrix product, and the M-step needs only statistics[k] = Σ_i r_ik·features[:, i], where r_ik is
the responsibility of class k for row i. The F features of a distribution's columns are described by its layout.
"""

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
from mixcore.utils.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class DiscreteDistribution(Classwise, ABC):
    """The parameters of all K classes, for all the columns that follow one distribution.

    A subclass adds its parameters as fields, and writes `overall`, `m_step`, `coefficients` and `sample`. The other
    methods' defaults suit counts whose parameters are positive, unconstrained, and each of shape (K, columns).

    Attributes
    ----------
    name : str
        In the option `margins`, and in saved files.
    words : str
        A description for the user.
    kinds : tuple of str
        The kinds of column that it can model.
    parameters : dict
        From each parameter's name, in the parameter table and in saved files, to its attribute.
    upper_bounds : dict
        By the same names, where a parameter's interval must be cut.
    """

    name: ClassVar[str]
    words: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ("count",)
    parameters: ClassVar[dict[str, str]]
    upper_bounds: ClassVar[dict[str, float]] = {}
    has_linear_predictor: ClassVar[bool] = False  # see `GeneralisedLinear`
    has_extra_zeros: ClassVar[bool] = False
    has_trait: ClassVar[bool] = False  # whether its columns share a latent variable; then it overrides `evaluate`
    node_weights: ClassVar[Floats] = np.ones(1)  # the probabilities of that variable's values

    columns: tuple[Any, ...]

    @classmethod
    def suits(cls, schema: Schema) -> bool:
        """Whether a model of this table can use it. Adjusters need a linear predictor to act on."""
        return cls.has_linear_predictor or not schema.adjusters

    @classmethod
    def layout(cls, schema: Schema, columns: Sequence[Any], rows: Rows) -> FeatureLayout:
        """The features of these columns. By default, an indicator for each value that occurs in the rows."""
        return IndicatorLayout(schema, columns, rows)

    @classmethod
    @abstractmethod
    def overall(cls, columns: tuple[Any, ...]) -> Self:
        """One class that resembles the whole table, from the columns' summaries (`mean`, `deviation`, ...)."""

    @classmethod
    @abstractmethod
    def m_step(cls, layout: IndicatorLayout, statistics: Floats, previous: Self | None = None) -> Self:
        """Maximise the expected log-likelihood, Σ_k statistics[k] · coefficients[k].

        Parameters
        ----------
        layout : IndicatorLayout
            The column and the value of each feature.
        statistics : ndarray of shape (K, F)
            Each class's weighted histogram, including the prior's pseudo-counts.
        previous : DiscreteDistribution, optional
            The last estimate. An iterative M-step starts there, and need only improve on it.

        Returns
        -------
        DiscreteDistribution
            The new estimate, for K classes.
        """

    @abstractmethod
    def coefficients(self, layout: IndicatorLayout) -> Floats:
        """The coefficients (K, F) of the features. For indicators, the log probabilities of `layout.values`."""

    def evaluate(self, coefficients: Floats, features: Any) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The E-step on some rows.

        Parameters
        ----------
        coefficients : ndarray of shape (K, F)
        features : ndarray or sparse array of shape (F, n)

        Returns
        -------
        log_densities : ndarray of shape (K, n)
            Without the layout's `log_bases`.
        accumulate : callable
            From weighted responsibilities (K, n) to the M-step's statistics (K, F).
        """
        return coefficients @ features, lambda responsibilities: responsibilities @ features.T

    @abstractmethod
    def sample(self, labels: Ints, rng: np.random.Generator) -> Floats | Ints:
        """Draw a row from the class of each label (n,). Returns counts or level codes of shape (columns, n)."""

    @classmethod
    def count_parameters(cls, column: Any, n_classes: int) -> int:
        """The free parameters of one column, over all classes."""
        return n_classes * len(cls.parameters)

    @classmethod
    def count_shifts(cls, column: Any) -> int:
        """The column's free slopes on each term of a regression."""
        return 0

    @property
    def n_parameters(self) -> int:
        n_classes = len(getattr(self, next(iter(self.parameters.values()))))
        return sum(self.count_parameters(column, n_classes) for column in self.columns)

    def expected_features(self, layout: IndicatorLayout) -> Floats:
        """The mean (K, F) of the features in each class."""
        return np.exp(self.coefficients(layout))

    @classmethod
    def entropy(cls, column: Any) -> float:
        """The column's entropy in the whole table. By default, that of a Gaussian with its variance."""
        return 0.5 * np.log(2 * np.pi * math.e * (column.deviation**2 + 1 / 12))

    def affinities(self) -> Floats | None:
        """The Bhattacharyya coefficients Σ_x √(p_a·p_b), of shape (K, K), or None if they have no closed form."""
        return None

    def parameter_groups(self) -> list[ParameterGroup]:
        """Its entries in the parameter table."""
        names = [column.name for column in self.columns]
        blank = [None] * len(names)
        return [
            ParameterGroup(name, names, blank, getattr(self, attribute), 0, self.upper_bounds.get(name, np.inf))
            for name, attribute in self.parameters.items()
        ]

    def perturbations(self) -> Iterator[tuple[Self, Self, Floats]]:
        """For each parameter: copies with it raised and lowered, and the steps (K, columns)."""
        for attribute in self.parameters.values():
            values = getattr(self, attribute)
            steps = 1e-5 * values + 1e-200
            yield self.replace(**{attribute: values + steps}), self.replace(**{attribute: values - steps}), steps

    def scores(self, layout: IndicatorLayout, features: Floats) -> Iterator[Floats]:
        """The derivative (K, n) of ln p_k(x_i) in each of a class's entries in the parameter table, in turn.

        By default they are central differences.
        """
        for up, down, steps in self.perturbations():
            change = up.coefficients(layout) - down.coefficients(layout)
            for index in range(len(self.columns)):
                is_owned = layout.owners == index
                yield change[:, is_owned] @ features[is_owned] / (2 * steps[:, index, None])

    def directions(self) -> Floats:
        """A basis (free parameters, K, entries) of the small changes to those entries that the model allows."""
        shape = np.hstack([group.values for group in self.parameter_groups()]).shape
        return np.eye(shape[0] * shape[1]).reshape(-1, *shape)


class GeneralisedLinear(DiscreteDistribution):
    """A distribution with linear predictors, such as log rates or log odds, to which offsets can be added.

    This is all that `Shifted` needs to regress it on other columns. Its parameters must broadcast: under the offsets
    of S strata they have the shape (K, S, ...), and `coefficients` then returns (K, S, F). So work along the last axis.
    Below, J is the number of predictors of all its columns.
    """

    has_linear_predictor = True
    longest_step: ClassVar[float]  # by which one Newton step may move a predictor

    @classmethod
    def predictors(cls, column: Any) -> dict[Hashable, Sequence[Hashable]]:
        """By the name of a column, the levels that each have a predictor; or just None, if it has a single one."""
        return {column.name: [None]}

    @abstractmethod
    def with_offsets(self, offsets: Floats) -> Self:
        """With offsets (..., J) added to the linear predictors. They broadcast against the parameters."""

    def by_stratum(self, offsets: Floats) -> Self:
        """The distribution of each class under each of the offsets (S, J), with parameters (K, S, ...)."""
        return self._combine(lambda values: values[:, None]).with_offsets(offsets)

    def completed(self, layout: Any, statistics: Floats) -> Floats:
        """The statistics, with any partly observed cells shared among the values that they may have."""
        return statistics

    @abstractmethod
    def offset_derivatives(self, layout: Any, statistics: Floats) -> tuple[Floats, Floats]:
        """The score and the information (S, J) of each offset, given parameters by stratum and statistics (K, S, F)."""

    @abstractmethod
    def has_overshot(self, before: Self, statistics: Floats) -> Bools:
        """For each predictor (J,), whether its column fits worse than `before`. Both have parameters by stratum."""

    @abstractmethod
    def m_step_with_offsets(self, layout: Any, statistics: Floats, by_stratum: Self) -> Self:
        """Improve the classes' parameters while the offsets stay fixed.

        Parameters
        ----------
        layout : FeatureLayout
            Of one stratum.
        statistics : ndarray of shape (K, S, F)
            The histogram of each class in each stratum.
        by_stratum : GeneralisedLinear
            This distribution under those offsets.
        """
