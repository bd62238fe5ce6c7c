"""Questions whose form rules some answers out: "pick three of these", and "put these in order".

Their columns depend on each other in any population, and classes would gain by learning just that. So candidates are
compared by their likelihood given that the answers are possible ones: p(x) / P(possible).
"""

from collections.abc import Hashable, Iterator
from itertools import combinations, groupby, permutations
from math import comb, perm
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from mixcore.base.model import Model
from mixcore.data.columns import CategoricalColumn, missing_cell
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Ints

_MOST_PATTERNS = 5000  # of more, a random sample stands for all
_BEYOND_CHANCE = 20  # rows that would break the pattern, if the columns were independent


class Form(NamedTuple):
    """One question, with the answers that it allows."""

    names: list[Hashable]
    patterns: Rows  # with every other cell missing
    log_sampled: float  # the log of the share of all patterns that these are
    n_answered: float  # the rows that have all of its columns

    def log_possible(self, model: Model) -> float:
        """What conditioning takes from the log-likelihood."""
        return self.n_answered * (float(logsumexp(model.score(self.patterns)[0])) - self.log_sampled)


def question_forms(schema: Schema, rows: Rows) -> list[Form]:
    forms, rng = [], np.random.default_rng(0)
    for columns, codes, n_possible in () if schema.known else (*_picks(schema, rows, rng), *_orders(schema, rows, rng)):
        cells = {column.name: np.full(len(codes), missing_cell(column)) for column in schema.columns}
        cells |= {column.name: line for column, line in zip(columns, codes.T, strict=True)}
        n_answered = float((schema.cells(rows, columns) >= 0).all(axis=0) @ rows.weights)
        patterns = schema.stack(cells, np.ones(len(codes)))
        forms.append(Form([column.name for column in columns], patterns, np.log(len(codes) / n_possible), n_answered))
    return forms


_Block = tuple[list[CategoricalColumn], Ints, int]  # its columns, their codes (patterns, columns), and how many exist


def _picks(schema: Schema, rows: Rows, rng: np.random.Generator) -> Iterator[_Block]:
    """Yes/no columns with the same number of picks in each row. They span the null space of the covariance."""
    columns = [column for column in schema.categorical if len(column.levels) == 2]
    if len(columns) < 4:
        return
    codes = schema.cells(rows, columns)
    codes = codes[:, (codes >= 0).all(axis=0)]
    if codes.shape[1] <= len(columns):
        return
    values, axes = np.linalg.eigh(np.cov(codes))
    projection = axes[:, values < 1e-9] @ axes[:, values < 1e-9].T
    for signs in sorted(
        {tuple(np.sign(line.round(6) * np.sign(line[(np.abs(line) > 1e-6).argmax()]))) for line in projection}
    ):
        members = np.flatnonzero(signs)
        is_turned = np.array(signs)[members] < 0  # its first level is the pick
        totals = (codes[members] ^ is_turned[:, None]).sum(axis=0)
        if len(members) >= 4 and np.ptp(totals) == 0:
            n_possible = comb(len(members), n_picks := int(totals[0]))
            picked = (
                np.array([*combinations(range(len(members)), n_picks)])
                if n_possible <= _MOST_PATTERNS
                else _shuffles(len(members), rng)[:, :n_picks]
            )
            patterns = (picked[:, :, None] == np.arange(len(members))).any(axis=1) ^ is_turned
            yield [columns[place] for place in members], patterns.astype(np.intp), n_possible


def _orders(schema: Schema, rows: Rows, rng: np.random.Generator) -> Iterator[_Block]:
    """Columns side by side that have the same levels, of which no row gives one twice."""
    for levels, alike in groupby(schema.categorical, lambda column: tuple(column.levels)):
        if len(columns := list(alike)) < 2 or len(levels) < max(len(columns), 3):
            continue
        codes = np.sort(schema.cells(rows, columns), axis=0)
        shares = np.array([column.frequencies for column in columns])
        by_chance = rows.total * np.triu(shares @ shares.T, 1).sum()
        if by_chance > _BEYOND_CHANCE and not ((np.diff(codes, axis=0) == 0) & (codes[1:] >= 0)).any():
            n_possible = perm(len(levels), len(columns))
            if n_possible <= _MOST_PATTERNS:
                yield columns, np.array([*permutations(range(len(levels)), len(columns))]), n_possible
            else:
                yield columns, _shuffles(len(levels), rng)[:, : len(columns)], n_possible


def _shuffles(size: int, rng: np.random.Generator) -> Ints:
    return rng.random((_MOST_PATTERNS, size)).argsort(axis=1)
