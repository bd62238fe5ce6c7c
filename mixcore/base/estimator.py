"""What every Mixcore estimator shares: the fit's frame, scoring, criteria and sampling."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from mixcore.base.criteria import Criteria, measure, most_probable
from mixcore.base.model import Model
from mixcore.base.progress import Callback, Progress
from mixcore.data.encoded import Training, prepare
from mixcore.data.frames import as_table, as_weights
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError, warn
from mixcore.utils.memory import check_memory
from mixcore.utils.threads import single_blas_thread
from mixcore.utils.validation import as_generator, check_whole_number


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted model, with its classes in order of decreasing size."""

    model: Model
    criteria: Criteria
    labels: Ints  # of the distinct training rows
    converged: bool
    notes: tuple[str, ...] = ()


class MixtureEstimator(ClusterMixin, BaseEstimator, ABC):
    kinds: Any
    random_state: Any

    @abstractmethod
    def _check_options(self) -> None: ...

    @abstractmethod
    def _solve(self, training: Training, rng: np.random.Generator, progress: Progress) -> Solution:
        """Fit. Set no attribute before the last report: a cancelled fit must change nothing."""

    @abstractmethod
    def _title(self) -> str:
        """The fitted model in a few words."""

    @abstractmethod
    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        """About the most floats that a fit holds at one time, beyond the table, for this many distinct rows."""

    def _n_bytes(self, training: Training) -> float:
        return 8 * self._n_numbers(training.schema, len(training.rows))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, callback: Callback | None = None) -> Self:
        """Fit the model to a DataFrame or an array. `y` is never used.

        `sample_weight` says how many times each row occurs. `callback` receives a Snapshot after
        each iteration; if it returns True, the fit stops and raises FitCancelled.
        """
        self._fit(X, sample_weight, callback)
        warn(self.warnings_)
        return self

    def _fit(self, X: Any, sample_weight: Any, callback: Callback | None) -> None:
        self._check_options()
        table, rng = as_table(X), as_generator(self.random_state)
        progress = Progress(callback)
        with single_blas_thread():
            training = prepare(table, self.kinds, sample_weight)
            check_memory(self._n_bytes(training))
            solution = self._solve(training, rng, progress)
        self._record(table, training, solution, progress)

    def _record(self, table: pd.DataFrame, training: Training, solution: Solution, progress: Progress) -> None:
        self.n_features_in_ = table.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in table.columns):
            self.feature_names_in_ = np.asarray(table.columns, dtype=object)
        self.kinds_ = training.kinds
        self.history_ = progress.history()
        self.n_iter_ = progress.n_iterations
        self._table_notes = training.notes
        self._groups = training.groups
        unweighted = training.groups < 0
        self._unweighted_rows = training.schema.encode(table[unweighted])[0] if unweighted.any() else None
        self._adopt(solution)

    def _adopt(self, solution: Solution) -> None:
        """Make `solution` the result."""
        self._solution = solution
        self.n_components_ = len(solution.model.weights)
        self.weights_ = solution.model.weights.copy()
        self.log_likelihood_ = solution.criteria.log_likelihood
        self.n_parameters_ = solution.criteria.n_parameters
        self.converged_ = solution.converged
        self.warnings_ = [*self._table_notes, *solution.notes]
        self.labels_ = solution.labels.astype(np.intp)[self._groups]
        if self._unweighted_rows is not None:
            self.labels_[self._groups < 0] = self._label(self._unweighted_rows)

    def _encode(self, X: Any) -> Rows:
        rows, notes = self._encode_quietly(X)
        warn(notes)
        return rows

    def _encode_quietly(self, X: Any) -> tuple[Rows, list[str]]:
        check_is_fitted(self)
        table, names = as_table(X), list(self.kinds_)
        is_unnamed = not isinstance(X, pd.DataFrame) or names == list(range(len(names)))
        if is_unnamed and not (isinstance(X, pd.DataFrame) and set(names) <= set(X.columns)):
            if table.shape[1] != len(names):
                raise InputError(
                    f"X has {table.shape[1]} features, but {type(self).__name__} is expecting "
                    f"{len(names)} features as input. Give the same columns as in the fit."
                )
            table = table.set_axis(names, axis=1)
        return self._solution.model.schema.encode(table)

    def _score(self, X: Any) -> tuple[Floats, Floats]:
        rows = self._encode(X)
        with single_blas_thread():
            return self._solution.model.score(rows)

    def _label(self, rows: Rows) -> Ints:
        model = self._solution.model
        with single_blas_thread():
            return most_probable(model.score(rows)[1], model.outlier_probabilities(rows))

    def predict(self, X: Any) -> Ints:
        """Each row's most probable class, numbered from 0; -1 for an outlier."""
        return self._label(self._encode(X))

    def predict_proba(self, X: Any) -> Floats:
        """Class probabilities, shape (rows, classes), supposing that the row is no outlier."""
        return self._score(X)[1].T

    def score_samples(self, X: Any) -> Floats:
        """Each row's log density, in the user's units."""
        return self._score(X)[0]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log density of the rows."""
        log_densities = self.score_samples(X)
        return float(np.average(log_densities, weights=as_weights(sample_weight, len(log_densities))))

    def bic(self, X: Any = None) -> float:
        """−2·loglik + p·ln n on `X`, or on the fitted table. Lower is better."""
        return self._criteria(X).bic

    def icl(self, X: Any = None) -> float:
        """BIC plus twice the entropy of the class probabilities. Lower is better."""
        return self._criteria(X).icl

    def _criteria(self, X: Any) -> Criteria:
        check_is_fitted(self)
        return self._solution.criteria if X is None else measure(self._solution.model, self._encode(X))[0]

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[pd.DataFrame, Ints]:
        """Rows drawn from the model, and their classes. The seed defaults to the estimator's."""
        check_is_fitted(self)
        check_whole_number("n_samples", n_samples, 1)
        model = self._solution.model
        rng = as_generator(self.random_state if random_state is None else random_state)
        rows, labels = model.sample(n_samples, rng)
        return model.schema.decode(rows)[[name for name, kind in self.kinds_.items() if kind != "ignore"]], labels

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags
