"""The DEM-MD competition: start with a class on every row and let the large ones starve the rest.

Pruilh and Allassonnière add the penalty β·n·Σ_k π_k·ln π_k to EM's objective, which favours unequal weights. So each
M-step moves weight from small classes to large ones, and a class is deleted once it holds less than one row. β adapts:
it is near 1 while the weights are calm, and eases off while they move fast. K is whatever is left when they settle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from math import ceil, floor, sin, sqrt

import numpy as np
from scipy.spatial.distance import cdist

from mixcore.data.rows import Rows
from mixcore.distributions.blocks import Block
from mixcore.distributions.continuous.base import ContinuousDistribution
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.independent import DiscreteFeatures
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.engine import Assign, Engine, by_posterior
from mixcore.models.em.stopping import Aitken
from mixcore.utils.arrays import Floats, softmax_in_place, sum_by

EVERY_ROW_UP_TO = 1000  # with a class on each row, time and memory grow as n²
SAMPLED_SEEDS = 300
PATIENCE = 100  # iterations at one K after which the competition is over
WINDOW = 10  # it is over sooner if no class loses DRIFT of its mean weight from one window to the next
DRIFT = 0.03
SUPERIMPOSED = 0.05  # classes closer than this, in symmetric Kullback-Leibler divergence, are one
_MANY_COLUMNS = 12  # continuous ones, past which the seeds are thinned: see `count_seeds`


@dataclass(frozen=True, eq=False)
class CompetitionResult:
    """Where the competition ended, and what it passed."""

    survivors: Mixture
    passed: dict[int, Mixture]  # the last state at each small K on the way down


def count_seeds(rows: Rows) -> int:
    """How many classes start the competition: one for each row up to 1,000 rows, and else 300.

    With many continuous columns, classes of one row each keep their row and none ever loses. Fewer seeds than rows
    break that tie, and hold time and memory level as the columns grow.
    """
    wanted = len(rows) if len(rows) <= EVERY_ROW_UP_TO else SAMPLED_SEEDS
    thinning = (_MANY_COLUMNS / max(len(rows.continuous), _MANY_COLUMNS)) ** 2
    return min(wanted, max(4, int(thinning * min(len(rows), EVERY_ROW_UP_TO))))


def seed(engine: Engine, seeds: Rows, family: type[ContinuousDistribution]) -> Mixture:
    """One class for each seed row, centred on it, and as wide as the distance to its ⌈√K⌉-th nearest seed.

    On the discrete columns a class starts halfway between its row and the table. The paper's Eq. 24 would give levels
    a probability of exactly 0 or 1.
    """
    schema, features = engine.schema, engine.blocks.discrete
    discrete = features.m_step(features.of(seeds).T + features.average())

    continuous = None
    if schema.continuous:
        centres = np.nan_to_num(seeds.continuous.T)
        floors = np.maximum(schema.variance_floors, 1e-9 * centres**2)
        variances = np.maximum(_neighbour_distances(centres)[:, None], floors)
        continuous = family.starting_at(centres, Scales.diagonal(variances, floors))
    prior = engine.constraints.class_prior(seeds.weights / seeds.total)
    return Mixture(schema, prior, continuous, discrete, np.arange(len(seeds)))


def _neighbour_distances(points: Floats) -> Floats:
    """Each point's squared distance to its ⌈√K⌉-th nearest neighbour, not counting points equal to it."""
    rank = ceil(sqrt(len(points))) - 1
    found = np.empty(len(points))
    for start in range(0, len(points), 64):
        distances = cdist(points[start : start + 64], points, "sqeuclidean").astype(np.float32)
        distances[distances == 0] = np.inf
        distances.partition(rank, axis=1)
        found[start : start + 64] = distances[:, rank]
    return np.where(np.isfinite(found), found, 1.0)


def compete(
    engine: Engine,
    mixture: Mixture,
    resolution: float,
    keep_up_to: int,
    report: Callable[..., None],
    has_pressure: bool = True,
    patience: int = PATIENCE,
    eta: float | None = None,
) -> CompetitionResult:
    """Algorithms 5 to 7 of Pruilh and Allassonnière, up to the point where β is set to 0.

    Each iteration is an E-step, the penalised update of the weights, a new β, the deletion of starved classes, and the
    M-step of the rest. Classes that coincide are merged. For the skewed family, the E-step is tempered, and a second
    one comes between the locations and the scales.

    Parameters
    ----------
    engine : Engine
    mixture : Mixture
        The start, as from `seed`.
    resolution : float
        The paper's n: a class dies when its weight falls below 1 / resolution.
    keep_up_to : int
        The last state at each K up to this is kept.
    report : callable
        Receives the mixture, its log-likelihood and β at each iteration.
    has_pressure : bool
        False keeps β at 0 throughout, which shows what it is for.
    patience : int
        The most iterations at one K.
    eta : float, optional
        In place of η = min(1, 0.5^⌊g/2 − 1⌋) for g continuous columns, which vanishes as they grow, and then never lets
        β ease off.

    Returns
    -------
    CompetitionResult
    """
    eta = eta or min(1.0, 0.5 ** floor(len(engine.floors) / 2 - 1))
    annealed = mixture.continuous is not None and mixture.continuous.needs_annealing
    beta, passed = 1.0 if has_pressure else 0.0, {}
    recent: list[Floats] = []  # the weights since K last changed
    stopping = Aitken(1e-2)
    for iteration in count(1):
        if not recent:
            if 4 * len(mixture) < engine.n_classes:
                engine = engine.on(engine.rows, len(mixture))  # fewer classes allow longer blocks
            mixture = mixture.for_fitting(engine.rows.total)
            rule = engine.covariance_m_step(mixture, pooled=False)
            stopping.interrupt()
        assign = _tempered(temperature(iteration)) if annealed else by_posterior
        expectation = engine.e_step(mixture, assign)
        report(mixture, expectation.log_likelihood, beta)
        if len(mixture) <= keep_up_to:
            passed[len(mixture)] = mixture
        recent.append(mixture.weights)
        is_over = stopping.is_done(expectation.objective) or len(recent) > patience or _has_settled(recent)
        if is_over or len(recent) % WINDOW == 0:
            merged = merge_superimposed(mixture, engine.blocks.discrete)
            if len(merged) < len(mixture):
                mixture, recent = merged, []
                continue
            if is_over:
                break

        statistics = expectation.statistics
        shares = statistics[:, 0] / engine.rows.total
        weights = competing_weights(shares, mixture.weights, beta)
        beta = next_beta(shares, weights, mixture.weights, eta * resolution) if has_pressure else 0.0
        # The margin keeps rounding from deciding the fate of a class that holds exactly one row.
        alive = weights >= min((1 - 1e-6) / resolution, weights.max())
        if not alive.all():
            mixture, statistics, weights, recent = mixture.take(alive), statistics[alive], weights[alive], []
            weights /= weights.sum()

        distribution = engine.update_location(mixture, statistics)
        scale_statistics = statistics
        if annealed:  # the intermediate E-step
            halfway = engine.update(mixture, statistics, distribution).with_weights(weights)
            scale_statistics = engine.e_step(halfway, assign).statistics
        distribution = engine.update_scale(distribution, scale_statistics, rule)
        mixture = engine.update(mixture, statistics, distribution).with_weights(weights)
    return CompetitionResult(mixture, {size: state.for_scoring() for size, state in passed.items()})


def _has_settled(recent: list[Floats]) -> bool:
    """Whether the weights' means have come to rest. β keeps them jittering, so Aitken's test seldom passes."""
    if len(recent[-1]) == 1:
        return True
    if len(recent) % WINDOW or len(recent) < 2 * WINDOW:
        return False
    before, after = np.reshape(recent[-2 * WINDOW :], (2, WINDOW, -1)).sum(axis=1)
    return bool((after > (1 - DRIFT) * before).all())


def competing_weights(shares: Floats, weights: Floats, beta: float) -> Floats:
    """Eq. 21: π_k = share_k + β·π'_k·(ln π'_k − Σ_s π'_s·ln π'_s), from EM's `shares` and the last `weights` π'.

    Weight moves from the classes of below-average log weight to the others, and the total stays 1.
    """
    logs = np.log(weights)
    return shares + beta * weights * (logs - weights @ logs)


def next_beta(shares: Floats, new: Floats, old: Floats, sensitivity: float) -> float:
    """Algorithm 4: β = min(mean_k exp(−η·n·|new_k − old_k|), (1 − max share) / (−max old · Σ_k old_k·ln old_k)).

    `sensitivity` is η·n. The first term eases off while the weights move fast, and the second never pushes a weight
    above 1. The feedback between β and the weights is chaotic. Rounding β stops it from blowing up the last-digit
    differences that a change of units makes.
    """
    calm = np.exp(-sensitivity * np.abs(new - old)).sum() / len(old)
    ceiling = (1 - shares.max()) / max(-old.max() * (old @ np.log(old)), 1e-300)
    return round(float(min(calm, ceiling)), 3)


def temperature(iteration: int) -> float:
    """The paper's damped oscillation around 1, with a = 1 and b = 3."""
    return 1 + sin(iteration / 3) / (iteration / 3)


def _tempered(heat: float) -> Assign:
    def assign(log_joint: Floats, block: Block) -> Floats:
        log_densities = softmax_in_place(log_joint.copy())
        log_joint /= heat
        softmax_in_place(log_joint)
        return log_densities

    return assign


def merge_superimposed(mixture: Mixture, features: DiscreteFeatures) -> Mixture:
    """Give the weight of each class to the heaviest class that it coincides with."""
    close = _divergences(mixture, features) < SUPERIMPOSED
    np.fill_diagonal(close, True)
    if close.sum() == len(mixture):
        return mixture
    heirs = np.where(close, mixture.weights.round(12), -1).argmax(axis=1)
    weights = sum_by(heirs, mixture.weights, len(mixture))
    return mixture.with_weights(weights).subset(weights > 0)


def _divergences(mixture: Mixture, features: DiscreteFeatures) -> Floats:
    """KL(a‖b) + KL(b‖a) for all pairs, reading each continuous distribution as a Gaussian of its scale."""
    one_way = mixture.discrete.divergences(features) + np.zeros((len(mixture), len(mixture)))
    if distribution := mixture.continuous:
        one_way += distribution.scales.divergences(distribution.means)
    return one_way + one_way.T
