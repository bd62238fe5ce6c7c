"""Would it pass review? The fit at each K, the classification table and the bivariate residuals."""

from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from mixcore import plots
from mixcore.analysis.fit import fit_table
from mixcore.handover.methods import methods_paragraph
from mixcore.handover.printed import fit_note, printed_classification, printed_fit, residual_text
from mixcore.models.em.converge import ignore
from mixcore.models.registry import spec_of
from mixcore.plots.heatmaps import residual_figure
from mixcore.results.notes import FIT_TABLE
from mixcore.results.result import Result
from mixcore.selection.enumeration import is_plain_em
from pages.panels.direct_effects import edit_direct_effects
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.studies import n_workers, study_of
from pages.ui.text import literal
from pages.ui.widgets import chart, lasting, remembered, show_folded, show_table

_MOST_SIZES, _N_REPLICATES = 12, 99
_MOST_CELLS = 200_000  # rows × columns × classes, which EM gets through in a second or two


def show_review(result: Result) -> None:
    show_fit_table(result)
    if result.size > 1:
        st.markdown("**Classification table**")
        show_table(printed_classification(result), hide_index=False)
        st.caption("The mean probability of each class among the rows assigned to one. The diagonal should reach 0.8.")
    if len(result.leading_columns) > 1:
        show_residuals(result)
    st.markdown("**Methods paragraph**")
    st.code(remembered("methods", (result, result.model), lambda: methods_paragraph(result)), None, wrap_lines=True)
    show_folded("The map, as a figure to save", _show_map, result)


def _show_map(result: Result) -> None:
    chart(remembered("printed map", (result, result.class_names), lambda: plots.scatter(result)), "map")
    st.caption("The camera in its toolbar saves this figure, like any other, as SVG.")


def show_fit_table(result: Result) -> None:
    st.markdown("**Fit by number of classes**")
    table, key = st.container(), f"fit table {result.key}"
    with table, st.spinner("Fitting every K from several starts"):
        lines = _first_fit_table(result)
        show_table(printed_fit(lines, result.size))
        st.caption(fit_note(result, lines))
    with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
        most = max(_MOST_SIZES, result.size + 2)
        low, high = st.slider("K from and to", 1, most, (1, _usual_size(result)), width=260, **lasting(f"{key} range"))
        about = f"Each K against one class fewer, on {_N_REPLICATES} tables drawn from the smaller model."
        is_tested = st.checkbox("With the bootstrap test", help=about, **lasting(f"{key} test"))
    options: dict[str, Any] = {"n_components": range(low, high + 1), "n_replicates": _N_REPLICATES * is_tested}
    work = partial(fit_table, result, n_jobs=n_workers(), **options)
    study_of(result, FIT_TABLE, "Fit these K", lambda tell: work(callback=tell))


def _usual_size(result: Result) -> int:
    return min(max(result.size + 2, 6), len(result.table))


def _first_fit_table(result: Result) -> pd.DataFrame:
    """Where it takes only a moment, the table has its other K and its counts of starts without a press."""
    lines, model = result.fit_table(), result.model
    is_quick = is_plain_em(model) and model.constraints_.regularize and not result.is_unfinished
    is_small = len(result.table) * len(result.kinds) * _usual_size(result) <= _MOST_CELLS
    has_counts = lines.attrs.get("is_refitted", True) or lines["n_starts"].any()
    if is_quick and is_small and not has_counts:
        result.studies[FIT_TABLE] = fit_table(result, n_components=_usual_size(result), callback=ignore)
    return result.fit_table()


def show_residuals(result: Result) -> None:
    st.markdown(f"**Bivariate residuals.** {literal(residual_text(result))}")
    if result.dependent_pairs and not workspace().table.is_stale(result):
        offer_dependence(result)
    chart(residual_figure(result.residuals, result.titles), "residuals")
    n_paired, n_fitted = len(result.residuals), len(result.leading_columns)
    note = (
        "How much more two columns go together than the model expects. By chance a value is near 1. It strays "
        "further the fewer levels the two have, which the test above allows for. Dependence that a model misses can "
        "pass for extra classes."
    )
    if n_paired < n_fitted:
        note += f" These are the {n_paired} of {n_fitted:,} columns that part the classes most."
    st.caption(note)
    if "direct_effects" in result.model.get_params() and not (
        workspace().table.is_stale(result) or result.is_unfinished
    ):
        edit_direct_effects(result)


def offer_dependence(result: Result) -> None:
    """A copula cannot join a nominal column of three levels or more, and a latent space can."""
    worst_pair = result.dependent_pairs[0][:2]
    profiles = [profile for profile in result.profiles if profile.name in worst_pair]
    if any(profile.kind == "nominal" and len(profile.levels) > 2 for profile in profiles):
        spec, start, title = fits.LATENT, fits.latent, "a latent space"
    else:
        spec, start, title = fits.COPULA, fits.copula, "a copula"
    if spec is not spec_of(result.model) and st.button(
        f"Fit {title}, which allows for it", disabled=workspace().runner.is_busy
    ):
        st.session_state[fits.widget_key(spec, "n_components")] = min(result.size, 12)
        start()
        st.switch_page(f"pages/{spec.page}.py")
