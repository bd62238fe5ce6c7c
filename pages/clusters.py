"""Clusters: what the classes of a result are, and all that can be taken away."""

import streamlit as st

from pages.panels import classes, members, review, scoring, takeaway, uncertainty
from pages.panels.verdict import show_axes, show_shortlist
from pages.ui.remedies import show_run_warnings
from pages.ui.widgets import bullets, choose_run, show_tabs, wait_for_fit

heading = st.container(horizontal=True, vertical_alignment="bottom")
heading.title("Clusters", anchor=False)
wait_for_fit()
if run := choose_run():
    with heading:
        takeaway.rows_button(run, type="primary")
    if verdict := run.model.verdict():
        st.markdown(f"**{verdict.headline}**", help=bullets(verdict.reasons))
    if verdict and run.model.n_components_ == 1:
        st.markdown(bullets(verdict.reasons))
        show_axes(run)
        show_shortlist(run)
    else:
        classes.show_profile(run)
    show_run_warnings(run)
    uncertainty.show_outliers(run)
    views = {
        "Classes": classes.show_cards,
        "Columns": classes.show_columns,
        "Rows": classes.show_telling_rows,
        "Who is in them?": members.show_members,
        "Would it pass review?": review.show_review,
        "How sure?": uncertainty.show_intervals,
        "Take it away": takeaway.show_downloads,
        "Score a new file": scoring.show_scoring,
    }
    show_tabs("clusters tab", views, run)
else:
    st.info("There is no result yet. Fit a model, and its classes appear here.")
    st.page_link("pages/find_k.py", label="Find K", icon=":material/arrow_forward:")
