"""Fixed K: fit a chosen number of classes, compare models, and see how sure the result is."""

import os
from typing import Any

import streamlit as st

from mixcore.distributions.covariance.models import COVARIANCES
from mixcore.plots.covariances import covariance_svg
from pages.panels import choosing_k, uncertainty
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.stage import choose_map, stage
from pages.ui.widgets import FAMILY_NAMES, PRIORS, show_fit, stop_button, table_line

ALGORITHMS = {"em": "EM: rows are shared", "cem": "CEM: a row goes to its best class", "sem": "SEM: a row goes by lot"}
STARTS = {
    "auto": "Try several, keep the best",
    "kmeans": "k-means",
    "hierarchical": "Hierarchical (Ward)",
    "quantiles": "Quantiles of the main axis",
    "random": "Random rows",
    "small_em": "Best of ten short runs",
    "modes": "Peel off the densest modes",
    "labels": "The label column",
}
STOPPING = {"aitken": "Near the limit (Aitken)", "absolute": "Small gain", "relative": "Small relative gain"}
OUTLIERS = {"": "None", "noise": "A uniform noise class", "trim": "Trim the least typical rows"}

space = workspace()


def choose(label: str, name: str, names: dict[Any, str], **options: Any) -> Any:
    return st.selectbox(
        label, names, format_func=names.__getitem__, key=f"em {name}", persist_state="session", **options
    )


def expert_settings() -> None:
    left, right = st.columns(2)
    with left:
        choose("Algorithm", "algorithm", ALGORITHMS)
        choose("Start", "init", STARTS, help="Starting from the label column lets the labels steer the result.")
        choose("Stop when", "stopping", STOPPING)
        choose("Prior on the covariances", "regularize", PRIORS)
    with right:
        if choose("Outliers", "outliers", OUTLIERS) == "trim":
            st.number_input("Share trimmed", 0.01, 0.5, 0.05, key="em trim", persist_state="session")
        st.number_input("Seed", 0, 2**31, 0, key="em random_state", persist_state="session")
        st.number_input(
            "Workers for sweeps and bootstraps", 1, os.cpu_count(), 1, key="n_jobs", persist_state="session"
        )
        st.checkbox("Equal class weights", key="em equal_proportions", persist_state="session")
        st.checkbox(
            "Accelerate EM", True, key="em accelerate", persist_state="session", help="Turn off to watch textbook EM."
        )


st.title("Fixed K", anchor=False)
table_line(has_shapes=True)
st.session_state.setdefault("em n_components", 3)
with st.container(horizontal=True, vertical_alignment="bottom"):
    st.number_input("K", 1, 100, key="em n_components", persist_state="session", width=125)
    choose("Shape of a class", "family", FAMILY_NAMES, width=205)
    code = choose("Covariance model", "covariance", fits.COVARIANCE_NAMES, width=330)
    st.image(covariance_svg(code), width=115)
    st.button("Fit", type="primary", icon=":material/play_arrow:", on_click=fits.fixed_k, disabled=space.is_busy)
    stop_button()
    with st.popover("Expert settings"):
        expert_settings()

stage(fits.FIXED_K, choose_map, traces=["logLikelihood"], idle="Press Fit to start.", pace=220)
run = space.settled_run(fits.FIXED_K)
with st.container():
    if run:
        show_fit(run)
        uncertainty.show_outliers(run)

titles = ["Sweep K and models", "Test K", "Intervals", "Overlap", "The covariance models"]
sweep, test, intervals, overlap, gallery = st.tabs(titles, key="fixed k tab", on_change="rerun")
if sweep.open:
    with sweep:
        choosing_k.show_sweep()
if test.open:
    with test:
        choosing_k.show_ratio_test()
for tab, show in ((intervals, uncertainty.show_intervals), (overlap, uncertainty.show_overlap)):
    if tab.open and run:
        with tab:
            show(run)
    elif tab.open:
        tab.caption("Fit a model first.")
if gallery.open:
    with gallery.container(horizontal=True):
        for code, words in COVARIANCES.items():
            st.image(covariance_svg(code), caption=f"**{code}**: {words}", width=205)
    gallery.caption(
        "The letters give the size, the shape and the tilt of the classes: E is equal, V varying, and I round or "
        "along the columns. Simpler models need fewer rows. Columns are standardised first."
    )

with st.expander("How it works"):
    st.markdown(
        r"""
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
    )
