"""The verdict, the shortlist and the evidence."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from mixcore.models.auto.verdict import Verdict
from mixcore.plots.compare import evidence_figure, thumbnail_svg
from mixcore.results.maps import famd_axes
from mixcore.results.run import Run
from mixcore.results.shortlist import grouping_line
from pages.ui.text import literal
from pages.ui.widgets import bullets, chart, remembered, result_heading


def show_verdict(verdict: Verdict) -> None:
    result_heading(verdict.headline)
    st.markdown(bullets(verdict.reasons))


def show_shortlist(run: Run, choose: Callable[[Any], None]) -> None:
    models, dataset = run.model.shortlist(), run.dataset
    if len(models) < 2:
        return

    def describe() -> list[tuple[str, str]]:
        labels = [model.labels_[dataset.shown_positions] for model in models]
        across, up = (axis.values for axis in famd_axes(dataset.shown, dataset.kinds))
        return [(thumbnail_svg(across, up, groups), grouping_line(dataset, groups, labels[0])) for groups in labels]

    entries = remembered("shortlist", (dataset, models[0].solution_), describe)
    st.markdown("**The shortlist:** different ways to group these rows")
    for index, (place, model, (picture, line)) in enumerate(zip(st.columns(3), models, entries, strict=False)):
        is_result, size = model.solution_ is run.model.solution_, model.n_components_
        with place.container(border=True, height="stretch"):
            title = f"{size} groups" if size > 1 else "No groups"
            st.markdown(f"**{title}**" + (" :blue-badge[recommended]" if index == 0 else ""))
            st.image(picture, width="stretch")
            st.caption(literal(line))
            label = "This is the result" if is_result else "Make this the result"
            st.button(label, key=f"choose {index}", disabled=is_result, on_click=choose, args=(model,))


def show_evidence(run: Run) -> None:
    chart(evidence_figure(run.model.evidence_), "evidence")
    st.caption(
        "Higher is better in every panel, and the result's K is shaded. Classes are clearly apart at 4 standard "
        "deviations. They are found again if searches from other starts agree, where 1 is perfect and 0 is chance. "
        f"The model is a {literal(run.model.description_)}."
    )
