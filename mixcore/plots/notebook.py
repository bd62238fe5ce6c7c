"""The public functions of `mixcore.plots`. Each takes a `Result`, or an estimator and a table, and returns a figure."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixcore import analysis, selection
from mixcore.analysis.class_tree import class_colours, class_tree
from mixcore.analysis.classified import ClassifiedTable, class_name, classified
from mixcore.analysis.covariates import shares_along
from mixcore.analysis.items import has_items, items_of
from mixcore.analysis.outside import outside_profiles
from mixcore.base.inputs import needed_kinds, roles_of
from mixcore.models.registry import spec_of
from mixcore.parsing.frames import as_table
from mixcore.plots.classes import column_figure
from mixcore.plots.compare import agreement_figure, flow_figure
from mixcore.plots.copula import circle_figure
from mixcore.plots.covariates import shares_figure
from mixcore.plots.heatmaps import correlation_figure, meanings_figure, pairs_figure, residual_figure
from mixcore.plots.ladder import ladder_figure
from mixcore.plots.latent_view import default_layer
from mixcore.plots.profiling import answers_figure, profile_figure, ratings_figure
from mixcore.plots.rows import rows_figure
from mixcore.plots.selection import interval_figure, sweep_figure
from mixcore.plots.style import class_colour
from mixcore.plots.verdict import axes_figure, gaps_figure, tree_figure
from mixcore.results.class_axes import class_axis
from mixcore.results.comparison import Partition
from mixcore.results.dataset import MAX_SHOWN_ROWS
from mixcore.results.latent import axis_correlations
from mixcore.results.maps import Axis, famd_axes, jitter
from mixcore.results.result import Result
from mixcore.utils.arrays import shown_rows
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted


def profiles(model: Any, X: Any = None, *, sample_weight: Any = None) -> go.Figure:
    """The classes across all fitted columns, ranked, with 95% intervals.

    Items show the probability of each answer, from 0 to 1. Any other table shows distances from all rows.
    """
    result = classified(model, X, sample_weight)
    if has_items(result):
        return answers_figure(items_of(result).profiles, result.class_names, result.titles, result.colours)
    return profile_figure(result.summary_profiles, result.class_names, result.titles, result.colours)


def ratings(model: Any, X: Any = None, *, sample_weight: Any = None) -> go.Figure:
    """Diverging bars of each class's answers to the ordinal columns."""
    result = classified(model, X, sample_weight)
    if not (rated := [profile for profile in result.profiles if profile.is_rating]):
        raise InputError("No fitted column is ordinal with three levels or more. Use plots.profiles.")
    return ratings_figure(rated, result.class_names, result.titles)


def distribution(model: Any, X: Any = None, column: Hashable = None, *, sample_weight: Any = None) -> go.Figure:
    """One fitted column in each class, with the model's own distribution over it. By default, the most telling one."""
    result = classified(model, X, sample_weight)
    column = result.ranking.index[0] if column is None else column
    if column not in result.kinds:
        raise InputError(f"{quoted(column)} is not a fitted column. Those are {listed(list(result.kinds), 12)}.")
    if result.table[column].isna().all():
        raise InputError(f"Column {quoted(column)} has no value in these rows.")
    return column_figure(result, column)


def outcomes(
    model: Any, X: Any = None, columns: Any = (), *, sample_weight: Any = None, kinds: Any = None
) -> go.Figure:
    """`analysis.outcomes` as a profile plot."""
    result = classified(model, X, sample_weight)
    lines = analysis.outcomes(result, columns=columns, kinds=kinds)
    return profile_figure(outside_profiles(result, lines), result.class_names, result.titles, result.colours)


def residuals(model: Any, X: Any = None, columns: Any = None, *, sample_weight: Any = None) -> go.Figure:
    """`analysis.bivariate_residuals` as a heatmap."""
    result = classified(model, X, sample_weight)
    return residual_figure(analysis.bivariate_residuals(result, columns=columns), result.titles)


def scatter(model: Any, X: Any = None, label: int | None = None) -> go.Figure:
    """Up to 1,500 rows by class.

    A `Result` is drawn on the plane that parts its classes, and an estimator's table on FAMD's axes. With `label`, the
    axes are those of that class of a `CopulaMixture`.
    """
    result = classified(model, X, None if X is None else np.ones(len(as_table(X))))  # a dot is one row
    index, fitted = shown_rows(len(result.table), MAX_SHOWN_ROWS), result.model
    if label is not None:
        class_map = _class_map(result, label)
        axes = [class_axis(class_map, name, result.directed_titles) for name in class_map.loadings]
    elif isinstance(result, Result):
        axes = result.map_axes
    else:
        kinds = needed_kinds(fitted)
        axes = famd_axes(result.table.iloc[index][list(kinds)], kinds, roles=roles_of(fitted))
    hover = [f"row {row + 1}" for row in index]
    return rows_figure(axes, result.labels[index], result.class_names, hover, colours=result.colours)


def shares(model: Any, covariate: Hashable) -> go.Figure:
    """The class shares along one of the fit's `covariates`. It needs no table."""
    fitted = model.model if isinstance(model, Result) else model
    names = model.class_names if isinstance(model, Result) else fitted.class_names_
    names = names or [class_name(index) for index in range(fitted.n_components_)]
    return shares_figure(shares_along(fitted, covariate), str(covariate), names, class_colours(fitted))


def criteria(model: Any) -> go.Figure:
    """How an `AutoMixture`'s classes split as K grows, or a `DEMMD`'s BIC and ICL. It needs no table."""
    fitted = model.model if isinstance(model, Result) else model
    if hasattr(fitted, "verdict_"):
        weights = model.weights if isinstance(model, Result) else None
        return tree_figure(class_tree(fitted, weights), fitted.n_components_)
    if not hasattr(fitted, "ladder_"):
        raise InputError(f"{type(fitted).__name__} keeps only one K. Use AutoMixture, DEMMD or selection.sweep.")
    return ladder_figure(fitted.ladder_)


def gaps(result: Result) -> go.Figure:
    """For each two neighbouring classes, the histogram along the line between them, and its deepest valley."""
    if not (tested := _checked(result).parting.gaps()):
        raise InputError("This result has no two classes to test for a gap.")
    return gaps_figure(tested, result.class_names, result.colours)


def loadings(result: Result) -> go.Figure:
    """Each column's correlation with the axes of an `MDGMM`'s latent space, or of a continuum in a verdict."""
    if _checked(result).has_latent_space:
        frame, short = result.last_frame, result.titles.short
        kinds: dict[Any, str] = {short(name): kind for name, kind in result.kinds.items()}
        table, weights = result.dataset.shown.rename(columns=short), result.weights[result.dataset.shown_positions]
        return meanings_figure(axis_correlations(table, kinds, frame.coordinates[default_layer(frame)], weights))
    if result.verdict is None or result.verdict.axes is None:
        raise InputError("This result has no axes. An MDGMM has them, and so has a verdict that finds a continuum.")
    return axes_figure(result.verdict.axes, result.directed_titles)


def latent(result: Result, layer: int | str | None = None) -> go.Figure:
    """Up to 1,500 rows by class, on the first two axes of a layer of an `MDGMM`, as `transform` names it."""
    if not _checked(result).has_latent_space:
        raise InputError("Only an MDGMM has a latent space. Use plots.scatter.")
    points = np.asarray(result.model.transform(result.dataset.shown, layer))
    up = points[:, 1] if points.shape[1] > 1 else jitter(len(points), 0)
    axes = [Axis("axis 1", points[:, 0]), Axis("axis 2" if points.shape[1] > 1 else "at random", up)]
    return rows_figure(axes, result.labels[result.dataset.shown_positions], result.class_names, colours=result.colours)


def circle(result: Result, label: int = 0) -> go.Figure:
    """The correlation circle of one class of a `CopulaMixture`: each column as an arrow on the class's own axes."""
    class_map = _class_map(_checked(result), label)
    across, up = class_map.loadings
    return circle_figure(class_map, across, up, class_colour(label, result.colours), result.directed_titles)


def correlations(result: Result, label: int = 0) -> go.Figure:
    """The latent correlations within one class of a `CopulaMixture`, as a heatmap."""
    _class_map(_checked(result), label)
    return correlation_figure(result.model.correlations_[label], result.directed_titles)


def intervals(result: Result, table: pd.DataFrame | None = None) -> go.Figure:
    """Each class's weight and its seven most telling columns, with 95% intervals.

    `table` is from `selection.bootstrap`. By default the intervals are a copula's own, or `selection.standard_errors`.
    """
    if table is None and spec_of(_checked(result).model).has_credible_intervals:
        table = result.model.parameters()
    if table is None or "low" not in table:
        table = selection.standard_errors(result.model, result.table, sample_weight=result.dataset.weights)
    estimated = set(table["column"])
    columns = [name for name in result.ranking.index if name in estimated][:7]
    return interval_figure(table, columns, result.class_names, result.colours)


def overlap(result: Result) -> go.Figure:
    """`selection.overlap` as a heatmap: the share of all rows that each two classes would confuse."""
    pairs = selection.overlap(_checked(result).model, 5000)[1]
    return pairs_figure(pairs, result.class_names, ".1%", darkest=0.08, lightest=0)


def hellinger(result: Result) -> go.Figure:
    """`selection.hellinger` as a heatmap: 0 for two classes that are alike, and 1 for disjoint ones."""
    distances = selection.hellinger(_checked(result).model, 5000)
    return pairs_figure(distances, result.class_names, ".2f", darkest=0.5, lightest=1)


def sweep(cells: Any, criterion: str = "bic") -> go.Figure:
    """What `selection.sweep` returned: a line over K for each covariance model or copula structure."""
    return sweep_figure(cells.table, criterion)


def agreement(results: Sequence[Result]) -> go.Figure:
    """The adjusted Rand index between each two results on one table."""
    return agreement_figure(_partitions(results), results[0].dataset)


def flow(results: Sequence[Result]) -> go.Figure:
    """Where the rows go from each result's classes to the next one's, as a Sankey diagram."""
    return flow_figure(_partitions(results), results[0].dataset)


def _checked(result: Any) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"This figure takes a mixcore.Result(model, table), not a {type(result).__name__}.")
    return result


def _class_map(result: ClassifiedTable, label: int) -> Any:
    rows = result.rows.take(shown_rows(len(result.table), MAX_SHOWN_ROWS))
    maps = result.model.solution_.model.class_maps(rows, 2)
    if label not in range(len(maps)) or len(maps[0].loadings) < 2:
        raise InputError("label must be a class of a CopulaMixture that joins two columns or more.")
    return maps[label]


def _partitions(results: Sequence[Result]) -> list[Partition]:
    if len(results) < 2 or len({len(_checked(result).table) for result in results}) > 1:
        raise InputError("Give two results or more, all on the same rows.")
    return [Partition.of_result(result.with_changes(number=number)) for number, result in enumerate(results, 1)]
