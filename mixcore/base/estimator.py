"""The base class of Mixcore's estimators: fitting, prediction, criteria and sampling."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from mixcore.base.assignment import Assignment
from mixcore.base.criteria import Criteria, classify, compute_criteria
from mixcore.base.fit import UNFINISHED, Fit
from mixcore.base.inputs import needed_kinds, roles_of, rows_of, weights_of
from mixcore.base.model import Model
from mixcore.base.progress import Callback, Progress, Snapshot, progress_bar
from mixcore.data.completions import as_weighed_in_fit
from mixcore.data.encoded import EncodedTable, encode_table
from mixcore.data.redundancy.search import RedundancyOptions
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.data.weights import Weighting, checked_weights, refuse_weights_as_y, table_digest
from mixcore.parsing.frames import READING, as_table
from mixcore.recodes.applying import recodes_of
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError, warn
from mixcore.utils.memory import check_memory
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import as_generator, check_whole_number


class MixtureEstimator(ClusterMixin, BaseEstimator, ABC):
    """A finite mixture, f(x) = Σₖ πₖ·fₖ(x), as a scikit-learn estimator.

    A subclass writes the abstract methods, of which `_solve` is the fit. To describe, plot or hand over a fitted
    estimator, wrap it in a `mixcore.Result`.

    Attributes
    ----------
    labels_ : ndarray of shape (n_rows,)
        Each fitted row's class, numbered from 0 by decreasing weight; -1 for an outlier.
    n_components_ : int
        The number of classes, K.
    weights_ : ndarray of shape (K,)
        The mixing proportions, π.
    shares_ : ndarray of shape (K,)
        The weighted share of the rows that `labels_` puts in each class.
    log_likelihood_ : float
    n_parameters_ : int
    description_ : str
        The fitted model in a few words.
    kinds_ : dict
        Each column's kind, as it was fitted.
    recodes_ : tuple
        Those that `mixcore.recode` applied to the fitted table. They are applied again to a raw table that is scored.
    converged_ : bool
    n_iter_ : int
    history_ : DataFrame
        The phase, K and log-likelihood of each iteration.
    warnings_ : list of str
        What to check before trusting the fit.
    """

    kinds: Any
    random_state: Any

    @abstractmethod
    def _check_options(self) -> None:
        """Raise InputError for a setting that no table could be fitted with."""

    @abstractmethod
    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        """About the most floats that a fit holds at one time, beyond the table, for this many distinct rows."""

    @abstractmethod
    def _solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        """Fit the encoded table. Set no attribute before the last report: a cancelled fit must change nothing."""

    @abstractmethod
    def _share_done(self, phase: str, iteration: int) -> float:
        """A rough guess at how much of a fit's time has passed, from 0 to 1."""

    @abstractmethod
    def _holding(self, snapshot: Snapshot, encoded: EncodedTable) -> tuple["MixtureEstimator", Model]:
        """For a fit that was stopped: an estimator to hold the snapshot's model, and that with its classes by size."""

    @abstractmethod
    def _description(self) -> str:
        """`solution_` in a few words."""

    @abstractmethod
    def _title(self) -> str:
        """Its name in a list of results, before the fit as well as after."""

    @abstractmethod
    def _method_words(self) -> str:
        """How a finished fit was made and its K chosen, in the past tense, for a paper."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, callback: Callback | None = None) -> Self:
        """Estimate the model. In a notebook or a terminal, a fit that takes over two seconds shows a progress bar.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)
            Columns of any kind, with or without missing cells.
        y : None
            Never used.
        sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
            Whole numbers say how many times each row occurs. Any others, and `SurveyWeights`, are a survey's.
        callback : function, optional
            Receives a `Snapshot` after each iteration, in place of the progress bar. If it returns True, the fit stops
            and raises FitCancelled.

        Returns
        -------
        self
        """
        refuse_weights_as_y(y)
        with progress_bar(is_wanted=callback is None) as bar:
            self._fit(X, sample_weight, callback, bar)
        warn(self.warnings_)
        return self

    def fit_predict(self, X: Any, y: Any = None, **kwargs: Any) -> Ints:
        """Fit, with the keywords of `fit`, and return `labels_`."""
        return self.fit(X, y, **kwargs).labels_

    def predict(self, X: Any) -> Ints:
        """Each row's most probable class.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)
            With the fitted columns, or those that they were recoded from. A level that the fit did not see counts as
            missing, with a warning.

        Returns
        -------
        labels : ndarray of shape (n_rows,)
            From 0 to K − 1, or -1 for an outlier.
        """
        rows = rows_of(self, X)
        with single_blas_thread():
            return classify(self.solution_.model, rows)

    def predict_proba(self, X: Any) -> Floats:
        """The posterior probabilities of the classes, πₖ·fₖ(x) / f(x), supposing that the row is no outlier.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)

        Returns
        -------
        probabilities : ndarray of shape (n_rows, K)
        """
        return self._score(rows_of(self, X))[1].T

    def score_samples(self, X: Any) -> Floats:
        """Each row's log density, ln f(x), in the units of the table, with its missing cells integrated out.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)

        Returns
        -------
        log_densities : ndarray of shape (n_rows,)
        """
        return self._score(rows_of(self, X))[0]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`, weighted by `sample_weight` as in `fit`. Higher is better."""
        refuse_weights_as_y(y)
        rows = rows_of(self, X)
        weights = weights_of(self, rows, sample_weight)
        return float(np.average(self._score(rows)[0], weights=weights.values))

    def bic(self, X: Any = None, *, sample_weight: Any = None) -> float:
        """The Bayesian information criterion, −2·ln L + p·ln n, for p free parameters and n rows. Lower is better.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns), optional
            The rows to score. By default, the fitted table with its weights.
        sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
            The weights of `X`, as in `fit`.
        """
        return self._criteria(X, sample_weight).bic

    def icl(self, X: Any = None, *, sample_weight: Any = None) -> float:
        """The integrated completed likelihood, BIC − 2·Σᵢₖ τᵢₖ·ln τᵢₖ, for posterior probabilities τ. Lower is better.

        It takes the parameters of `bic`.
        """
        return self._criteria(X, sample_weight).icl

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[pd.DataFrame, Ints]:
        """Draw rows from the fitted model.

        Parameters
        ----------
        n_samples : int
        random_state : int or Generator, optional
            By default, the estimator's.

        Returns
        -------
        table : DataFrame of shape (n_samples, n_columns)
        labels : ndarray of shape (n_samples,)
            The class that each row was drawn from.
        """
        check_is_fitted(self)
        check_whole_number("n_samples", n_samples, 1)
        model = self.solution_.model
        rng = as_generator(self.random_state if random_state is None else random_state)
        rows, labels = model.sample(n_samples, rng)
        return model.schema.decode(rows, rng)[list(needed_kinds(self))], labels

    def parameters(self) -> pd.DataFrame:
        """The estimates in the units of the table: a line of `class`, `parameter`, `column`, `detail` and `value`."""
        check_is_fitted(self)
        return self.solution_.model.parameters()

    def describe(self, frequencies: Any = None) -> str:
        """The fit as plain text. With the `frequencies` of a table of counts, the sizes are sums of those."""
        weights = None if frequencies is None else checked_weights(frequencies, len(self.labels_))
        counts = np.bincount(self.labels_ + 1, weights, self.n_components_ + 1)
        n_outliers, *sizes = counts.round().astype(int)
        standing = "" if frequencies is None else f" that stand for {counts.sum():,.0f}"
        outliers = f"; outliers: {n_outliers:,}" if n_outliers else ""
        lines = [
            f"{self._headline()} ({self.description_}, {len(self.labels_):,} rows{standing})",
            f"Log-likelihood {self.log_likelihood_:.1f}, BIC {self.bic():.1f}, ICL {self.icl():.1f}",
            f"Class sizes: {', '.join(f'{size:,}' for size in sizes)}{outliers}",
        ]
        if self.weighting_ and frequencies is None:
            lines.append(f"Those count rows. Weighted shares: {', '.join(f'{share:.1%}' for share in self.shares_)}")
        return "\n".join(lines)

    @property
    def direct_effects_(self) -> list[tuple[Any, Any]]:
        """The pairs of columns of levels that depend on each other within a class."""
        return [pair for part in getattr(self.solution_.model.unmerged, "parts", ()) for pair in part.links]

    def _headline(self) -> str:
        return f"K = {self.n_components_}"

    def _fit(self, X: Any, sample_weight: Any = None, callback: Callback | None = None, bar: Any = None) -> Self:
        """`fit`, raising no warnings. Fits in other threads use it, since Python's filters are not thread-safe."""
        self._check_options()
        table, rng = as_table(X), as_generator(self.random_state)
        progress = Progress(callback, self._share_done, bar)
        with single_blas_thread():
            encoded = self._encode_for_fit(table, sample_weight)
            check_memory(8 * self._n_numbers(encoded.schema, len(encoded.rows)))
            solution = self._solve(encoded, rng, progress)
        self._record(table, encoded, solution, progress)
        return self

    def _encode_for_fit(self, X: Any, sample_weight: Any) -> EncodedTable:
        return encode_table(X, self.kinds, sample_weight, self._redundancy_options(X), roles_of(self))

    def _redundancy_options(self, X: Any) -> RedundancyOptions | None:
        """None if the fit does not look for redundant columns."""
        return None

    def _record(self, table: pd.DataFrame, encoded: EncodedTable, solution: Fit, progress: Progress) -> None:
        """Set the attributes that depend on the table, which is not kept, and adopt the solution."""
        self.n_features_in_ = table.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in table.columns):
            self.feature_names_in_ = np.asarray(table.columns, dtype=object)
        self.kinds_ = encoded.kinds
        self.reading_: str | None = table.attrs.get(READING)  # how the table's file was read, as JSON
        self.recodes_ = recodes_of(table)
        self.history_ = progress.history()
        self.n_iter_ = progress.n_iterations
        self._table_notes = encoded.notes
        is_unfitted = encoded.inverse_index < 0
        unfitted = encoded.schema.encode(table[is_unfitted])[0] if is_unfitted.any() else None
        fits = dict.fromkeys([solution, *self._offered_fits()])
        self._assignments = {fit.model: self._assign(fit, encoded, unfitted) for fit in fits}
        self.weighting_: Weighting | None = None
        if encoded.is_weighted:
            digest = table_digest(solution.model.schema.encode(table)[0])
            self.weighting_ = Weighting(encoded.rows.unit_weights is not None, digest)
        self._adopt(solution)

    def _offered_fits(self) -> list[Fit]:
        """The other fits that may be made the solution later, when the table is no longer at hand."""
        return []

    def _assign(self, fit: Fit, encoded: EncodedTable, unfitted: Rows | None) -> Assignment:
        """`unfitted` are the table's rows that had no say in the fit: they have weight 0, or lack an adjuster."""
        labels = fit.labels.astype(np.intp)[encoded.inverse_index]
        if unfitted is not None:
            with single_blas_thread():
                labels[encoded.inverse_index < 0] = classify(fit.model, unfitted)
        return Assignment.of(labels, encoded.table_weights, fit.size)

    def _adopt(self, solution: Fit) -> None:
        """Set the attributes that follow from the solution."""
        self.solution_ = solution
        self.class_names_: list[str] | None = None  # a saved model has those that the user gave
        self.typing_tools_: tuple[Any, ...] = ()  # and may have these, which score a file of a few columns
        self.n_components_ = solution.size
        self.weights_ = solution.model.weights.copy()
        self.log_likelihood_ = solution.criteria.log_likelihood
        self.n_parameters_ = solution.criteria.n_parameters
        self.converged_ = solution.converged
        self.warnings_ = [*self._table_notes, *solution.notes]
        assignment = self._assignments[solution.model]
        self.labels_ = assignment.labels.astype(np.intp)
        self.shares_ = assignment.shares.copy()
        self.description_ = self._description()

    def _with_solution(self, fit: Fit, assignment: Assignment | None = None) -> Self:
        """A fitted copy with another solution. One that the fit did not offer needs its `assignment`."""
        other = copy.copy(self)
        if assignment is not None:
            other._assignments = self._assignments | {fit.model: assignment}
        other._adopt(fit)
        return other

    def _score(self, rows: Rows) -> tuple[Floats, Floats]:
        with single_blas_thread():
            return self.solution_.model.score(rows)

    def _criteria(self, X: Any, sample_weight: Any) -> Criteria:
        check_is_fitted(self)
        if X is None:
            if sample_weight is not None:
                raise InputError("sample_weight needs the table X whose rows it weighs.")
            return self.solution_.criteria
        rows = rows_of(self, X)
        weights, is_survey = weights_of(self, rows, sample_weight)
        rows = replace(rows, weights=weights, unit_weights=weights if is_survey else None)
        return compute_criteria(self.solution_.model, as_weighed_in_fit(self.solution_.model.schema, rows))[0]

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        """In a notebook, a fitted estimator shows what it found, and not only its settings."""
        if not self.__sklearn_is_fitted__():
            return dict(super()._repr_mimebundle_(**kwargs))
        text = f"{self!r}\n\n{self.describe()}"
        return {"text/plain": text, "text/html": f'<pre style="white-space: pre-wrap">{escape(text)}</pre>'}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags


def unfinished(stopped: MixtureEstimator, X: Any, sample_weight: Any, snapshot: Snapshot) -> MixtureEstimator:
    """A fitted estimator for the model in a snapshot of a fit that was stopped."""
    table, progress = as_table(X), Progress()
    with single_blas_thread():
        encoded = stopped._encode_for_fit(table, sample_weight)
        estimator, model = stopped._holding(snapshot, encoded)
        criteria, labels = compute_criteria(model, encoded.rows)
    progress.n_iterations = snapshot.iteration
    progress.report("result", model, criteria.log_likelihood)
    estimator._record(table, encoded, Fit(model, criteria, labels, False, (UNFINISHED,)), progress)
    return estimator
