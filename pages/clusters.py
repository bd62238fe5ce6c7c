"""Clusters: what the classes of a result are, and the rows with their classes to take away."""

from pathlib import Path

import streamlit as st

from mixcore.plots.classes import column_figure, profile_figure, sizes_figure
from mixcore.results.export import labelled_rows, to_csv
from pages.ui import uncertainty
from pages.ui.state import Run
from pages.ui.widgets import chart, choose_run, show_warnings, wait_for_fit

MAX_PROFILED_COLUMNS = 40


def download(run: Run) -> None:
    st.download_button(
        "Download rows with classes",
        lambda: to_csv(labelled_rows(run.dataset.reading.original, run.probabilities, run.outlier_probabilities)),
        file_name=f"{Path(run.dataset.file.name).stem} classes.csv",
        mime="text/csv",
        type="primary",
        icon=":material/download:",
        on_click="ignore",
        help="Every original row and column, with the class and the probability of each class.",
    )


def show(run: Run) -> None:
    model, table = run.model, run.dataset.table
    show_warnings(model.warnings_)
    st.subheader("Sizes", anchor=False)
    chart(sizes_figure(model.labels_, model.n_components_), "sizes")
    n_unsure = int((run.probabilities.max(axis=1) < 0.8).sum())
    st.caption(
        f"Each row counts in its most probable class. For {n_unsure:,} of the {len(table):,} rows that probability "
        "is below 80%."
    )

    uncertainty.show_outliers(run)

    st.subheader("Profiles", anchor=False)
    profiles = run.profiles
    if len(profiles) > MAX_PROFILED_COLUMNS:
        profiles = sorted(profiles, key=lambda profile: -abs(profile.contrasts()).max())[:MAX_PROFILED_COLUMNS]
        st.caption(f"The {MAX_PROFILED_COLUMNS} columns in which the classes differ most.")
    chart(profile_figure(profiles), "profiles")
    st.caption(
        "For numbers, the mean ± the standard deviation in your units; for levels, the commonest one and its share. "
        "Orange is above the table as a whole and blue is below."
    )

    st.subheader("One column at a time", anchor=False)
    by_name = {profile.name: profile for profile in run.profiles}
    name = st.selectbox("Column", by_name, width=360)
    chart(column_figure(table[name], by_name[name], model.labels_), "column")
    st.caption("The less the colours mix, the better this column tells the classes apart.")

    st.subheader("How sure are the profiles?", anchor=False)
    uncertainty.show_intervals(run)


heading = st.container(horizontal=True, vertical_alignment="bottom")
heading.title("Clusters", anchor=False)
wait_for_fit()
if run := choose_run():
    with heading:
        download(run)
    show(run)
else:
    st.info("There is no result yet. Fit a model, and its classes appear here.")
    st.page_link("pages/find_k.py", label="Go to Find K", icon=":material/arrow_forward:")
