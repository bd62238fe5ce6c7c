"""What the bootstrap and the other studies of a fitted model share."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixcore.base.criteria import compute_criteria
from mixcore.base.estimator import MixtureEstimator
from mixcore.base.inputs import rows_of, weights_of
from mixcore.base.model import Model
from mixcore.data.completions import as_weighed_in_fit
from mixcore.data.encoded import collapsed
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.base import EMEstimator, em_model
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed


def mixture_of(model: Any) -> Mixture:
    """The mixture that EM fitted, or an error if the model has none that describes its classes."""
    if not isinstance(model, EMEstimator):
        raise InputError(f"This needs a fitted EMMD or DEMMD, not a {type(model).__name__}.")
    if em_model(model) is not model.solution_.model:
        raise InputError(
            "A merged class has no parameters of its own, only components. Use a result with no merged class."
        )
    return em_model(model).classes


def censoring_notes(model: Any) -> list[str]:
    """A warning about the intervals of censored columns, if there are any."""
    parts = getattr(model.solution_.model, "parts", ())
    names = [margin.column.name for part in parts for margin in part.margins if getattr(margin, "tails", ())]
    if not names:
        return []
    return [
        f"All classes share one guess at what lies beyond the limit of {listed(names)}. The means and covariances of a "
        "class that is mostly at the limit depend on it, and their intervals do not allow for that."
    ]


def fitted_rows(model: MixtureEstimator, X: Any, sample_weight: Any) -> Rows:
    """`X` as the fit saw it: its distinct rows in canonical order. It must be the fitted table."""
    return as_fitted(model, rows_of(model, X), sample_weight)


def as_fitted(model: MixtureEstimator, rows: Rows, sample_weight: Any) -> Rows:
    """`fitted_rows`, of a table that is already encoded."""
    schema = model.solution_.model.schema
    weights, is_survey = weights_of(model, rows, sample_weight)
    rows = as_weighed_in_fit(schema, replace(rows, weights=weights, unit_weights=weights if is_survey else None))
    if len(rows) == len(model.labels_) and rows.weights.any():
        counted = rows.take(np.flatnonzero(rows.weights))
        distinct, places = collapsed(schema, counted)
        if is_survey:  # a sandwich variance needs each respondent apart
            distinct = counted.take(places.argsort())
        criteria, fitted = compute_criteria(model.solution_.model, distinct)[0], model.solution_.criteria
        scale = fitted.n_rows / criteria.n_rows if is_survey else 1  # survey weights have no fixed scale
        if np.isclose(scale * criteria.log_likelihood, fitted.log_likelihood, rtol=1e-6):
            return distinct
    raise InputError("X is not the table that the model was fitted to. Give the same rows, and the same sample_weight.")


def simulated_like(mixture: Model, rows: Rows, rng: np.random.Generator) -> Rows:
    """As many rows as there were, drawn from the mixture, with the same gaps, survey weights and known columns."""
    if mixture.is_trimmed:
        raise InputError(
            "Trimming gives no model for the outliers, so tables like this one cannot be simulated. "
            "Use a noise class, or the empirical bootstrap."
        )
    copies = np.searchsorted(rows.n_copies.cumsum()[:-1], np.arange(round(rows.n_copies.sum())) + 0.5)
    like = rows.take(copies)
    if like.known is None:
        drawn = mixture.sample(len(copies), rng)[0]
    else:
        drawn = mixture.sample(len(copies), rng, like.known)[0]  # type: ignore[call-arg]
    return Rows(
        np.where(np.isnan(like.continuous), np.nan, drawn.continuous),
        np.where(like.codes == MISSING_CODE, MISSING_CODE, drawn.codes),
        np.where(np.isnan(like.counts), np.nan, drawn.counts),
        drawn.weights if like.unit_weights is None else like.unit_weights,
        unit_weights=like.unit_weights,
        known=like.known,
    )
