"""Clusters: what the classes of a result are, and all that can be taken away."""

import streamlit as st

from mixcore.results.result import Result
from pages.panels import classes, members, review, takeaway, uncertainty
from pages.panels.stage import show_map
from pages.panels.verdict import show_axes
from pages.runtime.state import workspace
from pages.ui.remedies import show_result_warnings
from pages.ui.results import choose_result, warn_if_stale
from pages.ui.text import literal
from pages.ui.widgets import bullets, show_folded, show_tabs, wait_for_fit


def show_classes(result: Result) -> None:
    if (verdict := result.verdict) and result.size == 1:
        st.markdown(bullets(verdict.reasons))
        show_axes(result)
        st.page_link("pages/find_k.py", label="Choose another K on Find K", icon=":material/arrow_back:")
    else:
        classes.show_profile(result)
        classes.show_cards(result)
    uncertainty.show_outliers(result)


def show_rows(result: Result) -> None:
    show_map(result)
    show_folded("The typical, the uncertain and the outlying rows", classes.show_telling_rows, result, "telling rows")


def show_columns(result: Result) -> None:
    classes.show_columns(result)
    uncertainty.fold_intervals(result)


space = workspace()
with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
    title = f"Clusters in {literal(space.tables.title_of(space.dataset))}" if space.table.results else "Clusters"
    st.title(title, anchor=False, wrap=False)
    if result := choose_result():
        takeaway.rows_button(result, type="primary")
wait_for_fit()
warn_if_stale(result)
if result:
    if verdict := result.verdict:
        st.markdown(f"**{literal(verdict.headline)}**", help=bullets(verdict.reasons))
    show_result_warnings(result, 2)
    views = {
        "Classes": show_classes,
        "Map": show_rows,
        "Columns": show_columns,
        "Who is in them?": members.show_members,
        "Would it pass review?": review.show_review,
        "Take it away": takeaway.show_downloads,
    }
    if result.size == 1:
        del views["Who is in them?"]
    show_tabs("clusters tab", views, result)
else:
    st.info("There is no result yet for this table. Fit a model, and its classes appear here.")
    st.page_link("pages/find_k.py", label="Find K", icon=":material/arrow_forward:")
