"""A typing tool: a few questions, and the points that each answer gives to each class."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize, to_numbers
from mixcore.parsing.levels import match_levels
from mixcore.utils.arrays import Bools, Floats, Ints, softmax_in_place
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import listed, quoted

SCORE_DECIMALS = 8  # so that a tie is one in any spreadsheet too


@dataclass(frozen=True)
class Question:
    """A column, with the answers that have points: its levels, or some rising numbers between which points are shared.

    A number beyond the first or last answer counts as that one, unless it is also beyond the `limits`. It is then
    unknown, since it is more likely a code or in another unit.
    """

    name: Hashable
    answers: tuple[Hashable, ...]
    limits: tuple[float, float] | None = None  # None for levels
    is_date: bool = False

    def places(self, column: pd.Series) -> Floats:
        """Each cell's position among the answers, such as 1.5 halfway from one number to the next. Else NaN."""
        if self.limits is None:
            codes, found = factorize(column)
            places = np.array([*match_levels(found, self.answers), -1])[codes]
            return np.where(places < 0, np.nan, places)
        numbers = to_numbers(column)
        places = np.interp(numbers, np.array(self.answers, float), np.arange(len(self.answers)))
        return np.where((self.limits[0] <= numbers) & (numbers <= self.limits[1]), places, np.nan)


def lines_at(lines: Floats, places: Floats) -> Floats:
    """Interpolate between the lines (answers, m) at each of n places. A missing place gets zeros."""
    lines, places = np.pad(lines, ((0, 2), (0, 0))), np.nan_to_num(places, nan=len(lines))
    below = places.astype(int)
    return lines[below] + (places - below)[:, None] * (lines[below + 1] - lines[below])


class Typed(NamedTuple):
    """What a typing tool makes of n rows."""

    labels: Ints  # -1 for a row with no known answer
    probabilities: Floats  # (n, K), with NaN for such a row
    is_answered: Bools  # (n, questions)
    notes: list[str]  # one for each question with unknown answers


@dataclass(frozen=True, eq=False, repr=False)
class TypingTool:
    """A short questionnaire that gives a person one of a result's classes. `Result.typing_tool` makes one.

    A class's score is its start, and the points of each answer. The highest score wins. A missing or unknown answer
    gives no points, which is what the average answer gives.

    Attributes
    ----------
    columns : list
        The questions, with the most telling first.
    accuracy : float
        The share of rows that get the result's own class, by cross-validation.
    confusion : ndarray of shape (K, K)
        From that cross-validation: the share of all rows that are in one class, and are typed as another.
    n_rows : int
        From which it was made and tested.
    """

    questions: tuple[Question, ...]
    starts: Floats  # (K,)
    points: Floats  # (the answers of all questions in turn, K)
    confusion: Floats
    n_rows: int

    @property
    def columns(self) -> list[Hashable]:
        return [question.name for question in self.questions]

    @property
    def accuracy(self) -> float:
        return float(self.confusion.trace())

    @property
    def recalls(self) -> Floats:
        """Of each class's rows, the share that are typed as it."""
        sizes = self.confusion.sum(axis=1)
        return self.confusion.diagonal() / np.where(sizes > 0, sizes, np.nan)

    @property
    def precisions(self) -> Floats:
        """Of the rows that are typed as each class, the share that are in it."""
        sizes = self.confusion.sum(axis=0)
        return self.confusion.diagonal() / np.where(sizes > 0, sizes, np.nan)

    @property
    def points_by_question(self) -> list[Floats]:
        return np.split(self.points, np.cumsum([len(question.answers) for question in self.questions])[:-1])

    def predict(self, table: pd.DataFrame) -> Ints:
        """Each row's class from 0, as the workbook gives it; -1 for a row with no known answer.

        If a question is a recoded column, give `mixcore.recode(table, model.recodes_)`.
        """
        typed = self.apply(table)
        warn(typed.notes)
        return typed.labels

    def apply(self, table: pd.DataFrame) -> Typed:
        if absent := [name for name in self.columns if name not in table.columns]:
            raise InputError(f"The table lacks the question {listed(absent)}. Add it, even with empty cells.")
        scores, answered, notes = np.tile(self.starts, (len(table), 1)), [], []
        for question, points in zip(self.questions, self.points_by_question, strict=True):
            column = table[question.name]
            places = question.places(column)
            scores += lines_at(points, places)
            answered.append(~np.isnan(places))
            if len(unknown := column[np.isnan(places)].dropna().unique()):
                notes.append(
                    f"Column {quoted(question.name)} has answers that the typing tool does not know "
                    f"({listed(list(unknown))}). They count as missing."
                )
        is_answered = np.column_stack(answered)
        is_blank = ~is_answered.any(axis=1)
        labels = np.where(is_blank, -1, scores.round(SCORE_DECIMALS).argmax(axis=1))
        softmax_in_place(scores.T)
        scores[is_blank] = np.nan
        return Typed(labels, scores, is_answered, notes)

    def __repr__(self) -> str:
        return f"A typing tool that is right for {self.accuracy:.0%} of new rows, from {listed(self.columns, 25)}."
