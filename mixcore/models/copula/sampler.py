"""The Metropolis-within-Gibbs sampler: its start and one sweep."""

from collections.abc import Hashable

import numpy as np

from mixcore.models.copula.chains import VARIANCE_SCALE, VARIANCE_SHAPE, Chains, Observations, Tuner
from mixcore.models.copula.class_step import draw_classes
from mixcore.models.copula.column_steps import ColumnSteps
from mixcore.models.copula.intervals import Intervals
from mixcore.models.copula.margins import PoissonMargin
from mixcore.models.copula.parameter_steps import class_sums, update_continuous_correlations, update_continuous_margins
from mixcore.utils.arrays import Floats, draw_categories


class Sampler:
    """Metropolis-within-Gibbs, on several chains at once."""

    def __init__(
        self, data: Observations, structure: str, responsibilities: Floats, n_chains: int, rng: np.random.Generator
    ) -> None:
        """Each chain starts from its own random partition, drawn from the `responsibilities` (K, n)."""
        self.data, self.structure, self._rng, self._n_sweeps = data, structure, rng, 0
        n_classes, n_columns = len(responsibilities), len(data.order)
        shape = (n_chains, n_classes)
        self._has_correlations = structure != "independent" and n_columns > 1
        self._continuous_tuner = Tuner(shape, 0.6, 1.0)
        matrices = (n_chains, 1) if structure == "homoscedastic" else shape
        self._correlation_tuner = Tuner(matrices, 0.55, 1.0)
        # A lone count column has no correlation but those that the continuous columns' step draws.
        is_covered = len(data.discrete) == 1 and isinstance(data.layout.margins[0], PoissonMargin)
        self._row_tuners = [
            Tuner(matrices, 0.57, 10.0) for _ in data.discrete if self._has_correlations and not is_covered
        ]
        self._margin_tuners = [Tuner(shape, 0.35, 3.0) for _ in data.discrete]
        labels = np.array([draw_categories(responsibilities.T, rng) for _ in range(n_chains)])
        self.chains = self._start(labels, n_classes)

    def _start(self, labels: np.ndarray, n_classes: int) -> Chains:
        """The independent model's posterior means on each partition, and the correlations that they leave."""
        data, schema, shape = self.data, self.data.layout.schema, (len(labels), n_classes)
        members = (labels[:, None] == np.arange(n_classes)[:, None]).astype(float)
        sizes = members @ ~data.missing.T
        means = members @ data.continuous.T / (sizes + data.prior_rows)
        scatters = members @ data.continuous.T**2 - (sizes + data.prior_rows) * means**2
        slopes = np.sqrt((sizes + 2 * VARIANCE_SHAPE) / (scatters + 2 * VARIANCE_SCALE))
        n_columns = len(data.order)
        chains = Chains(
            labels,
            np.ones((len(labels), n_columns + 1, data.n_rows)),
            (members.sum(axis=2) + 0.5) / (data.n_rows + 0.5 * n_classes),
            slopes,
            means * slopes,
            np.empty((*shape, schema.level_starts[-1])),
            np.empty((*shape, len(schema.counts))),
            np.tile(np.eye(n_columns), (*shape, 1, 1)),
        )
        filled = (means + self._rng.standard_normal(means.shape) / slopes).mT @ members
        chains.completed[:, 1 : data.n_continuous + 1] = np.where(data.missing, filled, data.continuous)
        margins = zip(data.discrete, chains.margin_parameters(data.layout), strict=True)
        for column, (cells, parameters) in enumerate(margins, data.n_continuous):
            width = len(cells.values) + 1
            occurrences = chains.occurrences(cells.positions, width)[:, :, :-1]
            parameters[:] = cells.margin.from_gammas(np.divide(*cells.margin.posterior(occurrences, cells.values)))
            bounds = cells.bounds(parameters).reshape(2, -1).take(chains.cells * width + cells.positions, axis=1)
            chains.completed[:, column + 1] = Intervals(*bounds).quantiles(self._rng.random(labels.shape))
        chains.refresh_bounds(data)
        self._draw_nominal(chains)
        if self._has_correlations:
            linear, sums = chains.latent_map(), class_sums(chains, data.n_continuous)
            scatters = linear @ sums @ linear.mT
            if self.structure == "homoscedastic":
                scatters = scatters.sum(axis=1, keepdims=True)
            scatters += (n_columns + 1) * np.eye(n_columns)
            deviations = np.sqrt(scatters.diagonal(axis1=2, axis2=3))
            chains.correlations[:] = scatters / (deviations[..., None] * deviations[..., None, :])
        return chains

    def _draw_nominal(self, chains: Chains) -> None:
        layout = self.data.layout
        if not len(layout.nominal):
            return
        blocks = layout.split_levels(chains.probabilities, layout.nominal)
        for probabilities, codes in zip(blocks, self.data.codes[layout.nominal], strict=True):
            probabilities[:] = self._dirichlet(chains.occurrences(codes + 1, probabilities.shape[2] + 1)[:, :, 1:])

    def _dirichlet(self, occurrences: Floats) -> Floats:
        """From the posterior under Jeffreys' prior."""
        gammas = self._rng.standard_gamma(occurrences + 0.5) + 1e-100
        return gammas / gammas.sum(axis=-1, keepdims=True)

    def sweep(self, is_warming: bool = False) -> Floats:
        """Update everything once, and return an estimate of each chain's log-likelihood beforehand.

        While `is_warming`, early in the burn-in, any uphill move is taken: far from the mode, the
        Metropolis test refuses the long steps that would get there.
        """
        chains, data, rng = self.chains, self.data, self._rng
        self._n_sweeps += 1
        log_likelihoods, precisions = draw_classes(chains, data, rng)
        columns, parameters = ColumnSteps(chains, data, precisions, rng), chains.margin_parameters(data.layout)
        walk = self._has_correlations and self._n_sweeps % 2 == 0
        for index in reversed(range(len(data.discrete))):
            column = data.n_continuous + index
            latent = columns.update_margin(
                column, data.discrete[index], parameters[index], self._margin_tuners[index], walk
            )
            if self._row_tuners:
                latent = columns.update_correlations(column, latent, self._row_tuners[index])
            columns.draw_latent(column, latent)
        for column in range(data.n_complete, data.n_continuous):
            columns.fill_gaps(column)
        self._draw_nominal(chains)

        sums = class_sums(chains, data.n_continuous)
        chains.weights = self._dirichlet(sums[:, :, 0, 0])
        if data.n_continuous:
            update_continuous_margins(chains, data, sums, precisions, self._continuous_tuner, is_warming, rng)
        # This step is close to an independent draw, and the classes it depends on move more slowly.
        if data.n_continuous and self._has_correlations and not walk:
            update_continuous_correlations(chains, data, sums, precisions, self._correlation_tuner, rng)
        return log_likelihoods

    def _tuners(self) -> dict[Hashable, Tuner]:
        tuners: dict[Hashable, Tuner] = {"continuous margins": self._continuous_tuner} if self.data.n_continuous else {}
        tuners |= {"continuous correlations": self._correlation_tuner} if tuners and self._has_correlations else {}
        names = self.data.layout.names[self.data.n_continuous :]
        tuners |= {f"correlations of {names[index]}": tuner for index, tuner in enumerate(self._row_tuners)}
        return tuners | {f"margin of {name}": tuner for name, tuner in zip(names, self._margin_tuners, strict=True)}

    def stop_adapting(self) -> None:
        for tuner in self._tuners().values():
            tuner.is_adapting = False

    def acceptance_rates(self) -> dict[Hashable, float]:
        return {name: tuner.acceptance_rate for name, tuner in self._tuners().items()}
