"""Which columns tell the classes apart."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from mixcore.analysis.adjustment import UNADJUSTED, Adjustment
from mixcore.parsing.cells import factorize
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.utils.arrays import Floats, Ints, entropy_terms, shared_information


def information_by_column(
    table: pd.DataFrame, kinds: Mapping[Hashable, str], probabilities: Floats, adjustment: Adjustment = UNADJUSTED
) -> pd.Series:
    """For each column, the share of the uncertainty about a row's class that this column alone removes.

    That is (I − bias) / H, where I is the mutual information of the column and the class, H is the entropy of the class
    sizes, and the bias by chance is (K − 1)·(levels − 1) / 2n. It compares across kinds. Numbers are cut into 4 to 20
    bins of equal size, and a missing cell adds no information.

    Parameters
    ----------
    table : DataFrame of n rows
    kinds : mapping
        Of the columns to rank. Those set to "ignore" are passed over.
    probabilities : ndarray of shape (n, K)
        Each row's weight in each class.
    adjustment : Adjustment

    Returns
    -------
    shares : Series
        By column, with the largest first.
    """
    shares, sizes = {}, probabilities.sum(axis=0) / probabilities.sum()
    entropy = float(entropy_terms(sizes).sum())
    for name in (name for name, kind in kinds.items() if kind != "ignore"):
        is_level = kinds[name] in CATEGORICAL_KINDS
        codes = factorize(table[name])[0] if is_level else _bins(adjustment.numbers(table[name]))
        counts = (adjustment if is_level else UNADJUSTED).level_sums(codes, codes.max() + 1, probabilities.T)
        counts = counts[:, counts.sum(axis=0) > 0]
        chance = (counts.shape[0] - 1) * (counts.shape[1] - 1) / 2
        shares[name] = max(shared_information(counts) - chance, 0) / (probabilities.sum() * max(entropy, 1e-9))
    names = pd.Index(list(shares), tupleize_cols=False)
    return pd.Series(list(shares.values()), names).sort_values(ascending=False, kind="stable")


def _bins(values: Floats) -> Ints:
    if np.isnan(values).all():
        return np.full(len(values), -1)
    n_bins = int(np.clip(np.sqrt(len(values)) / 2, 4, 20))
    cuts = np.unique(np.nanquantile(values, np.arange(1, n_bins) / n_bins))
    return np.where(np.isnan(values), -1, np.searchsorted(cuts, values))
