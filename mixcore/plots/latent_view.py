"""An MDGMM's latent space, as the player draws it."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from mixcore.explore.axes import latent_axes
from mixcore.models.mdgmm.architecture import COLUMNS, HEADS, JUNCTION, Architecture
from mixcore.plots.player import arrows_on, described_rows, packed_points, summary
from mixcore.results.dataset import Dataset
from mixcore.results.latent import aligned
from mixcore.results.maps import Axis, jitter
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property


class LatentView:
    """The player's picture of the rows in one latent layer. Until there is a frame, they lie on FAMD's axes."""

    def __init__(self, dataset: Dataset, layer: str | None, axes: tuple[int, ...], result: Result | None) -> None:
        self._dataset, self._layer, self._axes, self._result = dataset, layer, axes, result
        self._start = [_standardised(axis) for axis in dataset.famd_axes(3)[: len(axes)]]
        self.description: dict[str, Any] = {
            "id": f"{dataset.key} {layer} {axes}",
            "isLatent": True,
            "axes": [{"title": f"axis {axis + 1}"} for axis in axes],
            "points": packed_points(np.column_stack([axis.values for axis in self._start])),
            **described_rows(dataset),
        }

    def axes_of(self, is_resting: bool, panel: int | None) -> Sequence[Axis]:
        if self._result is None:
            return self._start
        return latent_axes(self._result, self._layer or default_layer(self._result.last_frame), self._axes)

    @cached_property
    def arrows(self) -> list[list[dict[str, Any]]]:
        return [arrows_on(self._dataset, self.axes_of(True, None))]

    def encode(self, frames: Sequence[Frame], first: int) -> list[dict[str, Any]]:
        if not frames:
            return []
        layer = self._layer if self._layer in frames[-1].coordinates else default_layer(frames[-1])
        places = [frame.coordinates.get(str(layer), frame.coordinates[default_layer(frame)]) for frame in frames]
        maps = aligned(places, frames[-1].phase == "result")
        return [
            summary(frame) | {"points": self._packed(points, self._axes), "diagram": _diagram(frame)}
            for frame, points in zip(frames[first:], maps[first:], strict=True)
        ]

    @staticmethod
    def _packed(points: Floats, axes: Sequence[int]) -> dict[str, Any]:
        """An axis that the layer lacks is spread at random, so that rows do not hide each other."""
        has_axis = np.pad(np.abs(points).max(axis=0) > 1e-6, (0, max(axes) + 1))
        shown = np.array([points[:, axis] if has_axis[axis] else jitter(len(points), axis) for axis in axes]).T
        return packed_points(shown)


def _standardised(axis: Axis) -> Axis:
    spread = axis.values.std()
    return Axis(axis.title, axis.values / spread, place_all=lambda: axis.all_values / spread)


def default_layer(frame: Frame) -> str:
    return next(node.name for node in (COLUMNS, JUNCTION) if node.name in frame.coordinates)


def _diagram(frame: Frame) -> list[dict[str, Any]]:
    """A box for the columns and for each latent variable, with its place and the mixture that leads to the next."""
    architecture = cast(Architecture, frame.architecture)
    sizes = dict(architecture.layers())
    tail_start = 1 + max(len(architecture.chains[head]) for head in HEADS)
    lanes = {"continuous": -1, "discrete": 1, "tail": 0}

    def box(name: str, place: tuple[int, int], size: int, node: Any, parent: Any) -> dict[str, Any]:
        n_components = sizes[node].n_components if node in sizes else 0
        is_classes = node == architecture.clustering_nodes[0]
        return {"name": name, "place": place, "size": size, "k": n_components, "classes": is_classes, "to": parent}

    boxes = []
    for node, size in architecture.dimensions.items():
        place = (tail_start if node.chain == "tail" else 1) + node.depth, lanes[node.chain]
        boxes.append(box(node.name, place, size, node, architecture.parent(node).name if node in sizes else None))
    if architecture.name == "m2":
        return boxes + [box(head, (0, lanes[head]), 0, None, architecture.first(head).name) for head in HEADS]
    return [*boxes, box("columns", (0, 0), 0, COLUMNS if architecture.name == "dgmm" else None, JUNCTION.name)]
