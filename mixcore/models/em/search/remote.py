"""Small groups far from all the classes, which a search on a sample sees too few rows of."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from mixcore.data.rows import Rows
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.starts import kmeans, one_hot
from mixcore.utils.arrays import Bools, Floats, Ints

_WORST_SHARE, _FEWEST_WORST, _MOST_WORST = 0.02, 100, 2000  # the rows that the model explains worst
_N_CLUMPS = 6  # that they are cut into
_FAR = 6.0  # in deviations within classes, from the nearest one
_LEAST_ROWS, _LEAST_SHARE = 10, 0.001  # fewer are outliers
_DIP = 0.25  # on the way to a group, the density must fall to this share of its own
_MOST_WHITENED = 60  # columns
_SEEN_SHARE = 0.015  # a smaller class has too few rows in a sample to be judged there
_SHOWN_SHARE = 0.04  # of the sample, which a remote group is given so that the search cannot pass it over


def search_with_remote(
    make_ladder: Callable[[Rows], Ladder], rows: Rows, size: int, rng: np.random.Generator
) -> tuple[Ladder, bool]:
    """Search a sample, and then look through all the rows for small, distant clusters that its best fit misses.

    If there are any, they are oversampled in a new sample. That is searched too, once with a class started on each.

    Parameters
    ----------
    make_ladder : callable
        From a sample to a ladder with an `AdaptiveFitter`.
    rows : Rows
        The whole table.
    size : int
        Of the sample.
    rng : Generator

    Returns
    -------
    ladder : Ladder
    is_oversampled : bool
        Whether such clusters were oversampled, so that the fits' class weights are not the table's.
    """
    ladder = make_ladder(rows.sample(size, rng))
    ladder.search()
    if len(rows) < _LEAST_ROWS / _SHOWN_SHARE:
        return ladder, False
    model = ladder.best().model
    model = model.with_classes(model.classes.subset(model.weights >= min(_SEEN_SHARE, model.weights.max())))
    log_densities, responsibilities = model.score(rows)
    groups = _remote_groups(model, rows, log_densities, responsibilities.argmax(axis=0), rng)
    if not groups:
        return ladder, False
    start = np.vstack([responsibilities * ~np.any(groups, axis=0), *groups])
    if is_oversampled := len(rows) > size:
        index, sample = _sample_with(groups, rows, size, rng)
        ladder, start = make_ladder(sample), start[:, index]
        ladder.search()
    ladder.search_from(cast(AdaptiveFitter, ladder.fitter).fit_from(start[start.sum(axis=1) > 1], "split"))
    return ladder, is_oversampled


def _remote_groups(
    model: Any, rows: Rows, log_densities: Floats, labels: Ints, rng: np.random.Generator
) -> list[Bools]:
    """The rows of each. They are sought on the user's scales, and on the model's, where skewed classes are round."""
    n_worst = int(np.clip(_WORST_SHARE * len(rows), _FEWEST_WORST, _MOST_WORST))
    worst = np.argsort(log_densities.round(9), kind="stable")[:n_worst]
    views = [model.schema.adjusted(np.vstack([rows.continuous, rows.counts]), rows)]
    if any(margin.n_parameters for part in model.parts for margin in part.margins):
        views.append(np.vstack([part.continuous for _, part in model.by_part(rows)]))
    groups, is_taken = [], np.zeros(len(rows), bool)
    for numbers in (view for view in views if len(view)):
        for group in _clumps(numbers, labels, worst, rows.weights, rng):
            size = rows.effective_sizes(group - 1, 1)[0]
            is_small = max(_LEAST_ROWS, _LEAST_SHARE * rows.total) <= size < _SHOWN_SHARE * rows.total
            if is_small and is_taken[group].mean() < 0.5:
                groups.append(group & ~is_taken)
                is_taken |= group
    return groups


def _clumps(numbers: Floats, labels: Ints, worst: Ints, weights: Floats, rng: np.random.Generator) -> Iterator[Bools]:
    """Balls of rows around the worst ones, that lie far from the classes and beyond a gap. A long tail has no gap."""
    members, is_seen = one_hot(labels), ~np.isnan(numbers)
    means = np.nan_to_num(numbers) @ (members * weights).T / np.maximum(is_seen @ (members * weights).T, 1e-9)
    residuals = np.nan_to_num(numbers - means @ members)
    deviations = np.sqrt(residuals**2 @ weights / weights.sum() + 1e-3 * means.var(axis=1) + 1e-100)[:, None]
    points, means = (residuals + means @ members) / deviations, means / deviations
    if len(numbers) <= _MOST_WHITENED:
        residuals /= deviations
        scatter = (residuals * weights) @ residuals.T / weights.sum() + 0.01 * np.eye(len(numbers))
        whitening = np.linalg.inv(np.linalg.cholesky(scatter))
        points, means = whitening @ points, whitening @ means

    worst = worst[np.linalg.norm(points[:, worst] - means @ members[:, worst], axis=0) > _FAR]
    if len(worst) < _LEAST_ROWS / 2:
        return
    for clump in one_hot(kmeans(points[:, worst].T, weights[worst], _N_CLUMPS, rng)).astype(bool):
        centre = np.median(points[:, worst[clump]], axis=1)
        way = means[:, np.linalg.norm(means - centre[:, None], axis=0).argmin()] - centre
        if clump.sum() < 3 or (length := np.linalg.norm(way)) < _FAR:
            continue
        squares, along = np.square(points - centre[:, None]).sum(axis=0), way @ points - way @ centre
        squared_radius = np.median(squares[worst[clump]]) + 0.1
        steps = np.linspace(0, 0.7, 8)
        counts = np.array([weights @ (squares - 2 * at * along + (at * length) ** 2 <= squared_radius) for at in steps])
        if counts.min() + 3 * np.sqrt(counts.min() + 1) < counts[0] and counts.min() < _DIP * counts[0]:
            is_beyond = along < steps[counts.argmin()] * length**2
            group = is_beyond & (squares <= 4 * squared_radius + 9)
            if not _is_a_code(numbers[:, group], numbers, deviations):
                yield group


def _is_a_code(inside: Floats, numbers: Floats, deviations: Floats) -> bool:
    """Whether the rows share one value, such as 999, in the column that sets them apart."""
    offsets = np.nan_to_num(inside - np.nan_to_num(numbers).mean(axis=1, keepdims=True)) / deviations
    cells = inside[np.abs(offsets.mean(axis=1)).argmax()]
    return bool(np.unique(cells, return_counts=True)[1].max() > 0.9 * len(cells))


def _sample_with(groups: list[Bools], rows: Rows, size: int, rng: np.random.Generator) -> tuple[Ints, Rows]:
    """A sample in which each group has `_SHOWN_SHARE`, though no row is drawn more often than it occurs."""
    factors = np.ones(len(rows))
    for group in groups:
        factors[group] = np.clip(_SHOWN_SHARE * rows.total / (rows.weights @ group), 1, len(rows) / size)
    units = None if rows.unit_weights is None else rows.unit_weights * factors
    return replace(rows, weights=rows.weights * factors, unit_weights=units).indexed_sample(size, rng)
