"""The records at one end of a file, with what tells names from data."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixcore.io.meaning.no_answer import is_no_answer
from mixcore.io.numbers import DASHES, MISSING_AMONG_NUMBERS, MISSING_WORDS, scan
from mixcore.utils.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Window:
    """The records at one end of the file, each cell sorted into blank, number or word."""

    records: Ints
    text: np.ndarray
    filled: Bools
    numbers: Bools
    words: Bools
    used: Bools  # the columns that hold the table
    numeric: Bools  # the columns that hold numbers

    @classmethod
    def of(cls, cells: pd.DataFrame) -> "Window":
        text = cells.to_numpy(dtype=object)
        flat = pd.Series(text.ravel(), dtype="str")
        filled = text != ""
        numbers = scan(flat).is_number.reshape(text.shape)
        words = ~numbers & ~flat.isin(MISSING_WORDS + MISSING_AMONG_NUMBERS).to_numpy().reshape(text.shape)
        full = filled.sum(axis=1) > np.percentile(filled.sum(axis=1), 90) / 2
        numeric = numbers[full].sum(axis=0) >= np.maximum(words[full].sum(axis=0), 1)
        return cls(cells.index.to_numpy(), text, filled, numbers, words, filled[full].any(axis=0), numeric)

    def is_lone_first_cell(self, row: int) -> bool:
        first = self.used.argmax()
        return bool(self.used.sum() > 1 and self.filled[row].sum() == 1 and self.filled[row, : first + 1].any())

    def is_full(self, row: int) -> bool:
        return bool(self.filled[row].sum() > self.used.sum() / 2)

    def is_new(self, row: int, column: int | np.integer) -> bool:
        return bool((self.text[:, column] == self.text[row, column]).sum() == 1)

    def reads_as_names(self, row: int) -> bool:
        if self.is_lone_first_cell(row):
            return False
        if self.numeric.any():
            return bool(self.words[row, self.numeric].sum() > self.numbers[row, self.numeric].sum())
        return bool(np.mean([self.is_new(row, column) for column in np.flatnonzero(self.filled[row])]) > 0.7)

    def reads_as_units(self, row: int) -> bool:
        """A second line of names, such as (mm), (kg): words over several columns of numbers, and no number."""
        if row >= len(self.text) or self.numbers[row].any():
            return False
        if not self.words[row].any():  # a dash for "no unit", unless other rows have dashes too
            dashes = np.isin(self.text[row:], DASHES)
            return bool(dashes[0].sum() > 1 and not dashes[1:].any())
        columns = np.flatnonzero(self.words[row] & self.numeric)
        is_data = any(re.match(r"[<>≤≥]=?\s*[\d.]", cell) or is_no_answer(cell) for cell in self.text[row])
        return len(columns) > 1 and not is_data and not self.words[row + 1 :, columns].any()

    def has_numbers_as_names(self, row: int) -> bool:
        """Names such as 2019, 2020 or 0, 1, 2: numbers in order that are unlike the values below them."""
        columns = np.flatnonzero(self.numbers[row])
        if not len(columns) or row + 3 > len(self.text):
            return False
        parsed = pd.DataFrame(self.text[row:, columns]).apply(pd.to_numeric, errors="coerce")
        names, below = parsed.iloc[0].to_numpy(float), parsed.iloc[1:]
        steps = np.diff(names)
        if not np.isfinite(names).all() or not ((steps > 0).all() or (steps < 0).all()):
            return False
        is_whole, is_even = (names % 1 == 0).all(), len(names) > 2 and np.allclose(steps, steps[0], rtol=0.05)
        if not (is_whole or is_even):
            return False
        are_years = len(names) > 1 and is_whole and names.min() >= 1900 and names.max() <= 2100
        if are_years and ((below >= 1900) & (below <= 2100)).mean(axis=None) < 0.3:
            return True
        span = below.max() - below.min()
        is_far = (names < below.min() - span) | (names > below.max() + span)
        unlike = is_far | (is_whole & ((below % 1 > 0).mean() > 0.7))
        worded = np.flatnonzero(self.words[row])
        repeating = [column for column in worded if len(set(self.text[:, column])) < len(self.text) / 5]
        if repeating:
            return all(self.is_new(row, column) for column in repeating)
        counts_up = len(names) > 2 and names[0] == 0 and (steps == 1).all()
        return bool(len(names) > 1 and (unlike.all() or (counts_up and unlike.any())))
