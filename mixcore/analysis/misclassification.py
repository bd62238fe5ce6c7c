"""The second of the three steps: how often a row of one class is assigned to another, and how sure that is.

The error rates come from the fitted model, so they share its sampling error. `Tilts` gives that to the first order,
which falls short where the rates are loosely determined. There, the second and third steps are repeated under draws of
the class model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mixcore.analysis.class_draws import drawn_classes
from mixcore.analysis.classified import ClassifiedTable
from mixcore.analysis.tilts import Tilts
from mixcore.utils.arrays import Bools, Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError

_LOOSE = 0.035  # as the standard error of a rate; beyond it, first-order intervals begin to cover too seldom
_N_STEPS = 200
_MOST_CONDITION = 1e4  # of the matrix of rates; beyond it, a class can hardly be told from the others


class Assignment(NamedTuple):
    """Each row's class, and the chance (K, K) that a row of class t is assigned to class s."""

    labels: Ints
    rates: Floats

    @classmethod
    def of(cls, labels: Ints, probabilities: Floats, weights: Floats) -> "Assignment":
        sums = (probabilities * weights) @ np.eye(len(probabilities))[labels]
        return cls(labels, sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-300))

    @property
    def likelihoods(self) -> Floats:
        """Shape (n, K): the chance of each row's assignment under each true class."""
        return self.rates[:, self.labels].T.clip(1e-12)


_DRAWN: WeakKeyDictionary[ClassifiedTable, list[Floats]] = WeakKeyDictionary()  # they serve every outcome


def _with_own_sizes(result: ClassifiedTable, probabilities: Floats, sizes: Floats, weights: Floats) -> Floats:
    """Posteriors (K, n) under the class `sizes`, with those refitted by EM to rows that may be a subgroup."""
    if result.model.solution_.model.unmerged.classes.borders:  # those do not follow the sizes
        return probabilities
    for _ in range(_N_STEPS):
        implied_sizes = probabilities @ weights / weights.sum() + 1e-12
        if np.abs(implied_sizes - sizes).max() < 1e-5:
            break
        probabilities, sizes = probabilities * (implied_sizes / sizes)[:, None], implied_sizes
        probabilities /= probabilities.sum(axis=0)
    return probabilities


@dataclass(frozen=True, eq=False)
class Misclassification:
    """The error rates of assigning each row to its most probable class, and their sampling error.

    The rate D_ts = Σ_i w_i·τ_it·[s_i = s] / Σ_i w_i·τ_it is the chance that a row of class t is assigned to class s.
    The sums are over the rows that are counted, and the class model's `tilts` are from all.
    """

    result: ClassifiedTable
    is_counted: Bools
    probabilities: Floats  # (K, n), under the counted rows' class sizes
    tilts: Tilts

    @classmethod
    def of(cls, result: ClassifiedTable) -> "Misclassification":
        probabilities = _with_own_sizes(result, result.responsibilities, result.model.weights_, result.class_weights)
        return cls(result, np.ones(len(result.weights), bool), probabilities, Tilts(result, probabilities))

    def among(self, is_counted: Bools) -> "Misclassification":
        """For the rows that have an outside column. The others often lack answers too, and are misplaced more.

        If those rows give no rates, as when a class has none of them, the whole table's stand in.
        """
        if is_counted.all():
            return self
        sizes, weights = self._sizes / self._sizes.sum(), self.result.class_weights * is_counted
        probabilities = _with_own_sizes(self.result, self.probabilities, sizes, weights)
        if np.linalg.cond(Assignment.of(self.result.assigned, probabilities, weights).rates) > _MOST_CONDITION:
            return self
        return Misclassification(self.result, is_counted, probabilities, self.tilts)

    @cached_property
    def _weights(self) -> Floats:
        return self.result.class_weights * self.is_counted

    @cached_property
    def _sizes(self) -> Floats:
        return self.probabilities @ self._weights + 1e-300

    @cached_property
    def assignment(self) -> Assignment:
        assignment = Assignment.of(self.result.assigned, self.probabilities, self._weights)
        if np.linalg.cond(rates := assignment.rates) > _MOST_CONDITION:
            raise InputError(
                f"{self.result.class_names[rates.diagonal().argmin()]} can hardly be told from the others in these "
                "rows, so it cannot be compared with them. Give more of its rows, or lower K."
            )
        return assignment

    def covariance(self, influences: Floats, slopes: Floats, estimate: Callable[[Assignment], Floats]) -> Floats:
        """The covariance of m estimates that depend on the error rates.

        By the delta method, it is Σ_i v_i·ψ_i·ψ_iᵀ, where v are the variance weights. A row's influence ψ_i has three
        parts: under known rates, through the rates, and through the class model. If the rates are loosely determined,
        the last two give way to the `spread` of the estimates over draws of the class model.

        Parameters
        ----------
        influences : ndarray of shape (n, m)
            Each row's effect on the estimates, for a unit of its weight, under known rates.
        slopes : ndarray of shape (K, K, m)
            The derivatives of the estimates by each rate.
        estimate : callable
            From an `Assignment` to the m estimates.

        Returns
        -------
        covariance : ndarray of shape (m, m)
        """
        weights = self.result.variance_weights
        if self.is_loose and self._drawn:
            between = self.spread(np.array([*map(estimate, self._drawn)]) - estimate(self.assignment))
            return (influences.T * weights) @ influences + between
        influences = influences + self._influences(slopes)
        return (influences.T * weights) @ influences

    def spread(self, shifts: Floats) -> Floats:
        """The covariance that the class model adds to estimates which its draws move by `shifts` (draws, m)."""
        return min(self._share_of_fit, 1.0) * shifts.T @ shifts / len(shifts)

    @cached_property
    def is_loose(self) -> bool:
        """Whether the rates are too uncertain for the delta method, so that draws must stand in."""
        verdict = getattr(self.result.model, "verdict_", None)
        if verdict and verdict.are_segments:  # they are what the analyst asked for, and estimate no true classes
            return False
        return bool(np.sqrt(self._share_of_fit) * self._looseness() > _LOOSE)

    @property
    def _share_of_fit(self) -> float:
        """The size of these rows over that of the fit. A model fitted to more rows is surer than these suggest."""
        return float(self.result.weighted_rows.total / self.result.model.solution_.criteria.n_rows)

    @cached_property
    def _drawn(self) -> list[Assignment]:
        if (result := self.result) not in _DRAWN:
            _DRAWN[result] = [draw.astype(np.float32) for draw in drawn_classes(result)]
        draws = (Assignment.of(draw.argmax(axis=0), draw, self._weights) for draw in _DRAWN[result])
        return [draw for draw in draws if np.linalg.cond(draw.rates) <= _MOST_CONDITION]

    def _looseness(self) -> float:
        """The largest standard error of a class's chance to be assigned rightly, to the first order."""
        labels = np.arange(self.result.size)
        slopes = np.zeros((len(labels),) * 3)
        slopes[labels, labels, labels] = 1
        return float(np.sqrt(self.result.variance_weights @ self._influences(slopes) ** 2).max())

    def _influences(self, slopes: Floats) -> Floats:
        """Each row's effect (n, m) on m quantities with `slopes` (K, K, m), through the rates and the class model."""
        slopes, assigned = slopes / self._sizes[:, None, None], self.result.assigned
        effects = slopes - np.einsum("ts,tsm->tm", self.assignment.rates, slopes)[:, None]
        direct = np.zeros((len(assigned), slopes.shape[2]))
        for label in range(self.result.size):
            rows = (assigned == label) & self.is_counted
            direct[rows] = self.probabilities[:, rows].T @ effects[:, label]
        return direct + self.tilts.influences(effects, direct, self.is_counted)
