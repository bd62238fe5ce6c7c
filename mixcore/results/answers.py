"""The answers that stand for a table of items in its film, and the share of each class that gives them."""

from collections.abc import Hashable

import numpy as np

from mixcore.data.weights import read_weights
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.parsing.levels import ordered_codes
from mixcore.results.dataset import Dataset
from mixcore.utils.arrays import Floats
from mixcore.utils.text import level_text

_MOST_ANSWERS = 24  # each needs a line of type
_MOST_LEVELS = 5  # the commonest of one column


def is_items(dataset: Dataset) -> bool:
    """Whether several columns are fitted, and all hold levels."""
    names = dataset.fitted_columns
    return len(names) > 1 and all(dataset.kinds[name] in CATEGORICAL_KINDS for name in names)


class Answers:
    """Among the shown rows. Of too many columns, those are taken that go most with FAMD's plane.

    Attributes
    ----------
    names : list of (str, str)
        Each answer's column and level, in the table's order.
    n_columns : int
        That have an answer among these.
    """

    def __init__(self, dataset: Dataset) -> None:
        by_column = {name: _indicators(dataset, name) for name in dataset.fitted_columns}
        plane = np.array([axis.values for axis in dataset.famd_plane])
        ranked = sorted(by_column, key=lambda name: -max((_pull(own, plane) for _, own in by_column[name]), default=0))
        n_lines = np.cumsum([len(by_column[name]) for name in ranked])
        kept = set(ranked[: int((n_lines <= _MOST_ANSWERS).sum())])
        lines = [(name, *line) for name in by_column if name in kept for line in by_column[name]]
        self.names = [(dataset.titles.short(name), level) for name, level, _ in lines]
        self.n_columns = len(kept)
        self._given = np.array([given for *_, given in lines]).reshape(len(lines), len(dataset.shown))
        self._weights = read_weights(dataset.weights, len(dataset.table)).values[dataset.shown_positions]

    def shares(self, probabilities: Floats) -> Floats:
        """Shape (K, answers), from the class probabilities (K, n). Rows that lack an answer do not count for it."""
        members = probabilities * self._weights
        return members @ np.nan_to_num(self._given).T / np.maximum(members @ np.isfinite(self._given).T, 1e-12)


def _indicators(dataset: Dataset, name: Hashable) -> list[tuple[str, Floats]]:
    """One for a yes or no, one for the upper half of a rating, and else one for each level. NaN where missing."""
    codes, levels = ordered_codes(dataset.shown[name])
    gaps: Floats = np.where(codes < 0, np.nan, 0.0)
    counts = np.bincount(codes + 1, minlength=len(levels) + 1)[1:]
    if dataset.kinds[name] == "ordinal" and len(levels) > 3:
        cut = 1 + int(np.abs(counts.cumsum()[:-1] - counts.sum() / 2).argmin())
        return [(level_text(levels[cut]) + ("+" if cut < len(levels) - 1 else ""), gaps + (codes >= cut))]
    shown = [1] if len(levels) == 2 else sorted(np.argsort(-counts, kind="stable")[:_MOST_LEVELS])
    return [(level_text(levels[code]), gaps + (codes == code)) for code in shown]


def _pull(given: Floats, plane: Floats) -> float:
    """How far from the plane's centre an answer draws the rows, for its spread."""
    centred = np.nan_to_num(given - np.nanmean(given))
    return float(np.linalg.norm(plane @ centred) / (np.linalg.norm(centred) + 1e-100))
