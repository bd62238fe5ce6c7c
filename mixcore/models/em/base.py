"""What DEMMD and EMMD share: a Mixture as their model, and the settings that describe it."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mixcore.base.fit import Fit
from mixcore.base.inputs import roles_of
from mixcore.base.progress import Progress
from mixcore.data.checks import too_wide
from mixcore.data.encoded import EncodedTable
from mixcore.data.known import term_names
from mixcore.data.redundancy.types import LEFT_OUT
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.blocks import KEPT_NUMBERS
from mixcore.distributions.covariance.models import FACTOR, SUBSPACE
from mixcore.distributions.covariates import LOG_ODDS
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.adaptive.candidates import candidate_margins
from mixcore.models.em.adaptive.estimator import MarginsEstimator
from mixcore.models.em.adaptive.links import check_link_names, wished_links, with_links
from mixcore.models.em.diagnostics import tiny_classes
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.settings import SearchSettings
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed


def n_em_numbers(schema: Schema, n_rows: int, n_classes: int, n_matrices: int | None = None) -> float:
    """The rows' features and class probabilities; the starts' points; and the classes' matrices at several stages."""
    n_continuous = len(schema.continuous)
    features = min(n_rows * (schema.width + n_continuous**2 / 2), KEPT_NUMBERS)
    points = 4 * min(n_rows, 30_000) * schema.width + 2 * min(n_rows, schema.width) ** 2
    matrices = (n_matrices or 20 * n_classes) * n_continuous**2
    return features + n_rows * (3 * n_classes + 2 * len(schema.columns)) + points + matrices


class EMEstimator(MarginsEstimator):
    """An estimator whose model is a `Mixture`, fitted by the E/M engine."""

    # About how much of a long fit's time has passed when each phase begins.
    _phase_shares: ClassVar = {
        "competition": 0.3,
        "weighing": 0.4,
        "em": 0.6,
        "all rows": 0.75,
        "polishing": 0.8,
    }

    family: str
    covariance: str
    direct_effects: Any
    adjust_for: Any
    covariates: Any
    regularize: bool | str
    constraints_: ModelConstraints

    def _check_options(self) -> None:
        super()._check_options()
        wished_links(self.direct_effects)
        if roles_of(self).names and self._has_outliers:
            raise InputError(
                "A fit with outliers takes no adjust_for or covariates. Use the student family for far rows."
            )
        if self.covariance == SUBSPACE and is_adaptive(self):
            raise InputError(
                "The subspace model takes no margins, direct effects or adjust_for. "
                'For many columns, use covariance "factor" or "auto".'
            )
        if self.covariance == SUBSPACE and not FAMILIES[self.family].is_exponential_family:
            raise InputError(
                f"The {self.family} family has no subspace model. Use the gaussian family, or a covariance "
                "model with few parameters, such as VVI."
            )

    def _encode_for_fit(self, X: Any, sample_weight: Any) -> EncodedTable:
        encoded = super()._encode_for_fit(X, sample_weight)
        check_link_names(wished_links(self.direct_effects), encoded.schema)
        return encoded

    def _moot_notes(self, encoded: EncodedTable) -> list[str]:
        is_shared = self.covariance in (AUTO, FACTOR)
        return super()._moot_notes(encoded) + (too_wide(encoded.schema, encoded.rows) if is_shared else [])

    def _n_em_numbers(self, schema: Schema, n_rows: int, n_classes: int) -> float:
        usual = n_em_numbers(schema, n_rows, n_classes, 8 if self.covariance in (AUTO, FACTOR) else None)
        if is_adaptive(self):  # the transformed columns, and the tables of all the transforms
            return usual + len(schema.columns) * (6 * n_rows + 130 * min(n_rows, 3000))
        return usual

    def _share_done(self, phase: str, iteration: int) -> float:
        return self._phase_shares.get(phase, 0.45)

    def _description(self) -> str:
        has_shapes = self.solution_.model.unmerged.classes.continuous is not None
        parts = [f"{self.family}, {self.covariance_}" if has_shapes else "latent classes"]
        if self.margins is not None:
            parts.append("adapted margins")
        return ", ".join([*parts, *steering_words(self)])

    def describe(self, frequencies: Any = None) -> str:
        summary = "\n".join(
            [super().describe(frequencies), *filter(None, [self.solution_.edit_words]), *self._on_known()]
        )
        if not isinstance(self.solution_.model.unmerged, AdaptedMixture) or not (self.margins or self.direct_effects_):
            return summary
        lines = [
            f"  {name}: {line['description']}{'; the same in all classes' if line['idle'] else ''} [{line['margin']}]"
            for name, line in self.margins_.iterrows()
            if line["margin"] != LEFT_OUT
        ]
        if ties := [f"  {tie.describe()}" for tie in self.solution_.model.schema.redundancies]:
            lines += ["", "So that each piece of information counts once (as_given, or --as-given, undoes one):", *ties]
        return "\n".join([summary, "", "Within a class:", *lines])

    def _on_known(self) -> list[str]:
        roles, whole, lines = roles_of(self), self.solution_.model, []
        if roles.adjust_for:
            lines.append(f"The columns may shift with {listed(roles.adjust_for)}, and the classes are what remains.")
        if roles.covariates and self.n_components_ > 1 and whole.unmerged is whole and has_odds(self):
            (odds,) = (
                group for group in em_model(self).classes.prior.parameter_groups(whole.schema) if group.name == LOG_ODDS
            )
            names, ratios = term_names(whole.schema.covariates), np.exp(odds.values[1:, 1:].clip(-99, 99)).T
            lines += [
                "",
                "Odds ratios of each further class against the first, for one unit or against a column's reference:",
            ]
            lines += [
                f"  {name}: {', '.join(f'{x:.3g}' for x in line)}" for name, line in zip(names, ratios, strict=True)
            ]
        return lines

    def _class_warnings(self, encoded: EncodedTable, model: Any, labels: Ints) -> list[str]:
        return [*self._collapsed(encoded, model, labels), *tiny_classes(encoded.rows, labels)]

    def _constraints_for(self, encoded: EncodedTable) -> ModelConstraints:
        if self.covariance == SUBSPACE and len(encoded.schema.continuous) < 2:
            raise InputError("The subspace model needs at least two continuous columns. Use covariance VVV.")
        if self.covariance == FACTOR and self.margins is None and len(encoded.schema.continuous) < 3:
            raise InputError("The factor model needs at least three continuous columns. Use covariance EEE.")
        return ModelConstraints(self.regularize, self.covariance, has_covariates=bool(roles_of(self).covariates))

    def _adaptive_fitter(
        self,
        encoded: EncodedTable,
        rows: Rows,
        family: str,
        settings: SearchSettings,
        rng: np.random.Generator,
        progress: Progress,
        **changes: Any,
    ) -> AdaptiveFitter:
        constraints = replace(self._constraints_for(encoded), **changes)
        columns = candidate_margins(encoded, self.margins, family, constraints.has_outliers, rows.total)
        columns = with_links(columns, wished_links(self.direct_effects))
        return AdaptiveFitter(encoded, rows, family, constraints, settings, rng, progress, columns, self.direct_effects)

    def _adopt(self, solution: Fit) -> None:
        super()._adopt(solution)
        continuous = em_model(self).classes.continuous if self.covariance == SUBSPACE else None
        ranks = continuous.scales.ranks if continuous else None
        self.dimensions_ = None if ranks is None else ranks.copy()

    @property
    def covariance_(self) -> str:
        """The covariance model in use: with "auto", the one that was chosen."""
        distribution = em_model(self).classes.continuous
        if not is_adaptive(self):
            return self.covariance
        return distribution.scales.covariance if distribution else "no covariances"


def is_adaptive(estimator: Any) -> bool:
    """Whether an `EMEstimator`'s fit chooses any of its structure, as none of the papers' models does."""
    has_links = any(wished_links(estimator.direct_effects).values())
    is_adjusted = bool(roles_of(estimator).adjust_for)
    return estimator.margins is not None or estimator.covariance in (AUTO, FACTOR) or has_links or is_adjusted


def em_model(estimator: Any) -> Mixture | AdaptedMixture:
    """The model that EM fitted, with any merged classes apart."""
    check_is_fitted(estimator)
    model = estimator.solution_.model.unmerged
    if not isinstance(model, Mixture | AdaptedMixture):
        raise InputError("This model's file holds too little for this. Fit it again.")
    return model


def has_odds(estimator: Any) -> bool:
    """Whether the class shares follow covariates. A fit may have been stopped before it added them."""
    return not em_model(estimator).classes.prior.is_constant


def steering_words(estimator: Any) -> list[str]:
    """For a title: the adjusters, the covariates and any edit, as in "beyond sex", "with age" and "edited"."""
    words = []
    for word, names in zip(("beyond", "with"), roles_of(estimator), strict=True):
        if names:
            words.append(f"{word} {' and '.join(map(str, names[:2]))}{', …' if len(names) > 2 else ''}")
    if hasattr(estimator, "solution_") and estimator.solution_.edits:
        words.append("edited")
    return words
