"""Known columns: those that a model conditions on and does not fit.

The fitted columns may shift with an adjuster, and the class shares may follow a covariate. Either way the column enters
through regression terms, each with mean 0 in the fitted rows, so that terms of 0 describe an average row.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mixcore.data.columns import (
    CategoricalColumn,
    Column,
    ContinuousColumn,
    cells_of,
    is_missing,
    numbers_of,
)
from mixcore.data.population import Population
from mixcore.parsing.cells import is_number_dtype
from mixcore.parsing.kinds import Guess, guess_kind
from mixcore.parsing.parsed import ParsedColumn
from mixcore.utils.arrays import Bools, Floats, Ints, nearest_place
from mixcore.utils.errors import InputError
from mixcore.utils.text import counted, level_text, listed, quoted, suggestion

MISSING_TERM = "(missing)"
_LEAST_MISSING = 10  # rows that lack a covariate, for a term of their own
_FEW_VALUES, _ROWS_PER_VALUE = 12, 8  # an adjuster with no more numbers than this has a shift for each
_SPLINE_ROWS, _KNOTS = 100, (0.05, 0.35, 0.65, 0.95)  # the quantiles that Harrell advises
_GRID_SIZES = 24, 8, 5  # for discrete columns, one, two or more numeric adjusters are rounded to so many values each
_FINE_STEPS = 0.02, 0.05, 0.1, 0.25  # in deviations, likewise
_MOST_TERMS, _ROWS_PER_TERM = 200, 4


class Roles(NamedTuple):
    """The names of the known columns. One column may have both roles."""

    adjust_for: tuple[Hashable, ...] = ()
    covariates: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, adjust_for: Any, covariates: Any) -> Self:
        """From an estimator's options, each None, a name or a list of names."""
        return cls(_names("adjust_for", adjust_for), _names("covariates", covariates))

    @property
    def names(self) -> list[Hashable]:
        return list(dict.fromkeys(self.adjust_for + self.covariates))


def _names(option: str, given: Any) -> tuple[Hashable, ...]:
    if given is None:
        return ()
    names = list(given) if pd.api.types.is_list_like(given) else [given]
    are_names = all(isinstance(name, str | int | np.integer | tuple) and not isinstance(name, bool) for name in names)
    if isinstance(given, pd.Series | pd.DataFrame) or not are_names:
        raise InputError(f'{option} takes the names of columns of X, such as ["age"], and not their values.')
    return tuple(dict.fromkeys(names))


@dataclass(frozen=True, eq=False)
class Terms:
    """One column's terms: an indicator for each level but the reference, or a number, or a natural cubic spline."""

    column: Column
    place: int  # among the known columns
    reference: int | None  # None for a number
    centre: float = 0.0
    scale: float = 1.0
    knots: tuple[float, ...] = ()  # like `grid`, in standardised units
    grid: tuple[float, ...] = ()
    means: tuple[float, ...] = ()
    missing_share: float = 0.0  # if it is not 0, the rows that lack the column have a last term of their own

    @property
    def labels(self) -> list[Hashable | None]:
        """For each term: its level, or None for a plain number."""
        found: list[Any] = [None, *(f"spline term {number}" for number in range(2, len(self.knots)))]
        if self.reference is not None and isinstance(self.column, CategoricalColumn):
            found = [level for code, level in enumerate(self.column.levels) if code != self.reference]
        return [*found, MISSING_TERM] if self.missing_share else found

    def cells_in(self, known: Floats) -> Any:
        return known[self.place].astype(np.intp) if isinstance(self.column, CategoricalColumn) else known[self.place]

    def _standardised(self, cells: Any) -> Floats:
        return (numbers_of(self.column, cells) - self.centre) / self.scale

    def _uncentred(self, cells: Any, is_rounded: bool) -> Floats:
        if self.reference is not None and isinstance(self.column, CategoricalColumn):
            return (cells == np.delete(np.arange(len(self.column.levels)), self.reference)[:, None]).astype(float)
        if is_rounded:
            numbers = np.array(self.grid)[self.stratum(cells)]
        else:
            numbers = np.nan_to_num(self._standardised(cells)).clip(-1e6, 1e6)
        if not self.knots:
            return numbers[None]
        # The truncated cubes are combined so that the curve is straight beyond the outer knots.
        knots = np.array(self.knots)[:, None]
        cubes = (numbers - knots).clip(0) ** 3
        differences = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1])
        return np.vstack([numbers, (differences[:-1] - differences[-1]) / (knots[-1] - knots[0])])

    def values(self, known: Floats, is_rounded: bool = False) -> Floats:
        """The centred terms (terms, n), from the known cells (columns, n). A missing cell has the average's."""
        cells = self.cells_in(known)
        is_gap = is_missing(self.column, cells)
        found = np.where(is_gap, 0, self._uncentred(cells, is_rounded) - np.array(self.means)[:, None])
        return np.vstack([found, is_gap - self.missing_share]) if self.missing_share else found

    def stratum(self, cells: Any) -> Ints:
        """Each cell's level, or its place on the grid; -1 if it is missing."""
        return cells if self.reference is not None else nearest_place(np.array(self.grid), self._standardised(cells))

    @property
    def units(self) -> Floats:
        """How much each term rises with a unit of the user's, or from the reference to its level."""
        units = np.full(len(self.means), 1 / self.scale)
        return np.append(units, 1.0) if self.missing_share else units

    @property
    def origin(self) -> Floats:
        """The terms at the reference level, or of a plain number at 0."""
        at_zero = -np.array(self.means) - self.centre / self.scale
        return np.append(at_zero, -self.missing_share) if self.missing_share else at_zero


@dataclass(frozen=True, eq=False)
class Known:
    """A model's known columns. Their encoded cells (columns, n) stand in `Rows.known`."""

    columns: tuple[Column, ...]
    adjusters: tuple[Terms, ...]
    covariates: tuple[Terms, ...]
    population: Population
    # Whether the likelihood sums over a missing adjuster's values. If not, the adjuster's `Terms` stand in for it.
    sums_out_gaps: bool = True

    @property
    def n_shift_terms(self) -> int:
        """The number of the adjusters' terms."""
        return sum(len(terms.labels) for terms in self.adjusters)

    @property
    def finer(self) -> Self:
        """With numeric adjusters on a fine grid. In large Poisson counts, a coarse one would show as classes."""
        step = _FINE_STEPS[min(sum(bool(terms.grid) for terms in self.adjusters), len(_FINE_STEPS)) - 1]
        grid = tuple(np.arange(-10, 10, step).tolist())
        return replace(self, adjusters=tuple(replace(terms, grid=terms.grid and grid) for terms in self.adjusters))

    def shift_terms(self, known: Any, is_rounded: bool = False) -> Floats:
        """The adjusters' design matrix (terms, n), from the known cells. `is_rounded` puts numbers on their grids."""
        return np.vstack([terms.values(known, is_rounded) for terms in self.adjusters])

    def covariate_terms(self, known: Any) -> Floats:
        """The covariates' design matrix (1 + terms, n), with the intercept first."""
        return np.vstack([np.ones(known.shape[1]), *(terms.values(known) for terms in self.covariates)])

    def strata(self, known: Any) -> Any:
        """A key (n,) that is the same for rows whose rounded `shift_terms` are."""
        keys = np.zeros(known.shape[1], np.uint64)
        for terms in self.adjusters:
            keys = keys * np.uint64(1_000_003) + (terms.stratum(terms.cells_in(known)) + 1).astype(np.uint64)
        return keys

    def by_name(self, known: Any) -> dict[Hashable, Any]:
        return {terms.column.name: terms.cells_in(known) for terms in (*self.adjusters, *self.covariates)}

    def draw(self, n_rows: int, rng: np.random.Generator) -> Floats:
        """Draw cells (columns, n) like those of the fitted rows. Whole numbers stay whole."""
        cells = self.population.draw(n_rows, rng)
        for line, column in zip(cells, self.columns, strict=True):
            if isinstance(column, ContinuousColumn) and column.step.is_integer():
                line[:] = cells_of(column, numbers_of(column, line).round())
        return cells

    def gaps(self, known: Any) -> Bools:
        """Which cells are missing adjusters that are summed out, as `completions` explains."""
        found = np.zeros(known.shape, bool)
        if self.sums_out_gaps:
            for terms in self.adjusters:
                found[terms.place] = is_missing(terms.column, known[terms.place])
        return found


def parse_known(table: pd.DataFrame, guesses: Mapping[Hashable, Guess], roles: Roles) -> list[ParsedColumn]:
    """Parse the adjusters and covariates. One whose kind is ignore is taken for what its cells are."""
    parsed = []
    for name in roles.names:
        if name not in guesses:
            option = "adjust_for" if name in roles.adjust_for else "covariates"
            raise InputError(f"{option} names {quoted(name)}, which the table lacks.{suggestion(name, list(guesses))}")
        column, kind = table[name], guesses[name].kind
        kind = guess_kind(column).kind if kind == "ignore" else kind
        if kind in ("continuous", "count") or (kind in ("ordinal", "ignore") and is_number_dtype(column)):
            found = ParsedColumn.of(column, "continuous")
            if name in roles.adjust_for and len(found.ranked[0]) <= min(_FEW_VALUES, len(column) / _ROWS_PER_VALUE):
                found = ParsedColumn.of(pd.Series(found.cells, name=name), "ordinal")
        else:
            found = ParsedColumn.of(column, "nominal")
        if len(found.ranked[0]) < 2:
            raise InputError(f"Column {quoted(name)} has fewer than two different values, so nothing can follow it.")
        parsed.append(found)
    return parsed


def have_adjusters(table: pd.DataFrame, guesses: Mapping[Hashable, Guess], roles: Roles) -> tuple[Bools, list[str]]:
    """Whether each row has all its adjusters, and a note on the others."""
    parsed = parse_known(table, guesses, Roles(roles.adjust_for))
    gaps = {column.source.name: column.ranked[1] < 0 for column in parsed if (column.ranked[1] < 0).any()}
    if not gaps:
        return np.ones(len(table), bool), []
    is_complete = ~np.any([*gaps.values()], axis=0)
    if is_complete.sum() < 2:
        raise InputError(f"Fewer than two rows have a value in all of {listed([*gaps])}. Look beyond fewer columns.")
    note = (
        f"{' or '.join(map(quoted, gaps))} is missing in {counted(int((~is_complete).sum()), 'row')}. The classes were "
        f"found among the other {is_complete.sum():,}. Every row has a class: a missing cell is averaged over its "
        "possible values."
    )
    return is_complete, [f"Column {note}"]


def at_nearest_levels(column: Column, cells: pd.Series) -> pd.Series:
    """For an adjuster with a shift for each of its few numbers: any other number is read as the nearest of them."""
    if not (isinstance(column, CategoricalColumn) and column.kind == "ordinal" and is_number_dtype(cells)):
        return cells
    numbers = cells.to_numpy(float, na_value=np.nan)
    return pd.Series(numbers_of(column, cells_of(column, numbers)), cells.index, name=cells.name)


def fit_known(columns: Sequence[Column], cells: Floats, weights: Floats, copies: Floats, roles: Roles) -> Known:
    """Choose and centre the terms of the adjusters and covariates.

    Parameters
    ----------
    columns : sequence of Column
    cells : ndarray of shape (columns, n)
        The encoded cells of the distinct rows.
    weights, copies : ndarray of shape (n,)
        Each row's weight, and how many rows of the table it stands for.
    roles : Roles

    Returns
    -------
    Known
    """
    by_name = {column.name: (column, place) for place, column in enumerate(columns)}
    n_numbers = sum(by_name[name][0].kind == "continuous" for name in roles.adjust_for)
    grid_size = _GRID_SIZES[min(n_numbers, len(_GRID_SIZES)) - 1]
    adjusters = tuple(_fit_terms(*by_name[name], cells, weights, copies, grid_size) for name in roles.adjust_for)
    covariates = tuple(_fit_terms(*by_name[name], cells, weights, copies, 0) for name in roles.covariates)
    most = min(_MOST_TERMS, int(copies.sum() / _ROWS_PER_TERM))
    for group in filter(None, (adjusters, covariates)):
        n_terms, widest = sum(len(terms.labels) for terms in group), max(group, key=lambda terms: len(terms.labels))
        if n_terms > most:
            raise InputError(
                f"{listed([terms.column.name for terms in group])} would take {n_terms:,} terms, and these rows allow "
                f"{most:,}. Merge the levels of {quoted(widest.column.name)}, give a date as a number, or name "
                "fewer columns."
            )
    _check_independent(covariates, cells, weights)
    is_complete = ~np.any([is_missing(column, line) for column, line in zip(columns, cells, strict=True)], axis=0)
    if not is_complete.any():
        raise InputError(f"No row has a value in all of {listed(roles.names)}. Name fewer columns.")
    population = Population.of(columns, cells[:, is_complete], weights[is_complete], copies[is_complete])
    return Known(tuple(columns), adjusters, covariates, population)


def _fit_terms(column: Column, place: int, known: Floats, weights: Floats, copies: Floats, grid_size: int) -> Terms:
    """Only an adjuster has a `grid_size`. As a covariate, a number is linear however few its values."""
    terms = Terms(column, place, None)
    cells = terms.cells_in(known)
    is_seen = ~is_missing(column, cells)
    shares = weights[is_seen] / weights[is_seen].sum()
    if isinstance(column, CategoricalColumn) and (grid_size or column.kind == "nominal"):
        reference = 0 if len(column.levels) == 2 else int(np.round(column.frequencies, 9).argmax())
        terms = replace(terms, reference=reference)
    else:
        numbers = numbers_of(column, cells[is_seen])
        centre = float(numbers @ shares)
        terms = replace(terms, centre=centre, scale=float(np.sqrt((numbers - centre) ** 2 @ shares)))
        if grid_size:
            levels = [*_KNOTS, *np.linspace(0.005, 0.995, grid_size)]
            found = np.quantile((numbers - centre) / terms.scale, levels, weights=shares, method="inverted_cdf")
            knots, quantiles = np.unique(found[: len(_KNOTS)]), found[len(_KNOTS) :]
            grid = np.unique((quantiles + np.linspace(quantiles[0], quantiles[-1], grid_size)) / 2)
            terms = replace(terms, grid=tuple(grid.tolist()))
            if len(knots) > 2 and copies.sum() >= _SPLINE_ROWS:
                terms = replace(terms, knots=tuple(knots.tolist()))
    if copies[~is_seen].sum() >= _LEAST_MISSING:
        terms = replace(terms, missing_share=float(weights[~is_seen].sum() / weights.sum()))
    return replace(terms, means=tuple((terms._uncentred(cells[is_seen], is_rounded=False) @ shares).tolist()))


def _check_independent(covariates: Sequence[Terms], known: Floats, weights: Floats) -> None:
    """Refuse collinear covariates. Two may be missing in the same rows, so those terms are not checked."""
    if len(covariates) < 2:
        return
    design = np.vstack([terms.values(known)[: len(terms.means)] for terms in covariates])
    names = [terms.column.name for terms in covariates for _ in terms.means]
    triangle = np.linalg.qr((design * np.sqrt(weights / weights.sum())).T).R
    is_collinear = np.abs(triangle.diagonal()) < 1e-7
    if is_collinear.any():
        raise InputError(
            f"The covariate {quoted(names[is_collinear.argmax()])} follows, at least in part, from those "
            "before it, so its odds cannot be told from theirs. Leave it out."
        )


def missing_notes(known: Known, cells: Any, copies: Floats) -> list[str]:
    """What becomes of the rows that lack a covariate."""
    notes = []
    for terms in known.covariates:
        if n_rows := round(float(copies @ is_missing(terms.column, terms.cells_in(cells)))):
            how = "as a level of its own" if terms.missing_share else "as the column's average"
            lacking = f"Column {quoted(terms.column.name)} is missing in {counted(n_rows, 'row')}."
            notes.append(f"{lacking} No row is left out: a missing cell counts {how}.")
    return notes


def term_names(group: Iterable[Terms]) -> list[str]:
    """Such as "age" and "site = B"."""
    return [
        str(terms.column.name) + ("" if label is None else f" = {level_text(label)}")
        for terms in group
        for label in terms.labels
    ]


def shifts_within(values: Floats, terms: Floats, shares: Floats) -> Floats:
    """Regress some variables on the terms within classes, as in an analysis of covariance.

    The slopes γ minimise Σ_ik shares_ki·(value_i − μ_k − γ·terms_i)². Where the classes are nearly collinear with the
    terms, a prior worth one row holds γ at the slopes in one population.

    Parameters
    ----------
    values : ndarray of shape (variables, n)
        NaN where missing.
    terms : ndarray of shape (terms, n)
    shares : ndarray of shape (K, n)
        The rows' weights in the classes.

    Returns
    -------
    ndarray of shape (variables, terms)
    """
    slopes, is_gap = np.zeros((len(values), len(terms))), np.isnan(values)
    by_pattern: dict[bytes, list[int]] = {}  # variables that are missing in the same rows are solved together
    for variable, gaps in enumerate(np.packbits(is_gap, axis=1)):
        by_pattern.setdefault(gaps.tobytes(), []).append(variable)
    for variables in by_pattern.values():
        seen, cells = shares * ~is_gap[variables[0]], np.nan_to_num(values[variables])
        sizes, weighted = seen.sum(axis=1) + 1e-12, terms * seen.sum(axis=0)
        class_terms, class_cells = seen @ terms.T, seen @ cells.T
        squares, products = weighted @ terms.T + 1e-6 * np.eye(len(terms)), weighted @ cells.T
        class_means, means = class_terms.T / sizes, class_terms.sum(axis=0) / sizes.sum()
        one_row = 1 / max(sizes.sum(), 2)
        left = squares - class_means @ class_terms + one_row * (squares - np.outer(means, class_terms.sum(axis=0)))
        right = products - class_means @ class_cells + one_row * (products - np.outer(means, class_cells.sum(axis=0)))
        slopes[variables] = np.linalg.solve(left, right).T
    return slopes


def residuals_within(values: Floats, terms: Floats, shares: Floats) -> Floats:
    """The values (variables, n) less their regression on the terms, by `shifts_within`."""
    return values - shifts_within(values, terms, shares) @ terms
