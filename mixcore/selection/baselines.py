"""The distance-based methods that the MDGMM paper compares with. They have no likelihood, and only label rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from sklearn.cluster import DBSCAN, KMeans

from mixcore.base.progress import says_stop
from mixcore.base.tasks import TaskCallback
from mixcore.data.embedding import embed_evenly
from mixcore.data.encoded import encode_table
from mixcore.metrics.gower import gower, silhouette
from mixcore.models.em.fixed import check_enough_rows
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import FitCancelled, InputError
from mixcore.utils.validation import as_generator, check_whole_number

MAX_ROWS = 5000
_N_BINS, _N_STARTS = 5, 3


def baselines(
    X: Any, n_components: int, *, kinds: Any = None, random_state: Any = 0, callback: TaskCallback | None = None
) -> dict[str, Ints]:
    """Cluster a table by five distance-based methods, for comparison with a mixture.

    They are k-modes, k-prototypes (k-means if no column has levels), hierarchical clustering and DBSCAN on Gower
    distances, and a self-organising map. Where a method has settings, the Gower silhouette chooses among them. Except
    on Gower distances, a missing number counts as the column's centre, and a missing level as one more level.

    Parameters
    ----------
    X : DataFrame or array of shape (n_rows, n_columns)
        At most 5,000 rows.
    n_components : int
        The number of clusters, at least 2. DBSCAN finds its own.
    kinds : mapping from column to kind, optional
        Columns that it does not name are inferred.
    random_state : int, Generator or None
        For the methods' random starts.
    callback : function, optional
        It receives the numbers of methods done and planned, and returns True to stop.

    Returns
    -------
    labels : dict from a method's name to ndarray of shape (n_rows,)
        Clusters are numbered from 0 by decreasing size, and DBSCAN's noise is -1.
    """
    check_whole_number("n_components", n_components, 2)
    methods = _Methods(X, kinds, n_components, int(as_generator(random_state).integers(2**31)))
    work = methods.by_name()
    found: dict[str, Ints] = {}
    for name, method in work.items():
        if callback and says_stop(callback(len(found), len(work))):
            raise FitCancelled("The baselines were stopped.")
        found[name] = _by_size(np.asarray(method(), np.intp))
    return found


def _by_size(labels: Ints) -> Ints:
    sizes = np.bincount(labels + 1, minlength=2)[1:]
    return np.append(np.argsort(-sizes, kind="stable").argsort(), -1)[labels]


class _Methods:
    """The distance-based methods, on one sample of a table."""

    def __init__(self, X: Any, kinds: Any, size: int, seed: int) -> None:
        encoded = encode_table(X, kinds)
        if len(encoded.inverse_index) > MAX_ROWS:
            raise InputError(f"The baselines take at most {MAX_ROWS:,} rows. Give a sample of the table.")
        check_enough_rows(size, encoded.rows)
        self._schema, self._rows = encoded.schema, encoded.rows.take(encoded.inverse_index)
        self._size, self._seed = size, seed
        self._points = embed_evenly(self._schema, self._rows).T
        self._numbers = self._points[:, : len(self._rows.continuous) + len(self._rows.counts)]

    def by_name(self) -> dict[str, Callable[[], Ints]]:
        found: dict[str, Callable[[], Ints]] = {"k-modes": self.k_modes}
        if self._numbers.size:  # without numbers, k-prototypes is k-modes again
            found["k-prototypes" if len(self._rows.codes) else "k-means"] = self.k_prototypes
        return found | {"hierarchical": self.hierarchical, "DBSCAN": self.dbscan, "self-organising map": self.som}

    @cached_property
    def _distances(self) -> Floats:
        return gower(self._schema, self._rows, self._rows).clip(0)

    def _best(self, options: list[Ints]) -> Ints:
        """Rows that are noise, or in a class of under 2%, count as 0: cutting off a few far rows is no clustering."""

        def objective(labels: Ints) -> float:
            counted = (labels >= 0) & (np.bincount(labels + 1)[labels + 1] >= 0.02 * len(labels))
            width = silhouette(self._distances[counted][:, counted], labels[counted], np.ones(counted.sum()))
            return float(np.nan_to_num(width * counted.mean(), nan=-1))

        return max(options, key=objective)

    def k_modes(self) -> Ints:
        """Numbers are cut at their quintiles."""
        from kmodes.kmodes import KModes

        cuts = np.quantile(self._numbers, np.arange(1, _N_BINS) / _N_BINS, axis=0).T
        bins = [np.searchsorted(edges, values) for edges, values in zip(cuts, self._numbers.T, strict=True)]
        cells = np.column_stack([*bins, *self._rows.codes])
        return KModes(self._size, max_iter=20, init="Cao", n_init=1, random_state=self._seed).fit_predict(cells)

    def k_prototypes(self) -> Ints:
        from kmodes.kprototypes import KPrototypes

        if not len(self._rows.codes):
            return KMeans(self._size, n_init=_N_STARTS, random_state=self._seed).fit_predict(self._numbers)
        cells, levelled = np.hstack([self._numbers, self._rows.codes.T]), self._numbers.shape[1]
        model = KPrototypes(self._size, max_iter=15, n_init=2, random_state=self._seed)
        try:
            return model.fit_predict(cells, categorical=list(range(levelled, cells.shape[1])))
        except ValueError as error:  # its random starts leave a cluster empty
            raise InputError(f"k-prototypes found no start with {self._size} clusters. Ask for fewer.") from error

    def hierarchical(self) -> Ints:
        pairs = squareform(self._distances, checks=False)
        return self._best([cut_tree(linkage(pairs, rule), self._size).ravel() for rule in ("complete", "average")])

    def dbscan(self) -> Ints:
        n_near = min(max(5, round(np.log(len(self._rows)))), len(self._rows) - 1)
        reaches = np.partition(self._distances, n_near, axis=1)[:, n_near]
        radii = np.unique(np.quantile(reaches, [0.3, 0.5, 0.7, 0.8, 0.9, 0.97])) + 1e-9
        models = (DBSCAN(radius, min_samples=n_near, metric="precomputed") for radius in radii)
        return self._best([model.fit_predict(self._distances) for model in models])

    def som(self) -> Ints:
        """A self-organising map: a chain of K units, each of them a class."""
        from minisom import MiniSom

        options = []
        for attempt in range(_N_STARTS):
            chain = MiniSom(1, self._size, self._points.shape[1], sigma=0.8, random_seed=self._seed // 2 + attempt)
            chain.random_weights_init(self._points)
            chain.train(self._points, 3000, random_order=True)
            options.append(np.array([chain.winner(point)[1] for point in self._points]))
        return self._best(options)
