"""What a model knows about its columns: enough to turn tables into numbers and back."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixcore.data.columns import CategoricalColumn, Column, ContinuousColumn, CountColumn, DiscreteColumn
from mixcore.data.known import Known, Terms, at_nearest_levels, residuals_within
from mixcore.data.redundancy.types import Redundancy, Skipped
from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.parsing.levels import match_levels
from mixcore.parsing.parsed import ParsedColumn
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted


@dataclass(frozen=True)
class Schema:
    """The columns that a model is fitted to, and the way from a table to their numbers and back.

    Attributes
    ----------
    columns : tuple of Column
        The fitted columns, in order of name.
    source : Schema or None
        The table's own columns, if redundancies make the fitted ones differ from them.
    redundancies : tuple of Redundancy
        What turns the columns of `source` into the fitted ones, in order.
    known : Known or None
        The adjusters and covariates, which are conditioned on.
    doubts : tuple of Skipped
        Possible skip patterns that were not applied. They are not saved.
    """

    columns: tuple[Column, ...]
    source: "Schema | None" = None
    redundancies: tuple[Redundancy, ...] = ()
    known: Known | None = None
    doubts: tuple[Skipped, ...] = field(default=(), compare=False)

    @property
    def given(self) -> "Schema":
        return self.source or self

    @property
    def known_columns(self) -> tuple[Column, ...]:
        return self.known.columns if self.known else ()

    @property
    def adjusters(self) -> tuple[Terms, ...]:
        return self.known.adjusters if self.known else ()

    @property
    def covariates(self) -> tuple[Terms, ...]:
        return self.known.covariates if self.known else ()

    def shift_terms(self, rows: Rows) -> Floats:
        """Shape (terms, n), with no lines if nothing is adjusted for."""
        return self.known.shift_terms(rows.known) if self.known and self.adjusters else np.empty((0, len(rows)))

    def adjusted(self, values: Floats, rows: Rows, responsibilities: Floats | None = None) -> Floats:
        """Any lines of values (lines, n) less their regression on the adjusters, within these classes or in one."""
        if not self.adjusters:
            return values
        shares = rows.weights[None] if responsibilities is None else responsibilities * rows.weights
        return residuals_within(values, self.shift_terms(rows), shares)

    @cached_property
    def continuous(self) -> tuple[ContinuousColumn, ...]:
        return tuple(column for column in self.columns if isinstance(column, ContinuousColumn))

    @cached_property
    def categorical(self) -> tuple[CategoricalColumn, ...]:
        return tuple(column for column in self.columns if isinstance(column, CategoricalColumn))

    @cached_property
    def counts(self) -> tuple[CountColumn, ...]:
        return tuple(column for column in self.columns if isinstance(column, CountColumn))

    @cached_property
    def discrete(self) -> tuple[DiscreteColumn, ...]:
        return (*self.categorical, *self.counts)

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        """Each column's place in its own block of the rows."""
        blocks: Any = self.continuous, self.categorical, self.counts
        return {column.name: index for block in blocks for index, column in enumerate(block)}

    @cached_property
    def centres(self) -> Floats:
        return np.array([column.centre for column in self.continuous])

    @cached_property
    def level_starts(self) -> Ints:
        """Where each categorical column starts when all levels stand in one line; then the total."""
        return np.cumsum([0, *(len(column.levels) for column in self.categorical)])

    @property
    def width(self) -> int:
        """The numbers in a row when each level has its own."""
        return len(self.continuous) + len(self.counts) + int(self.level_starts[-1])

    @cached_property
    def level_frequencies(self) -> Floats:
        return np.array([share for column in self.categorical for share in column.frequencies])

    @cached_property
    def count_means(self) -> Floats:
        return np.array([column.mean for column in self.counts])

    @cached_property
    def scales(self) -> Floats:
        return np.array([column.scale for column in self.continuous])

    @cached_property
    def variance_floors(self) -> Floats:
        return np.array([column.variance_floor for column in self.continuous])

    def log_jacobian(self, rows: Rows) -> Floats:
        """What to add to each row's standardised log density to get it in the user's units."""
        return -np.log(self.scales) @ ~np.isnan(rows.continuous)

    def cells(self, rows: Rows, columns: Sequence[Column]) -> Any:
        """The encoded cells (columns, n) of some columns of one type."""
        block = {"continuous": rows.continuous, "count": rows.counts}.get(columns[0].kind, rows.codes)
        return block[[self.positions[column.name] for column in columns]]

    def by_name(self, rows: Rows) -> dict[Hashable, Any]:
        """The encoded cells of each column, the known ones too."""
        blocks: Any = (self.continuous, rows.continuous), (self.categorical, rows.codes), (self.counts, rows.counts)
        found = {column.name: cells for columns, block in blocks for column, cells in zip(columns, block, strict=True)}
        return found | self.known.by_name(rows.known) if self.known else found

    def stack(
        self, cells: Mapping[Hashable, Any], weights: Floats, unit_weights: Floats | None = None, known: Any = None
    ) -> Rows:
        """Rows from the encoded cells of each fitted column."""

        def block(columns: Sequence[Column], dtype: type) -> Any:
            return np.array([cells[column.name] for column in columns], dtype).reshape(-1, len(weights))

        blocks = block(self.continuous, float), block(self.categorical, np.int32), block(self.counts, float)
        return Rows(*blocks, weights, None, unit_weights, known)

    def with_only(self, rows: Rows, names: Collection[Hashable]) -> Rows:
        """The rows with every other column missing."""

        def kept(block: Any, columns: Sequence[Column], missing: Any) -> Any:
            return np.where(np.array([column.name in names for column in columns], bool)[:, None], block, missing)

        codes = kept(rows.codes, self.categorical, MISSING_CODE)
        continuous, counts = kept(rows.continuous, self.continuous, np.nan), kept(rows.counts, self.counts, np.nan)
        return Rows(continuous, codes, counts, rows.weights, known=rows.known)

    def encode_parsed(self, parsed: Sequence[ParsedColumn], weights: Floats) -> Rows:
        """The one encoder, for fitting and for scoring. Any known columns come last in `parsed`."""
        columns = *self.columns, *self.known_columns
        encoded = {column.name: column.encode(cells) for column, cells in zip(columns, parsed, strict=True)}
        known = np.array([encoded[column.name] for column in self.known_columns], float) if self.known else None
        return self.stack(encoded, weights, known=known)

    def resolve(self, given: Rows, notes: list[str] | None = None) -> Rows:
        """Apply the redundancies to rows of the table's own columns. Any warnings are added to `notes`."""
        cells = self.given.by_name(given)
        for redundancy in self.redundancies:
            if notes is not None:
                notes += redundancy.warnings(cells)
            names = [column.name for column in redundancy.fitted]
            cells.update(zip(names, redundancy.apply(cells), strict=True))
        return self.stack(cells, given.weights, given.unit_weights, given.known)

    def encode(self, table: pd.DataFrame) -> tuple[Rows, list[str]]:
        """A table's rows as numbers, in their own order, and notes on unseen levels and on values far out."""
        if self.source:
            needed = {column.name for column in self.columns}
            for redundancy in self.redundancies:
                if redundancy.fitted:
                    needed |= {column.name for column in (*redundancy.columns, *redundancy.sources)}
            unused = {column.name for column in self.source.columns} - needed  # a new table may lack these
            rows, notes = self.source.encode(table.reindex(columns=[*table.columns, *unused - set(table.columns)]))
            return self.resolve(rows, notes), notes

        for columns, role in ((self.columns, "fitted column"), (self.known_columns, "adjuster or covariate")):
            if absent := [column.name for column in columns if column.name not in table.columns]:
                raise InputError(f"The table lacks the {role} {listed(absent)}. Add it, even with empty cells.")
        parsed = [ParsedColumn.of(table[column.name], column.kind) for column in self.columns]
        for column in self.known_columns:
            parsed.append(ParsedColumn.of(at_nearest_levels(column, table[column.name]), column.kind))
        notes = []
        for column, cells in zip((*self.columns, *self.known_columns), parsed, strict=True):
            if isinstance(column, CategoricalColumn) and cells.levels:
                codes = match_levels(cells.levels, column.levels)
                if unseen := [level for level, code in zip(cells.levels, codes, strict=True) if code == MISSING_CODE]:
                    notes.append(
                        f"Column {quoted(column.name)} has levels that the fit never saw ({listed(unseen)}). "
                        "They count as missing."
                    )
        return self.encode_parsed(parsed, np.ones(len(table))), notes

    def restore(self, rows: Rows, rng: np.random.Generator) -> Rows:
        """Undo the redundancies in complete rows of the fitted columns. Each waits until its sources are restored."""
        cells, waiting = self.by_name(rows), list(self.redundancies[::-1])
        while waiting:
            ready = next(own for own in waiting if all(source.name in cells for source in own.sources))
            cells.update(zip((column.name for column in ready.columns), ready.restore(cells, rng), strict=True))
            waiting.remove(ready)
        return self.given.stack(cells, rows.weights, known=rows.known)

    def decode(self, rows: Rows, rng: np.random.Generator | None = None) -> pd.DataFrame:
        """Complete rows back in the user's units and level names, with the redundant columns too."""
        cells = self.given.by_name(self.restore(rows, np.random.default_rng(rng)) if self.redundancies else rows)
        columns = *self.given.columns, *self.known_columns
        return pd.DataFrame({column.name: column.decode(cells[column.name]) for column in columns})
