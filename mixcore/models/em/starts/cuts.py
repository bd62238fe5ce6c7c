"""Where a class might be two: the directions along which its rows show the clearest gap."""

from collections.abc import Iterator

import numpy as np

from mixcore.data.embedding import embed_evenly, principal_axes
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.em.starts.partitions import kmeans
from mixcore.utils.arrays import Bools, Floats, Ints

_N_AXES, _N_KMEANS = 4, 3
_LEAST_ROWS = 3  # on each side of a cut


def cuts(
    numbers: Floats, variances: Floats, levels: Floats, responsibilities: Floats, weights: Floats, n_cuts: int
) -> list[Floats]:
    """Class probabilities with one class more, from cutting a class in two along some direction.

    The directions are each column, the class's principal axes, and its axes of kurtosis. A cut is ranked by its gain
    in classification likelihood along its direction. Cuts of one class that nearly agree count once.

    Parameters
    ----------
    numbers, variances : ndarray of shape (columns, n)
        The ordered columns, and each cell's variance within the interval that it stands for.
    levels : ndarray of shape (indicators, n)
        The other columns.
    responsibilities : ndarray of shape (K, n)
    weights : ndarray of shape (n,)
    n_cuts : int

    Returns
    -------
    list of ndarray of shape (K + 1, n)
        At most `n_cuts`, from the most promising down. The new class is the last.
    """
    found, labels = [], responsibilities.argmax(axis=0)
    for label in range(len(responsibilities)):
        members = np.flatnonzero(labels == label)
        if weights[members].sum() < 2 * _LEAST_ROWS or len(members) < 2:
            continue
        within = weights[members]
        rounding = variances[:, members] @ within / within.sum()
        scores, noise = zip(*_projections(numbers[:, members], rounding, levels[:, members], within), strict=True)
        gains, sides = _best_cuts(np.vstack(scores), np.concatenate(noise), within)
        taken: list[Floats] = []
        for index in np.argsort(-gains.round(6), kind="stable")[:8]:
            if (
                len(taken) < n_cuts
                and np.isfinite(gains[index])
                and all(0.15 < np.mean(sides[index] != other) < 0.85 for other in taken)
            ):
                taken.append(sides[index])
                found.append((gains[index], label, members[sides[index]]))
    proposals = []
    for _, label, moved in sorted(found, key=lambda cut: -round(cut[0], 6))[:n_cuts]:
        proposal = np.vstack([responsibilities, np.zeros(len(labels))])
        proposal[-1, moved], proposal[label, moved] = proposal[label, moved], 0
        proposals.append(proposal)
    return proposals


def bisections(schema: Schema, rows: Rows, members: Ints) -> Iterator[Bools]:
    """Ways to cut one class in two, at its clearest gaps and by k-means. Each marks the rows (n,) of the new part."""
    rng, weights = np.random.default_rng(0), rows.weights[members]
    numbers, levels = np.split(embed_evenly(schema, rows), [len(schema.continuous)])
    numbers, levels = numbers[:, members], schema.adjusted(levels, rows)[:, members]
    if len(members) > 1:
        gaps = cuts(numbers, np.zeros(numbers.shape), levels, np.ones((1, len(members))), weights, 2)
        sides = [kmeans(np.vstack([numbers, levels]).T, weights, 2, rng) == 1 for _ in range(_N_KMEANS)]
        for side in (*(gap[1] > 0 for gap in gaps), *sides):
            if side.any():
                yield np.isin(np.arange(len(rows)), members[side])


def _projections(numbers: Floats, noise: Floats, levels: Floats, weights: Floats) -> Iterator[tuple[Floats, Floats]]:
    """One class's rows along some directions (d, n), and the variance that rounding hides along each."""
    shares = weights / weights.sum()
    numbers = numbers - (numbers @ shares)[:, None]
    yield numbers, noise
    deviations = np.sqrt(numbers**2 @ shares + noise + 1e-6)
    points = np.vstack([numbers / deviations[:, None], levels])
    if len(points) < 2:
        if len(levels):
            yield levels, np.full(len(levels), 0.1)
        return
    # A level is taken to hide half its variance, or any one common level would look like a gap.
    hidden = np.append(noise / deviations**2, 0.5 * (levels**2 @ shares - (levels @ shares) ** 2))
    principal = principal_axes(points, weights, _N_AXES)
    scores, hidden = principal.project(points), principal.axes**2 @ hidden
    yield scores, hidden
    # Groups can lie across the longest axes. Once those are whitened, the direction of least kurtosis finds them.
    spreads = np.sqrt(scores**2 @ shares + hidden + 1e-9)
    white = scores / spreads[:, None]
    turn = np.linalg.eigh((white * (shares * (white**2).sum(axis=0))) @ white.T)[1].T
    yield turn @ white, turn**2 @ (hidden / spreads**2)


def _best_cuts(scores: Floats, noise: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each line of scores: the most that a cut raises the classification likelihood of Gaussians, and its
    smaller side."""
    order = np.argsort(scores.round(9), axis=1, kind="stable")
    values, ordered, total = np.take_along_axis(scores, order, 1), weights[order], weights.sum()
    values = values - np.vecdot(values, ordered)[:, None] / total
    below, sums = ordered.cumsum(axis=1)[:, :-1], (values * ordered).cumsum(axis=1)[:, :-1]
    above = np.maximum(total - below, 1e-9)
    variance = (np.vecdot(values**2, ordered) / total + noise + 1e-12)[:, None]
    explained = (sums**2 / (below * above) / variance).clip(0, 0.999)
    gains = -0.5 * total * np.log1p(-explained) + 0.5 * (below * np.log(below / total) + above * np.log(above / total))
    gains[(np.minimum(below, above) < _LEAST_ROWS) | (np.diff(values) < 1e-9)] = -np.inf
    best, lines = gains.round(6).argmax(axis=1), np.arange(len(scores))
    sides = np.empty(scores.shape, bool)
    np.put_along_axis(sides, order, np.arange(scores.shape[1]) <= best[:, None], 1)
    return gains[lines, best], sides ^ (below[lines, best] > total / 2)[:, None]
