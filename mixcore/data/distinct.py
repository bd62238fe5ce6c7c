"""Collapse equal rows, and order the rest by their content alone.

A fit sees only the result, so it cannot depend on the order of the rows, and a weight of 2 is
exactly the row twice. The order is also blind to the order of the columns, their units and the
names of their levels, so random subsamples pick the same rows after any of those change.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mixcore.utils.arrays import Floats, Ints

_Hashes = NDArray[np.uint64]


def _scramble(values: _Hashes) -> _Hashes:
    """Spread nearby integers over all 64 bits (two multiply and shift rounds)."""
    mixed = (values + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(31)
    mixed *= np.uint64(0xD1342543DE82EF95)
    mixed ^= mixed >> np.uint64(29)
    return mixed


def _signatures(ranks: Ints, ordered: bool, weights: Floats) -> _Hashes:
    """A number for each cell that survives a change of units or of level names."""
    if ordered:
        # Counting from the nearer end makes the rank the same when the scale is reversed.
        folded = np.where(ranks < 0, -1, np.minimum(ranks, ranks.max() - ranks))
        return _scramble((folded + 1).astype(np.uint64))
    occurrences = np.bincount(ranks + 1, weights).astype(np.float32)
    return _scramble(occurrences.view(np.uint32).astype(np.uint64))[ranks + 1]


def distinct_rows(
    ranks: Sequence[Ints], ordered: Sequence[bool], weights: Floats, survey_weights: Floats | None = None
) -> tuple[Ints, Ints]:
    """Group equal rows, and put the groups in a pseudo-random order that depends only on their content.

    Parameters
    ----------
    ranks : sequence of ndarray of shape (n_rows,)
        For each column, the position of every cell among its distinct values, or -1 where missing.
    ordered : sequence of bool
        For each column, whether those positions have a meaning.
    weights : ndarray of shape (n_rows,)
    survey_weights : ndarray of shape (n_rows,), optional
        Respondents who differ in these stay apart.

    Returns
    -------
    first : ndarray of shape (n_groups,)
        One row of each group.
    inverse_index : ndarray of shape (n_rows,)
        The group of every row.
    """
    if survey_weights is not None:
        ranks, ordered = [*ranks, np.unique(survey_weights, return_inverse=True)[1]], [*ordered, True]
    content = np.zeros(len(weights), np.uint64)
    identity = np.zeros(len(weights), np.uint64)
    for column, has_order in zip(ranks, ordered, strict=True):
        content += _signatures(column, has_order, weights)
        identity = _scramble(identity + (column + 1).astype(np.uint64))

    # A sum over columns cannot tell (a, b) from (b, a). A second round salts each column with a
    # digest of its own content, which tells the columns apart without using their positions.
    _, first = np.unique(identity, return_index=True)
    key = np.zeros(len(weights), np.uint64)
    for column, has_order in zip(ranks, ordered, strict=True):
        cells = _scramble(_signatures(column, has_order, weights) ^ _scramble(content))
        key += _scramble(cells + cells[first].sum(keepdims=True))

    order = np.lexsort((identity, key))  # positions only decide between rows that a symmetry exchanges
    starts = np.zeros(len(order), bool)
    starts[0] = True
    for column in ranks:  # compare the cells themselves: equal hashes never merge unequal rows
        in_order = column[order]
        starts[1:] |= in_order[1:] != in_order[:-1]
    inverse_index = np.empty(len(order), np.intp)
    inverse_index[order] = starts.cumsum() - 1
    return order[starts], inverse_index
