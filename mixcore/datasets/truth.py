"""The true model behind a simulated table, for comparing a fit with the best that is possible."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtr

from mixcore.data.columns import CategoricalColumn, Column, ContinuousColumn, CountColumn
from mixcore.data.schema import Schema
from mixcore.datasets.simulate import Design
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.independent import Independent
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.parameters import ParameterGroup
from mixcore.distributions.priors import ClassPrior
from mixcore.distributions.registry import FAMILIES
from mixcore.utils.arrays import Floats
from mixcore.utils.threads import single_blas_thread


def true_mixture(design: Design) -> Mixture:
    """The design as a mixture whose standardised units are the design's own."""
    n_classes = len(design.weights)
    columns: list[Column] = [ContinuousColumn(name, 0.0, 1.0, 0.0) for name in design.continuous_names]
    for name, shares in design.levels.items():
        frequencies = tuple(design.weights @ shares)
        columns.append(CategoricalColumn(name, design.kinds[name], design.level_names(name), frequencies))
    for name, rates in design.rates.items():
        mean = float(design.weights @ rates)
        columns.append(CountColumn(name, mean, float(np.sqrt(mean + design.weights @ (rates - mean) ** 2))))

    schema, continuous = Schema(tuple(columns)), None
    if design.continuous_names:
        family = FAMILIES[design.family]
        shapes = [getattr(design, attribute) for attribute in family.shape_parameters.values()]
        continuous = family(design.centres, Scales.of(design.scales), *shapes)
    probabilities = np.hstack([np.empty((n_classes, 0)), *design.levels.values()])
    discrete = Independent.of(
        schema, probabilities, np.array(list(design.rates.values()), float).reshape(-1, n_classes).T
    )
    return Mixture(schema, ClassPrior(design.weights), continuous, discrete, np.arange(n_classes))


def by_parameter(groups: Sequence[ParameterGroup]) -> dict[tuple[str, Any, Any], Floats]:
    """The classes' values (K,) of each parameter, by its name, column and detail."""
    return {
        (group.name, column, detail): values
        for group in groups
        for column, detail, values in zip(group.columns, group.details, group.values.T, strict=True)
    }


def as_design(mixture: Mixture, like: Design) -> Design:
    """A mixture that was fitted to a sample of `like`, in the design's own units and order of columns and levels."""
    schema, distribution = mixture.schema, mixture.continuous
    assert distribution is not None
    order = [[column.name for column in schema.continuous].index(name) for name in like.continuous_names]
    units, unseen = schema.scales[order], np.full(len(mixture), 1e-12)
    discrete = by_parameter(mixture.discrete.parameter_groups())
    shapes = distribution.shapes(schema.scales)
    return Design(
        mixture.weights,
        schema.centres[order] + distribution.centres[:, order] * units,
        distribution.scales.matrices[:, order][:, :, order] * np.outer(units, units),
        **{name: values[:, order] if values.ndim > 1 else values for name, values in shapes.items()},
        levels={
            name: np.array([discrete.get(("probability", name, level), unseen) for level in like.level_names(name)]).T
            for name in like.levels
        },
        rates={name: discrete["rate", name, None] for name in like.rates},
    )


def _univariate_overlap(weights: Floats, means: Floats, variances: Floats) -> float:
    """Each ln(π·f) is a parabola. Between the points where two cross, one class wins, and the others' mass is lost."""
    parabolas = np.array(
        [-0.5 / variances, means / variances, np.log(weights) - 0.5 * (means**2 / variances + np.log(variances))]
    )
    roots = np.concatenate([[0.0], *(np.roots(one - other) for one, other in combinations(parabolas.T, 2))])
    cuts = np.unique(roots[np.isreal(roots)].real)
    inside = np.r_[cuts[0] - 1, (cuts[1:] + cuts[:-1]) / 2, cuts[-1] + 1]
    winners = (np.vander(inside, 3) @ parabolas).argmax(axis=1)
    masses = weights * np.diff(ndtr((np.r_[-np.inf, cuts, np.inf][:, None] - means) / np.sqrt(variances)), axis=0)
    return float(masses[winners[:, None] != np.arange(len(weights))].sum())


@single_blas_thread()
def bayes_error(design: Design, n_rows: int = 100_000, random_state: Any = 0) -> float:
    """The share of rows that even the true model puts in the wrong class: 1 − ∫ max π_k·f_k.

    It is exact for Gaussian classes on one column, and otherwise from `n_rows` simulated rows.
    """
    if len(design.kinds) == design.centres.shape[1] == 1 and design.family == "gaussian":
        return _univariate_overlap(design.weights, design.centres[:, 0], design.scales[:, 0, 0])
    mixture = true_mixture(design)
    rows, _ = mixture.sample(n_rows, np.random.default_rng(random_state))
    return float(1 - mixture.score(rows)[1].max(axis=0).mean())
