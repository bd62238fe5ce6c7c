"""Whether ratings share one latent trait within the classes."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.em.adaptive.candidates import MarginCandidates, Selection
from mixcore.models.em.adaptive.covariances import ClassMoments, Residuals, best_factors
from mixcore.utils.arrays import Floats

MIN_ITEMS = 4  # with fewer ratings, a trait cannot be told from classes


class LatentTrait(NamedTuple):
    """The trait that was found for one set of classes."""

    items: Selection  # the ratings that share it, each with its trait margin; none if a trait does not lower BIC
    loadings: dict[Hashable, float]  # of every rating by name, since the user may have given it a trait margin
    gain: float  # in BIC

    def gain_under(self, selection: Selection) -> float:
        """The gain, if all the items have their trait margin."""
        return self.gain if self.items.items() <= selection.items() else 0.0


class TraitFinder:
    """Step 2 of `Chooser.propose`."""

    def __init__(self, columns: Sequence[MarginCandidates], schema: Schema, rows: Rows) -> None:
        self._ratings = {own: option for own in columns for option in own.discrete if option.has_trait}
        self._log_n = float(np.log(max(rows.total, 3)))
        codes = np.array([schema.cells(rows, [own.column])[0] for own in self._ratings])
        self._values, self._observed = codes.clip(0).astype(float), (codes >= 0).astype(float)

    def find(self, shares: Floats) -> LatentTrait:
        """Fit one factor to the correlations of the ratings' codes within the classes.

        A rating is an item of the trait if its loading λ has n·λ² > 2·ln n. The gain is the factor model's in BIC,
        with no charge for the loadings of the other ratings.

        Parameters
        ----------
        shares : ndarray of shape (K, n)
            The class probabilities times the rows' weights.
        """
        if len(self._ratings) < 2:
            return LatentTrait({}, {}, 0.0)
        values, observed, log_n = self._values, self._observed, self._log_n
        moments = ClassMoments.of(shares @ observed.T, shares @ values.T, shares @ values.T**2, 1e-3)
        residuals = Residuals([*self._ratings], values, observed, moments, shares, log_n)
        bic, factor = best_factors(residuals.correlations, residuals.total, log_n, 1)
        loadings = factor[:, 0] * np.sign(factor.sum() + 1e-9)

        items, by_name = {}, {}
        for (candidates, option), loading in zip(self._ratings.items(), loadings.tolist(), strict=True):
            by_name[candidates.column.name] = loading
            if residuals.total * loading**2 > 2 * log_n:
                items[candidates] = option
        gain = log_n * (len(self._ratings) - len(items)) - bic
        if len(items) < MIN_ITEMS or gain <= 0:
            return LatentTrait({}, by_name, 0.0)
        return LatentTrait(items, by_name, gain)
