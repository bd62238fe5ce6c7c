"""A result's classes in a copula mixture or an MDGMM: another view of one answer, and not another answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixcore.base.estimator import MixtureEstimator
from mixcore.base.progress import Callback, Progress
from mixcore.data.weights import SurveyWeights
from mixcore.explore.explanation import Explanation
from mixcore.results.maps import Axis
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats, Ints, shown_rows
from mixcore.utils.caching import cached_property
from mixcore.utils.threads import single_blas_thread

_MOST_ROWS = 4000  # a correlation is then good to about 0.03 in a class of a quarter of the rows
_FEWEST_OF_A_CLASS = 40


def fit_held(model: Any, result: Result, callback: Callback | None = None) -> MixtureEstimator:
    """Fit a CopulaMixture or an MDGMM in which the rows keep their class probabilities under `result`.

    Outliers have no say. A large table is sampled, with some rows of each class however small it is.
    """
    dataset, index = result.dataset, _fitted_rows(result)
    table, weights = dataset.table.iloc[index], result.weights[index]
    model = dataset.configured(model.set_params(n_components=result.size))
    progress = Progress(callback, model._share_done, None)
    with single_blas_thread():
        encoded = model._encode_for_fit(table, weights if result.are_frequencies else SurveyWeights(weights))
        solution = model._solve_held(encoded, result.responsibilities[:, index], np.random.default_rng(0), progress)
    model._record(table, encoded, solution, progress)
    model.labels_ = result.model.labels_
    return model


def _fitted_rows(result: Result) -> Ints:
    counted = np.flatnonzero((result.labels >= 0) & (result.weights > 0))
    picks = [counted[shown_rows(len(counted), _MOST_ROWS)]]
    for label in range(result.size):
        members = counted[result.labels[counted] == label]
        if np.isin(members, picks[0]).sum() < _FEWEST_OF_A_CLASS:
            picks.append(members[shown_rows(len(members), _FEWEST_OF_A_CLASS)])
    return np.unique(np.concatenate(picks))


class HeldResult(Result):
    """The maps of a model from `fit_held`, with all else from the `source`: classes, names, colours and reasons."""

    def __init__(self, model: MixtureEstimator, source: Result) -> None:
        super().__init__(model, source.dataset)
        self.source, self.number, self.names, self.notes = source, source.number, source.names, source.notes

    @property
    def responsibilities(self) -> Floats:
        return self.source.responsibilities

    @cached_property
    def assigned(self) -> Ints:
        return self.source.assigned

    @cached_property
    def outlying(self) -> Floats:
        return self.source.outlying

    @cached_property
    def colours(self) -> list[int]:
        return self.source.colours

    @cached_property
    def map_axes(self) -> list[Axis]:
        return self.source.map_axes

    def explain(self, row: int) -> Explanation:
        return self.source.explain(row)

    @cached_property
    def last_frame(self) -> Frame:
        own, given = super().last_frame, self.source.last_frame
        return replace(own, weights=given.weights, probabilities=given.probabilities, labels=given.labels)
