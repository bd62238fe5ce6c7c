"""The sampling error of a fitted class model, to the first order and in the same way for every family.

Each class's density is allowed to tilt, exp(δ·features), and the information about δ is the outer product of the rows'
scores. For latent classes and Gaussian mixtures these are the model's own parameters.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixcore.analysis.class_draws import nearest_covariance_model
from mixcore.analysis.classified import ClassifiedTable
from mixcore.data.columns import CategoricalColumn
from mixcore.utils.arrays import Bools, Floats, Ints, shown_rows
from mixcore.utils.caching import cached_property

_MOST_TILTS, _ROWS_PER_TILT, _MOST_ROWS = 600, 4, 10_000
_MOST_CROSSED = 6  # numeric columns whose products count


@dataclass(frozen=True, eq=False)
class Tilts:
    """Of the model that gave the result's rows these class `probabilities` (K, n)."""

    result: ClassifiedTable
    probabilities: Floats

    def influences(self, effects: Floats, direct: Floats, is_counted: Bools) -> Floats:
        """Each row's effect (n, m) on m sums, through the class model.

        It is uᵢᵀ·I⁻¹·g, with uᵢ the row's score for the tilts δ, I = Σ w·u·uᵀ, and g the sums' derivative by δ.

        Parameters
        ----------
        effects : ndarray of shape (K, K, m)
            What a row of class t, assigned to s, adds to each sum.
        direct : ndarray of shape (n, m)
            What each row adds, on average over its classes.
        is_counted : ndarray of shape (n,)
            The rows that the sums are over.
        """
        result, (index, weights) = self.result, self._sample
        gradients = []
        for label, derivatives in enumerate(self._derivatives):
            deviations = effects[label, result.assigned[index]] - direct[index]
            gradients.append(derivatives.T @ (deviations * (weights * is_counted[index])[:, None]))
        constraint = self._constraint
        shifts = constraint @ np.linalg.solve(self._information, constraint.T @ np.vstack(gradients))
        influences, (features, is_seen) = np.zeros(direct.shape), self._filled
        for label, shift in enumerate(np.split(shifts, result.size)):
            tilted = shift[0] + features @ shift[1:] - is_seen @ (self._means[label, :, None] * shift[1:])
            influences += self.probabilities[label, :, None] * tilted - self._shares[label] * shift[0]
        return influences

    @cached_property
    def _shares(self) -> Floats:
        return np.average(self.probabilities, 1, self.result.class_weights)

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
            for probabilities, means in zip(self.probabilities[:, index], self._means, strict=True)
        ]

    @cached_property
    def _information(self) -> Floats:
        """About the free tilts. Its ridge, worth a tenth of a row, settles the directions that change nothing."""
        weights, scores = self._sample[1], np.hstack(self._derivatives)
        scores[:, :: scores.shape[1] // self.result.size] -= self._shares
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
        shares, (features, is_seen) = self.probabilities * self.result.class_weights, self._filled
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
