"""A Metropolis-within-Gibbs sampler for the posterior of Marbac and others."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mixcore.distributions.covariance.scales import invert_lower
from mixcore.models.copula.chains import Chains, Observations, Tuner
from mixcore.models.copula.draws import flattened
from mixcore.models.copula.parameter_steps import (
    as_correlations,
    update_continuous_margins,
    update_covariances,
    update_positions,
)
from mixcore.models.copula.priors import WeakPrior
from mixcore.models.copula.proposals import count_moments, propose_margins
from mixcore.utils.arrays import Floats, Ints, draw_categories
from mixcore.utils.threads import in_threads

_N_SETTLING = 4  # sweeps in which the parameters catch up with the first partition, while its rows stay
_MANY_COLUMNS = 24  # past which the joint step on the continuous margins is short, so the means get one of their own
_WIDE = 48  # columns, past which that step is mostly skipped, and BLAS sums the latent products faster than a kernel
_FEW_CELLS = 4000  # a thread for each chain would cost more than it saves


class Sampler:
    """R Markov chains on the posterior of the classes z, the latent vectors y and the parameters.

    The priors are those of Eq. 10 to 14, but for the continuous margins, whose prior is `data.prior`. All chains
    advance together, and their passes over the rows run on separate cores.

    Parameters
    ----------
    data : Observations
    structure : "heteroscedastic", "homoscedastic" or "independent"
    chains : Chains
        The first state, which the sampler changes in place.
    rng : Generator
    """

    def __init__(self, data: Observations, structure: str, chains: Chains, rng: np.random.Generator) -> None:
        self.data, self.structure, self.chains, self._rng, self._n_sweeps = data, structure, chains, rng, 0
        self.holds_classes = False  # if True, no sweep moves a row to another class
        self._chain_rngs = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=len(chains.labels))]
        layout, shape, n_columns = data.layout, chains.weights.shape, len(data.order)
        self._has_correlations = layout.has_correlations(structure)
        self._continuous = np.arange(data.n_continuous)
        ordered = np.arange(n_columns - len(layout.ordered), n_columns)
        self._movable = np.append(self._continuous, ordered)
        matrices = (shape[0], 1) if structure == "homoscedastic" else shape
        self._tuners = {
            "continuous margins": Tuner(shape, 0.6, 1.0),
            "continuous correlations": Tuner(matrices, 0.55, 1.0),
            "all positions": Tuner(shape, 0.55, 1.0),
            "all correlations": Tuner(matrices, 0.55, 1.0),
        }
        self._langevin_tuner = Tuner((*matrices, n_columns), 0.57, 10.0)
        self._margin_tuner = Tuner((*shape, n_columns - data.n_continuous), 0.35, 3.0)
        # Which columns get Langevin steps, and how many sweeps apart. The joint step does most for a column of many
        # levels, and all for a continuous one, unless the prior is at odds with the data.
        self._has_langevin, self._periods = np.full(n_columns, self._has_correlations), np.ones(n_columns, int)
        self._periods[ordered[layout.is_level.sum(axis=1) > 3]] = 6
        if isinstance(data.prior, WeakPrior):
            self._has_langevin[self._continuous] = False

    @classmethod
    def start(cls, data: Observations, structure: str, responsibilities: Floats, rng: np.random.Generator) -> "Sampler":
        """Each chain starts from a partition drawn from its `responsibilities` (R, K, n)."""
        labels = np.array([draw_categories(shares.T, rng) for shares in responsibilities], np.int64)
        sampler = cls(data, structure, independent_start(data, labels, responsibilities.shape[1]), rng)
        sampler.update_rows(moves_classes=False)
        if sampler._has_correlations:
            scatters = sampler._by_matrix(sampler.chains.sums[:, :, 1:, 1:])
            sampler.chains.correlations[:] = as_correlations(scatters + (len(data.order) + 1) * np.eye(len(data.order)))
        for _ in range(_N_SETTLING):
            sampler.sweep(is_warming=True, moves_classes=False)
        return sampler

    def parameters(self) -> Floats:
        """The present draw, shape (R, K, parameters)."""
        return flattened(self.chains, self.data, self.structure)

    def sweep(self, is_warming: bool = False, moves_classes: bool = True) -> Floats:
        """One iteration of Algorithm 3.1, most of whose steps are replaced by others with the same target.

        1. `update_rows` draws the discrete margins, y and z.
        2. The class weights and the nominal columns' probabilities are drawn from Dirichlet(occurrences + ½) (Eq. 28).
        3. The continuous margins and the correlations get the steps of `parameter_steps`.

        Parameters
        ----------
        is_warming : bool
            For the early burn-in: the tests of step 3 are lenient, since far from the mode they refuse the long moves
            that would get there. Such a sweep does not leave the posterior invariant.
        moves_classes : bool
            If False, z stays as it is.

        Returns
        -------
        ndarray of shape (R,)
            An estimate of each chain's log-likelihood, from the draw of z.
        """
        chains, layout = self.chains, self.data.layout
        self._n_sweeps += 1
        log_likelihoods, precisions = self.update_rows(moves_classes and not self.holds_classes)
        chains.weights = self._dirichlet(chains.sums[:, :, 0, 0])
        starts, by_level = layout.schema.level_starts, chains.occurrences[..., self.data.slots.of_levels]
        for index in layout.nominal:
            levels = slice(starts[index], starts[index + 1])
            chains.probabilities[..., levels] = self._dirichlet(by_level[..., levels])
        with np.errstate(all="ignore"):  # a wild proposal is refused
            self._update_parameters(precisions, is_warming)
        return log_likelihoods

    def _update_parameters(self, precisions: Floats, is_warming: bool) -> None:
        chains, data, rng, tuners, c = self.chains, self.data, self._rng, self._tuners, self.data.n_continuous
        # The later steps also move the margins, and over many columns they do so at a fraction of the cost.
        is_spare = self._has_correlations and c > _WIDE and self._n_sweeps % 4 != 0
        if c and (is_warming or not is_spare):
            update_continuous_margins(chains, data, precisions, tuners["continuous margins"], is_warming, rng)
        if not self._has_correlations:
            return
        if len(data.layout.ordered) and (not c or self._n_sweeps % 3 != 0):
            update_positions(chains, data, self._movable, precisions, tuners["all positions"], rng)
            update_covariances(chains, data, self._movable, precisions, tuners["all correlations"], is_warming, rng)
        elif c:
            if c > _MANY_COLUMNS:
                update_positions(chains, data, self._continuous, precisions, tuners["all positions"], rng)
            tuner = tuners["continuous correlations"]
            update_covariances(chains, data, self._continuous, precisions, tuner, is_warming, rng)

    def update_rows(self, moves_classes: bool) -> tuple[Floats, Floats]:
        """The steps that pass over the rows: the kernels `update_columns` (Eq. 16) and `draw_classes` (Eq. 15).

        They leave the sufficient statistics in `chains`.

        Returns
        -------
        log_likelihoods : ndarray of shape (R,)
        precisions : ndarray of shape (R, K, e, e)
            Γ⁻¹, after the Langevin steps.
        """
        from mixcore.models.copula.kernels import classes, columns

        chains, data, layout = self.chains, self.data, self.data.layout
        walk = self._has_correlations and self._n_sweeps % 2 == 0
        proposal = propose_margins(chains, data, self._margin_tuner.steps, walk, self._rng)
        is_due = self._has_langevin & ((self._n_sweeps + np.arange(len(data.order))) % self._periods == 0)
        steps = np.where(is_due, self._langevin_tuner.steps, 0.0)
        blurs = np.zeros(steps.shape)
        blurs[..., : data.n_continuous] = self._by_matrix(chains.blurs * chains.slopes**2)
        factors = np.linalg.cholesky(chains.correlations)
        roots = np.ascontiguousarray(invert_lower(factors).mT)
        precisions = roots @ roots.mT
        margins_moved, correlations_moved = np.zeros(proposal.log_ratios.shape, bool), np.zeros(steps.shape, bool)

        def advance(index: int) -> float:
            chain, rng = chains[index], self._chain_rngs[index]
            classes.move_latent(chain.labels, chain.latent, chain.stretches, chain.offsets)
            columns.update_columns(
                data.continuous,
                data.slots.cells,
                data.slots.starts,
                chain.labels,
                chain.latent,
                chain.correlations,
                precisions[index],
                roots[index],
                chain.bounds,
                proposal.bounds[index],
                proposal.log_ratios[index],
                steps[index],
                blurs[index],
                margins_moved[index],
                correlations_moved[index],
                rng,
            )
            log_likelihood = data.log_jacobian
            if moves_classes:
                lower: Any = factors[index]
                if correlations_moved[index].any():
                    lower = np.linalg.cholesky(chain.correlations)
                log_likelihood += _draw_classes(chain, data, lower, precisions[index], rng)
            _accumulate(chain, data)
            return log_likelihood

        run = in_threads if chains.latent[0].size > _FEW_CELLS else map
        log_likelihoods = np.array(list(run(advance, range(len(chains.labels)))))
        chains.stretches[:], chains.offsets[:] = 1, 0
        diagonal = self._continuous + 1
        chains.sums[:, :, diagonal, diagonal] += chains.blurs * chains.slopes**2
        proposal.apply(chains, layout, margins_moved)
        always_walks = np.append(layout.has_shapes.any(axis=1), np.zeros(len(layout.ordered), bool))
        self._margin_tuner.record(margins_moved, tuned=walk | always_walks)
        self._langevin_tuner.record(correlations_moved, tuned=is_due, tried=is_due)
        return log_likelihoods, precisions

    def _by_matrix(self, values: Floats) -> Floats:
        """Sum values (R, K, ...) over the classes that share a correlation matrix."""
        return values.sum(axis=1, keepdims=True) if self.structure == "homoscedastic" else values

    def _dirichlet(self, occurrences: Floats) -> Floats:
        """Draw from Dirichlet(occurrences + ½), the posterior under Jeffreys' prior."""
        gammas = self._rng.standard_gamma(occurrences + 0.5) + 1e-100
        return gammas / gammas.sum(axis=-1, keepdims=True)

    def stop_adapting(self) -> None:
        for tuner in (*self._tuners.values(), self._langevin_tuner, self._margin_tuner):
            tuner.is_adapting = False

    def acceptance_rates(self) -> dict[Hashable, float]:
        """For each kind of proposal that was tried since `stop_adapting`, the share accepted."""
        names = [self.data.layout.names[position] for position in self.data.order]
        rates = {title: tuner.acceptance_rates for title, tuner in self._tuners.items()}
        by_column = zip(names, self._langevin_tuner.acceptance_rates, strict=True)
        rates |= {f"correlations of {name}": rate for name, rate in by_column}
        discrete = zip(names[self.data.n_continuous :], self._margin_tuner.acceptance_rates, strict=True)
        rates |= {f"margin of {name}": rate for name, rate in discrete}
        return {title: float(rate) for title, rate in rates.items() if np.isfinite(rate)}


def _draw_classes(
    chain: Chains, data: Observations, factors: Floats, precisions: Floats, rng: np.random.Generator
) -> float:
    """Draw z and y in one chain, given the Cholesky factors of Γ, and Γ⁻¹."""
    from mixcore.models.copula.kernels import classes

    return classes.draw_classes(
        data.continuous,
        data.slots.cells,
        chain.labels,
        chain.latent,
        np.log(chain.weights),
        chain.slopes,
        chain.shifts,
        factors,
        chain.bounds,
        data.slots.log_shares(chain.probabilities),
        data.blurs,
        0.5 * chain.slopes**2 * precisions.diagonal(0, 1, 2)[:, : data.n_continuous],
        rng,
    )


def _accumulate(chain: Chains, data: Observations) -> None:
    """Recompute one chain's sufficient statistics."""
    from mixcore.models.copula.kernels import classes

    is_wide = len(data.order) > _WIDE
    chain.sums[:] = chain.occurrences[:] = chain.blurs[:] = 0
    classes.accumulate(
        data.slots.cells,
        chain.labels,
        chain.latent,
        data.blurs,
        chain.sums,
        chain.occurrences,
        chain.blurs,
        not is_wide,
    )
    if is_wide:
        for label, sums in enumerate(chain.sums):
            own = chain.latent[chain.labels == label]
            sums[1:, 1:] = own.T @ own


def independent_start(data: Observations, labels: Ints, n_classes: int) -> Chains:
    """Chains near the posterior means under independence, given `labels`. Discrete latent values are left at 0."""
    layout, slots, shape, n_columns = data.layout, data.slots, (len(labels), n_classes), len(data.order)
    members = (labels[:, None] == np.arange(n_classes)[:, None]).astype(float)
    is_seen, cells = ~np.isnan(data.continuous), np.nan_to_num(data.continuous)
    sizes = members @ is_seen
    conjugate = data.prior.conjugate(sizes)
    means = members @ cells / (sizes + conjugate.n_rows)
    by_row = np.arange(len(labels))[:, None], labels
    residuals = (cells - means[by_row]) * is_seen
    scatters = members @ (residuals**2 + is_seen * data.blurs) + 2 * conjugate.scale + conjugate.n_rows * means**2
    slopes = np.sqrt((sizes + 2 * conjugate.shape) / scatters)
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
        labels=labels,
        latent=latent,
        stretches=np.ones((*shape, n_columns)),
        offsets=np.zeros((*shape, n_columns)),
        weights=(sums[:, :, 0, 0] + 0.5) / (data.n_rows + 0.5 * n_classes),
        slopes=slopes,
        shifts=means * slopes,
        probabilities=probabilities,
        counts=np.zeros((*shape, len(layout.counts), 3)),
        correlations=np.tile(np.eye(n_columns), (*shape, 1, 1)),
        bounds=np.empty(0),
        sums=sums,
        occurrences=occurrences,
        blurs=members @ data.blurs,
    )
    for index in range(len(layout.counts)):
        chains.counts[:, :, index] = count_moments(chains, data, index)[2]
    chains.bounds = slots.bounds(probabilities, chains.counts)
    return chains
