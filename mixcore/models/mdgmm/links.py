"""How discrete columns depend on the latent variable z: one generalised linear model per column.

Columns of the same kind and number of levels share a Link, so that one array operation serves them
all. Arrays keep the points on their last axis, and a missing cell adds nothing to any sum.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, gammaln, logit, softmax

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats, Ints, draw_categories, sum_by
from mixcore.utils.caching import cached_property

_LARGEST_LOG_RATE = 40.0


def link_cells(rows: Rows) -> Floats:
    """Level codes and then counts, shape (discrete columns, n), with -1 where a cell is missing."""
    return np.vstack([rows.codes, np.nan_to_num(rows.counts, nan=-1.0)])


def _softplus(values: Floats) -> Floats:
    """ln(1 + exp(x)), in a third of the time that np.logaddexp takes."""
    return np.log1p(np.exp(-np.abs(values))) + np.maximum(values, 0)


def _products(points: Floats) -> Floats:
    """Each point's outer product with itself: (a, n) gives (n, a²)."""
    return (points[:, None] * points).reshape(-1, points.shape[1]).T


@dataclass(frozen=True, eq=False)
class Link(ABC):
    """How some discrete columns depend on the latent variable: one generalised linear model each."""

    column_indices: Ints  # (columns,), their places among the discrete cells
    parameters: Floats  # (columns, predictors, intercept terms + r)
    n_intercepts: int = 1

    @property
    def loadings(self) -> Floats:
        """Shape (columns, predictors, r)."""
        return self.parameters[:, :, self.n_intercepts :]

    @property
    def intercepts(self) -> Floats:
        return self.parameters[:, :, 0]

    @property
    def n_free(self) -> tuple[int, int]:
        """The free intercepts, and the free loadings for each latent dimension."""
        return len(self.column_indices) * self.n_intercepts, len(self.column_indices)

    def absorbing(self, shift: Floats, matrix: Floats) -> Self:
        """The same link in terms of z', where z = shift + matrix·z'."""
        terms = self.parameters[:, :, : self.n_intercepts].copy()
        terms[:, :, 0] += self.loadings @ shift
        return replace(self, parameters=np.concatenate([terms, self.loadings @ matrix], axis=2))

    def predictors(self, points: Floats) -> Floats:
        """Shape (columns, predictors, ...) for points (r, ...)."""
        values = self.loadings.reshape(-1, len(points)) @ points.reshape(len(points), -1)
        values += self.intercepts.reshape(-1, 1)
        return values.reshape(*self.intercepts.shape, *points.shape[1:])

    @abstractmethod
    def log_likelihoods(self, cells: Floats, points: Floats) -> Floats:
        """Shape (columns, m, n), for cells (columns, n) and m points for each row (r, m, n)."""

    @abstractmethod
    def slopes(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood's first derivative and minus its second, in each predictor: (columns, predictors, n)."""

    @abstractmethod
    def draw(self, points: Floats, rng: np.random.Generator) -> Floats | Ints:
        """Cells (columns, n) for points (r, n)."""

    def latent_derivatives(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The gradient (n, r) in z of each row's log-likelihood, and minus its Hessian (n, r, r)."""
        slopes, curvatures = (values.reshape(-1, points.shape[1]).T for values in self.slopes(cells, points))
        loadings = self.loadings.reshape(-1, len(points))
        return slopes @ loadings, (curvatures @ _products(loadings.T)).reshape(-1, len(points), len(points))

    def parameter_derivatives(self, cells: Floats, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The weighted log-likelihood's gradient in `parameters`, and an information matrix for each predictor."""
        slopes, curvatures = self.slopes(cells, points)
        design = np.vstack([np.ones(len(weights)), points])
        information = curvatures @ (_products(design) * weights[:, None])
        return slopes @ (design * weights).T, information.reshape(*self.parameters.shape, -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class BinomialLink(Link):
    """Logistic successes out of a fixed number of trials. With one trial it is the Bernoulli link."""

    trials: Floats  # (columns, 1)

    def log_likelihoods(self, cells: Floats, points: Floats) -> Floats:
        successes, trials = np.maximum(cells, 0), self.trials * (cells >= 0)
        predictors = self.predictors(points)[:, 0]
        values = successes[:, None] * predictors - trials[:, None] * _softplus(predictors)
        if self.trials.max() > 1:
            values += (gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1))[:, None]
        return values

    def slopes(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        chances = expit(self.predictors(points))
        expected = (self.trials * (cells >= 0))[:, None] * chances
        return np.maximum(cells, 0)[:, None] - expected, expected * (1 - chances)

    def draw(self, points: Floats, rng: np.random.Generator) -> Ints:
        return rng.binomial(self.trials.astype(np.int64), expit(self.predictors(points)[:, 0]))


@dataclass(frozen=True, eq=False)
class PoissonLink(Link):
    """Counts whose log rate is linear in the latent variable."""

    def _log_rates(self, points: Floats) -> Floats:
        return np.minimum(self.predictors(points), _LARGEST_LOG_RATE)

    def log_likelihoods(self, cells: Floats, points: Floats) -> Floats:
        counts, log_rates = np.maximum(cells, 0)[:, None], self._log_rates(points)[:, 0]
        return counts * log_rates - (cells >= 0)[:, None] * np.exp(log_rates) - gammaln(counts + 1)

    def slopes(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        rates = np.exp(self._log_rates(points)) * (cells >= 0)[:, None]
        return np.maximum(cells, 0)[:, None] - rates, rates

    def draw(self, points: Floats, rng: np.random.Generator) -> Ints:
        return rng.poisson(np.exp(self._log_rates(points)[:, 0]))


@dataclass(frozen=True, eq=False)
class MultinomialLink(Link):
    """A multinomial logit with no reference level, so that the prior treats all levels alike."""

    @property
    def n_free(self) -> tuple[int, int]:
        return (self.intercepts.size - len(self.column_indices),) * 2

    def log_likelihoods(self, cells: Floats, points: Floats) -> Floats:
        predictors = self.predictors(points)
        predictors -= predictors.max(axis=1, keepdims=True)
        columns, rows = np.arange(len(cells))[:, None], np.arange(cells.shape[1])
        chosen = predictors[columns, cells.astype(np.intp), :, rows].swapaxes(1, 2)
        return (chosen - np.log(np.exp(predictors, out=predictors).sum(axis=1))) * (cells >= 0)[:, None]

    def _chances(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Each level's probability, and its indicator less that probability."""
        chances = softmax(self.predictors(points), axis=1) * (cells >= 0)[:, None]
        return chances, (cells[:, None] == np.arange(chances.shape[1])[:, None]) - chances

    def slopes(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        chances, residuals = self._chances(cells, points)
        return residuals, chances * (1 - chances)

    def latent_derivatives(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The gradient in z, and minus the Hessian: the loadings' covariance under the level probabilities."""
        chances, residuals = self._chances(cells, points)
        size, n_rows = points.shape
        loadings, means = self.loadings.reshape(-1, size), self.loadings.mT @ chances
        second = (chances.reshape(-1, n_rows).T @ _products(loadings.T)).reshape(n_rows, size, size)
        return residuals.reshape(-1, n_rows).T @ loadings, second - np.einsum("can,cbn->abn", means, means).T

    def draw(self, points: Floats, rng: np.random.Generator) -> Ints:
        return np.array([draw_categories(chances.T, rng) for chances in softmax(self.predictors(points), axis=1)])


@dataclass(frozen=True, eq=False)
class OrderedLogitLink(Link):
    """P(level > l) = σ(predictor − cut_l). The first cut is 0, and the parameters hold the logarithms of the gaps.

    A level's probability factors into σ(predictor − lower) · σ(upper − predictor) · (1 − exp(lower − upper)),
    which loses no digits in either tail.
    """

    @cached_property
    def _gaps(self) -> Floats:
        return np.exp(self.parameters[:, 0, 1 : self.n_intercepts].clip(-30, 10))

    @cached_property
    def cuts(self) -> Floats:
        """Shape (columns, levels − 1), increasing."""
        return np.hstack([np.zeros((len(self.column_indices), 1)), self._gaps.cumsum(axis=1)])

    def _bounds(self, cells: Floats) -> tuple[Floats, Floats]:
        """The cuts below and above each cell. A missing cell spans the whole line."""
        ends, codes = np.full((len(self.column_indices), 1), np.inf), cells.astype(np.intp)
        lower, upper = np.hstack([-ends, self.cuts, -ends]), np.hstack([self.cuts, ends, ends])
        return np.take_along_axis(lower, codes, axis=1), np.take_along_axis(upper, codes, axis=1)

    def log_likelihoods(self, cells: Floats, points: Floats) -> Floats:
        lower, upper = (bound[:, None] for bound in self._bounds(cells))
        predictors = self.predictors(points)[:, 0]
        return np.log(-np.expm1(lower - upper)) - _softplus(lower - predictors) - _softplus(predictors - upper)

    def _tails(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The probabilities of a lower and of a higher level than the cell's."""
        (lower, upper), predictors = self._bounds(cells), self.predictors(points)[:, 0]
        return expit(lower - predictors), expit(predictors - upper)

    def slopes(self, cells: Floats, points: Floats) -> tuple[Floats, Floats]:
        below, above = self._tails(cells, points)
        return (below - above)[:, None], (below * (1 - below) + above * (1 - above))[:, None]

    def parameter_derivatives(self, cells: Floats, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
        n_columns, n_cuts = self.cuts.shape
        places = (np.maximum(cells, 0).astype(np.intp) + (n_cuts + 1) * np.arange(n_columns)[:, None]).ravel()

        def by_level(values: Floats) -> Floats:
            return sum_by(places, (values * weights).ravel(), n_columns * (n_cuts + 1)).reshape(n_columns, -1)

        def beyond_each_gap(as_lower: Floats, as_upper: Floats) -> Floats:
            """A gap moves every cut above it, so it collects the sums of all those cuts."""
            by_cut = by_level(as_lower)[:, 1:] + by_level(as_upper)[:, :-1]
            return by_cut[:, :0:-1].cumsum(axis=1)[:, ::-1]

        below, above = self._tails(cells, points)
        lower, upper, gaps = below * (1 - below), above * (1 - above), self._gaps
        design = np.vstack([np.ones(len(weights)), points])
        linear, of_gaps = np.r_[0, n_cuts : self.parameters.shape[2]], np.arange(1, n_cuts)
        pull = by_level((cells >= 0).astype(float))[:, 1:-1] * np.exp(-gaps) / -np.expm1(-gaps)

        gradient = np.empty(self.parameters[:, 0].shape)
        gradient[:, linear] = (below - above) @ (design * weights).T
        gradient[:, of_gaps] = gaps * (beyond_each_gap(-below, above) + pull)
        information = np.empty((n_columns, n_cuts + len(points), n_cuts + len(points)))
        block = (lower + upper) @ (_products(design) * weights[:, None])
        information[:, linear[:, None], linear] = block.reshape(n_columns, len(design), len(design))
        mixed = np.stack([beyond_each_gap(lower * term, upper * term) for term in design], axis=2)
        information[:, of_gaps[:, None], linear] = -gaps[:, :, None] * mixed
        information[:, linear[:, None], of_gaps] = information[:, of_gaps[:, None], linear].mT
        shared = mixed[:, np.maximum.outer(of_gaps, of_gaps) - 1, 0]
        information[:, of_gaps[:, None], of_gaps] = gaps[:, :, None] * shared * gaps[:, None]
        information[:, of_gaps, of_gaps] += gaps**2 * pull / -np.expm1(-gaps)
        return gradient[:, None], information[:, None]

    def draw(self, points: Floats, rng: np.random.Generator) -> Ints:
        predictors = self.predictors(points)
        return (predictors + rng.logistic(size=predictors.shape) > self.cuts[:, :, None]).sum(axis=1)


def flat_links(schema: Schema, size: int, trials: Floats | None = None) -> tuple[Link, ...]:
    """Links with zero loadings on a z of dimension `size`, and intercepts that match each column's margin.

    With `trials`, one for each count column, counts are binomial. Otherwise they are Poisson.
    """

    def parameters(terms: Floats) -> Floats:
        return np.concatenate([terms, np.zeros((*terms.shape[:2], size))], axis=2)

    groups: dict[tuple[int, bool], list[int]] = {}
    for index, column in enumerate(schema.categorical):
        groups.setdefault((len(column.levels), column.kind == "ordinal" and len(column.levels) > 2), []).append(index)
    links: list[Link] = []
    for (n_levels, is_ordered), members in sorted(groups.items()):
        indices, shares = np.array(members), np.array([schema.categorical[index].frequencies for index in members])
        cuts = logit(shares.cumsum(axis=1)[:, :-1].clip(1e-12, 1 - 1e-12))
        if n_levels == 2:
            links.append(BinomialLink(indices, parameters(-cuts[:, None]), trials=np.ones((len(indices), 1))))
        elif is_ordered:
            terms = np.hstack([-cuts[:, :1], np.log(np.diff(cuts) + 1e-12)])
            links.append(OrderedLogitLink(indices, parameters(terms[:, None]), n_levels - 1))
        else:
            logs = np.log(shares)
            links.append(MultinomialLink(indices, parameters((logs - logs.mean(axis=1, keepdims=True))[:, :, None])))
    if schema.counts:
        indices, means = len(schema.categorical) + np.arange(len(schema.counts)), schema.count_means
        if trials is None:
            links.append(PoissonLink(indices, parameters(np.log(means)[:, None, None])))
        else:
            terms = logit(means / trials)[:, None, None]
            links.append(BinomialLink(indices, parameters(terms), trials=trials[:, None]))
    return tuple(links)
