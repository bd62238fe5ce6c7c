"""Compare: the results on the current table side by side, with distance-based baselines and known labels."""

import streamlit as st

from pages.panels import comparison
from pages.runtime.state import workspace
from pages.ui.results import choose_result, warn_if_stale
from pages.ui.widgets import show_tabs, table_line, wait_for_fit

space = workspace()
with st.container(horizontal=True, vertical_alignment="bottom"):
    st.title("Compare", anchor=False)
    result = choose_result()
table_line()
wait_for_fit()
warn_if_stale(result)
views = {"All results": comparison.show_results, "Flows": comparison.show_flows}
if space.dataset.label_column is not None:
    views["Against labels"] = comparison.show_labels
show_tabs("compare tab", views, space)
