"""Start a fit from the settings that a page's widgets hold."""

import re
from typing import Any

import streamlit as st

from mixcore import DEMMD, EMMD, MDGMM, AutoMixture, CopulaMixture
from mixcore.distributions.covariance.models import COVARIANCES
from mixcore.plots.selection import model_name
from pages.runtime.state import workspace

FIND_K, FIXED_K, COPULA, LATENT, COMPARE = "find_k", "fixed_k", "copula_maps", "latent_space", "compare"
SHORT_FAMILY_NAMES = {"gaussian": "Gaussian", "student": "Student", "sal": "SAL"}


COVARIANCE_NAMES = {code: model_name(code) for code in ["VVV", *COVARIANCES]}


def _settings(estimator: Any, prefix: str) -> dict[str, Any]:
    """Widgets are keyed by the estimator's arguments. One that was never shown leaves the default."""
    defaults = estimator().get_params()
    return {name: st.session_state.get(prefix + name, value) for name, value in defaults.items() if name != "kinds"}


def find_k() -> None:
    settings = _settings(DEMMD, "dem ")
    constraint = "" if settings["covariance"] == "VVV" else f" {settings['covariance']}"
    workspace().fit(FIND_K, f"DEM-MD {SHORT_FAMILY_NAMES[settings['family']]}{constraint}", DEMMD, **settings)


def fixed_k_settings() -> dict[str, Any]:
    """For any K. A start from labels suits only one K, so here it gives way to the default."""
    settings = _settings(EMMD, "em ")
    return settings | {"outliers": settings["outliers"] or None, "init": settings["init"].replace("labels", "auto")}


def fixed_k_title(settings: dict[str, Any]) -> str:
    outliers = {None: "", "noise": " with noise", "trim": ", trimmed"}[settings["outliers"]]
    return (
        f"{settings['algorithm'].upper()} {SHORT_FAMILY_NAMES[settings['family']]} {settings['covariance']}{outliers}"
    )


def fixed_k() -> None:
    space, settings = workspace(), fixed_k_settings()
    if st.session_state.get("em init") == "labels":
        if space.dataset.label_column is None:
            st.toast(
                "There is no label column to start from. Choose one on the Data page.",
                icon=":material/error:",
                duration="long",
            )
            return
        settings["init"] = space.dataset.table[space.dataset.label_column]
    space.fit(FIXED_K, fixed_k_title(settings), EMMD, stride=1, **settings)


def copula_settings() -> dict[str, Any]:
    return _settings(CopulaMixture, "copula ")


def copula_title(structure: str) -> str:
    return f"Copula, {structure}"


def copula() -> None:
    settings = copula_settings()
    n_sweeps = settings["burn_in"] + settings["n_draws"]
    title = copula_title(settings["structure"])
    workspace().fit(COPULA, title, CopulaMixture, stride=max(n_sweeps // 75, 1), n_sweeps=n_sweeps, **settings)


def _typed_sizes(text: str | None) -> Any:
    """ "4, 3" as (4, 3), and "3x2, 2x1" as pairs. Anything else is passed on, for the estimator to explain."""
    entries = re.findall(r"[^\s,;()\[\]]+", re.sub(r"\s*[x×]\s*", "x", (text or "").lower()))
    if not all(re.fullmatch(r"[0-9]{1,6}(x[0-9]{1,6})?", entry) for entry in entries):
        return text
    return tuple(tuple(map(int, entry.split("x"))) if "x" in entry else int(entry) for entry in entries) or None


def latent_settings() -> dict[str, Any]:
    settings = _settings(MDGMM, "latent ")
    for name in ("dimensions", "discrete_head", "continuous_head"):
        applies = name == "dimensions" or settings["architecture"] == "m2"
        settings[name] = _typed_sizes(settings[name]) if applies else None
    if deeper := _typed_sizes(st.session_state.get("latent deeper")):
        settings["n_components"] = (settings["n_components"], *([deeper] if isinstance(deeper, str) else deeper))
    return settings


def latent() -> None:
    workspace().fit(LATENT, "MDGMM", MDGMM, stride=1, **latent_settings())


def recommend(n_components: int | None = None) -> None:
    workspace().fit(COMPARE, "Screening models", AutoMixture, stride=None, n_components=n_components)
