"""Panels on how sure a result's classes are: intervals, overlap and outliers."""

import numpy as np
import pandas as pd
import streamlit as st

from mixcore import plots
from mixcore.base.tasks import TaskCallback
from mixcore.handover.export import readable_parameters, to_csv
from mixcore.models.registry import spec_of
from mixcore.plots.heatmaps import pairs_figure
from mixcore.plots.selection import interval_figure
from mixcore.results.notes import INTERVALS
from mixcore.results.result import Result
from mixcore.selection import bootstrap, overlap, standard_errors
from pages.ui.studies import n_workers, study_of
from pages.ui.widgets import chart, download, lasting, remembered, show_folded, show_rows, show_warnings

_METHODS = {
    "empirical": "Bootstrap: resample the rows",
    "parametric": "Bootstrap: simulate from the model",
    "score": "Formula: from the scores (quick)",
}
_MAX_PANELS = 15
_MAX_LISTED = 1000


def has_intervals(result: Result) -> bool:
    """A class of several components has no parameters of its own, and an unfinished fit is no estimate."""
    return not (result.is_unfinished or result.has_merged_classes)


def fold_intervals(result: Result) -> None:
    if has_intervals(result):
        show_folded("Intervals for the classes' means and shares", show_intervals, result, "intervals fold")


def show_intervals(result: Result) -> None:
    spec = spec_of(result.model)
    if spec.has_credible_intervals:
        _show_table(result, result.model.parameters(), "credible interval from the sampler")
        return
    methods = [name for name in _METHODS if name != "score" or spec.has_standard_errors]
    with st.container(horizontal=True):
        method = st.selectbox("Method", methods, format_func=_METHODS.__getitem__, width=320, **lasting("intervals"))
        n_replicates = 0
        if method != "score":
            n_replicates = st.number_input("Replicates", 40, 5000, 200, 100, width=170, **lasting("replicates"))
    n_jobs = n_workers()

    def work(callback: TaskCallback) -> pd.DataFrame:
        model, table, weights = result.model, result.table, result.dataset.weights
        if method == "score":
            return standard_errors(model, table, sample_weight=weights)
        return bootstrap(model, table, n_replicates, method, sample_weight=weights, n_jobs=n_jobs, callback=callback)

    study_of(result, INTERVALS, "Compute 95% intervals", work, (method, n_replicates))
    if (table := result.studies.get(INTERVALS)) is None:
        st.caption("Intervals show how much each class's profile could change with another sample of the same size.")
        return
    show_warnings(table.attrs["warnings"])
    source = f"{table.attrs['n_replicates']:,} replicates" if "n_replicates" in table.attrs else "the scores"
    _show_table(result, table, f"interval from {source}")


def _show_table(result: Result, table: pd.DataFrame, what: str) -> None:
    chart(
        interval_figure(table, list(result.ranking.index[:_MAX_PANELS]), result.class_names, result.colours),
        "interval chart",
    )
    st.caption(
        f"Each dot is a class's value in your units, and its bar a 95% {what}. The intervals take K and the model "
        "as given: they do not show that the classes are real."
    )
    download("Download all intervals", lambda: to_csv(readable_parameters(table)), "intervals.csv")


def show_overlap(result: Result) -> None:
    total, pairs = remembered("overlap", result, lambda: overlap(result.model, 5000))
    st.markdown(f"If this model is right, about **{total:.1%}** of rows fall in another class's territory.")
    left, right = st.columns(2)
    with left:
        chart(pairs_figure(pairs, result.class_names, ".1%", darkest=0.08, lightest=0), "overlap chart")
        st.caption("Overlap: the share of all rows that these two classes would confuse.")
    with right:
        chart(remembered("hellinger", (result, result.class_names), lambda: plots.hellinger(result)), "hellinger chart")
        st.caption("Hellinger distance: 1 means nothing in common and 0 identical, whatever the classes' sizes.")


def show_outliers(result: Result) -> None:
    if result.outlier_probabilities is None:
        return
    rows = np.flatnonzero(result.model.labels_ < 0)
    st.markdown(f"**{result.dataset.cases[rows].sum():,.0f} of the {result.dataset.count()} are flagged as outliers.**")
    if len(rows):
        show_rows(result.table.iloc[rows[:_MAX_LISTED]].set_axis(result.dataset.row_numbers(rows[:_MAX_LISTED])))
        more = f" The first {_MAX_LISTED:,} are listed." if len(rows) > _MAX_LISTED else ""
        st.caption(f"They are grey on the map, and marked in the download on the Clusters page.{more}")
