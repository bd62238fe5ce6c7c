"""Ways to make a first partition of the rows. A label of -1 leaves a row out of the first M-step."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist

from mixcore.data.embedding import embed_evenly, principal_axes
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.em.starts.peeling import peel_modes
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property

_TREE_ROWS = 1000
_SPARSE_SHARE = 0.12


class Starts:
    """Partitions of at most a few thousand rows, by the methods that `EMMD`'s `init` names.

    Parameters
    ----------
    schema : Schema
    rows : Rows
    robust : bool
        Leave out the rows in the emptiest regions, so that no class starts on outliers.
    points : ndarray of shape (dimensions, n), optional
        The rows as points, with the continuous columns first. By default every column has an even say.
    """

    def __init__(self, schema: Schema, rows: Rows, robust: bool, points: Floats | None = None) -> None:
        points = embed_evenly(schema, rows) if points is None else points
        self._n_rows, self._n_continuous = len(rows), len(schema.continuous)
        self._used = np.arange(len(rows))
        if robust and len(rows) > 30:
            radii = _neighbour_radii(points[: self._n_continuous or None].T, rows.weights).round(9)
            self._used = np.flatnonzero(radii <= np.quantile(radii, 1 - _SPARSE_SHARE))
        self._points, self._weights = np.ascontiguousarray(points.T[self._used]), rows.weights[self._used]

    def candidates(self, init: str, n_classes: int, n_init: int, rng: np.random.Generator) -> list[Ints]:
        """The different partitions that `init` puts forward, each as labels (n,). `n_init` counts the random ones.

        "auto" takes k-means, Ward's tree, quantiles and modes. On a mixed table, its every other k-means sees only the
        continuous columns.
        """
        if n_classes == 1:
            return [self._whole(np.zeros(len(self._used), int), 1)]
        found = []
        if init in ("kmeans", "auto"):
            is_mixed = init == "auto" and 0 < self._n_continuous < self._points.shape[1]
            for attempt in range(n_init):
                points = self._points[:, : self._n_continuous] if is_mixed and attempt % 2 else self._points
                found.append(kmeans(points, self._weights, n_classes, rng))
        if init in ("random", "small_em"):
            found += [self._random(n_classes, rng) for _ in range(n_init)]
        if init in ("hierarchical", "auto"):
            labels = np.full(len(self._used), -1)
            labels[:_TREE_ROWS] = fcluster(self._tree, n_classes, "maxclust") - 1
            found.append(labels)
        if init in ("quantiles", "auto"):
            found.append(_slices(self._principal[:, 0], self._weights, n_classes))
        if init in ("modes", "auto"):
            found.append(peel_modes(self._principal, self._weights, self._radii, n_classes))
        different = {labels.tobytes(): labels for labels in (self._whole(labels, n_classes) for labels in found)}
        return list(different.values())

    @cached_property
    def _tree(self) -> Floats:
        return linkage(self._points[:_TREE_ROWS].round(9), "ward")  # rounded, so that ties stay ties in any units

    @cached_property
    def _principal(self) -> Floats:
        axes = principal_axes(self._points.T, self._weights, 5)
        return axes.project(self._points.T)[axes.explained >= 1e-9 * axes.explained[0]].T

    @cached_property
    def _radii(self) -> Floats:
        return _neighbour_radii(self._principal, self._weights)

    def _random(self, n_classes: int, rng: np.random.Generator) -> Ints:
        size, shares = min(n_classes, len(self._used)), self._weights / self._weights.sum()
        return nearest(self._points, self._points[rng.choice(len(shares), size, replace=False, p=shares)])

    def _whole(self, labels: Ints, n_classes: int) -> Ints:
        """Labels for all the rows, numbered by first appearance, with no class empty if the rows allow it."""
        whole = np.full(self._n_rows, -1)
        whole[self._used] = labels
        found, first = np.unique(whole[whole >= 0], return_index=True)
        numbers = np.full(whole.max() + 2, -1)
        numbers[found[first.argsort()]] = np.arange(len(found))
        whole = numbers[whole]
        for label in range(len(found), n_classes):
            members = np.flatnonzero(whole == np.bincount(whole[whole >= 0]).argmax())
            whole[members[len(members) // 2 :] if len(members) > 1 else np.flatnonzero(whole < 0)[:1]] = label
        return whole


def one_hot(labels: Ints) -> Floats:
    """Shape (labels that occur, n). A row labelled -1 is in no class."""
    return (labels == np.bincount(labels[labels >= 0]).nonzero()[0][:, None]).astype(float)


def _squared_distances(points: Floats, centres: Floats, norms: Floats) -> Floats:
    """Shape (centres, n), rounded so that ties stay ties in any units. `norms` are the points' squared lengths."""
    return ((-2 * centres) @ points.T + np.vecdot(centres, centres)[:, None] + norms).round(9)


def nearest(points: Floats, centres: Floats) -> Ints:
    """For each of the points (n, dimensions), its nearest centre."""
    excesses = points @ (-2 * centres.T)
    excesses += np.vecdot(centres, centres)
    return excesses.round(9, excesses).argmin(axis=1)  # rounded, as above


def completed(responsibilities: Floats, points: Floats) -> Floats:
    """Class probabilities (K, n), with each row that has no class given to the one with the nearest centre."""
    is_unknown = responsibilities.sum(axis=0) < 0.5
    if is_unknown.any():
        responsibilities = responsibilities.copy()
        centres = responsibilities @ points / responsibilities.sum(axis=1, keepdims=True)
        responsibilities[nearest(points[is_unknown], centres), is_unknown] = 1
    return responsibilities


def joined(probabilities: Floats, weights: Floats) -> dict[int, Floats]:
    """Class probabilities for each smaller K above 1, from joining the two classes that overlap most each time."""
    found = {}
    for size in range(len(probabilities) - 1, 1, -1):
        roots = np.sqrt(probabilities * weights / (probabilities @ weights)[:, None])
        kept, lost = np.unravel_index(np.triu(roots @ roots.T + 1e-300, 1).argmax(), (size + 1, size + 1))
        both, probabilities = probabilities[kept] + probabilities[lost], np.delete(probabilities, lost, axis=0)
        probabilities[kept] = both
        found[size] = probabilities
    return found


def kmeans(points: Floats, weights: Floats, n_classes: int, rng: np.random.Generator) -> Ints:
    """Greedy k-means++ seeding and Lloyd's steps. scikit-learn's threads cost more than all of this."""
    centres, costs, norms = list[Floats](), np.full(len(points), 1e100), np.vecdot(points, points)
    while len(centres) < n_classes and (bounds := (weights * costs).cumsum())[-1] > 0:
        trials = bounds.searchsorted(rng.random(3) * bounds[-1], side="right")
        options = np.minimum(costs, np.abs(_squared_distances(points, points[trials], norms)))
        best = (options @ weights).round(6).argmin()
        centres.append(points[trials[best]])
        costs = options[best]
    labels = nearest(points, np.array(centres))
    for _ in range(20):
        members = one_hot(labels) * weights
        previous, labels = labels, nearest(points, members @ points / members.sum(axis=1, keepdims=True))
        if (labels == previous).all():
            break
    return labels


def _slices(values: Floats, weights: Floats, n_classes: int) -> Ints:
    """Classes of equal weight, in the order of the values."""
    order = values.round(9).argsort(kind="stable")
    labels = np.empty(len(values), int)
    labels[order] = (weights[order].cumsum() - weights[order] / 2) * n_classes // weights.sum()
    return labels


def _neighbour_radii(points: Floats, weights: Floats) -> Floats:
    """Small where the rows are dense: the distance to the ⌈√n / 2⌉-th neighbour, shrunk for repeated rows."""
    rank = min(int(np.ceil(np.sqrt(len(points)) / 2)), len(points) - 1)
    radii = np.empty(len(points))
    for start in range(0, len(points), 128):
        radii[start : start + 128] = np.partition(cdist(points[start : start + 128], points), rank, axis=1)[:, rank]
    return radii / weights ** (1 / points.shape[1])
