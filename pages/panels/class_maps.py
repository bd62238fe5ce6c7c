"""The Copula maps page's views of a fitted run."""

from collections.abc import Sequence

import streamlit as st

from mixcore.models.copula.estimator import ClassMap
from mixcore.plots import copula
from mixcore.plots.style import class_colour
from mixcore.results.export import readable_parameters
from mixcore.results.maps import famd_axes
from mixcore.results.run import Run
from pages.ui.player import hover_texts
from pages.ui.text import literal
from pages.ui.widgets import chart, first_datum, remembered, show_rows

_MAX_MARGINS = 18


def _maps(run: Run) -> tuple[Sequence[ClassMap], list[str]] | None:
    """The class maps of the shown rows, and their hover texts."""
    if len(run.model.correlations_[0]) < 2:
        st.info("The maps need at least two columns that are not nominal. The Clusters page shows the classes.")
        return None
    return remembered("class maps", run, lambda: run.model.class_maps(run.dataset.shown)), hover_texts(run.dataset)


def show_one_class(run: Run) -> None:
    if not (found := _maps(run)):
        return
    (maps, hover), dataset, model = found, run.dataset, run.model
    titles = [*map(literal, run.class_names)]
    names, key = list(maps[0].explained.index), f"run {run.number}"
    with st.container(horizontal=True, vertical_alignment="bottom"):
        label = st.segmented_control(
            "Class",
            range(len(maps)),
            format_func=titles.__getitem__,
            default=0,
            required=True,
            key=f"class {key}",
            persist_state="session",
        )
        across, up = (
            st.selectbox(title, names, index, key=f"{title} {key}", persist_state="session", width=170)
            for index, title in enumerate(("Axis across", "Axis up"))
        )
    own, labels = maps[label], model.labels_[dataset.shown_positions]

    left, right = st.columns(2)
    with left:
        figure = copula.rows_figure(copula.class_axes(own, across, up), labels, run.class_names, hover)
        figure.update_layout(dragmode="select")
        event = chart(figure, "class map", on_select="rerun", selection_mode=("points", "box", "lasso"))
        st.caption(
            f"The rows as {titles[label]} sees them. Its own gather around the centre, and a row far out would be "
            "odd in it. Hover to see a row, and drag to list some."
        )
    with right:
        chart(copula.circle_figure(own, across, up, class_colour(label), dataset.titles), "circle")
        cut = f" The {copula.MAX_ARROWS} longest are drawn." if len(names) > copula.MAX_ARROWS else ""
        st.caption(
            "Within this class, columns whose arrows point the same way rise together, and opposite ones trade off. "
            f"A short arrow lies outside this plane.{cut}"
        )
    if points := event.selection.points:
        rows = dataset.shown_positions[sorted(first_datum(point) for point in points)]
        st.markdown(f"**{len(rows):,} selected row(s)**")
        show_rows(dataset.table.iloc[rows].set_axis(dataset.row_numbers(rows)))

    left, right = st.columns(2)
    with left:
        chart(copula.correlation_figure(model.correlations_[label], dataset.titles), "correlations")
        st.caption(f"Correlations within {titles[label]}, on a common scale for numbers, counts and ordered levels.")
    with right:
        columns = dataset.fitted_columns[:_MAX_MARGINS]
        chart(copula.margins_figure(model.parameters(), columns, run.class_names, label, dataset.titles), "margins")
        cut = f" The first {_MAX_MARGINS} columns are drawn." if len(dataset.fitted_columns) > _MAX_MARGINS else ""
        st.caption(f"Each column's fitted distribution in your units, with {titles[label]} in full colour.{cut}")


def show_side_by_side(run: Run) -> None:
    if not (found := _maps(run)):
        return
    (maps, hover), dataset = found, run.dataset
    views = {
        literal(run.class_names[label]): copula.class_axes(own, "axis 1", "axis 2") for label, own in enumerate(maps)
    }
    views["All rows (FAMD)"] = famd_axes(dataset.shown, dataset.kinds)
    labels = run.model.labels_[dataset.shown_positions]
    places = st.columns(2 if len(views) in (2, 4) else 3)
    for index, (title, axes) in enumerate(views.items()):
        with places[index % len(places)]:
            st.markdown(f"**{title}**")
            chart(copula.rows_figure(axes, labels, run.class_names, hover, 340), f"beside {index}")
    st.caption("The same rows on each class's first two axes, and on the ordinary axes of the whole table.")


def show_mixing(run: Run) -> None:
    model = run.model
    table = model.parameters().sort_values("r_hat", ascending=False)
    verdict = "The chains have mixed" if model.converged_ else "The chains have not mixed"
    st.markdown(
        f"**{verdict}.** The worst R-hat is {table['r_hat'].max():.2f}, and the smallest effective sample size is "
        f"{table['effective_size'].min():,.0f} of {model.n_chains * model.n_draws:,} draws."
    )
    left, right = st.columns([5, 2])
    left.dataframe(readable_parameters(table).round(3), hide_index=True, height=320, placeholder="")
    left.caption(
        "R-hat compares the halves of all chains, and should be under 1.1. The effective size counts independent draws."
    )
    rates = model.acceptance_rates_
    right.dataframe({"step": rates.index, "accepted": rates.map("{:.0%}".format).to_numpy()}, hide_index=True)
    right.caption("How often each kind of proposal was taken. Under 10% is a stalled step.")
