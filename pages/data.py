"""Data: choose a table, and check how each column will be treated."""

import streamlit as st

from pages.panels import loading, scoring, welcome
from pages.panels.table import show_table_choices
from pages.runtime import preloading
from pages.runtime.state import workspace
from pages.ui.choices import show_last_step
from pages.ui.kept_work import show_kept_work, show_tables
from pages.ui.text import literal
from pages.ui.widgets import find_k_button, lasting, save_project_button, stop_button, wait_for_fit

with st.container(horizontal=True, vertical_alignment="center"):
    st.title("How many groups are in your table?", anchor=False)
    unfolding = st.empty()
    if workspace().runner.is_busy:
        stop_button()
    else:
        find_k_button("Find K now", type="primary", help="Fit the table, and watch.")
st.caption("Mixcore starts with many **classes** of rows, and lets them compete. K is the number that are left.")
with st.container():
    wait_for_fit()

loading.choose_source(is_brief=welcome.is_newcomer() and not st.session_state.get("check columns"))
show_tables()
if welcome.is_newcomer() and not unfolding.toggle("Check the columns", **lasting("check columns")):
    welcome.show_film()
    if workspace().autosave.earlier():
        show_kept_work()
    preloading.preload()
    st.stop()
scoring.show_saved_model()
loading.show_reading()

dataset = workspace().dataset
with st.container(horizontal=True, vertical_alignment="bottom"):
    st.subheader(literal(workspace().tables.title_of(dataset)), anchor=False)
    save_project_button()
with st.container():
    show_last_step(dataset)
show_table_choices(dataset)
show_kept_work()
preloading.preload()
