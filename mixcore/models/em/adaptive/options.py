"""The margins that each column may have, given its values and the user's wishes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixcore.data.columns import CategoricalColumn, Column, ContinuousColumn, CountColumn, numbers_of
from mixcore.data.encoded import EncodedTable
from mixcore.data.redundancy.types import LEFT_OUT
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.margins.margin import (
    THRESHOLDS,
    DiscreteMargin,
    LevelsMargin,
    Margin,
    MeasurementMargin,
    ThresholdMargin,
)
from mixcore.distributions.margins.transforms import CURVES, Transform
from mixcore.distributions.registry import DISCRETE, FAMILIES
from mixcore.models.em.adaptive.measurements import (
    LEAST_PILED,
    MAX_COARSE_VALUES,
    Measurement,
    MeasurementScale,
    are_whole,
    grid_step,
    has_few_values,
    measurements,
)
from mixcore.models.options import AUTO, IDLE
from mixcore.utils.arrays import Floats, sum_by
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

_LARGEST_LEAST_COUNT = 20  # counts that all lie above this are fitted as well by a measurement's margins
_SCARCE_CELLS, _SCARCE_SHARE = 30, 0.05


@dataclass(frozen=True, eq=False)
class MarginOption:
    """One margin for one column. Most are only scored, so a measurement's is built when it is first chosen."""

    name: str
    ready: Margin | None = None
    measurement: Measurement | None = None
    scale: MeasurementScale | None = None

    @cached_property
    def margin(self) -> Margin:
        return self.measurement.margin(self.scale) if self.measurement and self.scale else self.ready  # type: ignore[return-value]

    @cached_property
    def is_joint(self) -> bool:
        """Whether it is among the continuous columns, which may depend on each other within a class."""
        return self.ready is None or isinstance(self.ready.fitted[0], ContinuousColumn)

    @property
    def has_trait(self) -> bool:
        return not self.is_joint and DISCRETE[self.name].has_trait

    @property
    def has_masses(self) -> bool:
        """Whether it has point masses with enough rows to pass for a class."""
        found = self.measurement
        return found is not None and bool(found.masses) and found.indicator.frequencies[0] <= 1 - LEAST_PILED

    @property
    def stretches_ends(self) -> bool:
        return self.scale is not None and CURVES[self.scale.transform.curve].is_bounded

    @property
    def shortens_tails(self) -> bool:
        return self.scale is not None and CURVES[self.scale.transform.curve].shortens_tails


@dataclass(frozen=True, eq=False)
class Menu:
    """A column's options. `is_idle` is None where that too is to be chosen."""

    column: Column
    options: tuple[MarginOption, ...]
    is_idle: bool | None
    wish: str | None
    is_linked: bool = False  # whether the user gave it a direct effect

    @cached_property
    def first_places(self) -> dict[str, int]:
        """Where each margin's name first occurs among the options."""
        return {option.name: place for place, option in reversed(list(enumerate(self.options)))}

    @property
    def linkable(self) -> Margin | None:
        """A margin whose last fitted column can have direct effects: with free shares, or else with point masses."""
        place = self.first_places.get(Categorical.name)
        masses = (option.margin for option in self.options if option.has_masses)
        return next(masses, None) if place is None else self.options[place].margin


def check_margins(margins: Any) -> None:
    is_mapping = isinstance(margins, Mapping) and all(isinstance(name, str) for name in margins.values())
    if not (margins is None or is_mapping or (isinstance(margins, str) and margins == AUTO)):
        raise InputError(f'margins is {margins!r}. Use "auto", None, or a mapping such as {{"spend": "log"}}.')


def make_menus(encoded: EncodedTable, margins: Any, family: str, has_outliers: bool, n_searched: float) -> list[Menu]:
    wishes, fitted = margins if isinstance(margins, Mapping) else {}, encoded.schema.positions
    wishes = {name: wish for name, wish in wishes.items() if wish != LEFT_OUT}  # as `margins_` has it, for a tie
    if absent := [name for name in wishes if name not in encoded.kinds and name not in fitted]:
        raise InputError(f"margins names {listed(absent)}, which the table lacks.")
    if ignored := [name for name in wishes if encoded.kinds.get(name) == "ignore"]:
        raise InputError(f"margins names {listed(ignored)}, which is not fitted. Give it a kind, or leave it out.")
    if margins is None:
        return [Menu(column, (as_published(column),), False, None) for column in encoded.schema.columns]
    menus = [_menu(encoded, column, wishes.get(column.name, AUTO)) for column in encoded.schema.columns]
    if has_outliers or not FAMILIES[family].is_exponential_family:
        menus = [_keeping_tails(menu, has_outliers) if menu.wish == AUTO else menu for menu in menus]
    if all(menu.is_idle for menu in menus):
        raise InputError("margins sets every column to idle. Classes need a column in which they can differ.")
    guarded = [replace(menu, is_idle=True) if _is_scarce(encoded, menu, n_searched) else menu for menu in menus]
    return menus if all(menu.is_idle for menu in guarded) else guarded


def _is_scarce(encoded: EncodedTable, menu: Menu, n_searched: float) -> bool:
    """Whether the searched rows hold so few of a measurement's values that a class could collapse onto one."""
    measured = [option.measurement for option in menu.options if option.measurement]
    if menu.wish != AUTO or not measured or not all(option.is_joint for option in menu.options):
        return False
    return measured[0].n_ordinary / encoded.rows.total < min(_SCARCE_SHARE, _SCARCE_CELLS / n_searched)


def as_published(column: Column) -> MarginOption:
    if isinstance(column, ContinuousColumn):
        return MarginOption(
            "plain", MeasurementMargin(column, "plain", (column,), 0, Transform(), 0, (), (-np.inf, np.inf), 0)
        )
    return _discrete(column, column, column.distribution)


def _discrete(column: Column, fitted: Any, name: str) -> MarginOption:
    return MarginOption(name, DiscreteMargin(column, name, (replace(fitted, distribution=name),), 0))


def possible_margins(encoded: EncodedTable, column: Column) -> list[str]:
    """The names that `margins` accepts for this column."""
    return list(dict.fromkeys([AUTO, *(option.name for option in _options(encoded, column, True)), IDLE]))


def _menu(encoded: EncodedTable, column: Column, wish: str) -> Menu:
    if wish in (AUTO, IDLE):
        return Menu(column, tuple(_options(encoded, column, False)), True if wish == IDLE else None, wish)
    if wished := tuple(option for option in _options(encoded, column, True) if option.name == wish):
        return Menu(column, wished, False, wish)
    possible = ", ".join(possible_margins(encoded, column))
    raise InputError(f"Column {quoted(column.name)} cannot have the margin {wish!r}. Use one of: {possible}.")


def _keeping_tails(menu: Menu, has_outliers: bool) -> Menu:
    """Far values are left for the family or the outliers to explain. Outliers can lie in any measurement."""
    options = tuple(option for option in menu.options if not option.shortens_tails)
    if has_outliers and isinstance(menu.column, ContinuousColumn):
        return replace(menu, options=tuple(option for option in options if option.is_joint), is_idle=False)
    return replace(menu, options=options)


def _options(encoded: EncodedTable, column: Column, is_named: bool) -> Iterator[MarginOption]:
    """A margin that the user names is allowed wherever it is possible."""
    options = _all_options(encoded, column, is_named)
    return (option for option in options if option.is_joint or DISCRETE[option.name].suits(encoded.schema))


def _all_options(encoded: EncodedTable, column: Column, is_named: bool) -> Iterator[MarginOption]:
    if isinstance(column, CategoricalColumn):
        return _of_levels(column)
    numbers = numbers_of(column, encoded.schema.cells(encoded.rows, [column])[0])
    is_observed = ~np.isnan(numbers)
    values, positions = np.unique(numbers[is_observed], return_inverse=True)
    counts, ties = (sum_by(positions, weights[is_observed]) for weights in (encoded.rows.weights, encoded.repeats))
    is_few = has_few_values(values, ties, is_named)
    options = [*_of_counts(column, values, counts, is_named), *(_as_levels(column, values, counts) if is_few else ())]
    if is_named or not is_few or grid_step(values):  # off a grid, a class on one value would have no bound
        for measurement in measurements(column, values, counts, ties, is_named):
            options += [
                MarginOption(measurement.name(scale), None, measurement, scale) for scale in measurement.scales()
            ]
    return iter(options)


def _of_levels(column: CategoricalColumn) -> Iterator[MarginOption]:
    is_rating = column.kind == "ordinal" and len(column.levels) > 2
    kind = "ordinal" if is_rating else "binary" if len(column.levels) == 2 else "nominal"
    for name, distribution in DISCRETE.items():
        if kind in distribution.kinds:
            yield _discrete(column, column, name)
    if is_rating:
        hidden = ContinuousColumn(column.name, 0.0, 1.0, 1e-3)
        yield MarginOption(THRESHOLDS, ThresholdMargin(column, THRESHOLDS, (hidden,), len(column.levels) - 3))


def _of_counts(column: Column, values: Floats, counts: Floats, is_named: bool) -> Iterator[MarginOption]:
    """Only the values decide, so it does not matter whether the column's kind is count or continuous."""
    is_small = values[0] <= _LARGEST_LEAST_COUNT and len(values) <= MAX_COARSE_VALUES
    if are_whole(values) and values[0] >= 0 and (is_named or is_small):
        as_count = CountColumn.fit(column.name, "count", values, counts / counts.sum())
        for name, kind in DISCRETE.items():
            if "count" in kind.kinds and (is_named or values[0] == 0 or not kind.has_extra_zeros):
                yield _discrete(column, as_count, name)


def _as_levels(column: Column, values: Floats, counts: Floats) -> Iterator[MarginOption]:
    levels = CategoricalColumn.fit(column.name, "ordinal", values.tolist(), counts / counts.sum())
    for option in _of_levels(levels):
        if not option.has_trait:
            inner = option.margin
            margin = LevelsMargin(column, option.name, inner.fitted, inner.n_parameters, inner, grid_step(values))
            yield MarginOption(option.name, margin)
