"""A mixture of Gaussian copulas with given parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.distributions.classwise import Classwise
from mixcore.distributions.continuous.base import draw_continuous
from mixcore.distributions.defaults import ModelDefaults
from mixcore.distributions.independent import Independent
from mixcore.distributions.parameters import ParameterGroup, weight_group
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.likelihood import condition
from mixcore.models.copula.margins import DiscreteCells
from mixcore.utils.arrays import Floats, Ints, softmax_in_place
from mixcore.utils.threads import in_threads

N_POINTS = 256
_BLOCK_NUMBERS = 400_000


@dataclass(frozen=True, eq=False)
class CopulaModel(Classwise, ModelDefaults):
    """Within class k, column j is F_kj⁻¹(Φ(y_j)) for a latent y ~ N(0, Γ_k)."""

    layout: CopulaColumns
    structure: str
    weights: Floats  # (K,)
    means: Floats  # (K, continuous columns), standardised
    deviations: Floats
    probabilities: Floats  # (K, levels of all categorical columns in one line)
    rates: Floats  # (K, count columns)
    correlations: Floats  # (K, e, e), over the layout's columns
    ids: Ints
    n_points: int = N_POINTS  # for the integral over the discrete columns

    @property
    def schema(self) -> Schema:
        return self.layout.schema

    @property
    def n_own_parameters(self) -> int:
        margins = (
            2 * self.means.shape[1] + self.rates.shape[1] + self.probabilities.shape[1] - len(self.schema.categorical)
        )
        return margins + self._n_correlations if self.structure == "heteroscedastic" else margins

    @property
    def n_parameters(self) -> int:
        """Eq. 7."""
        shared = self._n_correlations if self.structure == "homoscedastic" else 0
        return len(self.weights) * (self.n_own_parameters + 1) - 1 + shared

    @property
    def _n_correlations(self) -> int:
        return len(self.layout.names) * (len(self.layout.names) - 1) // 2

    def margin_parameters(self) -> list[Floats]:
        """For each of the layout's margins."""
        return [*self.rates.T[:, :, None], *self.layout.split_levels(self.probabilities, self.layout.ordered)]

    def _conditioned(self, rows: Rows) -> Iterator[tuple[slice, Floats, Floats]]:
        """Block by block: the rows, their log densities within the copula, and their latent means."""
        cells = self.layout.discrete_cells(rows)
        columns = [DiscreteCells(margin, own) for margin, own in zip(self.layout.margins, cells, strict=True)]
        tables = [column.bounds(own) for column, own in zip(columns, self.margin_parameters(), strict=True)]
        observed = ~np.isnan(np.vstack([rows.continuous, cells]))
        # With independent coordinates each interval's mass is exact, but not its mean.
        n_points = self.n_points if len(columns) > 1 else 1
        per_row = len(self.weights) * max(n_points * len(columns), len(observed) ** (1 if observed.all() else 2), 1)
        size = max(_BLOCK_NUMBERS // per_row, 8)

        def of_block(start: int) -> tuple[slice, Floats, Floats]:
            block = slice(start, start + size)
            scores = (rows.continuous[:, block] - self.means[:, :, None]) / self.deviations[:, :, None]
            bounds = [
                table.take(column.positions[block], axis=2) for column, table in zip(columns, tables, strict=True)
            ]
            return block, *condition(self.correlations, scores, bounds, observed[:, block], n_points)

        return in_threads(of_block, range(0, len(rows), size))

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        log_joint = np.log(self.weights)[:, None] - np.log(self.deviations) @ ~np.isnan(rows.continuous)
        log_joint += nominal_log_densities(self.layout, self.probabilities, rows.codes)
        if self.layout.names:
            exact = self.replace(n_points=1) if self.structure == "independent" else self
            for block, log_densities, _ in exact._conditioned(rows):
                log_joint[:, block] += log_densities
        return softmax_in_place(log_joint) + self.schema.log_jacobian(rows), log_joint

    def latent_means(self, rows: Rows) -> Floats:
        """E[y | x, class], shape (K, e, n)."""
        return np.concatenate([means for _, _, means in self._conditioned(rows)], axis=2)

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Rows, Ints]:
        labels, layout = rng.choice(len(self.weights), n_rows, p=self.weights), self.layout
        codes, counts = Independent.of(self.schema, self.probabilities, self.rates).sample(self.schema, labels, rng)
        latent = draw_continuous(labels, np.zeros(self.correlations.shape[:2]), self.correlations, rng).T
        continuous = self.means[labels].T + self.deviations[labels].T * latent[: layout.n_continuous]
        targets = [*counts, *(codes[index] for index in layout.ordered)]
        columns = zip(targets, layout.margins, self.margin_parameters(), latent[layout.n_continuous :], strict=True)
        for target, margin, parameters, points in columns:
            target[:] = margin.values_at(parameters[labels], points)
        return Rows(continuous, codes, counts, np.ones(n_rows)), labels

    def parameter_groups(self) -> list[ParameterGroup]:
        """In the user's units."""
        schema, names = self.schema, self.layout.names
        continuous, blank = names[: self.layout.n_continuous], [None] * self.layout.n_continuous
        first, second = np.triu_indices(0 if self.structure == "independent" else len(names), 1)
        pairs = [names[i] for i in first], [names[i] for i in second]
        return [
            weight_group(self.weights),
            ParameterGroup("mean", continuous, blank, schema.centres + self.means * schema.scales),
            ParameterGroup("deviation", continuous, blank, self.deviations * schema.scales),
            *Independent.of(schema, self.probabilities, self.rates).parameter_groups(),
            ParameterGroup("correlation", *pairs, self.correlations[:, first, second]),
        ]


def nominal_log_densities(layout: CopulaColumns, probabilities: Floats, codes: Ints) -> Floats | float:
    """Shape (..., n), for probabilities (..., all levels)."""
    total: Floats | float = 0.0
    for own, cells in zip(layout.split_levels(probabilities, layout.nominal), codes[layout.nominal], strict=True):
        total = total + np.log(own).take(cells, axis=-1) * (cells != MISSING_CODE)
    return total
