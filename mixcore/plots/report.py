"""A run, or a benchmark, as one HTML file that opens offline."""

from typing import Any

from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from mixcore.lab.runner import Results
from mixcore.plots.classes import column_figure, profile_figure, ranking_figure
from mixcore.plots.compare import evidence_figure, similarity_figure
from mixcore.plots.copula import rows_figure
from mixcore.plots.lab import estimates_figure, hellinger_figure, time_figure
from mixcore.plots.ladder import ladder_figure
from mixcore.plots.style import class_colour
from mixcore.results.comparison import cross_table, label_scores
from mixcore.results.maps import famd_axes
from mixcore.results.portraits import column_ranking, listed_rows, telling_rows
from mixcore.results.run import Run
from mixcore.results.snippet import snippet
from mixcore.results.takeaway import class_table, provenance
from mixcore.utils.paths import ASSETS

_N_PROFILED, _N_PLOTTED = 30, 6


def html_report(run: Run) -> bytes:
    """It holds a few of the table's rows, and a map of up to 1,500."""
    model, dataset, names = run.model, run.dataset, run.class_names
    verdict, ladder = model.verdict(), model.ladder()
    ranking = column_ranking(run)[:_N_PROFILED]
    profiles = [next(own for own in run.profiles if own.name == name) for name in ranking.index]
    truth = None if dataset.label_column is None else dataset.table[dataset.label_column]
    rows = {title: listed_rows(run, own).iloc[:, :16] for title, own in telling_rows(run).items() if len(own)}
    return _page(
        "run.html",
        title=dataset.title,
        size=model.n_components_,
        verdict=verdict,
        warnings=model.warnings_,
        evidence=_embedded(evidence_figure(verdict.evidence)) if verdict else None,
        ladder=None if verdict or ladder is None else _embedded(ladder_figure(ladder)),
        classes=[
            line | {"colour": class_colour(index)} for index, line in enumerate(class_table(run).to_dict("records"))
        ],
        n_outliers=int((model.labels_ < 0).sum()),
        map=_embedded(
            rows_figure(famd_axes(dataset.shown, dataset.kinds), model.labels_[dataset.shown_positions], names)
        ),
        ranking=_embedded(ranking_figure(ranking, dataset.titles)) if model.n_components_ > 1 else None,
        profiles=_embedded(profile_figure(profiles, names, dataset.titles)),
        columns=[_embedded(column_figure(run, profile)) for profile in profiles[:_N_PLOTTED]],
        cross_table=None
        if truth is None
        else Markup(cross_table(truth, model.labels_, names).iloc[:, :30].to_html(border=0)),
        scores={} if truth is None else label_scores(truth, model.labels_),
        rows={title: Markup(table.to_html(border=0, na_rep="", index_names=False)) for title, table in rows.items()},
        provenance=provenance(run),
        snippet=snippet(run),
    )


def benchmark_report(results: Results) -> bytes:
    sections = []
    for (name, n_rows), lines in results.summary().groupby(["scenario", "rows"], sort=False):
        correlations, figures = results.correlations(name, n_rows), [time_figure(results, name)]
        if not correlations.empty:
            figures[:0] = [
                estimates_figure(results, name, n_rows),
                hellinger_figure(results, name, n_rows),
                similarity_figure(correlations.to_numpy(), list(correlations)),
            ]
        table = (
            lines.iloc[:, 2:]
            .dropna(axis=1, how="all")
            .to_html(border=0, index=False, na_rep="", float_format="{:.3g}".format)
        )
        sections.append((f"{name}, {n_rows:,} rows", Markup(table), [*map(_embedded, figures)]))
    return _page("benchmark.html", sections=sections)


def _page(template: str, **content: Any) -> bytes:
    environment = Environment(autoescape=True, loader=FileSystemLoader(ASSETS / "reports"))
    return environment.get_template(template).render(plotly=Markup(get_plotlyjs()), **content).encode()


def _embedded(figure: Figure) -> Markup:
    config = {"displayModeBar": False, "showSendToCloud": False}
    figure.update_layout(template="plotly_white")
    return Markup(
        figure.to_html(config, include_plotlyjs=False, full_html=False, default_height=f"{figure.layout.height}px")
    )
