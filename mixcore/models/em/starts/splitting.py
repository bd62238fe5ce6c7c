"""Propose a mixture with one more class, by splitting a class or giving birth at its edge."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from mixcore.data.embedding import embed
from mixcore.distributions.blocks import Block
from mixcore.distributions.continuous.geometry import MAX_QUADRATIC_COLUMNS
from mixcore.distributions.covariance.models import SUBSPACE
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.converge import Report, converge, ignore
from mixcore.models.em.engine import Engine
from mixcore.models.em.starts.first_m_step import first_step, from_labels
from mixcore.utils.arrays import Floats, Ints, softmax_in_place

SPLIT_ITERATIONS = 8
_BIRTH_SHARE = 0.05  # a newborn class starts from this share of its parent: the worst-explained rows
_MAX_GROWN_COLUMNS = 40


def grown_partitions(engine: Engine, family: str, n_classes: int, report: Report = ignore) -> dict[int, Ints]:
    """Labels for each K up to `n_classes`, each from splitting a class of the last; none for a wide table.

    Unlike the starts that rest on distances, these are not misled by columns of pure noise.
    """
    if len(engine.floors) > _MAX_GROWN_COLUMNS:
        return {}
    mixture, partitions = from_labels(engine, family, np.zeros(len(engine.rows), int)), {}
    for new_id in range(1, n_classes):
        mixture = converge(engine, next(splits(engine, mixture, new_id)), 0.5, 6, report).mixture
        labels = mixture.score_blocks(engine.blocks)[1].argmax(axis=0)
        if len(np.unique(labels)) == len(mixture):
            partitions[len(mixture)] = labels
    return partitions


def splits(
    engine: Engine,
    mixture: Mixture,
    new_id: int,
    heartbeat: Callable[[], None] = ignore,
    n_iterations: int = SPLIT_ITERATIONS,
) -> Iterator[Mixture]:
    """The mixture with one class replaced by two, for each candidate from the most promising down.

    Each class is cut in up to four ways. Each pair of children gets a few steps of EM on its parent's rows alone,
    and is ranked by Σ_i τ_ik·[ln(π₁·p₁(x_i) + π₂·p₂(x_i)) − ln(π_k·p_k(x_i))]. So all C pairs can share one run of the
    engine: classes [0, C) are the first children and [C, 2C) the second.

    Parameters
    ----------
    engine : Engine
    mixture : Mixture
    new_id : int
        For the smaller child. The larger keeps its parent's.
    heartbeat : callable
        Called before each step, so that the fit can be stopped.
    n_iterations : int
    """
    # The candidates are rivals, so they must share no parameter.
    covariance = engine.constraints.covariance
    if covariance != SUBSPACE:
        covariance = "VVI" if covariance.endswith("I") else "VVV"
    engine = engine.plain(covariance)
    if not mixture.prior.is_constant:
        mixture = mixture.replace(prior=engine.constraints.class_prior(mixture.weights))
    log_densities, responsibilities = mixture.score_blocks(engine.blocks)
    parents, sides = _candidates(engine, responsibilities, log_densities)
    n_pairs, shares, rule = len(parents), responsibilities[parents], engine.covariance_m_step(mixture)

    sides = np.array([sides, 1 - sides])
    sides *= shares
    children = first_step(engine, mixture.take(np.tile(parents, 2)), sides.reshape(2 * n_pairs, -1), rule)
    children = children.for_fitting(engine.rows.total * n_pairs / len(mixture))
    fits = np.zeros(n_pairs)

    def within_pairs(log_joint: Floats, block: Block) -> Floats:
        """Between two classes, the softmax is the logistic function of their difference."""
        (first, second), share = log_joint.reshape(2, n_pairs, -1), shares.take(block.index, axis=1)
        if is_last:
            fits[:] += np.vecdot(block.weighted(share), softmax_in_place(np.array([first, second])))
        second -= first
        odds = np.exp(second.clip(-200, 200, out=second), out=second)
        np.divide(share, np.add(odds, 1, out=first), out=first)
        odds *= first
        return np.zeros(len(block.index))

    # With many columns, rows hardly change sides after the first step.
    n_iterations = n_iterations if len(engine.floors) <= MAX_QUADRATIC_COLUMNS else min(n_iterations, 2)
    for iteration in range(n_iterations):
        heartbeat()
        is_last = iteration == n_iterations - 1
        pair_weights = children.weights.reshape(2, -1)
        weights = (pair_weights / pair_weights.sum(axis=0) * mixture.weights[parents]).ravel()
        children = engine.m_step(children, engine.e_step(children.with_weights(weights), within_pairs).statistics, rule)

    # What each parent scores on its own rows: Σ r·ln(weight · density).
    parent_log_joint = np.log(responsibilities) + (log_densities - engine.blocks.log_base)
    gains = fits - ((responsibilities * parent_log_joint) @ engine.rows.weights)[parents]
    for best in np.argsort(-gains.round(6), kind="stable"):
        pair = np.array([best, best + n_pairs])
        pair = pair[np.argsort(-weights[pair].round(9), kind="stable")]  # the larger child keeps the id
        ids = np.array([mixture.ids[parents[best]], new_id])
        two = children.take(pair).with_weights(weights[pair]).replace(ids=ids)
        if mixture.is_factored and two.continuous:  # all classes must keep one set of loadings
            scales = cast(Any, mixture.take(parents[[best, best]]).continuous).scales
            two = two.replace(continuous=replace(two.continuous, scales=scales))
        yield mixture.take(np.arange(len(mixture)) != parents[best]).concatenate(two)


def _candidates(engine: Engine, responsibilities: Floats, log_densities: Floats) -> tuple[Ints, Floats]:
    """Each candidate's parent (C,), and each row's share in its first child (C, n), which is nearly 0 or 1.

    A class is cut across its longest continuous axis, across its longest discrete axis, across its
    most two-humped column, and between its worst-explained rows and the rest.
    """
    shares = responsibilities * engine.rows.weights
    shares /= shares.sum(axis=1, keepdims=True)
    points = embed(engine.schema, engine.rows)
    parts = np.split(points, [len(engine.schema.continuous)])
    sides = [_leading_scores(part, shares) > 0 for part in parts if len(part)]
    if len(parts[0]) > 1:
        sides.append(_two_humped_scores(parts[0], shares, engine.schema.variance_floors) > 0)

    # A row with missing cells has fewer terms in its density, so compare per observed cell.
    rows = engine.rows
    surprise = (engine.schema.log_jacobian(rows) - log_densities) / np.maximum(rows.n_observed, 1)
    order = np.argsort(-surprise.round(9), kind="stable")
    worst = np.empty(shares.shape, bool)
    worst[:, order] = shares[:, order].cumsum(axis=1) - shares[:, order] < _BIRTH_SHARE
    sides.append(worst)
    return np.tile(np.arange(len(shares)), len(sides)), np.where(np.vstack(sides), 1 - 1e-6, 1e-6)


def _two_humped_scores(values: Floats, shares: Floats, floors: Floats) -> Floats:
    """The rows (K, n) in each class's column of least kurtosis − skewness², less the class's mean.

    That difference is 3 for a Gaussian and 1 for two spikes of any sizes. It finds a gap that lies
    along one column, which standardising has made no longer than the columns of pure noise.
    A column in which the class rests on one value has only rounding error to show, and is passed over.
    """
    scores = np.empty(shares.shape)
    for label, share in enumerate(shares):  # all classes at once would take K·g·n memory
        residuals = values - (values @ share)[:, None]
        squares = residuals**2
        second, third, fourth = squares @ share + 1e-100, (squares * residuals) @ share, squares**2 @ share
        humps = np.where(second > floors, fourth / second**2 - (third / second) ** 2 / second, np.inf)
        scores[label] = residuals[humps.round(9).argmin()]
    return scores


def _leading_scores(points: Floats, shares: Floats) -> Floats:
    """The rows' coordinates (K, n) along each class's longest axis, by power iteration."""
    means = shares @ points.T
    distances = np.vecdot(points.T, points.T) - 2 * means @ points + np.vecdot(means, means)[:, None]
    axes = points.T[(shares * distances).round(12).argmax(axis=1)] - means  # no column order shows in this start
    for _ in range(12):
        axes /= np.maximum(np.sqrt(np.vecdot(axes, axes)), 1e-150)[:, None]
        scores = axes @ points
        scores -= np.vecdot(axes, means)[:, None]
        axes = (scores * shares) @ points.T
    return scores
