"""Find K: run DEM-MD, watch it, and read the verdict."""

import streamlit as st

from mixcore import plots
from mixcore.models.options import AUTO
from mixcore.results.result import Result
from mixcore.utils.text import counted
from pages.panels.margins import show_margins
from pages.panels.steering import offer_beyond, show_steering
from pages.panels.verdict import (
    choose_rung,
    offer_repeats,
    show_axes,
    show_evidence,
    show_first_verdict,
    show_gaps,
    show_rungs,
    show_shortlist,
    show_tree,
    show_verdict,
)
from pages.runtime.fits import AS_PUBLISHED, FIND_K, families, find_k, has_shapes
from pages.runtime.state import workspace
from pages.ui.remedies import show_result_warnings
from pages.ui.settings import Settings
from pages.ui.stage import choose_map, stage
from pages.ui.text import literal
from pages.ui.widgets import chart, fit_and_stop, result_heading, show_folded, table_line

space, settings, published = workspace(), Settings(FIND_K), Settings(AS_PUBLISHED)


def show_stop(result: Result) -> None:
    ladder = result.model.ladder_
    by_bic, by_icl = (ladder["n_components"][ladder[criterion].argmin()] for criterion in ("bic", "icl"))
    result_heading(result, f"{literal(result.label)}: K = {result.size}")
    st.markdown(
        f"BIC is lowest at **K = {by_bic}** and ICL at **K = {by_icl}**. "
        f"The competition alone stopped at **K = {result.model.n_components_competition_}**. "
        "This is DEM-MD as published: on skewed columns, counts and ratings it often finds too many classes."
    )


def show_ladder(result: Result) -> None:
    def choose_point() -> None:
        for point in st.session_state["ladder"].selection.points[:1]:
            choose_rung(result, point["x"])

    chart(plots.criteria(result), "ladder", on_select=choose_point, selection_mode="points")
    st.caption(
        "Lower is better, and a gap of 10 is strong evidence. BIC weighs fit against complexity; ICL also penalises "
        "classes that overlap. Hollow points were not fitted to the end. Click a point to make it the result."
    )


def expert_settings() -> None:
    about = "The paper's distributions, with K by BIC and no verdict. Automatic then means bell-shaped."
    if st.toggle("DEM-MD as published", help=about, **settings.keyed("is_published")):
        published.choose("select")
        published.choose("regularize")
        if has_shapes(AS_PUBLISHED):
            published.choose("covariance", width=400)
        published.number("max_components", 1, 100)
    settings.seed()


st.title("Find K", anchor=False)
table_line()
result = space.settled_result(FIND_K.page)
with st.container(horizontal=True, vertical_alignment="center"):
    labels = families()
    st.segmented_control(
        "Shape of a class",
        labels,
        format_func=labels.__getitem__,
        required=True,
        default=AUTO,
        **settings.keyed("family"),
        label_visibility="collapsed",
    )
    fit_and_stop(find_k, "Find K")
    with st.popover("Expert settings"):
        expert_settings()
    if result:
        offer_repeats(result)
show_steering(settings)

verdict = result.verdict if result else None
with st.container():
    if result and verdict:
        show_verdict(result)
        offer_beyond(result)
    elif result and result.is_unfinished:
        result_heading(result, f"{literal(result.label)}: K = {result.size}, unfinished")
    elif result:
        show_stop(result)
    elif space.runner.first_verdict and space.attempt_of(FIND_K.page):
        show_first_verdict(space.runner.first_verdict)
    if result:
        show_result_warnings(result, 2)
stage(FIND_K.page, choose_map, traces=["k", "logLikelihood", "beta"], idle="Press Find K to start.")
with st.container():
    if result and verdict:
        show_axes(result)
        show_gaps(result)
        show_shortlist(result)
        show_tree(result)
        show_folded("The numbers behind the verdict", show_evidence, result)
        title, n_ties = "How each column is modelled", len(result.model.ties_)
        ties = f" ({counted(n_ties, 'tie')} between columns counted once)" if n_ties else ""
        show_folded(title + ties, show_margins, result, title)
    elif result and not result.is_unfinished:
        show_rungs(result)
        show_ladder(result)

HOW_IT_WORKS = r"""
Each class has its own distribution for the continuous columns, and its own frequencies or rates for the others:

$$p(x) = \sum_k \pi_k \, f(x^{\text{continuous}}; \theta_k) \prod_d p(x^d; \theta_k^d)$$

**The competition.** The fit starts with many small classes. Each iteration is a step of the EM algorithm, but
weight also flows from the small classes to the large ones:

$$\pi_k \leftarrow \pi_k^{\text{EM}} + \beta \, \pi_k \Big(\ln \pi_k - \sum_s \pi_s \ln \pi_s\Big)$$

A class dies when it holds less than one row. The pressure β eases while the weights move fast and rises when they
rest. This is DEM-MD, from Pruilh and Allassonnière, *Dynamic Expectation-Maximization algorithms for Mixed-type Data*.

**Adapting.** A mixture spends classes on whatever it gets wrong, such as skew or extra zeros. So Mixcore gives each
column the distribution that it needs within classes, counts columns that repeat each other once, lets pairs of
columns depend on each other, and goes on merging and splitting classes for as long as
$\text{BIC} = -2 \ln L + p \ln n$ falls, for $p$ parameters and $n$ rows.

**Which classes describe the rows best?** Models with several classes get one score, for their fit, for classes that
stand apart, and for being found again from other starts. The best is the result, unless it shows no gap and describes
the rows no better than one class. On a few yes/no or categorical items, BIC alone chooses, as in standard latent class
analysis. A label column is never looked at.

**Are they apart?** Neighbouring classes are tested for a valley between them, in the histograms under "Is there a
gap?". *Groups* are what gaps part. Classes with no gap shade into each other, and are still a way to describe the rows.
Where many classes only trace a few shapes, such as two rings, those that touch are joined.

**How sure?** After the answer is shown, the whole search is repeated, each time on a random 80% of the rows. If its K
seldom comes up, the evidence is called weaker.

**Which shape?** Automatic tries bell-shaped (Gaussian), heavy-tailed (Student) and skewed (SAL) classes.

**Standard latent classes** is the model of poLCA, Mplus and tidyLPA instead: independent columns within a class, plain
maximum likelihood from 30 starts at each K, and the lowest BIC. Nothing adapts, and there is no competition.
"""
show_folded("How it works", st.markdown, HOW_IT_WORKS, "how find k works")
