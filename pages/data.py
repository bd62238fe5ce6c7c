"""Data: choose a table, and check how each column will be treated."""

import streamlit as st

from mixcore.data.redundancy.types import Slip
from mixcore.project.doubts import open_doubts
from mixcore.utils.text import counted
from pages.panels import columns, loading, rows, scoring
from pages.panels.ties import ask_about_skips, show_ties
from pages.runtime import preloading
from pages.runtime.state import workspace
from pages.ui.choices import show_last_step
from pages.ui.kept_work import show_kept_work, show_tables
from pages.ui.text import literal
from pages.ui.widgets import find_k_button, save_project_button, stop_button, wait_for_fit

PREVIEW_ROWS = 200

with st.container(horizontal=True, vertical_alignment="bottom"):
    st.title("How many groups are in your table?")
    if workspace().runner.is_busy:
        stop_button()
    else:
        find_k_button("Find K now", type="primary", help="Fit the table, and watch.")
st.caption(
    "Mixcore fits a model that sorts the rows into **classes**, and K is their number. It starts with many and lets "
    "them compete, until those are left that stand for real groups."
)
with st.container():
    wait_for_fit()

loading.choose_source()
show_tables()
scoring.show_saved_model()
loading.show_reading()

dataset = workspace().dataset
with st.container(horizontal=True, vertical_alignment="bottom"):
    st.subheader(literal(workspace().tables.title_of(dataset)), anchor=False)
    save_project_button()
with st.container():
    show_last_step(dataset)
columns.choose_roles(dataset)
with st.container():
    doubted = {name for doubt in open_doubts(dataset) if "missing" in doubt.change for name in doubt.columns}
    ties = dataset.schema.redundancies if dataset.schema else ()
    show_ties([tie for tie in ties if not (isinstance(tie, Slip) and tie.columns[0].name in doubted)])
    ask_about_skips(dataset)
st.caption(
    f"{counted(len(dataset.table), 'row')} and {counted(dataset.table.shape[1], 'column')}, with "
    f"{len(dataset.fitted_columns):,} fitted. Double-click a **label** for charts, or a **kind**, to change it: "
    "continuous is a measurement, count a number of events, ordinal has ordered levels and nominal unordered ones. "
    "Missing cells need no filling in."
)
columns.edit_kinds(dataset)
columns.edit_orders(dataset)
rows.choose_rows(dataset)

st.subheader("Preview", anchor=False)
preview = dataset.table.head(PREVIEW_ROWS)
height = min(38 + 35 * len(preview), 320)
st.dataframe(preview.set_axis(dataset.reading.positions[:PREVIEW_ROWS] + 1), height=height, placeholder="")
if len(preview) < len(dataset.table):
    st.caption(f"The first {PREVIEW_ROWS} rows. Empty cells are missing.")
show_kept_work()
preloading.preload()
