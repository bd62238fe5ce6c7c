"""The Compare page's panels: all results together, flows between partitions, and known labels."""

from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from mixcore.base.tasks import TaskCallback
from mixcore.metrics import silhouette
from mixcore.plots.compare import agreement_figure, flow_figure
from mixcore.results.comparison import Partition, cross_table, has_seen_labels, label_scores, results_table, sizes_text
from mixcore.selection import baselines
from pages.runtime.workspace import Workspace
from pages.ui.studies import study
from pages.ui.text import literal
from pages.ui.widgets import chart, lasting, remembered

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


def _legend(has_outcome: bool, has_labels: bool) -> str:
    text = "Stability is that of the least stable class, once Find K has repeated its search. "
    if has_outcome:
        text += "The outcome runs from the lowest class to the highest, with the share of its variance explained. "
    text += (
        "Lower BIC and ICL fit better. They are shown only for results on the present columns and kinds that "
        "were fitted to a maximum. A higher silhouette means classes further apart."
    )
    if has_labels:
        text += " The last three scores are against the label column."
    return text


def show_results(space: Workspace) -> None:
    dataset, truth, listing = space.dataset, _truth(space), st.container()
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
        size = st.number_input("K for the baselines", 2, 30, min(max(usual, 2), 30), width=170)

        def work(callback: TaskCallback) -> list[tuple[Partition, float]]:
            found = baselines(dataset.shown, size, kinds=dataset.kinds, callback=callback)
            return [
                (Partition.numbered(name, labels), silhouette(dataset.shown, labels, dataset.kinds))
                for name, labels in found.items()
            ]

        with st.container():
            study("baselines", "Add the baselines", dataset, work)
    st.caption(
        "The baselines are k-modes, k-prototypes, hierarchical clustering, DBSCAN and a self-organising map. "
        f"They have no likelihood, so no criteria. DBSCAN finds its own K.{_sample_note(space)}"
    )

    lines: list[dict[str, Any]] = [
        {"result": "baseline", "model": one.title, "K": len(one.names), "silhouette": width}
        | {"sizes": sizes_text(np.bincount(one.labels + 1)[1:] / len(one.labels))}
        | ({} if truth is None else label_scores(truth.iloc[dataset.shown_positions], one.labels))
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
        numbers = {name: st.column_config.NumberColumn(format="%.2f") for name in ("stability", *_SCORES)}
        numbers["explained"] = st.column_config.NumberColumn(format="percent", step=0.01)
        numbers |= {name: st.column_config.NumberColumn(format="%,.1f", width=110) for name in ("BIC", "ICL")}
        shown = table[[name for name in _ORDER if name in table]]
        st.dataframe(shown, hide_index=True, column_config=numbers, placeholder="", height="content")
        for note, names in table.groupby("note")["result"] if "note" in table else ():
            st.caption(literal(f"{', '.join(names)}: {note}."))
        st.caption(_legend(has_outcome=outcome is not None, has_labels=truth is not None))
    if len(partitions := _partitions(space)) > 1:
        chart(agreement_figure(partitions), "agreement")
        st.caption(
            "The adjusted Rand index between each two: 1 is the same partition and 0 is chance. Groups that different "
            f"methods agree on are worth more trust.{_sample_note(space)}"
        )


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
        chart(flow_figure([partitions[source], partitions[target]]), "flow")
        st.caption(f"Each band is rows that two classes share. A few wide bands mean agreement.{_sample_note(space)}")


def show_labels(space: Workspace) -> None:
    truth, partitions = _truth(space), {one.title: one for one in _partitions(space)}
    if truth is None or not partitions:
        st.caption("Choose a label column on the Data page and fit a model, and they are compared here.")
        return
    title = st.selectbox("Partition", partitions, width=240)
    results = {result.label: result for result in space.table.results.values()}
    if title in results and has_seen_labels(results[title], space.dataset):
        st.warning("This result was fitted with the label column, so its agreement proves nothing. Fit it again.")
    labels = results[title].model.labels_ if title in results else partitions[title].labels
    truth = truth if title in results else truth.iloc[space.dataset.shown_positions]
    counts = cross_table(truth, labels, partitions[title].names).iloc[:, :_MAX_LABELS]
    st.dataframe(counts.T.groupby(level=0, sort=False).sum().T, width="content")  # the labels 1 and "1" read the same
    st.markdown(", ".join(f"{name} **{value:.2f}**" for name, value in label_scores(truth, labels).items()))
    cut = f" Only the first {_MAX_LABELS} labels are shown." if truth.nunique() > _MAX_LABELS else ""
    st.caption(
        f"Rows of each class by their {literal(truth.name)}. Accuracy matches each label with one class, so it falls "
        f"when K is larger. Labels never influence the recommendation, and real groups need not follow them.{cut}"
    )
