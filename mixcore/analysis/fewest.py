"""The fewest columns from which most rows still get their class: typing tools of one question, of two, and so on."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from mixcore.analysis.classified import ClassifiedTable, classified
from mixcore.analysis.typing_tool import Question, TypingTool, lines_at
from mixcore.data.columns import CategoricalColumn, Column
from mixcore.parsing.cells import to_numbers
from mixcore.parsing.dates import holds_dates
from mixcore.utils.arrays import Floats, Ints, shown_rows, softmax_in_place, sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread

MOST_QUESTIONS, MOST_CANDIDATES, N_FOLDS = 25, 100, 5
ENOUGH = 0.9
_MOST_ROWS = 3000  # an accuracy is then known to within two points
_MOST_LEVELS = 30  # of one question; rarer ones share their points
_QUANTILES = 0.01, 0.2, 0.4, 0.6, 0.8, 0.99
_SLOPE, _STEP = 3.0, 1.0  # prior deviations in log odds: of a trend or a level, and of a step beside the trend
_NEGLIGIBLE = 0.01  # in accuracy, and so not worth more questions


def fewest_columns(model: Any, X: Any = None, agreement: float = ENOUGH, *, sample_weight: Any = None) -> pd.Series:
    """A few columns that are enough to give most rows the same class, by forward selection.

    They are the questions of the typing tool, a multinomial logit with a normal prior. Each step adds the column with
    the largest score statistic, from among the 100 most telling. So a still smaller set may exist. The agreement is the
    weighted share of rows that keep their class, among up to 3,000, in a five-fold cross-validation that also repeats
    the choice of columns.

    Parameters
    ----------
    model : Result or fitted estimator
        A `Result` brings its own table and weights. Give any further argument by name.
    X : DataFrame or array-like of shape (n_rows, n_columns)
        With an estimator: a table that holds the fitted columns.
    agreement : float, default=0.9
        The share to reach, above 0 and at most 1. If 25 columns do not reach it, the list ends within 0.01 of its best.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        With an estimator: the rows' weights, as in `fit`.

    Returns
    -------
    shares : Series
        By column, in the order of adding: the agreement with that column and those before it. Empty for one class.
    """
    if not (isinstance(agreement, int | float) and 0 < agreement <= 1):
        raise InputError(f"agreement is a share above 0 and at most 1, such as 0.9, and not {agreement!r}.")
    tools = up_to_enough(typing_tools(classified(model, X, sample_weight)), agreement)
    names = pd.Index([tool.columns[-1] for tool in tools], tupleize_cols=False)
    return pd.Series([tool.accuracy for tool in tools], names, float, "agreement")


def chosen_tool(tools: Sequence[TypingTool], n_columns: Any) -> TypingTool:
    """The one with so many questions, or the longest; for None, the shortest that is enough."""
    if isinstance(n_columns, bool) or not (n_columns is None or n_columns in range(1, MOST_QUESTIONS + 1)):
        raise InputError(f"A typing tool has from 1 to {MOST_QUESTIONS} questions, and not {n_columns!r}.")
    if not tools:
        raise InputError("With one class there is nothing for a typing tool to tell apart. Take two classes or more.")
    return up_to_enough(tools)[-1] if n_columns is None else tools[: int(n_columns)][-1]


def up_to_enough(tools: Iterable[TypingTool], agreement: float = ENOUGH) -> list[TypingTool]:
    """Up to the first that reaches the agreement, or else the first that is about as good as the best."""
    tried = []
    for tool in tools:
        tried.append(tool)
        if tool.accuracy >= agreement - 1e-9:
            return tried
    if not tried:
        return []
    accuracies = np.array([tool.accuracy for tool in tried])
    return tried[: np.argmax(accuracies >= accuracies.max() - _NEGLIGIBLE) + 1]


def typing_tools(result: ClassifiedTable) -> Iterator[TypingTool]:
    """Each has one question more than the last. There are none for one class."""
    index, weights = _sample(result)
    labels = result.labels[index]
    if len(np.unique(labels)) < 2:
        return
    schema, places = result.schema, {name: at for at, name in enumerate(result.ranking.index)}
    ranked = sorted(schema.given.columns, key=lambda column: places[column.name])
    columns = [*schema.known_columns, *ranked][:MOST_CANDIDATES]
    candidates = [candidate for column in columns if (candidate := _candidate(result, column, index, weights))]
    if not candidates:
        return

    targets = np.eye(result.size)[:, labels]
    folds = np.empty(len(index), int)  # each class is spread evenly over them
    folds[np.lexsort((np.random.default_rng(0).random(len(index)), labels))] = np.arange(len(index)) % N_FOLDS
    with single_blas_thread():
        whole = _Selection(candidates, targets, weights, np.arange(len(index)))
        parts = [_Selection(candidates, targets, weights, np.flatnonzero(folds != fold)) for fold in range(N_FOLDS)]
    for _ in range(min(len(candidates), MOST_QUESTIONS)):
        confusion = np.zeros((result.size, result.size))
        with single_blas_thread():
            whole.add_question()
            for fold, part in enumerate(parts):
                part.add_question()
                held_out = np.flatnonzero(folds == fold)
                np.add.at(confusion, (labels[held_out], part.predict(held_out)), weights[held_out])
        yield whole.as_tool(confusion / confusion.sum())


def _sample(result: ClassifiedTable) -> tuple[Ints, Floats]:
    """Some rows that have a class, and their weights. A row with a frequency is so many rows, in several folds."""
    counted = np.flatnonzero((result.weights > 0) & (result.labels >= 0))
    if result.are_frequencies:
        ends = result.weights[counted].cumsum()
        index = counted[np.searchsorted(ends, shown_rows(int(result.weights[counted].sum()), _MOST_ROWS), "right")]
        return index, np.ones(len(index))
    index = counted[shown_rows(len(counted), _MOST_ROWS)]
    return index, result.weights[index]


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A question, with the logit's terms at each of its answers (answers, terms) and in the sample (terms, n).

    The terms are centred, and scaled so that each coefficient has a standard normal prior.
    """

    question: Question
    at_answers: Floats
    in_rows: Floats


def _candidate(result: ClassifiedTable, column: Column, index: Ints, weights: Floats) -> _Candidate | None:
    """None if these rows do not differ in the column."""
    if (question := _question(result, column)) is None:
        return None
    places = question.places(result.table[column.name])[index]
    is_seen = ~np.isnan(places)
    if len(np.unique(places[is_seen])) < 2:
        return None
    size = len(question.answers)
    if column.kind in ("binary", "nominal"):
        counts = sum_by(places[is_seen].astype(int), weights[is_seen], size)
        terms = _SLOPE * np.eye(size)[:, np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
    else:
        trend = np.array(question.answers if question.limits else range(size), float)[:, None]
        trend -= trend[0]
        steps = np.tri(size)[:, 1 :: -(-size // _MOST_LEVELS)]
        terms = np.hstack([_SLOPE * trend / lines_at(trend, places[is_seen]).std(), _STEP * steps])
    terms -= np.average(lines_at(terms, places[is_seen]), axis=0, weights=weights[is_seen])
    return _Candidate(question, terms, np.ascontiguousarray(lines_at(terms, places).T))


def _question(result: ClassifiedTable, column: Column) -> Question | None:
    """A number's answers are rounded quantiles. Its limits lie one range beyond either end of the table's.

    They stop at 0 if the table has no negative number, since −1 or −9 is then a code.
    """
    if isinstance(column, CategoricalColumn):
        return Question(column.name, column.levels)
    cells = result.described[column.name]
    values = to_numbers(cells)[result.weights > 0]
    values = values[~np.isnan(values)]
    if not len(values) or not (span := np.ptp(values)):
        return None
    for quantiles in (_QUANTILES, (0, 1)):
        points = np.quantile(values, quantiles, method="nearest")
        if len(distinct := np.unique(points)) > 1:
            break
    answers = tuple(_rounded(point, np.diff(distinct).min()) for point in distinct)
    low, high = (_rounded(end, span) for end in (values.min() - span, values.max() + span))
    return Question(cells.name, answers, (low if values.min() < 0 else max(low, 0.0), high), holds_dates(cells))


def _rounded(number: float, scale: float) -> float:
    """To the second digit of the scale."""
    return round(float(number), 1 - int(np.floor(np.log10(scale))))


class _Selection:
    """Forward selection on the rows at `index`. It maximises Σ_i w_i·ln P(class_i | terms_i) − ‖coefficients‖² / 2."""

    def __init__(self, candidates: list[_Candidate], targets: Floats, weights: Floats, index: Ints) -> None:
        self._candidates, self._chosen = candidates, list[int]()
        self._targets, self._weights = targets[:, index], weights[index]
        blocks = [np.full((1, len(weights)), _SLOPE), *(candidate.in_rows for candidate in candidates)]
        self._terms = np.vstack([block.take(index, axis=1) for block in blocks])
        ends = np.cumsum([len(block) for block in blocks])
        self._spans = [slice(start, end) for start, end in pairwise(ends)]
        self._gram = (self._terms * self._weights) @ self._terms.T
        self._used, self._coefficients = np.zeros(1, int), np.zeros((len(targets), 1))
        self._probabilities = np.average(self._targets, axis=1, weights=self._weights)[:, None] * np.ones(len(index))

    def add_question(self) -> None:
        """The curvature is taken to be the same in every row and class, which makes the score test cheap."""
        variance = np.average((self._probabilities * (1 - self._probabilities)).mean(axis=0), weights=self._weights)
        curvature = variance * self._gram + np.eye(len(self._gram))
        explained = _inverse_root(curvature, self._used) @ curvature[self._used]
        slopes = self._terms @ ((self._targets - self._probabilities) * self._weights).T

        def statistic(candidate: int) -> float:
            span = self._spans[candidate]
            remaining = curvature[span, span] - explained[:, span].T @ explained[:, span]
            return float(np.vdot(slopes[span], np.linalg.solve(remaining, slopes[span])))

        best = max((at for at in range(len(self._spans)) if at not in self._chosen), key=statistic)
        self._chosen.append(best)
        self._used = np.r_[self._used, self._spans[best]]
        self._fit(_inverse_root(curvature, self._used))

    def _fit(self, whitening: Floats) -> None:
        """From the last coefficients, along axes on which the curvature is about 1."""
        terms, weights = self._terms[self._used].astype(np.float32), self._weights.astype(np.float32)  # twice as fast
        start = np.pad(self._coefficients, ((0, 0), (0, len(terms) - self._coefficients.shape[1])))
        weighted_targets = self._targets.astype(np.float32) * weights

        def loss(shift: Floats) -> tuple[float, Floats]:
            coefficients = start + shift.reshape(start.shape) @ whitening
            scores: Any = coefficients.astype(np.float32) @ terms
            value = np.vdot(coefficients, coefficients) / 2 - np.vdot(weighted_targets, scores)
            value += weights @ softmax_in_place(scores)
            gradient = (scores * weights - weighted_targets) @ terms.T + coefficients
            return float(value), (gradient @ whitening.T).ravel()

        best = optimize.minimize(loss, np.zeros(start.size), method="L-BFGS-B", jac=True, options={"ftol": 2e-4})
        self._coefficients = start + best.x.reshape(start.shape) @ whitening
        self._probabilities = self._coefficients @ terms
        softmax_in_place(self._probabilities)

    def predict(self, index: Ints) -> Ints:
        terms = np.vstack(
            [np.full(len(index), _SLOPE), *(self._candidates[at].in_rows[:, index] for at in self._chosen)]
        )
        return (self._coefficients @ terms).argmax(axis=0)

    def as_tool(self, confusion: Floats) -> TypingTool:
        """With its points rounded as the workbook shows them."""
        chosen = [self._candidates[at] for at in self._chosen]
        points = linalg.block_diag(*(candidate.at_answers for candidate in chosen)) @ self._coefficients[:, 1:].T
        questions, starts = tuple(candidate.question for candidate in chosen), _SLOPE * self._coefficients[:, 0]
        return TypingTool(questions, starts.round(3), points.round(3), confusion, len(self._weights))


def _inverse_root(matrix: Floats, index: Ints) -> Floats:
    """L⁻¹, where L·Lᵀ is the block of these lines and columns."""
    return linalg.solve_triangular(np.linalg.cholesky(matrix[np.ix_(index, index)]), np.eye(len(index)), lower=True)
