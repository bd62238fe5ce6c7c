"""Compare: one recommendation with its evidence, and every run of the visit side by side."""

import streamlit as st

from mixcore.models.auto.verdict import Verdict
from mixcore.plots.compare import evidence_figures
from pages.panels import comparison
from pages.runtime import fits
from pages.runtime.state import Workspace, workspace
from pages.ui.stage import show_ending
from pages.ui.text import literal
from pages.ui.widgets import bullets, chart, show_tabs, show_warnings, stop_button, table_line, wait_for_fit

space = workspace()


def show_verdict(verdict: Verdict, is_final: bool) -> None:
    st.subheader(verdict.headline if is_final else f"So far: {verdict.headline}", anchor=False)
    runner_up = "no groups at all" if verdict.runner_up == 1 else f"K = {verdict.runner_up}"
    ending = [f"The runner-up is {runner_up}."] if verdict.runner_up else []
    st.markdown(bullets([*verdict.reasons, *ending]))
    for index, (place, figure) in enumerate(zip(st.columns(2), evidence_figures(verdict.evidence), strict=True)):
        with place:
            chart(figure, f"evidence {index}")
    st.caption(
        "Higher is better in every panel, and the chosen K is shaded. The fit caps K, because extra classes also soak "
        "up skew. Below that cap, K is where different models find the same groups."
    )


def show_screened(space: Workspace) -> None:
    run = space.current_run(fits.COMPARE.page)
    if run is None:
        st.caption("Press Recommend, and every model that it tried is listed here.")
        return
    table = run.model.candidates_.round(1).rename(columns={"n_components": "K", "bic": "BIC", "icl": "ICL"})
    st.dataframe(table, hide_index=True)
    st.caption("A model is sound if each of its classes holds at least five rows. Only those have a say.")


st.title("Compare", anchor=False)
table_line()
with st.container(horizontal=True, vertical_alignment="center"):
    st.button(
        "Recommend", type="primary", icon=":material/play_arrow:", on_click=fits.recommend, disabled=space.is_busy
    )
    stop_button()
    st.caption("Tries every family of models and weighs the evidence. There is nothing to set.")

attempt, run = space.current_attempt(fits.COMPARE.page), space.settled_run(fits.COMPARE.page)
with st.container():
    show_ending(attempt, "Stopped before the verdict was final. Earlier runs are kept.")
    so_far = attempt.job.verdict if attempt else None
    wait_for_fit(has_news=lambda: attempt is not None and attempt.job.verdict is not so_far)
with st.container():
    if so_far:
        show_verdict(so_far, is_final=False)
    elif run:
        verdict = run.model.verdict_
        show_verdict(verdict, is_final=True)
        st.markdown(f"**The recommended model** is a {literal(run.model.description_)}.")
        show_warnings(run.model.warnings_)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            sizes = verdict.evidence["n_components"].tolist()
            other = st.selectbox("Another K", sizes, sizes.index(verdict.runner_up or 1), width=110)
            st.button(
                f"Recommend a model with K = {other}", on_click=fits.recommend, args=(other,), disabled=space.is_busy
            )
            st.page_link("pages/clusters.py", label="See the clusters", icon=":material/arrow_forward:")

views = {
    "All runs": comparison.show_runs,
    "Flows": comparison.show_flows,
    "Against labels": comparison.show_labels,
    "Models tried": show_screened,
}
show_tabs("compare tab", views, space)

with st.expander("How it works"):
    st.markdown(
        r"""
Mixcore fits Gaussian, heavy-tailed, skewed, latent-space and copula mixtures for each K, with skewed columns as they
are and straightened by a logarithm, and with overlapping classes merged. Each gets $\text{BIC} = -2 \ln L + p \ln n$.

1. **Are there groups?** A mixture must beat every model of one population, however skewed or correlated. If only a
   single hidden trait does about as well, the answer is groups, on weak evidence.
2. **At most how many?** The K of the mixture with the best BIC.
3. **At least how many?** If gaps in the data part nearly all of those classes, that many.
4. **In between,** K is where the models agree best on who belongs where, by the adjusted Rand index. The recommended
   model is the one that agrees most with the others, and those that fit better have more say.

Refitting to resampled rows then grades the evidence. A label column is never looked at.
"""
    )
