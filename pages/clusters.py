"""Clusters: what the classes of a result are, and all that can be taken away."""

from functools import partial

import streamlit as st

from mixcore import InputError
from mixcore.plots.classes import column_figure, profile_figure, ranking_figure
from mixcore.plots.style import class_colour
from mixcore.results.portraits import SURE, column_ranking, listed_rows, telling_rows
from mixcore.results.run import MAX_NAME_LENGTH, Run, class_name
from mixcore.results.takeaway import class_table
from pages.panels import scoring, takeaway, uncertainty
from pages.ui.bound import bound
from pages.ui.text import literal
from pages.ui.widgets import bullets, chart, choose_run, remembered, show_rows, show_tabs, show_warnings, wait_for_fit

MAX_PROFILED_COLUMNS = 40
ROW_NOTES = {
    "typical": "The rows that best stand for each class.",
    "uncertain": "The rows that could most easily belong to another class.",
    "outlying": "The rows that the model finds least likely. Check them for errors.",
}


def show_classes(run: Run) -> None:
    def rename(index: int, name: str) -> None:
        try:
            run.rename(index, name)
        except InputError as error:
            st.toast(literal(error), icon=":material/error:")
            st.session_state["n_refused"] = st.session_state.get("n_refused", 0) + 1  # a new box, with the old name

    n_rows, weighted = len(run.dataset.table), "" if run.dataset.weights is None else ", weighted"
    for index, line in enumerate(class_table(run).itertuples()):
        with st.container(horizontal=True, vertical_alignment="center", gap="small", wrap=False):
            st.html(f'<span style="color: {class_colour(index)}; font-size: 1.6rem">●</span>', width=24)
            bound(
                st.text_input,
                f"Name of {class_name(index)}",
                line.name,
                partial(rename, index),
                scope=f"run {run.number} {st.session_state.get('n_refused')}",
                label_visibility="collapsed",
                max_chars=MAX_NAME_LENGTH,
                width=190,
            )
            st.markdown(f"**{line.rows:,} rows ({line.share:.0%}{weighted}).** {literal(line.description)}")
    n_unsure = int((run.probabilities.max(axis=1) < SURE).sum())
    unsure = f" For {n_unsure:,} of the {n_rows:,} rows that probability is below {SURE:.0%}." if n_unsure else ""
    st.caption(f"Type over a name to change it everywhere. Each row counts in its most probable class.{unsure}")


def show_columns(run: Run) -> None:
    ranking = remembered("ranking", run, lambda: column_ranking(run))
    titles = run.dataset.titles
    by_name = {profile.name: profile for profile in run.profiles}
    leading = ranking[:MAX_PROFILED_COLUMNS]
    cut = f" These are the first {len(leading)} of {len(ranking):,} columns." if len(ranking) > len(leading) else ""
    left, right = st.columns([2, 3], gap="large")
    with left:
        st.markdown("**Which columns tell the classes apart**")
        if run.model.n_components_ > 1:
            chart(ranking_figure(leading[:12], titles), "ranking")
            st.caption("How much of the doubt about a row's class each column removes alone.")
        else:
            st.caption("With one class, there is nothing to tell apart.")
    with right:
        name = st.selectbox(
            "Column", ranking.index.tolist(), format_func=titles.short, label_visibility="collapsed", width=360
        )
        chart(column_figure(run, by_name[name]), "column")
        st.caption("Bars are your rows; lines or diamonds are what the model expects. If they differ, trust the bars.")
    chart(profile_figure([by_name[name] for name in leading.index], run.class_names, titles), "profiles")
    st.caption(
        "For numbers, the mean ± the standard deviation in your units; for levels, the commonest one and its share. "
        f"Orange is above the table as a whole and blue is below.{cut}"
    )


def show_telling_rows(run: Run) -> None:
    for title, positions in remembered("telling rows", run, lambda: telling_rows(run)).items():
        st.markdown(f"**{title.capitalize()}.** {ROW_NOTES[title]}")
        if len(positions):
            show_rows(listed_rows(run, positions))
        else:
            st.caption(f"None: every row's class has a probability of {SURE:.0%} or more.")


heading = st.container(horizontal=True, vertical_alignment="bottom")
heading.title("Clusters", anchor=False)
wait_for_fit()
if run := choose_run():
    with heading:
        takeaway.rows_button(run, type="primary")
    if verdict := run.model.verdict():
        st.markdown(f"**{verdict.headline}**", help=bullets(verdict.reasons))
    show_warnings(run.model.warnings_)
    show_classes(run)
    uncertainty.show_outliers(run)
    views = {
        "Columns": show_columns,
        "Rows": show_telling_rows,
        "How sure?": uncertainty.show_intervals,
        "Take it away": takeaway.show_downloads,
        "Score a new file": scoring.show_scoring,
    }
    show_tabs("clusters tab", views, run)
else:
    st.info("There is no result yet. Fit a model, and its classes appear here.")
    st.page_link("pages/find_k.py", label="Find K", icon=":material/arrow_forward:")
