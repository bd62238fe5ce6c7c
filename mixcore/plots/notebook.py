"""The public functions of `mixcore.plots`. Each takes a fitted estimator and a table, and returns a Plotly figure."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import plotly.graph_objects as go

from mixcore import analysis
from mixcore.analysis.class_tree import class_colours, class_tree
from mixcore.analysis.known import shares_along
from mixcore.analysis.outside import outside_profiles
from mixcore.analysis.segmentation import Segmentation
from mixcore.base.estimator import MixtureEstimator
from mixcore.base.inputs import needed_kinds, roles_of
from mixcore.parsing.frames import as_table
from mixcore.plots.classes import column_figure
from mixcore.plots.copula import rows_figure
from mixcore.plots.covariates import shares_figure
from mixcore.plots.heatmaps import residual_figure
from mixcore.plots.ladder import ladder_figure
from mixcore.plots.profiling import profile_figure, ratings_figure
from mixcore.plots.verdict import tree_figure
from mixcore.results.class_axes import class_axis
from mixcore.results.dataset import MAX_SHOWN_ROWS
from mixcore.results.maps import famd_axes
from mixcore.results.run import class_name
from mixcore.utils.arrays import shown_rows
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted


def _names(model: MixtureEstimator) -> list[str]:
    return list(model.class_names_ or map(class_name, range(model.n_components_)))


def profiles(model: MixtureEstimator, X: Any, *, sample_weight: Any = None) -> go.Figure:
    """The classes across all fitted columns, ranked, as distances from all rows with 95% intervals."""
    found = Segmentation.of(model, X, sample_weight)
    return profile_figure(found.profiles, _names(model), found.titles, found.colours)


def ratings(model: MixtureEstimator, X: Any, *, sample_weight: Any = None) -> go.Figure:
    """Diverging bars of each class's answers to the ordinal columns."""
    found = Segmentation.of(model, X, sample_weight)
    if not (rated := [profile for profile in found.profiles if profile.is_rating]):
        raise InputError("No fitted column is ordinal with three levels or more. Use plots.profiles.")
    return ratings_figure(rated, _names(model), found.titles)


def distribution(model: MixtureEstimator, X: Any, column: Hashable, *, sample_weight: Any = None) -> go.Figure:
    """One fitted column in each class, with the model's own distribution over it."""
    found = Segmentation.of(model, X, sample_weight)
    if column not in found.kinds:
        raise InputError(f"{quoted(column)} is not a fitted column. Those are {listed(list(found.kinds), 12)}.")
    if found.table[column].isna().all():
        raise InputError(f"Column {quoted(column)} has no value in these rows.")
    return column_figure(found, column, _names(model))


def outcomes(
    model: MixtureEstimator, X: Any, columns: Any, *, sample_weight: Any = None, kinds: Any = None
) -> go.Figure:
    """`analysis.outcomes` as a profile plot."""
    lines = analysis.outcomes(model, X, columns, sample_weight=sample_weight, kinds=kinds)
    found = Segmentation.of(model, X, sample_weight)
    return profile_figure(outside_profiles(found, lines), _names(model), found.titles, found.colours)


def residuals(model: MixtureEstimator, X: Any, columns: Any = None, *, sample_weight: Any = None) -> go.Figure:
    """`analysis.bivariate_residuals` as a heatmap."""
    values = analysis.bivariate_residuals(model, X, columns, sample_weight=sample_weight)
    return residual_figure(values, Segmentation.of(model, X, sample_weight).titles)


def scatter(model: MixtureEstimator, X: Any, label: int | None = None) -> go.Figure:
    """Up to 1,500 rows by class: on FAMD's axes, or for a `CopulaMixture` on those of the class `label`."""
    found = Segmentation.of(model, X, np.ones(len(as_table(X))))  # a dot is one row, whatever its weight
    index = shown_rows(len(found.table), MAX_SHOWN_ROWS)
    if label is None:
        axes = famd_axes(found.table.iloc[index][list(needed_kinds(model))], needed_kinds(model), roles=roles_of(model))
    else:
        maps = model.solution_.model.class_maps(found.rows.take(index), 2)
        if label not in range(len(maps)) or len(maps[0].loadings) < 2:
            raise InputError("label must be a class of a CopulaMixture that joins two columns or more.")
        titles = found.titles.directed(model.solution_.model.schema)
        axes = [class_axis(maps[label], name, titles) for name in maps[label].loadings]
    return rows_figure(
        axes, found.labels[index], _names(model), [f"row {row + 1}" for row in index], colours=found.colours
    )


def shares(model: MixtureEstimator, covariate: Hashable) -> go.Figure:
    """The class shares along one of the fit's `covariates`."""
    return shares_figure(shares_along(model, covariate), str(covariate), _names(model), class_colours(model))


def criteria(model: MixtureEstimator) -> go.Figure:
    """How an `AutoMixture`'s classes split as K grows, or a `DEMMD`'s BIC and ICL."""
    if hasattr(model, "verdict_"):
        return tree_figure(class_tree(model), model.n_components_)
    if (ladder := getattr(model, "ladder_", None)) is None:
        raise InputError(f"{type(model).__name__} keeps only one K. Use AutoMixture, DEMMD or selection.sweep.")
    return ladder_figure(ladder)
