"""What DEMMD and EMMD share: a Mixture as their model, and the settings that describe it."""

from typing import cast

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixcore.base.estimator import MixtureEstimator, Solution
from mixcore.data.encoded import Training
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import KEPT_NUMBERS
from mixcore.distributions.covariance.models import COVARIANCES, SUBSPACE
from mixcore.distributions.mixture import FAMILIES, Mixture
from mixcore.distributions.parameters import parameter_groups, parameter_table
from mixcore.models.em.engine import Specification
from mixcore.models.em.fixed import Plan
from mixcore.utils.errors import InputError
from mixcore.utils.validation import check_choice


def n_em_numbers(schema: Schema, n_rows: int, n_classes: int) -> float:
    """The rows' features and class probabilities; the starts' points; and the classes' matrices at several stages."""
    n_continuous = len(schema.continuous)
    features = min(n_rows * (schema.width + n_continuous**2 / 2), KEPT_NUMBERS)
    points = 4 * min(n_rows, 30_000) * schema.width + 2 * min(n_rows, schema.width) ** 2
    return features + n_rows * (3 * n_classes + 2 * len(schema.columns)) + points + 20 * n_classes * n_continuous**2


class EMEstimator(MixtureEstimator):
    family: str
    covariance: str
    regularize: bool | str
    _specification: Specification  # as fitted

    def _check_options(self) -> None:
        check_choice("family", self.family, FAMILIES)
        check_choice("covariance", self.covariance, COVARIANCES)
        check_choice("regularize", self.regularize, (True, False, "paper"))
        if self.covariance == SUBSPACE and self.family != "gaussian":
            raise InputError(
                f"The {self.family} family has no subspace model. Use the gaussian family, or a covariance "
                "model with few parameters, such as VVI."
            )

    def _title(self) -> str:
        return f"{self.family}, {self.covariance}"

    def _specify(self, training: Training) -> Specification:
        if self.covariance == SUBSPACE and len(training.schema.continuous) < 2:
            raise InputError("The subspace model needs at least two continuous columns. Use covariance VVV.")
        return Specification(self.regularize, self.covariance)

    def _adopt(self, solution: Solution) -> None:
        super()._adopt(solution)
        law = self._mixture.continuous
        self.dimensions_ = None if law is None or law.scales.ranks is None else law.scales.ranks.copy()

    def _refit_plan(self) -> Plan:
        """How a bootstrap replicate is fitted from this model's parameters."""
        return Plan(tolerance=0.01, max_iterations=300)

    @property
    def _mixture(self) -> Mixture:
        check_is_fitted(self)
        return cast(Mixture, self._solution.model)

    def parameters(self) -> pd.DataFrame:
        """The parameters in the user's units, one line per class and parameter."""
        return parameter_table(parameter_groups(self._mixture))
