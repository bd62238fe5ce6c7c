"""Which ratings belong together in scales, from their loadings."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixcore.io.rows.straight_lining import batteries
from mixcore.parsing.frames import as_table
from mixcore.parsing.kinds import resolve_kinds
from mixcore.parsing.labels import shared_start
from mixcore.recodes.ratings import Scale, scores, shared_answers
from mixcore.utils.arrays import Floats, shown_rows
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed

MAX_ITEMS = 200  # of one block. Their correlations take time that grows with the square
N_SAMPLED = 3000  # rows, which give a correlation to within 0.02
_LEAST_LOADING, _LEAST_ITEMS, _LEAST_ALPHA = 0.3, 3, 0.5  # the usual floors of exploratory work


class Structure(NamedTuple):
    """The scales of one block of ratings."""

    scales: list[Scale]
    clear_share: float  # of the block's items: those in a scale, which load twice as much on it as on any other


def propose_scales(table: Any, items: Sequence[Hashable] | None = None) -> list[Scale]:
    """Scales for ratings that move together, each with its reversed items and its reliability.

    The items' correlations have as many factors as eigenvalues above (1 + √(items/rows))², the largest that noise
    would give. Principal axes are turned by promax, and an item joins the factor on which it loads most, if by 0.3 or
    more. A scale needs three items and an α of 0.5, and points the way that most of its items do. Weights are not used.

    Parameters
    ----------
    table : DataFrame
    items : list of columns, optional
        At most 200 ratings that share their answers. By default, each block of six or more such columns.

    Returns
    -------
    scales : list of Scale
        For `mixcore.recode`. They are called by what their items' names share, or else "Scale 1" and so on: name one
        with `dataclasses.replace(scale, name="Warmth")`.
    """
    table = as_table(table)
    if items is None:
        blocks = list(rating_blocks(table, {name: guess.kind for name, guess in resolve_kinds(table, None).items()}))
    elif absent := [name for name in items if name not in table.columns]:
        raise InputError(f"The table has no column {listed(absent)}.")
    elif len(items) > MAX_ITEMS:
        raise InputError(f"Scales are sought among at most {MAX_ITEMS} columns, and these are {len(items):,}.")
    else:
        blocks = [list(items)]
    found = [scale for block in blocks if len(block) <= MAX_ITEMS for scale in structure_of(table, block).scales]
    return named(found, table)


def rating_blocks(table: pd.DataFrame, kinds: Mapping[Hashable, str]) -> Iterator[list[Hashable]]:
    """The ordinal columns that share their answers, in blocks of six or more."""
    sample = table.iloc[shown_rows(len(table), N_SAMPLED)]
    for names, _ in batteries(sample[[name for name in table if kinds[name] == "ordinal"]]):
        try:
            shared_answers(table, names)
        except InputError:  # such as the same words in no common order
            continue
        yield names


def sampled_scores(table: pd.DataFrame, items: Sequence[Hashable]) -> Floats:
    sample = table.iloc[shown_rows(len(table), N_SAMPLED)]
    return scores(sample, items, shared_answers(sample, items), [])


def correlations_of(values: Floats) -> Floats:
    """From the rows that have both columns; 0 where there are too few, or where a column does not vary."""
    is_seen = 1.0 * ~np.isnan(values)
    centred = np.nan_to_num(values - np.nansum(values, axis=0) / is_seen.sum(axis=0).clip(1))
    squares = (centred**2).T @ is_seen
    correlations = centred.T @ centred / np.sqrt(squares * squares.T).clip(1e-300) * (is_seen.T @ is_seen >= 10)
    np.fill_diagonal(correlations, 1)
    return correlations


def structure_of(table: pd.DataFrame, items: Sequence[Hashable]) -> Structure:
    values = sampled_scores(table, items)
    correlations = correlations_of(values)
    n_rows = max(np.median((~np.isnan(values)).sum(axis=0)), 1)
    n_factors = int((np.linalg.eigvalsh(correlations) > (1 + np.sqrt(len(items) / n_rows)) ** 2).sum())
    if not n_factors:
        return Structure([], 0.0)
    loadings = _promax(_principal_axes(correlations, n_factors))
    sizes = np.abs(loadings)
    factors = np.where(sizes.max(axis=1) >= _LEAST_LOADING, sizes.argmax(axis=1), -1)
    is_clear = (sizes > sizes.max(axis=1, keepdims=True) / 2).sum(axis=1) == 1
    scales, n_clear = [], 0
    for factor in dict.fromkeys(factors[factors >= 0]):
        if len(members := np.flatnonzero(factors == factor)) >= _LEAST_ITEMS:
            scale = _keyed([items[at] for at in members.tolist()], loadings[members, factor]).learnt(table)
            if scale.alpha >= _LEAST_ALPHA:
                scales.append(scale)
                n_clear += int(is_clear[members].sum())
    return Structure(scales, n_clear / len(items))


def one_scale(table: pd.DataFrame, items: Sequence[Hashable]) -> Scale:
    """Of all the items, with those reversed that load against most of the others."""
    loadings = np.linalg.eigh(correlations_of(sampled_scores(table, items)))[1][:, -1]
    return named([_keyed(items, loadings).learnt(table)], table)[0]


def _keyed(items: Sequence[Hashable], loadings: Floats) -> Scale:
    """With as many items each way, the first one is not reversed."""
    direction = np.sign(loadings).sum() or np.sign(loadings[0])
    return Scale("scale", tuple(items), tuple(compress(items, loadings * direction < 0)))


def named(scales: Sequence[Scale], table: pd.DataFrame) -> list[Scale]:
    """Each by the start of its items' names, such as "trust" for trust_1 to trust_4, if no other has that."""
    starts = [shared_start([*map(str, scale.items)]).rstrip("0123456789_-.:( ") for scale in scales]
    numbered = (
        name for number in range(1, len(scales) + table.shape[1] + 1) if (name := f"Scale {number}") not in table
    )
    return [
        replace(scale, name=start if start and starts.count(start) == 1 and start not in table else next(numbered))
        for scale, start in zip(scales, starts, strict=True)
    ]


def _principal_axes(correlations: Floats, n_factors: int) -> Floats:
    """The loadings (items, factors), from the correlations with the communalities on their diagonal."""
    reduced = correlations.copy()
    for _ in range(8):  # they then move too little to change an item's scale
        variances, axes = np.linalg.eigh(reduced)
        loadings = axes[:, -n_factors:] * np.sqrt(variances[-n_factors:].clip(1e-9))
        np.fill_diagonal(reduced, (loadings**2).sum(axis=1).clip(max=1))
    return loadings


def _promax(loadings: Floats) -> Floats:
    """Kaiser's varimax, and then the oblique rotation that comes nearest to the fourth power of its loadings."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True).clip(1e-9)
    unit = turned = loadings / lengths
    for _ in range(100):
        left, _, right = np.linalg.svd(unit.T @ (turned**3 - turned * (turned**2).mean(axis=0)))
        previous, turned = turned, unit @ left @ right
        if np.abs(turned - previous).max() < 1e-5:
            break
    turned = turned * lengths
    rotation = np.linalg.lstsq(turned, turned * np.abs(turned) ** 3)[0]
    return turned @ rotation * np.sqrt(np.linalg.pinv(rotation.T @ rotation).diagonal().clip(0))
