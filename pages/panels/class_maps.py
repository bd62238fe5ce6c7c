"""The Copula maps page's views of a fitted result."""

import numpy as np
import streamlit as st

from mixcore.explore.axes import copula_axes
from mixcore.handover.export import readable_parameters
from mixcore.models.copula.maps import ClassMap
from mixcore.plots import copula
from mixcore.plots.classes import column_figure
from mixcore.plots.heatmaps import correlation_figure
from mixcore.plots.player import hover_texts
from mixcore.plots.rows import rows_figure
from mixcore.plots.style import class_colour
from mixcore.results.correlations import most_different
from mixcore.results.result import Result
from pages.ui import selecting
from pages.ui.text import literal
from pages.ui.widgets import chart, first_datum, lasting, remembered

_ARROWS = (
    "Within a class, columns whose arrows point the same way rise together, and opposite ones trade off. A short arrow "
    "lies outside this plane."
)


def _maps(result: Result) -> list[ClassMap]:
    if len(result.model.correlations_[0]) < 2:
        st.info("The maps need at least two columns that are not nominal. The Clusters page shows the classes.")
        return []
    return remembered("class maps", result, lambda: result.model.class_maps(result.dataset.shown))


def show_circles(result: Result) -> None:
    if not (maps := _maps(result)):
        return
    titles = result.directed_titles
    st.markdown(literal(most_different(result.model.parameters(), result.class_names, titles)))
    for first in range(0, len(maps), 2):
        for label, column in zip(range(first, len(maps)), st.columns(2), strict=False):
            with column:
                st.markdown(f"**{literal(result.class_names[label])}**")
                across, up = maps[label].explained.index[:2]
                colour = class_colour(label, result.colours)
                chart(copula.circle_figure(maps[label], across, up, colour, titles, 340), f"circle {label}")
    st.caption(
        _ARROWS + " Each class has its own axes, so compare the angles between arrows, and not where they point."
    )


def show_one_class(result: Result) -> None:
    dataset, model = result.dataset, result.model
    if not (maps := _maps(result)):
        return
    titles = [*map(literal, result.class_names)]
    names, key = list(maps[0].explained.index), f"result {result.key}"
    with st.container(horizontal=True, vertical_alignment="bottom"):
        label = st.segmented_control(
            "Class",
            range(len(maps)),
            format_func=titles.__getitem__,
            default=0,
            required=True,
            **lasting(f"class {key}"),
        )
        across, up = (
            st.selectbox(title, names, index, width=170, **lasting(f"{title} {key}"))
            for index, title in enumerate(("Axis across", "Axis up"))
        )
    class_map = maps[label]

    left, right = st.columns(2)
    with left:
        _show_rows(result, label, (across, up))
    with right:
        chart(
            copula.circle_figure(class_map, across, up, class_colour(label, result.colours), result.directed_titles),
            "circle",
        )
        cut = f" The {copula.MAX_ARROWS} longest are drawn." if len(names) > copula.MAX_ARROWS else ""
        st.caption(_ARROWS + cut)

    left, right = st.columns(2)
    with left:
        chart(correlation_figure(model.correlations_[label], result.directed_titles), "correlations")
        st.caption(f"Correlations within {titles[label]}, on a common scale for numbers, counts and ordered levels.")
    with right:
        columns = sorted(result.kinds, key=lambda name: name not in class_map.loadings.index)
        name = st.selectbox("Column", columns, format_func=dataset.titles.short, width=360)
        chart(column_figure(result, name), "margins")
        margin = literal(model.margins_.loc[name, "description"])
        st.caption(f"Bars are your rows; lines or diamonds are the fitted margin: {margin}.")


def _show_rows(result: Result, label: int, names: tuple[str, str]) -> None:
    """On any two of a class's axes. A lasso here selects as it does on the page's main map."""
    dataset, drawn = result.dataset, result.dataset.shown_positions
    axes = remembered("class axes", (result, label, names), lambda: copula_axes(result, label, names))
    figure = rows_figure(axes, result.labels[drawn], result.class_names, hover_texts(dataset), colours=result.colours)
    contrast = selecting.contrast_of(dataset)
    if contrast:
        for trace in figure.data:
            places = np.asarray(trace.customdata)[:, 0].astype(int)
            trace.selectedpoints = np.flatnonzero(contrast.is_selected[drawn[places]]).tolist()

    def select() -> None:
        event = st.session_state["class map"].selection
        if event.lasso:
            selecting.lasso(dataset, axes, np.column_stack([event.lasso[-1]["x"], event.lasso[-1]["y"]]))
        elif event.points:
            selecting.pick_rows(dataset, drawn[[first_datum(point) for point in event.points]])

    chart(figure.update_layout(dragmode="lasso"), "class map", on_select=select, selection_mode=("points", "lasso"))
    st.caption(
        f"The rows as {literal(result.class_names[label])} sees them. Its own gather around the centre, and those far "
        "out are drawn on the edge. "
        + (f"Selected, {literal(contrast.sentence())}." if contrast else "Drag to select.")
    )


def show_mixing(result: Result) -> None:
    model = result.model
    if model.solution_.is_unfinished:
        st.caption("The chains were stopped, so nothing is known of their mixing. Fit again, and let them finish.")
        return
    table = model.parameters().sort_values("r_hat", ascending=False)
    verdict = "The chains have mixed" if model.converged_ else "The chains have not mixed"
    st.markdown(
        f"**{verdict}.** The worst R-hat is {table['r_hat'].max():.2f}, and the smallest effective sample size is "
        f"{table['effective_size'].min():,.0f}, after {model.n_iter_:,} sweeps."
    )
    left, right = st.columns([5, 2])
    shown, ends = readable_parameters(table), result.directed_titles.ends
    for key in ("column", "detail"):
        directed = [f"{name}{ends.get(name, '')}" for name in table[key]]
        shown[key] = shown[key].astype(object).mask(table["parameter"] == "correlation", directed)
    left.dataframe(shown.round(3), hide_index=True, height=320, placeholder="")
    left.caption(
        "R-hat compares the halves of all chains, and should be under 1.1. The effective size counts independent draws."
    )
    rates = model.acceptance_rates_
    right.dataframe({"step": rates.index, "accepted": rates.map("{:.0%}".format).to_numpy()}, hide_index=True)
    right.caption("How often each kind of proposal was taken. Under 10% is a stalled step.")
