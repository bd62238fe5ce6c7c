"""Ward's hierarchical clustering of a sample, for starts at many K."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from mixcore.metrics.gower import mean_width
from mixcore.models.em.starts.partitions import one_hot
from mixcore.utils.arrays import Floats, Ints

_NO_STRUCTURE = 0.25  # in silhouette, after Kaufman and Rousseeuw


class WardTree:
    """From the Euclidean `distances` (n, n) between rows. Their `weights` count only in the silhouette."""

    def __init__(self, distances: Floats, weights: Floats) -> None:
        self._distances, self._weights = distances, weights
        self._branches = _branches(distances) if len(weights) > 1 else []
        self._best_sizes: dict[int, int] = {}

    def cut(self, n_classes: int) -> Ints:
        """Each row's branch, with the tree cut into at most so many."""
        labels = np.zeros(len(self._weights), np.intp)
        for label, rows in enumerate(self._branches[: n_classes - 1], 1):
            labels[rows] = label
        return labels

    def best_size(self, limit: int) -> int:
        """The K up to `limit` whose cut has the best mean silhouette: a quick look for many groups."""
        if limit not in self._best_sizes:
            finest, widths = one_hot(self.cut(limit)), {1: _NO_STRUCTURE}
            sums, examples = (finest * self._weights) @ self._distances, finest.argmax(axis=1)
            for size in np.unique(np.geomspace(1, limit, 30).round().astype(int))[1:].tolist():
                labels = self.cut(size)
                widths[size] = mean_width(one_hot(labels[examples]) @ sums, labels, self._weights)
            self._best_sizes[limit] = max(widths, key=lambda size: round(np.nan_to_num(widths[size]), 6))
        return self._best_sizes[limit]


def _branches(distances: Floats) -> list[Ints]:
    """The rows that each merge added, from the last merge back. The tree is cut too often for `fcluster`."""
    n_rows = len(distances)
    tree = linkage(squareform(distances, checks=False).round(6), "ward")  # so that ties stay ties in any units
    order, sizes = leaves_list(tree), [1] * n_rows + tree[:, 3].astype(int).tolist()
    starts, found = {2 * n_rows - 2: 0}, []
    for node in range(2 * n_rows - 2, n_rows - 1, -1):
        left, right, height, _ = tree[node - n_rows].tolist()
        if height == 0:
            break
        starts[int(left)], starts[int(right)] = starts[node], starts[node] + sizes[int(left)]
        found.append(order[starts[int(right)] : starts[node] + sizes[node]])
    return found
