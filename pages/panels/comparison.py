"""The Compare page's panels: all results together, flows between partitions, and known labels."""

from typing import Any

import pandas as pd
import streamlit as st

from mixcore.base.tasks import TaskCallback
from mixcore.metrics import silhouette
from mixcore.plots.compare import agreement_figure, flow_figure
from mixcore.results.comparison import (
    Partition,
    agreements,
    baseline_partitions,
    cross_table,
    has_seen_labels,
    label_scores,
    results_table,
    sizes_text,
)
from mixcore.utils.arrays import sum_by
from pages.runtime.workspace import Workspace
from pages.ui.studies import study
from pages.ui.text import literal
from pages.ui.widgets import chart, lasting, remembered, show_table

_MAX_LABELS = 50
_SCORES = ["silhouette", "adjusted Rand", "accuracy", "macro precision"]
_ORDER = ["result", "K", "model", "sizes", "stability", "outcome", "explained", "BIC", "ICL", *_SCORES]


def _baselines(space: Workspace) -> list[tuple[Partition, float]]:
    latest = space.runner.studies.get("baselines")
    return (latest.job.result or []) if latest and latest.suits(space.dataset) else []


def _partitions(space: Workspace) -> list[Partition]:
    """Of the current table's rows, with the result first."""
    results = sorted(space.table.results.values(), key=lambda result: result.number != space.table.selected)
    of_results = [Partition.of_result(result) for result in results if result.dataset.has_rows_of(space.dataset)]
    return of_results + [partition for partition, _ in _baselines(space)]


def _truth(space: Workspace) -> pd.Series | None:
    dataset = space.dataset
    return None if dataset.label_column is None else dataset.table[dataset.label_column]


def _sample_note(space: Workspace) -> str:
    n_shown = len(space.dataset.shown)
    return f" A random {n_shown:,} rows are used." if n_shown < len(space.dataset.table) else ""


def _column_config() -> dict[str, Any]:
    number, on_labels = st.column_config.NumberColumn, "Against the label column: 1 is perfect."
    ranked = "Lower is better. It is shown for results on the present columns and kinds that reached a maximum."
    config: dict[str, Any] = {name: number(format="%.2f", help=on_labels) for name in _SCORES}
    config |= {name: number(format="%,.1f", width=110, help=ranked) for name in ("BIC", "ICL")}
    return config | {
        "silhouette": number(format="%.2f", help="On Gower distances. Higher means classes further apart."),
        "stability": number(format="%.2f", help="Of the least stable class, when Find K repeated its search."),
        "outcome": st.column_config.TextColumn(help="From the lowest class to the highest."),
        "explained": number(format="percent", step=0.01, help="The share of the outcome's variance."),
    }


def _show_agreement(space: Workspace) -> None:
    partitions, scale = _partitions(space), f"1 is the same classes, and 0 is chance.{_sample_note(space)}"
    if len(partitions) == 2:
        first, second = (literal(partition.title) for partition in partitions)
        index = agreements(partitions, space.dataset.shown_cases)[0, 1]
        st.markdown(f"{first} and {second} have an adjusted Rand index of **{index:z.2f}**: {scale}")
    elif partitions[2:]:
        chart(agreement_figure(partitions, space.dataset), "agreement")
        st.caption(f"The adjusted Rand index between each two: {scale}")


def show_results(space: Workspace) -> None:
    dataset, truth, listing = space.dataset, _truth(space), st.container()
    cases = dataset.shown_cases
    usual = space.table.result.size if space.table.result else 2
    with st.container(horizontal=True, vertical_alignment="bottom"):
        names = sorted(
            dataset.guesses, key=lambda name: (name not in dataset.profile_columns, dataset.kinds[name] != "ignore")
        )
        first = names.index(dataset.profile_columns[-1]) if dataset.profile_columns else None
        about = "A column on which useful classes would differ, such as spend or churn."
        outcome = st.selectbox(
            "Outcome", names, first, dataset.titles.short, help=about, width=240, **lasting(f"outcome {dataset.key}")
        )
        about = "Methods that go by distance, such as k-modes and hierarchical clustering. DBSCAN finds its own K."
        size = st.number_input("K for the baselines", 2, 30, min(max(usual, 2), 30), help=about, width=190)

        def work(callback: TaskCallback) -> list[tuple[Partition, float]]:
            found = baseline_partitions(dataset, size, callback)
            return [(one, silhouette(dataset.shown, one.labels, dataset.kinds, cases)) for one in found]

        with st.container():
            study("baselines", "Add the baselines", dataset, work)

    lines: list[dict[str, Any]] = [
        {"result": "baseline", "model": one.title, "K": len(one.names), "silhouette": width}
        | {"sizes": sizes_text(sum_by(one.labels, cases) / cases.sum())}
        | ({} if truth is None else label_scores(truth.iloc[dataset.shown_positions], one.labels, cases))
        for one, width in _baselines(space)
    ]
    results = sorted(space.table.results.values(), key=lambda result: (not result.notes.is_starred, -result.number))
    subject = [(result, result.model, result.annotations) for result in results], dataset, outcome
    table = pd.concat(
        [remembered("results", subject, lambda: results_table(results, dataset, outcome)), pd.DataFrame(lines)]
    )
    if table.empty:
        listing.caption("Every fit of this table, on any page, is listed here.")
        return
    with listing:
        shown = table[[name for name in _ORDER if name in table]]
        show_table(shown, column_config=_column_config(), placeholder="", width="stretch")
        if _baselines(space) and (sampled := _sample_note(space)):
            st.caption(f"For the baselines:{sampled.lower()}")
        for note, names in table.groupby("note")["result"] if "note" in table else ():
            st.caption(literal(f"{', '.join(names)}: {note}."))
        st.caption("Lower BIC and ICL are better, and for each other score higher is. Point at a heading for more.")
    _show_agreement(space)


def show_flows(space: Workspace) -> None:
    partitions, truth = _partitions(space), _truth(space)
    if truth is not None and truth.nunique() <= _MAX_LABELS:
        partitions.insert(1, Partition.of_column(truth.iloc[space.dataset.shown_positions]))
    if len(partitions) < 2:
        st.caption("A flow needs two partitions of this table. Fit another model, or add the baselines.")
    else:
        with st.container(horizontal=True):
            places, titles = range(len(partitions)), [partition.title for partition in partitions]
            source = st.selectbox("From", places, 0, titles.__getitem__, width=240)
            target = st.selectbox("To", places, 1, titles.__getitem__, width=240)
        chart(flow_figure([partitions[source], partitions[target]], space.dataset), "flow")
        st.caption(f"Each band is what two classes share. A few wide bands mean agreement.{_sample_note(space)}")


def show_labels(space: Workspace) -> None:
    truth, partitions = _truth(space), {one.title: one for one in _partitions(space)}
    if truth is None or not partitions:
        st.caption("Fit a model, and its classes are compared with the label column here.")
        return
    title = st.selectbox("Partition", partitions, width=240)
    results = {result.label: result for result in space.table.results.values()}
    if title in results and has_seen_labels(results[title], space.dataset):
        st.warning("This result was fitted with the label column, so its agreement proves nothing. Fit it again.")
    labels = results[title].model.labels_ if title in results else partitions[title].labels
    truth = truth if title in results else truth.iloc[space.dataset.shown_positions]
    cases = results[title].dataset.cases if title in results else space.dataset.shown_cases
    counts = cross_table(truth, labels, partitions[title].names, cases).iloc[:, :_MAX_LABELS]
    show_table(counts.T.groupby(level=0, sort=False).sum().T, hide_index=False)  # the labels 1 and "1" read the same
    st.markdown(", ".join(f"{name} **{value:.2f}**" for name, value in label_scores(truth, labels, cases).items()))
    cut = f" Only the first {_MAX_LABELS} labels are shown." if truth.nunique() > _MAX_LABELS else ""
    st.caption(
        f"{space.dataset.unit.capitalize()}s of each class by their {literal(truth.name)}.{cut}",
        help="Accuracy matches each label with one class, so it falls when K is larger. Real groups need not follow "
        "the labels.",
    )
