"""Rows that were copied, as opposed to answer patterns that repeat by nature."""

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize
from mixcore.utils.arrays import Bools

_MOST_CHANCE = 0.05  # the repeats that chance would give a row, below which a repeat is a copy
_LEAST_SHARE = 0.75  # of the repeated rows that must be such, since chance is only estimated
_LEAST_PATTERNS = 20  # before it means anything that their counts have a common divisor


def find_copies(table: pd.DataFrame) -> Bools:
    """The rows that repeat an earlier one, where chance would not.

    Chance is the larger of two estimates. One takes the columns for independent. The other starts from the rows that
    differ in a single cell, which abound wherever patterns repeat by nature, however the columns depend on each other.
    """
    rng, keys, columns = np.random.default_rng(0), np.zeros(len(table), np.uint64), []
    for _, column in table.items():
        codes, levels = factorize(column)
        if len(levels) == len(table):
            return np.zeros(len(table), bool)
        marks = rng.integers(2**64, size=len(levels) + 1, dtype=np.uint64)  # a row's sum of these tells it from others
        keys += marks[codes]
        columns.append((codes, levels, marks))
    keys, first, owners, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    turn = pd.Series(owners).groupby(owners).cumcount().to_numpy()
    n_layers, is_repeated = np.gcd.reduce(counts), counts > 1
    if not is_repeated.any():
        return np.zeros(len(table), bool)

    if_independent, from_neighbours = np.full(len(keys), float(len(keys))), np.zeros(len(keys))
    for codes, levels, marks in columns:
        own = codes[first] + 1
        shares = np.bincount(codes + 1)[own] / len(codes)
        is_empty = np.array([*(level == 0 for level in levels), True])[codes[first]]  # such cells come together
        if_independent *= np.where(is_empty, 1, np.bincount(own)[own] / len(own))
        alike = pd.factorize(keys - marks[codes[first]])[0]
        n_neighbours = np.bincount(alike)[alike] - 1
        from_neighbours = np.maximum(from_neighbours, n_neighbours * shares / np.maximum(1 - shares, 1e-9))
    is_copied = is_repeated & (np.maximum(if_independent, from_neighbours) < _MOST_CHANCE)
    if is_copied.sum() >= _LEAST_SHARE * is_repeated.sum() and n_layers == 1:
        return is_copied[owners] & (turn > 0)
    if len(keys) >= _LEAST_PATTERNS:
        return turn % n_layers > 0  # the whole table may have been stacked several times
    return np.zeros(len(table), bool)
