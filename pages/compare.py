"""Compare: the results on the current table side by side, with distance-based baselines and known labels."""

import streamlit as st

from pages.panels import comparison
from pages.runtime.state import workspace
from pages.ui.results import choose_result
from pages.ui.widgets import show_tabs, table_line, wait_for_fit

st.title("Compare", anchor=False)
table_line()
wait_for_fit()
choose_result()
views = {
    "All results": comparison.show_results,
    "Flows": comparison.show_flows,
    "Against labels": comparison.show_labels,
}
show_tabs("compare tab", views, workspace())
