"""The workspace of the present Streamlit session."""

from weakref import WeakSet

import streamlit as st

from mixcore.results.result import Result
from pages.runtime import cookie, internals, visits
from pages.runtime.workspace import Workspace


def arrive(tab: str) -> None:
    """Give this session the workspace of the tab so named, which is a new one unless the tab was reloaded."""
    assert visits.current is not None
    browser = cookie.browser_name(st.context.cookies.get(cookie.COOKIE))
    visit = visits.current.arrive(browser, tab, lambda: Workspace(browser=browser), internals.session_id())
    st.session_state.visit, st.session_state["earlier results"] = visit, WeakSet(visit.space.tables.results)


def is_from_before_a_reload(result: Result | None) -> bool:
    return result in st.session_state.get("earlier results", ())


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state.workspace = st.session_state.visit.space if visits.current else Workspace()
    return st.session_state.workspace


def forget_work() -> None:
    """Everything of this browser's: in each of its tabs, open or closed, and on disk."""
    space = workspace()
    browser = space.autosave.browser
    for other in visits.current.spaces_of(browser) if visits.current and browser else [space]:
        other.clear()
    space.autosave.forget()


def stay() -> None:
    """Say that this tab is open, as it may be again after its connection dropped."""
    if "visit" in st.session_state:
        _presence(st.session_state.visit)


@st.cache_resource(scope="session", show_spinner=False, on_release=visits.Visit.leave)
def _presence(_visit: visits.Visit) -> visits.Visit:
    """Streamlit releases a session's resources when its tab disconnects."""
    if visits.current:
        visits.current.come_back(_visit)
    return _visit
