"""Copula maps: fit classes whose columns depend on each other, and see each class on its own axes."""

from functools import partial
from typing import Any

import streamlit as st

from mixcore import CopulaMixture
from mixcore.results.result import Result
from mixcore.selection import sweep
from pages.panels import class_maps
from pages.panels.class_view import BY_CLASS
from pages.panels.own_or_held import choose_source, held_result, show_own_fit
from pages.panels.stage import stage
from pages.panels.steering import refuse_known
from pages.panels.sweep_result import show_sweep_result
from pages.runtime import fits
from pages.runtime.preloading import load_sampler
from pages.runtime.state import workspace
from pages.ui.maps import choose_map
from pages.ui.settings import Settings
from pages.ui.studies import n_workers, study
from pages.ui.text import literal
from pages.ui.widgets import fit_and_stop, once_fitted, show_folded, show_tabs, table_line

space, settings = workspace(), Settings(fits.COPULA)
dataset, page = space.dataset, fits.COPULA.page


def show_structure_sweep() -> None:
    template, n_jobs = fits.copula_template(), n_workers()
    low, high = st.slider("K from and to", 1, 10, (1, 4), width=260, **settings.keyed("sweep range"))

    def work(callback: Any) -> Any:
        sizes = range(low, high + 1)
        return sweep(template, dataset.table, sizes, sample_weight=dataset.weights, n_jobs=n_jobs, callback=callback)

    given = fits.sweep_settings(template) | {"sizes": (low, high)}
    if cells := study("copula sweep", "Run the sweep", dataset, work, given):
        show_sweep_result(cells, page)
    else:
        st.caption("Runs the sampler for each K and each structure, so it takes that many times as long as one fit.")


def show_controls() -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        settings.size_or_auto(30, 8)
        settings.choose("structure", width=390)
        fit_and_stop(fits.copula)
        with st.popover("Expert settings"):
            settings.margins(is_on=True)
            settings.choose("prior")
            settings.number("burn_in", 0, 100_000, step=250)
            settings.number("n_draws", 20, 100_000, step=500)
            st.caption("While these two are left alone, the chains run until they have mixed, and no longer.")
            settings.number("n_chains", 1, 8, "Chains")
            settings.seed()
        if is_loading and space.runner.is_busy:
            st.caption("A first fit waits for the sampler to load. Just after installing, that can take half a minute.")
        elif len(dataset.table) > 20_000:
            st.caption("Each sweep visits every row, so this can take minutes. Fewer give a quicker, rougher look.")


with (heading := st.container(horizontal=True, vertical_alignment="center", key="head")):
    st.title("Copula maps", anchor=False, width="content")
    table_line()
refuse_known("A copula mixture")
with heading:
    source = choose_source(page)
is_loading, choose_view = load_sampler().is_alive(), partial(choose_map, page_map=BY_CLASS)
views = {
    "All classes": once_fitted(class_maps.show_circles),
    "One class": once_fitted(class_maps.show_one_class),
    "Mixing": once_fitted(class_maps.show_mixing),
}
result: Result | None
if source:
    doing = "finding how the columns move together in each class"
    if is_loading:
        doing += " (just after installing, this can take half a minute)"
    # With the classes held there is no search, and a few hundred draws fix the picture.
    if result := held_result(page, source, CopulaMixture(burn_in=100, n_draws=400), doing):
        stage(page, choose_view, result=result, traces=[])
else:
    show_controls()
    idle = "Press Fit, and each class gets a map of its own."
    stage(page, choose_view, traces=["logLikelihood"], idle=idle, pace=140, unit="sweep")
    result = space.settled_result(page)
    views["Sweep K and structures"] = lambda _: show_structure_sweep()
with st.container():
    if result and not source:
        show_own_fit(result)
    inside = result.model.correlations_[0].index if result else ()
    if nominal := [str(name) for name, kind in dataset.kinds.items() if kind == "nominal" and name not in inside]:
        st.caption(
            f"Nominal columns have no order, so they stay outside the copula: {literal(', '.join(nominal[:8]))}. "
            "They can help to form the classes, but have no correlations and no place on the maps."
        )
if result or not source:
    show_tabs("copula tab", views, result)

HOW_IT_WORKS = r"""
Within class $k$, each row has a hidden Gaussian vector $y \sim \mathcal{N}(0, \Gamma_k)$, and each column is one of
its coordinates passed through that column's own distribution $F_{kj}$ (for amounts, counts or levels):

$$x_j = F_{kj}^{-1}\big(\Phi(y_j)\big)$$

So every column keeps a familiar distribution, and one correlation matrix $\Gamma_k$ says how they move together.
A model without it must invent extra classes to mimic that dependence.

A **sampler** draws plausible parameters from their posterior, one sweep after another. The result is the mean of the
draws, and their spread gives the intervals. A class's **map** places each row at $E[y \mid x, k]$ on the principal axes
of $\Gamma_k$. To show the **current result's classes**, each row is drawn into one by its probabilities and held there,
so the intervals take the classes as known. To **search for its own**, Mixcore starts with eight classes, takes one away
at a time, and keeps the K with the best BIC. For the rest, see Marbac, Biernacki and Vandewalle,
*Model-based clustering of Gaussian copulas for mixed data*.
"""
show_folded("How it works", st.markdown, HOW_IT_WORKS, "how copula maps works")
