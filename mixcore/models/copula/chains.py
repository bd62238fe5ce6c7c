"""The state of several Markov chains that advance together, and the tuning of their proposals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixcore.data.rows import Rows
from mixcore.models.copula.columns import CopulaColumns, Slots
from mixcore.models.copula.priors import PRIORS
from mixcore.utils.arrays import Bools, Floats, Ints


class Observations:
    """The sampler's data, with the continuous columns centred and the complete ones first.

    Attributes
    ----------
    continuous : ndarray of shape (n, c)
    blurs : ndarray of shape (n, c)
        Each continuous cell is treated as spread around its value with this variance: a little against rounding, and
        that of its interval if it stands for one. No class can then collapse onto tied values.
    order, layout_order : ndarrays of shape (e,)
        The sampler's columns as positions in the layout, and back.
    """

    def __init__(self, layout: CopulaColumns, rows: Rows, prior: str) -> None:
        self.layout, self.slots, self.n_rows = layout, Slots(layout, rows), len(rows)
        self.n_continuous = n_continuous = len(rows.continuous)
        gaps_last = np.argsort(np.isnan(rows.continuous).any(axis=1), kind="stable")
        self.order = np.append(gaps_last, np.arange(n_continuous, len(layout.names)))
        self.layout_order = np.argsort(self.order)
        continuous = np.ma.masked_invalid(rows.continuous[gaps_last])  # a sample may have no cell of a column
        self.centres = continuous.mean(axis=1).filled(0)
        self.continuous = np.ascontiguousarray(continuous.filled(np.nan).T - self.centres)
        self.prior = PRIORS[prior](np.maximum(continuous.ptp(axis=1).filled(0), 2))
        self.blurs = self.prior.blurs(layout.schema.variance_floors[gaps_last]) + np.zeros(self.continuous.shape)
        if rows.cell_variances is not None:
            self.blurs += rows.cell_variances[gaps_last].T
        self.log_jacobian = float(layout.schema.log_jacobian(rows).sum())


@dataclass(eq=False)
class Chains:
    """The state of R chains, with K classes and e copula columns, of which the first c are continuous.

    A row's latent vector is `latent` times its class's `stretches`, less its `offsets`. Steps that move a whole class
    change only those two, and the next pass over the rows applies them.
    """

    labels: Ints  # (R, n)
    latent: Floats  # (R, n, e)
    stretches: Floats  # (R, K, e)
    offsets: Floats
    weights: Floats  # (R, K)
    slopes: Floats  # (R, K, c), 1 / σ
    shifts: Floats  # (R, K, c), (μ − the column's mean) / σ
    probabilities: Floats  # (R, K, all levels)
    counts: Floats  # (R, K, count columns, 3)
    correlations: Floats  # (R, K, e, e)
    bounds: Floats  # (R, K, slots, 2)
    sums: Floats  # (R, K, 1 + e, 1 + e): Σ v·vᵀ over v = (1, latent vector), with the blur. The corner is the size.
    occurrences: Floats  # (R, K, slots)
    blurs: Floats  # (R, K, c), the sums of the rows' blurs

    def __getitem__(self, chain: int) -> Self:
        """A view of one chain, without the first axis."""
        return type(self)(**{name: values[chain] for name, values in vars(self).items()})

    def move(self, stretches: Floats, offsets: Floats) -> None:
        """Turn each latent y into stretch·y − offset, with the continuous margins to match. Both are (R, K, e)."""
        continuous = slice(self.slopes.shape[2])
        self.slopes = self.slopes * stretches[..., continuous]
        self.shifts = self.shifts * stretches[..., continuous] + offsets[..., continuous]
        self.stretches, self.offsets = self.stretches * stretches, self.offsets * stretches + offsets
        for _ in range(2):  # the lines, and then the columns
            self.sums[:, :, 1:] = stretches[..., None] * self.sums[:, :, 1:] - offsets[..., None] * self.sums[:, :, :1]
            self.sums = self.sums.mT


class Tuner:
    """The step sizes of one kind of proposal, and how often each is accepted.

    Steps adapt during the burn-in only, so the draws that are kept come from one fixed Markov kernel.
    """

    def __init__(self, shape: tuple[int, ...], target: float, longest: float) -> None:
        self.steps = np.full(shape, min(1.0, longest))
        self._target, self._longest = target, longest
        self._n_accepted, self._n_tried = np.zeros(shape[2:]), np.zeros(shape[2:])
        self.is_adapting = True

    def record(self, accepted: Bools, tuned: Bools | bool = True, tried: Bools | bool = True) -> None:
        """Adapt the steps, or count acceptances. `tuned` marks the proposals that used the step size."""
        if self.is_adapting:
            self.steps = np.clip(self.steps * np.exp(0.2 * tuned * (accepted - self._target)), 1e-3, self._longest)
        else:
            self._n_accepted += accepted.mean(axis=(0, 1))
            self._n_tried += tried

    @property
    def acceptance_rates(self) -> Floats:
        """The share of proposals accepted after the burn-in, by column if the steps are. NaN if none was tried."""
        return self._n_accepted / np.where(self._n_tried, self._n_tried, np.nan)


def accept(log_ratios: Floats, rng: np.random.Generator) -> Bools:
    """The Metropolis-Hastings test: True with probability min(1, ratio). A ratio that is not finite is refused."""
    return np.isfinite(log_ratios) & (log_ratios > -rng.standard_exponential(log_ratios.shape))
