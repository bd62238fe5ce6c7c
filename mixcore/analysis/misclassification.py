"""The second of the three steps: how often a row of one class is assigned to another, and how sure that is.

The error rates come from the fitted model, so they share its sampling error. That is found in the same way for every
family: each class's density is allowed to tilt, exp(δ·features), and the information about δ is the outer product of
the rows' scores. For latent classes and Gaussian mixtures these are the model's own parameters. That is of the
first order, and falls short where the rates are loosely determined. There, the second and third steps are repeated
under draws of the class model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mixcore.analysis.class_draws import drawn_classes, nearest_covariance_model
from mixcore.analysis.classified import ClassifiedTable
from mixcore.data.columns import CategoricalColumn
from mixcore.utils.arrays import Bools, Floats, Ints, shown_rows
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError

_MOST_TILTS, _ROWS_PER_TILT, _MOST_ROWS = 600, 4, 10_000
_LOOSE = 0.035  # as the standard error of a rate; beyond it, first-order intervals begin to cover too seldom
_N_STEPS = 200
_MOST_CROSSED = 6  # numeric columns whose products count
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


_DRAWN: WeakKeyDictionary[ClassifiedTable, list[Assignment]] = WeakKeyDictionary()  # they serve every outcome


@dataclass(frozen=True, eq=False)
class Misclassification:
    """The error rates of assigning each row to its most probable class, and their sampling error.

    The rate D_ts = Σ_i w_i·τ_it·[s_i = s] / Σ_i w_i·τ_it is the chance that a row of class t is assigned to class s.
    """

    result: ClassifiedTable

    @cached_property
    def _probabilities(self) -> Floats:
        """The posteriors (K, n), with the class sizes refitted by EM: these rows may be a subgroup with other sizes."""
        probabilities, sizes = self.result.responsibilities, self.result.model.weights_
        if self.result.model.solution_.model.unmerged.classes.borders:  # those do not follow the sizes
            return probabilities
        for _ in range(_N_STEPS):
            implied_sizes = probabilities @ self.result.class_weights / self.result.class_weights.sum() + 1e-12
            if np.abs(implied_sizes - sizes).max() < 1e-5:
                break
            probabilities, sizes = probabilities * (implied_sizes / sizes)[:, None], implied_sizes
            probabilities /= probabilities.sum(axis=0)
        return probabilities

    @cached_property
    def _sizes(self) -> Floats:
        return self._probabilities @ self.result.class_weights

    @cached_property
    def assignment(self) -> Assignment:
        assignment = Assignment.of(self.result.assigned, self._probabilities, self.result.class_weights)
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
        direct = self._direct_influences(slopes)
        influences = influences + direct + self._model_influences(slopes, direct)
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

    @property
    def _drawn(self) -> list[Assignment]:
        result = self.result
        if result not in _DRAWN:
            draws = (Assignment.of(draw.argmax(axis=0), draw, result.class_weights) for draw in drawn_classes(result))
            _DRAWN[result] = [draw for draw in draws if np.linalg.cond(draw.rates) <= _MOST_CONDITION]
        return _DRAWN[result]

    def _looseness(self) -> float:
        """The largest standard error of a class's chance to be assigned rightly, to the first order."""
        labels = np.arange(self.result.size)
        slopes = np.zeros((len(labels),) * 3)
        slopes[labels, labels, labels] = 1
        direct = self._direct_influences(slopes)
        influences = direct + self._model_influences(slopes, direct)
        return float(np.sqrt(self.result.variance_weights @ influences**2).max())

    def _effects(self, slopes: Floats) -> Floats:
        """What a row of class t, assigned to s, would add to each of m quantities with `slopes` (K, K, m)."""
        slopes = slopes / self._sizes[:, None, None]
        return slopes - np.einsum("ts,tsm->tm", self.assignment.rates, slopes)[:, None]

    def _direct_influences(self, slopes: Floats) -> Floats:
        """Each row's effect (n, m) through the rates, for a unit of its weight, if the class model were known."""
        effects, direct = self._effects(slopes), np.zeros((len(self.result.assigned), slopes.shape[2]))
        for label in range(self.result.size):
            direct[self.result.assigned == label] = (
                self._probabilities[:, self.result.assigned == label].T @ effects[:, label]
            )
        return direct

    def _model_influences(self, slopes: Floats, direct: Floats) -> Floats:
        """Each row's further effect (n, m), through the class model.

        It is uᵢᵀ·I⁻¹·g, with uᵢ the row's score for the tilts δ, I = Σ w·u·uᵀ, and g the estimates' derivative by δ.
        """
        result, effects, (index, weights) = self.result, self._effects(slopes), self._sample
        gradients = []
        for label, derivatives in enumerate(self._derivatives):
            deviations = effects[label, result.assigned[index]] - direct[index]
            gradients.append(derivatives.T @ (deviations * weights[:, None]))
        constraint = self._constraint
        shifts = constraint @ np.linalg.solve(self._information, constraint.T @ np.vstack(gradients))
        influences, (features, is_seen) = np.zeros(direct.shape), self._filled
        for label, shift in enumerate(np.split(shifts, result.size)):
            tilted = shift[0] + features @ shift[1:] - is_seen @ (self._means[label, :, None] * shift[1:])
            influences += self._probabilities[label, :, None] * tilted
            influences -= self._sizes[label] / self._sizes.sum() * shift[0]
        return influences

    @cached_property
    def _sample(self) -> tuple[Ints, Floats]:
        """Some rows, with weights that make them stand for all."""
        weights = self.result.class_weights
        index = shown_rows(len(weights), _MOST_ROWS)
        return index, weights[index] * weights.sum() / weights[index].sum()

    @cached_property
    def _derivatives(self) -> list[Floats]:
        """For each class, its probability times its tilts in the sample.

        The tilts are a constant, and the features about their means in that class. A missing cell's are 0.
        """
        index = self._sample[0]
        features, is_seen = (part[index] for part in self._filled)
        return [
            probabilities[:, None] * np.column_stack([np.ones(len(index)), features - is_seen * means])
            for probabilities, means in zip(self._probabilities[:, index], self._means, strict=True)
        ]

    @cached_property
    def _information(self) -> Floats:
        """About the free tilts. Its ridge, worth a tenth of a row, settles the directions that change nothing."""
        weights, scores = self._sample[1], np.hstack(self._derivatives)
        scores[:, :: scores.shape[1] // self.result.size] -= self._sizes / self._sizes.sum()
        scores *= np.sqrt(weights)[:, None]
        information = self._constraint.T @ (scores.T @ scores) @ self._constraint
        return information + 0.1 * weights.mean() * np.eye(len(information))

    @cached_property
    def _constraint(self) -> Floats:
        """The matrix from the free tilts to those of all classes. Classes that share a covariance tilt alike in it."""
        result, is_shared = self.result, np.append(False, self._described[1])
        if "V" in nearest_covariance_model(result.model.solution_.model):
            is_shared[:] = False
        identity = np.eye(len(is_shared))
        separate, shared = identity[:, ~is_shared], identity[:, is_shared]
        return np.hstack([np.kron(np.eye(result.size), separate), np.tile(shared, (result.size, 1))])

    @cached_property
    def _means(self) -> Floats:
        shares, (features, is_seen) = self._probabilities * self.result.class_weights, self._filled
        return shares @ features / np.maximum(shares @ is_seen, 1e-300)

    @cached_property
    def _filled(self) -> tuple[Floats, Floats]:
        """The features with 0 where they are missing, and 1 where they are not."""
        is_seen = ~np.isnan(self._described[0])
        return np.where(is_seen, self._described[0], 0), 1.0 * is_seen

    @cached_property
    def _described(self) -> tuple[Floats, Bools]:
        """The features (n, any) of the columns that matter most, and which of them stand for a covariance."""
        result, schema = self.result, self.result.schema
        n_rows = result.class_weights.sum() if result.are_frequencies else np.count_nonzero(result.class_weights)
        room = max(int(min(_MOST_TILTS, n_rows / _ROWS_PER_TILT) / result.size), 2)
        features, numbers = list[tuple[Floats, bool]](), []
        for column in (column for column in result.leading_columns if len(features) < room):
            cells = schema.cells(result.rows, [column])[0]
            if isinstance(column, CategoricalColumn):
                codes = range(1, len(column.levels))[:room]
                features += [(np.where(cells < 0, np.nan, cells == code), False) for code in codes]
            elif np.isfinite(cells).any():
                values = ((cells - np.nanmean(cells)) / (np.nanstd(cells) or 1)).clip(-5, 5)
                features += [(values, False), (values**2, column.kind == "continuous")]
                if column.kind == "continuous":
                    numbers.append(values)
        if not nearest_covariance_model(result.model.solution_.model).endswith("I"):
            features += [(first * second, True) for first, second in combinations(numbers[:_MOST_CROSSED], 2)]
        kept = features[:room]
        values = np.reshape([feature for feature, _ in kept], (-1, len(result.weights))).T
        return values, np.array([is_shared for _, is_shared in kept], bool)
