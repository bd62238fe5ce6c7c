"""Columns that are a function of one other: bands, wider categories, figures of each category, other units."""

from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from mixcore.data.columns import CategoricalColumn, Column
from mixcore.data.redundancy.types import Lookup, Nested, Redundancy
from mixcore.data.redundancy.working import TOLERATED, TOLERATED_OF_EXPECTED, WorkingTable
from mixcore.utils.arrays import Floats, Ints, nearest_place, sum_by

_FEW_VALUES, _ROWS_PER_VALUE = 60, 8  # such a number can stand for a category, as a monthly figure does
_NEARLY_CONSTANT, _LEAST_CATEGORIES = 0.005, 5  # variance within categories: 28 deviations between two of them
_BLURRED = 0.15  # the rows that may lie in the wrong band, as a share of those outside the largest
_NO_DIP = 0.85  # the density at the bands' edges, beside that at their centres. Groups that overlap so little have 0.5
_MANY_VALUES = 20  # with as many, a column that never steps back along another is that one in other units
_MOST_KEYS = 400


def leave_out_lookups(table: WorkingTable) -> list[Redundancy]:
    """Leave out each column that is a function of one other.

    Returns those that are held back, because they may be filter questions: they only tell one value of their source
    from all its others.
    """
    found, held_back, gone = list[Lookup](), list[Redundancy](), set[Hashable]()
    for column, source in _suspects(table):
        if column.name in gone or source.name in gone or column.name in table.kept:
            continue
        if (lookup := _lookup(table, column, source)) is None:
            continue
        sides = np.unique(lookup.results, return_counts=True)[1]
        if len(sides) == 2 and sides.min() == 1 < sides.max():
            held_back.append(lookup)
        else:
            found.append(lookup)
            gone.add(column.name)
    n_uses = Counter(lookup.sources[0].name for lookup in found)
    for lookup in found:
        source, nested = lookup.sources[0], None
        if n_uses[source.name] == 1 and source.name not in gone | table.kept:
            nested = _nested(table, source, lookup.columns[0])
        table.add(nested or lookup)
    return held_back


def _suspects(table: WorkingTable) -> Iterator[tuple[Column, Column]]:
    """Pairs in which the first changes little between neighbours in the second. Coarse columns come first."""
    columns = list(table.columns.values())
    ranks = np.ascontiguousarray(table.ranks(columns).T, np.float32)
    has_gaps = np.isnan(ranks).any()

    def roughness(ordered: Any) -> Floats:
        steps = np.abs(ordered[1:] - ordered[:-1])
        if has_gaps:
            return np.fmax(steps, 0).sum(axis=0) / np.maximum((steps >= 0).sum(axis=0), 1)
        return np.ones(len(steps), np.float32) @ steps / len(steps)

    orders = (np.argsort(line, kind="stable")[: (~np.isnan(line)).sum()] for line in ranks.T)
    is_smooth = np.array([roughness(ranks[order]) for order in orders]) < 0.5 * roughness(ranks)
    np.fill_diagonal(is_smooth, False)
    sources, targets = np.nonzero(is_smooth)
    sizes = {index: len(np.unique(ranks[:, index])) - np.isnan(ranks[:, index]).any() for index in {*sources, *targets}}
    is_level = [isinstance(column, CategoricalColumn) for column in columns]

    def precedence(pair: tuple[Any, Any]) -> tuple[Any, ...]:
        target, source = pair
        return sizes[target], is_level[target], -target, not is_level[source], sizes[source], source

    for target, source in sorted(zip(targets, sources, strict=True), key=precedence):
        if sizes[target] <= sizes[source] or (sizes[source] <= _FEW_VALUES and not is_level[target]):
            yield columns[target], columns[source]


def _lookup(table: WorkingTable, column: Column, source: Column) -> Lookup | None:
    """The column as a function of the source, if it is one.

    It may be constant within each of the source's categories, exactly or nearly. Or it may be monotone in the source,
    as another unit or a band is.
    """
    cells, by = table.head(column), table.head(source)
    is_seen = ~np.isnan(cells + by)
    if is_seen.sum() < max(0.7 * (~np.isnan(cells)).sum(), 2):
        return None
    values, codes = np.unique(cells[is_seen], return_inverse=True)
    keys, places = np.unique(by[is_seen], return_inverse=True)
    counts = table.counts[is_seen]
    total, shares = counts.sum(), sum_by(codes, counts) / counts.sum()
    modes, mode_counts = _modes(codes, places, counts)

    is_category = isinstance(source, CategoricalColumn) or len(keys) <= min(_FEW_VALUES, len(codes) / _ROWS_PER_VALUE)
    evidence = -(mode_counts - 1) @ np.log(shares[modes])  # the log-likelihood gained over independent columns
    holds = is_category and mode_counts.sum() == total and evidence > table.least_evidence
    if holds and len(keys) == 2 and table.marks_a_group(source, np.full((1, 2), keys[0]), [column]):
        return None  # two sharp items of one class can agree in every row
    if not holds and is_category and not isinstance(column, CategoricalColumn):
        is_filled = total - sum_by(places, counts).max() > _ROWS_PER_VALUE * (len(keys) - 1)  # a pile fills no others
        holds = is_filled and _is_nearly_constant(values[codes], places, counts)
    if not holds and source.kind != "nominal":
        holds = _is_monotone(codes, places, keys, counts, table.least_evidence)
    if not holds:
        return None
    results = values[modes]
    if not is_category:
        keys, results = _without_rare_keys(column, keys, results, sum_by(places, counts))
    return Lookup((column,), (source,), (), keys, results.astype(table.cells[column.name].dtype))


def _modes(codes: Ints, places: Ints, counts: Floats) -> tuple[Ints, Floats]:
    """At each place, the commonest code and its count."""
    n_codes = codes.max() + 1
    pairs, pair_places = np.unique(places * n_codes + codes, return_inverse=True)
    pair_counts = sum_by(pair_places, counts)
    order = np.lexsort((pair_counts, pairs // n_codes))
    commonest = order[np.append(np.diff(pairs[order] // n_codes) > 0, True)]
    return pairs[commonest] % n_codes, pair_counts[commonest]


def _is_monotone(codes: Ints, places: Ints, keys: Floats, counts: Floats, least_evidence: float) -> bool:
    """Whether the codes are the source, `keys[places]`, in other units or in bands."""
    shares = sum_by(codes, counts) / counts.sum()
    n_values = len(shares)
    evidence = -np.log(shares[codes]).sum() - n_values * np.log(len(codes) / n_values) / 2
    if evidence <= 2 * least_evidence:
        return False
    if min(1 / (shares @ shares), len(keys) / 2) > _MANY_VALUES and 2 * len(keys) > n_values:
        n_reversals = min(int((np.diff(line[np.lexsort((line, places))]) < 0).sum()) for line in (codes, -codes))
        return n_reversals <= counts.sum() * min(TOLERATED, TOLERATED_OF_EXPECTED * (1 - shares.max()))
    return len(keys) >= 3 * n_values and _is_band(codes, places, keys[places], counts)


def _without_rare_keys(column: Column, keys: Floats, results: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Replace keys of only a few rows by means of several, or a saved model would disclose those rows' cells."""
    is_common = counts >= _ROWS_PER_VALUE
    n_slices = min((~is_common).sum() // _ROWS_PER_VALUE, _MOST_KEYS)
    if not is_common.any():
        n_slices = max(n_slices, 1)
    means = [part.mean() for part in np.array_split(keys[~is_common], n_slices)] if n_slices else []
    kept = np.union1d(keys[is_common], means)
    if isinstance(column, CategoricalColumn) or len(np.unique(results)) <= _MANY_VALUES:
        return kept, results[nearest_place(keys, kept)]
    between = np.interp(kept, keys, results)
    return kept, between.round() if column.kind == "count" else between


def _is_nearly_constant(numbers: Floats, places: Ints, counts: Floats) -> bool:
    """Within the categories, at enough distinct heights. Two or three groups far apart make only so many."""
    means = sum_by(places, counts * numbers) / sum_by(places, counts)
    within, total = (np.cov(line, aweights=counts, ddof=0) for line in (numbers - means[places], numbers))
    n_heights = 1 + (np.diff(np.sort(means)) > 2 * np.sqrt(within)).sum()
    return bool(within < _NEARLY_CONSTANT * total and n_heights >= _LEAST_CATEGORIES)


def _is_band(codes: Ints, places: Ints, numbers: Floats, counts: Floats) -> bool:
    """Whether the levels are ranges of the number. A few rows may lie across an edge, as when the band was made from
    another reading of it. The number must not thin out at the edges, as it does between real groups."""
    codes = (np.bincount(codes, places) / np.bincount(codes)).argsort().argsort()[codes]
    order, sizes = np.argsort(places, kind="stable"), sum_by(codes, counts)
    reached = counts[order].cumsum() - counts[order] / 2
    by_range = sizes.cumsum().searchsorted(reached)
    error = counts[order] @ (by_range != codes[order]) / (sizes.sum() - sizes.max())
    if error > _BLURRED:
        return False
    edges, centres = (
        np.interp(at, reached, numbers[order]) for at in (sizes.cumsum()[:-1], sizes.cumsum() - sizes / 2)
    )
    reach = np.minimum(edges - centres[:-1], centres[1:] - edges)[:, None] / 2 + 1e-12
    below, at_edges, above = (
        np.exp(-2 * ((numbers - at[:, None]) / reach) ** 2) @ counts for at in (centres[:-1], edges, centres[1:])
    )
    return bool(at_edges.sum() > _NO_DIP * (1 if error > TOLERATED_OF_EXPECTED else 0.5) * np.sqrt(below * above).sum())


def _nested(table: WorkingTable, fine: Column, coarse: Column) -> Nested | None:
    """Keep the wider categories, unless the narrow ones explain enough more of the other columns to lower BIC."""
    if not (isinstance(fine, CategoricalColumn) and isinstance(coarse, CategoricalColumn) and fine.kind == "nominal"):
        return None
    others, n_more = table.standardised_others(fine, coarse), len(fine.levels) - len(coarse.levels)
    is_seen = ~np.isnan(table.head(fine) + table.head(coarse))

    def between(column: CategoricalColumn) -> float:
        members = (table.head(column) == np.arange(len(column.levels))[:, None]) * is_seen * table.counts
        return float(((members @ others.T) ** 2).sum(axis=1) @ (1 / np.maximum(members.sum(axis=1), 1)))

    if between(fine) - between(coarse) >= n_more * (len(others) + np.log(table.counts.sum())):
        return None
    wide, narrow = table.cells[coarse.name], table.cells[fine.name]
    places = np.where((wide >= 0) & (narrow >= 0), wide * len(fine.levels) + narrow, -1)
    counts = sum_by(places, table.weights, len(coarse.levels) * len(fine.levels)).reshape(len(coarse.levels), -1) + 1e-9
    return Nested((fine,), (coarse,), (), counts / counts.sum(axis=1, keepdims=True))
