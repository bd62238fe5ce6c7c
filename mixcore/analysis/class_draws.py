"""Draws from the posterior of the class model, for errors that the delta method would understate.

With few rows, the likelihood of overlapping classes has ridges and several maxima, which its curvature at the fit does
not show. Short chains of data augmentation (Tanner and Wong, 1987) follow them, from the fit and from other starts.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixcore.analysis.classified import ClassifiedTable
from mixcore.base.model import Model
from mixcore.data.distinct import distinct_rows
from mixcore.data.rows import Rows
from mixcore.distributions.blocks import Block
from mixcore.distributions.covariance.models import FACTOR, SUBSPACE
from mixcore.distributions.margins.adapted import as_fitted
from mixcore.distributions.merged import Merged
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.priors import ClassPrior
from mixcore.models.em.converge import surviving
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.starts import Starts, first_step, from_responsibilities
from mixcore.utils.arrays import Floats, Ints, softmax_in_place, sum_by
from mixcore.utils.threads import single_blas_thread

_N_OTHER_STARTS = 3
_N_STEPS, _BURN_IN, _THINNING = 120, 30, 10
_STUCK = 3  # in standard deviations of a draw's log-likelihood, which are √(q/2) for q parameters


def drawn_classes(result: ClassifiedTable, *, with_shares: bool = True) -> Iterator[Floats]:
    """The rows' class probabilities under each of 36 draws of the class model.

    Four chains start from the fit and from three k-means partitions. Each runs 120 steps, and every tenth after the
    first 30 is kept. A chain that stays far below the first is stuck where the posterior has no mass, so one more from
    the fit takes its place. A draw's classes are matched to the fit's by their overlap, which undoes label switching.
    The seed is fixed.

    Parameters
    ----------
    result : ClassifiedTable
    with_shares : bool, default=True
        If False, the classes count as equally likely, so the probabilities are in proportion to the likelihoods.

    Yields
    ------
    probabilities : ndarray of shape (K, n)
        Outliers and rows of weight 0 keep those of the fit.
    """
    whole, rng = result.model.solution_.model, np.random.default_rng(0)
    index = np.flatnonzero((result.weighted_rows.weights > 0) & (result.labels >= 0))
    rows, places = _distinct(result.weighted_rows.take(index))
    with single_blas_thread():
        engine, fitted = _engine_and_mixture(result, rows)
        reference = fitted.score_blocks(engine.blocks)[1] * rows.weights

        def matching(probabilities: Floats) -> Ints:
            return linear_sum_assignment(reference @ probabilities.T, maximize=True)[1]

        starts, partitions = [fitted], Starts(engine.schema, engine.rows, robust=False)
        for _ in range(_N_OTHER_STARTS):
            members = np.eye(len(fitted))[:, partitions.candidates("kmeans", len(fitted), 1, rng)[0]]
            starts.append(first_step(engine, fitted, members[matching(members)]))
        own, *others = ([*_chain(engine, start, rng)] for start in starts)
        least = _mean_log_likelihood(engine, own) - _STUCK * np.sqrt(fitted.n_parameters / 2)
        mixtures = list(own)
        for chain in others:
            mixtures += chain if _mean_log_likelihood(engine, chain) > least else _chain(engine, fitted, rng)

    for mixture in mixtures:
        probabilities = mixture.score_blocks(engine.blocks)[1]
        order = matching(probabilities)
        if not with_shares:
            even = ClassPrior(np.full(len(mixture), 1 / len(mixture)))
            probabilities = mixture.replace(prior=even).score_blocks(engine.blocks)[1]
        placed, drawn = probabilities[order][:, places], result.responsibilities.copy()
        drawn[:, index] = whole.summed(placed) if isinstance(whole, Merged) and len(placed) > result.size else placed
        yield drawn


def _mean_log_likelihood(engine: Engine, chain: list[Mixture]) -> float:
    return float(np.mean([engine.e_step(mixture, needs_statistics=False).log_likelihood for mixture in chain]))


def _distinct(rows: Rows) -> tuple[Rows, Ints]:
    """The rows as a fit would see them, each once, and the place of each given row among those."""
    blocks = [rows.continuous, rows.codes, rows.counts, rows.known, rows.unit_weights]
    cells = np.vstack([block for block in blocks if block is not None])
    ranks = [np.unique(line, return_inverse=True)[1] for line in cells]
    first, places = distinct_rows(ranks, [True] * len(ranks), rows.weights)
    return replace(rows.take(first), weights=sum_by(places, rows.weights)), places


def _engine_and_mixture(result: ClassifiedTable, rows: Rows) -> tuple[Engine, Mixture]:
    """The model's own. For one that EM did not fit, a Gaussian mixture with the same classes stands in."""
    model: Any = result.model
    whole = model.solution_.model.unmerged
    if isinstance(whole.classes, Mixture):
        mixture = whole.classes.replace(outliers=None)
        constraints = replace(model.constraints_.of_part(mixture), regularize=True)
        return Engine(mixture.schema, as_fitted(whole, rows), constraints, len(mixture)), mixture
    constraints = ModelConstraints(covariance=nearest_covariance_model(model.solution_.model))
    engine = Engine(whole.classes.schema, as_fitted(whole, rows), constraints, result.size)
    return engine, from_responsibilities(engine, "gaussian", result.score(rows)[1])


def _chain(engine: Engine, start: Mixture, rng: np.random.Generator) -> Iterator[Mixture]:
    """The thinned states of one chain of data augmentation.

    A step draws each row's class from its posterior. It then draws the parameters, as an M-step under the gamma weights
    of the Bayesian bootstrap. A step that would lose a class returns to the start.
    """
    n_copies = engine.rows.n_copies.clip(1, 1e15).astype(np.int64)

    def drawn_memberships(log_joint: Floats, block: Block) -> Floats:
        log_densities, copies = softmax_in_place(log_joint), n_copies[block.index]
        counts = rng.multinomial(copies, log_joint.T * (1 - 1e-12)).T
        log_joint[:] = np.maximum(rng.gamma(counts) / copies, 1e-100)
        return log_densities

    rule, start = engine.covariance_m_step(start), start.for_fitting(engine.rows.total)
    mixture = start
    for step in range(1, _N_STEPS + 1):
        statistics = engine.e_step(mixture, drawn_memberships).statistics
        mixture = engine.m_step(mixture, statistics, rule) if surviving(statistics).all() else start
        if step > _BURN_IN and step % _THINNING == 0:
            yield mixture


def nearest_covariance_model(model: Model) -> str:
    """Of the 14 covariance models, the one that is most like this model's for the numeric columns."""
    unmerged = model.unmerged
    if isinstance(unmerged, Merged) or not isinstance(unmerged.classes, Mixture):
        return "VVV"
    if unmerged.classes.continuous is None:
        return "VVI"
    covariance = unmerged.classes.continuous.scales.covariance
    return {FACTOR: "EEE", SUBSPACE: "VVV"}.get(covariance, covariance)
