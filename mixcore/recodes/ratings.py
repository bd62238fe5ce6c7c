"""Recodes of ratings that share their answers: reverse them, average them, or standardise them within each person."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mixcore.parsing.cells import factorize, to_numbers
from mixcore.parsing.dates import holds_dates
from mixcore.parsing.levels import order_levels
from mixcore.parsing.scales import known_order
from mixcore.recodes.base import Recode, check_at_least, note_unread, ordered, places_among
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted

Answers = tuple[Any, ...]  # words from low to high, which score 1, 2, 3 and so on; or the lowest and the highest number

_LONGEST_SPAN = 10  # of a rating's numbers, as from 0 to 10. Beyond its ends there are no answers, only codes


def shared_answers(table: pd.DataFrame, items: Sequence[Hashable]) -> Answers:
    """The answers that these columns have in common. Raises InputError if they are not ratings of one kind."""
    spans, words = {}, {}
    for name in items:
        column = table[name]
        levels = factorize(column)[1]
        numbers = to_numbers(pd.Series(levels, dtype=object))
        if not levels or holds_dates(column) or np.isinf(numbers).any():
            raise InputError(f"Column {quoted(name)} holds no ratings.")
        if np.isnan(numbers).any():
            words[name] = [*map(level_text, order_levels(column, levels))]
        else:
            spans[name] = float(numbers.min()), float(numbers.max())
    if words and spans:
        raise InputError(
            f"Column {quoted(next(iter(words)))} has words and {quoted(next(iter(spans)))} has numbers. "
            "Choose columns that share their answers."
        )
    return _shared_words(table, words) if words else _shared_ends(spans)


def _shared_ends(spans: dict[Hashable, tuple[float, float]]) -> Answers:
    low, high = min(span[0] for span in spans.values()), max(span[1] for span in spans.values())
    widths = {name: span[1] - span[0] for name, span in spans.items()}
    narrowest = min(widths, key=widths.__getitem__)
    if high - low > _LONGEST_SPAN and widths[narrowest] < (high - low) / 4:
        first, last, low_text, high_text = map(level_text, (*spans[narrowest], low, high))
        raise InputError(
            f"Column {quoted(narrowest)} runs from {first} to {last}, and the others reach from {low_text} to "
            f"{high_text}. Choose columns that share their answers, and declare any code for no answer as missing."
        )
    return tuple(int(end) if end.is_integer() else end for end in (low, high))


def _shared_words(table: pd.DataFrame, words: dict[Hashable, list[str]]) -> Answers:
    every = list(dict.fromkeys(level for levels in words.values() for level in levels))
    in_order = [levels for name, levels in words.items() if getattr(table[name].dtype, "ordered", False)]
    whole = [levels for levels in in_order if len(levels) == len(every)]
    answers = whole[0] if whole else known_order(every) or (sorted(every) if len(every) == 2 else None)
    if answers is None:
        raise InputError(
            f"The answers of {listed(list(words), 3)} have no common order: {listed(every, 8)}. "
            "Choose columns that share their answers, and order their levels first."
        )
    for name, levels in words.items():
        if levels in in_order and levels != [answer for answer in answers if answer in levels]:
            raise InputError(f"Column {quoted(name)} has its answers in another order than the others.")
    return tuple(answers)


def has_gaps(table: pd.DataFrame, items: Sequence[Hashable]) -> bool:
    """Whether the numbers of those items that the table has skip a step, as from 5 to 9."""
    numbers = [to_numbers(table[name]) for name in items if name in table]
    return bool((np.diff(np.unique(numbers)) > 1).any())


def ends(answers: Answers) -> tuple[float, float]:
    """The lowest and the highest score."""
    return (1, len(answers)) if isinstance(answers[0], str) else (answers[0], answers[-1])


def is_short(answers: Answers) -> bool:
    """Whether it is a few fixed answers, and no measurement."""
    low, high = ends(answers)
    return isinstance(answers[0], str) or (high - low <= _LONGEST_SPAN and low % 1 == high % 1 == 0)


def scores(table: pd.DataFrame, items: Sequence[Hashable], answers: Answers, notes: list[str]) -> Floats:
    """Shape (n, items), with NaN where an answer is missing or unknown."""
    values, (low, high) = np.empty((len(table), len(items))), ends(answers)
    for place, name in enumerate(items):
        column = table[name]
        numbers = places_among(column, answers) + 1.0 if isinstance(answers[0], str) else to_numbers(column)
        is_known = (low <= numbers) & (numbers <= high) if is_short(answers) else np.isfinite(numbers)
        note_unread(column, ~is_known, notes)
        values[:, place] = np.where(is_known, numbers, np.nan)
    return values


def cronbach_alpha(values: Floats) -> float:
    """k/(k − 1)·(1 − tr C / ΣC) for k items, where each covariance in C is from the rows that have both items."""
    covariances, n_items = pd.DataFrame(values).cov().to_numpy(), values.shape[1]
    if not covariances.sum() > 0:
        return np.nan
    return float(n_items / (n_items - 1) * (1 - covariances.trace() / covariances.sum()))


def _row_means(values: Floats, least: float) -> Floats:
    """NaN for a row with fewer than `least` values."""
    counts = (~np.isnan(values)).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts >= least, counts, np.nan)


class _OfRatings(Recode):
    items: tuple[Hashable, ...]
    answers: Answers | None

    def __post_init__(self) -> None:
        self._hold_as_tuples("items", "answers")
        if self.answers is not None and len(self.answers) < 2:
            raise InputError(f"The answers of {listed(self.items, 3)} do not vary, so they are no ratings.")

    @property
    def sources(self) -> tuple[Hashable, ...]:
        return self.items

    @property
    def reads_measurements(self) -> bool:
        return not is_short(self._answers)

    @property
    def _answers(self) -> Answers:
        assert self.answers is not None, "it is learnt first"
        return self.answers

    def learnt(self, table: pd.DataFrame) -> Self:
        return replace(self, answers=self.answers or shared_answers(table, self.items))  # type: ignore[type-var]


@dataclass(frozen=True)
class Reverse(_OfRatings):
    """Turn ratings round, in the columns "NAME (reversed)": x becomes lowest + highest − x.

    Worded answers keep their words, in the opposite order.

    Parameters
    ----------
    items : column or list of columns
        Ratings that share their answers.
    answers : list, optional
        The lowest and the highest number, or all the words from low to high. By default, those that the items have.
    """

    items: tuple[Hashable, ...]
    answers: Answers | None = None

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(f"{name} (reversed)" for name in self.items)

    def columns(self, table: pd.DataFrame, notes: list[str]) -> list[pd.Series]:
        answers, (low, high) = self._answers, ends(self._answers)
        turned = low + high - scores(table, self.items, answers, notes).T
        if isinstance(answers[0], str):
            words = np.array([None, *answers[::-1]], object)
            return [ordered(words[np.nan_to_num(line).astype(int)], answers[::-1], table.index) for line in turned]
        if is_short(answers):
            return [ordered(line, np.unique(line[~np.isnan(line)]).tolist(), table.index) for line in turned]
        return [pd.Series(line, table.index) for line in turned]

    def describe(self) -> str:
        first, last = quoted(self._answers[0]), quoted(self._answers[-1])
        how = f"{first} is the highest answer" if isinstance(self._answers[0], str) else f"{first} became {last}"
        return f"{listed(self.items, 8)} {'was' if len(self.items) == 1 else 'were'} reversed, so that {how}."


@dataclass(frozen=True)
class Scale(_OfRatings):
    """The mean of several ratings, some of them reversed. It is missing in a row that has fewer than half of them.

    Parameters
    ----------
    name : str
    items : list of columns
        Ratings that share their answers. Words score 1, 2, 3 and so on.
    reverse : list of columns
        Those of the items that count the other way round.
    fitted : bool, default=True
        True puts the scale in place of its items. With False the table stays as it is, and a `Result` describes and
        names its classes by the scale.
    answers : list, optional
        The lowest and the highest number, or all the words from low to high. By default, those that the items have.

    Attributes
    ----------
    alpha : float
        Cronbach's α in the table that it was applied to, from pairwise covariances and without weights.
    """

    name: str
    items: tuple[Hashable, ...]
    reverse: tuple[Hashable, ...] = ()
    fitted: bool = True
    answers: Answers | None = None
    alpha: float = field(default=np.nan, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._hold_as_tuples("reverse")
        object.__setattr__(self, "name", " ".join(str(self.name).split()))
        if not self.name:
            raise InputError(f"The scale of {listed(self.items, 3)} has no name. Give it one.")
        check_at_least(self.items, 2, f"The scale {quoted(self.name)}")
        if strangers := [name for name in self.reverse if name not in self.items]:
            raise InputError(f"The scale {quoted(self.name)} reverses {listed(strangers)}, which is none of its items.")

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def renamed(self) -> dict[Hashable, str]:
        return {}

    def learnt(self, table: pd.DataFrame) -> Self:
        scale = super().learnt(table)
        return replace(scale, alpha=cronbach_alpha(scale._keyed(table, [])))

    def columns(self, table: pd.DataFrame, notes: list[str]) -> list[pd.Series]:
        return [pd.Series(_row_means(self._keyed(table, notes), len(self.items) / 2), table.index)]

    def _keyed(self, table: pd.DataFrame, notes: list[str]) -> Floats:
        values = scores(table, self.items, self._answers, notes)
        return np.where([name in self.reverse for name in self.items], sum(ends(self._answers)) - values, values)

    def describe(self) -> str:
        items = ", ".join(quoted(name) + " (reversed)" * (name in self.reverse) for name in self.items)
        reliability = "" if np.isnan(self.alpha) else f" (Cronbach's α = {self.alpha:z.2f})"
        use = "takes their place" if self.fitted else "only describes the classes"
        return (
            f"The scale {quoted(self.name)} is the mean of {items}, where at least half are answered{reliability}. "
            f"It {use}."
        )


@dataclass(frozen=True)
class WithinPerson(_OfRatings):
    """Standardise each row's ratings by their own mean and deviation, in the columns "NAME (within person)".

    What is left is which items a person puts above which, however high and however strongly they answer. A row with
    fewer than three answers, or with the same answer throughout, says nothing of that: its cells are missing.

    Parameters
    ----------
    items : list of columns
        Three or more ratings that share their answers. Words score 1, 2, 3 and so on.
    answers : list, optional
        The lowest and the highest number, or all the words from low to high. By default, those that the items have.
    """

    items: tuple[Hashable, ...]
    answers: Answers | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_at_least(self.items, 3, "Standardising within each person")

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(f"{name} (within person)" for name in self.items)

    def columns(self, table: pd.DataFrame, notes: list[str]) -> list[pd.Series]:
        values = scores(table, self.items, self._answers, notes)
        centred = values - _row_means(values, 3)[:, None]
        deviations = np.sqrt(_row_means(centred**2, 3))
        varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        standardised = centred / np.where(varies, deviations, np.nan)[:, None]
        return [pd.Series(line, table.index) for line in standardised.round(12).T]  # equal ones come out equal

    def describe(self) -> str:
        return (
            f"{listed(self.items, 8)} were standardised within each person, by that person's own mean and deviation. "
            "They are missing for anyone with fewer than three answers, or with one answer throughout."
        )
