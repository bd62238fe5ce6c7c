"""Lab: a playground, guided demonstrations and the papers' experiments. Its address holds its settings."""

import time
from dataclasses import replace

import streamlit as st

from mixcore.lab.playground import LabQuery
from pages.panels import experiments, lessons, playground
from pages.ui.widgets import show_warnings

VIEWS = {"playground": playground.show, "demonstrations": lessons.show, "benchmarks": experiments.show}

state, query = st.session_state, st.query_params.to_dict()
# An address that differs from the settings is a new link, or the browser's Back. But a change of page empties it,
# and just after a change the browser may still send the one before.
is_echo = (not state["is same page"] and not query) or time.monotonic() < state.get("link written", 0) + 0.7
if "link" not in state or (query != state["link"].query() and not is_echo):
    state["link"], state["link notices"] = LabQuery.parse(query)
    state["n_links"] = state.get("n_links", 0) + 1
link, scope = state["link"], f"of link {state['n_links']}"

with st.container(horizontal=True, vertical_alignment="bottom"):
    about = "The page's address holds your settings. Share it, and others see the same."
    st.title("Lab", anchor=False, help=about, width=110)
    view = st.segmented_control(
        "Part of the Lab",
        VIEWS,
        default=link.view,
        required=True,
        format_func=str.capitalize,
        key=f"view {scope}",
        label_visibility="collapsed",
    )
with st.container():
    show_warnings(state["link notices"])

state["link"] = VIEWS[view](replace(link, view=view), scope)
if state["link"] != link:
    state["link notices"] = []
if state["link"].query() != query:
    st.query_params.from_dict(state["link"].query())
    state["link written"] = time.monotonic()
