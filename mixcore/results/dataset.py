"""A table: one sheet of a file, and the choices made about it. `mixcore.project.choices` changes them."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pandas as pd

from mixcore.data.encoded import counted_once
from mixcore.data.known import Roles
from mixcore.data.redundancy.search import RedundancyOptions
from mixcore.data.schema import Schema
from mixcore.data.titles import Titles
from mixcore.data.weights import SurveyWeights, column_weights
from mixcore.datasets.examples import EXAMPLES
from mixcore.io.findings import Findings, Remark
from mixcore.io.options import AMONG_FITTED, ReadOptions
from mixcore.io.reader import Reading, read, word_for_fits
from mixcore.io.rows.doubts import doubtful_rows, remark_on
from mixcore.parsing.cells import factorize
from mixcore.parsing.kinds import Guess, resolve_kinds
from mixcore.parsing.levels import order_levels, with_order
from mixcore.recodes.applying import (
    as_attrs,
    carried_labels,
    only_describes,
    raw_columns,
    recoded_guesses,
    recodes_of,
    with_questions,
    with_recode,
)
from mixcore.recodes.base import Recode
from mixcore.recodes.ratings import Reverse, Scale, WithinPerson, has_gaps
from mixcore.recodes.suggestions import recode_doubts
from mixcore.results.maps import Axis, Sample, famd_axes
from mixcore.utils.arrays import Floats, Ints, shown_rows
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.text import counted, level_text

MAX_SHOWN_ROWS = 1500
MAX_DRAWN_ROWS = 20_000  # which the player can paint 30 times a second
_MOST_DRAWN_CELLS = 600_000  # each frame of a film classifies the drawn rows, which must not hold up a wide fit


@dataclass(frozen=True, eq=False)
class File:
    """An upload, byte for byte."""

    name: str
    content: bytes
    token: str = field(default_factory=lambda: uuid4().hex)  # starts with "example" for an example

    @property
    def is_example(self) -> bool:
        return self.token.startswith("example")

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()[:24]


class Step(NamedTuple):
    """A change to a table's choices, and what they were before it."""

    title: str
    before: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A file as read, with the kinds and roles that the user gave its columns. It never changes.

    `reading` is the `file` under the `options`, and `read_guesses` has the reader's kind for each of its columns.
    `table` and `guesses` are the same after the `recodes`. `steps` is the history that Undo goes back through. All
    other fields are the user's `choices`, as are the options.
    """

    file: File
    options: ReadOptions
    reading: Reading
    read_guesses: Mapping[Hashable, Guess]
    chosen_kinds: Mapping[Hashable, str] = field(default_factory=dict)
    orders: Mapping[Hashable, list[str]] = field(default_factory=dict)
    id_column: Hashable | None = None
    label_column: Hashable | None = None
    weight_column: Hashable | None = None
    has_frequencies: bool = False  # whether the weights say how often each row occurs
    labels: Mapping[Hashable, str] = field(default_factory=dict)  # the user's own, for charts
    profile_columns: tuple[Hashable, ...] = ()  # never fitted, and compared between the classes afterwards
    as_given: tuple[Hashable, ...] = ()  # fitted as they are, though other columns determine them
    predictors: tuple[Hashable, ...] = ()  # the profile columns that predict the class; the others are its outcomes
    shown_levels: Mapping[Hashable, str] = field(default_factory=dict)  # of profile columns: the level of interest
    margins: Mapping[Hashable, str] = field(default_factory=dict)  # for the next adaptive fit
    direct_effects: Mapping[tuple[Hashable, Hashable], bool] = field(default_factory=dict)  # likewise
    accepted: tuple[str, ...] = ()  # the reader's doubts that need no remedy
    steps: tuple[Step, ...] = ()
    adjust_for: tuple[Hashable, ...] = ()  # the classes are sought beyond these
    covariates: tuple[Hashable, ...] = ()  # the class shares follow these, inside the fit
    filter_questions: tuple[Hashable, ...] = ()  # the user says that other questions were skipped after these
    recodes: tuple[Recode, ...] = ()  # as they were asked for: they learn anew when the file is read another way

    @classmethod
    def of(cls, file: File, options: ReadOptions) -> "Dataset":
        """Read the file. The kinds are guessed from all its rows, whichever are left out."""
        reading = read(file.content, options)
        return cls(file, options, reading, reading.guesses or resolve_kinds(reading.table, None))

    @property
    def is_frame(self) -> bool:
        """Whether it was given as a DataFrame, and so has no file to read again."""
        return not self.file.content

    @property
    def choices(self) -> dict[str, Any]:
        """The fields that the user sets, by name."""
        others = "file", "reading", "read_guesses", "steps"
        return {part.name: getattr(self, part.name) for part in fields(self) if part.name not in others}

    @property
    def findings(self) -> Findings:
        """The reader's, with the doubtful rows and the recodes that the columns now fitted call for."""
        changes = [remark.change for remark in self._row_doubts]
        remarks = [*self._row_doubts, *(one for one in self.reading.findings.remarks if one.change not in changes)]
        return replace(self.reading.findings, remarks=[*remarks, *self._recode_doubts])

    @cached_property
    def _recode_doubts(self) -> list[Remark]:
        return recode_doubts(self.table, self.kinds) if self.options.interpret else []

    @cached_property
    def guesses(self) -> Mapping[Hashable, Guess]:
        return recoded_guesses(self.table, self.read_guesses) if self.recodes else self.read_guesses

    @cached_property
    def learnt_recodes(self) -> tuple[Recode, ...]:
        """All that made `table`, also those that the command line or a user's program applied beforehand."""
        return recodes_of(self.table)

    @property
    def unfitted(self) -> tuple[str, ...]:
        """The columns that the reader takes for fitted, and the user does not. A frequency stands for further rows."""
        used = [name for name, kind in self.fit_kinds.items() if kind != "ignore"]
        read = {*used, *raw_columns(self.learnt_recodes, used)}
        ignored = [name for name, guess in self.read_guesses.items() if guess.kind != "ignore" and name not in read]
        return tuple(str(name) for name in ignored if not (self.has_frequencies and name == self.weight_column))

    @cached_property
    def _row_doubts(self) -> list[Remark]:
        """The copies and the blank rows among the fitted columns, where those are fewer than the reader knew."""
        options = self.options
        sought = sorted(AMONG_FITTED.difference(options.leave_out_rows))
        if not (self.unfitted and options.interpret and sought) or options.one_row_per:
            return []
        kinds = {name: guess.kind for name, guess in self.read_guesses.items()}
        found = doubtful_rows(self.reading.table, kinds, self.unfitted)
        return [remark_on(what, found[what], self.reading.positions) for what in sought if found[what].any()]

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
            predictors=tuple(name for name in example.profiled if name not in example.outcomes),
        )

    @property
    def is_untouched_example(self) -> bool:
        if not self.file.is_example or (example := EXAMPLES.get(self.file.name)) is None:
            return False
        choices = self.options, self.chosen_kinds, self.label_column, self.weight_column, self.profile_columns
        is_bare = not (self.steps or self.orders or self.labels or self.id_column or self.as_given or self.recodes)
        return is_bare and choices == (ReadOptions(), example.kinds, example.label, example.weight, example.profiled)

    @property
    def roles(self) -> dict[Hashable, str]:
        """The columns that are never fitted, and what each is."""
        roles = {self.id_column: "ID", self.label_column: "label", self.weight_column: "weight"}
        taken = {name: role for name, role in roles.items() if name is not None}
        known = dict.fromkeys(self.covariates, "covariate") | dict.fromkeys(self.adjust_for, "adjuster")
        return dict.fromkeys(self.profile_columns, "profile") | known | taken

    @property
    def known(self) -> Roles:
        return Roles(self.adjust_for, self.covariates)

    def own_kind(self, name: Hashable) -> str:
        """What a column is, though `kinds` ignores one that has a role."""
        return self.chosen_kinds.get(name, self.guesses[name].kind)

    @cached_property
    def fit_kinds(self) -> dict[Hashable, str]:
        """As an estimator takes them: with those of the adjusters and covariates."""
        return self.kinds | {name: self.own_kind(name) for name in self.known.names}

    def configured(self, model: Any) -> Any:
        """The estimator, with the settings that are choices about this table."""
        settings: dict[str, Any] = {
            "kinds": self.fit_kinds,
            "as_given": tuple(name for name in self.as_given if name in self.guesses),
            "filter_questions": tuple(name for name in self.filter_questions if name in self.guesses),
        }
        settings |= {role: list(names) or None for role, names in self.known._asdict().items()}
        return model.set_params(**{name: value for name, value in settings.items() if name in model.get_params()})

    def famd_axes(self, n_axes: int = 2, of_all_rows: bool = False) -> list[Axis]:
        if of_all_rows:
            return famd_axes(self.table, self.fit_kinds, n_axes, self.known, cases=self.cases)
        return famd_axes(self.shown, self.fit_kinds, n_axes, self.known, self.sample, self.shown_cases)

    @cached_property
    def famd_plane(self) -> list[Axis]:
        return self.famd_axes()

    @property
    def profile_kinds(self) -> dict[Hashable, str]:
        return {name: self.own_kind(name) for name in self.profile_columns}

    @cached_property
    def kinds(self) -> dict[Hashable, str]:
        chosen = {**self.chosen_kinds, **dict.fromkeys(self.roles, "ignore")}
        return {name: chosen.get(name, guess.kind) for name, guess in self.guesses.items()}

    @cached_property
    def weights(self) -> Floats | SurveyWeights | None:
        """As `sample_weight` takes them."""
        if self.weight_column is None:
            return None
        return column_weights(self.reading.numbered(self.table[self.weight_column]), self.has_frequencies)

    @property
    def frequencies(self) -> Floats | None:
        """How many cases each row stands for, if the weights say that."""
        return np.asarray(self.weights, float) if self.has_frequencies and self.weights is not None else None

    @cached_property
    def cases(self) -> Floats:
        """What a row counts for in every tally: its frequency, or one. A survey's weight is no count."""
        return np.ones(len(self.table)) if self.frequencies is None else self.frequencies

    @property
    def unit(self) -> str:
        """The word for one of the `cases`."""
        return "row" if self.frequencies is None else "case"

    def count(self, rows: Any = slice(None)) -> str:
        """Such as "84 rows", or "1,200 cases" for rows with frequencies."""
        return counted(round(self.cases[rows].sum()), self.unit)

    @cached_property
    def schema(self) -> Schema | None:
        """As an adaptive fit will see the table, if it can be fitted."""
        options = RedundancyOptions(self.as_given, filter_questions=self.filter_questions)
        return counted_once(self.table, self.fit_kinds, self.weights, options, self.known)

    @cached_property
    def titles(self) -> Titles:
        """A column whose levels were merged, or that was standardised with others, goes by its former label."""
        questions, recodes = self.reading.findings.questions, self.learnt_recodes
        labels: dict[Hashable, str] = {}
        if recodes:
            labels = carried_labels(recodes, Titles.of(raw_columns(recodes, self.guesses), questions, self.labels))
        labels = {name: label for name, label in {**labels, **self.labels}.items() if name in self.guesses}
        return Titles.of(list(self.guesses), with_questions(questions, recodes), labels)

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
        table.attrs |= as_attrs(recodes_of(self.reading.table))
        self._put_in_order(table, list(table.columns))
        for one in self._recodes_with_all_answers():
            table = with_recode(table, one, [])
            self._put_in_order(table, recodes_of(table)[-1].outputs)
        return table

    def _recodes_with_all_answers(self) -> Sequence[Recode]:
        """The rows that are left out may hold every lowest or highest answer, and the others must still score the same.

        A row may also be left out for a code or a slip, such as a 9 among ratings from 1 to 5. That is no answer.
        """
        ratings = Reverse, Scale, WithinPerson
        if not any(isinstance(one, ratings) for one in self.recodes) or (options := self._wider_options()) is None:
            return self.recodes
        whole = replace(self, options=options, reading=read(self.file.content, options))
        try:
            pairs = zip(self.recodes, whole.learnt_recodes, strict=True)
        except InputError:  # the further cells are no answers
            return self.recodes
        recodes = []
        for asked, learnt in pairs:
            has_codes = not self.options.only_rows and has_gaps(whole.reading.table, asked.sources)
            recodes.append(learnt if isinstance(asked, ratings) and not has_codes else asked)
        return recodes

    def _wider_options(self) -> ReadOptions | None:
        """Those that bring back any rows with further answers, except the rows left out for their answer."""
        if self.options.only_rows:
            return replace(self.options, only_rows="")
        items = [name for one in self.recodes for name in one.sources]
        filters = {name: values for name, values in self.options.leave_out.items() if name in items}
        options = replace(self.options, leave_out=filters, leave_out_rows=(), drop_rows="")
        if options == self.options:
            return None
        cells = self.reading.original.filter(items)
        lacks_none = len(cells.columns) and cells.nunique().equals(cells.iloc[self.reading.kept].nunique())
        return None if lacks_none else options

    def has_own_order(self, name: Hashable) -> bool:
        guessed = self.read_guesses[name].kind if name in self.read_guesses else "ordinal"
        return name in self.orders and self.chosen_kinds.get(name, guessed) == "ordinal"

    def _put_in_order(self, table: pd.DataFrame, names: Sequence[Hashable]) -> None:
        for name in filter(self.has_own_order, names):
            if name in table:
                table[name] = with_order(table[name], [*self.orders[name], *self.unplaced_levels(table[name])])

    def unplaced_levels(self, column: pd.Series) -> list[str]:
        """Those that a hand-made order lacks, since their rows were left out at the time. They come last."""
        order = self.orders[column.name]
        return [level for level in map(level_text, order_levels(column, factorize(column)[1])) if level not in order]

    @cached_property
    def shown_positions(self) -> Ints:
        return shown_rows(len(self.table), MAX_SHOWN_ROWS)

    @cached_property
    def drawn_positions(self) -> Ints:
        """The rows that the player draws: the shown ones, and then more at random."""
        shown, limit = self.shown_positions, min(_MOST_DRAWN_CELLS // max(len(self.fitted_columns), 1), MAX_DRAWN_ROWS)
        others = np.delete(np.arange(len(self.table)), shown)
        return np.concatenate([shown, others[shown_rows(len(others), max(limit - len(shown), 0))]])

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The rows from which maps take their axes and ellipses, and that figures draw."""
        return self.table.iloc[self.shown_positions]

    @property
    def shown_cases(self) -> Floats:
        return self.cases[self.shown_positions]

    @property
    def sample(self) -> Sample:
        return Sample(self.table, self.shown_positions)

    @property
    def key(self) -> str:
        """The same for one sheet of one file, however it is read and whenever it was uploaded."""
        return f"{self.file.digest} {self.title}"

    def is_same_table(self, other: "Dataset") -> bool:
        return self.key == other.key

    def has_rows_of(self, other: "Dataset") -> bool:
        """Whether both hold the same rows in the same order, whatever is fitted."""
        return self.is_same_table(other) and np.array_equal(self.reading.positions, other.reading.positions)

    def fits_like(self, other: "Dataset") -> bool:
        """Whether a fit on either would be the same."""
        ours, theirs = (
            (
                data.key,
                replace(data.options, sheet=None),
                data.fit_kinds,
                data.known,
                data.orders,
                data.weight_column,
                data.has_frequencies,
                data.as_given,
                data.filter_questions,
                [one for one in data.recodes if not only_describes(one)],
            )
            for data in (self, other)
        )
        return ours == theirs
