"""AutoMixture beside StepMix and k-means on the labelled tables. The yardstick has both errors on many more."""

import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, silhouette_score
from stepmix.stepmix import StepMix
from stepmix.utils import get_mixed_descriptor
from threadpoolctl import threadpool_limits

from benchmarks.common import show
from benchmarks.shared_tables import LABELLED, RealTable, load
from mixcore import AutoMixture


def _numbers_and_levels(real: RealTable) -> tuple[pd.DataFrame, pd.DataFrame]:
    numbers = real.table[[name for name, kind in real.kinds.items() if kind in ("continuous", "count")]]
    return (numbers - numbers.mean()) / numbers.std(), real.table.drop(columns=numbers.columns)


def stepmix(real: RealTable) -> np.ndarray:
    """Diagonal Gaussian and categorical blocks, one start for each K from 1 to 10, and the best by BIC."""
    numbers, levels = _numbers_and_levels(real)
    coded = levels.apply(lambda column: pd.Series(pd.factorize(column)[0]).replace(-1, np.nan))
    parts = (("continuous", numbers), ("categorical", coded))
    blocks = {kind + ("_nan" if own.isna().any(axis=None) else ""): list(own) for kind, own in parts if own.shape[1]}
    data, descriptor = get_mixed_descriptor(numbers.join(coded), **blocks)
    with warnings.catch_warnings(action="ignore"):
        models = [
            StepMix(size, measurement=descriptor, random_state=0, verbose=0, progress_bar=0) for size in range(1, 11)
        ]
        return min(models, key=lambda model: model.fit(data).bic(data)).predict(data)


def kmeans(real: RealTable) -> np.ndarray:
    """On standardised and one-hot columns, with the best silhouette from K = 2 to 10."""
    numbers, levels = _numbers_and_levels(real)
    points = np.hstack([numbers.fillna(0), *(pd.get_dummies(own) for _, own in levels.items())]).astype(float)
    found = [KMeans(size, n_init=10, random_state=0).fit_predict(points) for size in range(2, 11)]
    return max(found, key=lambda labels: silhouette_score(points, labels, sample_size=2000, random_state=0))


def compare(name: str) -> dict[str, object]:
    real = load(name)
    with threadpool_limits(1):
        start = time.perf_counter()
        model = AutoMixture(kinds=real.kinds).fit(real.table)
        middle, others, end = time.perf_counter(), stepmix(real), time.perf_counter()
        listed = [adjusted_rand_score(real.labels, own.labels_) for own in model.shortlist_]
        peers = [adjusted_rand_score(real.labels, labels) for labels in (others, kmeans(real))]
    found = {"table": name, "K": model.n_components_, "answer": listed[0], "best of the shortlist": max(listed)}
    return found | {"StepMix": peers[0], "k-means": peers[1], "time over StepMix": (middle - start) / (end - middle)}


def main() -> None:
    table = pd.DataFrame(Parallel(2)(map(delayed(compare), LABELLED)))
    show("Adjusted Rand index with the known groups", table.round(2))
    means = table.drop(columns=["table", "K"]).mean()
    means["time over StepMix"] = np.exp(np.log(table["time over StepMix"]).mean())
    show("Means; geometric for the time", [means.round(2)])
    worst = table.loc[table["time over StepMix"].idxmax()]
    print(f"\nThe slowest beside StepMix is {worst['table']}, at {worst['time over StepMix']:.2f} times its time.")


if __name__ == "__main__":
    main()
