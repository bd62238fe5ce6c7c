"""The verdict, the pictures that show it, and the other groupings that the user may choose."""

from dataclasses import replace
from functools import partial

import streamlit as st

from mixcore.analysis.class_tree import class_colours, class_tree
from mixcore.base.estimator import MixtureEstimator
from mixcore.models.auto.verdict import CONTINUUM, NOTHING, Verdict
from mixcore.plots import verdict as plots
from mixcore.results.finding import EVIDENCE_NOTE, printed_evidence
from mixcore.results.run import Run
from mixcore.results.shortlist import grouping_line
from pages.runtime.state import workspace
from pages.ui.bound import bound
from pages.ui.text import literal
from pages.ui.widgets import bullets, chart, first_datum, remembered, result_heading, show_table


def choose(run: Run, model: MixtureEstimator) -> None:
    workspace().derive(run, model)


def choose_rung(run: Run, n_components: int) -> None:
    if n_components != run.model.n_components_:
        choose(run, run.model.with_components(n_components))


def show_rungs(run: Run) -> None:
    sizes, size = run.model.ladder_["n_components"].tolist(), run.model.n_components_
    label = "Make another K the result"
    bound(st.segmented_control, label, size, partial(choose_rung, run), sizes, str(run.number), required=True)


def show_first_verdict(verdict: Verdict) -> None:
    st.subheader(f"So far: {literal(verdict.headline)}", anchor=False)
    st.markdown(bullets(verdict.reasons))
    st.caption("Other starts, subsamples and twins with no groups are now being tried, and may change this.")


def show_verdict(run: Run) -> None:
    """With the next step, where that is not to look at the classes."""
    verdict = run.model.verdict()
    result_heading(run, literal(verdict.headline), has_classes=verdict.n_components > 1)
    st.markdown(bullets(verdict.reasons))
    if verdict.n_components == 1 and verdict.finding == CONTINUUM:
        st.caption("Describe the rows by the axes below. If you need segments, take one of the cuts.")
    elif verdict.n_components == 1 and verdict.finding == NOTHING:
        st.caption("More rows, or columns in which the groups would differ more, could show what these cannot.")


def show_axes(run: Run) -> None:
    if (axes := run.model.verdict().axes) is not None:
        st.markdown("**The axes of the continuum**")
        titles = run.dataset.titles.directed(run.model.solution_.model.schema)
        chart(plots.axes_figure(axes, titles), "axes", width=340 + 110 * axes.shape[1])
        st.caption(plots.AXES_NOTE)


def show_gaps(run: Run) -> None:
    if gaps := remembered("gaps", run, lambda: run.parting.gaps()):
        st.markdown("**Is there a gap?**")
        draw = partial(plots.gaps_figure, gaps, run.class_names, run.found.colours)
        chart(
            remembered("gap figure", (run, run.class_names), draw), "gaps", width=520 if len(gaps) == 1 else "stretch"
        )
        st.caption(plots.GAP_NOTE)


def show_shortlist(run: Run) -> None:
    models, dataset = run.model.shortlist(), run.dataset
    if len(models) < 2:
        return

    def describe() -> list[tuple[str, str]]:
        labels = [model.labels_[dataset.shown_positions] for model in models]
        across, up = (axis.values for axis in replace(run, model=models[0]).map_axes)
        return [
            (plots.thumbnail_svg(across, up, groups, class_colours(model)), grouping_line(dataset, groups, labels[0]))
            for model, groups in zip(models, labels, strict=True)
        ]

    entries, sizes = remembered("shortlist", (dataset, models[0].solution_), describe), set[int]()
    word = "segments" * models[0].verdict().are_segments or {CONTINUUM: "cuts", NOTHING: "classes"}.get(
        run.model.verdict().finding, "groups"
    )
    st.markdown("**The shortlist:** different ways to group these rows")
    for index, (place, model, (picture, line)) in enumerate(zip(st.columns(3), models, entries, strict=False)):
        is_result, size = model.solution_ is run.model.solution_, model.n_components_
        with place.container(border=True, height="stretch"):
            title = (f"{size} {word}" if size > 1 else "No groups") + ", another way" * (size in sizes)
            st.markdown(f"**{title}**" + (" :blue-badge[recommended]" if index == 0 else ""))
            st.image(picture, width="stretch")
            st.caption(literal(line))
            label = "This is the result" if is_result else "Make this the result"
            st.button(label, key=f"choose {index}", disabled=is_result, on_click=choose, args=(run, model))
        sizes.add(size)


def show_tree(run: Run) -> None:
    def choose_bar() -> None:
        for point in st.session_state[key].selection.points[:1]:
            if "customdata" in point:
                choose_rung(run, first_datum(point))

    size = run.model.n_components_
    key = f"tree {run.number} {size}"  # a new chart, in which nothing is selected
    st.markdown("**How the classes split as K grows**")
    figure = remembered("tree", run, lambda: plots.tree_figure(class_tree(run.model), size))
    chart(figure, key, on_select=choose_bar, selection_mode="points")
    st.caption(f"{plots.TREE_NOTE} Click a line to make it the result.")
    show_rungs(run)


def show_evidence(run: Run) -> None:
    show_table(printed_evidence(run.model.verdict()))
    st.caption(f"{EVIDENCE_NOTE} The result is a {literal(run.model.description_)}.")
