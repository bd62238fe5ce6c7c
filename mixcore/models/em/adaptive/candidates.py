"""The margins that each column may have, given its values and the user's wishes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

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
# A measurement with fewer values in the searched rows is non-discriminating, since a class could collapse onto one.
_SCARCE_CELLS, _SCARCE_SHARE = 30, 0.05


@dataclass(frozen=True, eq=False)
class MarginOption:
    """One margin that one column may have.

    It is either `ready`, or a `measurement` on a `scale`. A column has dozens of the second kind and most are only
    scored, so their margin is built when it is first chosen.
    """

    name: str
    ready: Margin | None = None
    measurement: Measurement | None = None
    scale: MeasurementScale | None = None

    @cached_property
    def margin(self) -> Margin:
        if self.measurement and self.scale:
            return self.measurement.margin(self.scale)
        return cast(Margin, self.ready)

    @cached_property
    def is_joint(self) -> bool:
        """Whether it is fitted among the continuous columns, which have a joint distribution within a class."""
        return self.ready is None or isinstance(self.ready.fitted[0], ContinuousColumn)

    @cached_property
    def has_trait(self) -> bool:
        return not self.is_joint and DISCRETE[self.name].has_trait

    @property
    def has_masses(self) -> bool:
        """Whether it has point masses with enough rows to pass for a class."""
        found = self.measurement
        return found is not None and bool(found.masses) and found.indicator.frequencies[0] <= 1 - LEAST_PILED

    @property
    def is_transformed(self) -> bool:
        return self.scale is not None and self.scale.n_parameters > 0

    @property
    def is_bounded(self) -> bool:
        """Whether its transform stretches the range between two limits over the whole line."""
        return self.scale is not None and CURVES[self.scale.transform.curve].is_bounded

    @property
    def shortens_tails(self) -> bool:
        return self.scale is not None and CURVES[self.scale.transform.curve].shortens_tails


@dataclass(frozen=True, eq=False)
class MarginCandidates:
    """One column, with its candidate distributions.

    Attributes
    ----------
    column : Column
    options : tuple of MarginOption
        In order of preference, if they score alike.
    discriminates : bool or None
        Whether it has its own parameters in each class. None leaves that to BIC.
    wish : str or None
        What `margins` says of it: a margin's name, "auto" or "idle"; or None for the papers' model.
    is_linked : bool
        Whether the user gave it a direct effect.
    """

    column: Column
    options: tuple[MarginOption, ...]
    discriminates: bool | None
    wish: str | None
    is_linked: bool = False

    @cached_property
    def joint(self) -> list[MarginOption]:
        return [option for option in self.options if option.is_joint]

    @cached_property
    def discrete(self) -> list[MarginOption]:
        return [option for option in self.options if not option.is_joint]

    @cached_property
    def by_name(self) -> dict[str, MarginOption]:
        """The first option of each name."""
        return {option.name: option for option in reversed(self.options)}

    @cached_property
    def multinomial(self) -> MarginOption | None:
        """The option with a free probability for each level."""
        return self.by_name.get(Categorical.name)

    @property
    def linkable(self) -> Margin | None:
        """A margin whose last fitted column can have direct effects: a multinomial, or else one with point masses."""
        option = self.multinomial or next((option for option in self.joint if option.has_masses), None)
        return option.margin if option else None


Selection = dict[MarginCandidates, MarginOption]  # a margin for each of some columns


def check_margins(margins: Any) -> None:
    is_mapping = isinstance(margins, Mapping) and all(isinstance(name, str) for name in margins.values())
    if not (margins is None or is_mapping or (isinstance(margins, str) and margins == AUTO)):
        raise InputError(f'margins is {margins!r}. Use "auto", None, or a mapping such as {{"spend": "log"}}.')


def candidate_margins(
    encoded: EncodedTable, margins: Any, family: str, has_outliers: bool, n_searched: float
) -> list[MarginCandidates]:
    """Each fitted column's candidate distributions.

    Parameters
    ----------
    encoded : EncodedTable
    margins : None, "auto", or a mapping from column to margin
        As in `EMMD`.
    family : str
    has_outliers : bool
        With outliers, or a family other than the Gaussian, no transform may draw in the tails.
    n_searched : float
        The number of rows that the search will see. A column with too few values among them cannot discriminate.
    """
    if margins is None:
        return [MarginCandidates(column, (as_published(column),), True, None) for column in encoded.schema.columns]
    # `margins_` lists a redundant column as left out, and may be given back as `margins`.
    wishes = {} if margins == AUTO else {name: wish for name, wish in margins.items() if wish != LEFT_OUT}
    if absent := [name for name in wishes if name not in encoded.kinds and name not in encoded.schema.positions]:
        raise InputError(f"margins names {listed(absent)}, which the table lacks.")
    if ignored := [name for name in wishes if encoded.kinds.get(name) == "ignore"]:
        raise InputError(f"margins names {listed(ignored)}, which is not fitted. Give it a kind, or leave it out.")
    found = [_candidates(encoded, column, wishes.get(column.name, AUTO)) for column in encoded.schema.columns]
    if has_outliers or not FAMILIES[family].is_exponential_family:
        found = [_keeping_tails(own, has_outliers) if own.wish == AUTO else own for own in found]
    if all(own.discriminates is False for own in found):
        raise InputError("margins sets every column to idle. Classes need a column in which they can differ.")
    guarded = [replace(own, discriminates=False) if _is_scarce(encoded, own, n_searched) else own for own in found]
    return found if all(own.discriminates is False for own in guarded) else guarded


def _is_scarce(encoded: EncodedTable, candidates: MarginCandidates, n_searched: float) -> bool:
    """Whether the searched rows hold so few of a measurement's values that a class could collapse onto one."""
    measurement = next((option.measurement for option in candidates.options if option.measurement), None)
    if candidates.wish != AUTO or measurement is None or candidates.discrete:
        return False
    return measurement.n_ordinary / encoded.rows.total < min(_SCARCE_SHARE, _SCARCE_CELLS / n_searched)


def as_published(column: Column) -> MarginOption:
    """The margin that the papers give a column of this kind."""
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


def _candidates(encoded: EncodedTable, column: Column, wish: str) -> MarginCandidates:
    if wish in (AUTO, IDLE):
        return MarginCandidates(column, tuple(_options(encoded, column, False)), False if wish == IDLE else None, wish)
    if wished := tuple(option for option in _options(encoded, column, True) if option.name == wish):
        return MarginCandidates(column, wished, True, wish)
    possible = ", ".join(possible_margins(encoded, column))
    raise InputError(f"Column {quoted(column.name)} cannot have the margin {wish!r}. Use one of: {possible}.")


def _keeping_tails(candidates: MarginCandidates, has_outliers: bool) -> MarginCandidates:
    """Far values are left for the family or the outliers to explain. Outliers can lie in any measurement."""
    options = tuple(option for option in candidates.options if not option.shortens_tails)
    if has_outliers and isinstance(candidates.column, ContinuousColumn):
        return replace(candidates, options=tuple(option for option in options if option.is_joint), discriminates=True)
    return replace(candidates, options=options)


def _options(encoded: EncodedTable, column: Column, is_named: bool) -> Iterator[MarginOption]:
    """A margin that the user names is allowed wherever it is possible."""
    options = _of_levels(column) if isinstance(column, CategoricalColumn) else _of_numbers(encoded, column, is_named)
    return (option for option in options if option.is_joint or DISCRETE[option.name].suits(encoded.schema))


def _of_numbers(encoded: EncodedTable, column: Column, is_named: bool) -> Iterator[MarginOption]:
    """As counts, as ordered levels, and as a measurement on each scale, wherever the values allow that."""
    numbers = numbers_of(column, encoded.schema.cells(encoded.rows, [column])[0])
    is_observed = ~np.isnan(numbers)
    values, positions = np.unique(numbers[is_observed], return_inverse=True)
    counts, repeats = (sum_by(positions, weights[is_observed]) for weights in (encoded.rows.weights, encoded.repeats))
    yield from _of_counts(column, values, counts, is_named)
    if is_few := has_few_values(values, repeats, is_named):
        yield from _as_levels(column, values, counts)
    if is_named or not is_few or grid_step(values):  # off a grid, a class on one value would have no bound
        for measurement in measurements(column, values, counts, repeats, is_named):
            for scale in measurement.scales():
                yield MarginOption(measurement.name(scale), None, measurement, scale)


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
