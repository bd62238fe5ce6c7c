"""A fit's name in a list of results, before the fit as well as after.

The models are imported late, since the app's first page imports this module and loads no SciPy.
"""

from typing import Any


def model_title(model: Any) -> str:
    from mixcore.models.em.base import steering_words
    from mixcore.models.options import STANDARD
    from mixcore.models.registry import spec_of

    key, is_fitted = spec_of(model).key, hasattr(model, "solution_")
    if key == "mdgmm":
        return model.description_ if is_fitted else "MDGMM"
    margins = [] if model.margins is None else ["adapted margins"]
    if key == "copula":
        return ", ".join(["Copula", model.structure, *margins])
    if key == "auto" and model.family == STANDARD:
        parts = ["Find K: standard latent classes"]
    elif key == "auto":
        parts = [f"Find K: {model.description_.partition(' whose ')[0]}" if is_fitted else "Find K"]
    elif key == "demmd":
        parts = [f"DEM-MD {_classes(model, '' if model.covariance == 'VVV' else model.covariance)}", *margins]
    else:
        outliers = {None: "", "noise": " with noise", "trim": ", trimmed"}[model.outliers]
        parts = [f"{model.algorithm.upper()} {_classes(model, model.covariance)}{outliers}", *margins]
    return ", ".join([*parts, *steering_words(model)])


def _classes(model: Any, covariance: str) -> str:
    from mixcore.distributions.registry import FAMILIES

    if hasattr(model, "solution_") and model.solution_.model.unmerged.classes.continuous is None:
        return "latent classes"
    if not hasattr(model, "solution_") and isinstance(model.kinds, dict) and "continuous" not in model.kinds.values():
        return "latent classes"
    return f"{FAMILIES[model.family].name} {covariance}".strip()
