"""A mixture whose columns each have their own margin, and of which some are the same in all classes."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mixcore.data.columns import CategoricalColumn
from mixcore.data.completions import completions, lack_adjusters, likeliest_completion
from mixcore.data.known import Known, term_names
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.defaults import ModelDefaults
from mixcore.distributions.discrete.linked import LinkedColumn, Pair, linked_columns
from mixcore.distributions.margins.margin import FittedCells, Margin, MeasurementMargin
from mixcore.distributions.margins.transforms import Transform
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.shifted import Shifted
from mixcore.utils.arrays import Floats, Ints, softmax_in_place
from mixcore.utils.text import level_text


def schema_of(margins: Sequence[Margin], links: Sequence[Pair] = (), known: Known | None = None) -> Schema:
    """The engine's columns. Those with direct effects are joined."""
    columns = tuple(column for margin in margins for column in margin.fitted)
    return Schema(linked_columns(columns, links) if links else columns, known=known)


def _linked(schema: Schema) -> list[LinkedColumn]:
    return [column for column in schema.categorical if isinstance(column, LinkedColumn)]


def through_margins(margins: Sequence[Margin], schema: Schema, rows: Rows) -> list[FittedCells]:
    """Each margin's column of the user's rows, transformed."""
    return [margin.forward(schema.cells(rows, [margin.column])[0]) for margin in margins]


def fitted_rows(schema: Schema, columns: Sequence[FittedCells], like: Rows) -> tuple[Rows, Floats]:
    """The rows as the engine sees them, and what to add to their log densities to get the user's."""
    cells = {name: cells for column in columns for name, cells in column.cells.items()}
    cells |= {column.name: column.join(cells) for column in _linked(schema)}
    rows = schema.stack(cells, like.weights, like.unit_weights, like.known)
    spread = {next(reversed(column.cells)): column.variances for column in columns if column.variances is not None}
    if spread:
        exact = np.zeros(len(like))
        rows = replace(rows, cell_variances=np.array([spread.get(column.name, exact) for column in schema.continuous]))
    return rows, np.zeros(len(like)) + sum(column.log_jacobians for column in columns)


def less_shifts(schema: Schema, rows: Rows, shifts: Floats | None) -> Rows:
    """The engine's rows with the adjusters' effect taken out of their continuous cells."""
    return rows if shifts is None else replace(rows, continuous=rows.continuous - shifts @ schema.shift_terms(rows))


@dataclass(frozen=True, eq=False)
class Part:
    """Some of the user's columns, and the mixture that is fitted to them."""

    margins: tuple[Margin, ...]
    mixture: Mixture
    shifts: Floats | None = None  # (the mixture's continuous columns, the adjusters' terms)

    def forward(self, schema: Schema, rows: Rows) -> tuple[Rows, Floats]:
        """The user's rows as the mixture sees them, and their log Jacobians (n,)."""
        return self._fitted(through_margins(self.margins, schema, rows), rows)

    def _fitted(self, columns: Sequence[FittedCells], like: Rows) -> tuple[Rows, Floats]:
        rows, log_jacobians = fitted_rows(self.mixture.schema, columns, like)
        return less_shifts(self.mixture.schema, rows, self.shifts), log_jacobians

    def score(self, schema: Schema, rows: Rows) -> tuple[Floats, Floats]:
        fitted, log_jacobians = self.forward(schema, rows)
        log_densities, probabilities = self.mixture.score(fitted)
        return log_densities + log_jacobians, probabilities

    def _backward(self, drawn: Rows) -> list[Any]:
        if self.shifts is not None:
            drawn = less_shifts(self.mixture.schema, drawn, -self.shifts)
        cells = self.mixture.schema.by_name(drawn)
        for column in _linked(self.mixture.schema):
            cells |= column.split(cells[column.name])
        return [margin.backward(cells) for margin in self.margins]

    def sample(self, n_rows: int, rng: np.random.Generator, known: Any) -> tuple[dict[Hashable, Any], Ints]:
        rows, labels = self.mixture.sample(n_rows, rng) if known is None else self.mixture.sample(n_rows, rng, known)
        return dict(zip((margin.column.name for margin in self.margins), self._backward(rows), strict=True)), labels

    def as_observed(self, drawn: Rows) -> Rows:
        """The mixture's draws as it would see them in a table: rounded, cut into levels, or at a point mass."""
        observed = [margin.forward(cells) for margin, cells in zip(self.margins, self._backward(drawn), strict=True)]
        return self._fitted(observed, drawn)[0]

    @property
    def links(self) -> list[Pair]:
        """The pairs of the user's columns that have a direct effect, between their levels or their point masses."""
        owners, trees = self._owners, _linked(self.mixture.schema)
        return [(owners[tree.members[a].name], owners[tree.members[b].name]) for tree in trees for a, b in tree.edges]

    @property
    def n_parameters(self) -> int:
        n_shifts = 0 if self.shifts is None else self.shifts.size
        return self.mixture.n_parameters + sum(margin.n_parameters for margin in self.margins) + n_shifts

    @property
    def _owners(self) -> dict[Hashable, Hashable]:
        """The name of the user's column behind each of the engine's."""
        return {column.name: margin.column.name for margin in self.margins for column in margin.fitted}

    def _contrasts(self) -> Iterator[tuple[Hashable, Hashable | None, Floats]]:
        """As `Shifted.contrasts`, for the continuous columns too."""
        if self.shifts is not None:
            for column, slopes in zip(self.mixture.schema.continuous, self.shifts, strict=True):
                yield column.name, None, column.scale * slopes
        for part in self.mixture.discrete.parts:
            if isinstance(part, Shifted):
                yield from part.contrasts()

    def shift_table(self) -> pd.DataFrame:
        """The slopes on the adjusters, each on its column's own scale: its transform, log rate or log odds."""
        adjusters, owners, entries = self.mixture.schema.adjusters, self._owners, []
        terms, units = term_names(adjusters), np.concatenate([terms.units for terms in adjusters])
        for name, level, slopes in self._contrasts():
            for term, value in zip(terms, (slopes * units).tolist(), strict=True):
                detail = term if level is None else f"{level_text(level)}, with {term}"
                entries.append(("shift", owners[name], detail, value))
        table = pd.DataFrame(entries, columns=["parameter", "column", "detail", "value"])
        return table.astype({"column": object, "detail": object})

    def restate(self, table: pd.DataFrame) -> pd.DataFrame:
        """The mixture's parameter table, with any errors and intervals, in the user's terms."""
        measured, original = self.mixture.measurement_parameters, table["parameter"].to_numpy(object)
        parameters, ends = original.copy(), [name for name in ("value", "low", "high") if name in table]
        numbers = {name: table[name].to_numpy(copy=True) for name in (*ends, "standard_error") if name in table}
        places = {margin.column.name: index for index, margin in enumerate(self.margins)}
        owners, partners = (np.array([places.get(name, -1) for name in table[key]]) for key in ("column", "detail"))
        for parameter in measured:
            entries = np.flatnonzero(original == parameter)
            by_margin = pd.Series(np.tile(entries, 2)).groupby(np.append(owners[entries], partners[entries])).unique()
            for index, margin in enumerate(self.margins):
                name, transform = margin.restate(parameter, parameter == measured[0])
                owned = by_margin.get(index, entries[:0])
                if name != parameter:
                    parameters[owned] = name
                for end in ends:
                    numbers[end][owned] = transform.backward(numbers[end][owned])
                if "standard_error" in numbers:
                    numbers["standard_error"][owned] /= transform.slopes(numbers["value"][owned])
        names = self._owners
        columns = pd.Series([names.get(name, name) for name in table["column"]], dtype=object)
        return table.assign(parameter=parameters.tolist(), column=columns, **numbers)


@dataclass(frozen=True, eq=False)
class AdaptedMixture(ModelDefaults):
    """p(x) = p_idle(idle columns) · Σ_k π_k·p_k(active columns), times the transforms' Jacobians.

    An idle column is a non-discriminating one: it has the same distribution in every class.
    """

    schema: Schema  # of the user's columns
    active: Part
    idle: Part | None  # one class
    reasons: dict[Hashable, str]  # for each column's margin

    def __len__(self) -> int:
        return len(self.classes)

    @property
    def classes(self) -> Mixture:
        return self.active.mixture

    @property
    def parts(self) -> tuple[Part, ...]:
        return (self.active, self.idle) if self.idle else (self.active,)

    @property
    def weights(self) -> Floats:
        return self.classes.weights

    @property
    def ids(self) -> Ints:
        return self.classes.ids

    @property
    def n_parameters(self) -> int:
        return sum(part.n_parameters for part in self.parts)

    @property
    def n_own_parameters(self) -> float:
        return self.classes.n_own_parameters

    @property
    def is_trimmed(self) -> bool:
        return self.classes.is_trimmed

    @property
    def point_masses(self) -> frozenset[Hashable]:
        margins = [margin for part in self.parts for margin in part.margins]
        tied = [
            column
            for tie in self.schema.redundancies
            for column in tie.columns
            if not isinstance(column, CategoricalColumn)
        ]
        return frozenset(column.name for column in (*tied, *(m.column for m in margins if m.has_probabilities)))

    @property
    def transforms(self) -> dict[Hashable, Transform]:
        """By name, the transform of each measurement that has no point mass."""
        margins = [margin for part in self.parts for margin in part.margins if isinstance(margin, MeasurementMargin)]
        return {margin.column.name: margin.transform for margin in margins if not margin.masses}

    def by_part(self, rows: Rows) -> list[tuple[Mixture, Rows]]:
        return [(part.mixture, part.forward(self.schema, rows)[0]) for part in self.parts]

    def with_classes(self, classes: Mixture) -> Self:
        return replace(self, active=replace(self.active, mixture=classes))

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        """Each row's ln p(x) in the user's units (n,), and its class probabilities (K, n).

        A row that lacks an adjuster z gets p(x) = Σ_z P(z)·p(x | z).
        """
        log_densities, probabilities = self._score_complete(rows)
        for index, copies, log_priors in completions(self.schema, rows):
            conditional_densities, conditional_probabilities = self._score_complete(copies)
            posteriors = log_priors + conditional_densities.reshape(-1, len(index))
            log_densities[index] = softmax_in_place(posteriors)
            by_value = conditional_probabilities.reshape(-1, *posteriors.shape)
            probabilities[:, index] = (by_value * posteriors).sum(axis=1)
        return log_densities, probabilities

    def _score_complete(self, rows: Rows) -> tuple[Floats, Floats]:
        """Of rows that have all their adjusters."""
        log_densities, probabilities = self.active.score(self.schema, rows)
        if self.idle:
            log_densities += self.idle.score(self.schema, rows)[0]
        return log_densities, probabilities

    def imputed(self, rows: Rows) -> Rows:
        return likeliest_completion(self.schema, rows, lambda copies: self.score(copies)[0])

    def place(self, rows: Rows) -> tuple[Floats, dict[str, Floats]]:
        if lack_adjusters(self.schema, rows).any():
            return self.score(rows)[1], {}
        return self.classes.place(self.active.forward(self.schema, rows)[0])

    @property
    def architecture(self) -> Any:
        return self.classes.architecture

    def class_maps(self, rows: Rows, n_axes: int | None = None) -> list[Any]:
        if isinstance(self.classes, Mixture):  # it has none, so spare the margins
            return []
        return self.classes.class_maps(self.active.forward(self.schema, rows)[0], n_axes)

    def outlier_probabilities(self, rows: Rows) -> Floats:
        if self.classes.outliers is None:
            return np.zeros(len(rows))
        return self.classes.outlier_probabilities(self.active.forward(self.schema, rows)[0])

    def sample(self, n_rows: int, rng: np.random.Generator, known: Any = None) -> tuple[Rows, Ints]:
        if self.schema.known and known is None:
            known = self.schema.known.draw(n_rows, rng)
        cells, labels = self.active.sample(n_rows, rng, known)
        if self.idle:
            cells |= self.idle.sample(n_rows, rng, known)[0]
        return self.schema.stack(cells, np.ones(n_rows), known=known), labels

    def parameters(self) -> pd.DataFrame:
        return self.joined([part.mixture.parameters() for part in self.parts])

    def joined(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """One parameter table from one for each part. What the classes share is repeated for each."""
        active, *idle = (part.restate(table) for part, table in zip(self.parts, tables, strict=True))
        if "layer" in active:  # a network's entries stay in the order of its layers
            return active
        shared = [table.iloc[1:] for table in idle]  # without the one class's weight
        if self.schema.adjusters:
            shared += [part.shift_table() for part in self.parts]
        repeated = [table.assign(**{"class": label}) for table in shared for label in range(len(self))]
        return pd.concat([active, *repeated]).sort_values("class", kind="stable", ignore_index=True)


def as_fitted(model: Any, rows: Rows) -> Rows:
    """The user's rows as `model.classes` sees them."""
    return model.active.forward(model.schema, rows)[0] if isinstance(model, AdaptedMixture) else rows
