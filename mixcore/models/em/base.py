"""What DEMMD and EMMD share: a Mixture as their model, and the settings that describe it."""

from typing import ClassVar, cast

from sklearn.utils.validation import check_is_fitted

from mixcore.base.estimator import MixtureEstimator, Solution
from mixcore.data.encoded import EncodedTable
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import KEPT_NUMBERS
from mixcore.distributions.covariance.models import SUBSPACE
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import EMSettings
from mixcore.models.registry import check_choices
from mixcore.utils.errors import InputError


def n_em_numbers(schema: Schema, n_rows: int, n_classes: int) -> float:
    """The rows' features and class probabilities; the starts' points; and the classes' matrices at several stages."""
    n_continuous = len(schema.continuous)
    features = min(n_rows * (schema.width + n_continuous**2 / 2), KEPT_NUMBERS)
    points = 4 * min(n_rows, 30_000) * schema.width + 2 * min(n_rows, schema.width) ** 2
    return features + n_rows * (3 * n_classes + 2 * len(schema.columns)) + points + 20 * n_classes * n_continuous**2


class EMEstimator(MixtureEstimator):
    """An estimator whose model is a `Mixture`, fitted by the E/M engine."""

    saved_attributes: ClassVar = MixtureEstimator.saved_attributes | {"specification": "constraints_"}

    family: str
    covariance: str
    regularize: bool | str
    constraints_: ModelConstraints

    def check_options(self) -> None:
        check_choices(self)
        if self.covariance == SUBSPACE and self.family != "gaussian":
            raise InputError(
                f"The {self.family} family has no subspace model. Use the gaussian family, or a covariance "
                "model with few parameters, such as VVI."
            )

    def title(self) -> str:
        return f"{self.family}, {self.covariance}"

    def constraints_for(self, encoded: EncodedTable) -> ModelConstraints:
        if self.covariance == SUBSPACE and len(encoded.schema.continuous) < 2:
            raise InputError("The subspace model needs at least two continuous columns. Use covariance VVV.")
        return ModelConstraints(self.regularize, self.covariance)

    def _adopt(self, solution: Solution) -> None:
        super()._adopt(solution)
        distribution = self.mixture_.continuous
        self.dimensions_ = (
            None if distribution is None or distribution.scales.ranks is None else distribution.scales.ranks.copy()
        )

    def refit_settings(self) -> EMSettings:
        """How a bootstrap replicate is fitted from this model's parameters."""
        return EMSettings(tolerance=0.01, max_iterations=300)

    @property
    def mixture_(self) -> Mixture:
        check_is_fitted(self)
        return cast(Mixture, self.solution_.model)
