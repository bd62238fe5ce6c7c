"""A fitted estimator's state, as a file holds it. Its other attributes follow from its solution."""

from typing import Any

import numpy as np

from mixcore.base.estimator import MixtureEstimator
from mixcore.base.fit import Fit
from mixcore.models.registry import MODELS, spec_of

# By key in a file, which never changes: the attribute.
_SHARED = {
    "n_features_in": "n_features_in_",
    "kinds": "kinds_",
    "history": "history_",
    "n_iter": "n_iter_",
    "table_notes": "_table_notes",
    "assignments": "_assignments",
}
_EM = {"specification": "constraints_"}
_LADDER = _EM | {"rungs": "fits_", "n_components_competition": "n_components_competition_"}
_VERDICTS = {"candidates": "candidates_", "by_size": "models_", "shortlist": "_shortlist", "answer": "answer_"}
_OWN = {
    "auto": _LADDER | _VERDICTS,
    "demmd": _LADDER,
    "emmd": _EM,
    "copula": {"posterior": "_posterior", "acceptance_rates": "acceptance_rates_"},
    "mdgmm": {"silhouette": "silhouette_", "kept_iteration": "kept_iteration_"},
}


def state_of(model: MixtureEstimator) -> dict[str, Any]:
    settings = model.get_params()
    if isinstance(settings["random_state"], np.random.Generator | np.random.RandomState):
        settings["random_state"] = None  # the fit has moved it on, so it could not repeat the fit anyway
    state = {key: getattr(model, attribute) for key, attribute in (_SHARED | _OWN[spec_of(model).key]).items()}
    if hasattr(model, "feature_names_in_"):  # scikit-learn wants it absent after a fit to an array
        state["feature_names_in"] = model.feature_names_in_
    state |= {"reading": model.reading_, "class_names": model.class_names_, "weighting": model.weighting_}
    if model.recodes_:
        state["recodes"] = model.recodes_
    if model.typing_tools_:
        state["typing_tools"] = model.typing_tools_
    return {"settings": settings, "solution": model.solution_} | state


def restored(
    key: str, settings: dict[str, Any], solution: Fit, derived: dict[str, Any] | None = None, **state: Any
) -> Any:
    """The estimator with this key in the registry. `derived` has attributes that a file holds in another form."""
    model = MODELS[key].estimator(**settings)
    if "feature_names_in" in state:
        model.feature_names_in_ = state["feature_names_in"]
    vars(model).update({attribute: state[name] for name, attribute in (_SHARED | _OWN[key]).items()}, **derived or {})
    model._adopt(solution)
    model.reading_, model.class_names_ = state["reading"], state["class_names"]
    model.weighting_, model.recodes_ = state["weighting"], state.get("recodes", ())
    model.typing_tools_ = state.get("typing_tools", ())
    return model
