"""Find K: run DEM-MD, watch it, and read the verdict."""

import streamlit as st

from mixcore import plots
from mixcore.models.options import AUTO, STANDARD
from mixcore.results.result import Result
from pages.panels.margins import show_margins
from pages.panels.stage import stage
from pages.panels.steering import beyond_notes, offer_beyond, show_steering
from pages.panels.verdict import offer_repeats, show_axes, show_evidence, show_gaps, verdict_notes
from pages.runtime.fits import AS_PUBLISHED, FIND_K, families, find_k, has_shapes, widget_key
from pages.runtime.state import workspace
from pages.ui.maps import choose_map
from pages.ui.remedies import show_result_warnings
from pages.ui.settings import Settings
from pages.ui.widgets import chart, classes_link, show_folded, stop_button, table_line

space, settings, published = workspace(), Settings(FIND_K), Settings(AS_PUBLISHED)


def expert_settings() -> None:
    about = "The paper's distributions, with K by BIC and no verdict. Automatic then means bell-shaped."
    if st.toggle("DEM-MD as published", help=about, **settings.keyed("is_published")):
        published.choose("select")
        published.choose("regularize")
        if has_shapes(AS_PUBLISHED):
            published.choose("covariance", width=400)
        published.number("max_components", 1, 100)
    settings.seed()


def show_next_steps() -> None:
    if result and result.verdict:
        offer_repeats(result)
    st.space("stretch")
    if result and result.verdict:
        offer_beyond(result)
    if result and result.size > 1:
        classes_link(result)


def show_workings(result: Result | None) -> None:
    if result and result.verdict:
        st.markdown("**The numbers behind the verdict**")
        show_evidence(result)
        st.markdown("**How each column is modelled**")
        show_margins(result)
    elif result and not result.is_unfinished:
        chart(plots.criteria(result), "criteria")
        st.caption(
            "Lower is better, and a gap of 10 is strong evidence. BIC weighs fit against complexity; ICL also "
            "penalises classes that overlap. Hollow points were not fitted to the end."
        )
    st.markdown(HOW_IT_WORKS)


result = space.settled_result(FIND_K.page)
with st.container(horizontal=True, vertical_alignment="center", key="head"):
    st.title("Find K", anchor=False, width="content")
    table_line()
    labels = families()
    st.session_state.setdefault(widget_key(FIND_K, "family"), AUTO)
    family = st.segmented_control(
        "Shape of a class",
        labels,
        format_func=labels.__getitem__,
        required=True,
        **settings.keyed("family"),
        label_visibility="collapsed",
    )
    show_steering(settings, expert_settings)
    if space.runner.is_busy:
        stop_button(width=104)
    else:
        st.button("Find K", type="primary", icon=":material/play_arrow:", on_click=find_k, width=104)

notes = verdict_notes(result) if result else []
if result and result.verdict:
    notes += beyond_notes(result)
idle = "Press Find K, and classes will compete for these rows."
if family == STANDARD:
    idle = "Press Find K, and each K will be fitted from many starts."
traces = ["logLikelihood", "beta"]
stage(FIND_K.page, choose_map, next_steps=show_next_steps, notes=notes, traces=traces, idle=idle, isBrief=True)
with st.container():
    if result:
        show_result_warnings(result, 2)
        if result.verdict:
            show_axes(result)
            show_gaps(result)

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
is seldom found again, the evidence is called weaker.

**Which shape?** Automatic tries bell-shaped (Gaussian), heavy-tailed (Student) and skewed (SAL) classes.

**Standard latent classes** is the model of poLCA, Mplus and tidyLPA instead: independent columns within a class, plain
maximum likelihood from 30 starts at each K, and the lowest BIC. Nothing adapts, and there is no competition.
"""
title = "Why this K, and how it works" if result else "How it works"
show_folded(title, show_workings, result, "how find k works")
