"""The state of several Markov chains that advance together, and the tuning of their proposals."""

from dataclasses import dataclass, field

import numpy as np

from mixcore.data.rows import Rows
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.margins import DiscreteCells
from mixcore.models.copula.model import CopulaModel
from mixcore.utils.arrays import Bools, Floats, Ints

# Eq. 11, for standardised columns.
VARIANCE_SHAPE, VARIANCE_SCALE = 1.28, 0.36
# Each continuous cell is treated as if blurred by this variance. It changes nothing visible, but
# without it the posterior of a perfectly correlated pair does not exist.
BLUR = 1e-6


class Observations:
    """The rows, one for each time they occur, with the continuous columns that have no gaps first."""

    def __init__(self, layout: CopulaColumns, rows: Rows) -> None:
        self.layout, self.codes, self.n_rows = layout, rows.codes, len(rows)
        has_gaps = np.isnan(rows.continuous).any(axis=1)
        self.n_continuous, self.n_complete = len(rows.continuous), int((~has_gaps).sum())
        # The chains' columns as positions in the layout, and back.
        self.order = np.append(np.argsort(has_gaps, kind="stable"), np.arange(self.n_continuous, len(layout.names)))
        self.layout_order = np.argsort(self.order)
        continuous = rows.continuous[self.order[: self.n_continuous]]
        self.missing = np.isnan(continuous)
        self.prior_means = np.nanmean(continuous, axis=1)
        self.continuous = np.nan_to_num(continuous - self.prior_means[:, None])
        self.prior_rows = 2.6 / np.ptp(self.continuous, axis=1)  # N₀
        cells = zip(layout.margins, layout.discrete_cells(rows), strict=True)
        self.discrete = [DiscreteCells(margin, own) for margin, own in cells]
        self.log_jacobian = float(layout.schema.log_jacobian(rows).sum())


@dataclass(eq=False)
class Chains:
    """Every array leads with the chain axis R, and the parameters then with the class axis K.

    A row is held as `completed` = (1, its continuous cells less their prior mean, its discrete
    columns' latent values), with missing continuous cells filled in. Its latent Gaussian vector in
    any class is a linear function of that, so the sweep's sums and means are all matrix products.
    """

    labels: Ints  # (R, n)
    completed: Floats  # (R, 1 + e, n)
    weights: Floats  # (R, K)
    slopes: Floats  # (R, K, c), 1 / σ
    shifts: Floats  # (R, K, c), (μ − prior mean) / σ
    probabilities: Floats  # (R, K, all levels)
    rates: Floats  # (R, K, counts)
    correlations: Floats  # (R, K, e, e)
    bounds: list[Floats] = field(default_factory=list)  # (2, R, K, values + 1) for each discrete column

    def refresh_bounds(self, data: Observations) -> None:
        self.bounds = [
            cells.bounds(own) for cells, own in zip(data.discrete, self.margin_parameters(data.layout), strict=True)
        ]

    @property
    def cells(self) -> Ints:
        """Each row's place (R, n) in a parameter array whose first two axes are flattened."""
        return self.labels + self.weights.shape[1] * np.arange(len(self.labels))[:, None]

    def occurrences(self, positions: Ints, width: int) -> Floats:
        """How many rows of each class have each of `width` positions, shape (R, K, width)."""
        counts = np.bincount((self.cells * width + positions).ravel(), minlength=self.weights.size * width)
        return counts.reshape(*self.weights.shape, width).astype(float)

    def margin_parameters(self, layout: CopulaColumns) -> list[Floats]:
        """Views, one for each of the layout's margins."""
        rates = [self.rates[:, :, index : index + 1] for index in range(self.rates.shape[2])]
        return rates + layout.split_levels(self.probabilities, layout.ordered)

    def latent_map(self) -> Floats:
        """Shape (R, K, e, 1 + e): times `completed`, it gives the latent vectors."""
        n_columns, n_continuous = self.correlations.shape[2], self.slopes.shape[2]
        linear = np.zeros((*self.weights.shape, n_columns, n_columns + 1))
        diagonal = linear.reshape(*self.weights.shape, -1, copy=False)[:, :, 1 :: n_columns + 2]
        diagonal[:, :, :n_continuous], diagonal[:, :, n_continuous:] = self.slopes, 1
        linear[:, :, :n_continuous, 0] = -self.shifts
        return linear

    def model(self, data: Observations, structure: str, chain: int, n_points: int) -> CopulaModel:
        """A copy of one chain's present parameters."""
        back, n_continuous = data.layout_order, data.n_continuous
        deviations = 1 / self.slopes[chain]
        return CopulaModel(
            data.layout,
            structure,
            self.weights[chain].copy(),
            (data.prior_means + self.shifts[chain] * deviations).take(back[:n_continuous], axis=1),
            deviations.take(back[:n_continuous], axis=1),
            self.probabilities[chain].copy(),
            self.rates[chain].copy(),
            self.correlations[chain].take(back, axis=1).take(back, axis=2),
            np.arange(len(deviations)),
            n_points,
        )


class Tuner:
    """The step sizes of one kind of proposal, and how often it is accepted.

    Steps adapt during the burn-in only, so the draws that are kept come from one fixed Markov kernel.
    """

    def __init__(self, shape: tuple[int, ...], target: float, longest: float) -> None:
        self.steps = np.full(shape, min(1.0, longest))
        self._target, self._longest = target, longest
        self._n_accepted = self._n_tried = 0
        self.is_adapting = True

    def record(self, accepted: Bools, tuned: Bools | bool = True) -> None:
        """`tuned` marks the proposals that used the step size."""
        if self.is_adapting:
            self.steps = np.clip(self.steps * np.exp(0.15 * tuned * (accepted - self._target)), 1e-3, self._longest)
        else:
            self._n_accepted += int(np.count_nonzero(accepted))
            self._n_tried += accepted.size

    @property
    def acceptance_rate(self) -> float:
        return self._n_accepted / max(self._n_tried, 1)


def accept(log_ratios: Floats, rng: np.random.Generator) -> Bools:
    """The Metropolis-Hastings test. NaN is a refusal."""
    return log_ratios > -rng.standard_exponential(log_ratios.shape)
