"""What a grouping must survive: the search again on other rows, twins with no groups, and the loss of a column."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from mixcore.base.fit import Fit
from mixcore.data.columns import Column, is_missing, missing_cell
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.candidates import Candidate, CandidateSet
from mixcore.models.auto.rule import Measures
from mixcore.models.em.adaptive.engines import start_from
from mixcore.models.em.converge import converge
from mixcore.models.em.fixed import ignore
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.fitter import TRIAL
from mixcore.models.em.search.settings import VERDICT
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Floats, Ints

_DRAWS_PER_ROW = 30  # for a twin's margins at each row's adjusters. With fewer, its correlations come out too weak
Subsample = tuple[Ints, Floats]  # the rows' positions, and their weights


class Refit(NamedTuple):
    """A candidate's K, sought again on a subsample."""

    measures: Measures  # of its own classes refitted there, on all the rows
    agreement: float  # with a fresh start; or, if that is more, the share of its gain in BIC that the start misses
    jaccards: Floats  # of each of its classes, with the nearest class of the better of the two fits


def subsamples(rows: Rows, rng: np.random.Generator) -> list[Subsample]:
    """Each row is kept by lot, so that none counts twice, as it would in a bootstrap sample."""
    chance = min(VERDICT.resampled_share, VERDICT.resampled_rows / len(rows))
    copies = rows.n_copies.round().clip(1, 1e15).astype(np.int64)
    shares = rng.binomial(copies, chance, (max(VERDICT.n_resamples), len(rows))) / copies
    shares[shares.sum(axis=1) == 0] = 1
    return [(np.flatnonzero(kept), (rows.weights * kept)[kept > 0]) for kept in shares]


def refits(
    candidates: CandidateSet,
    candidate: Candidate,
    parts: Sequence[Subsample],
    gain: float,
    is_measured: bool,
    rng: np.random.Generator,
) -> Iterator[Refit]:
    """Under the candidate's structure: EM from its classes, and from k-means. `gain` is its own over one population."""
    fitter, fit, weights = candidates.fitter, candidate.fit, candidates.rows.weights
    for index, kept in parts:
        whole = fitter.engine(fit.structure)
        engine = whole.on(replace(whole.rows.take(index), weights=kept))
        labels = kmeans(candidates.points[index], kept, fit.size, rng)
        starts = fit.model.classes, start_from(engine, fit.structure.family, fit.structure.active, one_hot(labels))
        ends = [
            converge(engine, start, fitter.tolerance, n_iterations, ignore, fitter.stopping).mixture
            for start, n_iterations in zip(starts, VERDICT.n_resample_iterations, strict=True)
        ]
        warm, fresh = (fitter.assess(fit.structure, end, fit.source) for end in ends)
        missed = np.clip((fresh.criteria.bic - warm.criteria.bic) / gain, 0, 1) if gain > 0 else 0.0
        agreement = max(adjusted_rand(candidate.labels, fresh.labels.astype(np.intp), weights), float(missed))
        better = min(warm, fresh, key=lambda other: round(other.criteria.bic, 6)).labels
        members, others = ((labels == np.arange(fit.size)[:, None]) for labels in (fit.labels, better))
        shared = (members * weights) @ others.T
        unions = (members @ weights)[:, None] + others @ weights - shared
        measures = candidates.measured(warm, candidate.route).measures if is_measured else candidate.measures
        yield Refit(measures, agreement, (shared / np.maximum(unions, 1e-300)).max(axis=1))


def twin_gain(candidates: CandidateSet, candidate: Candidate, single: Candidate) -> float:
    """What the candidate's model gains in BIC over one population, on a table like this one that has no groups."""
    twin = candidates.fitter.on(_twin(single.fit, candidates.rows, candidates.fitter.rng))
    one, several = (
        twin.run(fit.structure, fit.model.classes, fit.source, TRIAL, VERDICT.n_twin_iterations)
        for fit in (single.fit, candidate.fit)
    )
    return _bic(twin, one) - _bic(twin, several)


def _bic(fitter: AdaptiveFitter, fit: Fit) -> float:
    return fit.criteria.bic - 2 * fitter.engines.shortfall(fit)


def normal_scores(schema: Schema, rows: Rows, columns: Sequence[Column]) -> Floats:
    """Of the weighted mid-ranks, shape (columns, n), with mean 0 and variance 1. A missing cell is 0. Any
    adjusters are regressed out."""
    scores, cells = np.zeros((len(columns), len(rows))), schema.by_name(rows)
    for line, column in zip(scores, columns, strict=True):
        is_seen = ~is_missing(column, cells[column.name])
        places = np.unique(cells[column.name][is_seen], return_inverse=True)[1]
        shares = np.bincount(places, rows.weights[is_seen]) / max(rows.weights[is_seen].sum(), 1e-300)
        values = ndtri(shares.cumsum() - shares / 2).clip(-8, 8)
        line[is_seen] = (values - values @ shares)[places]
    scores = schema.adjusted(scores, rows)
    return scores / np.sqrt(scores**2 @ rows.weights / rows.total + 1e-300)[:, None]


def _twin(single: Fit, rows: Rows, rng: np.random.Generator) -> Rows:
    """One Gaussian copula, with the correlations of these rows' normal scores and the one population's margins.

    With adjusters, each row keeps its own, and its margins are those that the one population has there.
    """
    schema, n_rows, model = single.model.schema, len(rows), cast(AdaptedMixture, single.model)
    n_copies = _DRAWS_PER_ROW if schema.adjusters else 2
    known = None if rows.known is None else np.tile(rows.known, n_copies)
    given, drawn = schema.by_name(rows), schema.by_name(model.sample(n_copies * n_rows, rng, known)[0])
    scores = normal_scores(schema, rows, schema.columns) * np.sqrt(rows.weights)
    root = _latent_root(scores, [_reliability(column, given[column.name]) for column in schema.columns])
    places = (root @ rng.normal(size=(root.shape[1], n_rows))).argsort(axis=1).argsort(axis=1)
    twin = {}
    for column, order in zip(schema.columns, places, strict=True):
        is_gap, values = is_missing(column, given[column.name]), drawn[column.name]
        seen = given[column.name][~is_gap]
        if schema.adjusters:
            values = np.sort(values.reshape(n_copies, n_rows), axis=0)[order * n_copies // n_rows, np.arange(n_rows)]
        else:
            if len(seen):  # draws beyond the real values would be outliers, or would pile up at a limit
                inside = values[(values >= seen.min() - 1e-9) & (values <= seen.max() + 1e-9)]
                values = inside if len(inside) else values
            values = np.sort(values)[order * len(values) // n_rows]
        twin[column.name] = np.where(is_gap, missing_cell(column), values)
    return schema.stack(twin, np.full(n_rows, rows.total / n_rows), known=rows.known)


def _reliability(column: Column, cells: Any) -> float:
    """The correlation of a hidden Gaussian with the column that is cut from it, if that has the best scores."""
    shares = np.unique(cells[~is_missing(column, cells)], return_counts=True)[1] / len(cells)
    heights = norm.pdf(ndtri(np.append(0, shares.cumsum() / max(shares.sum(), 1e-300)).clip(0, 1)))
    return float(np.sqrt(shares.sum() ** 2 * (np.diff(heights) ** 2 / shares).sum()))


def _latent_root(scores: Floats, reliabilities: Sequence[float]) -> Floats:
    """A square root of the hidden Gaussians' correlations. Cutting them into levels weakens those of the scores."""
    if len(scores) >= scores.shape[1]:
        return scores
    scaled = scores / (np.linalg.norm(scores, axis=1) * np.clip(reliabilities, 0.6, 1) + 1e-100)[:, None]
    correlations = (scaled @ scaled.T).clip(-1, 1)
    np.fill_diagonal(correlations, 1)
    values, axes = np.linalg.eigh(correlations)
    return (axes * np.sqrt(values.clip(0))) @ axes.T


def agreement_without(candidates: CandidateSet, candidate: Candidate, name: Hashable) -> float:
    """How far EM keeps the candidate's classes when this column is the same in all of them."""
    fitter, fit = candidates.fitter, candidate.fit
    if (chooser := fitter.chooser.with_idle([name])) is None:
        return 0.0
    covariance = fit.structure.active.covariance
    wish = covariance.name if len(fit.model.classes.schema.continuous) > 3 or not covariance.n_factors else "EEE"
    structure = chooser.propose(fit.responsibilities, covariance=wish)[0]
    structure = replace(structure, active=fitter.engines.shifted(structure.active, fit.responsibilities))
    start = fitter.engines.start(structure, fit.responsibilities)
    refitted = fitter.run(structure, start, fit.source, TRIAL, VERDICT.n_rival_iterations)
    return adjusted_rand(candidate.labels, refitted.labels.astype(np.intp), candidates.rows.weights)
