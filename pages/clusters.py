"""Clusters: what the classes of a result are, and all that can be taken away."""

import streamlit as st

from mixcore.results.result import Result
from pages.panels import classes, members, review, takeaway, uncertainty
from pages.panels.verdict import show_axes, show_shortlist
from pages.ui.remedies import show_run_warnings
from pages.ui.results import choose_run
from pages.ui.text import literal
from pages.ui.widgets import bullets, show_tabs, wait_for_fit


def show_classes(run: Result) -> None:
    if (verdict := run.verdict) and run.model.n_components_ == 1:
        st.markdown(bullets(verdict.reasons))
        show_axes(run)
        show_shortlist(run)
    else:
        classes.show_profile(run)
        classes.show_cards(run)
    uncertainty.show_outliers(run)


heading = st.container(horizontal=True, vertical_alignment="bottom")
wait_for_fit()
run = choose_run()
heading.title(f"Clusters in {literal(run.dataset.title)}" if run else "Clusters", anchor=False)
if run:
    with heading:
        takeaway.rows_button(run, type="primary")
    if verdict := run.verdict:
        st.markdown(f"**{literal(verdict.headline)}**", help=bullets(verdict.reasons))
    show_run_warnings(run, 2)
    views = {
        "Classes": show_classes,
        "Columns": classes.show_columns,
        "Rows": classes.show_telling_rows,
        "Who is in them?": members.show_members,
        "Would it pass review?": review.show_review,
        "How sure?": uncertainty.show_intervals,
        "Take it away": takeaway.show_downloads,
    }
    show_tabs("clusters tab", views, run)
else:
    st.info("There is no result yet for this table. Fit a model, and its classes appear here.")
    st.page_link("pages/find_k.py", label="Find K", icon=":material/arrow_forward:")
