"""The true model behind a simulated table, for comparing a fit with the best that is possible."""

from typing import Any

import numpy as np

from mixcore.data.schema import CategoricalColumn, Column, ContinuousColumn, CountColumn, Schema
from mixcore.data.simulate import Design
from mixcore.distributions.discrete import Discrete
from mixcore.distributions.mixture import FAMILIES, Mixture
from mixcore.distributions.scales import Scales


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

    continuous = None
    if design.continuous_names:
        extra = [values for values in (design.degrees, design.skews) if values is not None]
        continuous = FAMILIES[design.family](design.centres, Scales.of(design.scales), *extra)
    discrete = Discrete.of(
        np.hstack([np.empty((n_classes, 0)), *design.levels.values()]),
        np.array(list(design.rates.values()), float).reshape(-1, n_classes).T,
    )
    return Mixture(Schema(tuple(columns)), design.weights, continuous, discrete, np.arange(n_classes))


def bayes_error(design: Design, n_rows: int = 100_000, random_state: Any = 0) -> float:
    """The share of rows that even the true model puts in the wrong class, by Monte Carlo."""
    mixture = true_mixture(design)
    rows, _ = mixture.sample(n_rows, np.random.default_rng(random_state))
    return float(1 - mixture.score(rows)[1].max(axis=0).mean())
