"""The scripts that run in a browser tab on every page."""

import itertools
from functools import cache

import streamlit as st

from mixcore.utils.paths import ASSETS
from pages.runtime import visits
from pages.runtime.state import arrive, stay, workspace

_runs = itertools.count()


@cache
def _script(name: str) -> str:
    return (ASSETS / f"{name}.js").read_text(encoding="utf-8")


def join_tab() -> None:
    """Find this tab's workspace. On a session's first run the page ends here, until the tab has given its name."""
    state = st.session_state
    if visits.current:
        is_known = "visit" in state
        component = st.components.v2.component("mixcore_tab", js=_script("tab"))
        data = {"news": workspace().news if is_known else None, "newsPath": visits.NEWS_PATH}
        greeting = component(key="tab", data=data, on_greeting_change=lambda: None).greeting
        if not is_known:
            if not greeting:
                st.stop()
            arrive(str(greeting["name"]))
            state["was cut off"] = greeting["wasDrawn"]
            stay()
            st.rerun()
    if state.setdefault("token", workspace().token) != workspace().token:  # the work was forgotten
        for key in set(state) - {"visit", "workspace", "tab"}:
            del state[key]
        state["token"] = workspace().token
    stay()


def commit_typing_first() -> None:
    """A button that is pressed straight after typing acts once the page has run with the text.

    The guard against a double click on Undo travels with it.
    """
    script = _script("typing") + _script("undo")
    st.components.v2.component("mixcore_typing", js=script)(key="typing", data=next(_runs))


def offer_exports() -> None:
    """Makes the button of `show_table` work, and the figures of `chart` save as they should be printed."""
    st.components.v2.component("mixcore_exports", js=_script("exports"))(key="exports")
