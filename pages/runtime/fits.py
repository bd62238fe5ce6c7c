"""Start a fit from the settings that a page's widgets hold."""

import re
from typing import Any

import streamlit as st
from sklearn.base import clone

from mixcore.base.estimator import MixtureEstimator
from mixcore.base.sweep_call import SweepCall
from mixcore.distributions.discrete.linked import Pair
from mixcore.models.options import AUTO, MDGMM_AS_PUBLISHED
from mixcore.models.registry import MODELS, ModelSpec, spec_of
from mixcore.results.result import Result
from pages.runtime.state import workspace

FIND_K, AS_PUBLISHED, FIXED_K, COPULA, LATENT = (MODELS[key] for key in ("auto", "demmd", "emmd", "copula", "mdgmm"))
PUBLISHED_KEY, LATENT_PUBLISHED_KEY = "as published", "latent as published"


def widget_key(spec: ModelSpec, name: str) -> str:
    """A number of classes suits only the table that it was chosen for."""
    if name in ("n_components", "followed"):
        return f"{spec.key} {name} {workspace().dataset.key}"
    return f"{spec.key} {name}"


def chosen_margins() -> Any:
    """The `margins` of an adaptive fit of the current table."""
    dataset = workspace().dataset
    named = {name: margin for name, margin in dataset.margins.items() if name in dataset.fitted_columns}
    return {name: margin for name, margin in named.items() if margin != AUTO} or AUTO


def chosen_links() -> dict[Pair, bool] | None:
    """The direct effects that the user added or removed, among columns that are still fitted."""
    dataset = workspace().dataset
    if not (dataset.direct_effects and (schema := dataset.schema)):
        return None
    names = {True: {column.name for column in schema.categorical}, False: set(schema.positions)}
    return {pair: wanted for pair, wanted in dataset.direct_effects.items() if names[wanted].issuperset(pair)} or None


def has_shapes(spec: ModelSpec) -> bool:
    """Whether the family and the covariance model can matter. With margins, ratings and counts may have them too."""
    shaped = {"continuous"}
    if spec is FIXED_K and st.session_state.get(widget_key(spec, "margins")):
        shaped |= {"ordinal", "count"}
    return not shaped.isdisjoint(workspace().dataset.kinds.values())


def estimator_of(spec: ModelSpec) -> Any:
    """With the settings that its page's widgets hold. One that was never shown leaves the default."""
    defaults = spec.estimator().get_params()
    settings = {name: st.session_state.get(widget_key(spec, name), value) for name, value in defaults.items()}
    if not has_shapes(spec):
        settings |= {name: defaults[name] for name in ("family", "covariance") if name in defaults}
    if "margins" in settings:  # its widget is a switch
        settings["margins"] = chosen_margins() if settings["margins"] else None
    if "direct_effects" in settings:
        settings["direct_effects"] = settings["margins"] and chosen_links()
    return workspace().dataset.configured(spec.estimator(**settings))


def _refuse(problem: str) -> None:
    st.toast(problem, icon=":material/error:", duration="long")


def find_k() -> None:
    model = estimator_of(FIND_K)
    if st.session_state.get(PUBLISHED_KEY):
        if model.min_components > 1 or model.min_share:
            _refuse("DEM-MD as published has no smallest K or smallest class. Turn it off, or clear those.")
            return
        family = "gaussian" if model.family == AUTO else model.family
        model = estimator_of(AS_PUBLISHED).set_params(family=family, random_state=model.random_state)
    workspace().fit(FIND_K.page, model)


def starts_from_labels() -> bool:
    return st.session_state.get(widget_key(FIXED_K, "init")) == "labels"


def for_any_k(model: Any) -> Any:
    """A start from labels suits only one K, so it gives way to the default."""
    init = model.get_params().get("init", AUTO)
    return model if isinstance(init, str) and init != "labels" else model.set_params(init=AUTO)


def fixed_k_template() -> Any:
    return for_any_k(estimator_of(FIXED_K))


def fixed_k() -> None:
    space, model = workspace(), fixed_k_template()
    if starts_from_labels():
        if space.dataset.label_column is None:
            _refuse("There is no label column to start from. Choose one on the Data page.")
            return
        model.set_params(init=space.dataset.table[space.dataset.label_column])
    space.fit(FIXED_K.page, model, stride=1)


def copula_template() -> Any:
    """Margins that were set by hand on the Find K page may not suit a copula."""
    model = estimator_of(COPULA)
    return model.set_params(margins=AUTO if model.margins else None)


def copula() -> None:
    model = copula_template()
    n_sweeps = 0 if model._stops_when_mixed else model.burn_in + model.n_draws
    workspace().fit(COPULA.page, model, stride=max(n_sweeps // 75, 12))


def refit(result: Result, changes: dict[str, Any]) -> None:
    """The result's own settings with these changed, which its page's widgets then show."""
    model, spec = clone(result.model).set_params(**changes), spec_of(result.model)
    if "n_components" in changes:
        for_any_k(model)
    for name, value in changes.items():
        if name not in ("max_iter", "direct_effects"):
            st.session_state[widget_key(spec, name)] = True if name == "margins" else value
    workspace().fit(result.page, model, stride={COPULA.page: 12, FIND_K.page: 4}.get(result.page, 1))


def adopt_cell(model: MixtureEstimator, call: SweepCall) -> None:
    """Make a sweep's cell the result, and set its page's widgets to match."""
    workspace().adopt(model, call)
    spec = spec_of(model)
    assert spec.sweep is not None
    for name in ("n_components", spec.sweep.option):
        st.session_state[widget_key(spec, name)] = model.get_params()[name]


def _typed_sizes(text: str | None) -> Any:
    """ "4, 3" as (4, 3), and "3x2, 2x1" as pairs. Anything else is passed on, for the estimator to explain."""
    entries = re.findall(r"[^\s,;()\[\]]+", re.sub(r"\s*[x×]\s*", "x", (text or "").lower()))
    if not all(re.fullmatch(r"[0-9]{1,6}(x[0-9]{1,6})?", entry) for entry in entries):
        return text
    return tuple(tuple(map(int, entry.split("x"))) if "x" in entry else int(entry) for entry in entries) or None


def latent_settings() -> dict[str, Any]:
    settings, defaults = estimator_of(LATENT).get_params(), LATENT.estimator().get_params()
    for name, published in MDGMM_AS_PUBLISHED.items():
        is_published = st.session_state.get(LATENT_PUBLISHED_KEY)
        settings[name] = st.session_state.get(widget_key(LATENT, name), published) if is_published else defaults[name]
    for name in ("dimensions", "discrete_head", "continuous_head"):
        applies = name == "dimensions" or settings["architecture"] == "m2"
        settings[name] = _typed_sizes(settings[name]) if applies else None
    if deeper := _typed_sizes(st.session_state.get(widget_key(LATENT, "deeper"))):
        settings["n_components"] = (settings["n_components"], *([deeper] if isinstance(deeper, str) else deeper))
    return settings


def latent() -> None:
    workspace().fit(LATENT.page, LATENT.estimator(**latent_settings()), stride=1)
