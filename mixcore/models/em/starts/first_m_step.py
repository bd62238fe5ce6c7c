"""From labels or class probabilities to a mixture that EM can start from."""

import numpy as np

from mixcore.distributions.continuous.gaussian import Gaussian
from mixcore.distributions.covariance.m_step import ScaleMStep
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.independent import Independent
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.engine import Engine, as_given
from mixcore.utils.arrays import Floats, Ints


def first_step(engine: Engine, template: Mixture, responsibilities: Floats, rule: ScaleMStep | None = None) -> Mixture:
    """One M-step from given class probabilities, with no outliers set aside.

    The continuous columns are fitted as Gaussians, since the other families' hidden scales are not yet known.

    Parameters
    ----------
    engine : Engine
    template : Mixture
        K classes of the family that is wanted. Their parameters serve only to fill in missing cells.
    responsibilities : ndarray of shape (K, n)
    rule : ScaleMStep, optional
        The prior on the covariances. By default it is centred on the template's.

    Returns
    -------
    Mixture
        Of the template's family, with any tails and skew at their starting values.
    """
    engine, family = engine.plain(), template.continuous
    rule = rule or engine.covariance_m_step(template)
    gaussian = template.replace(continuous=family and Gaussian(family.means, family.scales))
    fitted = engine.m_step(gaussian, engine.e_step(gaussian, as_given(responsibilities)).statistics, rule)
    if family is None or fitted.continuous is None:
        return fitted
    return fitted.replace(continuous=family.starting_at(fitted.continuous.centres, fitted.continuous.scales))


def from_responsibilities(engine: Engine, family: str, responsibilities: Floats) -> Mixture:
    """The first M-step where there is no earlier fit: missing cells are filled in from the whole table."""
    schema, n_classes = engine.schema, len(responsibilities)
    continuous = None
    if schema.continuous:
        shape = (n_classes, len(schema.continuous))
        continuous = FAMILIES[family].starting_at(np.zeros(shape), Scales.diagonal(np.ones(shape)))
    prior = engine.constraints.class_prior(np.full(n_classes, 1 / n_classes))
    template = Mixture(schema, prior, continuous, Independent.overall(schema, n_classes), np.arange(n_classes))

    plain = engine.plain()
    if schema.discrete and not plain.constraints.regularize:
        plain.pseudo_counts = plain.blocks.discrete.pseudo_counts(1.0)  # EM never lifts a probability from 0
    return first_step(plain, template, responsibilities, plain.covariance_m_step(template, pooled=False))


def from_labels(engine: Engine, family: str, labels: Ints) -> Mixture:
    """The same from labels (n,). A row labelled -1 is left out."""
    return from_responsibilities(engine, family, (labels == np.arange(labels.max() + 1)[:, None]).astype(float))
