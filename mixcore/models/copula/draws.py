"""Keep the chains' draws with their classes in one common order, in memory that does not grow with the rows."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixcore.models.copula.chains import Chains, Observations
from mixcore.models.copula.model import N_POINTS, CopulaModel
from mixcore.utils.arrays import Floats, Ints

_MAX_NUMBERS = 10_000_000  # past this the draws are thinned
_REFERENCE_ROWS = 1000


class Relabeller:
    """Against label switching: order each draw's classes to agree best with the draws before it.

    The reference is how often each of some rows has been in each class so far.
    """

    def __init__(self, n_rows: int, n_classes: int) -> None:
        self._rows = slice(None, None, -(-n_rows // _REFERENCE_ROWS))
        self._classes = np.arange(n_classes)[:, None]
        self._reference: Floats | None = None

    def orders(self, labels: Ints) -> Ints:
        """For labels (R, n): which of each chain's classes takes each place, shape (R, K)."""
        members = (labels[:, None, self._rows] == self._classes).astype(float)
        if self._reference is None:
            self._reference = members[0].copy()
        orders = np.array([linear_sum_assignment(own, maximize=True)[1] for own in self._reference @ members.mT])
        self._reference += members[np.arange(len(orders))[:, None], orders].sum(axis=0)
        return orders


class Draws:
    """`values` is (chains, draws, K, parameters), in standardised units and in the order of the parameter table."""

    def __init__(self, chains: Chains, data: Observations, structure: str, n_draws: int) -> None:
        self._data, self._structure = data, structure
        self._pairs = np.triu_indices(0 if structure == "independent" else len(data.order), 1)
        self._relabeller = Relabeller(data.n_rows, chains.weights.shape[1])
        first = self._flatten(chains)
        self._stride = min(-(-first.size * n_draws // _MAX_NUMBERS), max(n_draws // 50, 1))
        self.values = np.empty((len(first), n_draws // self._stride, *first.shape[1:]))
        self._n_seen = 0

    def _flatten(self, chains: Chains) -> Floats:
        data, deviations = self._data, 1 / chains.slopes
        back = data.layout_order
        continuous = back[: data.n_continuous]
        parts = [
            chains.weights[..., None],
            (data.prior_means + chains.shifts * deviations).take(continuous, axis=2),
            deviations.take(continuous, axis=2),
            chains.probabilities,
            chains.rates,
            chains.correlations[:, :, back[self._pairs[0]], back[self._pairs[1]]],
        ]
        return np.concatenate(parts, axis=2)

    def add(self, chains: Chains) -> None:
        self._n_seen += 1
        if self._n_seen % self._stride == 0:
            orders = self._relabeller.orders(chains.labels)
            ordered = self._flatten(chains)[np.arange(len(orders))[:, None], orders]
            self.values[:, self._n_seen // self._stride - 1] = ordered

    def model(self, values: Floats) -> CopulaModel:
        """The model with these parameters (K, parameters), such as a posterior mean."""
        layout, n_continuous = self._data.layout, self._data.n_continuous
        widths = [1, n_continuous, n_continuous, layout.schema.level_starts[-1], len(layout.schema.counts)]
        weights, means, deviations, probabilities, rates, upper = np.split(values, np.cumsum(widths), axis=1)
        correlations = np.tile(np.eye(len(layout.names)), (len(values), 1, 1))
        correlations[:, *self._pairs] = correlations[:, *self._pairs[::-1]] = upper
        return CopulaModel(
            layout,
            self._structure,
            weights[:, 0],
            means,
            deviations,
            probabilities,
            rates,
            correlations,
            np.arange(len(values)),
            N_POINTS,
        )
