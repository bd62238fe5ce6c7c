"""Copula PCA: the rows' latent means on the principal axes of one class's correlation matrix."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class ClassMap:
    """The principal axes of one class's correlation matrix. Columns are named "axis 1", "axis 2", ..."""

    coordinates: pd.DataFrame  # each row at E[y | x, class]
    loadings: pd.DataFrame  # each column's correlation with the axes: the correlation circle
    explained: pd.Series  # each axis's share of the variance


def principal_map(correlations: Floats, latent: Floats, columns: Sequence[Hashable], n_axes: int | None) -> ClassMap:
    """PCA of `correlations`, applied to `latent` (columns, rows). Each axis's largest loading is made positive."""
    values, axes = np.linalg.eigh(-correlations)  # negated, so that the longest axis comes first
    values, axes = -values[:n_axes], axes[:, :n_axes]
    axes = axes * np.sign(axes[np.abs(axes).round(9).argmax(axis=0), np.arange(len(values))])
    names = [f"axis {index + 1}" for index in range(len(values))]
    loadings = pd.DataFrame(axes * np.sqrt(values), list(columns), names)
    return ClassMap(pd.DataFrame(latent.T @ axes, columns=names), loadings, pd.Series(values / len(columns), names))
