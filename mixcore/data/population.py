"""A summary of the known columns in the fitted rows, from which simulated rows take their cells. It holds no row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixcore.data.columns import CategoricalColumn, Column
from mixcore.utils.arrays import Floats, draw_categories, sum_by

_MOST_SLICES, _ROWS_PER_SLICE = 50, 10  # a missing numeric adjuster is summed out over the means of these slices


@dataclass(frozen=True, eq=False)
class Population:
    """Each column is drawn from its linear regression on those before it, with the columns of levels first.

    The features of a column are an indicator for each level, or a number's normal score. A score is turned back into a
    number through the means of equal slices of the sorted cells.
    """

    slices: tuple[Floats | None, ...]  # for each column; None if it has levels
    features: tuple[tuple[int, ...], ...]  # each column's places in `means`
    means: Floats
    covariance: Floats

    @classmethod
    def of(cls, columns: Sequence[Column], cells: Floats, weights: Floats, copies: Floats) -> Self:
        """From complete encoded cells (columns, n), their weights, and how many rows of the table each stands for."""
        shares = weights / weights.sum()
        heaviest = (shares / copies).max()  # no one respondent should fill half a slice
        n_slices = int(np.clip(min(copies.sum() / _ROWS_PER_SLICE, 0.5 / heaviest), 2, _MOST_SLICES))
        slices, blocks = list[Floats | None](), []
        for column, own in zip(columns, cells, strict=True):
            if isinstance(column, CategoricalColumn):
                slices.append(None)
                blocks.append(own == np.arange(len(column.levels))[:, None])
            else:
                slices.append(_slice_means(own, shares, n_slices))
                blocks.append(_normal_scores(own, shares)[None])
        values, ends = np.vstack(blocks).astype(float), np.cumsum([len(block) for block in blocks]).tolist()
        features = tuple(tuple(range(end - len(block), end)) for block, end in zip(blocks, ends, strict=True))
        means = values @ shares
        values -= means[:, None]
        return cls(tuple(slices), features, means, (values * shares) @ values.T)

    def support(self, place: int) -> tuple[Floats, Floats]:
        """The cells that stand for one column's distribution, and the probability of each."""
        if (slices := self.slices[place]) is not None:
            return slices, np.full(len(slices), 1 / len(slices))
        shares = self.means[list(self.features[place])]
        return np.flatnonzero(shares).astype(float), shares[shares > 0]

    def draw(self, n_rows: int, rng: np.random.Generator) -> Floats:
        """Draw encoded cells of shape (columns, n)."""
        from scipy.special import ndtr  # slow to import, and the app's first page needs this module

        cells = np.empty((len(self.slices), n_rows))
        deviations, done = np.empty((0, n_rows)), list[int]()  # of the features drawn so far, and their places
        for place in sorted(range(len(cells)), key=lambda place: self.slices[place] is not None):
            own = list(self.features[place])
            across = self.covariance[np.ix_(done, own)]
            slopes = np.linalg.pinv(self.covariance[np.ix_(done, done)], 1e-10, hermitian=True) @ across
            expected = self.means[own, None] + slopes.T @ deviations
            if (slices := self.slices[place]) is None:
                chances = expected.clip(0)
                cells[place] = draw_categories((chances / chances.sum(axis=0)).T, rng)
                values = cells[place] == np.arange(len(own))[:, None]
            else:
                values = expected + np.sqrt(max(1 - np.vdot(slopes, across), 0)) * rng.standard_normal(n_rows)
                cells[place] = np.interp(ndtr(values[0]), (np.arange(len(slices)) + 0.5) / len(slices), slices)
            deviations, done = np.vstack([deviations, values - self.means[own, None]]), done + own
        return cells


def _slice_means(values: Floats, shares: Floats, n_slices: int) -> Floats:
    """The weighted mean of each of so many equally probable slices of the sorted values."""
    order = values.argsort()
    reached, sums = (np.append(0, terms[order].cumsum()) for terms in (shares, shares * values))
    return n_slices * np.diff(np.interp(np.linspace(0, 1, n_slices + 1), reached, sums))


def _normal_scores(values: Floats, shares: Floats) -> Floats:
    """Φ⁻¹ of the weighted midranks, scaled to mean 0 and variance 1."""
    from scipy.special import ndtri  # late, as in `draw`

    places = np.unique(values, return_inverse=True)[1]
    sizes = sum_by(places, shares)
    scores = ndtri((sizes.cumsum() - sizes / 2).clip(1e-9, 1 - 1e-9))[places]
    scores -= scores @ shares
    return scores / (np.sqrt(scores**2 @ shares) + 1e-12)
