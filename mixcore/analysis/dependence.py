"""Bivariate residuals: how much two columns depend on each other beyond what the model says."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.analysis.outside import required_columns
from mixcore.data.columns import CategoricalColumn, Column
from mixcore.data.redundancy.types import Skipped
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import listed

_N_BINS, _N_RAKINGS = 4, 50
_LEAST_DRAWN, _MOST_NUMBERS = 50_000, 5_000_000
_LEAST_EXPECTED = 0.5  # as a divisor, or one row in a cell that the model all but rules out would be the whole residual
_BLOCK_NUMBERS = 1_000_000
_MOST_COLUMNS = 100  # that are compared unasked: the pairs grow with their square


def bivariate_residuals(model: Any, X: Any = None, columns: Any = None, *, sample_weight: Any = None) -> pd.DataFrame:
    """For each two fitted columns, how much more they depend on each other than the model allows.

    The observed two-way table O, of r × c cells, is compared with the table E that the model expects:

        residual = Σ (O − E)² / E / ((r − 1)·(c − 1))

    Above about 4, the pair depends more than the model allows. Numbers are cut at their quartiles. E is first raked to
    the observed totals, so that only the association counts, and as a divisor it is at least ½. It is exact for two
    categorical columns, unless questions were skipped or the fit has adjusters or covariates. Otherwise it comes from m
    simulated rows, and the residual is divided by 1 + n / m for their noise. Under survey weights it is also divided by
    Kish's design effect, and n is the effective size.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    columns : list of columns, optional
        Fitted columns. By default, all of them; or of over 100, with a warning, the 100 that part the classes most.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    residuals : DataFrame of shape (n_columns, n_columns)
        Symmetric, with the degrees of freedom in `attrs["df"]`. NaN on the diagonal, and for a redundant column that
        the fit left out or merged.
    """
    result = classified(model, X, sample_weight)
    names = list(result.kinds) if columns is None else required_columns(columns, result.table)
    if unfitted := [name for name in names if name not in result.kinds]:
        raise InputError(f"Residuals are for fitted columns, and {listed(unfitted)} was not fitted.")
    if columns is None and len(names) > _MOST_COLUMNS:
        compared = f"Of the {len(names):,} fitted columns, the {_MOST_COLUMNS} that part the classes most are compared."
        warn([f"{compared} Name any others in columns."])
        leading = set(result.ranking.index[:_MOST_COLUMNS])
        names = [name for name in names if name in leading]
    return residuals_among(result, names)


def residuals_among(result: ClassifiedTable, names: Sequence[Hashable]) -> pd.DataFrame:
    """`bivariate_residuals` of any of the model's columns, such as one that it merged from dummies."""
    model, weights = result.model.solution_.model, result.class_weights
    by_name = {column.name: column for column in model.schema.columns}
    index = pd.Index(list(names), tupleize_cols=False)
    places = [place for place, name in enumerate(names) if name in by_name]
    columns, n_drawn = [by_name[names[place]] for place in places], 0
    # Skipped cells are not missing at random, so the model's table must lack them too.
    skipped = {column.name for one in model.schema.redundancies if isinstance(one, Skipped) for column in one.columns}
    is_exact = [isinstance(column, CategoricalColumn) and column.name not in skipped for column in columns]
    is_exact = [exact and not model.schema.known for exact in is_exact]  # else each row has a table of its own
    if not all(is_exact):
        n_drawn = min(max(_LEAST_DRAWN, 4 * len(weights)), _MOST_NUMBERS // len(by_name))
    drawn = model.sample(n_drawn, np.random.default_rng(0))[0] if n_drawn else result.rows.head(1)
    if n_drawn and skipped:
        drawn = model.schema.resolve(model.schema.restore(drawn, np.random.default_rng(1)))
    rows = replace(result.rows, weights=weights)
    binned = [_binned(model.schema, column, rows, drawn) for column in columns]
    observed, simulated = [real for real, _ in binned], [made for _, made in binned]
    exact = _exact_tables(result, columns, is_exact)
    # Unequal survey weights hold less evidence than as many rows.
    design_effect = result.variance_weights.sum() / weights.sum()

    values, freedoms = np.full((2, len(names), len(names)), np.nan)
    for pair in combinations(range(len(columns)), 2):
        shape = tuple(max(observed[member].max(), simulated[member].max(), 0) + 1 for member in pair)
        if pair in exact:
            expected, noise = exact[pair], 1.0
        else:
            expected = _crossed([simulated[member] for member in pair], drawn.weights, shape) + 0.5
            noise = 1 + weights.sum() / n_drawn / design_effect
        counts = _crossed([observed[member] for member in pair], weights, expected.shape)
        statistic, freedom = _pearson(counts, expected)
        both = [places[member] for member in pair]
        values[both, both[::-1]], freedoms[both, both[::-1]] = statistic / freedom / design_effect / noise, freedom
    table = pd.DataFrame(values, index, index)
    table.attrs["df"] = freedoms.tolist()
    return table


def _binned(schema: Schema, column: Column, rows: Rows, drawn: Rows) -> tuple[Ints, Ints]:
    """The codes of the real and of the simulated cells, with -1 where missing."""
    real, simulated = (schema.cells(sample, [column])[0] for sample in (rows, drawn))
    if isinstance(column, CategoricalColumn):
        return real, simulated
    is_seen = ~np.isnan(real) & (rows.weights > 0)
    seen = np.unique(real[is_seen])
    if len(seen) < 2:
        return np.full(len(real), -1), np.zeros(len(simulated), int)
    # A cut lies between two values that occur, where a rounded column and its smooth model agree.
    shares = np.arange(1, _N_BINS) / _N_BINS
    quantiles = np.quantile(real[is_seen], shares, weights=rows.weights[is_seen], method="inverted_cdf")
    places = np.searchsorted(seen, quantiles)
    places = np.unique(places.clip(0, len(seen) - 2))
    cuts = (seen[places] + seen[places + 1]) / 2
    return np.where(np.isnan(real), -1, np.searchsorted(cuts, real)), np.searchsorted(cuts, simulated)


def _crossed(codes: Sequence[Ints], weights: Floats, shape: tuple[int, ...]) -> Floats:
    seen = (codes[0] >= 0) & (codes[1] >= 0)
    return sum_by(codes[0][seen] * shape[1] + codes[1][seen], weights[seen], shape[0] * shape[1]).reshape(shape)


def _exact_tables(
    result: ClassifiedTable, columns: Sequence[Any], is_exact: Sequence[bool]
) -> dict[tuple[int, int], Floats]:
    """The model's table for each two `is_exact` columns. A cell is the density of a row that lacks all else."""
    schema = result.schema
    sizes = {index: len(column.levels) for index, column in enumerate(columns) if is_exact[index]}
    pairs, tables = list(combinations(sizes, 2)), {}
    step = max(_BLOCK_NUMBERS // (len(schema.columns) * max(sizes.values(), default=1) ** 2), 1)
    for block in (pairs[start : start + step] for start in range(0, len(pairs), step)):
        ends = np.cumsum([sizes[first] * sizes[second] for first, second in block])
        blank = schema.with_only(result.rows.take(np.zeros(ends[-1], int)), ())
        for pair, end in zip(block, ends, strict=True):
            grid = np.indices([sizes[member] for member in pair]).reshape(2, -1)
            blank.codes[[schema.positions[columns[member].name] for member in pair], end - grid.shape[1] : end] = grid
        for pair, densities in zip(block, np.split(np.exp(result.score(blank)[0]), ends[:-1]), strict=True):
            tables[pair] = densities.reshape(sizes[pair[0]], -1)
    return tables


def _pearson(counts: Floats, expected: Floats) -> tuple[float, int]:
    """χ² and its degrees of freedom, once `expected` is raked to the totals of `counts`. Empty lines are dropped."""
    kept = np.ix_(counts.any(axis=1), counts.any(axis=0))
    counts, expected = counts[kept], expected[kept] + 1e-12
    if min(counts.shape) < 2:
        return np.nan, 1
    by_line, by_column = counts.sum(axis=1), counts.sum(axis=0)
    for _ in range(_N_RAKINGS):
        expected *= (by_line / expected.sum(axis=1))[:, None]
        factors = by_column / expected.sum(axis=0)
        expected *= factors
        if np.abs(factors - 1).max() < 1e-12:
            break
    statistic = ((counts - expected) ** 2 / expected.clip(_LEAST_EXPECTED)).sum()
    return float(statistic), (counts.shape[0] - 1) * (counts.shape[1] - 1)


def dependent_pairs(residuals: pd.DataFrame) -> list[tuple[Hashable, Hashable, float]]:
    """The pairs that are significant at 5% over all the pairs (Bonferroni), with the largest residual first."""
    names, values, freedoms = residuals.index, residuals.to_numpy(), np.array(residuals.attrs["df"])
    pairs = list(combinations(range(len(names)), 2))
    is_large = chdtrc(freedoms, values * freedoms) < 0.05 / max(len(pairs), 1)
    dependent = [(names[a], names[b], float(values[a, b])) for a, b in pairs if is_large[a, b]]
    return sorted(dependent, key=lambda pair: -pair[2])
