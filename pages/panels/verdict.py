"""The verdict, the pictures that show it, and the other groupings that the user may choose."""

from functools import partial

import streamlit as st

from mixcore import plots
from mixcore.analysis.class_tree import class_colours
from mixcore.handover.printed import evidence_note, printed_evidence
from mixcore.models.auto.verdict import CONTINUUM, NOTHING, Verdict
from mixcore.plots.verdict import AXES_NOTE, TREE_NOTE, gap_note, gaps_figure, thumbnail_svg
from mixcore.results.result import Result
from mixcore.results.shortlist import grouping_line, grouping_title
from pages.runtime.polling import poll
from pages.runtime.repeats import N_REPEATS, lacks_repeats
from pages.runtime.state import workspace
from pages.ui.bound import bound
from pages.ui.text import in_page_words, literal
from pages.ui.widgets import bullets, chart, first_datum, remembered, result_heading, show_table


def choose_rung(result: Result, n_components: int) -> None:
    if n_components != result.size:
        workspace().derive(result, result.model.with_components(n_components))


def show_rungs(result: Result) -> None:
    sizes, size = result.model.ladder_["n_components"].tolist(), result.size
    label = "Make another K the result"
    bound(st.segmented_control, label, size, partial(choose_rung, result), sizes, str(result.number), required=True)


def show_first_verdict(verdict: Verdict) -> None:
    st.subheader(f"So far: {literal(verdict.headline)}", anchor=False)
    st.markdown(bullets(verdict.reasons))
    st.caption("The model is now being fitted to the whole table, with any covariates. That may move some rows.")


def offer_repeats(result: Result) -> None:
    repeats = workspace().runner.repeats
    if repeats.is_due(result):
        st.button(
            "Cancel the repeats", type="tertiary", icon=":material/close:", on_click=repeats.cancel, args=(result,)
        )
    elif lacks_repeats(result):
        st.button("Repeat the search", icon=":material/repeat:", on_click=repeats.ask, args=(result,))


def _on_repeats(result: Result) -> str:
    repeats, size = workspace().runner.repeats, result.verdict.sizes[0]
    if repeats.is_due(result):
        n_done = round(N_REPEATS * repeats.job.share_done) if repeats.job else 0
        return (
            f"Repeating the search in spare time, to see how often K = {size} comes up: {n_done} of {N_REPEATS} done."
        )
    if error := repeats.error_of(result):
        return in_page_words(error)
    return f"To see how often K = {size} comes up, press Repeat the search. It takes as long as {N_REPEATS} fits."


def show_verdict(result: Result) -> None:
    """With the next step, where that is not to look at the classes."""
    verdict, repeats = result.verdict, workspace().runner.repeats
    result_heading(result, literal(verdict.headline), has_classes=verdict.n_components > 1)
    is_due, n_ended = repeats.is_due(result), repeats.n_collected

    def show_reasons() -> None:
        """A grey line holds the place of the repeats' own, so that the page stays still when that arrives."""
        if is_due and repeats.n_ended != n_ended:
            st.rerun()
        st.markdown(
            bullets(verdict.reasons) + (f"\n- :gray[{literal(_on_repeats(result))}]" if lacks_repeats(result) else "")
        )

    poll(show_reasons, 1.5 if is_due else None)
    if verdict.n_components == 1 and verdict.finding == CONTINUUM:
        st.caption("Describe the rows by the axes below. If you need segments, take another K from the shortlist.")
    elif verdict.n_components == 1 and verdict.finding == NOTHING:
        st.caption("More rows, or columns in which the groups would differ more, could show what these cannot.")


def show_axes(result: Result) -> None:
    if (axes := result.verdict.axes) is not None:
        st.markdown("**The axes of the continuum**")
        chart(plots.loadings(result), "axes", width=340 + 110 * axes.shape[1])
        st.caption(AXES_NOTE)


def show_gaps(result: Result) -> None:
    if gaps := remembered("gaps", result, result.parting.gaps):
        st.markdown("**Is there a gap?**")
        draw = partial(gaps_figure, gaps, result.class_names, result.colours)
        chart(
            remembered("gap figure", (result, result.class_names), draw),
            "gaps",
            width=520 if len(gaps) == 1 else "stretch",
        )
        st.caption(gap_note(result, len(gaps)))


def show_shortlist(result: Result) -> None:
    models, dataset = result.model.shortlist_, result.dataset
    if len(models) < 2:
        return

    def describe() -> list[tuple[str, str]]:
        labels = [model.labels_[dataset.shown_positions] for model in models]
        across, up = (axis.values for axis in result.with_changes(model=models[0]).map_axes)
        return [
            (thumbnail_svg(across, up, groups, class_colours(model)), grouping_line(dataset, groups, labels[0]))
            for model, groups in zip(models, labels, strict=True)
        ]

    entries, sizes = remembered("shortlist", (dataset, models[0].solution_), describe), set[int]()
    st.markdown("**The shortlist:** the best few values of K")
    for index, (place, model, (picture, line)) in enumerate(zip(st.columns(3), models, entries, strict=False)):
        is_result, size = model.solution_ is result.model.solution_, model.n_components_
        with place.container(border=True, height="stretch"):
            title = grouping_title(model.verdict_) + (", another way" if size in sizes else "")
            st.markdown(f"**{literal(title)}**" + (" :blue-badge[recommended]" if index == 0 else ""))
            st.image(picture, width="stretch")
            st.caption(literal(line))
            label = "This is the result" if is_result else "Make this the result"
            st.button(
                label, key=f"choose {index}", disabled=is_result, on_click=workspace().derive, args=(result, model)
            )
        sizes.add(size)


def show_tree(result: Result) -> None:
    def choose_bar() -> None:
        for point in st.session_state[key].selection.points[:1]:
            if "customdata" in point:
                choose_rung(result, first_datum(point))

    size = result.size
    key = f"tree {result.number} {size}"  # a new chart, in which nothing is selected
    st.markdown("**How the classes split as K grows**")
    figure = remembered("tree", result.model, lambda: plots.criteria(result))
    chart(figure, key, on_select=choose_bar, selection_mode="points")
    st.caption(f"{TREE_NOTE} Click a line to make it the result.")
    show_rungs(result)


def show_evidence(result: Result) -> None:
    show_table(printed_evidence(result.verdict))
    st.caption(f"{evidence_note(result.model)} The result is a {literal(result.model.description_)}.")
