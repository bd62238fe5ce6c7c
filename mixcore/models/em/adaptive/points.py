"""The rows as points on the scales that a structure gives the columns, for the moves that rest on distances."""

from collections.abc import Iterator

import numpy as np

from mixcore.data.columns import numbers_of
from mixcore.data.embedding import embed_evenly
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.margins.margin import mass_codes
from mixcore.models.em.adaptive.structure import Chooser, Structure
from mixcore.utils.arrays import Floats, Ints


class Points:
    """Columns with an order become standardised numbers. `levels` (indicators, n) stands for the others."""

    def __init__(self, chooser: Chooser, schema: Schema, rows: Rows) -> None:
        self._chooser, self._schema, self._rows = chooser, schema, rows
        menus = [menu for menu in chooser.menus if not menu.is_idle]
        unordered = {menu.column.name for menu in menus if not any(option.is_joint for option in menu.options)}
        is_used = [column.name in unordered for column in schema.counts]
        is_used += [column.name in unordered for column in schema.categorical for _ in column.levels]
        self.levels = embed_evenly(schema, rows)[len(schema.continuous) :][np.array(is_used, bool)]

    def under(self, structure: Structure) -> Floats:
        """Shape (n, numbers and levels)."""
        return np.ascontiguousarray(np.vstack([self.numbers(structure)[0], self.levels]).T)

    def overall(self) -> Floats:
        """On the scales that suit the table as one population."""
        return self.under(self._chooser.propose(np.ones((1, len(self._rows))), is_rough=True)[0])

    def numbers(self, structure: Structure, shows_masses: bool = True) -> tuple[Floats, Floats]:
        """The ordered columns (columns, n), and each cell's variance within the interval that it stands for.

        A cell at a point mass counts as missing unless it `shows_masses`.
        """
        options = self._chooser.joint_options(structure)
        numbers = self._chooser.scores.cells(options)
        variances = self._chooser.scores.cells(options, 2) - numbers**2
        for index, cells, masses in self._with_masses(options) if shows_masses else ():
            numbers[index] = _placing_masses(numbers[index], cells, masses, self._rows.weights)
        return numbers, variances

    def mass_indicators(self, structure: Structure) -> Floats:
        """For each column with point masses, whether a row is at one."""
        columns = self._with_masses(self._chooser.joint_options(structure))
        indicators = [mass_codes(cells, masses) > 0 for _, cells, masses in columns]
        return np.array(indicators, float).reshape(-1, len(self._rows))

    def _with_masses(self, options: Ints) -> Iterator[tuple[int, Floats, tuple[float, ...]]]:
        """For each option that has point masses: its place among these, its column's numbers, and the masses."""
        for index, option in enumerate(options):
            if (measurement := self._chooser.scores.options[option].measurement) and measurement.masses:
                cells = self._schema.cells(self._rows, [measurement.column])[0]
                yield index, numbers_of(measurement.column, cells), measurement.masses


def _placing_masses(scaled: Floats, numbers: Floats, masses: tuple[float, ...], weights: Floats) -> Floats:
    """A standardised column again, with each point mass put among the other values, or a deviation beyond them."""
    codes = mass_codes(numbers, masses)
    order = np.flatnonzero(codes == 0)[np.argsort(numbers[codes == 0], kind="stable")]
    if not len(order):
        return scaled
    rising, shares = scaled[order], (codes >= 0) * weights / ((codes >= 0) @ weights)
    low, high = np.interp(np.multiply([0.05, 0.95], len(order) - 1), np.arange(len(order)), rising)  # the quantiles
    placed = np.where(codes > 0, np.interp(numbers, numbers[order], rising, low - 1, high + 1), scaled)
    placed = (placed - placed @ shares) * (codes >= 0)
    return placed / np.sqrt(placed**2 @ shares + 1e-12)
