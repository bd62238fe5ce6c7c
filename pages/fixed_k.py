"""Fixed K: fit a chosen number of classes, compare models, and see how sure the result is."""

import os
from collections.abc import Callable
from typing import Any

import streamlit as st

from mixcore.distributions.covariance.models import COVARIANCES
from mixcore.plots.covariances import covariance_svg
from pages.panels import choosing_k, margins, uncertainty
from pages.panels.stage import stage
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.maps import choose_map
from pages.ui.settings import Settings
from pages.ui.widgets import fit_and_stop, lasting, show_fit, show_folded, show_tabs, table_line

space, settings = workspace(), Settings(fits.FIXED_K)
has_shapes, n_continuous = fits.has_shapes(fits.FIXED_K), list(space.dataset.kinds.values()).count("continuous")


def expert_settings() -> None:
    left, right = st.columns(2)
    with left:
        settings.choose("algorithm")
        has_labels = space.dataset.label_column is not None
        settings.choose("init", {"labels": "The label column, which then steers the result"} if has_labels else None)
        settings.choose("stopping")
        settings.choose("regularize", without=() if has_shapes else ("paper",))
    with right:
        if settings.choose("outliers", without=() if n_continuous else ("noise",), placeholder="None") == "trim":
            settings.number("trim", 0.01, 0.5)
        settings.seed()
        st.number_input("Workers for sweeps and bootstraps", 1, os.cpu_count(), 1, **lasting("n_jobs"))
        settings.margins()
        settings.switch("equal_proportions", "Equal class weights")
        settings.switch("accelerate", "Accelerate EM", help="Off, it takes the textbook's steps.")


def show_gallery() -> None:
    st.markdown(
        r"Each covariance matrix is split as $\Sigma_k = \lambda_k D_k A_k D_k^\top$: a size $\lambda$, a shape $A$ "
        "and a tilt $D$. The 14 **covariance models** make each of them equal or varying across the classes. "
        "See Chassagnol, Bichat, Nuel and Becht's benchmark of Gaussian mixture packages."
    )
    with st.container(horizontal=True):
        for code, words in COVARIANCES.items():
            st.image(covariance_svg(code), caption=f"**{code}**: {words}", width=205)
    st.caption(
        "The letters give the size, the shape and the tilt of the classes: E is equal, V varying, and I round or "
        "along the columns. Simpler models need fewer rows. Columns are standardised first."
    )


st.title("Fixed K", anchor=False)
table_line()
with st.container(horizontal=True, vertical_alignment="bottom"):
    settings.follow_result(100)
    settings.number("n_components", 1, 100, "K", width=125)
    if has_shapes:
        settings.choose("family", width=205)
        covariance = settings.choose("covariance", without=["subspace"] if n_continuous < 2 else [], width=330)
        st.image(covariance_svg(covariance), width=115)
    fit_and_stop(fits.fixed_k)
    with st.popover("Expert settings"):
        expert_settings()

stage(fits.FIXED_K.page, choose_map, traces=["logLikelihood"], idle="Press Fit to start.", pace=220)
result = space.settled_result(fits.FIXED_K.page)
with st.container():
    if result:
        show_fit(result)
        uncertainty.show_outliers(result)
        if result.model.margins is not None:
            show_folded("How each column is modelled", margins.show_margins, result, "fixed k margins")

views: dict[str, Callable[[Any], None]] = {"Sweep K": lambda _: choosing_k.show_sweep()}
if result and uncertainty.has_intervals(result):
    views["Intervals"] = uncertainty.show_intervals
if result and result.size > 1:
    views["Overlap"] = uncertainty.show_overlap
show_tabs("fixed k tab", views, result)

HOW_IT_WORKS = r"""
EM repeats two steps, and neither can lower the likelihood, once its weak prior is counted. The **E-step** shares
each row among the classes,

$$r_{ik} = \frac{\pi_k f_k(x_i)}{\sum_s \pi_s f_s(x_i)},$$

and the **M-step** refits each class to its share of the rows. EM climbs to the nearest peak, so the start matters;
by default Mixcore tries several.

The **sweep** scores each fit by a criterion such as $\text{BIC} = -2 \ln L + p \ln n$.

The **bootstrap** refits the model on many resampled tables, and the middle 95% of the results form each interval.
"""


def explain(text: str) -> None:
    st.markdown(text)
    if has_shapes:
        show_gallery()


show_folded("How it works", explain, HOW_IT_WORKS, "how fixed k works")
