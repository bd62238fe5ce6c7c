"""Store the chains' draws, relabelled to one order of the classes and thinned to bound the memory."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixcore.models.copula.chains import Chains, Observations
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.model import N_POINTS, CopulaModel
from mixcore.utils.arrays import Floats, Ints

_MAX_NUMBERS = 10_000_000  # past this the draws are thinned
_REFERENCE_ROWS = 1000


class Relabeller:
    """Undoes label switching: permutes each draw's classes to agree best with the draws before it.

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
        overlaps = self._reference @ members.mT
        orders = np.array([linear_sum_assignment(overlap, maximize=True)[1] for overlap in overlaps])
        self._reference += members[np.arange(len(orders))[:, None], orders].sum(axis=0)
        return orders


def flattened(chains: Chains, data: Observations, structure: str) -> Floats:
    """The chains' parameters as one array (R, K, parameters), standardised and in the parameter table's order."""
    deviations, back = 1 / chains.slopes, data.layout_order
    continuous, (first, second) = back[: data.n_continuous], data.layout.correlated_pairs(structure)
    parts = [
        chains.weights[..., None],
        (data.centres + chains.shifts * deviations).take(continuous, axis=2),
        deviations.take(continuous, axis=2),
        chains.probabilities,
        chains.counts[..., 0],
        chains.counts[..., 1:][:, :, data.layout.has_shapes],
        chains.correlations[:, :, back[first], back[second]],
    ]
    return np.concatenate(parts, axis=2)


def model_of(values: Floats, layout: CopulaColumns, structure: str, n_points: int = N_POINTS) -> CopulaModel:
    """The model with these flattened parameters (K, parameters), such as a posterior mean."""
    schema, (first, second) = layout.schema, layout.correlated_pairs(structure)
    widths = [1, *[layout.n_continuous] * 2, schema.level_starts[-1], len(schema.counts), layout.has_shapes.sum()]
    weights, means, deviations, levels, rates, shapes, upper = np.split(values.copy(), np.cumsum(widths), axis=1)
    correlations = np.tile(np.eye(len(layout.names)), (len(values), 1, 1))
    correlations[:, first, second] = correlations[:, second, first] = upper
    margins, ids = (means, deviations, levels, rates), np.arange(len(values))
    return CopulaModel(
        layout, structure, weights[:, 0], *margins, correlations, ids, n_points, shapes, has_intervals=True
    )


class Draws:
    """The relabelled draws, `values` (chains, draws, K, parameters). They are thinned by half when too many."""

    def __init__(self, n_rows: int, n_classes: int) -> None:
        self._relabeller, self._kept = Relabeller(n_rows, n_classes), list[Floats]()
        self._stride, self.n_seen = 1, 0
        self.total: Floats = np.zeros(1)  # of the first chain's draws

    def add(self, values: Floats, labels: Ints) -> None:
        orders = self._relabeller.orders(labels)
        ordered = values[np.arange(len(orders))[:, None], orders]
        self.n_seen, self.total = self.n_seen + 1, self.total + ordered[0]
        if self.n_seen % self._stride == 0:
            self._kept.append(ordered)
        if len(self._kept) >= 100 and len(self._kept) % 2 == 0 and len(self._kept) * values.size > _MAX_NUMBERS:
            self._kept, self._stride = self._kept[1::2], 2 * self._stride

    @property
    def values(self) -> Floats:
        return np.stack(self._kept, axis=1)
