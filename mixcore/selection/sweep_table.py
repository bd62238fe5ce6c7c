"""One cell of a sweep, and its criteria."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixcore.base.estimator import Solution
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


@dataclass(frozen=True, eq=False)
class CellFit:
    """The fit at one K under one model, or why there is none."""

    solution: Solution | None = None
    n_iterations: int = 0
    failure: str = ""
    estimator: Any = None  # where the cell was fitted as a whole estimator


def failed(error: Exception) -> CellFit:
    """A task returns its failure, so that one cell never loses the sweep."""
    return CellFit(failure=str(error) if isinstance(error, InputError) else f"the fit failed ({error!r}).")


def tabulate(fits: dict[Cell, CellFit], sizes: list[int]) -> pd.DataFrame:
    lines = []
    for (size, name), fit in fits.items():
        line: dict[str, Any] = {"n_components": size, "model": name, "status": fit.failure or "ok"}
        if fit.solution and len(fit.solution.model.weights) < size:
            line["status"] = f"only {len(fit.solution.model.weights)} classes kept any rows."
        elif fit.solution:
            line |= _criteria(fit.solution, fits[1, name].solution) | {"converged": fit.solution.converged}
        if size in sizes:
            lines.append(line)
    columns = ["n_components", "model", "log_likelihood", "n_parameters", *CRITERIA, "converged", "status"]
    return pd.DataFrame(lines, columns=columns).astype(dict.fromkeys(CRITERIA, float))


def _criteria(solution: Solution, one_class: Solution | None) -> dict[str, float]:
    criteria, model = solution.criteria, solution.model
    names = ("log_likelihood", "n_parameters", "bic", "icl", "aic", "caic", "clc", "awe")
    values = {name: getattr(criteria, name) for name in names} | {"mdl": criteria.bic, "nec": 1.0}
    if len(model.weights) > 1:
        # A class's own parameters are learnt from its own rows, so MDL charges them ln(n·π) each.
        values["mdl"] += model.n_own_parameters * np.log(np.maximum(model.weights, 1 / criteria.n_rows)).sum()
        gain = criteria.log_likelihood - one_class.criteria.log_likelihood if one_class else np.nan
        values["nec"] = criteria.entropy / gain if gain > 0 else np.nan
    return values
