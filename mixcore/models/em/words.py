"""What the titles and the methods paragraphs of the EM estimators share."""

from typing import Any

from mixcore.distributions.covariance.models import FACTOR
from mixcore.distributions.registry import FAMILIES

DEM_MD = "a dynamic EM algorithm (DEM-MD, Pruilh and Allassonnière)"


def class_words(model: Any, covariance: str) -> str:
    """Before the fit as well as after."""
    if hasattr(model, "solution_"):
        has_measurements = model.solution_.model.unmerged.classes.continuous is not None
    else:
        has_measurements = not isinstance(model.kinds, dict) or "continuous" in model.kinds.values()
    return f"{FAMILIES[model.family].name} {covariance}".strip() if has_measurements else "latent classes"


def mixture_words(model: Any) -> str:
    distribution = model.solution_.model.unmerged.classes.continuous
    if distribution is None:
        return "latent class model"
    if model.covariance_ == FACTOR:
        return f"{distribution.name} mixture with a shared factor covariance"
    return f"{distribution.name} mixture with covariance model {model.covariance_}"


def margins_words(model: Any) -> str:
    return "" if model.margins is None else ", with each variable's distribution chosen by BIC,"


def prior_words(model: Any) -> str:
    """A prior makes the likelihood differ from that of a textbook's fit."""
    if not model.regularize:
        return "The estimates are those of maximum likelihood, with no prior."
    scales = ", and DEM-MD's stronger prior on the covariances" if model.regularize == "paper" else ""
    return (
        f"The estimates maximise the posterior under weak priors worth one row in each class{scales}, so the "
        "log-likelihood is a little below its maximum."
    )
