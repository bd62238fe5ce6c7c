"""Are the classes apart? A test for a valley between two classes, in the very histogram that users are shown.

For two neighbouring classes, each row is projected on a linear discriminant that was fitted to the other half of the
rows. The projections are binned and smoothed with a Gaussian kernel, giving a curve c with variance v in each bin. The
valley is the bin between the classes' medians that maximises (c[peak] − c[bin]) / √(v[peak] + v[bin]), where the peak
is the lower of the highest points to its left and right. It is a gap if that statistic is at least 2 and the curve
falls by at least a third. Classes that no gap parts form one group.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.linalg.lapack import dposv
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.special import ndtri

from mixcore.base.criteria import classify
from mixcore.base.model import Model
from mixcore.data.columns import CategoricalColumn, Column, is_missing
from mixcore.data.rows import Rows
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.distributions.margins.margin import Margin, MeasurementMargin
from mixcore.distributions.margins.transforms import CURVES
from mixcore.distributions.merged import Merged
from mixcore.models.em.starts import one_hot
from mixcore.utils.arrays import Bools, Floats, Ints, sum_by
from mixcore.utils.caching import cached_property

LEAST_ERRORS = 2.0  # a valley this many standard errors below the lower peak is a gap
_LEAST_DEPTH = 1 / 3  # if it is this deep. With many rows, any slight dip is beyond chance
_COARSE_SHARE = 0.1  # a column in which one value has more of the rows is too coarse to show a gap of its own
_MANY_VALUES = 16  # unless it is a number with this many values, and no pile
_SEPARATED_SHARE = 0.95  # of the smaller class's rows: see `_separating_column`
_BANDWIDTH = 0.4  # in deviations within a class, for 200 rows
_RIDGE = 0.3  # the ridge penalty, divided by the number of columns. From 0.05 to 3 it hardly matters
_N_NEIGHBOURS, _N_BINS = 4, 60
_OFFSETS, _IS_LEFT = np.arange(_N_BINS) - (_N_BINS - 1) / 2, np.tri(_N_BINS, dtype=bool)
_LAGS = np.abs(np.arange(_N_BINS)[:, None] - np.arange(_N_BINS))
_MOST_COPIES = 3000  # rows with frequency weights are expanded into copies, and resampled if there are more


@dataclass(frozen=True, eq=False)
class Gap:
    """Two classes along the line between them, in standard deviations within a class."""

    pair: tuple[int, int]
    centres: Floats  # (bins,)
    heights: Floats  # (2, bins): each class's rows
    curve: Floats  # (bins,): the sum of the heights, smoothed
    valley: int  # the bin between the classes at which the curve lies furthest below the lower peak
    depth: float  # of the valley, as a share of that peak
    errors: float  # the same in standard errors

    @property
    def is_gap(self) -> bool:
        return self.errors >= LEAST_ERRORS and self.depth >= _LEAST_DEPTH

    @property
    def crossed(self) -> float:
        """The share of the two classes' rows that lie on the other's side of the valley."""
        return float(
            (self.heights[0, self.valley + 1 :].sum() + self.heights[1, : self.valley].sum())
            / (self.heights.sum() + 1e-100)
        )


def joined_by(n_classes: int, pairs: Iterable[tuple[int, int]]) -> Ints:
    """Each class's set, numbered from 0, if these pairs are in one."""
    sets = DisjointSet(range(n_classes))
    for pair in pairs:
        sets.merge(*pair)
    return np.unique([sets[label] for label in range(n_classes)], return_inverse=True)[1]


def count_groups(gaps: Sequence[Gap]) -> int:
    return 1 + sum(gap.is_gap for gap in gaps)


class GapTests:
    """Tests the classes of any model on these rows. Models with the same margins share their work."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._tests = rows, dict[Any, GapTest]()

    def __call__(self, model: Model, labels: Ints) -> tuple[Gap, ...]:
        """A merged class may be curved, so it is tested through its components."""
        if len(model.weights) == 1:
            return ()
        if isinstance(model, Merged):
            return self._test_for(model.inner).gaps(classify(model.inner, self._rows), model.owners)
        return self._test_for(model).gaps(labels)

    def straight(self, model: Model, labels: Ints) -> tuple[Gap, ...]:
        """Along straight lines only, which cannot part a core from its shell."""
        return self._test_for(model).gaps(labels, is_straight=True)

    def _test_for(self, model: Model) -> "GapTest":
        margins = model.active.margins if isinstance(model, AdaptedMixture) else None
        if margins not in self._tests:
            self._tests[margins] = GapTest(model, self._rows)
        return self._tests[margins]


class _Cells(NamedTuple):
    """The columns (columns, n), with NaN where a cell is missing."""

    values: Floats
    is_coarse: Bools
    is_nominal: Bools


class GapTest:
    """Some rows, in the columns in which a model's classes differ, and on the scales that it gave them."""

    def __init__(self, model: Model, rows: Rows) -> None:
        rng, copies = np.random.default_rng(0), np.maximum(rows.n_copies.round(), 1)
        if copies.sum() > max(_MOST_COPIES, len(rows)):
            copies = rng.multinomial(max(_MOST_COPIES, len(rows)), copies / copies.sum())
        index = np.repeat(np.arange(len(rows)), copies.astype(np.intp))
        weights = np.ones(len(rows)) if rows.unit_weights is None else rows.unit_weights
        copied = replace(rows.take(index), weights=weights[index])
        cells, order = _jittered_cells(model, copied, rng), rng.random(len(index)).argsort()
        # The rows are shuffled, so that every other row of a class is a random half of it.
        self._schema, self._index, self._rows = model.schema, index[order], copied.take(order)
        self._cells = cells._replace(values=cells.values.take(order, axis=1))
        self._tested: dict[tuple[bytes, bytes, bool], Gap] = {}

    def gaps(self, labels: Ints, owners: Ints | None = None, is_straight: bool = False) -> tuple[Gap, ...]:
        """The pairs of classes that decide the groups, from the faintest valley up.

        Each class is tested against its nearest. The pairs returned join all the classes in a tree, with as few gaps
        as possible, so there is one group more than there are gaps among them. With `owners`, the labels are those
        of components, and each belongs to that class.
        """
        labels = labels[self._index]
        present = np.unique(labels[labels >= 0])
        owners = np.arange(present.max(initial=0) + 1) if owners is None else owners
        joined, tree, tested = DisjointSet(owners.tolist()), DisjointSet(owners.tolist()), []
        if len(present) < 2:
            return ()
        members = {label: np.flatnonzero(labels == label) for label in present.tolist()}
        for first, second in present[self._neighbours(labels)].tolist():
            pair = int(owners[first]), int(owners[second])
            if not joined.connected(*pair):
                gap = replace(self._test(members[first], members[second], is_straight), pair=pair)
                tested.append(gap)
                if not gap.is_gap:
                    joined.merge(*pair)
        return tuple(
            gap for gap in sorted(tested, key=lambda gap: (gap.is_gap, round(gap.errors, 6))) if tree.merge(*gap.pair)
        )

    @cached_property
    def _all_points(self) -> Floats:
        values, _, is_nominal = self._cells
        levels = [line == level for line in np.floor(values[is_nominal]) for level in np.unique(line)]
        return np.vstack([_standardised(values[~is_nominal]), *levels])

    def _neighbours(self, labels: Ints) -> Ints:
        """Pairs of classes, nearest first: each with its few nearest, and enough others to connect them all."""
        members = one_hot(labels)
        means = members @ self._all_points.T / members.sum(axis=1, keepdims=True)
        distances = np.linalg.norm(means[:, None] - means, axis=2).round(9) + 1 - np.eye(len(means))
        is_near = distances.argsort(axis=1, kind="stable").argsort(axis=1) <= _N_NEIGHBOURS
        if len(means) > 2 * _N_NEIGHBOURS + 1:  # fewer cannot fall into two sets that are near only each other
            is_near |= minimum_spanning_tree(distances).toarray() > 0
        pairs = np.argwhere(np.triu(is_near | is_near.T, 1))
        return pairs[distances[*pairs.T].argsort(kind="stable")]

    def _test(self, first: Ints, second: Ints, is_straight: bool) -> Gap:
        """Between these two sets of rows."""
        key = first.tobytes(), second.tobytes(), is_straight
        if key not in self._tested:  # the same pair recurs at many K
            index = np.concatenate([first, second])
            is_second = np.arange(len(index)) >= len(first)
            points = self._points(index, is_second)
            if not is_straight:
                points = np.concatenate([points, _radii(points, len(first))[None]])
            places = _cross_fitted_projections(points, is_second)
            self._tested[key] = _valley(places, is_second, self._rows.weights[index])
        return self._tested[key]

    def _points(self, index: Ints, is_second: Bools) -> Floats:
        """These rows (columns, n). A coarse column becomes normal scores, so that it alone can show no gap.

        One that all but equals the two classes is left out: with any slight shift in another it would show one.
        """
        values, is_coarse, is_nominal = self._cells
        values = values.take(index, axis=1)
        for place in np.flatnonzero(is_nominal):  # its levels are put in order of their leaning to the second class
            codes = np.nan_to_num(values[place]).astype(np.intp)
            leanings = sum_by(codes, is_second.astype(float)) / np.maximum(np.bincount(codes), 1)
            values[place] += leanings.argsort(kind="stable").argsort()[codes] - codes
        if is_coarse.any():
            scores = _normal_scores(values[is_coarse], self._rows.weights[index])
            scores[_separating_column(scores, is_second)] = 0
            values[is_coarse] = scores
        if self._schema.adjusters:
            values = self._schema.adjusted(values, self._rows.take(index), one_hot(is_second.astype(np.intp)))
        return _standardised(values)


def _jittered_cells(model: Model, rows: Rows, rng: np.random.Generator) -> _Cells:
    """The cells with uniform noise as wide as their rounding step. Otherwise each step would look like a gap."""
    lines = []
    for column, cells, scaled in _columns(model, rows):
        is_seen = ~is_missing(column, cells)
        distinct, first, places, counts = np.unique(cells[is_seen], True, True, True)
        is_coarse = _is_coarse(column, counts)
        values, lots = np.full(len(cells), np.nan), rng.random(is_seen.sum())
        if is_coarse:
            values[is_seen] = places + lots
        elif len(distinct):
            moved = cells[is_seen] + (lots - 0.5) * np.median(np.diff(distinct))
            values[is_seen] = np.interp(moved, distinct, scaled[is_seen][first])
        lines.append((values, is_coarse, column.kind == "nominal"))
    return _Cells(*map(np.array, zip(*lines, strict=True)))


def _is_coarse(column: Column, counts: Ints) -> bool:
    """By how often each value occurs, in order. The top of a smooth hill, as of whole hours, is no level of its own.

    A pile is at an end, or over twice the geometric mean of its neighbours. No value of a rounded Gaussian is that
    high, unless the standard deviation is under 0.85 steps.
    """
    if isinstance(column, CategoricalColumn):
        return True
    common, padded = np.flatnonzero(counts > _COARSE_SHARE * counts.sum()), np.pad(counts, 1)
    is_pile = counts[common] > 2 * np.sqrt(padded[common] * padded[common + 2])
    return len(common) > 0 and (len(counts) < _MANY_VALUES or bool(is_pile.any()))


def _columns(model: Model, rows: Rows) -> Iterator[tuple[Column, Floats, Floats]]:
    """Each column in which the classes differ, with its cells as they are and on the model's scale."""
    cells = model.schema.by_name(rows)
    if not isinstance(model, AdaptedMixture):
        yield from ((column, cells[column.name], cells[column.name]) for column in model.schema.columns)
        return
    for margin in model.active.margins:
        own = cells[margin.column.name]
        yield margin.column, own, _scaled(margin, own)


def _scaled(margin: Margin, cells: Floats) -> Floats:
    """A skewed column takes the model's power. Other curves stretch its middle or ends, which can make a valley."""
    if not isinstance(margin, MeasurementMargin) or margin.masses or np.isnan(cells).all():
        return cells
    if CURVES[margin.transform.curve].shortens_tails:
        low, middle, high = np.nanquantile(cells, [0.1, 0.5, 0.9])
        return np.arcsinh((cells - middle) / (high - low + 1e-100))
    return cells if CURVES[margin.transform.curve].is_bounded else margin.forward(cells).cells[margin.column.name]


def _normal_scores(values: Floats, weights: Floats) -> Floats:
    order, is_missing, scores = values.argsort(axis=1), np.isnan(values), np.empty(values.shape)
    if is_missing.any() or weights.min() < weights.max():
        ordered, totals = weights[order], np.maximum(~is_missing @ weights, 1e-300)[:, None]
    else:  # one line of scores serves all the columns
        ordered, totals = weights[None], weights.sum()
    scores[np.arange(len(values))[:, None], order] = ndtri((ordered.cumsum(axis=1) - ordered / 2) / totals)
    scores[is_missing] = np.nan
    return scores


def _separating_column(scores: Floats, is_second: Bools) -> Ints:
    """The index of the column of `scores` (columns, n) that alone separates the classes, in an array; or none.

    A column does so if its tail of the smaller class's size holds 95% of that class. Of several, the best is returned.
    """
    own = scores.compress(is_second if 2 * is_second.sum() < len(is_second) else ~is_second, axis=1)
    limit, n_seen = ndtri(1 - own.shape[1] / len(is_second)), (~np.isnan(own)).sum(axis=1)
    hits = np.maximum((own > limit).sum(axis=1), (own < -limit).sum(axis=1)) / np.maximum(n_seen, 1)
    return np.array([hits.argmax()] if hits.max() >= _SEPARATED_SHARE else [], np.intp)


def _standardised(values: Floats) -> Floats:
    """A missing cell is put at the mean."""
    is_missing, counts = np.isnan(values), values.shape[1]
    if is_missing.any():
        counts = np.maximum(counts - is_missing.sum(axis=1), 1)
        values = np.where(is_missing, (np.nansum(values, axis=1) / counts)[:, None], values)
    centred = values - values.sum(axis=1, keepdims=True) / values.shape[1]
    centred /= np.sqrt(np.vecdot(centred, centred) / counts + 1e-100)[:, None]
    return centred


def _radii(points: Floats, n_first: int) -> Floats:
    """Each row's standardised distance from the tighter class, if its centre lies within the other; or else zeros.

    The first class has the first `n_first` rows.
    """
    squares, classes = np.einsum("cn,cn->n", points, points), []
    for rows in (slice(n_first, None), slice(n_first)):
        size = len(squares[rows])
        centre = points[:, rows].sum(axis=1) / size
        classes.append((float(squares[rows].sum() / size - centre @ centre), centre))
    (_, core), (variance, shell) = sorted(classes, key=lambda own: round(own[0], 9))
    if np.square(core - shell).sum() > variance:
        return np.zeros(len(squares))
    return _standardised(np.sqrt(np.square(points - core[:, None]).sum(axis=0, keepdims=True)))[0]


def _cross_fitted_projections(points: Floats, is_second: Bools) -> Floats:
    """Each row's class as a ridge regression on the other half of the rows predicts it. `points` is (columns, n).

    A line that was fitted to the rows that it shows would part them even in noise. Leaving out one row at a time is
    not enough with many columns, because the classes were chosen to be parted too.
    """
    halves, targets = (points[:, ::2].copy(), points[:, 1::2].copy()), is_second - is_second.sum() / len(is_second)
    places, penalty = np.empty(len(targets)), _RIDGE * len(points)
    for half in (0, 1):
        known, answers = halves[1 - half], targets[1 - half :: 2]
        if len(answers) < len(known):
            slopes = known @ _solve_with_ridge(known.T @ known, penalty, answers)
        else:
            slopes = _solve_with_ridge(known @ known.T, penalty, known @ answers)
        places[half::2] = slopes @ halves[half]
    return places


def _solve_with_ridge(products: Floats, penalty: float, sums: Floats) -> Floats:
    products.flat[:: len(products) + 1] += penalty
    return dposv(products.T, sums, overwrite_a=True)[1]


def _median(values: Floats) -> float:
    """NumPy's takes longer than the rest of a small test."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _valley(places: Floats, is_second: Bools, weights: Floats) -> Gap:
    """The histogram, smoothed by a Gaussian kernel. Its heights are compared as Poisson counts."""
    sides = is_second.astype(np.intp)
    middles = np.array([_median(places[~is_second]), _median(places[is_second])])
    spread = np.sqrt(np.square(places - middles[sides]).sum() / len(places)) + 1e-9
    places, middles = ((values - middles.sum() / 2) / spread for values in (places, middles))
    step = 2 * (abs(middles[1]) + 3) / _N_BINS
    centres, bins = step * _OFFSETS, np.floor(places / step + _N_BINS / 2).astype(np.intp)
    weights, bins = weights * ((bins >= 0) & (bins < _N_BINS)), bins.clip(0, _N_BINS - 1)
    heights = sum_by(bins + _N_BINS * sides, weights, 2 * _N_BINS).reshape(2, -1)

    width = max(_BANDWIDTH * (len(places) / 200) ** -0.2 / step, 1.0)  # in bins
    kernel = (np.exp(-0.5 * (np.arange(_N_BINS) / width) ** 2) / (width * np.sqrt(2 * np.pi)))[_LAGS]
    curve, variances = kernel @ heights.sum(axis=0), kernel**2 @ np.bincount(bins, weights**2, _N_BINS)
    left, right = (np.where(side, curve, -1).argmax(axis=1) for side in (_IS_LEFT, _IS_LEFT.T))
    peaks = np.where(curve[left] < curve[right], left, right)
    errors = (curve[peaks] - curve) / np.sqrt(variances[peaks] + variances + 1e-100)
    errors[(centres < middles[0]) | (centres > middles[1])] = 0
    valley = int((errors.round(6) - 1e-9 * np.abs(centres)).argmax())
    depth = 1 - (curve[valley] + 1e-100) / (curve[peaks[valley]] + 1e-100)
    return Gap((0, 1), centres, heights, curve, valley, float(depth), float(errors[valley]))
