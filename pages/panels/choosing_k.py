"""The Fixed K page's panels for choosing K: the sweep and the likelihood-ratio test."""

from typing import Any

import streamlit as st

from mixcore.base.tasks import TaskCallback
from mixcore.distributions.covariance.models import COVARIANCE_MODELS, COVARIANCES
from mixcore.models.em.base import is_adaptive
from mixcore.plots.selection import model_name
from mixcore.results.titles import model_title
from mixcore.selection import Sweep, likelihood_ratio_test, sweep
from pages.panels.sweep_result import show_sweep_result
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.settings import Settings
from pages.ui.studies import n_workers, study
from pages.ui.widgets import lasting, show_warnings


def show_sweep() -> None:
    dataset, template, n_jobs = workspace().dataset, fits.fixed_k_template(), n_workers()
    has_shapes, keyed = fits.has_shapes(fits.FIXED_K), Settings(fits.FIXED_K).keyed
    with st.container(horizontal=True, gap="medium"):
        low, high = st.slider("K from and to", 1, 20, (1, 9), width=260, **keyed("sweep range"))
        codes = [template.covariance]
        if has_shapes:
            named: dict[str, Any] = {"format_func": model_name, "placeholder": "all 14", "width": 520}
            codes = st.multiselect("Covariance models", COVARIANCES, **named, **keyed("sweep models"))

    def work(callback: TaskCallback) -> Sweep:
        sizes, models = range(low, high + 1), codes or COVARIANCE_MODELS
        table, weights = dataset.table, dataset.weights
        return sweep(template, table, sizes, models, sample_weight=weights, n_jobs=n_jobs, callback=callback)

    given = fits.sweep_settings(template) | {"sizes": (low, high), "models": codes}
    if cells := study("sweep", "Run the sweep", dataset, work, given):
        show_sweep_result(cells, fits.FIXED_K.page, has_models=has_shapes)
    elif fits.starts_from_labels():
        st.caption("A start from the label column suits only one K, so the sweep uses the default start.")


def show_ratio_test() -> None:
    dataset, template, n_jobs = workspace().dataset, fits.fixed_k_template(), n_workers()
    if is_adaptive(template):
        st.info(
            "This test needs one model for all K. Turn off **Adapt to each column** under Expert settings, and choose "
            "one of the 14 covariance models. An adaptive result has its own test on Clusters, under **Would it pass "
            "review?**"
        )
        return
    n_replicates = st.number_input(
        "Simulated tables per test", 19, 1999, 99, 20, width=220, **lasting("test replicates")
    )

    def work(callback: TaskCallback) -> Any:
        options: dict[str, Any] = {"n_replicates": n_replicates, "sample_weight": dataset.weights, "n_jobs": n_jobs}
        return likelihood_ratio_test(template, dataset.table, callback=callback, **options), template

    outcome = study("ratio test", "Run the test", dataset, work)
    st.caption(
        "For K = 1, 2, … the gain from one more class is compared with the gains on tables simulated with only K. "
        "A p-value of 0.05 or less says that K is too few. It trusts the family: skew or ties also reject K."
    )
    if outcome is None:
        return
    table, tested = outcome
    show_warnings(table.attrs["warnings"])
    if size := table.attrs["n_components"]:
        st.markdown(f"For {model_title(tested)}, the first K that stands is **K = {size}**.")
    shown = {
        "test": [f"K = {size} against {size + 1}" for size in table["n_components"]],
        "2 × gain in log-likelihood": table["statistic"].round(1),
        "p-value": table["p_value"].round(3),
        "verdict": table["rejected"].map({True: "too few", False: "enough"}),
    }
    st.dataframe(shown, hide_index=True, width=640)
