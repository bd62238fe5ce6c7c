"""A result, or a benchmark, as one HTML file that opens offline."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from markupsafe import Markup
from plotly.graph_objects import Figure
from plotly.io import templates, to_html
from plotly.offline import get_plotlyjs

from mixcore.analysis.class_tree import class_tree
from mixcore.analysis.profiles import Profile
from mixcore.handover.methods import methods_paragraph
from mixcore.handover.printed import (
    ANSWERS_NOTE,
    COMPARISON_NOTE,
    COUNTING_NOTE,
    COVARIATE_NOTE,
    PAIRS_NOTE,
    evidence_note,
    fewest_text,
    fit_note,
    items_note,
    outcome_tests,
    pair_tests,
    printed_classification,
    printed_comparison,
    printed_evidence,
    printed_fit,
    printed_items,
    printed_odds,
    residual_text,
    rule_texts,
)
from mixcore.handover.provenance import provenance
from mixcore.handover.snippet import snippet
from mixcore.handover.templates import html_table, rendered
from mixcore.lab.runner import Results
from mixcore.plots.covariates import SHARES_NOTE, shares_figure
from mixcore.plots.heatmaps import similarity_figure
from mixcore.plots.lab import estimates_figure, hellinger_figure, time_figure
from mixcore.plots.profiling import answers_figure, n_leading_items, n_lines, profile_figure, ratings_figure
from mixcore.plots.rows import rows_figure
from mixcore.plots.style import class_colour
from mixcore.plots.verdict import AXES_NOTE, TREE_NOTE, axes_figure, gap_note, gaps_figure, tree_figure
from mixcore.results.comparison import cross_table, label_scores
from mixcore.results.result import Result
from mixcore.utils.text import counted

SECTIONS = "Profile", "Classes", "Who is in them", "Evidence", "Map", "Methods"
_N_PROFILED = 28  # lines, which then fit on the first page
_PRINT_WIDTH, _SCREEN_WIDTH = 700, 1080  # in pixels; the first fits both A4 and Letter


def html_report(result: Result) -> bytes:
    """It holds no cells of single rows, but a map of up to 1,500."""
    model, dataset, names = result.model, result.dataset, result.class_names
    verdict, outsiders, classes = result.verdict, result.outsiders, result.classes.to_dict("records")
    colours, sections = result.colours, [name for name in SECTIONS if name not in result.notes.omitted]
    sizes = result.class_sizes
    fit = result.fit_table() if "Evidence" in sections else None
    for index, (line, (rule, how_good)) in enumerate(zip(classes, rule_texts(result), strict=True)):
        suggestion = None if index in result.names else result.suggested_names[index]
        line.update(colour=class_colour(index, colours), suggestion=suggestion, rule=rule, how_good=how_good)
        line.update(note=result.notes.classes.get(index), size=sizes[index])
    headings, profiles = result.class_headings, result.summary_profiles
    n_profiled = max(int((np.cumsum([n_lines(profile) for profile in profiles]) <= _N_PROFILED).sum()), 1)
    shown, draw = profiles, profile_figure
    if items := result.items:
        shown, draw, n_profiled = items.profiles, answers_figure, n_leading_items(items.profiles, _N_PROFILED)
    ratings = [profile for profile in result.profiles if profile.is_rating][:_N_PROFILED]
    truth = None if dataset.label_column is None else dataset.table[dataset.label_column]
    crossed = None if truth is None else cross_table(truth, model.labels_, names, dataset.cases)

    def panels(figure: Callable[..., Figure], profiles: list[Profile]) -> Markup | None:
        if not profiles or model.n_components_ == 1:
            return None
        return _embedded(figure(profiles, headings, dataset.titles, width=_PRINT_WIDTH), _PRINT_WIDTH)

    labels = model.labels_[dataset.shown_positions]
    hover = [f"row {number:,}" for number in dataset.row_numbers(dataset.shown_positions)]
    rows = rows_figure(result.map_axes, labels, names, hover, height=380, colours=colours)
    return _page(
        "result.html",
        width=_PRINT_WIDTH,
        title=result.notes.report_title or f"The classes in {dataset.title}",
        lead=_lead(result),
        reason=result.notes.reason,
        sections=sections,
        counting=COUNTING_NOTE,
        pairs=html_table(pair_tests(result), index=True) if outsiders.pairs and model.n_components_ > 2 else None,
        pairs_note=PAIRS_NOTE,
        verdict=verdict,
        profiles=panels(partial(draw, colours=colours), shown[:n_profiled]),
        answers_note=ANSWERS_NOTE,
        items=items and html_table(printed_items(result, replace(items, profiles=shown[:_N_PROFILED]))),
        items_note=items and items_note(items),
        n_untabled=max(len(shown) - _N_PROFILED, 0),
        n_unprofiled=len(profiles) - n_profiled,
        classes=classes,
        outliers=dataset.count(model.labels_ < 0) if (model.labels_ < 0).any() else None,
        fewest=fewest_text(result),
        ratings=panels(ratings_figure, ratings),
        outcomes=panels(partial(profile_figure, colours=colours), outsiders.profiles),
        outcome_tests=None if outsiders.outcomes is None else html_table(outcome_tests(result)),
        odds=None if outsiders.predictors is None else html_table(printed_odds(result, outsiders.predictors)),
        known=_known_figures(result) if "Who is in them" in sections else [],
        outsider_notes=outsiders.notes,
        warnings=model.warnings_,
        ties=[redundancy.describe() for redundancy in result.schema.redundancies],
        fit=None if fit is None else html_table(printed_fit(fit, model.n_components_)),
        fit_note="" if fit is None else fit_note(result, fit),
        figures=[] if fit is None else _verdict_figures(result),
        classification=html_table(printed_classification(result), index=True),
        residuals=residual_text(result) if len(result.leading_columns) > 1 else "",
        map=_embedded(rows, _PRINT_WIDTH),
        parts_classes=result.map_axes is not dataset.famd_plane,
        cross_table=None if crossed is None else html_table(crossed.iloc[:30, :12], index=True),
        scores={} if truth is None else label_scores(truth, model.labels_, dataset.cases),
        methods=methods_paragraph(result),
        provenance=provenance(result),
        snippet=snippet(result),
    )


def _lead(result: Result) -> str:
    """The verdict, if this is its answer. Where the analyst chose otherwise, that is a matter for the evidence."""
    model = result.model
    if result.verdict and model.n_components is None and model.solution_ is model.shortlist_[0].solution_:
        return str(result.verdict.headline)
    return counted(model.n_components_, "class") + (f", from {result.title}." if model.solution_.is_unfinished else ".")


def _known_figures(result: Result) -> list[tuple[Markup, str]]:
    """On the covariates, and on any groups that were compared. Each comes with its caption."""
    effects = result.covariate_effects
    figures = [
        (_embedded(shares_figure(shares, title, result.class_names, result.colours), _PRINT_WIDTH), SHARES_NOTE)
        for title, shares in result.covariate_shares().items()
    ]
    if effects is not None:
        figures.append(
            (html_table(printed_odds(result, effects)), " ".join([COVARIATE_NOTE, *effects.attrs["warnings"]]))
        )
    for table in result.studies.of_kind("groups"):
        note = " ".join([table.attrs["sentence"], COMPARISON_NOTE, *table.attrs["warnings"]])
        figures.append((html_table(printed_comparison(table)), note))
    return figures


def _verdict_figures(result: Result) -> list[tuple[Markup, str]]:
    """Each with its caption."""
    verdict, figures = result.verdict, []
    if verdict and verdict.axes is not None:
        titles = result.directed_titles
        figures.append((axes_figure(verdict.axes, titles), AXES_NOTE))
    if gaps := result.parting.gaps():
        figures.append((gaps_figure(gaps, result.class_names, result.colours), gap_note(result, len(gaps))))
    if verdict:
        tree = class_tree(result.model, result.weights)
        figures.append((tree_figure(tree, result.model.n_components_, _PRINT_WIDTH), TREE_NOTE))
    embedded = [(_embedded(figure, _PRINT_WIDTH), note) for figure, note in figures]
    return [*embedded, (html_table(printed_evidence(verdict)), evidence_note(result.model))] if verdict else embedded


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
        numbers = lines.iloc[:, 2:].dropna(axis=1, how="all")
        table = numbers.to_html(border=0, index=False, na_rep="", float_format="{:.3g}".format)
        sections.append((f"{name}, {n_rows:,} rows", Markup(table), [*map(_embedded, figures)]))
    return _page("benchmark.html", width=_SCREEN_WIDTH, sections=sections)


def _page(template: str, **content: Any) -> bytes:
    return rendered(template, plotly=Markup(get_plotlyjs()), **content).encode()


def _embedded(figure: Figure, width: int | None = None) -> Markup:
    config = {"displayModeBar": False, "showSendToCloud": False}
    drawing = figure.to_dict()  # setting a template on the figure itself would take longer than drawing it
    drawing["layout"] |= {"template": templates["plotly_white"].to_plotly_json()} | ({"width": width} if width else {})
    height = f"{figure.layout.height}px"
    return Markup(
        to_html(drawing, config, include_plotlyjs=False, full_html=False, default_height=height, validate=False)
    )
