"""How the classes split as K grows, and the colour that each keeps on the way."""

from itertools import count, filterfalse, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mixcore.base.fit import MERGE
from mixcore.metrics.partitions import matched_numbers
from mixcore.utils.arrays import Floats, Ints

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator

_MOST_ROWS = 20_000


class Level(NamedTuple):
    """The classes at one K."""

    model: "MixtureEstimator"
    colours: list[int]  # each class's place in the palette
    weights: Floats | None = None  # of the model's rows

    @property
    def size(self) -> int:
        return len(self.colours)

    @property
    def labels(self) -> Ints:
        """Of some rows, the same at every level."""
        return _thinned(self.model.labels_).clip(0)

    def shared_with(self, other: "Level") -> Floats:
        """The share of the rows in each two classes, with this level's down and the other's across."""
        pairs = np.bincount(self.labels * other.size + other.labels, _thinned(self.weights), self.size * other.size)
        return pairs.reshape(self.size, other.size) / pairs.sum()


def _thinned(values: Any) -> Any:
    return None if values is None else values[:: -(-len(values) // _MOST_ROWS)]


def _level(model: "MixtureEstimator", like: Level | None = None, used: frozenset[int] = frozenset()) -> Level:
    """A class takes the colour of the one that it best matches in `like`, or else one that is not `used`."""
    level = Level(model, list(range(model.n_components_)))
    if like is None:
        return level
    fresh = (colour for colour in count() if colour not in used and colour not in like.colours)
    matches = matched_numbers(np.append(like.labels, like.size - 1), np.append(level.labels, -1), level.size)
    return Level(model, [like.colours[match] if match < like.size else next(fresh) for match in matches])


def _determined(levels: dict[int, Level]) -> dict[int, Level]:
    """Those with no more parameters than a table of items can determine. The others' classes are arbitrary."""
    from mixcore.models.em.diagnostics import most_parameters  # late, as the app's first page loads no estimator

    models = {size: level.model.solution_.model for size, level in levels.items()}
    return {size: levels[size] for size, own in models.items() if own.n_parameters <= most_parameters(own.schema)}


def _anchored_levels(model: Any) -> dict[int, Level]:
    """Colours spread up and down from the answer, so that they do not depend on which K is the result."""
    first = _level(model.shortlist_[0] if hasattr(model, "verdict_") else model)
    levels, sizes = {first.size: first}, sorted({first.size, *model.fits_})
    for onwards in (sizes[sizes.index(first.size) :], sizes[sizes.index(first.size) :: -1]):
        for before, size in pairwise(onwards):
            levels[size] = _level(model.with_components(size), levels[before], frozenset(first.colours))
    return dict(sorted(levels.items()))


def _edited_colours(model: Any) -> list[int]:
    """After merges and splits, a class has the colour of its parent, and the smaller part of a split has a new one.

    Empty unless the model was edited.
    """
    edits = model.solution_.edits
    if not edits or not all(edit.parents for edit in edits):
        return []
    colours = _unedited_colours(model)
    for edit in edits:
        before, colours = colours, []
        fresh = filterfalse(before.__contains__, count())
        for parent in edit.parents:
            colours.append(next(fresh) if before[parent] in colours else before[parent])
    return colours


def _unedited_colours(model: Any) -> list[int]:
    from mixcore.selection.editing import selection_code  # late, as the app's first page loads no estimator

    first = model.solution_.edits[0]
    size = len(first.parents) + (len(first.classes) - 1 if first.action == MERGE else -1)
    if not hasattr(model, "verdict_"):
        return list(range(size))
    listed = [other for other in model.shortlist_ if selection_code(other) == first.origin]
    return class_colours(listed[0] if listed else model.with_components(size))


def _placed(model: "MixtureEstimator", levels: dict[int, Level]) -> Level:
    if colours := _edited_colours(model):
        return _level(model)._replace(colours=colours)
    level = levels[min(levels, key=lambda size: abs(size - model.n_components_))]
    return level if level.model.solution_ is model.solution_ else _level(model, level)


def class_tree(model: "MixtureEstimator", weights: Floats | None = None) -> list[Level]:
    """A level for each K of a model with a verdict. At the model's own K it has the model's own classes."""
    levels = _anchored_levels(model)
    levels = _determined(levels) | {model.n_components_: _placed(model, levels)}
    return [levels[size]._replace(weights=weights) for size in sorted(levels)]


def every_level(model: Any, weights: Floats) -> list[Level]:
    """A level for each K of a search, and for any other grouping that is on its shortlist or is the model's own."""
    levels = _anchored_levels(model)
    by_fit = {level.model.solution_: level for level in _determined(levels).values()}
    for other in [*getattr(model, "shortlist_", ()), model]:
        if other.solution_ not in by_fit:
            by_fit[other.solution_] = _placed(other, levels)
    rising = sorted(by_fit.values(), key=lambda level: level.size)
    return [level._replace(weights=weights) for level in rising]


def class_colours(model: "MixtureEstimator") -> list[int]:
    """Each class's place in the palette."""
    if colours := _edited_colours(model):
        return colours
    if not hasattr(model, "verdict_") or model.shortlist_[0].solution_ is model.solution_:
        return list(range(model.n_components_))
    return _placed(model, _anchored_levels(model)).colours
