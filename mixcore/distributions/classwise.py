"""Parameters that hold one entry per class: frozen dataclasses whose arrays lead with the class axis."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np

from mixcore.arrays import Bools, Ints


class Classwise:
    def take(self, index: Ints | Bools) -> Self:
        """The chosen classes, in the order given."""
        return self._combine(lambda array: array[index])

    def join(self, other: Self) -> Self:
        """These classes followed by those of `other`."""
        return self._combine(lambda *arrays: np.concatenate(arrays), other)

    def _combine(self: Any, function: Callable[..., Any], *others: Any) -> Any:
        changed = {}
        for field in fields(self):
            own, *theirs = (getattr(holder, field.name) for holder in (self, *others))
            if isinstance(own, Classwise):
                changed[field.name] = own._combine(function, *theirs)
            elif isinstance(own, np.ndarray):
                changed[field.name] = function(own, *theirs)
        return replace(self, **changed)
