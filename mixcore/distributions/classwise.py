"""Parameters that hold one entry per class: frozen dataclasses whose arrays lead with the class axis."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from mixcore.utils.arrays import Bools, Ints


class Classwise:
    """Cuts and joins all the array fields of a dataclass along the class axis."""

    def replace(self, **changes: Any) -> Self:
        """Like `dataclasses.replace`, which is slow enough to show in an EM iteration on a small table."""
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, **changes)
        return changed

    def take(self, index: Ints | Bools) -> Self:
        """The chosen classes, in the order given."""
        positions = np.flatnonzero(index) if index.dtype == bool else index
        return self._combine(lambda array: array.take(positions, axis=0))

    def concatenate(self, other: Self) -> Self:
        """These classes followed by those of `other`."""
        return self._combine(lambda *arrays: np.concatenate(arrays), other)

    def _combine(self, function: Callable[..., Any], *others: Self) -> Self:
        """With each array replaced by the function of it and of its counterparts in `others`."""
        changes = {}
        for name, field in vars(self).items():
            if isinstance(field, np.ndarray):
                changes[name] = function(field, *[vars(other)[name] for other in others])
            elif isinstance(field, Classwise):
                changes[name] = field._combine(function, *[vars(other)[name] for other in others])
        return self.replace(**changes)
