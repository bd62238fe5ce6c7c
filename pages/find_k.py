"""Find K: run DEM-MD, watch it, and choose a rung of the ladder."""

from dataclasses import replace
from functools import partial

import streamlit as st

from mixcore.models.options import FAMILY_WORDS
from mixcore.plots.ladder import ladder_figure
from mixcore.results.run import Run
from pages.panels.margins import show_margins
from pages.runtime.fits import FIND_K, find_k
from pages.runtime.state import workspace
from pages.ui.bound import bound
from pages.ui.settings import Settings
from pages.ui.stage import choose_map, stage
from pages.ui.widgets import chart, result_heading, show_warnings, stop_button, table_line

space, settings = workspace(), Settings(FIND_K)


def choose_rung(run: Run, n_components: int) -> None:
    space.keep(replace(run, model=run.model.with_components(n_components), names={}))


def show_ladder(run: Run) -> None:
    ladder = run.model.ladder_
    sizes = ladder["n_components"].tolist()
    by_bic, by_icl = (sizes[ladder[criterion].argmin()] for criterion in ("bic", "icl"))
    result_heading(f"K = {run.model.n_components_}")
    st.markdown(
        f"BIC is lowest at **K = {by_bic}** and ICL at **K = {by_icl}**. "
        f"The competition alone stopped at **K = {run.model.n_components_competition_}**."
    )
    show_warnings(run.model.warnings_)
    choose = partial(choose_rung, run)
    bound(
        st.segmented_control,
        "Make another K the result",
        run.model.n_components_,
        choose,
        sizes,
        str(run.number),
        required=True,
    )

    def choose_point() -> None:
        for point in st.session_state["ladder"].selection.points[:1]:
            choose_rung(run, point["x"])

    chart(ladder_figure(ladder), "ladder", on_select=choose_point, selection_mode="points")
    st.caption(
        "Lower is better, and a gap of 10 is strong evidence. BIC weighs fit against complexity; ICL also penalises "
        "classes that overlap. Hollow points were not fitted to the end. Click a point to make it the result."
    )


st.title("Find K", anchor=False)
table_line(has_shapes=True)
with st.container(horizontal=True, vertical_alignment="center"):
    st.segmented_control(
        "Shape of a class",
        FAMILY_WORDS,
        format_func=FAMILY_WORDS.__getitem__,
        required=True,
        default="gaussian",
        **settings.keyed("family"),
        label_visibility="collapsed",
    )
    st.button("Find K", type="primary", icon=":material/play_arrow:", on_click=find_k, disabled=space.is_busy)
    stop_button()
    with st.popover("Expert settings"):
        settings.margins()
        settings.choose("select")
        settings.choose("regularize")
        settings.choose("covariance", width=400)
        settings.number("max_components", 1, 100, "Largest K")
        settings.seed("Seed, for large tables")

stage(FIND_K.page, choose_map, traces=["k", "logLikelihood", "beta"], idle="Press Find K to start.")
if run := space.settled_run(FIND_K.page):
    show_ladder(run)
    if run.model.margins is not None:
        show_margins(run, find_k)

with st.expander("How it works"):
    st.markdown(
        r"""
Each class has its own distribution for the continuous columns, and its own frequencies or rates for the others:

$$p(x) = \sum_k \pi_k \, f(x^{\text{continuous}}; \theta_k) \prod_d p(x^d; \theta_k^d)$$

**The competition.** The fit starts with a class on every row. Each iteration is a step of the EM algorithm, but
weight also flows from the small classes to the large ones:

$$\pi_k \leftarrow \pi_k^{\text{EM}} + \beta \, \pi_k \Big(\ln \pi_k - \sum_s \pi_s \ln \pi_s\Big)$$

A class dies when it holds less than one row. The pressure β eases while the weights move fast and rises when they
rest. This is DEM-MD, from Pruilh and Allassonnière, *Dynamic Expectation-Maximization algorithms for Mixed-type Data*.

**The ladder.** The competition often stops too high, so Mixcore goes on: it removes the least useful class and
refits, down to K = 1, and then tries splitting classes. Every K is scored by
$\text{BIC} = -2 \ln L + p \ln n$, for $p$ parameters and $n$ rows.

**Which shape?** Start with bell-shaped. If extra classes only soak up outliers, try heavy tails; if they line up along
a long tail, try skewed. BIC can be compared between the three.
"""
    )
