"""The copula's classes in the player: a map for each, side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixcore.data.titles import Titles
from mixcore.explore.axes import copula_axes
from mixcore.plots.player import MapView, arrows_on, packed_points, summary
from mixcore.results.class_axes import class_axis
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from mixcore.utils.caching import cached_property
from pages.ui.maps import PageMap, cached_view

_FURTHEST = 300.0  # a row further out would take the precision of the others


class ClassesView(MapView):
    """Before there is a frame, or with fewer than two columns in the copula, it is a map on FAMD's axes."""

    def __init__(self, dataset: Dataset, titles: Titles, headings: Sequence[str], result: Result | None = None) -> None:
        across, up = dataset.famd_plane
        super().__init__(dataset, across, up)
        self.description["id"] += " by class"
        self._titles, self._headings, self._fitted = titles, headings, result
        self._facing: dict[int, np.ndarray] = {}  # each class's loadings, as they were last drawn

    def axes_of(self, is_resting: bool, panel: int | None) -> Sequence[Axis]:
        return self._axes if self._fitted is None or panel is None else copula_axes(self._fitted, panel)

    @cached_property
    def arrows(self) -> list[list[dict[str, Any]]]:
        """On a class's own map, they are those of its own rows, as its axes are."""
        result, arrows = self._fitted, []
        if result is None or not _has_planes(result.last_frame):
            return [arrows_on(self._dataset, self._axes, most=3)]
        labels = result.labels[self._dataset.shown_positions]
        for label in range(result.size):
            own = [Axis("", np.where(labels == label, axis.values, np.nan)) for axis in copula_axes(result, label)]
            arrows.append(arrows_on(self._dataset, own, most=3))
        return arrows

    def encode(self, frames: Sequence[Frame], first: int) -> list[dict[str, Any]]:
        """A finished fit is encoded from its end, so that the result keeps its own directions."""
        if frames and frames[-1].phase == "result" and frames[-1] not in self._encoded:
            self._encoded = {frame: self._encode(frame) for frame in reversed(frames)}
        return super().encode(frames, first)

    def _encode(self, frame: Frame) -> dict[str, Any]:
        if not _has_planes(frame):
            return super()._encode(frame)
        return summary(frame) | {"maps": [self._class_map(frame, label) for label in range(len(frame.ids))]}

    def _class_map(self, frame: Frame, label: int) -> dict[str, Any]:
        class_map, id_, is_result = frame.class_maps[label], int(frame.ids[label]), frame.phase == "result"
        loadings = class_map.loadings.to_numpy()
        before = self._facing.get(id_, loadings)
        is_free = is_result or before.shape != loadings.shape
        signs = np.ones(2) if is_free else np.copysign(1, (loadings * before).sum(axis=0))
        self._facing[id_] = loadings * signs
        room = 22 if len(frame.ids) < 5 else 14
        facing = zip(class_map.loadings, signs, strict=True)
        axes = [class_axis(class_map, name, self._titles, sign, room) for name, sign in facing]
        points = np.column_stack([axis.values for axis in axes]).clip(-_FURTHEST, _FURTHEST)
        is_named = is_result and label < len(self._headings)
        return {
            "title": self._headings[label] if is_named else f"{frame.weights[label]:.0%}",
            "axes": [{"title": axis.title} for axis in axes],
            "ranges": [axis.limits for axis in axes],
            "points": packed_points(points),
        }


def _has_planes(frame: Frame) -> bool:
    return bool(frame.class_maps) and frame.class_maps[0].loadings.shape[1] > 1


def _view(dataset: Dataset, result: Result | None) -> ClassesView:
    headings = result.class_headings if result else []
    titles = dataset.titles.directed(result.schema if result else dataset.schema)
    return cached_view(
        "classes", (dataset, result, headings), dataset, lambda: ClassesView(dataset, titles, headings, result)
    )


BY_CLASS = PageMap(
    "Each class on its own axes",
    "Each map shows all rows as one class sees them, with its own in full colour. An axis is named by its main columns "
    "and its share of the variance. Far rows are drawn on the edge.",
    _view,
)
