"""A Metropolis-within-Gibbs sampler for the posterior of Marbac and others."""

from collections.abc import Hashable

import numpy as np

from mixcore.distributions.covariance.scales import invert_lower
from mixcore.models.copula.chains import Chains, Observations, Tuner
from mixcore.models.copula.draws import flattened
from mixcore.models.copula.parameter_steps import update_continuous_margins, update_covariances, update_positions
from mixcore.models.copula.priors import WeakPrior
from mixcore.models.copula.proposals import count_moments, propose_counts, propose_levels
from mixcore.utils.arrays import Floats, Ints, draw_categories
from mixcore.utils.threads import in_threads

_N_SETTLING = 4  # sweeps in which the parameters catch up with the first partition, while its rows stay
_MANY_COLUMNS = 24  # past which the joint step on the continuous margins is short, so the means get one of their own
_FEW_CELLS = 4000  # a thread for each chain would cost more than it saves


class Sampler:
    """All chains advance together. Their passes over the rows run on separate cores."""

    def __init__(self, data: Observations, structure: str, chains: Chains, rng: np.random.Generator) -> None:
        self.data, self.structure, self.chains, self._rng, self._n_sweeps = data, structure, chains, rng, 0
        self._chain_rngs = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=len(chains.labels))]
        layout, shape, n_columns = data.layout, chains.weights.shape, len(data.order)
        self._has_correlations = structure != "independent" and n_columns > 1
        self._continuous = np.arange(data.n_continuous)
        self._movable = np.append(self._continuous, np.arange(n_columns - len(layout.ordered), n_columns))
        matrices = (shape[0], 1) if structure == "homoscedastic" else shape
        self._tuners = {
            "continuous margins": Tuner(shape, 0.6, 1.0),
            "continuous correlations": Tuner(matrices, 0.55, 1.0),
            "all positions": Tuner(shape, 0.55, 1.0),
            "all correlations": Tuner(matrices, 0.55, 1.0),
        }
        self._row_tuner = Tuner((*matrices, n_columns), 0.57, 10.0)
        self._margin_tuner = Tuner((*shape, n_columns - data.n_continuous), 0.35, 3.0)
        # How many sweeps apart each column gets a Langevin step. The joint step does most for one of many levels,
        # and all for a continuous one, unless the prior is at odds with the data.
        n_levels = layout.is_level.sum(axis=1)
        of_continuous = [np.inf if isinstance(data.prior, WeakPrior) else 1] * data.n_continuous
        self._periods = np.array([*of_continuous, *[1] * len(layout.counts), *np.where(n_levels > 3, 6, 1)])

    @classmethod
    def start(cls, data: Observations, structure: str, responsibilities: Floats, rng: np.random.Generator) -> "Sampler":
        """Each chain starts from a partition drawn from its `responsibilities` (R, K, n)."""
        labels = np.array([draw_categories(shares.T, rng) for shares in responsibilities], np.int64)
        sampler = cls(data, structure, independent_start(data, labels, responsibilities.shape[1]), rng)
        chains = sampler.chains
        sampler.update_rows(moves_classes=False)
        if sampler._has_correlations:
            scatters = chains.sums[:, :, 1:, 1:]
            scatters = scatters.sum(axis=1, keepdims=True) if structure == "homoscedastic" else scatters
            scatters = scatters + (len(data.order) + 1) * np.eye(len(data.order))
            deviations = np.sqrt(scatters.diagonal(axis1=2, axis2=3))
            chains.correlations[:] = scatters / (deviations[..., None] * deviations[..., None, :])
        for _ in range(_N_SETTLING):
            sampler.sweep(is_warming=True, moves_classes=False)
        return sampler

    def parameters(self) -> Floats:
        return flattened(self.chains, self.data, self.structure)

    def sweep(self, is_warming: bool = False, moves_classes: bool = True) -> Floats:
        """Update everything once, and return an estimate of each chain's log-likelihood.

        While `is_warming`, early in the burn-in, any uphill move of the continuous margins is taken: far from the
        mode, the Metropolis test refuses the long steps that would get there. The correlations' test is lenient then.
        """
        chains, data, rng, tuners = self.chains, self.data, self._rng, self._tuners
        self._n_sweeps += 1
        log_likelihoods, precisions = self.update_rows(moves_classes)
        chains.weights = self._dirichlet(chains.sums[:, :, 0, 0])
        starts, by_level = data.layout.schema.level_starts, chains.occurrences[..., data.slots.of_levels]
        for levels in (slice(starts[index], starts[index + 1]) for index in data.layout.nominal):
            chains.probabilities[..., levels] = self._dirichlet(by_level[..., levels])

        with np.errstate(all="ignore"):  # a wild proposal is refused
            # The next two steps also move the margins, and over many columns they do so at a fraction of the cost.
            is_spare = self._has_correlations and data.n_continuous > 2 * _MANY_COLUMNS and self._n_sweeps % 4
            if data.n_continuous and (is_warming or not is_spare):
                update_continuous_margins(chains, data, precisions, tuners["continuous margins"], is_warming, rng)
            has_levels = self._has_correlations and len(data.layout.ordered) > 0
            if has_levels and (not data.n_continuous or self._n_sweeps % 3):
                update_positions(chains, data, self._movable, precisions, tuners["all positions"], rng)
                update_covariances(chains, data, self._movable, precisions, tuners["all correlations"], is_warming, rng)
            elif self._has_correlations and data.n_continuous:
                if data.n_continuous > _MANY_COLUMNS:
                    update_positions(chains, data, self._continuous, precisions, tuners["all positions"], rng)
                update_covariances(
                    chains, data, self._continuous, precisions, tuners["continuous correlations"], is_warming, rng
                )
        return log_likelihoods

    def update_rows(self, moves_classes: bool) -> tuple[Floats, Floats]:
        """Update the discrete margins, latent values and classes. Returns log-likelihoods, and Γ⁻¹ (R, K, e, e)."""
        from mixcore.models.copula.kernels import classes, columns

        chains, data, slots, walk = self.chains, self.data, self.data.slots, self._n_sweeps % 2 == 0
        n_counts, n_continuous = len(data.layout.counts), data.n_continuous
        count_steps, level_steps = np.split(self._margin_tuner.steps, [n_counts], axis=2)
        walk = walk and self._has_correlations
        counts, count_ratios = propose_counts(chains, data, count_steps, walk, self._rng)
        levels, level_ratios = propose_levels(chains, data, level_steps, walk, self._rng)
        proposed, log_ratios = chains.bounds.copy(), np.concatenate([count_ratios, level_ratios], axis=2)
        slots.set_count_bounds(proposed, counts)
        slots.set_level_bounds(proposed, levels)
        is_due = ((self._n_sweeps + np.arange(len(data.order))) % self._periods == 0) & np.isfinite(self._periods)
        is_due &= self._has_correlations
        steps, blurs = self._row_tuner.steps * is_due, np.zeros(chains.offsets.shape)
        blurs[..., :n_continuous] = chains.blurs * chains.slopes**2
        matrix_blurs = blurs.reshape(*steps.shape[:2], -1, steps.shape[2]).sum(axis=2) if steps.size else steps
        factors = np.linalg.cholesky(chains.correlations)
        roots = np.ascontiguousarray(invert_lower(factors).mT)
        precisions = roots @ roots.mT
        log_shares = slots.log_shares(chains.probabilities)
        margins_moved, correlations_moved = np.zeros(log_ratios.shape, bool), np.zeros(steps.shape, bool)
        chains.sums, chains.occurrences = np.zeros(chains.sums.shape), np.zeros(chains.occurrences.shape)
        chains.blurs, is_wide = np.zeros(chains.blurs.shape), len(data.order) > 2 * _MANY_COLUMNS

        def advance(chain: int) -> float:
            rows = chains.labels[chain], chains.latent[chain]
            bounds, rng = chains.bounds[chain], self._chain_rngs[chain]
            classes.move_latent(*rows, chains.stretches[chain], chains.offsets[chain])
            matrices = chains.correlations[chain], precisions[chain], roots[chain]
            trials = proposed[chain], log_ratios[chain], steps[chain], matrix_blurs[chain]
            outcomes = margins_moved[chain], correlations_moved[chain]
            columns.update_columns(
                data.continuous, slots.cells, slots.starts, *rows, *matrices, bounds, *trials, *outcomes, rng
            )
            log_likelihood = 0.0
            if moves_classes:
                penalties = 0.5 * chains.slopes[chain] ** 2 * precisions[chain].diagonal(0, 1, 2)[:, :n_continuous]
                margins = np.log(chains.weights[chain]), chains.slopes[chain], chains.shifts[chain]
                lower = np.linalg.cholesky(matrices[0]) if correlations_moved[chain].any() else factors[chain]
                rest = lower, bounds, log_shares[chain], data.blurs, penalties
                log_likelihood = classes.draw_classes(data.continuous, slots.cells, *rows, *margins, *rest, rng)
            totals = chains.sums[chain], chains.occurrences[chain], chains.blurs[chain]
            classes.accumulate(slots.cells, *rows, data.blurs, *totals, not is_wide)
            for label, sums in enumerate(chains.sums[chain]) if is_wide else ():  # BLAS is then the faster
                own = chains.latent[chain][chains.labels[chain] == label]
                sums[1:, 1:] = own.T @ own
            return log_likelihood + data.log_jacobian

        is_large = chains.latent[0].size > _FEW_CELLS
        log_likelihoods = np.array(list((in_threads if is_large else map)(advance, range(len(chains.labels)))))
        chains.stretches, chains.offsets = np.ones(blurs.shape), np.zeros(blurs.shape)
        diagonal = self._continuous + 1
        chains.sums[:, :, diagonal, diagonal] += chains.blurs * chains.slopes**2
        np.copyto(chains.counts, counts, where=margins_moved[..., :n_counts, None])
        levels = np.where(margins_moved[..., n_counts:, None], levels, data.layout.padded(chains.probabilities))
        chains.probabilities[..., data.layout.ordered_levels] = levels[..., data.layout.is_level]
        always_walks = np.append(data.layout.has_shapes.any(axis=1), np.zeros(len(data.layout.ordered), bool))
        self._margin_tuner.record(margins_moved, walk | always_walks)
        self._row_tuner.record(correlations_moved, is_due, is_due)
        return log_likelihoods, precisions

    def _dirichlet(self, occurrences: Floats) -> Floats:
        """Draw from Dirichlet(occurrences + ½), the posterior under Jeffreys' prior."""
        gammas = self._rng.standard_gamma(occurrences + 0.5) + 1e-100
        return gammas / gammas.sum(axis=-1, keepdims=True)

    def stop_adapting(self) -> None:
        for tuner in (*self._tuners.values(), self._row_tuner, self._margin_tuner):
            tuner.is_adapting = False

    def acceptance_rates(self) -> dict[Hashable, float]:
        names = [self.data.layout.names[position] for position in self.data.order]
        rates = {title: tuner.acceptance_rates for title, tuner in self._tuners.items()}
        by_column = zip(names, self._row_tuner.acceptance_rates, strict=True)
        rates |= {f"correlations of {name}": rate for name, rate in by_column}
        discrete = zip(names[self.data.n_continuous :], self._margin_tuner.acceptance_rates, strict=True)
        rates |= {f"margin of {name}": rate for name, rate in discrete}
        return {title: float(rate) for title, rate in rates.items() if np.isfinite(rate)}


def independent_start(data: Observations, labels: Ints, n_classes: int) -> Chains:
    """Chains near the posterior means under independence, given `labels`. Discrete latent values are left at 0."""
    layout, slots, shape, n_columns = data.layout, data.slots, (len(labels), n_classes), len(data.order)
    members = (labels[:, None] == np.arange(n_classes)[:, None]).astype(float)
    is_seen, cells = ~np.isnan(data.continuous), np.nan_to_num(data.continuous)
    sizes = members @ is_seen
    guide = data.prior.guide(sizes)
    means = members @ cells / (sizes + guide.n_rows)
    by_row = np.arange(len(labels))[:, None], labels
    residuals = (cells - means[by_row]) * is_seen
    scatters = members @ (residuals**2 + is_seen * data.blurs) + 2 * guide.scale + guide.n_rows * means**2
    slopes = np.sqrt((sizes + 2 * guide.shape) / scatters)
    latent = np.zeros((*labels.shape, n_columns))
    latent[..., : data.n_continuous] = residuals * slopes[by_row]

    occurrences, sums = np.zeros((*shape, slots.starts[-1])), np.zeros((*shape, n_columns + 1, n_columns + 1))
    for column_slots in slots.cells.T:
        np.add.at(occurrences, (*by_row, column_slots), 1)
    sums[:, :, 0, 0] = members.sum(axis=2)
    probabilities, starts = occurrences[..., slots.of_levels] + 0.5, layout.schema.level_starts
    if len(starts) > 1:
        probabilities /= np.add.reduceat(probabilities, starts[:-1], axis=2).repeat(np.diff(starts), axis=2)
    chains = Chains(
        labels,
        latent,
        np.ones((*shape, n_columns)),
        np.zeros((*shape, n_columns)),
        (sums[:, :, 0, 0] + 0.5) / (data.n_rows + 0.5 * n_classes),
        slopes,
        means * slopes,
        probabilities,
        np.zeros((*shape, len(layout.counts), 3)),
        np.tile(np.eye(n_columns), (*shape, 1, 1)),
        np.empty(0),
        sums,
        occurrences,
        members @ data.blurs,
    )
    for index in range(len(layout.counts)):
        chains.counts[:, :, index] = count_moments(chains, data, index)[2]
    chains.bounds = slots.bounds(probabilities, chains.counts)
    return chains
