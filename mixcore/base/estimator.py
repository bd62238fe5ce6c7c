"""What every Mixcore estimator shares: the fit's frame, scoring, criteria and sampling."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from mixcore.base.assignment import Assignment
from mixcore.base.criteria import Criteria, classify, compute_criteria
from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.base.progress import Callback, Progress, Snapshot
from mixcore.data.completions import as_weighed_in_fit
from mixcore.data.encoded import EncodedTable, encode_table
from mixcore.data.known import Roles
from mixcore.data.redundancy.search import RedundancyOptions
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.data.weights import (
    SurveyWeights,
    Weighting,
    Weights,
    checked_weights,
    read_weights,
    refuse_weights_as_y,
    table_digest,
)
from mixcore.parsing.frames import FORMER_NAMES, READING, as_table, has_named_columns
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError, warn
from mixcore.utils.memory import check_memory
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import as_generator, check_whole_number

UNFINISHED = "The fit was stopped before it had finished. This is its best model so far, and K may not be final."


class MixtureEstimator(ClusterMixin, BaseEstimator, ABC):
    """A subclass checks its options, solves an encoded table, and overrides what it has more to say about.

    Only the members in docs/library.md are public. The others without an underscore serve Mixcore's other folders.
    """

    # By key in a saved file: the attribute. The keys never change. All other attributes follow from the solution.
    saved_attributes: ClassVar[dict[str, str]] = {
        "n_features_in": "n_features_in_",
        "kinds": "kinds_",
        "history": "history_",
        "n_iter": "n_iter_",
        "table_notes": "_table_notes",
        "assignments": "_assignments",
    }

    kinds: Any
    random_state: Any
    # Both are saved, from format 3 on.
    reading_memory: str | None = None  # how the fitted table's file was read, as JSON
    class_names: list[str] | None = None  # if the user gave any
    weighting: Weighting | None = None  # if the fit had weights

    @abstractmethod
    def check_options(self) -> None: ...

    @abstractmethod
    def solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        """Fit. Set no attribute before the last report: a cancelled fit must change nothing."""

    @abstractmethod
    def title(self) -> str:
        """The fitted model in a few words."""

    @abstractmethod
    def method(self) -> str:
        """How it was fitted and how K was chosen, in the past tense, for a paper."""

    @abstractmethod
    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        """About the most floats that a fit holds at one time, beyond the table, for this many distinct rows."""

    def n_bytes(self, encoded: EncodedTable) -> float:
        return 8 * self._n_numbers(encoded.schema, len(encoded.rows))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, callback: Callback | None = None) -> Self:
        """Fit the model to a DataFrame or an array. `y` is never used.

        Whole numbers in `sample_weight` say how many times each row occurs; any others, and `SurveyWeights`, are a
        survey's. `callback` receives a Snapshot after each iteration; if it returns True, the fit stops and raises
        FitCancelled.
        """
        refuse_weights_as_y(y)
        warn(self.fit_quietly(X, sample_weight, callback).warnings_)
        return self

    def fit_predict(self, X: Any, y: Any = None, **kwargs: Any) -> Ints:
        """Fit, with the keywords of `fit`, and return `labels_`."""
        return self.fit(X, y, **kwargs).labels_

    def fit_quietly(self, X: Any, sample_weight: Any = None, callback: Callback | None = None) -> Self:
        self.check_options()
        table, rng = as_table(X), as_generator(self.random_state)
        progress = Progress(callback)
        with single_blas_thread():
            encoded = self.encode_for_fit(table, sample_weight)
            check_memory(self.n_bytes(encoded))
            solution = self.solve(encoded, rng, progress)
        self._record(table, encoded, solution, progress)
        return self

    @abstractmethod
    def share_done(self, snapshot: Snapshot) -> float:
        """A rough guess at how much of a fit's time has passed by this snapshot."""

    def unfinished(self, X: Any, sample_weight: Any, snapshot: Snapshot) -> "MixtureEstimator":
        """A fitted estimator for the model in a snapshot of a fit that was stopped."""
        table, progress = as_table(X), Progress()
        with single_blas_thread():
            encoded = self.encode_for_fit(table, sample_weight)
            estimator, model = self._holding(snapshot, encoded)
            criteria, labels = compute_criteria(model, encoded.rows)
        progress.n_iterations = snapshot.iteration
        progress.report("result", model, criteria.log_likelihood)
        estimator._record(table, encoded, Fit(model, criteria, labels, False, (UNFINISHED,)), progress)
        return estimator

    @abstractmethod
    def _holding(self, snapshot: Snapshot, encoded: EncodedTable) -> tuple["MixtureEstimator", Model]:
        """An estimator with its own attributes set for this snapshot, and the model with its classes by size."""

    @property
    def is_unfinished(self) -> bool:
        return UNFINISHED in self.solution_.notes

    def encode_for_fit(self, X: Any, sample_weight: Any) -> EncodedTable:
        return encode_table(X, self.kinds, sample_weight, self._redundancy_options(X), self.roles)

    @property
    def roles(self) -> Roles:
        """The columns that the fit conditions on."""
        return Roles()

    def _redundancy_options(self, X: Any) -> RedundancyOptions | None:
        """None if the fit seeks no ties."""
        return None

    def _record(self, table: pd.DataFrame, encoded: EncodedTable, solution: Fit, progress: Progress) -> None:
        self.n_features_in_ = table.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in table.columns):
            self.feature_names_in_ = np.asarray(table.columns, dtype=object)
        self.kinds_ = encoded.kinds
        self._keep("reading_memory", table.attrs.get(READING))
        self.history_ = progress.history()
        self.n_iter_ = progress.n_iterations
        self._table_notes = encoded.notes
        is_unfitted = encoded.inverse_index < 0
        unfitted = encoded.schema.encode(table[is_unfitted])[0] if is_unfitted.any() else None
        fits = dict.fromkeys([solution, *self._offered_fits()])
        self._assignments = {fit.model: self._assign(fit, encoded, unfitted) for fit in fits}
        weighting = None
        if encoded.is_weighted:
            digest = table_digest(solution.model.schema.encode(table)[0])
            weighting = Weighting(encoded.rows.unit_weights is not None, digest)
        self._keep("weighting", weighting)
        self._adopt(solution)

    def _offered_fits(self) -> list[Fit]:
        """Those that `with_result` may be given later, when the table is no longer at hand."""
        return []

    def _assign(self, fit: Fit, encoded: EncodedTable, unfitted: Rows | None) -> Assignment:
        """`unfitted` are the table's rows that had no say in the fit: they have weight 0, or lack an adjuster."""
        labels = fit.labels.astype(np.intp)[encoded.inverse_index]
        if unfitted is not None:
            with single_blas_thread():
                labels[encoded.inverse_index < 0] = classify(fit.model, unfitted)
        return Assignment.of(labels, encoded.table_weights, fit.size)

    def _adopt(self, solution: Fit) -> None:
        """Make `solution` the result."""
        self.solution_ = solution
        self._keep("class_names", None)
        self.n_components_ = len(solution.model.weights)
        self.weights_ = solution.model.weights.copy()
        self.log_likelihood_ = solution.criteria.log_likelihood
        self.n_parameters_ = solution.criteria.n_parameters
        self.converged_ = solution.converged
        self.warnings_ = [*self._table_notes, *solution.notes]
        assignment = self._assignments[solution.model]
        self.labels_ = assignment.labels.astype(np.intp)
        self.shares_ = assignment.shares.copy()

    def with_result(self, fit: Fit, assignment: Assignment | None = None) -> Self:
        """A fitted copy with another result. One that the fit did not offer needs its `assignment`."""
        other = copy.copy(self)
        if assignment is not None:
            other._assignments = self._assignments | {fit.model: assignment}
        other._adopt(fit)
        return other

    def _keep(self, attribute: str, value: Any) -> None:
        """None leaves no attribute behind: scikit-learn's checks allow a fit only those that end in an underscore."""
        self.__dict__.pop(attribute, None)
        if value is not None:
            setattr(self, attribute, value)

    @property
    def is_fitted(self) -> bool:
        return "labels_" in vars(self)

    def saved_state(self) -> dict[str, Any]:
        settings = self.get_params()
        if isinstance(settings["random_state"], np.random.Generator | np.random.RandomState):
            settings["random_state"] = None  # the fit has moved it on, so it could not repeat the fit anyway
        state = {key: getattr(self, attribute) for key, attribute in self.saved_attributes.items()}
        if "feature_names_in_" in vars(self):  # scikit-learn wants it absent after a fit to an array
            state["feature_names_in"] = self.feature_names_in_
        state |= {"reading": self.reading_memory, "class_names": self.class_names, "weighting": self.weighting}
        return {"settings": settings, "solution": self.solution_} | state

    @classmethod
    def from_saved_state(cls, settings: dict[str, Any], solution: Fit, **state: Any) -> Self:
        model = cls(**settings)
        if "feature_names_in" in state:
            model.feature_names_in_ = state["feature_names_in"]
        for key, attribute in cls.saved_attributes.items():
            setattr(model, attribute, state[key])
        model._adopt(solution)
        model._keep("reading_memory", state.get("reading"))
        model._keep("class_names", state.get("class_names"))
        model._keep("weighting", state["weighting"])
        return model

    def encode(self, X: Any) -> Rows:
        rows, notes = self.encode_quietly(X)
        warn(notes)
        return rows

    def encode_quietly(self, X: Any) -> tuple[Rows, list[str]]:
        check_is_fitted(self)
        return self.solution_.model.schema.encode(self.with_fitted_names(X))

    def with_fitted_names(self, X: Any) -> pd.DataFrame:
        table, names = as_table(X), list(self.kinds_)
        if former := table.attrs.get(FORMER_NAMES):  # for a model that was fitted under one row of a taller header
            lacking = [name for name in names if name not in table.columns and former.get(name) in table.columns]
            table = table.assign(**{str(name): table[former[name]] for name in lacking})
        is_unnamed = not has_named_columns(X) or names == list(range(len(names)))
        if is_unnamed and not (has_named_columns(X) and set(names) <= set(table.columns)):
            if table.shape[1] != len(names):
                raise InputError(
                    f"X has {table.shape[1]} features, but {type(self).__name__} is expecting "
                    f"{len(names)} features as input. Give the same columns as in the fit."
                )
            table = table.set_axis(names, axis=1)
        return table

    def read_weights(self, rows: Rows, sample_weight: Any) -> Weights:
        """The weights of these rows, read as the fit read its own. A weighted fit's own table must come with them."""
        if sample_weight is None:
            if self.weighting and len(rows) == len(self.labels_) and self.weighting.matches(rows):
                raise InputError(
                    "The model was fitted to this table with weights, which it does not keep. Give the same "
                    "sample_weight again, or ones to count all rows alike."
                )
        elif self.weighting and self.weighting.is_survey:
            sample_weight = SurveyWeights(checked_weights(sample_weight, len(rows)))
        return read_weights(sample_weight, len(rows))

    def weights_for_refit(self, X: Any, sample_weight: Any) -> Any:
        """`sample_weight` for a study that takes this estimator as its template, and may be given its fitted table."""
        if self.weighting is None:
            return sample_weight
        try:
            rows = self.encode_quietly(X)[0]
        except InputError:  # a table of other columns
            return sample_weight
        weights = self.read_weights(rows, sample_weight)
        return SurveyWeights(weights.values) if weights.is_survey else sample_weight

    def score_rows(self, X: Any) -> tuple[Floats, Floats]:
        rows = self.encode(X)
        with single_blas_thread():
            return self.solution_.model.score(rows)

    def predict(self, X: Any) -> Ints:
        """Each row's most probable class, numbered from 0; -1 for an outlier."""
        rows = self.encode(X)
        with single_blas_thread():
            return classify(self.solution_.model, rows)

    def predict_proba(self, X: Any) -> Floats:
        """Class probabilities, shape (rows, classes), supposing that the row is no outlier."""
        return self.score_rows(X)[1].T

    def score_samples(self, X: Any) -> Floats:
        """Each row's log density, in the user's units."""
        return self.score_rows(X)[0]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log density of the rows."""
        refuse_weights_as_y(y)
        rows = self.encode(X)
        weights = self.read_weights(rows, sample_weight)
        with single_blas_thread():
            return float(np.average(self.solution_.model.score(rows)[0], weights=weights.values))

    def bic(self, X: Any = None, *, sample_weight: Any = None) -> float:
        """−2·loglik + p·ln n. Lower is better.

        Parameters
        ----------
        X : DataFrame or array, optional
            The rows to score. By default, the fitted table with its weights.
        sample_weight : array-like or SurveyWeights, optional
            The weights of `X`, as in `fit`.
        """
        return self._criteria(X, sample_weight).bic

    def icl(self, X: Any = None, *, sample_weight: Any = None) -> float:
        """BIC plus twice the entropy of the class probabilities, with the parameters of `bic`. Lower is better."""
        return self._criteria(X, sample_weight).icl

    def _criteria(self, X: Any, sample_weight: Any) -> Criteria:
        check_is_fitted(self)
        if X is None:
            if sample_weight is not None:
                raise InputError("sample_weight needs the table X whose rows it weighs.")
            return self.solution_.criteria
        rows = self.encode(X)
        weights, is_survey = self.read_weights(rows, sample_weight)
        rows = replace(rows, weights=weights, unit_weights=weights if is_survey else None)
        return compute_criteria(self.solution_.model, as_weighed_in_fit(self.solution_.model.schema, rows))[0]

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[pd.DataFrame, Ints]:
        """Rows drawn from the model, and their classes. The seed defaults to the estimator's."""
        check_is_fitted(self)
        check_whole_number("n_samples", n_samples, 1)
        model = self.solution_.model
        rng = as_generator(self.random_state if random_state is None else random_state)
        rows, labels = model.sample(n_samples, rng)
        return model.schema.decode(rows, rng)[list(self.needed_kinds)], labels

    @property
    def needed_kinds(self) -> dict[Hashable, str]:
        """Of the columns that the model reads: the fitted ones, and any adjusters and covariates."""
        known = {column.name: column.kind for column in self.solution_.model.schema.known_columns}
        return {name: kind for name, kind in (self.kinds_ | known).items() if kind != "ignore"}

    def parameters(self) -> pd.DataFrame:
        """The parameters in the user's units, one line per class and parameter."""
        check_is_fitted(self)
        return self.solution_.model.parameters()

    def run_title(self) -> str:
        """Its name in a list of runs, before the fit as well as after."""
        return type(self).__name__

    def describe(self, frequencies: Any = None) -> str:
        """The result as plain text. With the `frequencies` of a table of counts, the sizes are sums of those."""
        weights = None if frequencies is None else checked_weights(frequencies, len(self.labels_))
        counts = np.bincount(self.labels_ + 1, weights, self.n_components_ + 1)
        n_outliers, *sizes = counts.round().astype(int)
        outliers = f"; outliers: {n_outliers:,}" if n_outliers else ""
        standing = "" if frequencies is None else f" that stand for {counts.sum():,.0f}"
        shares = ""
        if self.weighting and frequencies is None:
            shares = f"\nThose count rows. Weighted shares: {', '.join(f'{share:.1%}' for share in self.shares_)}"
        return (
            f"{self._headline()} ({self.title()}, {len(self.labels_):,} rows{standing})\n"
            f"Log-likelihood {self.log_likelihood_:.1f}, BIC {self.bic():.1f}, ICL {self.icl():.1f}\n"
            f"Class sizes: {', '.join(f'{size:,}' for size in sizes)}{outliers}{shares}"
        )

    def _headline(self) -> str:
        return f"K = {self.n_components_}"

    @property
    def direct_effects_(self) -> list[tuple[Hashable, Hashable]]:
        """The pairs of columns of levels that depend on each other within a class."""
        return [pair for part in getattr(self.solution_.model.unmerged, "parts", ()) for pair in part.links]

    def verdict(self) -> Any:
        """The judgement of K, if the estimator makes one."""
        return None

    def ladder(self) -> pd.DataFrame | None:
        """The criteria at each K, if `with_components` can make any of those the result."""
        return None

    def shortlist(self) -> list[Self]:
        """Fitted copies with different groupings, if the fit offers a choice."""
        return []

    def selection_code(self) -> str:
        """What follows `.fit(table)` in code that picks this result out of all that the fit offers. For
        classes that were edited, it picks those that they were made from."""
        return self.solution_.edits[0].origin if self.solution_.edits else self._selection_code()

    def _selection_code(self) -> str:
        return ""

    def is_at_maximum(self) -> bool:
        """Whether its criteria can be ranked beside those of other models."""
        return self.converged_

    def nearest_covariance_model(self) -> str:
        """Of the 14, the one that is most like this model's for the numeric columns."""
        return "VVV"

    def models_by_size(self) -> dict[int, Model]:
        """A model for each K, if the fit kept them."""
        return {}

    def intervals(self) -> pd.DataFrame | None:
        """`parameters()` with `low` and `high`, if the fit itself yields those."""
        return None

    def outlier_probabilities(self, X: Any) -> Floats | None:
        """None unless the fit was asked to look for outliers."""
        return None

    def coordinates(self, X: Any) -> dict[str, Floats]:
        """The rows on each axis of the model's latent space, if it has one, by a name fit for a column."""
        return {}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags
