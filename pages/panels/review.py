"""Would it pass review? The fit at each K, the classification table and the bivariate residuals."""

from functools import partial

import pandas as pd
import streamlit as st
from sklearn.base import clone

from mixcore.analysis.fit import enumeration_table, is_enumerable, models_by_size
from mixcore.base.model import Model
from mixcore.base.tasks import TaskCallback
from mixcore.handover.methods import methods_paragraph
from mixcore.handover.printed import fit_note, printed_classification, printed_fit, residual_text
from mixcore.models.registry import spec_of
from mixcore.plots.heatmaps import residual_figure
from mixcore.results.notes import FIT_TABLE
from mixcore.results.result import Result
from pages.panels.direct_effects import edit_direct_effects
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.studies import study_of
from pages.ui.text import literal
from pages.ui.widgets import chart, remembered, show_table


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


def show_fit_table(result: Result) -> None:
    st.markdown("**Fit by number of classes**")
    table, size = st.container(), result.size
    enumerated = partial(enumeration_table, result, largest=size + 2)
    if not (models_by_size(result.model) or len(result.studies.get(FIT_TABLE, ())) > 1):
        sizes = [other for other in range(1, size + 3) if other != size]
        if is_enumerable(result.model):
            study_of(result, FIT_TABLE, f"Fit K = 1 to {size + 2} too", lambda tell: enumerated(callback=tell))
        else:
            study_of(result, FIT_TABLE, f"Fit K = 1 to {size + 2} too", lambda tell: _other_sizes(result, sizes, tell))
    if is_enumerable(result.model):
        study_of(result, FIT_TABLE, "Add the bootstrap test", lambda tell: enumerated(n_replicates=99, callback=tell))
    with table, st.spinner("Fitting every K from several starts"):
        printed = result.fit_table()
        show_table(printed_fit(printed, size))
        st.caption(fit_note(result, printed))


def _other_sizes(result: Result, sizes: list[int], count: TaskCallback) -> pd.DataFrame:
    template, models = fits.for_any_k(clone(result.model)), dict[int, Model]()
    for size in sizes:
        template.set_params(n_components=size)
        template._fit(result.table, result.dataset.weights, lambda _: count(len(models), len(sizes)))
        models[template.n_components_] = template.solution_.model
    return enumeration_table(result, models)


def show_residuals(result: Result) -> None:
    st.markdown(f"**Bivariate residuals.** {literal(residual_text(result))}")
    if result.dependent_pairs and not workspace().table.is_stale(result):
        offer_dependence(result)
    chart(residual_figure(result.residuals, result.titles), "residuals")
    n_paired, n_fitted = len(result.residuals), len(result.leading_columns)
    note = (
        "How much more two columns go together than the model expects. By chance a value is near 1, and seldom "
        "above 4. Dependence that a model misses can pass for extra classes."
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
