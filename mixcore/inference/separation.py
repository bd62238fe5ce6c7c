"""How far apart a model's classes are, and the directions in which that shows best."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from mixcore.base.inputs import rows_of
from mixcore.data.rows import Rows
from mixcore.distributions.margins.adapted import AdaptedMixture, as_fitted
from mixcore.distributions.mixture import Mixture
from mixcore.inference.resampling import mixture_of
from mixcore.models.em.base import EMEstimator, em_model
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.validation import as_generator, check_whole_number

# Turns a mixture's draws into what it would see of them in a table.
Observer = Callable[[Rows], Rows] | None


def overlap(model: EMEstimator, n_draws: int = 20_000, random_state: Any = 0) -> tuple[float, Floats]:
    """How much a fitted model's classes overlap, by simulation.

    Parameters
    ----------
    model : EMMD, DEMMD or AutoMixture
    n_draws : int
        The rows simulated from each class.
    random_state : int or numpy.random.Generator

    Returns
    -------
    total : float
        The Bayes error 1 − ∫ max_k π_k·f_k: the share of its own rows that the model would put in the wrong class.
    pairs : ndarray of shape (K, K)
        ∫ min(π_a·f_a, π_b·f_b), with 0 on the diagonal.
    """
    check_whole_number("n_draws", n_draws, 1)
    return mixture_overlap(mixture_of(model), n_draws, as_generator(random_state), _observer(model))


def _observer(model: EMEstimator) -> Observer:
    """Idle columns are alike in all classes, so only the active ones matter here."""
    whole = em_model(model)
    return whole.active.as_observed if isinstance(whole, AdaptedMixture) and model.margins is not None else None


def mixture_overlap(
    mixture: Mixture, n_draws: int, rng: np.random.Generator, observe: Observer = None
) -> tuple[float, Floats]:
    total, pairs = 0.0, np.zeros((len(mixture), len(mixture)))
    for weight, shares in zip(mixture.weights, _class_probabilities(mixture, n_draws, rng, observe), strict=True):
        total += weight * (1 - shares.max(axis=0).mean())
        pairs += weight * np.array([np.minimum(own, shares).mean(axis=1) for own in shares])
    np.fill_diagonal(pairs, 0)
    return float(total), pairs


def _class_probabilities(mixture: Mixture, n_draws: int, rng: np.random.Generator, observe: Observer) -> Any:
    """For each class in turn, the class probabilities (K, n) of rows drawn from it."""
    mixture = mixture.replace(outliers=None)
    n_draws = min(n_draws, max(500, 5_000_000 // len(mixture.schema.columns)))
    for label in range(len(mixture)):
        drawn = mixture.subset(np.array([label])).sample(n_draws, rng)[0]
        yield mixture.score(observe(drawn) if observe else drawn)[1]


def hellinger(model: EMEstimator, n_draws: int = 20_000, random_state: Any = 0) -> Floats:
    """The Hellinger distance √(1 − ∫√(f_a·f_b)) between each two classes: 0 if alike, 1 if disjoint.

    It is exact for Gaussian, categorical and Poisson columns, and simulated for the others.

    Parameters
    ----------
    model : EMMD, DEMMD or AutoMixture
    n_draws : int
        The rows simulated from each class.
    random_state : int or numpy.random.Generator

    Returns
    -------
    distances : ndarray of shape (K, K)
    """
    check_whole_number("n_draws", n_draws, 1)
    return mixture_hellinger(mixture_of(model), n_draws, as_generator(random_state), _observer(model))


def mixture_hellinger(mixture: Mixture, n_draws: int, rng: np.random.Generator, observe: Observer = None) -> Floats:
    n_classes = len(mixture)
    factors: Any = [part.affinities() for part in (*mixture.discrete.parts, mixture.continuous) if part is not None]
    if observe or any(factor is None for factor in factors):
        # With equal weights, ∫√(f_a·f_b) = Σ_k E_k[√(r_a·r_b)], whose terms are bounded.
        even = mixture.with_weights(np.full(n_classes, 1 / n_classes))
        drawn = _class_probabilities(even, n_draws, rng, observe)
        affinities = sum(np.sqrt(shares) @ np.sqrt(shares).T / shares.shape[1] for shares in drawn)
    else:
        affinities = np.prod(factors, axis=0)
    return np.sqrt(np.clip(1 - affinities, 0, 1)) * (1 - np.eye(n_classes))


def discriminant_projection(model: EMEstimator, X: Any, n_axes: int = 2) -> pd.DataFrame:
    """Project the rows on the directions in which the classes' means and covariances differ most (GMMDR).

    The axes solve M·v = l·Σ·v, with M = B·Σ⁻¹·B + Σ_k π_k·(Σ_k − W)·Σ⁻¹·(Σ_k − W). Here B is the covariance between
    the classes, W the mean of those within them, and Σ = B + W.

    Parameters
    ----------
    model : EMMD, DEMMD or AutoMixture
        Fitted, with at least two classes.
    X : table of shape (n_rows, n_columns)
        Only its continuous columns are used, with a missing cell at the column's median.
    n_axes : int

    Returns
    -------
    coordinates : DataFrame of shape (n_rows, n_axes)
        `attrs` holds each axis's share of the separation as `explained`, and its `directions` in standardised units.
    """
    mixture, whole = mixture_of(model), em_model(model)
    rows = as_fitted(whole, whole.imputed(rows_of(model, X)))
    check_whole_number("n_axes", n_axes, 1)
    distribution, weights = mixture.continuous, mixture.weights
    if distribution is None or len(mixture) < 2:
        raise InputError("The discriminant projection needs a continuous column and at least two classes.")
    centre, within = weights @ distribution.means, np.einsum("k,kab->ab", weights, distribution.spreads)
    between = ((distribution.means - centre).T * weights) @ (distribution.means - centre)
    total, departures = within + between, distribution.spreads - within
    precision = np.linalg.inv(total)
    kernel = between @ precision @ between + np.einsum("k,kab->ab", weights, departures @ precision @ departures)
    values, axes = linalg.eigh(kernel, total)
    values, axes = values[::-1].clip(0), axes[:, ::-1][:, :n_axes]
    axes = axes / np.linalg.norm(axes, axis=0) * np.where((distribution.means[0] - centre) @ axes > 0, -1, 1)

    names = [f"axis {index + 1}" for index in range(axes.shape[1])]
    table = pd.DataFrame((np.nan_to_num(rows.continuous).T - centre) @ axes, columns=names)
    directions = {column.name: own.tolist() for column, own in zip(mixture.schema.continuous, axes, strict=True)}
    table.attrs = {"explained": (values[: len(names)] / (values.sum() or 1)).tolist(), "directions": directions}
    return table
