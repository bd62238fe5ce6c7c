"""Classes that are nested in those of another mixture."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Borders:
    """A two-stage assignment: `rule`, a mixture of the same columns, picks a parent, and each class lies within one.

    After a split, the rule is the mixture before it, so that no other class gains or loses a row. For segments with
    a minimum share, it is a mixture whose weights favour the small ones. Either way the mixture that has the borders
    still describes the classes: its weights, parameters and draws are theirs.
    """

    rule: Any
    parents: Ints  # (K,), the rule's class in which each class lies

    def probabilities(self, rows: Rows, posteriors: Floats) -> Floats:
        """P(class | x) = P(parent | x) · P(class | x, parent). `posteriors` (K, n) are those without borders."""
        are_siblings = self.parents == self.parents[:, None]
        return self.rule.score(rows)[1][self.parents] * posteriors / (are_siblings @ posteriors)

    def assign(self, model: Any, rows: Rows, probabilities: Floats) -> Ints:
        """The most probable class of `model`, which has these borders, within the parent that the rule gives a row."""
        ruling = model.with_classes(self.rule)
        chosen = ruling.assign(rows, ruling.score(rows)[1])
        return np.where(self.parents[:, None] == chosen, probabilities, -1).argmax(axis=0)
