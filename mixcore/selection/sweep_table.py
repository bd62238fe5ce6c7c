"""One cell of a sweep, and its criteria."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.base.fit import Fit
from mixcore.utils.errors import InputError

CRITERIA = {
    "bic": "BIC: the best fit for its complexity",
    "icl": "ICL: BIC, and well-separated classes",
    "aic": "AIC: the best prediction; tends to many classes",
    "caic": "CAIC: a stricter BIC",
    "mdl": "MDL: BIC, but lenient on small classes",
    "clc": "CLC: fit and separation, with no charge for complexity",
    "awe": "AWE: the strictest; tends to few classes",
    "nec": "NEC: overlap for each unit of fit gained",
}

Cell = tuple[int, str]  # K, and the covariance model or the structure


def failure(error: Exception) -> str:
    """A task returns why it failed, so that one cell never loses the sweep."""
    return str(error) if isinstance(error, InputError) else f"the fit failed ({error!r})."


def tabulate(fits: dict[Cell, Fit | str], sizes: list[int]) -> pd.DataFrame:
    """A line for each cell of these K, from its fit or from the reason why it has none."""
    lines = []
    for (size, name), fit in fits.items():
        line: dict[str, Any] = {"n_components": size, "model": name, "status": "ok"}
        if isinstance(fit, str):
            line["status"] = fit
        elif fit.size < size:
            line["status"] = f"only {fit.size} classes kept any rows."
        else:
            line |= _criteria(fit, fits[1, name]) | {"converged": fit.converged}
        if size in sizes:
            lines.append(line)
    columns = ["n_components", "model", "log_likelihood", "n_parameters", *CRITERIA, "converged", "status"]
    return pd.DataFrame(lines, columns=columns).astype(dict.fromkeys(CRITERIA, float))


def _criteria(fit: Fit, one_class: Fit | str) -> dict[str, float]:
    """Those of `Criteria`, and two that need more.

    MDL is BIC + p₁·Σ_k ln π_k, where each class has p₁ parameters of its own, since those are learnt from its own rows.
    NEC is the entropy over the gain in log-likelihood on one class, and 1 at K = 1.
    """
    criteria, model = fit.criteria, fit.model
    names = ("log_likelihood", "n_parameters", "bic", "icl", "aic", "caic", "clc", "awe")
    values = {name: getattr(criteria, name) for name in names} | {"mdl": criteria.bic, "nec": 1.0}
    if len(model.weights) > 1:
        values["mdl"] += model.n_own_parameters * np.log(np.maximum(model.weights, 1 / criteria.n_rows)).sum()
        gain = criteria.log_likelihood - one_class.criteria.log_likelihood if isinstance(one_class, Fit) else np.nan
        values["nec"] = criteria.entropy / gain if gain > 0 else np.nan
    return values
