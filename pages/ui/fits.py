"""Start a fit from the settings that a page's widgets hold."""

from typing import Any

import streamlit as st

from mixcore import DEMMD
from pages.ui.state import workspace

SHORT_FAMILY_NAMES = {"gaussian": "Gaussian", "student": "Student", "sal": "SAL"}


def settings_of(names: tuple[str, ...], prefix: str = "") -> dict[str, Any]:
    """Widgets are keyed by the estimator's argument. One that was never shown leaves the default."""
    return {name: st.session_state[prefix + name] for name in names if prefix + name in st.session_state}


def find_k() -> None:
    settings = settings_of(("family", "select", "regularize", "max_components", "random_state"))
    workspace().fit("find_k", f"DEM-MD {SHORT_FAMILY_NAMES[settings.get('family', 'gaussian')]}", DEMMD, **settings)
