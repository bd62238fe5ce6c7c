"""A table with the choices made about it. A change makes a new Dataset."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd

from mixcore.data.encoded import counted_once
from mixcore.data.kinds import Guess, resolve_kinds
from mixcore.data.levels import with_order
from mixcore.data.schema import Schema
from mixcore.data.titles import Titles
from mixcore.data.weights import SurveyWeights, column_weights
from mixcore.datasets.examples import EXAMPLES
from mixcore.io.options import ReadOptions
from mixcore.io.reader import Reading, read, word_for_fits
from mixcore.utils.arrays import Floats, Ints, shown_rows

MAX_SHOWN_ROWS = 1500


@dataclass(frozen=True, eq=False)
class File:
    """An upload, byte for byte."""

    name: str
    content: bytes
    token: str = field(default_factory=lambda: uuid4().hex)  # keys the widgets that belong to this file

    @property
    def is_example(self) -> bool:
        return self.token.startswith("example")


@dataclass(frozen=True, eq=False)
class Dataset:
    """A file as read, with the kinds and roles that the user gave its columns."""

    file: File
    options: ReadOptions
    reading: Reading
    guesses: Mapping[Hashable, Guess]
    chosen_kinds: Mapping[Hashable, str] = field(default_factory=dict)
    orders: Mapping[Hashable, list[str]] = field(default_factory=dict)
    id_column: Hashable | None = None
    label_column: Hashable | None = None
    weight_column: Hashable | None = None
    has_frequencies: bool = False  # whether the weights say how often each row occurs
    labels: Mapping[Hashable, str] = field(default_factory=dict)  # the user's own, for charts
    profile_columns: tuple[Hashable, ...] = ()  # never fitted, and compared between the classes afterwards
    as_given: tuple[Hashable, ...] = ()  # fitted as they are, though other columns determine them

    @classmethod
    def of(cls, file: File, options: ReadOptions, earlier: "Dataset | None" = None) -> "Dataset":
        """Read the file. Choices made on an earlier reading of it stay, for columns that read the same."""
        reading = read(file.content, options)
        dataset = cls(file, options, reading, resolve_kinds(reading.table, None))
        if earlier is None or earlier.file is not file:
            return dataset
        names, before = reading.table.columns, earlier.reading.table
        dataset = replace(
            dataset,
            chosen_kinds={name: kind for name, kind in earlier.chosen_kinds.items() if name in names},
            orders={
                name: order
                for name, order in earlier.orders.items()
                if name in names and reading.table[name].dropna().isin(before[name]).all()
            },
            id_column=earlier.id_column if earlier.id_column in names else None,
            label_column=earlier.label_column if earlier.label_column in names else None,
            weight_column=earlier.weight_column if earlier.weight_column in names else None,
            has_frequencies=earlier.has_frequencies,
            labels={name: label for name, label in earlier.labels.items() if name in names},
            profile_columns=tuple(name for name in earlier.profile_columns if name in names),
            as_given=tuple(name for name in earlier.as_given if name in names),
        )
        _ = dataset.weights  # a reading that spoils them is refused now, and not at the next fit
        return dataset

    @classmethod
    def example(cls, title: str) -> "Dataset":
        example = EXAMPLES[title]
        dataset = cls.of(File(title, example.content(), token=f"example {title}"), ReadOptions())
        return replace(
            dataset,
            chosen_kinds=example.kinds,
            label_column=example.label,
            weight_column=example.weight,
            profile_columns=example.profiled,
        )

    @property
    def is_untouched_example(self) -> bool:
        if not self.file.is_example or (example := EXAMPLES.get(self.file.name)) is None:
            return False
        choices = self.options, self.chosen_kinds, self.label_column, self.weight_column, self.profile_columns
        is_bare = not (self.orders or self.labels or self.id_column or self.as_given)
        return is_bare and choices == (ReadOptions(), example.kinds, example.label, example.weight, example.profiled)

    @property
    def roles(self) -> dict[Hashable, str]:
        """The columns that are never fitted, and what each is."""
        roles = {self.id_column: "ID", self.label_column: "label", self.weight_column: "weight"}
        taken = {name: role for name, role in roles.items() if name is not None}
        return dict.fromkeys(self.profile_columns, "profile") | taken

    @property
    def profile_kinds(self) -> dict[Hashable, str]:
        """What the profile columns are, though `kinds` ignores them."""
        return {name: self.chosen_kinds.get(name, self.guesses[name].kind) for name in self.profile_columns}

    @cached_property
    def kinds(self) -> dict[Hashable, str]:
        chosen = {**self.chosen_kinds, **dict.fromkeys(self.roles, "ignore")}
        return {name: chosen.get(name, guess.kind) for name, guess in self.guesses.items()}

    @cached_property
    def weights(self) -> Floats | SurveyWeights | None:
        """As `sample_weight` takes them."""
        if self.weight_column is None:
            return None
        return column_weights(self.table[self.weight_column], self.has_frequencies)

    @cached_property
    def schema(self) -> Schema | None:
        """As an adaptive fit will see the table, if it can be fitted."""
        return counted_once(self.table, self.kinds, self.weights, self.as_given)

    @cached_property
    def titles(self) -> Titles:
        return Titles.of(list(self.guesses), self.reading.findings.questions, self.labels)

    def row_numbers(self, positions: Ints) -> Ints:
        """As the file counts them, from 1, with the rows that are left out."""
        return self.reading.positions[positions] + 1

    @property
    def title(self) -> str:
        findings = self.reading.findings
        return self.file.name + (f" ({findings.settings['sheet']})" if len(findings.sheets) > 1 else "")

    @property
    def file_name(self) -> str:
        """An example has only a title."""
        return f"{self.file.name}.csv" if self.file.is_example else self.file.name

    @property
    def file_stem(self) -> str:
        return Path(self.file_name).stem

    @property
    def fitted_columns(self) -> list[Hashable]:
        return [name for name, kind in self.kinds.items() if kind != "ignore"]

    @cached_property
    def table(self) -> pd.DataFrame:
        table = self.reading.table.copy(deep=False)
        table.attrs = word_for_fits(self.options, self.reading.findings)  # a saved project's table has lost them
        for name, order in self.orders.items():
            if self.kinds[name] == "ordinal":
                table[name] = with_order(table[name], order)
        return table

    @cached_property
    def shown_positions(self) -> Ints:
        return shown_rows(len(self.table), MAX_SHOWN_ROWS)

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The rows that maps draw."""
        return self.table.iloc[self.shown_positions]

    def is_same_table(self, other: "Dataset") -> bool:
        """Whether both are the same sheet of the same file, however each was read."""
        return (self.file.token, self.title) == (other.file.token, other.title)

    def has_rows_of(self, other: "Dataset") -> bool:
        """Whether both hold the same rows in the same order, whatever is fitted."""
        return self.is_same_table(other) and np.array_equal(self.reading.positions, other.reading.positions)

    def fits_like(self, other: "Dataset") -> bool:
        """Whether a fit on either would be the same."""
        ours, theirs = (
            (
                data.file.token,
                data.options,
                data.kinds,
                data.orders,
                data.weight_column,
                data.has_frequencies,
                data.as_given,
            )
            for data in (self, other)
        )
        return ours == theirs
