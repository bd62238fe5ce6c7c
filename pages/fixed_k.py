"""Fixed K: fit a chosen number of classes, compare models, and see how sure the result is."""

import os

import streamlit as st

from mixcore.distributions.covariance.models import COVARIANCES
from mixcore.plots.covariances import covariance_svg
from pages.panels import choosing_k, margins, uncertainty
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.settings import Settings
from pages.ui.stage import choose_map, stage
from pages.ui.widgets import fit_and_stop, lasting, once_fitted, show_fit, show_folded, show_tabs, table_line

space, settings = workspace(), Settings(fits.FIXED_K)


def expert_settings() -> None:
    left, right = st.columns(2)
    with left:
        settings.choose("algorithm")
        steers = "Starting from the label column lets the labels steer the result."
        settings.choose("init", {"labels": "The label column"}, help=steers)
        settings.choose("stopping")
        settings.choose("regularize")
    with right:
        if settings.choose("outliers", placeholder="None") == "trim":
            settings.number("trim", 0.01, 0.5)
        settings.seed()
        st.number_input("Workers for sweeps and bootstraps", 1, os.cpu_count(), 1, **lasting("n_jobs"))
        settings.margins()
        settings.switch("equal_proportions", "Equal class weights")
        settings.switch("accelerate", "Accelerate EM", help="Turn off to watch textbook EM.")


def show_gallery() -> None:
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
    if fits.has_shapes(fits.FIXED_K):
        settings.choose("family", width=205)
        st.image(covariance_svg(settings.choose("covariance", width=330)), width=115)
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
            margins.show_margins(result)

views = {
    "Sweep K and models": lambda _: choosing_k.show_sweep(),
    "Intervals": once_fitted(uncertainty.show_intervals),
    "Overlap": once_fitted(uncertainty.show_overlap),
    "The covariance models": lambda _: show_gallery(),
}
if not fits.has_shapes(fits.FIXED_K):
    del views["The covariance models"]
show_tabs("fixed k tab", views, result)

HOW_IT_WORKS = r"""
EM repeats two steps, and neither can lower the likelihood, once its weak prior is counted. The **E-step** shares
each row among the classes,

$$r_{ik} = \frac{\pi_k f_k(x_i)}{\sum_s \pi_s f_s(x_i)},$$

and the **M-step** refits each class to its share of the rows. EM climbs to the nearest peak, so the start matters;
by default Mixcore tries several.

Each covariance matrix is split as $\Sigma_k = \lambda_k D_k A_k D_k^\top$: a size $\lambda$, a shape $A$ and a
tilt $D$. The 14 models make each of them equal or varying across the classes. The **sweep** scores every K and model
by a criterion such as $\text{BIC} = -2 \ln L + p \ln n$.

The **bootstrap** refits the model on many resampled tables, and the middle 95% of the results form each interval.
See Chassagnol, Bichat, Nuel and Becht's benchmark of Gaussian mixture packages.
"""
show_folded("How it works", st.markdown, HOW_IT_WORKS, "how fixed k works")
