"""The Fixed K page's sweep over K and the covariance models."""

from typing import Any

import streamlit as st

from mixcore.base.tasks import TaskCallback
from mixcore.distributions.covariance.models import COVARIANCE_MODELS, COVARIANCES
from mixcore.plots.selection import model_name
from mixcore.selection import Sweep, sweep
from pages.panels.sweep_result import show_sweep_result
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.settings import Settings
from pages.ui.studies import n_workers, study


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
