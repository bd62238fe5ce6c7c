"""Latent space: fit an MDGMM, and watch the rows move through its layers as it learns."""

import numpy as np
import streamlit as st

from mixcore import MDGMM
from mixcore.results.result import Result
from pages.panels import latent_axes
from pages.panels.latent_view import choose_view
from pages.panels.own_or_held import choose_source, held_result, show_own_fit
from pages.panels.stage import stage
from pages.panels.steering import refuse_known
from pages.panels.takeaway import rows_button
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.settings import Settings
from pages.ui.widgets import fit_and_stop, once_fitted, show_folded, show_tabs, table_line

space, settings, page = workspace(), Settings(fits.LATENT), fits.LATENT.page


def expert_settings(architecture: str) -> None:
    keyed = settings.keyed
    st.text_input(
        "Dimension of each layer", placeholder="automatic; for example 4, 3, 2", width=380, **keyed("dimensions")
    )
    st.text_input(
        "Components of the deeper layers",
        placeholder="automatic; for example 2",
        help="Each layer partitions the rows in its own way, so one fit gives several partitions.",
        **keyed("deeper"),
    )
    if architecture == "m2":
        for head in ("discrete", "continuous"):
            hint = "automatic; dimension x components, as in 3x2, 2x1"
            st.text_input(f"Layers of the {head} head", placeholder=hint, **keyed(f"{head}_head"))
    settings.switch("prune")
    about = "The paper's links and start, with the best silhouette kept. Skew or a poor start can mislead it."
    if st.toggle("The MDGMM as published", help=about, **keyed("is_published")):
        settings.choose("keep")
        settings.choose("init")
    with st.container(horizontal=True):
        settings.choose("count_link")
        settings.number("max_iter", 0, 1000, "Most iterations", help="With 0, the result is the start.")
        settings.seed()


def show_search() -> Result | None:
    """The page's own fit: its controls, its film and its figures."""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        settings.size_or_auto(12, 6)
        architecture = settings.choose("architecture", width=330)
        fit_and_stop(fits.latent)
        with st.popover("Expert settings"):
            expert_settings(architecture)

    result = space.settled_result(page)
    idle = "Press Fit. Until then, the rows are on the axes of FAMD, where the fit starts."
    is_kept = result and result.model.keep == "silhouette" and not space.attempt_of(page)
    kept = result.model.kept_iteration_ if result and is_kept else None
    stage(page, choose_view, traces=["logLikelihood", "silhouette"], idle=idle, pace=260, kept=kept)
    with st.container():
        if result:
            show_own_fit(result)
            model = result.model
            if not np.isnan(model.silhouette_):
                note = f"The silhouette is {model.silhouette_:.2f}: near 0 the classes run into each other, and above "
                note += "0.5 they stand well apart."
                if model.keep == "silhouette":
                    note += f" Iteration {model.kept_iteration_} was kept, as it parts the rows best."
                st.caption(note)
            rows_button(result)
    return result


with (heading := st.container(horizontal=True, vertical_alignment="center", key="head")):
    st.title("Latent space", anchor=False, width="content")
    table_line()
refuse_known("The latent space")
with heading:
    source = choose_source(page)
if source is None:
    views = {
        "What the axes mean": once_fitted(latent_axes.show_meanings),
        "K = 2, 3 and 4 side by side": lambda _: latent_axes.show_side_by_side(),
    }
    show_tabs("latent tab", views, show_search())
elif held := held_result(page, source, MDGMM(), "finding a small space in which these classes lie"):
    stage(page, choose_view, result=held, traces=[])
    st.subheader("What the axes mean", anchor=False)
    latent_axes.show_meanings(held)
    rows_button(held)

HOW_IT_WORKS = r"""
Each row has a few hidden numbers $z^{(1)}$, and each column depends on those alone, through a **link** that suits its
kind: a straight line for a measurement, a logit for a level, a logarithm for a count. The classes live in that small
space. Each **layer** is a mixture that makes its variable from a smaller one:

$$z^{(\ell)} = \eta_k + \Lambda_k z^{(\ell+1)} + \text{noise}, \quad \text{with probability } \pi_k$$

In the diagram, squares are dimensions and dots are components; the coloured dots are the classes. With two heads,
continuous and discrete columns each get layers of their own before they meet.

Each column gets the scale that suits it. To show the **current result's classes**, the space is fitted with each row's
class probabilities held as they are, and a row is then placed by its cells alone. The page's **own search** starts from
principal axes (NSEP), or from Find K's classes if those do better, and climbs by Monte Carlo EM. To find K it starts
with six classes and **prunes** them for as long as BIC agrees, then refits. See Fuchs, Pommeret and Viroli, *Mixed Deep
Gaussian Mixture Model: a clustering model for mixed datasets*.
"""
show_folded("How it works", st.markdown, HOW_IT_WORKS, "how latent space works")
