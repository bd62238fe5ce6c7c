"""Questions whose form rules some answers out: "pick three of these", and "put these in order".

Their columns depend on each other in any population, and classes would gain by learning just that. So candidates are
compared by their likelihood given that the answers are possible ones: p(x) / P(possible).
"""

from collections.abc import Hashable, Iterator
from itertools import combinations, groupby, permutations
from math import comb, perm
from typing import NamedTuple, cast

import numpy as np
from scipy.special import logsumexp

from mixcore.base.model import Model
from mixcore.data.columns import CategoricalColumn, missing_cell
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.parsing.levels import match_levels
from mixcore.utils.arrays import Ints

_MOST_PATTERNS = 5000  # of more, a random sample stands for all
_MOST_RANKS = 11  # a top ten, and the rest
_UNFINISHED = 0.02  # the share of the rows that may have stopped before their last choice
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
    finders = () if schema.known else (_picks, _orders, _top_ranks)
    for columns, codes, n_possible in (block for find in finders for block in find(schema, rows, rng)):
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


def _top_ranks(schema: Schema, rows: Rows, rng: np.random.Generator) -> Iterator[_Block]:
    """A rank for each option, where each row gives 1 to m once, and m + 1 to the rest.

    The ranks have a fixed sum, so one option may have been left out as redundant.
    """
    alike: dict[tuple[Hashable, bool], list[CategoricalColumn]] = {}
    for column in schema.categorical:
        if column.kind != "nominal" and set(column.levels) <= set(range(1, _MOST_RANKS + 1)):
            alike.setdefault((column.levels[-1], "rank" in str(column.name).casefold()), []).append(column)
    for columns in alike.values():
        last, codes = cast(int, columns[0].levels[-1]), schema.cells(rows, columns)
        codes = codes[:, (codes >= 0).all(axis=0)]
        if not 3 <= last <= len(columns) or not codes.size:
            continue
        ranks = np.array([np.array(column.levels)[line] for column, line in zip(columns, codes, strict=True)])
        n_given = np.array([(ranks == rank).sum(axis=0) for rank in range(1, int(last))])
        n_lacking, shares = (n_given == 0).sum(axis=0), n_given.mean(axis=1)
        if n_given.max() > 1 or np.mean(n_lacking > 1) > _UNFINISHED or shares.min() < 0.5:
            continue
        n_options, n_chosen = len(columns) + int(np.mean(n_lacking > 0) > _UNFINISHED), len(n_given)
        if n_options <= n_chosen + 1:  # a whole order
            continue
        n_possible = perm(n_options, n_chosen)
        if n_possible <= _MOST_PATTERNS:
            chosen = np.array([*permutations(range(n_options), n_chosen)])
        else:
            chosen = _shuffles(n_options, rng)[:, :n_chosen]
        patterns = np.full((len(chosen), n_options), n_chosen + 1)
        np.put_along_axis(patterns, chosen, np.arange(1, n_chosen + 1), axis=1)
        places = np.array(
            [match_levels(line.tolist(), column.levels) for column, line in zip(columns, patterns.T, strict=False)]
        ).T
        is_seen = (places >= 0).all(axis=1)  # an option may never have come first
        yield columns, places[is_seen], max(round(n_possible * is_seen.mean()), 1)


def _shuffles(size: int, rng: np.random.Generator) -> Ints:
    return rng.random((_MOST_PATTERNS, size)).argsort(axis=1)
