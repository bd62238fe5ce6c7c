"""The Lab's benchmark runner."""

from typing import Any

import streamlit as st

from mixcore.base.tasks import TaskCallback
from mixcore.handover.export import to_csv
from mixcore.lab.playground import LabQuery
from mixcore.lab.runner import ALGORITHMS, Results, run_benchmark
from mixcore.lab.scenarios import SCENARIOS
from mixcore.models.em.stopping import STOPPING_RULES
from mixcore.models.options import STARTS
from mixcore.plots.heatmaps import similarity_figure
from mixcore.plots.lab import estimates_figure, hellinger_figure, time_figure
from pages.ui.studies import n_workers, study
from pages.ui.widgets import chart, download, lasting, remembered, show_table

_SIZES = (100, 200, 500, 1000, 2000, 5000, 10_000)
_SOURCES = (
    "U, B, HD and outliers are from the Gaussian mixture benchmark of Chassagnol and others; C, trillium and Peel "
    "from the DEM-MD paper; copula1 and copula2 from Marbac and others."
)


def _settings(link: LabQuery) -> dict[str, Any]:
    def keyed(name: str) -> dict[str, Any]:
        return lasting(f"benchmark {name}")

    def title(name: str) -> str:
        return f"{name}: {SCENARIOS[name].about}"

    settings: dict[str, Any] = {"seed": link.seed, "n_jobs": n_workers()}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        settings["scenarios"] = st.multiselect(
            "Scenarios", SCENARIOS, ["U7"], title, help=_SOURCES, **keyed("scenarios")
        )
        settings["starts"] = st.multiselect(
            "Starts", STARTS, ["kmeans", "quantiles"], STARTS.__getitem__, **keyed("starts")
        )
        settings["n_repetitions"] = st.number_input("Repetitions", 1, 2000, 30, 10, width=150, **keyed("repetitions"))
        with st.popover("More"):
            by_default: dict[str, Any] = {"placeholder": "the paper's"}
            settings["algorithms"] = st.multiselect(
                "Algorithms", ALGORITHMS, None, ALGORITHMS.__getitem__, **by_default, **keyed("algorithms")
            )
            settings["sizes"] = st.multiselect("Rows", _SIZES, **by_default, **keyed("sizes"))
            rule = "With a tolerance of one in a million."
            settings["stopping"] = st.selectbox("Stopping rule", STOPPING_RULES, 2, help=rule, **keyed("stopping"))
            peer = "Its GaussianMixture, from the same starts, wherever the classes are plain Gaussians."
            settings["has_peer"] = st.checkbox("Also scikit-learn", True, help=peer, **keyed("peer"))
    return settings


def _show_results(results: Results) -> None:
    if results.is_stopped:
        st.info("Stopped. These are the repetitions that had finished.")
    summary = remembered("benchmark summary", results, results.summary)
    formats = dict.fromkeys(summary.columns[4:], "%.2g") | {"success": "percent", "error rate": "percent"}
    columns = {name: st.column_config.NumberColumn(format=style) for name, style in formats.items()}
    show_table(summary, column_config=columns, placeholder="", width="stretch", height="auto")
    st.caption(
        "A fit succeeds if it ends with the true K and no collapsed class; the other figures are over those. "
        "Classes are matched to the truth, and the mean squared error (MSE) and absolute bias are summed over them."
        + (" The divergence is Kullback and Leibler's, from the true density." if "divergence" in summary else "")
    )
    cells = list(summary[["scenario", "rows"]].drop_duplicates().itertuples(index=False, name=None))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        cell = st.selectbox("Plot", cells, format_func=lambda cell: f"{cell[0]}, {cell[1]:,} rows", width=240)
        download("Download every estimate", lambda: to_csv(results.table()), "benchmark estimates.csv")
        download("Download this summary", lambda: to_csv(summary), "benchmark summary.csv")
    correlations = remembered("benchmark correlations", (results, cell), lambda: results.correlations(*cell))
    if correlations.empty:
        st.caption("No fit succeeded here, so there are no estimates to plot.")
    else:
        chart(estimates_figure(results, *cell), "estimates")
        st.caption(
            "Each box is one method's estimates, and the dashed line is the truth. The download has all parameters."
        )
        left, right = st.columns(2, gap="large")
        with left:
            chart(hellinger_figure(results, *cell), "hellinger")
            st.caption("0 is the true class, and 1 has nothing in common with it.")
        with right:
            if correlations.notna().any(axis=None):
                chart(similarity_figure(correlations.to_numpy(), list(correlations)), "correlations")
            st.caption(
                "The correlation of two methods' estimates on the same tables, from three repetitions or more. "
                "At 1 they are interchangeable."
            )
    chart(time_figure(results, cell[0]), "times")
    st.caption("On log axes, a slope of 1 is time in proportion to the rows. Choose several sizes to see it.")


def show(link: LabQuery, scope: str) -> LabQuery:
    settings = _settings(link)

    def work(callback: TaskCallback) -> Results:
        return run_benchmark(callback=callback, **settings)

    results = study("benchmark", "Run the benchmark", None, work, settings | {"n_jobs": None})
    if results is None:
        st.caption("Repeats an experiment of the papers on simulated tables. Stop keeps what has finished.")
    else:
        _show_results(results)
    return link
