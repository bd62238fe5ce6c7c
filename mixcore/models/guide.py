"""What a copula or an MDGMM takes from the adaptive search: classes to start from, and a margin for each column."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixcore.base.criteria import classify
from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.distributions.margins.adapted import AdaptedMixture, Part, fitted_rows, schema_of, through_margins
from mixcore.distributions.margins.margin import Margin
from mixcore.distributions.merged import Merged
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.estimator import AutoMixture
from mixcore.models.em.adaptive.candidates import MarginCandidates, candidate_margins
from mixcore.models.em.adaptive.reasons import explain
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import START_ROWS, start_sample
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.given_k import from_starts
from mixcore.models.em.search.settings import GIVEN_K
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError

_SAME_CLASSES = 0.9  # in the adjusted Rand index


@dataclass(frozen=True, eq=False)
class Transformed:
    """A table through each column's margin. Without `margins`, the columns are as they are."""

    encoded: EncodedTable
    margins: tuple[Margin, ...] = ()
    reasons: dict[Hashable, str] = field(default_factory=dict)
    idle: Part | None = None  # the other columns, which are the same in all classes

    @cached_property
    def schema(self) -> Schema:
        """Of the columns that the model sees. It has count distributions of its own, so here all are Poisson."""
        if not self.margins:
            return self.encoded.schema
        schema = schema_of(self.margins)
        return Schema(
            tuple(replace(col, distribution=Poisson.name) if col in schema.counts else col for col in schema.columns)
        )

    @cached_property
    def _whole(self) -> tuple[Rows, Floats]:
        return self._forward(self.encoded.rows)

    @property
    def rows(self) -> Rows:
        """The table's distinct rows, as the model sees them."""
        return self._whole[0]

    @cached_property
    def _offset(self) -> float:
        """What the margins' Jacobians and the idle columns add to the log-likelihood of `rows`."""
        idle = self.idle.score(self.encoded.schema, self.encoded.rows)[0] if self.idle else 0.0
        return float((self._whole[1] + idle) @ self.rows.weights)

    def forward(self, rows: Rows) -> Rows:
        """Any of the user's rows, as the model sees them."""
        return self.rows if rows is self.encoded.rows else self._forward(rows)[0]

    def _forward(self, rows: Rows) -> tuple[Rows, Floats]:
        if not self.margins:
            return rows, np.zeros(len(rows))
        return fitted_rows(self.schema, through_margins(self.margins, self.encoded.schema, rows), rows)

    def report(
        self, progress: Progress, phase: str, model: Any, log_likelihood: float, silhouette: float = np.nan
    ) -> None:
        """Report a model of `rows` in the user's terms. The phase "start" is a trial, which the history leaves out."""
        if phase == "start":
            progress.heartbeat(phase, self.for_user(model), log_likelihood + self._offset)
        else:
            progress.report(phase, self.for_user(model), log_likelihood + self._offset, silhouette=silhouette)

    def for_user(self, model: Any) -> Model:
        """A model of the transformed columns as one of the user's."""
        if not self.margins:
            return model
        return AdaptedMixture(self.encoded.schema, Part(self.margins, model), self.idle, self.reasons)


class Guide:
    """`AutoMixture` on the same table. Its search runs when it is first needed.

    Parameters
    ----------
    encoded : EncodedTable
    wishes : None, "auto", or a mapping from column to margin
        The user's `margins`.
    size : int or None
        The number of classes, or None to find it.
    rng : Generator
    progress : Progress
        Sees the search only as heartbeats, so that it can be stopped.
    """

    def __init__(
        self, encoded: EncodedTable, wishes: Any, size: int | None, rng: np.random.Generator, progress: Progress
    ) -> None:
        self._encoded, self._wishes, self._size, self._rng = encoded, wishes, size, rng
        self._progress = Progress(lambda snapshot: progress.heartbeat("start", snapshot.model, snapshot.log_likelihood))

    @cached_property
    def _models(self) -> dict[int, Model]:
        """By K, with the answer first."""
        if self._size == 1:
            return {}
        search = AutoMixture(self._size, margins=self._wishes or AUTO)
        try:
            answer = search._solve(self._encoded, self._rng, self._progress)
        except InputError:  # it kept no such number of classes apart, so the model's own starts must do
            return {}
        return {answer.size: answer.model} | {
            size: fit.model for size, fit in search.fits_.items() if size != answer.size
        }

    @property
    def size(self) -> int:
        return self._size or next(iter(self._models), 1)

    def notes(self, labels: Ints) -> list[str]:
        """If the search joined its classes into curved groups, and these labels of the table's rows are not those."""
        if not isinstance(groups := self._models.get(self.size), Merged):
            return []
        rows = self._encoded.rows
        if adjusted_rand(classify(groups, rows), labels.astype(np.intp), rows.weights) >= _SAME_CLASSES:
            return []
        return [
            f"The rows form {self.size} curved groups, such as rings, which this model's classes do not follow. "
            "Find K (AutoMixture) gives those groups."
        ]

    def classes(self, size: int, rows: Rows, like: Floats | None = None) -> Floats | None:
        """The rows' probabilities (K, n) in the best model of this size, if there is one, in the order of `like`."""
        if size not in self._models:
            return np.ones((1, len(rows))) if size == 1 else None
        found = self._models[size].score(rows)[1]
        return found if like is None else found[linear_sum_assignment(like @ found.T, maximize=True)[1]]

    def transformed(self, size: int, allowed: Callable[[MarginCandidates], MarginCandidates]) -> Transformed:
        """With the margins that suit this many classes, among those that the model can take."""
        encoded, (sample, classes) = self._encoded, self._sample(size)
        columns = [allowed(own) for own in candidate_margins(encoded, self._wishes, "gaussian", False, sample.total)]
        constraints = ModelConstraints(True, AUTO)
        fitter = AdaptiveFitter(encoded, sample, "gaussian", constraints, GIVEN_K, self._rng, self._progress, columns)
        if classes is None:
            fit = from_starts(fitter, size, AUTO, 2)
        else:
            fit = fitter.reselect(fitter.fit_from(classes, "start"))
        model = cast(AdaptedMixture, fit.model)
        return Transformed(encoded, model.active.margins, explain(fitter.chooser, fit), model.idle)

    def _sample(self, size: int) -> tuple[Rows, Floats | None]:
        """The rows on which margins are chosen, and their classes."""
        sample = start_sample(self._encoded.rows, size, np.random.default_rng(0))
        return sample, self.classes(size, sample)


class HeldClasses(Guide):
    """Classes that another model found, which a fit is to keep as they are. Only the margins are chosen here.

    Attributes
    ----------
    shares : ndarray of shape (K, distinct rows)
        From the `probabilities` (K, n) of the table's rows.
    """

    def __init__(
        self, encoded: EncodedTable, wishes: Any, probabilities: Floats, rng: np.random.Generator, progress: Progress
    ) -> None:
        super().__init__(encoded, wishes, len(probabilities), rng, progress)
        sums = np.array([sum_by(encoded.inverse_index, own * encoded.table_weights) for own in probabilities])
        self.shares = sums / sums.sum(axis=0)

    def _sample(self, size: int) -> tuple[Rows, Floats | None]:
        rows = self._encoded.rows
        if len(rows) <= START_ROWS:
            return rows, self.shares
        index, sample = rows.indexed_sample(START_ROWS, np.random.default_rng(0))
        return sample, self.shares[:, index]
