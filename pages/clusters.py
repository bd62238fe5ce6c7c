"""Clusters: what the classes of a result are, and all that can be taken away."""

import streamlit as st

from mixcore.results.result import Result
from pages.panels import classes, members, review, takeaway, uncertainty
from pages.panels.verdict import show_axes, show_shortlist
from pages.ui.remedies import show_result_warnings
from pages.ui.results import choose_result
from pages.ui.text import literal
from pages.ui.widgets import bullets, show_tabs, wait_for_fit


def show_classes(result: Result) -> None:
    if (verdict := result.verdict) and result.size == 1:
        st.markdown(bullets(verdict.reasons))
        show_axes(result)
        show_shortlist(result)
    else:
        classes.show_profile(result)
        classes.show_cards(result)
    uncertainty.show_outliers(result)


heading = st.container(horizontal=True, vertical_alignment="bottom")
wait_for_fit()
result = choose_result()
heading.title(f"Clusters in {literal(result.dataset.title)}" if result else "Clusters", anchor=False)
if result:
    with heading:
        takeaway.rows_button(result, type="primary")
    if verdict := result.verdict:
        st.markdown(f"**{literal(verdict.headline)}**", help=bullets(verdict.reasons))
    show_result_warnings(result, 2)
    views = {
        "Classes": show_classes,
        "Columns": classes.show_columns,
        "Rows": classes.show_telling_rows,
        "Who is in them?": members.show_members,
        "Would it pass review?": review.show_review,
        "How sure?": uncertainty.show_intervals,
        "Take it away": takeaway.show_downloads,
    }
    show_tabs("clusters tab", views, result)
else:
    st.info("There is no result yet for this table. Fit a model, and its classes appear here.")
    st.page_link("pages/find_k.py", label="Find K", icon=":material/arrow_forward:")
