"""The second of the three steps: how often a row of one class is assigned to another, and how sure that is.

The error rates come from the fitted model, so they share its sampling error. That is found in the same way for every
family: each class's density is allowed to tilt, exp(δ·features), and the information about δ is the outer product of
the rows' scores. For latent classes and Gaussian mixtures these are the model's own parameters.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixcore.analysis.segmentation import Segmentation
from mixcore.data.columns import CategoricalColumn
from mixcore.utils.arrays import Bools, Floats, Ints, shown_rows
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError

_MOST_TILTS, _ROWS_PER_TILT, _MOST_ROWS = 600, 4, 10_000
_LOOSE = 0.065  # as the standard error of a rate; beyond it, simulated 95% intervals covered under 90%
_N_STEPS = 200
_MOST_CROSSED = 6  # numeric columns whose products count


@dataclass(frozen=True, eq=False)
class Misclassification:
    """Of the assignment of each row to its most probable class."""

    found: Segmentation

    @cached_property
    def assigned(self) -> Ints:
        return self.found.assigned

    @cached_property
    def _probabilities(self) -> Floats:
        """Under the class sizes of these rows, by EM. They may be a subgroup, with other sizes than the model's."""
        probabilities, sizes = self.found.probabilities, self.found.model.weights_
        if self.found.model.solution_.model.unmerged.classes.borders:  # those do not follow the sizes
            return probabilities
        for _ in range(_N_STEPS):
            implied_sizes = probabilities @ self.found.class_weights / self.found.class_weights.sum() + 1e-12
            if np.abs(implied_sizes - sizes).max() < 1e-5:
                break
            probabilities, sizes = probabilities * (implied_sizes / sizes)[:, None], implied_sizes
            probabilities /= probabilities.sum(axis=0)
        return probabilities

    @cached_property
    def _sizes(self) -> Floats:
        return self._probabilities @ self.found.class_weights

    @cached_property
    def rates(self) -> Floats:
        """Shape (K, K): the chance that a row of class t is assigned to class s."""
        sums = (self._probabilities * self.found.class_weights) @ np.eye(self.found.size)[self.assigned]
        rates = sums / np.maximum(self._sizes, 1e-300)[:, None]
        if np.linalg.cond(rates) > 1e4:
            raise InputError(
                f"Class {rates.diagonal().argmin() + 1} of {len(rates)} can hardly be told from the others in these "
                "rows, so it cannot be compared with them. Give more of its rows, or lower K."
            )
        return rates

    def warnings(self) -> list[str]:
        """Standard errors are of the first order, which fails where the error rates are themselves very unsure."""
        labels = np.arange(self.found.size)
        slopes = np.zeros((len(labels),) * 3)
        slopes[labels, labels, labels] = 1
        if np.sqrt(self.found.variance_weights @ self.influences(slopes) ** 2).max() <= _LOOSE:
            return []
        return [
            "The classes overlap too much for so few rows to pin them down, so these intervals may be too narrow. A "
            "simpler model or fewer classes would give sounder ones."
        ]

    def influences(self, slopes: Floats) -> Floats:
        """Each row's effect (n, m), for a unit of its weight, on m quantities with `slopes` (K, K, m) in the rates."""
        found, slopes = self.found, slopes / self._sizes[:, None, None]
        # What a row of class t, assigned to s, would add.
        effects = slopes - np.einsum("ts,tsm->tm", self.rates, slopes)[:, None]
        direct = np.zeros((len(self.assigned), slopes.shape[2]))
        for label in range(found.size):
            direct[self.assigned == label] = self._probabilities[:, self.assigned == label].T @ effects[:, label]

        index = shown_rows(len(direct), _MOST_ROWS)
        weights = found.class_weights[index] * found.class_weights.sum() / found.class_weights[index].sum()
        scores, gradients = [], []
        for label, probabilities in enumerate(self._probabilities[:, index]):
            derivatives = probabilities[:, None] * self._tilts(label, index)
            deviations = effects[label, self.assigned[index]] - direct[index]
            gradients.append((derivatives * weights[:, None]).T @ deviations)
            derivatives[:, 0] -= self._sizes[label] / self._sizes.sum()
            scores.append(derivatives)
        ties = self._ties
        stacked = np.hstack(scores) @ ties
        # The ridge is worth a tenth of a row. It settles the directions that change nothing.
        information = (stacked * weights[:, None]).T @ stacked + 0.1 * weights.mean() * np.eye(stacked.shape[1])
        shifts = ties @ np.linalg.solve(information, ties.T @ np.vstack(gradients))
        for label, shift in enumerate(np.split(shifts, found.size)):
            direct += self._probabilities[label, :, None] * (self._tilts(label, slice(None)) @ shift)
            direct -= self._sizes[label] / self._sizes.sum() * shift[0]
        return direct

    @cached_property
    def _ties(self) -> Floats:
        """From the free tilts to those of each class. Classes that share a covariance tilt alike in it."""
        found, is_shared = self.found, np.append(False, self._described[1])
        is_shared &= "V" not in found.model.nearest_covariance_model()
        identity = np.eye(len(is_shared))
        separate, shared = identity[:, ~is_shared], identity[:, is_shared]
        return np.hstack([np.kron(np.eye(found.size), separate), np.tile(shared, (found.size, 1))])

    def _tilts(self, label: int, index: Ints | slice) -> Floats:
        """A constant, and the features about their means in this class. A missing cell's are 0."""
        features = self._features[index]
        return np.column_stack([np.ones(len(features)), np.nan_to_num(features - self._means[label])])

    @cached_property
    def _means(self) -> Floats:
        shares = self._probabilities * self.found.class_weights
        return shares @ np.nan_to_num(self._features) / np.maximum(shares @ ~np.isnan(self._features), 1e-300)

    @property
    def _features(self) -> Floats:
        return self._described[0]

    @cached_property
    def _described(self) -> tuple[Floats, Bools]:
        """The features (n, any) of the columns that matter most, and which of them stand for a covariance."""
        found, schema = self.found, self.found.model.solution_.model.schema
        n_rows = found.class_weights.sum() if found.are_frequencies else np.count_nonzero(found.class_weights)
        room = max(int(min(_MOST_TILTS, n_rows / _ROWS_PER_TILT) / found.size), 2)
        features, numbers = list[tuple[Floats, bool]](), []
        for column in (column for column in found.leading_columns if len(features) < room):
            cells = schema.cells(found.rows, [column])[0]
            if isinstance(column, CategoricalColumn):
                codes = range(1, len(column.levels))[:room]
                features += [(np.where(cells < 0, np.nan, cells == code), False) for code in codes]
            elif np.isfinite(cells).any():
                values = ((cells - np.nanmean(cells)) / (np.nanstd(cells) or 1)).clip(-5, 5)
                features += [(values, False), (values**2, column.kind == "continuous")]
                numbers += [values] * (column.kind == "continuous")
        if not found.model.nearest_covariance_model().endswith("I"):
            features += [(first * second, True) for first, second in combinations(numbers[:_MOST_CROSSED], 2)]
        kept = features[:room]
        values = np.reshape([feature for feature, _ in kept], (-1, len(found.weights))).T
        return values, np.array([is_shared for _, is_shared in kept], bool)
