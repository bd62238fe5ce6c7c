"""Other tools on a simulated table whose discrete columns are named binary, count and nominal."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
import prince
from sklearn.cluster import KMeans
from stepmix.stepmix import StepMix
from stepmix.utils import get_mixed_descriptor


def stepmix_labels(table: pd.DataFrame, sizes: Iterable[int] = range(1, 9)) -> np.ndarray:
    """Full covariances and one start for each K, and the best by BIC. StepMix has no Poisson distribution, so the
    count joins the Gaussian block, which is also the faster of the two ways to give it."""
    numbers = table.select_dtypes("number")
    coded = ((numbers - numbers.mean()) / numbers.std()).assign(
        **{name: pd.factorize(table[name])[0] for name in ("binary", "nominal")}
    )
    data, blocks = get_mixed_descriptor(coded, gaussian_full=list(numbers), binary=["binary"], categorical=["nominal"])
    with warnings.catch_warnings(action="ignore"):
        models = [StepMix(size, measurement=blocks, random_state=0, verbose=0, progress_bar=0) for size in sizes]
        return min(models, key=lambda model: model.fit(data).bic(data)).predict(data)


def famd_kmeans_labels(table: pd.DataFrame, size: int) -> np.ndarray:
    typed = table.astype(dict.fromkeys(table.select_dtypes("number"), float))
    axes = prince.FAMD(n_components=5, random_state=0).fit_transform(typed)
    return KMeans(size, n_init=10, random_state=0).fit_predict(axes)
