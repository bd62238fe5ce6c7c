"""Start a fit from the settings that a page's widgets hold."""

import re
from typing import Any

import streamlit as st
from sklearn.base import clone

from mixcore.distributions.discrete.linked import Pair
from mixcore.models.options import AUTO, MDGMM_AS_PUBLISHED, STANDARD
from mixcore.models.registry import MODELS, ModelSpec, spec_of
from mixcore.results.result import Result
from mixcore.utils.text import counted
from pages.runtime.shown_settings import widget_values
from pages.runtime.state import workspace

FIND_K, AS_PUBLISHED, FIXED_K, COPULA, LATENT = (MODELS[key] for key in ("auto", "demmd", "emmd", "copula", "mdgmm"))


def widget_key(spec: ModelSpec, name: str) -> str:
    """Settings belong to the table that they were chosen for."""
    return f"{spec.key} {name} {workspace().dataset.key}"


def is_published(spec: ModelSpec) -> bool:
    """Whether this page is set to fit its method as the paper has it."""
    return bool(st.session_state.get(widget_key(spec, "is_published")))


def follow_shown_fit(page: str) -> None:
    """Set the page's widgets to its running fit or its result, if that is new to this session. Later edits stay."""
    space = workspace()
    attempt, result = space.attempt_of(page), space.table.result_of(page)
    key = f"followed on {page} {space.dataset.key}"
    followed = st.session_state.get(key, ())
    st.session_state[key] = [fit.number for fit in (attempt, result) if fit]
    if attempt:
        number, model, sweep = attempt.number, attempt.job.model, None
    elif result:
        number, model, sweep = result.number, result.model, result.sweep
    else:
        return
    if number in followed or spec_of(model).page != page:  # a search that was stopped leaves a model of fixed K
        return
    settings = model.get_params()
    if sweep:  # a cell may have a seed of its own
        settings["random_state"] = sweep.settings["random_state"]
    for model_key, values in widget_values(model, settings).items():
        for name, value in values.items():
            st.session_state[widget_key(MODELS[model_key], name)] = value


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


def families() -> dict[str, str]:
    """Find K's families for the current table, each with its label. Items have no shape."""
    choices = FIND_K.option("family").choices or {}
    names = choices if has_shapes(FIND_K) else (AUTO, STANDARD)
    return {name: choices[name].partition(" (")[0] for name in names}


def estimator_of(spec: ModelSpec) -> Any:
    """With the settings that its page's widgets hold. One that was never shown leaves the default."""
    defaults = spec.estimator().get_params()
    settings = {name: st.session_state.get(widget_key(spec, name), value) for name, value in defaults.items()}
    if settings.get("family") == STANDARD:
        return workspace().dataset.configured(spec.estimator(**settings | {"direct_effects": chosen_links()}))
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
    follow_shown_fit(FIND_K.page)  # the button may be on another page
    model = estimator_of(FIND_K)
    if is_published(FIND_K):
        if model.min_components > 1 or model.min_share:
            _refuse("DEM-MD as published has no smallest K or smallest class. Turn it off, or clear those.")
            return
        if model.family == STANDARD:
            _refuse("DEM-MD as published does not fit standard latent classes. Turn it off, or choose another family.")
            return
        family = "gaussian" if model.family == AUTO else model.family
        model = estimator_of(AS_PUBLISHED).set_params(family=family, random_state=model.random_state)
    workspace().fit(FIND_K.page, model)


def starts_from_labels() -> bool:
    has_labels = workspace().dataset.label_column is not None
    return has_labels and st.session_state.get(widget_key(FIXED_K, "init")) == "labels"


def for_any_k(model: Any) -> Any:
    """A start from labels suits only one K, so it gives way to the default."""
    init = model.get_params().get("init", AUTO)
    return model if isinstance(init, str) and init != "labels" else model.set_params(init=AUTO)


def fixed_k_template() -> Any:
    return for_any_k(estimator_of(FIXED_K))


def sweep_settings(template: Any) -> dict[str, Any]:
    """Those on which a sweep's cells depend: all but the two that it varies."""
    axes = spec_of(template).sweep
    assert axes is not None
    return {name: value for name, value in template.get_params().items() if name not in ("n_components", axes.option)}


def fixed_k() -> None:
    space, model = workspace(), fixed_k_template()
    if starts_from_labels():
        labels = space.dataset.table[space.dataset.label_column]
        if (n_levels := labels.nunique()) != model.n_components:
            _refuse(
                f"The label column has {counted(n_levels, 'level')}, and K is {model.n_components}. "
                f"Set K to {n_levels:,}, or choose another Start under Expert settings."
            )
            return
        model.set_params(init=labels)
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
    model = clone(result.model).set_params(**changes)
    if "n_components" in changes:
        for_any_k(model)
    workspace().fit(result.page, model, stride={COPULA.page: 12, FIND_K.page: 4}.get(result.page, 1))


def _typed_sizes(text: str | None) -> Any:
    """ "4, 3" as (4, 3), and "3x2, 2x1" as pairs. Anything else is passed on, for the estimator to explain."""
    entries = re.findall(r"[^\s,;()\[\]]+", re.sub(r"\s*[x×]\s*", "x", (text or "").lower()))
    if not all(re.fullmatch(r"[0-9]{1,6}(x[0-9]{1,6})?", entry) for entry in entries):
        return text
    return tuple(tuple(map(int, entry.split("x"))) if "x" in entry else int(entry) for entry in entries) or None


def latent_settings() -> dict[str, Any]:
    settings, defaults = estimator_of(LATENT).get_params(), LATENT.estimator().get_params()
    for name, published in MDGMM_AS_PUBLISHED.items():
        chosen = st.session_state.get(widget_key(LATENT, name), published)
        settings[name] = chosen if is_published(LATENT) else defaults[name]
    for name in ("dimensions", "discrete_head", "continuous_head"):
        applies = name == "dimensions" or settings["architecture"] == "m2"
        settings[name] = _typed_sizes(settings[name]) if applies else None
    if deeper := _typed_sizes(st.session_state.get(widget_key(LATENT, "deeper"))):
        settings["n_components"] = (settings["n_components"], *([deeper] if isinstance(deeper, str) else deeper))
    return settings


def latent() -> None:
    workspace().fit(LATENT.page, LATENT.estimator(**latent_settings()), stride=1)
