"""What DEMMD and AutoMixture share: a fit at each K, any of which can be made the result."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.estimator import MixtureEstimator
from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.base.progress import Snapshot
from mixcore.data.encoded import EncodedTable
from mixcore.models.em.base import EMEstimator
from mixcore.models.em.emmd import stopped_fit
from mixcore.utils.errors import InputError


class LadderEstimator(EMEstimator):
    """An estimator that finds K on a ladder."""

    fits_: dict[int, Fit]
    ladder_: pd.DataFrame
    n_components_competition_: int

    def _offered_fits(self) -> list[Fit]:
        return list(self.fits_.values())

    def with_components(self, n_components: int) -> Self:
        """Make the ladder's fit at another K the result. Nothing is refitted.

        Parameters
        ----------
        n_components : int
            One of the K in `ladder_`.

        Returns
        -------
        other : estimator
            A fitted copy.
        """
        check_is_fitted(self)
        if n_components not in self.fits_:
            raise InputError(f"The search has no fit with K = {n_components}. It has {sorted(self.fits_)}.")
        return self._with_solution(self.fits_[n_components])

    def _adopt(self, solution: Fit) -> None:
        super()._adopt(solution)
        fits = (self.fits_ | {solution.size: solution}).values()
        columns: dict[str, Any] = {"n_components": np.array([fit.size for fit in fits])}
        for name in ("log_likelihood", "n_parameters", "bic", "icl"):
            columns[name] = [getattr(fit.criteria, name) for fit in fits]
        columns |= {"source": [fit.source for fit in fits], "converged": [fit.converged for fit in fits]}
        for name, size in (("competition_stop", self.n_components_competition_), ("selected", solution.size)):
            columns[name] = columns["n_components"] == size
        self.ladder_ = pd.DataFrame(columns)

    def _ladder_text(self) -> str:
        table = self.ladder_[["n_components", "log_likelihood", "bic", "icl"]].rename(columns={"n_components": "K"})
        return table.to_string(index=False, float_format="{:.1f}".format)

    def _holding(self, snapshot: Snapshot, encoded: EncodedTable) -> tuple[MixtureEstimator, Model]:
        """An EMMD: a stopped search has no ladder or verdict."""
        return stopped_fit(self, snapshot, encoded)
