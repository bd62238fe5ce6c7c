"""A fitted model together with a table that it has classified."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.analysis.adjustment import Adjustment
from mixcore.analysis.class_tree import class_colours
from mixcore.analysis.profiles import Profile, profile_of
from mixcore.analysis.ranking import information_by_column
from mixcore.base.criteria import are_outliers
from mixcore.base.inputs import encode, rows_of, weights_of, with_fitted_names
from mixcore.data.columns import Column
from mixcore.data.completions import as_weighed_in_fit
from mixcore.data.redundancy.types import MERGED, Slip
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.data.titles import Titles
from mixcore.data.weights import Weights, with_mean_one
from mixcore.parsing.cells import to_numbers
from mixcore.parsing.frames import as_table
from mixcore.recodes.applying import only_describes, with_questions
from mixcore.recodes.base import Recode
from mixcore.recodes.ratings import Scale
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import listed
from mixcore.utils.threads import single_blas_thread

_N_DRAWN = 40_000


def class_name(index: int) -> str:
    return f"Class {index + 1}"


class ClassifiedTable:
    """A table whose rows a fitted model has classified: what every analysis starts from.

    It need not be the fitted table, and may hold columns that were not fitted. Each attribute is computed when it is
    first used. `mixcore.Result` is the subclass for a model's own table.
    """

    def __init__(self, model: Any, table: pd.DataFrame, weights: Weights, titles: Titles) -> None:
        self.model, self.table, self.titles = model, table, titles
        self.are_frequencies = not weights.is_survey
        self.weights = with_mean_one(weights.values) if weights.is_survey else weights.values
        self.effective_weights = weights.values if weights.is_survey else None  # as criteria count a survey's

    @property
    def class_names(self) -> list[str]:
        return list(self.model.class_names_ or map(class_name, range(self.size)))

    @property
    def size(self) -> int:
        return int(self.model.n_components_)

    @property
    def schema(self) -> Schema:
        """The columns as the model has them, after redundant ones are counted once."""
        return self.model.solution_.model.schema

    @property
    def directed_titles(self) -> Titles:
        """The titles for a correlation or a loading, which say which way a column's levels run."""
        return self.titles.directed(self.schema)

    @cached_property
    def colours(self) -> list[int]:
        """Each class's place in the palette."""
        return class_colours(self.model)

    @cached_property
    def kinds(self) -> dict[Hashable, str]:
        """Of the fitted columns."""
        return {name: kind for name, kind in self.model.kinds_.items() if kind != "ignore"}

    @cached_property
    def rows(self) -> Rows:
        return encode(self.model, self.table)[0]

    @cached_property
    def given_rows(self) -> Rows:
        """Of the table's own columns, before any redundant one is merged or left out."""
        source = self.schema.source
        return source.encode(self.table)[0] if source else self.rows

    @cached_property
    def leading_columns(self) -> list[Column]:
        """The model's own, in the order of `ranking`. Merged dummies stand where the first of them does."""
        merged = {
            dummy.name: redundancy.fitted[0].name
            for redundancy in self.schema.redundancies
            if redundancy.treatment == MERGED
            for dummy in redundancy.columns
        }
        by_name = {column.name: column for column in self.schema.columns}
        names = dict.fromkeys(merged.get(name, name) for name in self.ranking.index)
        return [by_name[name] for name in names if name in by_name]

    @property
    def weighted_rows(self) -> Rows:
        """The encoded rows, weighted as a fit and its criteria count them."""
        weights = self.weights if self.effective_weights is None else self.effective_weights
        rows = replace(self.rows, weights=weights, unit_weights=self.effective_weights)
        return as_weighed_in_fit(self.schema, rows)

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        """The log densities (n,) and the posterior probabilities (K, n) of any encoded rows."""
        with single_blas_thread():
            return self.model.solution_.model.score(rows)

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        return self.score(self.rows)

    @property
    def log_densities(self) -> Floats:
        return self._scores[0]

    @property
    def responsibilities(self) -> Floats:
        """Shape (K, n), supposing that the row is no outlier."""
        return self._scores[1]

    @cached_property
    def outlying(self) -> Floats:
        return self.model.solution_.model.outlier_probabilities(self.rows)

    @cached_property
    def assigned(self) -> Ints:
        """Each row's class, supposing that it is no outlier."""
        with single_blas_thread():
            return self.model.solution_.model.assign(self.rows, self.responsibilities)

    @cached_property
    def labels(self) -> Ints:
        """-1 for an outlier."""
        return np.where(are_outliers(self.responsibilities, self.outlying), -1, self.assigned)

    @cached_property
    def class_weights(self) -> Floats:
        """How much each row counts towards the classes, to which an outlier does not belong."""
        return self.weights * (1 - self.outlying)

    @cached_property
    def variance_weights(self) -> Floats:
        """A row's weight in a sandwich variance: a frequency as it is, and a survey weight squared."""
        weights = self.class_weights * (1 - self.outlying)
        return weights if self.are_frequencies else weights * self.weights

    @cached_property
    def described(self) -> pd.DataFrame:
        """The table without the far cells that the fit took for slips, one of which can swamp a mean or a slope."""
        table = self.table.copy(deep=False)
        for redundancy in self.schema.redundancies:
            if isinstance(redundancy, Slip):
                column, (low, high) = table[redundancy.columns[0].name], redundancy.limits
                numbers = to_numbers(column)
                table[column.name] = column.mask((numbers < low) | (numbers > high))
        return table

    @cached_property
    def adjustment(self) -> Adjustment:
        """Takes the adjusters' shifts out of the cells, for every description of the classes."""
        with single_blas_thread():
            return Adjustment.under(self.model.solution_.model, self.rows, self.responsibilities * self.class_weights)

    @cached_property
    def ranking(self) -> pd.Series:
        """By column, the share of the classes' entropy that it explains, with the largest first."""
        memberships = self.responsibilities * self.class_weights
        return information_by_column(self.described, self.kinds, memberships.T, self.adjustment)

    @cached_property
    def profiles(self) -> list[Profile]:
        """The column that parts the classes best comes first."""
        return [self.profile(name, self.kinds[name]) for name in self.ranking.index]

    def profile(self, name: Hashable, kind: str) -> Profile:
        """Of one fitted column, taken as this kind."""
        return profile_of(self.described[name], kind, *self._profile_weights, self._coded.get(name), self.adjustment)

    @cached_property
    def _profile_weights(self) -> tuple[Floats, Floats]:
        memberships = np.vstack([self.responsibilities * self.class_weights, self.weights])
        return memberships, self.responsibilities**2 * self.variance_weights

    @cached_property
    def _coded(self) -> dict[Hashable, tuple[Ints, Any]]:
        columns = zip(self.schema.given.categorical, self.given_rows.codes, strict=True)
        return {column.name: (codes, column.levels) for column, codes in columns}

    @property
    def recodes(self) -> tuple[Recode, ...]:
        return tuple(self.model.recodes_)

    @property
    def describing_scales(self) -> list[Scale]:
        """Those that were not fitted, and whose items the table has."""
        return [one for one in filter(only_describes, self.recodes) if set(one.items) <= set(self.table.columns)]

    @cached_property
    def scale_scores(self) -> pd.DataFrame:
        return pd.DataFrame({scale.name: scale.columns(self.table, [])[0] for scale in self.describing_scales})

    @cached_property
    def summary_profiles(self) -> list[Profile]:
        """What the classes are shown and named by: `profiles`, with each describing scale in place of its items."""
        if not (scales := self.describing_scales):
            return self.profiles
        values = self.scale_scores
        (memberships, squares), kinds = self._profile_weights, dict.fromkeys(values.columns, "continuous")
        profiles = {
            name: profile_of(values[name], "continuous", memberships, squares, None, self.adjustment) for name in kinds
        }
        items = {name for scale in scales for name in scale.items}
        profiles |= {profile.name: profile for profile in self.profiles if profile.name not in items}
        told = information_by_column(values, kinds, memberships[:-1].T, self.adjustment).to_dict()
        return [profiles[name] for name in sorted(profiles, key=(self.ranking.to_dict() | told).get, reverse=True)]

    @cached_property
    def drawn(self) -> tuple[pd.DataFrame, Ints]:
        """Rows simulated from the model, which show its distribution of any column, whatever the family."""
        return self.model.sample(min(_N_DRAWN, 4_000_000 // len(self.kinds)), 0)

    @cached_property
    def drawn_adjustment(self) -> Adjustment:
        """For the `drawn` rows."""
        if not self.adjustment.names:
            return self.adjustment
        table, labels = self.drawn
        memberships = 1.0 * (labels == np.arange(self.size)[:, None])
        return Adjustment.under(self.model.solution_.model, encode(self.model, table)[0], memberships)

    def checked_reference(self, reference: Any) -> int:
        """The class that a user wants odds to be against."""
        if reference not in range(self.size):
            raise InputError(f"reference is {reference!r}. The classes are numbered from 0 to {self.size - 1}.")
        return int(reference)


def classified(model: Any, X: Any, sample_weight: Any = None) -> ClassifiedTable:
    """From the arguments of a public function: a `Result` alone, or a fitted estimator and a table."""
    if isinstance(model, ClassifiedTable):
        if X is not None or sample_weight is not None:
            raise InputError("A Result has its table and weights. Give no X, and any other argument by its name.")
        return model
    if not hasattr(model, "solution_") or X is None:
        given = "the estimator alone" if hasattr(model, "solution_") else type(model).__name__
        raise InputError(f"Give a fitted Mixcore estimator and then the table, or a Result; not {given}.")
    rows = rows_of(model, X)
    weights = weights_of(model, rows, sample_weight)
    if model.weighting_ and sample_weight is None:
        warn(["The model was fitted with weights, but these rows count alike. Give theirs as sample_weight."])
    table = with_fitted_names(model, X)
    if absent := [name for name, kind in model.kinds_.items() if kind != "ignore" and name not in table.columns]:
        raise InputError(f"The table lacks {listed(absent)}. The classes are described by redundant columns too.")
    titles = Titles.of(list(table.columns), with_questions(as_table(X).attrs.get("questions", {}), model.recodes_), {})
    result = ClassifiedTable(model, table, weights, titles)
    result.rows = rows
    if not result.class_weights.any():
        raise InputError("Every row of X is an outlier, so none belongs to a class. Give other rows too.")
    return result
