"""Who is in the classes: the columns that were set aside for profiling."""

import streamlit as st

from mixcore.plots.profiling import profile_figure
from mixcore.results.run import Run
from mixcore.results.takeaway import class_headings
from pages.ui.widgets import chart, finding_of, show_table, show_warnings


def show_members(run: Run) -> None:
    if not run.dataset.profile_columns:
        st.markdown(
            "See how the classes differ in columns that had no say in them, such as age, region or churn. Choose those "
            "as **Profile columns** on the Data page. If they were being fitted, then find K again."
        )
        st.page_link("pages/data.py", label="Data", icon=":material/arrow_back:")
        return
    finding = finding_of(run)
    outsiders = finding.outsiders
    if outsiders.outcomes is not None:
        chart(
            profile_figure(outsiders.profiles, class_headings(run), run.dataset.titles, run.found.colours), "outcomes"
        )
        st.caption(
            "Means and shares in the columns that were not fitted, with 95% intervals. They are corrected for the rows "
            "whose class is in doubt, which would otherwise make the classes look more alike (three-step BCH)."
        )
        show_table(finding.outcome_tests())
    if outsiders.predictors is not None:
        st.markdown("**Odds of being in each class**")
        show_table(finding.odds())
        st.caption(
            "How many times higher the odds are, with the other columns held equal, and a 95% interval. At 1 the "
            "column makes no difference. They are corrected in the same way (three-step maximum likelihood)."
        )
    show_warnings(outsiders.notes)
